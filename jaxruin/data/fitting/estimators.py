"""The three kinds of fit: a parametric family, a mixture of Erlang laws, and peaks over threshold.

What a fit keeps, to be made again on a resample, is partial applications and no closures, so that it pickles.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxruin.core.parameters import POSITIVE, argument
from jaxruin.data.fitting.adequacy import Evidence
from jaxruin.data.fitting.families import FAMILIES
from jaxruin.data.fitting.likelihood import Maximum, log_survival, maximise
from jaxruin.data.fitting.observations import Observations
from jaxruin.data.fitting.results import Fit
from jaxruin.laws import Empirical, Law, Limited, Spliced

if TYPE_CHECKING:
    from jaxruin.data.fitting.erlang import Mix

_LEAST_TAIL = 10  # claims: fewer say almost nothing about two parameters
# By default the tail has this many times √n claims, at most one in so many: more adds bias, fewer variance.
_TAIL_FACTOR, _TAIL_ONE_IN = 2.5, 5

Search = Callable[[Observations, Maximum | None], Maximum]
"""The best law of one family for some claims, perhaps from near an earlier one."""


def parametric(name: str, search: Search, seen: Observations) -> Fit:
    """The most likely law of the family that is searched."""
    found = search(seen, None)
    evidence = Evidence(found.law, partial(log_survival, found.law), seen, seen.amounts.sum())
    return Fit(
        name,
        seen.as_recorded(found.law),
        found.law,
        found.parameters,
        found.standard_errors,
        found.log_likelihood,
        2 * len(found.parameters) - 2 * found.log_likelihood,
        *evidence.goodness,
        found.interior,
        seen,
        partial(_refit_parametric, search, found),
        evidence,
    )


def _refit_parametric(search: Search, near: Maximum, seen: Observations) -> tuple[Law, Law]:
    law = search(seen, near).law
    return seen.as_recorded(law), law


def erlang_mixture(seen: Observations) -> Fit:
    """The mixture of Erlang laws with the lowest AIC found."""
    from jaxruin.data.fitting.erlang import fit_mixture

    mix = fit_mixture(seen)
    parameters = {"rate": float(mix.rate)}
    parameters |= {f"weights[{n - 1}]": float(w) for n, w in zip(mix.shapes, mix.weights, strict=True)}
    evidence = Evidence(mix.law(), mix.log_sf, seen, seen.amounts.sum())
    return Fit(
        "erlang_mixture",
        seen.as_recorded(evidence.law),
        evidence.law,
        parameters,
        dict.fromkeys(parameters, math.nan),
        mix.log_likelihood,
        mix.aic,
        *evidence.goodness,
        True,
        seen,
        partial(_refit_mixture, mix),
        evidence,
    )


def _refit_mixture(near: "Mix", seen: Observations) -> tuple[Law, Law]:
    from jaxruin.data.fitting.erlang import fit_mixture

    law = fit_mixture(seen, near).law()
    return seen.as_recorded(law), law


def spliced(seen: Observations, splice: float | None) -> Fit:
    """The sample up to `splice`, and a generalised Pareto law beyond. Only that tail is put to the test."""
    if seen.threshold.ndim or seen.limit.ndim:
        raise ValueError(
            "its body is the sample itself, so it takes one threshold and one limit for all claims"
        )
    known = np.sort(seen.amounts[(seen.amounts > 0) & (seen.amounts < seen.limit)])
    if splice is None:
        splice = known[-1 - int(min(known.size / _TAIL_ONE_IN, _TAIL_FACTOR * math.sqrt(known.size)))]
    start = float(argument("splice", splice, POSITIVE, ndim=0))
    in_tail = seen.amounts > start
    if (size := np.sum(known > start)) < _LEAST_TAIL or in_tail.all() or np.ptp(known[known > start]) == 0:
        raise ValueError(
            f"it needs claims up to {start:g} and at least {_LEAST_TAIL} of different sizes above, but "
            f"{size:,} of {known.size:,} lie above. Choose another start with splice=AMOUNT"
        )
    excesses = Observations.of(seen.amounts[in_tail] - start, limit=seen.limit - start)
    found = maximise(FAMILIES["generalized_pareto"], excesses)
    law, share = _joined(seen, start, found.law), float(in_tail.mean())
    evidence = Evidence(found.law, partial(log_survival, found.law), excesses, seen.amounts.sum(), start)
    return Fit(
        "spliced",
        _limited(law, seen),
        law,
        {"threshold": start, "tail_weight": share} | {f"tail.{k}": v for k, v in found.parameters.items()},
        {"threshold": math.nan, "tail_weight": math.sqrt(share * (1 - share) / in_tail.size)}
        | {f"tail.{k}": v for k, v in found.standard_errors.items()},
        found.log_likelihood,
        math.nan,
        *evidence.goodness,
        found.interior,
        seen,
        partial(_refit_spliced, start, excesses, found),
        evidence,
    )


def _refit_spliced(
    start: float, excesses: Observations, near: Maximum, seen: Observations
) -> tuple[Law, Law]:
    tail = maximise(FAMILIES["generalized_pareto"], excesses.counted(seen.counts[seen.amounts > start]), near)
    law = _joined(seen, start, tail.law)
    return _limited(law, seen), law


def _joined(seen: Observations, start: float, tail: Law) -> Law:
    in_body, counts = seen.amounts <= start, seen.counts
    body = Empirical(seen.amounts[in_body], weights=counts[in_body] / counts[in_body].sum())
    return Spliced(body, tail, threshold=start, tail_weight=counts[~in_body].sum() / counts.sum())


def _limited(law: Law, seen: Observations) -> Law:
    return Limited(law, limit=seen.limit) if seen.limit < np.inf else law
