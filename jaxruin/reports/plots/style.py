"""What the pictures share."""

from typing import TYPE_CHECKING, Any

from jaxruin.core.arrays import brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#1f5fa8", "#c8501e", "#8a929b"


def labelled_axes(ax: "Axes | None", x: str, y: str, *, grid: bool = True) -> "Axes":
    """The given axes, or those of a new figure, with their labels set."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, such as pyplot.subplots()[1], not {brief(ax)}.")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    if grid:
        ax.grid(color="#e4e7ea", linewidth=0.7)
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: "Axes", **options: Any) -> None:
    """A legend, if more than one thing is labelled."""
    if len(ax.get_legend_handles_labels()[1]) > 1:
        ax.legend(fontsize="small", edgecolor="none", framealpha=0.9, **options)
