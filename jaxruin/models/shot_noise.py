"""The compound Poisson model with claims that are paid late."""

import equinox as eqx

from jaxruin.laws.base import Law, hold_law
from jaxruin.models.priced import PoissonModel
from jaxruin.models.structure import Structure


class ShotNoise(PoissonModel):
    """Surplus u + ∫ premium − what has been paid so far on claims that arrive as a Poisson process.

    Nothing is outstanding at time 0. Late payment lowers ψ, but leaves the adjustment coefficient and the
    exponent of ruin as they are in `CramerLundberg`. With `payout`, only simulation gives ψ itself.

    Attributes:
        claims: The law of the whole of one claim.
        rate: Claims per unit time.
        premium: Income per unit time: a number, or a rule that maps the surplus to one.
        loading: θ, for a premium of (1 + θ) · rate · mean claim. Give this or `premium`.
        delay: The law of the time after which a claim is paid whole (incurred but not reported).
        payout: A law whose `cdf(t)` is the share of a claim paid by age t. Give this or `delay`.
    """

    delay: Law | None = eqx.field(default=None, kw_only=True)
    payout: Law | None = eqx.field(default=None, kw_only=True)

    def _prepare(self) -> None:
        super()._prepare()
        if (self.delay is None) == (self.payout is None):
            raise ValueError(
                "ShotNoise takes exactly one of delay (each claim is paid whole, after a random time) and "
                f"payout (each is paid gradually), but got {'neither' if self.delay is None else 'both'}. "
                "For claims that are paid at once, use CramerLundberg."
            )
        name = "payout" if self.delay is None else "delay"
        hold_law(self, name, "Exponential(rate=2.0) or Deterministic(value=0.5)")

    def _structure(self) -> Structure:
        return Structure(
            self.claims,
            self.rate,
            premium=self.premium,
            loading=self.loading,
            delay=self.delay,
            payout=self.payout,
        )
