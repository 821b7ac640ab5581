"""The probability of ruin."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import broadcast_shape, expect_type, is_traced, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import EXTENDED_REAL, Range, argument, recheck
from jaxruin.core.results import Solution, checked, require
from jaxruin.methods.auto import Auto
from jaxruin.methods.base import Estimate, Method
from jaxruin.models.base import Model

HORIZON = Range(0.0, np.inf, "[]")
_DEFAULT = Auto()


def expect_model(model: Any) -> None:
    """Refuse a first argument that is not a model."""
    expect_type("model", model, Model, "CramerLundberg(claims, loading=0.2)")


def as_horizon(horizon: Any) -> Any:
    """A checked horizon, with a plain infinity turned into None."""
    horizon = None if horizon is None else argument("horizon", horizon, HORIZON)
    plain = horizon is not None and not is_traced(horizon) and horizon.ndim == 0
    if plain and horizon == np.inf:
        return None
    if horizon is not None:
        require(
            horizon != np.inf, lambda: "horizon mixes finite and infinite times: ask for horizon=None apart."
        )
    return horizon


def estimate(
    model: Model, u: jax.Array, horizon: jax.Array | None, method: Method = _DEFAULT, *, log: bool = False
) -> Estimate:
    """A method's estimate with the edges and bad values that all methods share. Runs inside a trace."""
    valid = model._valid() & method._valid() & ~jnp.isnan(u)
    certain, impossible = u < 0, u == jnp.inf
    if horizon is None:
        certain |= model._certain_ruin()
    else:
        valid &= (horizon >= 0) & (horizon < jnp.inf)
        impossible |= horizon == 0
        horizon = jnp.where((horizon > 0) & (horizon < jnp.inf), horizon, 1.0)
    if valid.size == 0:
        return Estimate(jnp.zeros(valid.shape), jnp.zeros(valid.shape), valid)
    found = (method._estimate_for_logarithm if log else method._estimate)(
        model, jnp.where((u >= 0) & (u < jnp.inf), u, 0.0), horizon
    )
    edge = certain | impossible
    beyond_one = jnp.maximum(found.value - jnp.exp(-found.log_scale), 0)  # an error can leave [0, 1]
    value = nan_unless(valid, jnp.where(edge, certain, found.value - jax.lax.stop_gradient(beyond_one)))
    error = nan_unless(valid, jnp.where(edge, 0.0, jax.lax.stop_gradient(found.error)))
    return Estimate(
        value, error, (edge | found.ok) & ~jnp.isnan(value), jnp.where(edge, 0.0, found.log_scale)
    )


@compiled
def solution(model: Model, u: jax.Array, horizon: jax.Array | None, method: Method = _DEFAULT) -> Solution:
    """`solve`, for arguments that are already checked."""
    return estimate(model, u, horizon, method).solution()


@compiled
def log_solution(
    model: Model, u: jax.Array, horizon: jax.Array | None, method: Method = _DEFAULT
) -> Solution:
    """The same for log ψ, which is not ok where ψ meets an absolute tolerance without a digit of its own."""
    value, error, ok, log_scale = estimate(model, u, horizon, method, log=True)
    relative = jax.lax.stop_gradient(jnp.where(error == 0, 0, error / value))
    return Solution(jnp.log(value) + log_scale, relative, ok & (relative < 0.1))


def as_points(u: Any, horizon: Any, name: str = "u") -> tuple[Any, Any]:
    """Checked capitals and horizons."""
    u, horizon = argument(name, u, EXTENDED_REAL), as_horizon(horizon)
    broadcast_shape(**{name: u, "horizon": horizon})
    return u, horizon


def _request(model: Model, u: Any, horizon: Any, method: Method | None) -> tuple[Model, Any, Any, Method]:
    expect_model(model)
    method = _DEFAULT if method is None else method
    expect_type("method", method, Method, "methods.Auto(rtol=1e-9)")
    u, horizon = as_points(u, horizon)
    method._check(model, u, horizon)
    return model, u, horizon, method


def _value(
    ask: Callable[..., Solution], name: str, model: Model, u: Any, horizon: Any, method: Method
) -> jax.Array:
    found = ask(model, u, horizon, method)
    if not is_traced(found) and np.isnan(found.value).any():
        recheck(model)
    return checked(found, name, method._advice)


def solve(model: Model, u: Any, *, horizon: Any = None, method: Method | None = None) -> Solution:
    """ψ(u), or ψ(u, horizon), with its estimated error and whether that met the tolerance.

    The arguments are those of `ruin_probability`.
    """
    return solution(*_request(model, u, horizon, method))


def ruin_probability(model: Model, u: Any, *, horizon: Any = None, method: Method | None = None) -> jax.Array:
    """The probability that a surplus that starts at `u` is ever ruined, or is ruined by `horizon`.

    Args:
        model: The insurer's surplus.
        u: Initial capitals, of any shape and in any order.
        horizon: Times that broadcast with `u`, or None for no limit.
        method: One of `jaxruin.methods`. The default is `Auto()`.

    Warns:
        AccuracyWarning: Where a concrete result missed the method's tolerance.
    """
    return _value(solution, "ruin_probability", *_request(model, u, horizon, method))


def log_ruin_probability(
    model: Model, u: Any, *, horizon: Any = None, method: Method | None = None
) -> jax.Array:
    """log ψ, also where ψ itself underflows. The arguments are those of `ruin_probability`."""
    return _value(log_solution, "log_ruin_probability", *_request(model, u, horizon, method))
