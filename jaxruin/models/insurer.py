"""An insurer with a business plan."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax

from jaxruin.core.arrays import expect_type, is_traced
from jaxruin.core.closures import explicit
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import NON_NEGATIVE, POSITIVE, REAL, Condition, Range, parameter
from jaxruin.laws.base import Law, hold_law
from jaxruin.models.accounts import TERMS, Accounts, PerClaim
from jaxruin.models.base import Model
from jaxruin.models.plans import TimedTerm, as_term, stays_within
from jaxruin.models.priced import LOADING, expect_one_price
from jaxruin.models.rules import rates_at
from jaxruin.models.structure import Structure
from jaxruin.models.treaties import Treaty, listed, retained

# The range of each term as a number, and the range to which a rule or a plan must keep.
_AS_NUMBER = {
    "rate": POSITIVE,
    "premium": NON_NEGATIVE,
    "loading": LOADING,
    "expenses": REAL,
    "volatility": NON_NEGATIVE,
}
_AS_FUNCTION = {"rate": NON_NEGATIVE, "loading": LOADING._replace(ends="[)"), "volatility": NON_NEGATIVE}
_ABSENT_AT_ZERO = ("expenses", "interest", "inflation", "volatility")


class Insurer(Model):
    """An insurer with expenses, interest, inflation, reinsurance and terms that change.

        dU = (premium − expenses − reinsurance premium + interest · U) dt + volatility dW − retained claims

    `rate`, `premium`, `loading`, `expenses` and `volatility` are each a number, a rule of the surplus, a
    `Plan` or a `Schedule`. All money is nominal, and the net income may be negative. With plain numbers and
    no extras this is `CramerLundberg`. As there, an extra given as a plain 0 is absent, and no parameter.

    Attributes:
        claims: The law of one gross claim at time 0.
        rate: Claims per unit time.
        premium: Gross income per unit time. It follows neither demand nor inflation.
        loading: θ, for a premium of (1 + θ) times the expected gross claims at that time and surplus. Give
            this or `premium`.
        demand: A function or callable pytree of the loading, which multiplies `rate`.
        expenses: Outgo per unit time besides claims and reinsurance.
        interest: The force of interest on the surplus, of either sign.
        inflation: Its force, of either sign. A claim at time t is exp(inflation · t) times one of `claims`,
            and the amounts in a treaty follow.
        volatility: The standard deviation of the Brownian term over unit time.
        reinsurance: A treaty, or a list of them, each of which applies to what those before it leave. Its
            price follows the expected ceded claims.
        barrier: All surplus above this level is paid out as dividends. An infinite one is absent.
    """

    claims: Law
    rate: Any = eqx.field(default=1.0, kw_only=True)
    premium: Any = eqx.field(default=None, kw_only=True)
    loading: Any = eqx.field(default=None, kw_only=True)
    demand: Any = eqx.field(default=None, kw_only=True)
    expenses: Any = eqx.field(default=None, kw_only=True)
    interest: Any = parameter(REAL, default=None)
    inflation: Any = parameter(REAL, default=None)
    volatility: Any = eqx.field(default=None, kw_only=True)
    reinsurance: Any = eqx.field(default=None, kw_only=True)
    barrier: Any = parameter(Range(0.0, math.inf, "(]"), default=None)

    def _prepare(self) -> None:
        def store(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        hold_law(self, "claims")
        expect_one_price(self)
        for name in TERMS:
            if getattr(self, name) is not None or name == "rate":
                store(name, as_term(f"Insurer: {name}", getattr(self, name), _AS_NUMBER[name]))
        for name in _ABSENT_AT_ZERO:
            if _is_plainly(getattr(self, name), 0):
                store(name, None)
        if _is_plainly(self.barrier, math.inf):
            store("barrier", None)
        if _is_plainly(self.premium, 0) and self.expenses is None:
            store("expenses", 0 * self.premium)  # a run-off is no classical model, whose premium is positive
        if self.demand is not None:
            if self.loading is None or not callable(self.demand) or isinstance(self.demand, TimedTerm):
                raise ValueError(
                    "Insurer: demand is a function of the loading, such as lambda loading: "
                    "jnp.exp(-3 * (loading - 0.2)), and needs loading in place of premium."
                )
            store("demand", explicit(self.demand, name="demand"))
        if isinstance(self.reinsurance, list | tuple):
            store("reinsurance", tuple(self.reinsurance) or None)
        for treaty in listed(self.reinsurance):
            expect_type("reinsurance", treaty, Treaty, "ExcessOfLoss(retention=20.0, loading=0.4)")

    def _conditions(self) -> Iterator[Condition]:
        for name in TERMS:
            term = getattr(self, name)
            if not callable(term):
                yield from stays_within(name, term, _AS_NUMBER[name])
            elif name in _AS_FUNCTION:
                yield from stays_within(name, term, _AS_FUNCTION[name])
        if self._classical and self.premium is not None:
            yield Condition(self.premium > 0, lambda: "premium must be positive.")
        if self.barrier is not None:
            yield Condition(self.barrier < math.inf, lambda: "barrier must be finite, or None.")
        if self.demand is not None and not callable(self.loading):
            factor = _demand_at(self.demand, self.loading)
            yield Condition(
                POSITIVE.holds(factor),
                lambda: (
                    f"demand is {factor:.6g} at a loading of {self.loading:.6g}, which leaves no positive "
                    "rate of claims. Take another loading, or a demand that stays above 0, as jnp.exp does."
                ),
            )

    @property
    def _classical(self) -> bool:
        extras = self.demand, self.expenses, self.interest, self.inflation, self.reinsurance, self.barrier
        terms = (getattr(self, name) for name in TERMS)
        return all(extra is None for extra in extras) and not any(map(callable, terms))

    def _structure(self) -> Structure:
        if self._classical:
            return Structure(
                self.claims, self.rate, premium=self.premium, loading=self.loading, volatility=self.volatility
            )
        treaties = listed(self.reinsurance)
        fields = {field.name for field in dataclasses.fields(Accounts)} - {"per_claim"}
        accounts = Accounts(
            _per_claim(self.claims, treaties), **{name: getattr(self, name) for name in fields}
        )
        return Structure.of_accounts(retained(self.claims, treaties), accounts)


def _is_plainly(value: Any, number: float) -> bool:
    return value is not None and not callable(value) and not is_traced(value) and bool(value == number)


_demand_at = compiled(rates_at)


@compiled
def _per_claim(claims: Law, treaties: tuple[Treaty, ...]) -> PerClaim:
    cover: jax.Array | float = 0.0
    for before, treaty in enumerate(treaties):
        cover += (1 + treaty.loading) * treaty._ceded(retained(claims, treaties[:before]))
    return PerClaim(claims._mean(), retained(claims, treaties)._mean(), cover)
