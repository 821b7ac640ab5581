"""Lagrange interpolation from a uniform grid to scattered points, and its transpose, extirpolation.

An FFT of extirpolated masses is the Fourier transform of the scattered ones: Press and Rybicki (1989), "Fast
algorithm for spectral analysis of unevenly sampled data". Both err by 1.1e-3 · θ⁸ on a wave exp(iθ · index).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.constants import constant
from jaxruin.solvers.autodiff.rules import custom_jvp
from jaxruin.solvers.autodiff.tangents import sparse_jvp

WIDTH = 8  # points in a stencil, and so its order; a wider one costs more for every scattered point
OFFSETS = np.arange(WIDTH) - (WIDTH // 2 - 1)
"""The grid points that serve a position in the cell [0, 1)."""

_SCALES = np.array([1 / math.prod(float(k - j) for j in OFFSETS if j != k) for k in OFFSETS])
# The factors pair up: (t − k)(t − 1 + k) = t(t − 1) − k(k − 1). A weight has all the pairs but its own.
_PAIRS = OFFSETS * (OFFSETS - 1.0)
_OTHER_PAIRS = np.array([np.setdiff1d(_PAIRS, own) for own in _PAIRS]).T


def _stencil(positions: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cell of each position, and the Lagrange weights of the grid points round it."""
    cells = jnp.floor(lax.stop_gradient(positions))
    t = (positions - cells)[:, None]
    inner = t * (t - 1)
    others = math.prod(inner - constant(shifts) for shifts in _OTHER_PAIRS)
    return cells.astype(jnp.int32)[:, None], others * (t - (1.0 - OFFSETS)) * constant(_SCALES)


def _with_stencil(function: Callable[..., jax.Array], positions: jax.Array, data: jax.Array) -> jax.Array:
    """function(cells, weights, data). Derivatives store the weights, or each would work them out again."""

    def stored(arguments: Any) -> jax.Array:
        cells, weights = _stencil(arguments[0])
        return function(cells, lax.optimization_barrier(weights), arguments[1])

    plain = custom_jvp(lambda positions, data: function(*_stencil(positions), data))
    plain.defjvp(functools.partial(sparse_jvp, stored), symbolic_zeros=True)
    return plain(positions, data)


def slopes_at_zero() -> np.ndarray:
    """The derivatives of the Lagrange weights in the position, at the left end of a cell."""
    others = OFFSETS != 0
    slopes = _SCALES * math.prod(-OFFSETS[others].astype(float)) / -np.where(others, OFFSETS, 1)
    return np.where(others, slopes, -slopes[others].sum())


def spread(positions: jax.Array, masses: jax.Array, cells: int) -> jax.Array:
    """Masses on the integers with the same first `WIDTH` moments as `masses` at `positions` in [0, cells).

    Entry i of the result belongs to the integer i + OFFSETS[0].
    """

    def scatter(cell: jax.Array, weights: jax.Array, masses: jax.Array) -> jax.Array:
        layout = lax.ScatterDimensionNumbers((1,), (), (0,))
        grid = jnp.zeros(cells + WIDTH, weights.dtype)
        return lax.scatter_add(grid, cell, masses[:, None] * weights, layout, mode="clip")

    return _with_stencil(scatter, positions, masses)


def interpolate(values: jax.Array, positions: jax.Array) -> jax.Array:
    """A smooth function between its `values` on 0, 1, …, at positions at least WIDTH/2 from either end."""

    def gather(cell: jax.Array, weights: jax.Array, values: jax.Array) -> jax.Array:
        layout = lax.GatherDimensionNumbers((1,), (), (0,))
        terms = lax.gather(values, cell + int(OFFSETS[0]), layout, (WIDTH,), mode="clip") * weights
        return terms @ np.ones(WIDTH)  # on a CPU, much faster than a sum over a short axis

    return _with_stencil(gather, positions, values)
