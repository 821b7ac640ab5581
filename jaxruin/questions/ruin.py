"""The probability of ruin."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import expect_type, is_traced, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import EXTENDED_REAL, Range, argument
from jaxruin.core.results import Solution, checked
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
    return None if plain and horizon == np.inf else horizon


def estimate(model: Model, u: jax.Array, horizon: jax.Array | None, method: Method = _DEFAULT) -> Estimate:
    """A method's estimate with the edges and bad values that all methods share. Runs inside a trace."""
    valid = model.valid() & method.valid() & ~jnp.isnan(u)
    certain, impossible = u < 0, u == jnp.inf
    if horizon is None:
        certain |= model._certain_ruin()
    else:
        valid &= (horizon >= 0) & (horizon < jnp.inf)
        impossible |= horizon == 0
        horizon = jnp.where((horizon > 0) & (horizon < jnp.inf), horizon, 1.0)
    if valid.size == 0:
        return Estimate(jnp.zeros(valid.shape), jnp.zeros(valid.shape), valid)
    found = method._estimate(model, jnp.where((u >= 0) & (u < jnp.inf), u, 0.0), horizon)
    edge = certain | impossible
    value = nan_unless(valid, jnp.where(edge, certain, found.value))
    error = nan_unless(valid, jnp.where(edge, 0.0, jax.lax.stop_gradient(found.error)))
    return Estimate(
        value, error, (edge | found.ok) & ~jnp.isnan(value), jnp.where(edge, 0.0, found.log_scale)
    )


@compiled
def _solve(model: Model, u: jax.Array, horizon: jax.Array | None, method: Method, log: bool) -> Solution:
    value, error, ok, log_scale = estimate(model, u, horizon, method)
    if log:
        return Solution(jnp.log(value) + log_scale, error / value, ok)
    scale = jnp.exp(log_scale)
    return Solution(value * scale, error * jax.lax.stop_gradient(scale), ok)


def _ask(model: Model, u: Any, horizon: Any, method: Method | None, *, log: bool) -> Solution:
    expect_model(model)
    method = _DEFAULT if method is None else method
    expect_type("method", method, Method, "methods.Auto(rtol=1e-9)")
    return _solve(model, argument("u", u, EXTENDED_REAL), as_horizon(horizon), method, log)


def solve(model: Model, u: Any, *, horizon: Any = None, method: Method | None = None) -> Solution:
    """ψ(u), or ψ(u, horizon), with its estimated error."""
    return _ask(model, u, horizon, method, log=False)


def ruin_probability(model: Model, u: Any, *, horizon: Any = None, method: Method | None = None) -> jax.Array:
    """The probability that a surplus that starts at `u` is ever ruined, or is ruined by `horizon`."""
    return checked(_ask(model, u, horizon, method, log=False), "ruin_probability")


def log_ruin_probability(
    model: Model, u: Any, *, horizon: Any = None, method: Method | None = None
) -> jax.Array:
    """log ψ(u), also where ψ itself underflows."""
    return checked(_ask(model, u, horizon, method, log=True), "log_ruin_probability")
