"""Reinsurance treaties, and the model that is left to the insurer."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import jax

from jaxruin.core.arrays import expect_type, is_traced, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import POSITIVE, Condition, Parametrised, Range, parameter
from jaxruin.core.results import require
from jaxruin.laws.base import Law
from jaxruin.laws.layered import NetOfLayer
from jaxruin.laws.limited import Limited
from jaxruin.laws.scaled import Scaled
from jaxruin.models.base import Model, structure_of
from jaxruin.models.priced import LOADING, PRICED
from jaxruin.models.rules import lowered, lowest

M = TypeVar("M", bound=Model)


class Treaty(Parametrised):
    """A division of each claim, priced at (1 + loading) times the reinsurer's expected share."""

    loading: Any = parameter(LOADING)

    def _retained(self, claims: Law) -> Law:
        raise NotImplementedError

    def _ceded(self, claims: Law) -> jax.Array:
        """The reinsurer's expected share of a claim."""
        raise NotImplementedError


class QuotaShare(Treaty):
    """The insurer keeps retention · Y of each claim Y.

    Attributes:
        retention: The share that is kept, above 0 and at most 1.
        loading: The reinsurer's loading.
    """

    retention: Any = parameter(Range(0.0, 1.0, "(]"))

    def _retained(self, claims: Law) -> Law:
        return Scaled(claims, factor=self.retention)

    def _ceded(self, claims: Law) -> jax.Array:
        return (1 - self.retention) * claims.mean()


class ExcessOfLoss(Treaty):
    """The reinsurer pays min((Y − retention)+, limit) of each claim Y.

    Attributes:
        retention: The part of a claim below the reinsurer's layer.
        loading: The reinsurer's loading.
        limit: The width of the layer, above which the insurer pays again. By default it has no end.
    """

    retention: Any = parameter(POSITIVE)
    limit: Any = parameter(Range(0.0, math.inf, "(]"), default=None)

    def _prepare(self) -> None:
        if self.limit is not None and not is_traced(self.limit) and self.limit == math.inf:
            object.__setattr__(self, "limit", None)

    def _conditions(self) -> Iterator[Condition]:
        if self.limit is not None:
            yield Condition(self.limit < math.inf, lambda: "limit must be finite, or None.")

    def _retained(self, claims: Law) -> Law:
        if self.limit is None:
            return Limited(claims, limit=self.retention)
        return NetOfLayer(claims, retention=self.retention, width=self.limit)

    def _ceded(self, claims: Law) -> jax.Array:
        if self.limit is None:
            return claims.stop_loss(self.retention)
        return _layer(claims, self.retention, self.retention + self.limit)


@compiled
def _layer(claims: Law, start: jax.Array, end: jax.Array) -> jax.Array:
    return claims._layer(start, end)


def listed(reinsurance: Any) -> tuple[Treaty, ...]:
    """No treaty, one, or a tuple of them, as a tuple."""
    return reinsurance if isinstance(reinsurance, tuple) else () if reinsurance is None else (reinsurance,)


def retained(claims: Law, treaties: Sequence[Treaty]) -> Law:
    """The law of what some treaties, applied in order, leave of a claim."""
    return functools.reduce(lambda law, treaty: treaty._retained(law), treaties, claims)


def reinsure(model: M, treaty: Treaty) -> M:
    """The net model: claims are the part retained, and the premium is what is left after paying for the rest.

    The premium falls by (1 + treaty.loading) · the expected ceded claims per unit time. The net model always
    has a `premium`, even if `model` has a `loading`. A rule is lowered by that amount at every surplus.

    Args:
        model: A `CramerLundberg`, `SparreAndersen` or `ShotNoise` model. An `Insurer` with any extras gets
            the treaty as the last of its `reinsurance` instead. Combined lines each get it.
        treaty: A `QuotaShare` or an `ExcessOfLoss`.

    Raises:
        ValueError: If the treaty costs the whole premium or more. With traced values the answers are NaN.
    """
    structure = structure_of(model)
    instead = "Take a model such as CramerLundberg(claims, loading=0.2)."
    PRICED.expect(
        structure.features(), "reinsure", "Reinsure the model of each." if structure.regimes else instead
    )
    expect_type("treaty", treaty, Treaty, "QuotaShare(retention=0.8, loading=0.3)")
    gross: Any = model
    if lines := getattr(model, "lines", None):
        return dataclasses.replace(gross, lines=[reinsure(line, treaty) for line in lines])
    if structure.accounts is not None:
        return dataclasses.replace(gross, reinsurance=(*listed(gross.reinsurance), treaty))
    price = (1 + treaty.loading) * structure.claim_rate() * treaty._ceded(gross.claims)
    price = nan_unless(structure.valid & treaty._valid(), price)
    least = lowest(gross.premium) if structure.has_rule else structure.premium_rate()
    require(
        price < least,
        lambda: (
            f"The treaty costs {price:.6g} per unit time, which leaves nothing of a premium of {least:.6g}. "
            "Raise its retention or lower its loading."
        ),
    )
    premium = lowered(gross.premium, price) if structure.has_rule else least - price
    return dataclasses.replace(gross, claims=treaty._retained(gross.claims), premium=premium, loading=None)
