"""What every model of the surplus offers."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxruin.core.arrays import expect_type
from jaxruin.core.parameters import Parametrised
from jaxruin.laws.base import Law


class Model(Parametrised):
    """An insurer's surplus over time."""

    claims: Law

    _whole_capitals: ClassVar[bool] = False  # whether the surplus lives on the integers

    def _prepare(self) -> None:
        expect_type("claims", self.claims, Law, "Lognormal(mu=0.0, sigma=1.0)")

    def _valid(self) -> jax.Array:
        valid = super()._valid()
        if valid.ndim:
            raise ValueError(
                f"model is a stack of models, of shape {valid.shape}, and a question takes one. "
                "Ask inside jax.vmap, as in jax.vmap(lambda model: ruin_probability(model, u))(models)."
            )
        return valid

    def _certain_ruin(self) -> jax.Array:
        """Whether ruin is known to be certain, from any capital, over an infinite horizon."""
        raise NotImplementedError

    def _adjustment_coefficient(self) -> jax.Array:
        """R, or NaN where none exists."""
        raise NotImplementedError

    def _money_scale(self) -> jax.Array:
        """An amount of the order of a claim that costs something, for starting searches."""
        scale = self.claims.mean() / self.claims.sf(0.0)
        return jax.lax.stop_gradient(jnp.where((scale > 0) & (scale < jnp.inf), scale, 1.0))
