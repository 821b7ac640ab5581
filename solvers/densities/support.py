"""The coordinate in which a density is tabulated, and the range of it that holds the mass.

The coordinate s is the logarithm of the distance from the start of the support or, if the support ends, the
log-odds of the way along it. A power at either end, be it a pole or a heavy tail, is then a straight line in
the logarithm of the density of s.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxruin.solvers.host import xp
from jaxruin.solvers.special.elementary import float_limits

LogDensity: TypeAlias = Callable[[Any], Any]

_REACH = {64: 138.0, 32: 60.0}  # of s to either side of a guess: factors of 1e60 and 1e26
_UPPER_DEPTH = 0.9  # of the way to underflow, in logarithms: the upper tail is followed so far
_LOWER_DEPTH = (
    100.0  # −log density at which the lower tail ends: nothing weights it up, as the mgf does the other
)
_SUBNORMAL_MARGIN = (
    8.0  # above the logarithm of the least normal number, for a density that was not kept in logs
)
_CELLS = 32  # of each grid that closes in on a peak or an end
_DISTANCES = (
    1e-9,
    2.0,
    127,
)  # the least and the greatest at which an end is sought, over the reach, and how many


class Support(NamedTuple):
    """The amounts from `low` to `high`. Where `high` is infinite, s = 0 lies one `unit` above `low`."""

    low: Any
    high: Any
    unit: Any

    @property
    def bounded(self) -> Any:
        return self.high < np.inf

    @property
    def _length(self) -> Any:
        return xp.where(self.bounded, self.high - self.low, self.unit)

    def _log_share(self, s: Any) -> Any:
        return xp.where(self.bounded, -xp.logaddexp(0.0, -s), s)

    def amount(self, s: Any) -> Any:
        """x(s)."""
        return self.low + self._length * xp.exp(self._log_share(s))

    def log_stretch(self, s: Any) -> Any:
        """log dx/ds."""
        return xp.log(self._length) + self._log_share(s) - xp.where(self.bounded, xp.logaddexp(0.0, s), 0.0)

    def coordinate(self, x: Any) -> Any:
        """s(x) strictly inside the support, and a harmless number elsewhere."""
        inside = (x > self.low) & (x < self.high)
        below = xp.where(inside, x - self.low, 1.0)
        above = xp.where(self.bounded, xp.where(inside & self.bounded, self.high - x, 1.0), self.unit)
        return xp.log(below) - xp.log(above)

    def blur(self, s: Any) -> Any:
        """The change of s that is lost in rounding x. It grows towards an end that is not 0."""
        return float_limits().eps * xp.exp(xp.log(xp.abs(self.amount(s))) - self.log_stretch(s))


class Density(NamedTuple):
    """A density, and where to look at it.

    Attributes:
        log_pdf: Its logarithm, as a function of an array of x.
        support: Where it lies.
        guess: An s in its bulk.
        share: How much of `upper_depth` its formula can be trusted for.
    """

    log_pdf: LogDensity
    support: Support
    guess: float = 0.0
    share: float = 1.0

    def height(self, s: Any) -> Any:
        """The logarithm of the density of s, which is −∞ wherever the formula fails."""
        value = self.log_pdf(self.support.amount(s)) + self.support.log_stretch(s)
        return xp.where(value < np.inf, value, -np.inf)

    def usable(self, s: Any) -> Any:
        """Whether s is within reach, and x still holds half the digits of its distance from the ends."""
        return (xp.abs(s - self.guess) <= reach()) & (self.support.blur(s) < math.sqrt(float_limits().eps))


def reach() -> float:
    """How far s is followed to either side of the guess."""
    return _REACH[float_limits().bits]


def upper_depth() -> float:
    """The −log density at which the table of an upper tail ends."""
    return -_UPPER_DEPTH * math.log(float_limits().tiny)


def peak(density: Density) -> Any:
    """The s of the highest density: the best point of a grid, and then of ever finer ones around it."""

    def best(points: Any) -> Any:
        return points[xp.argmax(xp.where(density.usable(points), density.height(points), -np.inf))]

    cells, zooms = 16 * _CELLS, 4  # which end at a spacing below 1e-5
    found, radius = best(density.guess + reach() * xp.linspace(-1.0, 1.0, cells + 1)), 2 * reach() / cells
    for _ in range(zooms):
        found, radius = best(found + radius * np.linspace(-1.0, 1.0, _CELLS + 1)), 2 * radius / _CELLS
    return found


def ends(density: Density, centre: Any) -> tuple[Any, Any]:
    """The least and the greatest s at which the density can be measured, and a point just beyond each."""
    depths = np.minimum([[_LOWER_DEPTH], [np.inf]], density.share * upper_depth())
    floor = math.log(float_limits().tiny) + _SUBNORMAL_MARGIN

    def outermost(points: Any) -> tuple[Any, Any]:
        height = density.height(points)
        alive = (
            density.usable(points)
            & (height > -depths)
            & (height - density.support.log_stretch(points) > floor)
        )
        last = xp.where(alive[:, :-1], np.arange(points.shape[1] - 1), 0).max(1)
        return points[np.arange(2), last], points[np.arange(2), last + 1]

    inner, outer = outermost(
        centre + reach() * np.array([[-1.0], [1.0]]) * np.append(0.0, np.geomspace(*_DISTANCES))
    )
    for _ in range(2):
        inner, outer = outermost(
            inner[:, None] + (outer - inner)[:, None] * np.linspace(0.0, 1.0, _CELLS + 1)
        )
    return inner, outer
