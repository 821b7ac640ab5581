"""Models in discrete time, with a premium of 1 a period and claims on the integers."""

from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxruin.core.arrays import as_flag, brief, nan_unless
from jaxruin.core.parameters import PROBABILITY, Condition, parameter
from jaxruin.laws.counts.base import is_whole
from jaxruin.models.base import Model
from jaxruin.solvers.roots import positive_root


class DiscreteModel(Model):
    """A surplus that gains 1 a period and, with some chance, pays one claim."""

    _whole_capitals: ClassVar[bool] = True

    def _prepare(self) -> None:
        super()._prepare()
        if self.claims._span() is None:
            raise TypeError(
                f"{type(self).__name__} needs claims on 0, 1, 2, …, such as Poisson(rate=0.8), not "
                f"{brief(self.claims)}. For continuous claims paid once a period, use "
                "SparreAndersen(claims, waiting=Deterministic(value=1.0), ...)."
            )

    def _conditions(self) -> Iterator[Condition]:
        yield Condition(
            is_whole(self.claims), lambda: f"claims = {brief(self.claims)} must be whole numbers."
        )

    def _claim_chance(self) -> Any:
        """The chance of a claim in a period."""
        raise NotImplementedError

    def _distance_to_ruin(self, u: jax.Array) -> jax.Array:
        """The whole capital from which reaching 0 or less is the same event as ruin from `u`."""
        return jnp.ceil(u)

    def _stop_loss(self, x: jax.Array) -> jax.Array:
        """E (Y − x)+ for the amount Y that one period pays."""
        return self._claim_chance() * self.claims.stop_loss(x)

    def _outgo(self) -> jax.Array:
        """Expected claims paid in a period."""
        return self._claim_chance() * self.claims.mean()

    def _can_fall(self) -> jax.Array:
        """Whether a period can pay more than its premium."""
        return self._claim_chance() * self.claims.sf(1.0) > 0

    def _certain_ruin(self) -> jax.Array:
        return (self._outgo() >= 1) & self._can_fall()

    def _log_ladder_mgf(self, r: jax.Array) -> jax.Array:
        """log Σ P(Y > x) e^(rx) = log((M(r) − 1)/(e^r − 1)), which rises through 0 at R."""
        slope = self._outgo() + r * self._claim_chance() * self.claims._mgf_remainder(r)
        return jnp.log(slope * r / -jnp.expm1(-r)) - r

    def _adjustment_coefficient(self) -> jax.Array:
        limit, margin = self.claims._mgf_limit(), 1 - self._outgo()
        exists = (limit > 0) & (margin > 0) & self._can_fall()
        guess = jnp.where(exists, jnp.minimum(margin / self._money_scale(), limit / 2), jnp.nan)
        return nan_unless(exists, positive_root(self._log_ladder_mgf, guess, below=limit))


class GerberDickson(DiscreteModel):
    """Surplus U(t) = u + t − (Y₁ + … + Y_t) on the integers. Ruin is U(t) ≤ 0 at some t ≥ 1.

    A fractional capital is taken as it stands, so it has the ruin probability of the next whole number
    above it. A horizon counts the periods that end within it.

    Attributes:
        claims: The law of the claims of one period, on 0, 1, 2, ….
    """

    def _claim_chance(self) -> Any:
        return 1.0


class CompoundBinomial(DiscreteModel):
    """A premium of 1 and at most one claim in each period.

    A fractional capital is taken as it stands: the surplus then never equals 0, and `ruin_at_zero` makes
    no difference. A horizon counts the periods that end within it.

    Attributes:
        claims: The law of one claim, on 0, 1, 2, ….
        prob: The chance of a claim in a period.
        ruin_at_zero: Whether ruin is U(t) ≤ 0 at some t ≥ 1, or only U(t) < 0.
    """

    prob: Any = parameter(PROBABILITY)
    ruin_at_zero: bool = eqx.field(static=True, default=True, kw_only=True)

    def _prepare(self) -> None:
        super()._prepare()
        as_flag("CompoundBinomial: ruin_at_zero", self.ruin_at_zero)

    def _claim_chance(self) -> Any:
        return self.prob

    def _distance_to_ruin(self, u: jax.Array) -> jax.Array:
        return jnp.ceil(u) if self.ruin_at_zero else jnp.floor(u) + 1
