"""Where a rising function crosses 0, from its values at a few points round a trial.

A solver that gives a whole curve for the price of one point thus needs two or three trials, where the secant
method needs ten. A root among the points is found by inverse interpolation, in log x. For one beyond them,
a + b · x^c is fitted, which is exact for the logarithm of an exponential tail and of a power alike.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxruin.solvers.host import xp
from jaxruin.solvers.special.elementary import float_limits

_HALF_WIDTH = 0.1  # in log x: the points span a ratio of 0.82, which one window of an inversion settles
# Chebyshev points, from the middle outwards, so that the last two are the ends.
_LOGS = _HALF_WIDTH * np.sin(np.pi / 8 * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4]))
_POWERS, _LEAST_POWER = (-1.0, 2.0), 1e-3  # the range of c, and what stands for the logarithm's 0


class Aim(NamedTuple):
    """A root, its relative error, and the slope in log x. The error is infinite for one beyond the points."""

    x: jax.Array
    miss: jax.Array
    slope: jax.Array


def around(x: jax.Array) -> jax.Array:
    """The points, of which x is the first."""
    return x * _table(np.exp(_LOGS))


def aim_from(x: jax.Array, values: jax.Array) -> Aim:
    """The root of a smooth function that has these values `around` x. It is NaN if they show none."""
    middle, above, below = values[0], values[-2], values[-1]
    slope = (above - below) / (2 * _HALF_WIDTH)
    power = xp.clip((above - 2 * middle + below) / _HALF_WIDTH**2 / slope, *_POWERS)
    power = xp.where(xp.abs(power) < _LEAST_POWER, _LEAST_POWER, power)
    beyond = xp.log1p(-power * middle / slope) / power

    # Lagrange's formula on all the points, on all but one and on all but two.
    index = np.arange(_LOGS.size)
    used = index < _LOGS.size - np.arange(3)[:, None]
    factors = xp.where(used[:, None, :] & (index[:, None] != index), values / (values - values[:, None]), 1)
    roots = xp.where(used, factors.prod(-1) * _table(_LOGS), 0).sum(-1)
    miss = xp.abs(roots[0] - roots[1]) + xp.abs(roots[1] - roots[2])
    among = (below < 0) & (above > 0) & (miss < _HALF_WIDTH)
    root = x * xp.exp(xp.where(among, roots[0], beyond))
    return Aim(xp.where(slope > 0, root, np.nan), xp.where(among, miss, np.inf), slope)


def _table(array: np.ndarray) -> jax.Array:
    return xp.asarray(array.astype(float_limits().dtype))
