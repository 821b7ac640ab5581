"""Models in discrete time, with a premium of 1 a period and claims on the integers."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx

from jaxruin.core.arrays import as_flag, brief
from jaxruin.core.parameters import PROBABILITY, Condition, parameter
from jaxruin.laws.base import Law, hold_law
from jaxruin.laws.counts.base import is_whole
from jaxruin.models.base import Model
from jaxruin.models.structure import Structure


class DiscreteModel(Model):
    """A surplus that gains 1 a period and, with some chance, pays one claim."""

    claims: Law

    def _prepare(self) -> None:
        hold_law(self, "claims")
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


class GerberDickson(DiscreteModel):
    """Surplus U(t) = u + t − (Y₁ + … + Y_t) on the integers. Ruin is U(t) ≤ 0 at some t ≥ 1.

    A fractional capital is taken as it stands, so it has the ruin probability of the next whole number
    above it. A horizon counts the periods that end within it.

    Attributes:
        claims: The law of the claims of one period, on 0, 1, 2, ….
    """

    def _structure(self) -> Structure:
        return Structure(self.claims, 1.0, premium=1.0, discrete_time=True, ruin_at_zero=True)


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

    def _structure(self) -> Structure:
        return Structure(
            self.claims, self.prob, premium=1.0, discrete_time=True, ruin_at_zero=self.ruin_at_zero
        )
