"""How far the claims lie from a fitted law: the Kolmogorov–Smirnov and Cramér–von Mises distances.

With limits, the sample cdf is that of Kaplan and Meier (1958), "Nonparametric estimation from incomplete
observations". The p-value has the factor √n + 0.12 + 0.11/√n of Stephens (1970), "Use of the
Kolmogorov–Smirnov, Cramér–von Mises and related statistics without extensive tables".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxruin.data.fitting.observations import Observations


class Goodness(NamedTuple):
    """The distances, as `Fit` describes them."""

    ks: float
    ks_pvalue: float
    cramer_von_mises: float


def goodness(log_sf: Callable[[np.ndarray], np.ndarray], seen: Observations) -> Goodness:
    """The distances. Under the law, a claim's cdf given its threshold is uniform."""
    from scipy.special import kolmogorov

    costly = seen.amounts > 0
    count = int(costly.sum())
    beyond = log_sf(seen.amounts[costly])
    if seen.threshold.any():
        beyond = beyond - log_sf(seen.threshold[costly] if seen.threshold.ndim else seen.threshold[None])
    levels, censored = -np.expm1(beyond), (seen.amounts >= seen.limit)[costly]
    order = np.lexsort((censored, levels))
    levels = levels[order]
    after = 1 - np.cumprod(1 - ~censored[order] / np.arange(count, 0, -1))
    before = np.append(0.0, after[:-1])
    distance = float(max(np.max(after - levels), np.max(levels - before)))

    # ∫ (sample cdf − p)² dp, step by step, as far as the sample cdf is known.
    edges = np.concatenate([[0.0], levels, [levels[-1] if censored[order][-1] else 1.0]])
    heights = np.append(0.0, after)
    squares = np.sum((edges[1:] - heights) ** 3 - (edges[:-1] - heights) ** 3) / 3
    stephens = np.sqrt(count) + 0.12 + 0.11 / np.sqrt(count)
    return Goodness(distance, float(kolmogorov(stephens * distance)), float(count * squares))
