"""Pictures of a sample of claims, beside a law."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxruin.core.arrays import as_flag
from jaxruin.data.fitting.observations import as_sample
from jaxruin.laws import Law
from jaxruin.laws.base import expect_law
from jaxruin.reports.plots.style import BLUE, GREY, ORANGE, labelled_axes, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def shown_ranks(size: int) -> np.ndarray:
    """At most about 600 ranks out of `size`, with every one of the largest."""
    from_top = np.union1d(np.geomspace(1, size, 400).round(), np.linspace(1, size, 200).round())
    return size - from_top[::-1].astype(int)


def mean_excess(data: Any, law: Law | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The mean excess E(Y − x | Y > x) against x: flat for exponential claims, rising in a heavy tail.

    Args:
        data: The amounts. The three largest are too few to average, so the plot ends below them.
        law: A law whose mean excess to draw as well.
        ax: The axes to draw on.
    """
    amounts = np.sort(as_sample(data))
    if law is not None:
        law = expect_law("law", law, "fit(data).best.law")
    x = np.unique(amounts[shown_ranks(amounts.size)])
    above = amounts.size - np.searchsorted(amounts, x, side="right")
    shown = above >= min(3, max(above[0], 1))
    x, above = x[shown], above[shown]
    ax = labelled_axes(ax, "Threshold", "Mean excess over the threshold")
    ax.plot(x, np.cumsum(amounts[::-1])[above - 1] / above - x, ".", color=BLUE, markersize=4, label="claims")
    if law is not None and x.size:
        grid = np.linspace(x[0], x[-1], 200)
        ax.plot(grid, law.stop_loss(grid) / law.sf(grid), color=ORANGE, label="law")
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax


def qq(data: Any, law: Law, *, log: bool = True, ax: "Axes | None" = None) -> "Axes":
    """The sorted claims against the law's quantiles at (i − ½)/n. Points above the line exceed the law.

    Args:
        data: The amounts.
        law: The law, such as `fit(data).best.law`.
        log: Whether both axes are logarithmic, which leaves out zeros.
        ax: The axes to draw on.
    """
    amounts, log = np.sort(as_sample(data)), as_flag("log", log)
    law = expect_law("law", law, "fit(data).best.law")
    ranks = shown_ranks(amounts.size)
    points = np.stack([law.quantile((ranks + 0.5) / amounts.size), amounts[ranks]])
    points = points[:, np.isfinite(points[0]) & ((points > 0).all(axis=0) | (not log))]
    ax = labelled_axes(ax, "Quantile of the law", "Claim")
    ax.plot(*points, ".", color=BLUE, markersize=4, zorder=3)
    if points.size:
        ax.plot(*[[points.min(), points.max()]] * 2, color=GREY, linewidth=1)
        if log:
            ax.set(xscale="log", yscale="log")
    return ax
