"""The one capital at which ψ, averaged over the replicates, meets the target.

Solving every replicate costs about as much at many capitals as at one. So each round takes a row of them,
finds the cell in which the mean of ψ crosses the target, and interpolates the capital in log ψ. The two
parabolas through that cell differ by more than the error of their mean, and the next row spans that doubt.
"""

from collections.abc import Callable

import numpy as np

from jaxruin.core.results import Solution, warn_user
from jaxruin.data.resampling.results import NEGLIGIBLE

NODES = 16
"""The least number of capitals in a row."""
_FIRST_QUANTILES = 0.3, 0.95  # of the replicates' capitals: ψ is convex, so the answer is above their median
_LEAST_WIDTH = 1e-3  # of the first row, as a share of its end
# A row that falls short is followed by one that goes so many times as far, and at least to the largest finite
# capital of a replicate. After so many strides, 2e7 times beyond that, no capital is enough.
_STRIDE, _MOST_STRIDES = 30.0, 6
_ROOM = 4.0  # times the doubt, to each side of the estimate, in the next row
_CLOSED = 0.01  # of the tolerance: a bracket so narrow will do even where ψ is steep, or jumps
_MOST_ROUNDS = 16  # even at a jump of ψ every second one shrinks the bracket fifteenfold


def first_row(capitals: np.ndarray, whole: bool) -> np.ndarray:
    """Where to look first, given the capital that each replicate needs."""
    finite = capitals[np.isfinite(capitals)]
    if not finite.any():
        return np.zeros(NODES)
    low, high = np.quantile(finite, _FIRST_QUANTILES)
    high = high or finite.max()
    return _row(min(low, high * (1 - _LEAST_WIDTH)), high * (1 + _LEAST_WIDTH), NODES, whole)


def _row(low: float, high: float, size: int, whole: bool) -> np.ndarray:
    row = np.geomspace(low, high, size) if low > 0 else np.linspace(low, high, size)
    return np.round(row) if whole else row


def averaged_capital(
    solve: Callable[[np.ndarray], Solution],
    row: np.ndarray,
    found: Solution,
    *,
    size: int,
    target: float,
    rtol: float,
    needed: np.ndarray,
    scale: Callable[[], float],
    whole: bool,
) -> float:
    """The least u at which the mean of ψ is at most the target: infinite if there is none, NaN if ψ is.

    Args:
        solve: ψ at `size` capitals, with a row for each replicate.
        row: The capitals of the first round.
        found: ψ at those.
        size: The number of capitals in each later round.
        target: The probability of ruin.
        rtol: The relative tolerance, of the capital and of ψ there.
        needed: The capital that each replicate needs by itself.
        scale: An amount of the order of a claim, for where none of those is both finite and above 0.
        whole: Whether capitals are whole numbers.
    """
    low, high, strides = 0.0, np.inf, 0  # the answer lies in this bracket
    for _ in range(_MOST_ROUNDS):
        mean = found.value.mean(axis=0)
        if np.isnan(mean).any():
            return np.nan
        enough = mean <= target
        high = min(high, row[enough].min(initial=np.inf))
        low = max(low, row[~enough & (row < high)].max(initial=0.0))
        if high == np.inf:
            doomed = (needed == np.inf) & (found.value[:, -1] == 1)
            if strides == _MOST_STRIDES or doomed.mean() >= target:
                return np.inf
            strides += 1
            ends = low, max(_STRIDE * (low or scale()), needed[np.isfinite(needed)].max(initial=0.0))
        else:
            nearest = np.abs(row - high).argmin()
            if high == 0 or high - low <= (1 if whole and not enough[0] else _CLOSED * rtol * high):
                return _vetted(high, found, nearest)
            estimate, doubt = (high, np.inf) if whole else _interpolated(row, mean, target)
            run = _run(row, mean, nearest)
            blur = found.error[:, nearest].mean() / target * run  # below which another round gains nothing
            if doubt <= max(rtol * min(estimate, run), min(blur, high - low)) and low <= estimate <= high:
                return _vetted(estimate, found, nearest)
            ends = low, high
            if low < estimate < high:
                ends = max(low, estimate - _ROOM * doubt), min(high, estimate + _ROOM * doubt)
        row = _row(*ends, size, whole)
        found = solve(row)
    warn_user(f"The averaged capital is known only to lie between {low:.6g} and {high:.6g}.")
    return float(high)


def _run(row: np.ndarray, mean: np.ndarray, at: int) -> float:
    """The capital over which log ψ falls by 1, in the cell that ends at this index; 0 if it is not known."""
    with np.errstate(all="ignore"):
        run = (row[at] - row[at - 1]) / np.log(mean[at - 1] / mean[at])
    return run if at > 0 and 0 < run < np.inf else 0.0


def _interpolated(row: np.ndarray, mean: np.ndarray, target: float) -> tuple[float, float]:
    """The crossing and its doubt, from four capitals about it. Both are NaN where ψ does not fall there."""
    start = np.clip(np.argmax(mean <= target) - 2, 0, row.size - 4)
    with np.errstate(divide="ignore"):
        u, gap = row[start : start + 4], np.log(mean[start : start + 4] / target)
    if not (np.isfinite(gap).all() and gap[0] > 0 >= gap[-1] and np.all(np.diff(gap) < 0)):
        return np.nan, np.nan
    for order in (1, 2):  # Neville's scheme, at a gap of 0
        u = (gap[order:] * u[:-1] - gap[:-order] * u[1:]) / (gap[order:] - gap[:-order])
    return u.mean(), abs(u[1] - u[0])


def _vetted(capital: float, found: Solution, at: int) -> float:
    value, error, ok = (part[:, at] for part in found)
    if not ok.all() and not error.mean() <= NEGLIGIBLE * value.std():
        warn_user(f"At the averaged capital, the mean of ψ has a numerical error of {error.mean():.1e}.")
    return float(capital)
