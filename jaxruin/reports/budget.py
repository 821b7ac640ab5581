"""What the business expects to earn in unit time, before and after reinsurance."""

from typing import Any, NamedTuple

import jax

from jaxruin.core.compiling import compiled, staged
from jaxruin.models.accounts import Accounts
from jaxruin.models.base import Model, structure_of
from jaxruin.models.plans import value_at
from jaxruin.solvers.host import xp


class Budget(NamedTuple):
    """Expected amounts in unit time, at the start and at one surplus.

    Attributes:
        premium: The gross premium.
        claims: The gross claims.
        cover: The reinsurers' premium.
        recoveries: Their share of the claims.
        expenses: Other outgo.
    """

    premium: Any
    claims: Any
    cover: Any
    recoveries: Any
    expenses: Any

    @property
    def gross_profit(self) -> float:
        return self.premium - self.claims - self.expenses

    @property
    def profit(self) -> float:
        """Net of reinsurance, and before interest."""
        return self.gross_profit - self.cover + self.recoveries


def budget_of(model: Model, surplus: float = 0.0) -> Budget:
    """That of a model with one regime."""
    return Budget(*map(float, _budget(model, surplus)))


@staged
def _budget(model: Model, surplus: Any) -> Budget:
    structure = structure_of(model)
    if structure.accounts is None and not structure.has_rule:  # which needs no program of its own
        return Budget(structure.premium_rate(), structure.outgo(), *xp.zeros(3))
    return _at_start(structure.as_accounts(), surplus)


@compiled
def _at_start(accounts: Accounts, surplus: jax.Array) -> Budget:
    rates, (gross, retained, cover) = accounts.at(0.0, surplus), accounts.per_claim
    expenses = value_at(0.0 if accounts.expenses is None else accounts.expenses, 0.0, surplus)
    return Budget(
        rates.premium, rates.claims * gross, rates.claims * cover, rates.claims * (gross - retained), expenses
    )
