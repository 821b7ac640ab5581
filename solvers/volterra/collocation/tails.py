"""The survival function K and the stop-loss π of a smooth law, as polynomials on cells of each octave.

A solution reads them some 100,000 times, and a law may need a series or a matrix exponential for each. So the
law is asked at a few points of each octave. Its logarithm is interpolated there, which follows a steep tail,
and gives shorter polynomials on narrower cells. The leading bits of a float are then the number of its cell.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import chebyshev

from jaxruin.solvers.autodiff.constants import table
from jaxruin.solvers.autodiff.tangents import with_slope
from jaxruin.solvers.series.convolution import product
from jaxruin.solvers.special.elementary import float_limits, horner

SURVIVAL, STOP_LOSS = 0, 1
"""The rows of a table."""

_FIRST_OCTAVE, _LAST_OCTAVE = -24, 40
_LEAST = 2.0**_FIRST_OCTAVE  # below this many claims, K and π are taken to be constant
REACH = 2.0**_LAST_OCTAVE
"""Where a table ends."""

_CELL_BITS = 3  # eight cells in an octave, on which exp(−x) has nine digits up to x = 10
_TERMS = {64: 8, 32: 4}  # on a cell, by the bits in a float; an octave has twice as many


def amounts() -> np.ndarray:
    """Where the law is asked: Chebyshev's points in each octave."""
    shares = (3 + chebyshev.chebpts1(2 * _TERMS[float_limits().bits])) / 2
    return 2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE)[:, None] * shares


class Tails(NamedTuple):
    """K and π, and the mean claim π(0).

    Attributes:
        polynomials: A row for each cell of K and then of π, in powers of a variable that runs from −1 to 1.
        mean: It is finite.
    """

    polynomials: jax.Array
    mean: jax.Array

    @classmethod
    def of(cls, logs: jax.Array, mean: jax.Array) -> "Tails":
        """From the finite logarithms of K and π, along a first axis, at the `amounts`."""
        terms = _TERMS[float_limits().bits]
        to_cells, to_powers = _interpolation(terms)
        return cls(product(jnp.exp(product(logs, to_cells)).reshape(-1, terms), to_powers), mean)

    def __call__(self, row: int | np.ndarray, x: jax.Array) -> jax.Array:
        """The function of each `row` at x, which is below `REACH`."""
        value, slope = (functools.partial(_read, row, sloped) for sloped in (False, True))
        return with_slope(value, slope, self.polynomials, jnp.where(x > _LEAST, x, _LEAST))

    def stop_loss(self, x: jax.Array) -> jax.Array:
        """π with −K for its slope, which its polynomials lose to rounding on the narrow cells near 0."""
        return with_slope(lambda tails, x: tails(STOP_LOSS, x), lambda tails, x: -tails(SURVIVAL, x), self, x)


def _read(row: int | np.ndarray, sloped: bool, polynomials: jax.Array, x: jax.Array) -> jax.Array:
    """A value or a slope. Reverse mode then keeps one number for each x, and not each step of Horner's."""
    limits, cells = float_limits(), len(polynomials) // 2
    dropped, first = limits.nmant - _CELL_BITS, (limits.maxexp - 1 + _FIRST_OCTAVE) << _CELL_BITS
    leading = lax.bitcast_convert_type(lax.stop_gradient(x), f"int{limits.bits}") >> dropped
    low, high = (lax.bitcast_convert_type((leading + step) << dropped, x.dtype) for step in (0, 1))
    terms = polynomials.at[jnp.minimum(leading - first, cells - 1) + row * cells].get(
        mode="promise_in_bounds"
    )
    stretch, powers = 2 / (high - low), range(terms.shape[-1])
    z = (x - low) * stretch - 1
    if sloped:
        return stretch * horner([k * terms[..., k] for k in powers[1:]], z)
    return horner([terms[..., k] for k in powers], z)


@table
def _interpolation(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """From values in an octave to those at Chebyshev's points of its cells, and from those to powers."""
    cells, inner = 1 << _CELL_BITS, chebyshev.chebpts1(terms)
    points = ((2 * np.arange(cells)[:, None] + 1 + inner) / cells - 1).ravel()
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(2 * terms), 2 * terms - 1))
    to_cells = chebyshev.chebvander(points, 2 * terms - 1) @ to_series
    return to_cells.T, np.linalg.inv(np.vander(inner, increasing=True)).T
