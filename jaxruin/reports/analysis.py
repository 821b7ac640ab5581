"""From a study to every figure that a report shows."""

import dataclasses
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxruin.core.compiling import CARE
from jaxruin.core.programs import Care
from jaxruin.core.results import AccuracyWarning
from jaxruin.data.caveats import DataWarning, caveat
from jaxruin.data.fitting import Fit
from jaxruin.data.fitting.results import SAMPLE
from jaxruin.data.resampling.replicates import care_for
from jaxruin.data.resampling.samples import Samples
from jaxruin.laws import Empirical
from jaxruin.reports.budget import Budget, budget_of
from jaxruin.reports.intervals import add_intervals
from jaxruin.reports.names import law_name
from jaxruin.reports.outlook import Outlook, capital_for, outlook_for, ruin_at
from jaxruin.reports.study import Study
from jaxruin.reports.units import Column, share
from jaxruin.solvers.host import setting

# How much is asked of a classical model, and of a costly one, whose report then takes under a minute.
_REPLICATES, _COSTLY_REPLICATES = 200, 32
_COSTLY_RIVALS = 2  # fitted laws besides the one in use
# Two families that come this near have found one law, as Lomax and generalised Pareto do.
_SAME_LIKELIHOOD = 1e-3
# Resamples that are expected outside an interval, at least. From 2 on it has its level, and at 1.5 it misses
# a third too often.
_LEAST_OUTSIDE = 1.5


class Alternative(NamedTuple):
    """The main answer under one law of the claims.

    Attributes:
        name: That of the fit, or "sample".
        capital: The required one, if there is a target.
        ruin: Otherwise ψ at the capital in focus.
    """

    name: str
    capital: float | None
    ruin: float | None


@dataclass
class Analysis:
    """The answers to a study.

    Attributes:
        study: What was asked.
        outlooks: One for each horizon.
        budget: Where the model has one premium and one stream of claims.
        alternatives: The law in use, and then others that the claims allow. It may be empty.
        warnings: Sentences.
    """

    study: Study
    outlooks: list[Outlook]
    budget: Budget | None
    alternatives: list[Alternative]
    warnings: list[str]

    @property
    def main(self) -> Outlook:
        return self.outlooks[-1]

    @property
    def money(self) -> Column:
        """How the tables write capitals."""
        return self.study.units.column(self.main.focus)

    @property
    def fewest_replicates(self) -> int:
        """Among the horizons that have a bootstrap, or 0 if none has."""
        return min((one.replicates for one in self.outlooks if one.replicates), default=0)

    @property
    def laws_left_out(self) -> list[str]:
        """The plausible laws that are not among the alternatives."""
        tried = {one.name for one in self.alternatives}
        return [fit.name for fit in _rivals(self.study) if fit.name not in tried]

    @property
    def by_horizon(self) -> list[Outlook]:
        """From the shortest to the longest."""
        return sorted(self.outlooks, key=lambda outlook: outlook.horizon or math.inf)


@contextmanager
def recorded_warnings(messages: list[str]) -> Iterator[None]:
    """Add to a list the warnings that bear on the answers. Any others go on their way."""
    ours = DataWarning, AccuracyWarning
    with warnings.catch_warnings(record=True) as caught:
        for category in ours:
            warnings.simplefilter("always", category)
        yield
    for one in caught:
        if not issubclass(one.category, ours):
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
        elif str(one.message) not in messages:
            messages.append(str(one.message))


def analyze(study: Study) -> Analysis:
    """Answer a study."""
    messages: list[str] = []
    replicates = {horizon: _replicates(study, horizon) for horizon in study.horizons}  # which may refuse
    with recorded_warnings(messages):
        outlooks = [_outlook(study, horizon, count) for horizon, count in replicates.items()]
        has_budget = study.structure.regimes is None and not study.structure.dual
        budget = budget_of(study.model, outlooks[-1].focus) if has_budget else None
        analysis = Analysis(study, outlooks, budget, _alternatives(study, outlooks[-1]), messages)
        _check_fit(study)
        _check_level(analysis)
        _check_tail(analysis)
        _check_profit(analysis)
    return analysis


def _replicates(study: Study, horizon: float | None) -> int:
    simulates = study.method_for(horizon)._simulates
    if study.replicates is not None:
        return study.replicates
    if simulates or not study.has_data:
        return 0
    if not study.is_costly(horizon):
        return _REPLICATES
    if horizon != study.horizons[-1]:
        return 0
    return min(max(_COSTLY_REPLICATES, _least_replicates(study.level)), _REPLICATES)


