"""The renewal model."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import is_traced
from jaxruin.core.parameters import Condition
from jaxruin.laws.base import Law, hold_law
from jaxruin.models.priced import PricedModel
from jaxruin.models.structure import Structure


class SparreAndersen(PricedModel):
    """Surplus u + ∫ premium − claims, with independent waits of any law before each claim.

    The first wait starts at time 0. `Deterministic` waits give the yearly model with continuous claims.

    Attributes:
        claims: The law of one claim.
        waiting: The law of the time between claims.
        premium: Income per unit time: a number, or a rule that maps the surplus to one.
        loading: θ, for a premium of (1 + θ) · mean claim/mean wait. Give this or `premium`.
    """

    waiting: Law = eqx.field(kw_only=True)

    def _prepare(self) -> None:
        super()._prepare()
        hold_law(self, "waiting", "Gamma(shape=2.0, rate=2.0)")

    def _conditions(self) -> Iterator[Condition]:
        yield from super()._conditions()
        wait: Any = self.waiting.mean()
        wait = wait if is_traced(wait) else np.asarray(wait)  # where comparing it compiles nothing
        yield Condition(wait > 0, lambda: f"waiting = {self.waiting} is always 0, so time never passes.")
        if self.loading is not None:
            yield Condition(
                wait < jnp.inf,
                lambda: f"waiting = {self.waiting} has an infinite mean, so give premium instead of loading.",
            )

    def _structure(self) -> Structure:
        return Structure(self.claims, waiting=self.waiting, premium=self.premium, loading=self.loading)
