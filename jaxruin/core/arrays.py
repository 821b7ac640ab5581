"""Turning what users pass into arrays, and refusing what cannot be used."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

MAX_POINTS = 2**24


def is_traced(tree: Any) -> bool:
    """Whether any leaf is a tracer, so that values cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_floats(name: str, value: Any) -> Any:
    """A float array from a number, list, array or series.

    Concrete values stay on the host as NumPy, so that they can be checked at no cost, even inside a trace.
    """
    if isinstance(value, jax.Array | list | tuple) and _holds_tracer(value):
        return jnp.asarray(value, dtype=float)
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        return array.astype(np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a real number or an array of them, not {brief(value)}.") from None


def _holds_tracer(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_holds_tracer(item) for item in value)
    return isinstance(value, jax.core.Tracer)


def as_count(name: str, value: Any, *, least: int = 1, most: int = MAX_POINTS) -> int:
    """A static whole number, such as a number of lattice points."""
    if is_traced(value):
        raise TypeError(
            f"{name} fixes the shape of arrays, so it must be a Python integer, not a traced value."
        )
    number = as_floats(name, value)
    if number.ndim or not np.isfinite(number) or number != np.round(number):
        raise ValueError(f"{name} = {brief(value)} must be a whole number.")
    if not least <= number <= most:
        raise ValueError(f"{name} = {int(number):,} must be between {least:,} and {most:,}.")
    return int(number)


def broadcast_shape(**arrays: Any) -> tuple[int, ...]:
    """The shape to which named arrays broadcast, refused if they do not or if it is absurdly large."""
    shapes = {name: array.shape for name, array in arrays.items() if array is not None}
    listed = " and ".join(f"{name} of shape {shape}" for name, shape in shapes.items())
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(
            f"{listed} do not broadcast. For every pairing, write one as a column: x[:, None]."
        ) from None
    if math.prod(shape) > MAX_POINTS:
        raise ValueError(f"{listed}: {math.prod(shape):,} points are more than {MAX_POINTS:,}. Ask in parts.")
    return shape


def brief(value: Any) -> str:
    """A value as a message shows it: on one short line."""
    text = " ".join((str(value) if isinstance(value, np.ndarray | np.generic) else repr(value)).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def expect_type(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse an argument of the wrong kind, which usually means swapped arguments."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__.lower()}, such as {example}, not {brief(value)}.")


def nan_unless(valid: Any, value: Any) -> jax.Array:
    """`value` where `valid`, else NaN. A product, so that derivatives are NaN there too."""
    return value * jnp.where(valid, 1.0, jnp.nan)
