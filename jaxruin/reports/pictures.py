"""The pictures of the web page, each as an element that holds its own image."""

import base64
import io
from collections.abc import Callable
from functools import partial
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from jaxruin.core.results import TOLERANCE_FLOOR
from jaxruin.laws import Law
from jaxruin.reports import plots
from jaxruin.reports.analysis import Analysis
from jaxruin.reports.plots.claims import shown_ranks
from jaxruin.reports.plots.style import BLUE, GREY, ORANGE, labelled_axes, legend
from jaxruin.reports.units import rounded, share

_WIDE, _NARROW = (7.6, 3.9), (3.9, 3.5)  # inches, at which the text is about the size of the page's
_PHONE = "(max-width: 34rem)"
_DOTS_AN_INCH = 170
_MULTIPLES = ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
_BEYOND_LARGEST = 2.0  # times the largest claim: how far the fitted tail is drawn
_LEAST_PLOTTED = 10  # different amounts: fewer make no picture


def pictures_of(analysis: Analysis) -> dict[str, str]:
    """By the key of their section."""
    study, amounts = analysis.study, analysis.study.sample
    money = f" Amounts are in {study.units.currency}." if study.units.currency else ""
    caption = (
        f"The probability of ruin {study.units.within(analysis.main.horizon)}, on a logarithmic scale.{money}"
    )
    found = {"ruin": _figure(caption, partial(_ruin_curve, analysis), _WIDE, _NARROW)}
    if amounts is None or np.unique(amounts).size < _LEAST_PLOTTED:
        return found
    caption = "The mean excess over a threshold is flat for exponential claims, and rises in a heavy tail."
    excess = _figure(caption, partial(_mean_excess, amounts), _NARROW)
    caption = "The share of claims that reach each amount, on logarithmic scales."
    tail = _figure(caption, partial(_tail, amounts, study.fit.law if study.fit else None), _NARROW)
    return found | {"fit" if study.fit else "data": f'<div class="pair">{tail}{excess}</div>'}


def _figure(
    caption: str,
    draw: Callable[..., object],
    size: tuple[float, float],
    on_phone: tuple[float, float] | None = None,
) -> str:
    canvas = Figure(layout="constrained")
    draw(ax=canvas.add_subplot())

    def source(inches: tuple[float, float]) -> str:
        canvas.set_size_inches(inches)
        canvas.savefig(image := io.BytesIO(), format="png", dpi=_DOTS_AN_INCH, metadata={"Software": None})
        return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"

    image = f'<img src="{source(size)}" alt="{escape(caption)}">'
    if on_phone is not None:
        image = f'<picture><source media="{_PHONE}" srcset="{source(on_phone)}">{image}</picture>'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _in_multiples(axis: Axis, largest: float) -> None:
    """Write the ticks of an axis of amounts in thousands or millions, where they would be long."""
    step, name = next(
        (pair for pair in _MULTIPLES if largest >= 10 * pair[0] or largest >= pair[0] > 1e3), (1.0, "")
    )
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda amount, _: rounded(amount / step)))
    axis.set_label_text(axis.get_label_text() + f" ({name})" * bool(name))


def _tail(amounts: np.ndarray, law: Law | None, *, ax: Axes) -> None:
    costly = np.sort(amounts[amounts > 0])
    x = np.unique(costly[shown_ranks(costly.size)])
    labelled_axes(ax, "Amount", "Share of claims")
    ax.loglog(
        x,
        (costly.size - np.searchsorted(costly, x)) / amounts.size,
        ".",
        color=BLUE,
        markersize=4,
        label="claims",
    )
    if law is not None:
        grid = np.geomspace(x[0], _BEYOND_LARGEST * x[-1], 200)
        ax.plot(grid, law.sf(grid), color=ORANGE, label="fitted law")
    ax.set_ylim(0.1 / amounts.size, 1.5)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: share(value)))
    legend(ax, loc="lower left")


def _mean_excess(amounts: np.ndarray, *, ax: Axes) -> None:
    plots.mean_excess(amounts, ax=ax).set_ylabel("Mean excess")
    _in_multiples(ax.xaxis, ax.get_xlim()[1])
    _in_multiples(ax.yaxis, ax.get_ylim()[1])


def _ruin_curve(analysis: Analysis, *, ax: Axes) -> None:
    study, main = analysis.study, analysis.main
    assert main.curve is not None
    u, net, gross = main.curve
    labelled_axes(ax, "Starting capital", "Probability of ruin")
    if gross is not None:
        ax.plot(u, gross, color=GREY, label="gross of reinsurance")
    ax.plot(u, net, color=BLUE, linewidth=2, label="estimate" if gross is None else "net")
    if main.band is not None:
        ax.fill_between(
            u, *main.band, color=BLUE, alpha=0.16, linewidth=0, label=f"{share(study.level)} interval"
        )
    if study.aim is not None:
        ax.axhline(
            study.aim, color=ORANGE, linestyle="--", linewidth=1, label=f"target of {share(study.aim)}"
        )
        if main.answer is not None:
            ax.plot(main.answer, study.aim, "o", color=ORANGE)
    least = min(max(net.min(), TOLERANCE_FLOOR), study.aim or 1.0) / 3
    most = min(3 * max(net.max(), study.aim or 0, 0 if gross is None else gross.max(), least), 1.2)
    ax.set(yscale="log", ylim=(least, most), xlim=(u[0], u[-1]))
    ax.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5) if most < 300 * least else (1,)),
        major_formatter=FuncFormatter(lambda value, _: share(value)),
        minor_locator=NullLocator(),
    )
    _in_multiples(ax.xaxis, u[-1])
    legend(ax, loc="lower center", bbox_to_anchor=(0.45, 1), ncols=2)
