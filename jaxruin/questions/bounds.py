"""Bounds on the probability of ultimate ruin."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxruin.core.arrays import as_count, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.methods.lattice import Panjer
from jaxruin.models.base import Model
from jaxruin.questions.ruin import as_points, expect_model


@compiled
def _bounds(model: Model, u: jax.Array, method: Panjer) -> tuple[jax.Array, jax.Array]:
    if u.size == 0:
        return u, u
    certain = (u < 0) | model._certain_ruin()
    edge, valid = certain | (u == jnp.inf), model._valid() & ~jnp.isnan(u)
    lower, upper, _ = method._bracket(model, jnp.where((u >= 0) & (u < jnp.inf), u, 0.0), None, "ruin_bounds")
    lower, upper = (nan_unless(valid, jnp.where(edge, certain, bound)) for bound in (lower, upper))
    return lower, upper


def ruin_bounds(model: Model, u: Any, *, points: int = 4096) -> tuple[jax.Array, jax.Array]:
    """A lower and an upper bound on ψ(u), which hold whatever the claim law.

    ψ(u) = P(L > u) for a geometric sum L of ladder heights. The bounds round every height down and up to
    a multiple of max(u)/points, so their gap falls like 1/points. A capital within rounding of a lattice
    point is on it. Both bounds are exact if max(u) = 0, and in a discrete model.

    Args:
        model: `CramerLundberg` with a constant premium and no volatility, or a discrete model.
        u: Initial capitals, of any shape and in any order.
        points: Steps of the lattice. The time grows with their square.

    Returns:
        `(lower, upper)`, each of the shape of `u`.
    """
    expect_model(model)
    u, method = as_points(u, None)[0], Panjer(as_count("points", points))
    method._check(model, u, None)
    return _bounds(model, u, method)
