"""How much work to put side by side, which depends on the device.

A CPU is fastest on pieces that fit in its cache. An accelerator needs tens of thousands of numbers in each
operation to be busy, and pays for every step of a loop with a launch or a round trip to the host. Shapes are
fixed while a function is traced, so they suit JAX's default device at that time.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

T = TypeVar("T")

ROWS_AT_ONCE = 16  # untuned: each row may be a whole solve, with its memory


def _platform() -> str:
    chosen: Any = jax.default_device.value
    return jax.default_backend() if chosen is None else getattr(chosen, "platform", chosen)


def on_accelerator() -> bool:
    """Whether what is being traced is meant for a GPU or a TPU."""
    return _platform() != "cpu"


def tracing_for(device: Any) -> contextlib.AbstractContextManager[Any]:
    """A context in which shapes suit this device, even if it is not of the default kind."""
    return contextlib.nullcontext() if device.platform == _platform() else jax.default_device(device)


def over_rows(function: Callable[[Any], T], rows: Any, at_once: int = ROWS_AT_ONCE) -> T:
    """`lax.map`, which on an accelerator takes up to `at_once` rows in each step."""
    count = len(jax.tree.leaves(rows)[0])
    if not on_accelerator() or min(at_once, count) <= 1:
        return lax.map(function, rows)
    steps = -(-count // at_once)
    width = -(-count // steps)

    def in_steps(part: jax.Array) -> jax.Array:
        """The last row fills the last step, since a remainder would be traced and compiled apart."""
        padding = [(0, steps * width - count)] + [(0, 0)] * (part.ndim - 1)
        return jnp.pad(part, padding, mode="edge").reshape(steps, width, *part.shape[1:])

    found = lax.map(jax.vmap(function), jax.tree.map(in_steps, rows))
    return jax.tree.map(lambda part: part.reshape(steps * width, *part.shape[2:])[:count], found)
