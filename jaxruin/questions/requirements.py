"""The capital or the premium that brings the probability of ruin down to a target."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.core.arrays import broadcast_shape, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import NON_NEGATIVE, Range, argument
from jaxruin.core.results import Solution, checked, require
from jaxruin.models.base import Model
from jaxruin.models.priced import PricedModel
from jaxruin.questions.ruin import as_horizon, expect_model, log_solution
from jaxruin.solvers.roots import annotated_root

TARGET = Range(0.0, 1.0, "(]")
_ADVICE = "The error shown is the relative one of ψ there."


def _least(log_ruin: Callable[[jax.Array], Solution], target: jax.Array, guess: jax.Array) -> Solution:
    """The least x ≥ 0 at which a falling ψ(x) is at most the target, with the relative error of ψ there."""
    offset = lax.stop_gradient(guess) / 1000

    def surplus_of_safety(shifted: jax.Array) -> tuple[jax.Array, jax.Array]:
        # Continued below x = 0, so that there is a root even where no x is needed.
        value, error, ok = log_ruin(jnp.where(shifted > offset, shifted - offset, 0))
        safety = jnp.log(target) - jnp.where(value == -jnp.inf, jnp.log(target) - 1, value)
        below = jnp.where(shifted > offset, 0, 1 - offset / shifted)
        return safety + below, jnp.where(
            ok | (value == -jnp.inf), error, -error - jnp.finfo(error.dtype).tiny
        )

    root, error = annotated_root(surplus_of_safety, guess, rtol=float(jnp.finfo(offset.dtype).eps) ** 0.55)
    value = jnp.where(target == 1, 0, jnp.where(root <= offset, 0, root - offset))
    return Solution(value, jnp.abs(error), error >= 0)


def _vetted(found: Solution, valid: jax.Array, target: jax.Array, horizon: jax.Array | None) -> Solution:
    """NaN in the cells with a bad value, even where a target of 1 needs no search."""
    valid &= TARGET.holds(target) & ~jnp.isnan(found.value)
    if horizon is not None:
        valid &= NON_NEGATIVE.holds(horizon)
    return found._replace(value=nan_unless(valid, found.value))


def _each(function: Callable[..., Solution], *arrays: jax.Array | None) -> Solution:
    """A function of scalars over arrays that broadcast."""
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays if array is not None))
    if not shape:
        return function(*arrays)
    flat = jax.tree.map(lambda array: jnp.broadcast_to(array, shape).ravel(), arrays)
    return jax.tree.map(lambda part: part.reshape(shape), lax.map(lambda cell: function(*cell), flat))


@compiled
def _capital(model: Model, target: jax.Array, horizon: jax.Array | None) -> Solution:
    valid = model._valid()

    def between_integers(u: jax.Array, horizon: jax.Array | None) -> Solution:
        value, error, ok = log_solution(model, jnp.floor(u) + jnp.arange(2), horizon)
        ends = jnp.maximum(value, -1e30)
        return Solution(
            ends[0] + (u - jnp.floor(u)) * (ends[1] - ends[0]), error[1], ok[1] | (value[1] < -1e30)
        )

    def one(target: jax.Array, horizon: jax.Array | None) -> Solution:
        guess = 10 * model._money_scale()
        if horizon is None:
            guess = nan_unless(~model._certain_ruin(), guess)
        if not model._whole_capitals:
            return _least(lambda u: log_solution(model, u, horizon), target, guess)
        found = _least(lambda u: between_integers(u, horizon), target, guess)
        return found._replace(value=jnp.abs(jnp.ceil(found.value * (1 - 1e-9))))

    return _vetted(_each(one, target, horizon), valid, target, horizon)


@compiled
def _premium(model: PricedModel, u: jax.Array, target: jax.Array, horizon: jax.Array | None) -> Solution:
    valid = model._valid() & NON_NEGATIVE.holds(u)
    typical = model._claim_rate() * model._money_scale()

    def one(u: jax.Array, target: jax.Array, horizon: jax.Array | None) -> Solution:
        # Without a horizon only a premium above the outgo helps. With one, any positive premium may.
        base = model._outgo() if horizon is None else 1e-9 * typical
        guess = nan_unless(
            (base < jnp.inf) & NON_NEGATIVE.holds(u), typical / 4 if horizon is None else typical
        )
        found = _least(lambda more: log_solution(model._with_premium(base + more), u, horizon), target, guess)
        return found._replace(
            value=jnp.where((found.value == 0) & (horizon is not None), 0, base + found.value)
        )

    return _vetted(_each(one, u, target, horizon), valid, target, horizon)


def _reached(found: Solution, question: str, cause: str) -> jax.Array:
    require(found.value == found.value, lambda: f"{question} does not exist: {cause}")
    return checked(found, question, _ADVICE)


def required_capital(model: Model, target: Any, *, horizon: Any = None) -> jax.Array:
    """The least capital u with ψ(u) ≤ `target`, which is 0 where none is needed.

    Targets and horizons broadcast. Derivatives are implicit. A model in discrete time gets a whole number.

    Raises:
        ValueError: If no capital is enough. Under `jit`, `vmap` or `grad` the result is NaN instead.
    """
    expect_model(model)
    target, horizon = argument("target", target, TARGET), as_horizon(horizon)
    broadcast_shape(target=target, horizon=horizon)
    cause = (
        "no finite capital meets the target. Without a horizon, ruin is certain unless the "
        "premium exceeds the expected claims: raise the premium, or give a horizon."
    )
    return _reached(_capital(model, target, horizon), "required_capital", cause)


def required_premium(model: Model, u: Any, target: Any, *, horizon: Any = None) -> jax.Array:
    """The least constant premium rate with ψ(u) ≤ `target`. The model's own price plays no part.

    Capitals, targets and horizons broadcast. Derivatives are implicit.

    Raises:
        ValueError: If no premium is enough. Under `jit`, `vmap` or `grad` the result is NaN instead.
    """
    expect_model(model)
    if not isinstance(model, PricedModel):
        raise TypeError(
            f"{type(model).__name__} has a fixed premium of 1 a period: ask for required_capital."
        )
    u, target, horizon = (
        argument("u", u, NON_NEGATIVE),
        argument("target", target, TARGET),
        as_horizon(horizon),
    )
    broadcast_shape(u=u, target=target, horizon=horizon)
    cause = (
        "no premium meets the target. Claims with an infinite mean need a horizon or a limit, and a Brownian "
        "term needs a positive capital."
    )
    return _reached(_premium(model, u, target, horizon), "required_premium", cause)
