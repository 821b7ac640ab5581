"""What lies beyond the ends of a table: its mass, and how the upper tail falls.

Far out, nearly every density of s = log x has the logarithm a + b · s − c · exp(k · s). A power or lognormal
tail has k = 0, a Weibull tail its shape, a gamma tail 1 and a normal tail 2. Second differences in s remove a
and b, and the ratio of two of them gives k. The test is this project's own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxruin.solvers.densities.support import Density, reach
from jaxruin.solvers.host import xp
from jaxruin.solvers.special.elementary import float_limits

_STEP_SHARE, _STEP_FALL = 0.05, 0.1  # a difference spans at most this share of the table, and this fall
_PROBES = 129  # points beyond the table at which the formula is tried
_IN_LOGS = 2.0  # times the depth of underflow: a density that is finite there was computed in logarithms
_LEAST_POWER = 0.03  # a tail that bends less than one with this k is taken for a power with noise on it
# Corrections to a gamma tail bias k by up to 2.4 times its change in one doubling, if they go as √x.
_DRIFTS, _MOST_BIAS = 4.0, 0.25
_CLOSER = 8.0  # the long step over the short one, whose five points then span a factor of 1.4 in x
_LEAST_STEP = 1 / 6  # a power of eps: k is a third difference, which at this step keeps half the digits
_MOST_POWER = 16.0  # of a tail that falls faster than any power of x, as Gompertz's does


class Tail(NamedTuple):
    """The upper tail, for a support whose unit is 1.

    Attributes:
        power: k, the power of x at which the hazard grows.
        rate: Where the mgf ends: 0 for k < 1, c for k = 1, and otherwise infinite.
        index: The order from which moments are infinite.
    """

    power: Any
    rate: Any
    index: Any


def outer_masses(density: Density, ends: Any) -> Any:
    """The masses below and above the `ends`: e^g/|g′| · (1 + c + 2c²), for the log density g.

    This is integration by parts, with c = g″/g′², and with g‴ as it is where g is an exponential.
    """
    inwards = np.array([1.0, -1.0])
    rough = xp.minimum(_STEP_SHARE * (ends[1] - ends[0]), 1.0)
    rise = density.height(ends + inwards * rough) - density.height(ends)
    step = xp.stop_gradient(rough / xp.maximum(rise / _STEP_FALL, 1.0))
    first, second, third = density.height(ends + inwards * step * np.arange(3.0)[:, None])
    slope, bend = (4 * second - 3 * first - third) / (2 * step), (first - 2 * second + third) / step**2
    correction = xp.where(
        slope > 1, xp.clip(bend / slope**2, -0.5, 0.5), 0.0
    )  # on a gentle slope it is noise
    return xp.exp(first) / xp.where(slope > 0, slope, np.nan) * (1 + correction + 2 * correction**2)


def _farthest(density: Density, end: Any) -> Any:
    """The s at which to judge the tail: well beyond the `end` of the table, if the formula holds out."""
    points = end + (density.guess + reach() - end) * np.linspace(0.0, 1.0, _PROBES)
    heights = density.height(points)
    sound = (heights[1:] < heights[:-1]) & (heights[1:] > -1 / float_limits().eps)
    last = xp.cumprod(sound).sum()
    return xp.where(heights[last] < _IN_LOGS * math.log(float_limits().tiny), points[last], end)


def upper_tail(density: Density, centre: Any, end: Any) -> Tail:
    """The tail beyond the `end` of a table that peaks at `centre`.

    Long steps give the rate best. But they may reach back to where another part of a mixture prevails, so
    short ones have the last word where they alone find the tail light, or exponential.
    """
    far = _farthest(density, end)
    step = xp.minimum(math.log(2), (far - centre) / 8)
    least = xp.minimum(step, float(float_limits().eps) ** _LEAST_STEP)
    wide, close = (_judged(density, far, one) for one in (step, xp.maximum(step / _CLOSER, least)))
    overruled = (wide.power != 1) & ((close.power == 1) | (close.rate > wide.rate))
    return Tail(*(xp.where(overruled, *pair) for pair in zip(close, wide, strict=True)))


def _judged(density: Density, far: Any, step: Any) -> Tail:
    """The tail, from five points a `step` apart that end at `far`."""
    eps = float(float_limits().eps)
    points = far - step * np.arange(5.0)
    heights = density.height(points)
    bends = -xp.diff(heights, 2)
    curved = (bends > (_LEAST_POWER * step) ** 2 * xp.abs(heights[2])).all()
    power, before = xp.where(curved, xp.log(bends[:2] / bends[1:]) / step, 0.0)
    bias = _DRIFTS * xp.abs(power - before) * math.log(2) / step + 10 * math.sqrt(eps)
    exponential = xp.abs(power - 1) <= xp.minimum(bias, _MOST_BIAS)
    rates = bends / (xp.exp(points[:3]) * xp.expm1(-step) ** 2)
    late, early = -xp.diff(rates)
    converges = (late * early > 0) & (xp.abs(late) < 0.9 * xp.abs(early))
    limit = rates[0] + xp.where(converges, late * (late / (early - late)), 0.0)  # Aitken's Δ²
    bounded = density.support.bounded
    rate = xp.where(exponential & ~bounded, limit, xp.where(bounded | (power > 1), np.inf, 0.0))
    power = xp.where(bounded, 0.0, xp.where(exponential, 1.0, xp.clip(power, 0.0, _MOST_POWER)))
    return Tail(power, rate, xp.where(rate > 0, np.inf, (heights[1] - heights[0]) / step))
