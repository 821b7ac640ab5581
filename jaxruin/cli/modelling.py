"""From a claims file and the flags to the study of an `Insurer`."""

import dataclasses
import math
import warnings

import jax

from jaxruin.cli.request import AUTO, Request
from jaxruin.data.arrivals import Arrivals
from jaxruin.data.caveats import DataWarning, caveat
from jaxruin.data.fitting import Fit, Fits, fit
from jaxruin.data.fitting.results import SAMPLE
from jaxruin.data.reading import Claims
from jaxruin.laws import Empirical
from jaxruin.models.insurer import Insurer
from jaxruin.models.treaties import ExcessOfLoss
from jaxruin.reports.budget import budget_of
from jaxruin.reports.outlook import claim_sized_capitals
from jaxruin.reports.study import Study
from jaxruin.reports.units import Units, share

_TINY_EXPENSES = 0.01  # of the premium: an amount below 1 that is less than this looks like a share


def study_of(source: str, claims: Claims, request: Request, *, for_page: bool, for_json: bool) -> Study:
    """The study that the flags ask for."""
    if not claims.amounts.any():
        raise ValueError(
            f"Every amount in {claims.amount_column!r} is zero. Name another column with --amount."
        )
    rate, arrivals = _claim_rate(claims, request)
    fits, chosen = (None, None) if request.law == SAMPLE else _fitted(claims, request)
    treaty = request.retention and ExcessOfLoss(
        retention=request.retention, limit=request.layer, loading=request.reinsurer_loading
    )
    model = Insurer(
        Empirical(claims.amounts) if chosen is None else chosen.law,
        rate=rate or 1.0,
        premium=request.premium,
        loading=request.loading,
        expenses=request.expenses,
        interest=request.interest,
        inflation=request.inflation,
        reinsurance=treaty,
    )
    study = Study(
        model,
        capitals=request.capital,
        target=request.target,
        horizons=request.horizons,
        fit=chosen,
        fits=fits,
        replicates=request.bootstrap,
        level=request.level,
        key=None if request.bootstrap == 0 else jax.random.key(request.seed),
        vary_rate=rate is not None and request.rate is None,
        for_page=for_page,
        all_digits=for_json,
        units=Units(request.currency),
        source=source,
        claims=claims,
        arrivals=arrivals,
        has_rate=rate is not None,
    )
    if not math.isfinite(study.mean_claim):
        raise ValueError(
            f"The claims have no finite mean under --law {request.law}, so no premium covers them. "
            "Choose another law, or give the policy limit with --limit."
        )
    _check_costs(study, request)
    if not for_json or request.capital:
        return study
    # Version 1 of the JSON lists these capitals by default, whatever a page beside it tabulates.
    usual = claim_sized_capitals(study.mean_claim)
    return dataclasses.replace(study, untabulated=usual, capitals=() if for_page else usual)


def _claim_rate(claims: Claims, request: Request) -> tuple[float | None, Arrivals | None]:
    given = request.rate if request.years is None else len(claims) / request.years
    try:
        arrivals = claims.arrivals(years=None if given is None else len(claims) / given)
    except ValueError as error:
        if given is None and request.needing_rate:
            raise ValueError(
                f"{error} {request.needing_rate[0]} needs one: give --rate, --years or --date."
            ) from None
        return given, None
    return (arrivals.rate, arrivals) if given is None else (given, None)


def _fitted(claims: Claims, request: Request) -> tuple[Fits, Fit | None]:
    """The fits, and the one to use. A law that was asked for by name is used even if it is rejected."""
    laws = None if request.law == AUTO else request.law
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the analysis says what follows from a rejection
        fits = fit(
            claims.amounts, laws, threshold=request.threshold, limit=request.limit, splice=request.splice
        )
    return fits, None if laws is None and not fits.plausible else fits.best


def _check_costs(study: Study, request: Request) -> None:
    if request.retention is None and not request.expenses:
        return
    budget, money = budget_of(study.model), study.units.money
    if budget.cover >= budget.premium:
        per = "a year" if study.has_rate else "a claim"
        raise ValueError(
            f"The reinsurance costs {money(budget.cover)} {per}, which leaves nothing of a premium of "
            f"{money(budget.premium)}. Raise --retention, or lower --layer or --reinsurer-loading."
        )
    if request.retention is not None and budget.cover == 0:
        caveat(
            f"No claim in the model exceeds the retention of {study.units.given(request.retention)}, so the "
            "reinsurance pays nothing and costs nothing."
        )
    if request.expenses and request.expenses < min(1.0, _TINY_EXPENSES * budget.premium):
        caveat(
            f"--expenses {request.expenses:g} is an amount a year. For {share(request.expenses, 6)} of the "
            f"premium, give {request.expenses * budget.premium:.6g}."
        )