def _least_replicates(level: float) -> int:
    """The range of n resamples misses a share 2/(n + 1) of all others, and no interval can be wider."""
    return math.ceil(_LEAST_OUTSIDE / (1 - level)) - 1


def _outlook(study: Study, horizon: float | None, replicates: int) -> Outlook:
    # A long bootstrap optimises the stages of ψ, so quick ones would be compiled for nothing.
    shares_stages = care_for(replicates) is Care.MIDDLING and not study.is_exact(horizon)
    with setting(CARE, Care.MIDDLING if shares_stages else CARE.get()):
        outlook = outlook_for(
            study, horizon, in_full=horizon == study.horizons[-1] or not study.is_costly(horizon)
        )
        if replicates:
            add_intervals(study, outlook, replicates)
    return outlook


def _rivals(study: Study) -> list[Fit]:
    """The plausible fits that differ from the one in use and from each other, best first."""
    distinct = [study.fit] if study.fit else []
    for fit in study.fits.plausible if study.fits else ():
        if all(abs(fit.log_likelihood - other.log_likelihood) > _SAME_LIKELIHOOD for other in distinct):
            distinct.append(fit)
    return [fit for fit in distinct if fit is not study.fit]


def _alternatives(study: Study, outlook: Outlook) -> list[Alternative]:
    model: Any = study.model
    if study.fits is None or len(study.fits) == 1:
        return []
    sample = Empirical(study.sample)
    if not eqx.tree_equal(getattr(model, "claims", None), study.fit.law if study.fit else sample):
        return []  # the model holds the law in a form that another cannot simply replace
    rivals = _rivals(study)
    if study.is_costly(outlook.horizon):  # the spliced law has no rank, but fits the tail on its own
        rivals = sorted(rivals, key=lambda fit: fit.name != "spliced")[:_COSTLY_RIVALS]
    laws = {fit.name: fit.law for fit in rivals}
    if study.fit is not None:
        laws[SAMPLE] = sample

    def under(name: str) -> Alternative:
        other, whose = dataclasses.replace(model, claims=laws[name]), f" under another law ({law_name(name)})"
        if outlook.required is not None:
            return Alternative(name, capital_for(study, other, outlook, whose).value, None)
        return Alternative(name, None, float(ruin_at(study, other, [outlook.focus], outlook, whose).value[0]))

    name = study.fit.name if study.fit else SAMPLE
    own = (
        Alternative(name, None, outlook.rows[outlook.focus].ruin.value)
        if outlook.required is None
        else Alternative(name, outlook.required.value, None)
    )
    return [own, *map(under, laws)] if laws else []


def _check_fit(study: Study) -> None:
    if study.fit is not None and study.fit.rejected:
        caveat(f"The figures rest on a law that the claims reject. {study.fit.verdict}")
    elif study.fit is None and study.fits is not None and not study.fits.plausible:
        caveat("The claims reject every law that was fitted, so the figures rest on the sample itself.")


def _check_level(analysis: Analysis) -> None:
    level = analysis.study.level
    if 0 < (count := analysis.fewest_replicates) < _least_replicates(level):
        caveat(
            f"The whole range of {count:,} resamples is only a {share((count - 1) / (count + 1), 4)} "
            f"interval, not one of {share(level, 6)}. Take {round(2 / (1 - level)):,} or more."
        )


def _check_tail(analysis: Analysis) -> None:
    study = analysis.study
    if not study.has_data or study.structure.dual:
        return
    capitals = [
        float(f"{capital:.4g}") if capital == outlook.answer else capital  # as the tables have it
        for outlook in analysis.outlooks
        for capital in (*study.capitals, *study.untabulated, outlook.focus)
        if outlook.rows[capital].ruin.value < 1
    ]
    samples = Samples(study.model, [study.fit] if study.fit else [])
    samples.check_tails(np.array(capitals))


def _check_profit(analysis: Analysis) -> None:
    study, budget = analysis.study, analysis.budget
    if None in study.horizons and study.structure.has_flat_income and study.structure.certain_ruin():
        cause, _, cure = study.structure.cure.partition(", so ruin is certain: ")
        caveat(
            f"{cause.capitalize()}, so ruin is certain in the long run, from any capital. "
            f"{cure.capitalize()}, or ask about a horizon."
        )
    elif budget is not None and budget.profit < 0 < budget.premium:
        caveat(
            f"The business starts at an expected loss of {share(-budget.profit / budget.premium)} of its "
            "premium, before any interest. The capital has to pay for that as well as for bad luck."
        )
