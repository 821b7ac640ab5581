"""The bootstrap of a report.

A search for each replicate's capital takes about six solutions, and one solution costs as much at a hundred
capitals as at one. So the capitals are read off each replicate's curve instead, to far better than the
resampling's own noise. `bootstrap` makes its own searches where all digits are wanted, or where the curves
do not reach far enough or fall in steps.
"""

import math
import warnings

import numpy as np

from jaxruin.data.caveats import DataWarning
from jaxruin.data.resampling import Bootstrap, bootstrap
from jaxruin.data.resampling.results import percentile_ends
from jaxruin.questions.ruin import solve
from jaxruin.reports.outlook import ROUGHLY, Band, Outlook, Range
from jaxruin.reports.study import Study

# The capitals at which the replicates are solved. Set on the Danish claims, where they are 5% apart.
_POINTS = 80  # which with the table's and the band's fit in one padded row
_LEAST_SPAN, _MOST_SPAN = (1 / 3, 2.5), (1e-3, 1e4)  # as multiples of the required capital
_OF_TARGET = 15.0, 1 / 300  # ψ at their ends, if it goes on as a power of the capital
_STEP = 1.1  # the factor on the capital from which that power is found
_MOST_SHIFT = 0.01  # of a capital, on half the points. A smooth curve is then read to a quarter of this


def add_intervals(study: Study, outlook: Outlook, replicates: int) -> None:
    """Bootstrap the rows, the curve and the required capital."""
    band = np.zeros(0) if outlook.curve is None else outlook.curve.u
    shown = np.append([*outlook.rows], band)
    searched = study.is_exact(outlook.horizon) and study.target is not None

    def resampled(u: np.ndarray, target: float | None) -> Bootstrap:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the tail is checked at the capitals that are shown
            return bootstrap(
                study.model,
                u,
                key=study.random_key(),
                target=target,
                horizon=outlook.horizon,
                fit=study.fit,
                vary_rate=study.vary_rate,
                replicates=replicates,
                level=study.level,
                method=ROUGHLY if study.is_costly(outlook.horizon) else None,
            )

    if outlook.answer is not None and study.aim is not None:
        searched = searched or study.structure.discrete_time
        if not searched:
            around = _around(study, outlook, outlook.answer)
            found = resampled(np.append(shown, around), None)
            read = read_capitals(around, found.ruin.replicates[:, shown.size :], study.aim, study.level)
            outlook.capital_range, outlook.averaged_capital = read or (None, None)
            searched = read is None
    elif not searched:
        found = resampled(shown, None)
    if searched:
        found = resampled(shown, study.aim)
        if (capital := found.required_capital) is not None:
            outlook.capital_range = Range(*(float(getattr(capital, name)) for name in Range._fields))
            outlook.averaged_capital = found.averaged_capital
    for at, row in enumerate(outlook.rows.values()):
        row.interval = Range(*(float(getattr(found.ruin, name)[at]) for name in Range._fields))
    on_band = slice(len(outlook.rows), shown.size)
    outlook.band, outlook.replicates = (
        Band(found.ruin.lower[on_band], found.ruin.upper[on_band]),
        replicates,
    )


def _around(study: Study, outlook: Outlook, answer: float) -> np.ndarray:
    """Capitals that should hold the replicates' own. The heavier the tail, the further they spread."""
    here, beyond = np.asarray(
        solve(study.model, [answer, _STEP * answer], horizon=outlook.horizon, method=outlook.method).value
    )
    with np.errstate(all="ignore"):
        low, high = np.power(_OF_TARGET, np.log(_STEP) / np.log(beyond / here))
    low, high = (
        np.fmax(np.fmin(low, _LEAST_SPAN[0]), _MOST_SPAN[0]),
        np.fmin(np.fmax(high, _LEAST_SPAN[1]), _MOST_SPAN[1]),
    )
    return answer * np.geomspace(low, high, _POINTS)


def read_capitals(u: np.ndarray, psi: np.ndarray, target: float, level: float) -> tuple[Range, float] | None:
    """The interval for the capital and the averaged capital, from a row of ψ(u) for each replicate.

    It is None if any of them lies outside `u`, or moves when every second point is left out. The standard
    error is NaN if any replicate's capital lies outside.
    """

    def read(points: slice) -> tuple[np.ndarray, np.ndarray]:
        capitals = np.array([_crossing(u[points], row[points], target) for row in psi])
        averaged = _crossing(u[points], psi.mean(axis=0)[points], target)
        return capitals, np.array([*percentile_ends(capitals, level), averaged])

    capitals, figures = read(slice(None))
    if not np.all((figures > 0) & (figures < math.inf)):
        return None
    if not all(np.allclose(read(slice(first, None, 2))[1], figures, _MOST_SHIFT, 0) for first in (0, 1)):
        return None
    lower, upper, averaged = figures.tolist()
    is_known = np.all((capitals > 0) & (capitals < math.inf))
    return Range(lower, upper, float(capitals.std(ddof=1)) if is_known else math.nan), averaged


def _crossing(u: np.ndarray, psi: np.ndarray, target: float) -> float:
    """Where a falling ψ meets the target, by a chord in logarithms: 0 if below `u`, and infinite if above."""
    enough = psi <= target
    if enough[0] or not enough.any():
        return 0.0 if enough[0] else math.inf
    cell = slice(enough.argmax() - 1, enough.argmax() + 1)
    logs = np.log(np.maximum(psi[cell], np.finfo(psi.dtype).tiny))
    return math.exp(np.interp(-math.log(target), -logs, np.log(u[cell])))
