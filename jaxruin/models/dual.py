"""The dual risk model."""

from typing import Any

from jaxruin.core.parameters import POSITIVE, parameter
from jaxruin.laws.base import Law, hold_law
from jaxruin.models.base import Model
from jaxruin.models.structure import Structure


class DualModel(Model):
    """Surplus u − expenses · t + compound Poisson gains, as for a book of annuities or a research firm.

    Ruin is the first time that the surplus runs down to 0. So there is no deficit, and ψ(0) = 1. Ruin is
    certain unless rate · mean gain exceeds the expenses. Gains may have a heavy tail, or no mean.

    Attributes:
        gains: The law of one gain.
        rate: Gains per unit time.
        expenses: Outgo per unit time.
    """

    gains: Law
    rate: Any = parameter(POSITIVE, default=1.0)
    expenses: Any = parameter(POSITIVE)

    def _prepare(self) -> None:
        hold_law(self, "gains")

    def _structure(self) -> Structure:
        return Structure(self.gains, self.rate, premium=self.expenses, dual=True)
