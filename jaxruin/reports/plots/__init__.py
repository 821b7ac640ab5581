"""Pictures. Each function draws on `ax`, or on a new figure, and returns the matplotlib axes."""

from jaxruin.reports.plots.claims import mean_excess, qq
from jaxruin.reports.plots.premiums import frontier
from jaxruin.reports.plots.ruin import ruin_curve, sample_paths, tornado
from jaxruin.reports.plots.sweeps import contours, heat_map

__all__ = ["contours", "frontier", "heat_map", "mean_excess", "qq", "ruin_curve", "sample_paths", "tornado"]
