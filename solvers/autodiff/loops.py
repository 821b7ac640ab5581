"""Work whose amount is known only at run time, in forms that reverse mode and `vmap` can bear."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.rules import custom_vmap
from jaxruin.solvers.devices import ROWS_AT_ONCE, on_accelerator

T = TypeVar("T")


@custom_vmap
def batch_max(count: jax.Array) -> jax.Array:
    """An integer, or under `vmap` the largest in the batch, so that a branch on it stays a branch."""
    return count


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: Any, count: jax.Array) -> tuple[jax.Array, bool]:
    return batch_max(jnp.max(count, axis=0, initial=0)), False


def with_enough(function: Callable[[int], T], needed: jax.Array, sizes: Sequence[int]) -> T:
    """`function` of the least of `sizes` that is at least `needed`, or of the last. Only that one runs."""
    choice = batch_max(jnp.sum(needed > np.array(sizes[:-1])))
    return lax.switch(choice, [jax.checkpoint(functools.partial(function, size)) for size in sizes])


def repeat(step: Callable[[jax.Array, T], T], state: T, steps: jax.Array, *, width: int) -> T:
    """`state = step(i, state)` for i = 0, 1, …, at least `steps` times but at most width² times.

    Two levels of checkpoints leave reverse mode 2 · width states to hold: Chen, Xu, Zhang and Guestrin
    (2016), "Training deep nets with sublinear memory cost". Under `vmap` the whole batch takes the same
    number of steps, so further steps must do no harm.
    """
    steps = batch_max(jnp.minimum(jnp.nan_to_num(steps), width**2).astype(int))

    def run(action: Callable[[jax.Array, T], T], starts: jax.Array, state: T) -> T:
        @jax.checkpoint
        def guarded(state: T, i: jax.Array) -> tuple[T, None]:
            return lax.cond(i < steps, action, lambda _, same: same, i, state), None

        return lax.scan(guarded, state, starts)[0]

    offsets = jnp.arange(width)
    return run(lambda first, state: run(step, first + offsets, state), width * offsets, state)


def in_chunks(function: Callable[[jax.Array], T], points: jax.Array, chunk: int) -> T:
    """A function of a scalar at `points` of any shape, in the memory that `chunk` of them need."""
    chunk = max(chunk, ROWS_AT_ONCE) if on_accelerator() else chunk
    chunk = max(min(chunk, points.size), 1)
    flat = points.ravel()
    padded = jnp.append(flat, jnp.broadcast_to(flat[-1:], (-flat.size % chunk,)))
    results = lax.map(jax.checkpoint(jax.vmap(function)), padded.reshape(-1, chunk))
    return jax.tree.map(lambda part: part.ravel()[: flat.size].reshape(points.shape), results)
