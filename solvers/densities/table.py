"""The log-odds L(s) = log(cdf/sf) of a density, as a polynomial on each of some panels.

The density is integrated between the Chebyshev points of each panel, and the pieces are summed from both
ends, so that neither tail is a difference. Panels are halved until the last Chebyshev coefficients of L are
negligible: Trefethen (2013), Approximation Theory and Approximation Practice. The same code runs in NumPy on
the host, and in a trace, where the table has the derivatives of the density.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from jaxruin.solvers.autodiff.constants import table
from jaxruin.solvers.densities.support import Density, ends, peak, upper_depth
from jaxruin.solvers.densities.tails import Tail, outer_masses, upper_tail
from jaxruin.solvers.host import on_host, xp
from jaxruin.solvers.quadrature.gauss import gauss_lobatto
from jaxruin.solvers.special.elementary import float_limits

_DEGREE = 16
_BETWEEN = 7  # the order of Lobatto's rule between two points. It has the ends, so no jump hides beside one
_GRADING, _FIRST_PANELS = 1.4, 14  # to each side of the peak: a panel spans 0.4 of its distance from it
_OFF_PEAK = 0.3819  # cuts the middle panel so that no edge falls on the peak, where it would hide a kink
# Powers of eps: the error aimed at in L, 2e-12; the most that is accepted in L and in the total, 1e-8; and
# the relative error of the masses beyond the table, 5e-7. A total that falls short may have missed a peak.
_AIM, _ACCEPTED, _OUTER = 0.75, 0.5, 0.4
_BLURS = 4.0  # the noise in L that is put down to the rounding of x, in units of the blur
_BULK = 50.0  # the |L| beyond which a panel holds less mass than rounding
_MOST_RISE = (
    16.0,
    48.0,
)  # of L across a panel, in the bulk and beyond: one unit for each Gauss node, and three
_WITH_THE_WORST = 1e-3  # panels are halved in order of need, so that noise in a tail cannot use them all up
_MOST_ROUNDS = 100  # a jump of the density takes about 40
_AT_KINK = 1e-2  # a panel that is so much narrower than the one it came from lies at a break of the density
_AT_JUMP = 0.45  # the same for a jump, as a power of eps
_PANELS_PER_BREAK = 32
_LEAST_DEPTH = 0.1  # of `upper_depth`: an endless tail whose formula gives out before this is unknown


class Table(NamedTuple):
    """The log-odds of a law.

    Attributes:
        edges: Of the panels, in s. The last may be repeated.
        coefficients: Of L in powers of a variable that runs from −1 to 1 on a panel, with a row for each.
        breaks: The s at which the density has a kink or a jump, padded with infinity.
        tail: How the law goes on beyond the last edge.
    """

    edges: Any
    coefficients: Any
    breaks: Any
    tail: Tail


class Verdict(NamedTuple):
    """How a tabulation went.

    Attributes:
        total: The integral of the density.
        normalised: Whether that is 1.
        resolved: Whether every panel is accurate.
        followed: Whether the density could be followed far enough into an endless tail.
        jumps: Whether it jumps inside the support. The table lacks the derivative of where it does.
    """

    total: Any
    normalised: Any
    resolved: Any
    followed: Any
    jumps: Any

    @property
    def sound(self) -> Any:
        return self.normalised & self.resolved & self.followed


@table
def _rule() -> tuple[np.ndarray, ...]:
    """Nodes and weights between the Chebyshev points of [0, 1], and maps from values to series to powers."""
    points = chebyshev.chebpts2(_DEGREE + 1)
    nodes, weights = gauss_lobatto(_BETWEEN)
    widths = np.diff(points)[:, None] / 2
    powers = [np.pad(chebyshev.cheb2poly(row), (0, _DEGREE - k)) for k, row in enumerate(np.eye(points.size))]
    to_series = np.linalg.inv(chebyshev.chebvander(points, _DEGREE)).T
    return (points[:-1, None] + 1) / 2 + widths * nodes, widths * weights, to_series, np.array(powers)


def _log(mass: Any) -> Any:
    """A logarithm whose derivatives do not overflow for a tiny mass, as a division by its square would."""
    lift, logarithm = xp.stop_gradient((1 / mass, xp.log(mass)))
    return xp.log(mass * lift) + logarithm


def _log_odds(density: Density, edges: Any, outer: Any) -> tuple[Any, Any, Any]:
    """L at the edges, its Chebyshev series on each panel, and the total mass."""
    nodes, weights, to_series, _ = _rule()
    widths = xp.diff(edges)[:, None, None]
    masses = (xp.exp(density.height(edges[:-1, None, None] + widths * nodes)) * widths * weights).sum(-1)
    below = xp.cumsum(xp.concatenate([outer[:1], masses.ravel()]))
    above = xp.cumsum(xp.concatenate([outer[1:], masses.ravel()[::-1]]))[::-1]
    odds = _log(below) - _log(above)
    at_edges = odds[::_DEGREE]
    rises = odds[1:].reshape(-1, _DEGREE) - at_edges[:-1, None]
    series = rises @ to_series[1:] + at_edges[:-1, None] * (np.arange(_DEGREE + 1) == 0)
    return at_edges, series, below[-1] + outer[1]


def _depths(at_edges: Any) -> Any:
    """The least |L| on each panel."""
    return xp.maximum(xp.maximum(at_edges[:-1], -at_edges[1:]), 0.0)


def _excess(density: Density, edges: Any, at_edges: Any, series: Any) -> Any:
    """The error of each panel over that which is aimed at."""
    eps, widths, rises, depths = (
        float(float_limits().eps),
        xp.diff(edges),
        xp.diff(at_edges),
        _depths(at_edges),
    )
    blur = density.support.blur(edges)
    noise = _BLURS * xp.maximum(blur[:-1], blur[1:]) * (1 + rises / widths)
    excess = xp.abs(series[:, -3:]).max(1) / (eps**_AIM * xp.maximum(depths, 1.0) + noise)
    steep = rises > xp.where(depths < _BULK, *_MOST_RISE)
    return xp.where(widths > 0, xp.where(steep, xp.maximum(excess, eps**-_ACCEPTED), excess), 0.0)


def _in_order(edges: Any, panels: int) -> Any:
    """The distinct edges. In a trace there are always so many `panels`, of which the last are empty."""
    if on_host():
        return np.unique(edges)
    edges = xp.sort(edges)
    edges = xp.sort(xp.where(xp.diff(edges, prepend=-np.inf) > 0, edges, edges[-1]))
    return xp.pad(edges, (0, max(panels + 1 - edges.size, 0)), "edge")[: panels + 1]


def _refined(density: Density, edges: Any, outer: Any, panels: int) -> Any:
    def halve(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        edges, rounds, _ = state
        excess = _excess(density, edges, *_log_odds(density, edges, outer)[:2])
        room = panels - (xp.diff(edges) > 0).sum()
        chosen = (excess > xp.maximum(_WITH_THE_WORST * excess.max(initial=0.0), 1.0)) & (
            xp.argsort(xp.argsort(-excess)) < room
        )
        middles = xp.where(chosen, (edges[:-1] + edges[1:]) / 2, edges[-1])
        return _in_order(xp.concatenate([edges, middles]), panels), rounds + 1, chosen.any()

    return xp.while_loop(lambda state: state[2] & (state[1] < _MOST_ROUNDS), halve, (edges, 0, True))[0]


def _breaks(first: Any, edges: Any, at_edges: Any, count: int) -> tuple[Any, Any]:
    """Where halving the `first` panels has closed in on a point, and whether any is a jump."""
    widths = xp.diff(edges)
    origins = xp.diff(first)[xp.minimum(xp.searchsorted(first, edges[:-1], side="right"), first.size - 1) - 1]
    shares = xp.where((widths > 0) & (_depths(at_edges) < _BULK), widths / origins, 1.0)
    # The two halves of the last panel to be cut are alike, and the break is next to the edge between them.
    narrowest = (widths[1:-1] < 0.75 * widths[:-2]) & (widths[1:-1] < 1.5 * widths[2:])
    found = xp.where(narrowest & (shares[1:-1] < _AT_KINK), edges[2:-1], np.inf)
    return xp.sort(found)[:count], (shares < float(float_limits().eps) ** _AT_JUMP).any()


def tabulate(density: Density, fixed: Density, panels: int) -> tuple[Table, Verdict]:
    """The table of a `density`, on at most so many `panels`. `fixed` is the same without its derivatives."""
    eps, centre = float(float_limits().eps), peak(fixed)
    limits, beyond = ends(fixed, centre)
    sides = centre + (limits[:, None] - centre) / _GRADING ** np.arange(_FIRST_PANELS)
    first = _in_order(xp.append(sides, sides[0, -1] + _OFF_PEAK * (sides[1, -1] - sides[0, -1])), panels)
    outer = outer_masses(fixed, limits)
    edges = _refined(fixed, first, outer, panels)
    at_edges, series, total = _log_odds(density, edges, outer_masses(density, limits))
    at_edges, total = xp.stop_gradient((at_edges, total))
    breaks, jumps = _breaks(first, edges, at_edges, panels // _PANELS_PER_BREAK)
    verdict = Verdict(
        total,
        xp.abs(total - 1) < eps**_ACCEPTED + eps**_OUTER * outer.sum(),
        (_excess(fixed, edges, at_edges, xp.stop_gradient(series)) < eps ** (_ACCEPTED - _AIM)).all(),
        fixed.support.bounded | ~fixed.usable(beyond[1]) | (at_edges[-1] > _LEAST_DEPTH * upper_depth()),
        jumps,
    )
    return Table(edges, (series @ _rule()[3]).T, breaks, upper_tail(fixed, centre, limits[1])), verdict
