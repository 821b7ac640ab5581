"""The claim rate from dates, and checks that a Poisson process could have given them.

Trend and dispersion come from a log-linear Poisson regression of the counts on time, with Pearson's χ²:
McCullagh and Nelder (1989), "Generalized Linear Models". The cube root of χ² is taken as normal: Wilson and
Hilferty (1931), "The distribution of chi-square".
"""

import math
import numbers
from typing import NamedTuple

import numpy as np

from jaxruin.core.arrays import brief
from jaxruin.core.display import displayed
from jaxruin.data.caveats import caveat

_DAYS_A_YEAR = 365.25
_PER_YEAR = {"Y": 1.0, "M": 12.0, "D": _DAYS_A_YEAR}
_CLEAR = 3.3  # standard deviations that count as clear evidence: a chance of about 1 in 1,000
_EMPTY_END = 5  # mean gaps without a claim that are implausible: a chance of exp(−5), under 1%
_COARSE_COUNT = 10  # dates, all on the 1st, that cannot be so by chance: 30^−10
_BY_CHANCE = 1e-3  # the same chance, for the longest gap: count · (1 − its share)^(count − 1) at most
_LONG_GAP, _MISSING_YEAR = 1 / 3, 0.1  # shares of the period: any such gap, and one of a year or more
_CROWDED = 1.5  # claims in the last year over the average, which few portfolios reach by growing
_LEAST_EXPECTED = 5  # claims a bin: the usual rule for Pearson's χ²
_NEWTON_STEPS, _MOST_GROWTH, _MOST_EXPONENT = 25, 10, 50  # limits for claims that all lie at one end
_LEAST_GROWTH, _LEAST_DISPERSION = 0.1, 1.25  # smaller effects get no caveat, however clear they are


@displayed
class Arrivals(NamedTuple):
    """How often claims arrive.

    Attributes:
        rate: Claims a year: their number over `years`.
        standard_error: That of the rate, √count/years, if arrivals are Poisson.
        years: The length of the period of observation.
        start: Its first day, month or year.
        end: Its last.
        trend: The relative growth of the rate in a year, or NaN with too few claims to tell.
        dispersion: The variance of the counts about that trend over their mean, which is 1 for Poisson
            arrivals; NaN likewise.
    """

    rate: float
    standard_error: float
    years: float
    start: np.datetime64
    end: np.datetime64
    trend: float
    dispersion: float


def estimate_arrivals(dates: np.ndarray, years: float | None = None) -> Arrivals:
    """The arrivals behind `datetime64` dates, over the `years` given or else over those that they show.

    A claim with no date counts towards the rate.
    """
    if years is not None and not (isinstance(years, numbers.Real) and 0 < float(years) < math.inf):
        raise ValueError(f"years={brief(years)} must be a positive number: the time that the file covers.")
    known = _known(dates)
    start, stop, span = _period(known)
    step = _step(known)
    times, length = (known - start).astype(int) // step, int((stop - start).astype(int)) // step
    doubts = [doubt for check in (_gap, _late_reports) if (doubt := check(known, times, length, span))]
    if years is None:
        for doubt in doubts:
            caveat(doubt)
    # Once the period is given, dates that do not fill it say nothing of a trend.
    trend, dispersion = (math.nan, math.nan) if years and doubts else _diagnose(times, length, span)
    years = float(years or span)
    rate, standard_error = dates.size / years, math.sqrt(dates.size) / years
    return Arrivals(rate, standard_error, years, start, _later(stop, -1), trend, dispersion)


def observed_years(dates: np.ndarray) -> float:
    """The length of the period that dates cover, or NaN if they span no time."""
    try:
        return _period(_known(dates))[2]
    except ValueError:
        return math.nan


def _known(dates: np.ndarray) -> np.ndarray:
    """The dates that are given, in order, and in the unit that they were recorded in."""
    known = np.sort(dates[~np.isnat(dates)])
    if known.size < 2 or (known[0] == known[-1] and _unit(known) == "D"):
        raise ValueError("The dates span no time, so they give no claim rate.")
    for unit in "YM":  # a file by years or months may still write 1 January or the first of the month
        if known.size >= _COARSE_COUNT and np.all(known.astype(f"datetime64[{unit}]") == known):
            return known.astype(f"datetime64[{unit}]")
    return known


def _unit(dates: np.ndarray) -> str:
    return np.datetime_data(dates.dtype)[0]


def _step(dates: np.ndarray) -> int:
    """How many of their own units each of these dates stands for: 3 for months that start quarters."""
    by_month = _unit(dates) == "M" and dates.size >= _COARSE_COUNT and dates[0] < dates[-1]
    return 3 if by_month and not np.any((dates - dates[0]).astype(int) % 3) else 1


def _later(date: np.datetime64, steps: int) -> np.datetime64:
    """A date moved by some of its own days, months or years."""
    return np.int64(date.astype(np.int64) + steps).astype(date.dtype)


