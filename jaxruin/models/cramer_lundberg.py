"""The compound Poisson model."""

from typing import Any

import jax

from jaxruin.core.arrays import is_traced
from jaxruin.core.parameters import NON_NEGATIVE, POSITIVE, parameter
from jaxruin.models.lundberg import lundberg_root
from jaxruin.models.priced import PricedModel


class CramerLundberg(PricedModel):
    """Surplus u + ∫ premium − compound Poisson claims + volatility · Brownian motion.

    Attributes:
        claims: The law of one claim.
        rate: Claims per unit time.
        premium: Income per unit time: a number, or a rule that maps the surplus to one.
        loading: θ, for a premium of (1 + θ) · rate · mean claim. Give this or `premium`.
        volatility: The standard deviation of the Brownian term over unit time. A plain 0 is stored as
            None, so the classical model has no such parameter and compiles no code for it.
    """

    rate: Any = parameter(POSITIVE, default=1.0)
    volatility: Any = parameter(NON_NEGATIVE, default=None)

    def _prepare(self) -> None:
        super()._prepare()
        if self.volatility is not None and not is_traced(self.volatility) and self.volatility == 0:
            object.__setattr__(self, "volatility", None)

    def _claim_rate(self) -> jax.Array:
        return self.rate

    def _diffusion(self) -> Any:
        """D = volatility²/2."""
        return 0.0 if self.volatility is None else self.volatility**2 / 2

    def _adjustment_coefficient(self) -> jax.Array:
        if self._has_rule:
            raise TypeError(
                "Under a premium rule R depends on the surplus: use local_adjustment_coefficient."
            )
        return lundberg_root(self.claims, self._margin(), self._diffusion() / self.rate)
