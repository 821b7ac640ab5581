"""Pictures of premium decisions."""

from typing import TYPE_CHECKING

import numpy as np

from jaxruin.core.arrays import expect_type
from jaxruin.decisions.premium import PremiumOptimum
from jaxruin.reports.plots.style import BLUE, labelled_axes, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def frontier(optima: PremiumOptimum, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The efficient frontier: the best value at each target for the probability of ruin.

    Its slope is the price of safety. A target for which the search failed is left off the line, and a cross
    marks the probability and the value that it reached.

    Args:
        optima: What `optimize_premium` gave for an array of targets.
        label: The line's name in the legend, to tell several on one axes apart.
        ax: The axes to draw on.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    example = "optimize_premium(model, u, target=[0.002, 0.005, 0.01], ...)"
    expect_type("optima", optima, PremiumOptimum, example)
    if not np.ndim(optima.target):
        raise ValueError(f"A frontier needs an array of targets, as in {example}.")
    order = np.argsort(optima.target)
    met, failed = order[np.asarray(optima.converged)[order]], np.logical_not(optima.converged)
    values = np.asarray(optima.value)
    ax = labelled_axes(ax, "Target for the probability of ruin", f"Present value of the {optima.objective}")
    colour = None if ax.lines else BLUE
    (line,) = ax.plot(optima.target[met], values[met], "o-", color=colour, label=label or "best price")
    if failed.any():
        reached = optima.ruin_probability[failed], values[failed]
        ax.scatter(*reached, marker="x", color=line.get_color(), label="search failed")
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    # A narrow range holds too few powers of ten to read it by.
    multiples = np.arange(1, 10) if high < 10 * low else (1, 2, 5) if high < 1000 * low else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=list(multiples)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda chance, _: f"{100 * chance:.3g}%"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend(ax)
    return ax