def _period(dates: np.ndarray) -> tuple[np.datetime64, np.datetime64, float]:
    """Whole years, or else whole months, unless that leaves an end implausibly long without a claim."""
    first, last = dates[0], dates[-1]
    if _unit(dates) != "D":
        stop = _later(last, _step(dates))
        return first, stop, int((stop - first).astype(int)) / _PER_YEAR[_unit(dates)]
    gap = int((last - first).astype(int)) / (dates.size - 1)
    for unit in "YM":
        start, stop = first.astype(f"datetime64[{unit}]"), _later(last.astype(f"datetime64[{unit}]"), 1)
        if max((first - start).astype(int), (stop - last).astype(int) - 1) <= _EMPTY_END * gap:
            years = int((stop - start).astype(int)) / _PER_YEAR[unit]
            return start.astype(dates.dtype), stop.astype(dates.dtype), years
    # The first claim comes a mean gap after the start, and the last as long before the end.
    start, stop = _later(first, -int(gap)), _later(last, int(gap) + 1)
    return start, stop, int((stop - start).astype(int)) / _DAYS_A_YEAR


def _gap(dates: np.ndarray, times: np.ndarray, length: int, years: float) -> str | None:
    """A warning about the longest stretch with no claim, if it is long and no accident."""
    at = int(np.argmax(np.diff(times)))
    share = (times[at + 1] - times[at] - 1) / length
    long = share > _LONG_GAP or (share >= _MISSING_YEAR and share * years >= 1 - 1 / _DAYS_A_YEAR)
    if not long or times.size * (1 - share) ** (times.size - 1) > _BY_CHANCE:
        return None
    return (
        f"No claim is dated between {dates[at]} and {dates[at + 1]}, which is {share * years:.3g} of the "
        f"{years:.3g} years. If a date is mistyped or a period is missing, the claim rate is too low: give "
        f"the time that the file covers, as in arrivals(years={(1 - share) * years:.3g}), or other dates "
        "with date=COLUMN."
    )


def _late_reports(dates: np.ndarray, times: np.ndarray, length: int, years: float) -> str | None:
    """A warning where most claims lie in the last year, and the others trail off into the past."""
    recent = int(np.sum(times > times[-1] - length / years))
    expected = times.size * min(1 / years, 1)
    clear = recent - expected > _CLEAR * math.sqrt(expected * (1 - expected / times.size))
    if not clear or recent < max(times.size / 2, _CROWDED * expected):
        return None
    return (
        f"{recent / times.size:.0%} of the claims are dated in the year up to {dates[-1]}, and the others "
        f"reach back to {dates[0]}. If the file is one year's reports of older losses, the claim rate is too "
        "low: give arrivals(years=1), or the dates of the reports with date=COLUMN."
    )


def _diagnose(times: np.ndarray, length: int, years: float) -> tuple[float, float]:
    """The trend and dispersion of a Poisson regression on counts in about monthly bins."""
    bins = min(times.size // _LEAST_EXPECTED, length, max(12, round(12 * years)))
    if bins < 3:  # the level and the trend take two degrees of freedom
        return math.nan, math.nan
    edges = np.round(np.linspace(0, length, bins + 1))
    counts, widths = np.histogram(times + 0.5, edges)[0], np.diff(edges)
    centres = (edges[1:] + edges[:-1]) / (2 * length) - 0.5

    growth = 0.0  # of the log rate, over the whole period
    for _ in range(_NEWTON_STEPS):
        expected = widths * np.exp(growth * centres)
        expected *= times.size / expected.sum()
        information = expected @ (centres - expected @ centres / times.size) ** 2
        growth += (counts - expected) @ centres / information
        growth = float(np.clip(growth, -_MOST_GROWTH, _MOST_GROWTH))
    freedom = bins - 2
    dispersion = float(np.sum((counts - expected) ** 2 / expected) / freedom)
    trend = math.expm1(min(growth / years, _MOST_EXPONENT))

    if abs(growth) > max(_LEAST_GROWTH, _CLEAR * math.sqrt(max(dispersion, 1) / information)):
        caveat(
            f"The claim rate shows a trend: it {'rises' if trend > 0 else 'falls'} by about {abs(trend):.1%} "
            "a year. The model takes it as constant, at its average."
        )
    variance = 2 / (9 * freedom)  # of the cube root, whose mean is 1 − variance
    clear = abs(dispersion ** (1 / 3) - 1 + variance) > _CLEAR * math.sqrt(variance)
    if clear and not 1 / _LEAST_DISPERSION < dispersion < _LEAST_DISPERSION:
        effect = "cluster, so ruin may be more" if dispersion > 1 else "come evenly, so ruin may be less"
        caveat(
            f"Arrivals are not Poisson: the variance of their counts is {dispersion:.3g} times the mean. "
            f"Claims {effect} likely than the model says."
        )
    return trend, dispersion
