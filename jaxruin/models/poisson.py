"""What the models with Poisson arrivals share."""

from typing import Any

import jax

from jaxruin.core.parameters import POSITIVE, parameter
from jaxruin.models.lundberg import lundberg_root
from jaxruin.models.priced import PricedModel


class PoissonModel(PricedModel):
    """A model whose claims arrive as a Poisson process, `rate` of them in unit time."""

    rate: Any = parameter(POSITIVE, default=1.0)

    def _claim_rate(self) -> jax.Array:
        return self.rate

    def _diffusion(self) -> Any:
        """D = volatility²/2."""
        return 0.0

    def _adjustment_coefficient(self) -> jax.Array:
        if self._has_rule:
            raise TypeError(
                "Under a premium rule R depends on the surplus: use local_adjustment_coefficient."
            )
        return lundberg_root(self.claims, self._margin(), self._diffusion() / self.rate)
