"""What every method offers."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxruin.core.parameters import Parametrised
from jaxruin.core.results import LOOSEN, Solution
from jaxruin.models.base import Model


class Estimate(NamedTuple):
    """ψ = value · exp(log_scale), with an absolute `error` in the units of `value`."""

    value: jax.Array
    error: jax.Array
    ok: jax.Array
    log_scale: Any = 0.0

    def solution(self) -> Solution:
        """The estimate in plain units."""
        scale = jnp.exp(self.log_scale)
        return Solution(self.value * scale, jax.lax.stop_gradient(self.error * scale), self.ok)


class Method(Parametrised):
    """A way to compute the probability of ruin."""

    _advice: ClassVar[str] = LOOSEN  # what a warning suggests when the method misses its tolerance

    def _check(self, model: Model, u: Any, horizon: Any) -> None:
        """Refuse a request that concrete values show to be hopeless. Runs before any trace."""

    def _estimate(self, model: Model, u: jax.Array, horizon: jax.Array | None) -> Estimate:
        """ψ(u) or ψ(u, horizon), in the shape to which the two broadcast.

        Runs inside a trace. Capitals are finite and not negative, horizons are finite and positive, and
        neither is empty. The caller overrides the answer for an invalid model and where ruin is certain,
        so a method need only end on those. A pairing that is not supported raises `TypeError`, naming one
        that is.
        """
        raise NotImplementedError

    def _estimate_for_logarithm(self, model: Model, u: jax.Array, horizon: jax.Array | None) -> Estimate:
        """`_estimate` where the logarithm is wanted, so that digits matter however small ψ is."""
        return self._estimate(model, u, horizon)
