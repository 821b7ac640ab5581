"""Whether a fitted law is fit for a question about ruin: tests of its tail, its mean and its cdf.

Enough claims refute any law, so a departure counts only if it is both significant and material, as in Hodges
and Lehmann (1954), "Testing the approximate validity of statistical hypotheses". The test of the tail sets
the number of claims above an amount against its binomial law, which is the exact form of the test of Berk and
Jones (1979), "Goodness-of-fit test statistics that dominate the Kolmogorov statistics". It looks at the
largest claim, the second, the fourth and so on, with Bonferroni's correction.

No test allows for the law's having been fitted to the same claims, so each errs on the side of the law.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxruin.data.fitting.goodness import Goodness, goodness
from jaxruin.data.fitting.observations import Observations
from jaxruin.data.wording import figure
from jaxruin.laws import Law

_LEVEL = 0.01  # of each of the three tests
# What is material is a convention.
_MEAN_MARGIN = 0.05  # a share of the mean claim, which is also a quarter of a usual loading
_MOST_MEAN_EXCESS = 0.3  # a whole loading: beyond it extrapolation sets the premium, significant or not
_TAIL_MARGIN = 1.25  # a factor on the number of claims above an amount
_CDF_MARGIN = 0.05  # a Kolmogorov–Smirnov distance: the critical one for about 1,000 claims
_CELLS_BELOW, _CELLS_ABOVE = 256, 3072  # of the midpoint rule, about the least claim: a mean to four digits


class _Mean(NamedTuple):
    """The law's mean less the claims', as a share of theirs, and the p-value of that difference."""

    excess: float
    pvalue: float


@dataclass(frozen=True, eq=False)
class Evidence:
    """What some claims say of the law that was fitted to them.

    Attributes:
        law: The law, before any threshold or limit.
        log_sf: Its log sf, on the host.
        seen: The amounts that it was fitted to.
        total: The sum of all claims, of which those may be only a part.
        origin: The amount from which they are measured, if they are excesses.
    """

    law: Law
    log_sf: Callable[[np.ndarray], np.ndarray]
    seen: Observations
    total: float
    origin: float = 0.0

    @cached_property
    def goodness(self) -> Goodness:
        return goodness(self.log_sf, self.seen)

    @cached_property
    def has_mean(self) -> bool:
        """Whether the law that goes into a model has a finite mean. One limit for all claims gives it one."""
        limited = self.seen.limit.ndim == 0 and self.seen.limit < np.inf
        return bool(limited or np.isfinite(self._beyond_grid))

    def objections(self) -> Iterator[str]:
        """Each test that the law fails, in words. The one that compiles a program comes last."""
        if self._tail_objection:
            yield self._tail_objection
        distance, pvalue, _ = self.goodness
        if pvalue < _LEVEL and distance > _CDF_MARGIN:
            yield f"its distribution function is off by {distance:.3f} (Kolmogorov-Smirnov distance)"
        if not self.has_mean:
            yield "it has no finite mean"
            return
        # Under a heavy tail the mean of a sample is usually too low, and a true law may correct it. A law
        # that the claims refute, by however little, may not.
        refuted = min(self._mean.pvalue, pvalue) < _LEVEL
        if not abs(self._mean.excess) <= (_MEAN_MARGIN if refuted else _MOST_MEAN_EXCESS):
            yield self._mean_in_words()

    def support(self) -> str:
        """Why a law with no objections stands."""
        chance = ", which chance can explain" if abs(self._mean.excess) > _MEAN_MARGIN else ""
        return f"it agrees with the largest claims, and {self._mean_in_words()}{chance}"

    def _mean_in_words(self) -> str:
        excess = self._mean.excess
        if np.isnan(excess):
            return "its mean cannot be computed"
        if abs(excess) < 0.01:
            return "its mean is within 1% of that of the claims"
        return f"its mean is {abs(excess):,.0%} {'above' if excess > 0 else 'below'} that of the claims"

    @cached_property
    def _claims(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The amount, threshold and limit of each claim that cost something."""
        seen = self.seen
        amounts, thresholds, limits = (
            np.broadcast_to(part, seen.amounts.shape)[seen.amounts > 0]
            for part in (seen.amounts, seen.threshold, seen.limit)
        )
        return amounts, thresholds, limits

    @cached_property
    def _log_weights(self) -> np.ndarray:
        """−log sf at each claim's threshold."""
        distinct, index = np.unique(self._claims[1], return_inverse=True)
        return -self.log_sf(distinct)[index] if distinct.any() else np.zeros(index.size)

    def _expected(self, x: np.ndarray) -> np.ndarray:
        """How many claims the law expects to be recorded as x or more, given their thresholds and limits."""
        _, thresholds, limits = self._claims
        log_sf = self.log_sf(x)

        def with_bound_below(bounds: np.ndarray) -> np.ndarray:
            """Σ sf(x)/sf(threshold), over the claims whose bound is below x."""
            order = np.argsort(bounds)
            sums = np.logaddexp.accumulate(np.append(-np.inf, self._log_weights[order]))
            return np.exp(log_sf + sums[np.searchsorted(bounds[order], x)])

        certain = thresholds.size - np.searchsorted(np.sort(thresholds), x)
        return np.maximum(certain + with_bound_below(thresholds) - with_bound_below(limits), 0.0)

    @cached_property
    def _tail_objection(self) -> str | None:
        from scipy.special import bdtr, bdtrc

        amounts, _, limits = self._claims
        known = np.sort(amounts[amounts < limits])[::-1]
        ranks = 2 ** np.arange(int(np.log2(known.size)))  # as far as the median
        x = np.unique(np.append(known[ranks - 1], amounts.max()))
        above = np.array([np.sum((amounts > at) | (amounts == at) & (limits == at)) for at in x])
        tied = np.array([np.sum(known == at) for at in x])
        # Equal claims may have been rounded, so each test takes the order of them that suits the law.
        at_least, at_most = above + (tied > 0), above + np.maximum(tied - 1, 0)
        expected = self._expected(x)
        chance = np.minimum(expected / amounts.size, 1.0)
        too_many = np.where(at_least > _TAIL_MARGIN * expected, bdtrc(at_least - 1, amounts.size, chance), 1)
        too_few = np.where(_TAIL_MARGIN * at_most < expected, bdtr(at_most, amounts.size, chance), 1)
        pvalues = np.minimum(too_many, too_few)
        if not (failed := np.flatnonzero(2 * x.size * pvalues < _LEVEL)).size:
            return None
        at = failed[-1]  # the largest amount, which matters most
        count = figure(expected[at], 3) if expected[at] >= 0.001 else "under 0.001"
        return (
            f"its tail is too {'light' if too_many[at] < too_few[at] else 'heavy'}, with {count} claims of "
            f"{figure(self.origin + x[at], 4)} or more expected and {above[at] + tied[at]:,} seen"
        )

    @cached_property
    def _grid(self) -> np.ndarray:
        """Edges of cells from 0 to the largest claim or finite limit."""
        amounts, _, limits = self._claims
        least, end = amounts.min(), limits[limits < np.inf].max(initial=amounts.max())
        below, above = np.linspace(0, least, _CELLS_BELOW), np.geomspace(least, end, _CELLS_ABOVE)
        return np.unique(np.concatenate([below, above, [amounts.max()]]))

    @cached_property
    def _beyond_grid(self) -> float:
        return float(self.law.stop_loss(self._grid[-1]))

    @cached_property
    def _mean(self) -> _Mean:
        """The test is on claims cut off at the largest, whose mean is near normal under any tail."""
        from scipy.special import ndtr

        amounts, _, limits = self._claims
        middles = (self._grid[1:] + self._grid[:-1]) / 2
        areas = self._expected(middles) * np.diff(self._grid)
        expected = areas.sum()
        if (unlimited := limits == np.inf).any() and self._beyond_grid > 0:
            expected += np.exp(np.log(self._beyond_grid) + self._log_weights[unlimited]).sum()
        within = middles < amounts.max()
        first, second = areas[within].sum(), 2 * middles[within] @ areas[within]
        variance = second - first**2 / amounts.size
        pvalue = 2 * ndtr(-abs(first - amounts.sum()) / np.sqrt(variance)) if variance > 0 else 1.0
        return _Mean(float((expected - amounts.sum()) / self.total), float(pvalue))
