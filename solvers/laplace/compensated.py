"""The Fourier transform of scattered masses less its first two Taylor terms, without cancellation.

The masses are spread onto a grid. With z = exp(−iθ), z^k − 1 − k(z − 1) is (z − 1)² times a ramp in k, so one
FFT of the twice-summed grid does the rest.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.constants import constant, table
from jaxruin.solvers.laplace.filters import angles
from jaxruin.solvers.laplace.gridding import OFFSETS, WIDTH, slopes_at_zero, spread

# The θ below which a Taylor series replaces a difference that cancels, and its first term below rounding.
_LINEAR_SERIES, _SLOPE_SERIES = (0.2, 14), (0.5, 28)
_BLOCK = 32  # terms; up to so many blocks of them, products take half the time of cumulative sums
_RAMPS_BEHIND = np.triu(np.ones((-OFFSETS[0], -OFFSETS[0]))).cumsum(1)  # for the grid points below 0


def compensated_spectrum(positions: jax.Array, masses: jax.Array, cells: int, size: int) -> jax.Array:
    """Σ masses · (exp(−iθ · positions) − 1 + iθ · positions) at `angles(size)`, for positions < `cells`."""
    grid = spread(positions, masses, cells)
    ramps = _summed_twice(grid)[2 - OFFSETS[0] :]
    behind = grid[: -OFFSETS[0]] @ constant(_RAMPS_BEHIND)
    wrapped = jnp.concatenate([ramps, jnp.zeros(size - ramps.size - behind.size), behind])

    # Spreading errs at first order in a position near 0, where the integrand is of second order.
    first_cell = (masses * jnp.maximum(1 - positions, 0)) @ positions
    squared, linear, correction = _symbols(size)
    return (
        jnp.fft.rfft(wrapped)[: linear.size] * squared
        + (masses @ positions) * linear
        - first_cell * correction
    )


def _summed_twice(terms: jax.Array) -> jax.Array:
    """Σ (i − k + 1) · terms[i] over i ≥ k, for each k: within blocks and then between them, by products."""
    if terms.size > _BLOCK**2:
        return lax.cumsum(lax.cumsum(terms, reverse=True), reverse=True)
    blocks = jnp.pad(terms, (0, -terms.size % _BLOCK)).reshape(-1, _BLOCK)
    place, later = np.arange(_BLOCK, dtype=float), np.arange(len(blocks))[:, None] - np.arange(len(blocks))
    own = blocks @ np.maximum(place[:, None] - place + 1, 0)
    totals, after = blocks @ np.ones(_BLOCK), 1.0 * (later > 0)
    at_end = own[:, 0] @ after + totals @ (after * _BLOCK * (later - 1))
    return (own + at_end[:, None] + (totals @ after)[:, None] * (_BLOCK - place)).ravel()[: terms.size]


@table
def _symbols(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(z − 1)², z − 1 + iθ, and the error of the spread derivative of z^t at t = 0, for z = exp(−iθ)."""
    angle, slopes = angles(size), slopes_at_zero()

    def near_zero(below: float, moments: dict[int, float], otherwise: np.ndarray) -> np.ndarray:
        series = sum((-1j * angle) ** k * (moment / math.factorial(k)) for k, moment in moments.items())
        return np.where(angle < below, series, otherwise)

    step, (below, terms) = np.expm1(-1j * angle), _LINEAR_SERIES
    linear = near_zero(below, dict.fromkeys(range(2, terms), 1.0), step + 1j * angle)
    below, terms = _SLOPE_SERIES
    moments = {
        k: slopes @ OFFSETS.astype(float) ** k for k in range(WIDTH, terms)
    }  # the lower ones are exact
    return (
        step**2,
        linear,
        near_zero(below, moments, np.expm1(-1j * np.outer(angle, OFFSETS)) @ slopes + 1j * angle),
    )
