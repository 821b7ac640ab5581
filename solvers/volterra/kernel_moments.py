"""Moments of a survival function over any interval, each at a fixed cost and without cancellation.

The function is held as a polynomial on each cell. An interval is part of a cell, a run of whole cells and
part of another. Any run splits at a dyadic index into two that a table holds. That is the disjoint
sparse table of Alon and Schieber (1987), "Optimal preprocessing for answering on-line product queries", with
the binomial theorem to join moments. Differences of running integrals would lose a far tail's digits.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.constants import table
from jaxruin.solvers.autodiff.rules import custom_jvp
from jaxruin.solvers.autodiff.tangents import is_still, sparse_jvp
from jaxruin.solvers.devices import on_accelerator
from jaxruin.solvers.quadrature.gauss import Quadrature, gauss_legendre
from jaxruin.solvers.series.convolution import product
from jaxruin.solvers.special.elementary import horner

_TERMS_PER_MOMENT = 0.75  # of a cell's polynomial; tuned: more follow K better, but lose digits in powers


def powers(x: jax.Array, count: int) -> jax.Array:
    """1, x, …, x^(count − 1) along a new last axis, by squaring, so that all derivatives exist at 0."""
    square, result = x[..., None], jnp.ones(count, x.dtype)
    for bit in range((count - 1).bit_length()):
        result = result * jnp.where(np.arange(count) >> bit & 1, square, 1)
        square = square * square
    return result


class _Runs(NamedTuple):
    """Intervals along the last axis of `starts`, each with its moments ∫ K(t) ((t − start)/width)^k dt."""

    starts: jax.Array
    widths: jax.Array
    moments: jax.Array

    def total(self, origin: jax.Array, unit: jax.Array) -> jax.Array:
        """∫ K(t) ((t − origin)/unit)^k dt over all the intervals, by the binomial theorem."""
        count = self.moments.shape[-1]
        per_unit = 1 / jnp.where(unit == 0, 1, unit)[..., None]
        offsets = powers((self.starts - origin[..., None]) * per_unit, count)
        # In this order, and with no reshaping, forward mode need not transpose the large array of products.
        products = product((self.moments * powers(self.widths * per_unit, count)).mT, offsets)
        return jnp.tensordot(products, _binomials(count), precision="highest")


@table
def _binomials(count: int) -> np.ndarray:
    """At [j, i, k], the coefficient of xʲ yⁱ in (x + y)ᵏ."""
    span = range(count)
    return np.array([[[math.comb(k, j) * (i + j == k) for k in span] for i in span] for j in span], float)


class MomentTable(NamedTuple):
    """A function K on [0, edges[-1]].

    Attributes:
        edges: The ends of the cells, which rise from 0 and may repeat.
        polynomials: K on each cell, in powers of a variable that runs from −1 to 1.
        runs: The moments at [level, k, 0] are those from edge k up to the next index that 2^level divides,
            and at [level, k, 1] those from the last such index, which may be k, up to edge k.
    """

    edges: jax.Array
    polynomials: jax.Array
    runs: jax.Array

    def moments(self, start: jax.Array, width: jax.Array, origin: jax.Array, unit: jax.Array) -> jax.Array:
        """∫ K(t) ((t − start − origin)/unit)^k dt over [start, start + width], with k along a last axis."""
        return _moments(self, start, width, origin, unit)

    def cell_integrals(self) -> jax.Array:
        """∫ K over each cell."""
        return self.runs[0, :-1, 0, 0]

    def cell_centres(self) -> jax.Array:
        """The centre of mass of K on each cell."""
        mass, first = self.runs[0, :-1, 0, 0], self.runs[0, :-1, 0, 1]
        return self.edges[:-1] + jnp.diff(self.edges) * jnp.clip(first / jnp.where(mass > 0, mass, 1), 0, 1)

    def at(self, x: jax.Array) -> jax.Array:
        """K just above x."""
        cells = self._cells(x, 0 * x)[..., 0]
        low, high = self.edges[cells], self.edges[cells + 1]
        return _evaluated(self.polynomials[cells], ((x - low) / (high - low))[..., None])[..., 0]

    def _cells(self, start: jax.Array, width: jax.Array) -> jax.Array:
        """The cells in which intervals start and end, along a last axis."""
        edges, ends = lax.stop_gradient((self.edges[1:-1], jnp.stack([start, start + width], -1)))
        return jnp.searchsorted(
            edges, ends, side="right", method="scan_unrolled" if on_accelerator() else "scan"
        )


@jax.jit
def _gathered(
    table: MomentTable, start: jax.Array, width: jax.Array, origin: jax.Array, unit: jax.Array
) -> jax.Array:
    edges, cells = table.edges, table._cells(start, width)
    first, last = cells[..., 0], cells[..., 1]
    whole = first + 1 < last
    level = jnp.where(whole, 31 - lax.clz(((first + 1) ^ last).astype(jnp.int32)), 0)
    # The five ends of the four parts count from `start`, so that a short interval far out keeps its digits.
    inner = edges[jnp.stack([first + 1, jnp.where(whole, last >> level << level, last), last], -1)]
    inner = jnp.where((first < last)[..., None], inner - start[..., None], width[..., None])
    ends = jnp.concatenate([0 * width[..., None], inner, width[..., None]], -1)
    starts, widths = ends[..., :-1], jnp.diff(ends)

    low, size = edges[cells], edges[cells + 1] - edges[cells]
    offset, outer = (start[..., None] - low + starts[..., ::3]) / size, widths[..., ::3]
    parts = outer[..., None] * _averages(table.polynomials[cells], offset, outer / size, table.runs.shape[-1])
    runs = table.runs[level[..., None], cells + np.array([1, 0]), np.arange(2)] * whole[..., None, None]
    moments = jnp.concatenate([parts[..., :1, :], runs, parts[..., 1:, :]], -2)
    return _Runs(starts, widths, moments).total(origin, unit)


_moments = custom_jvp(_gathered)


@functools.partial(_moments.defjvp, symbolic_zeros=True)
def _moments_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """Leibniz's rule, which costs far less than differentiating the way in which moments are gathered."""
    table, start, width, origin, unit = primals
    if is_still(tangents[0]):
        moments = _moments(*primals)
        change = jnp.zeros_like(moments)
    else:
        moments, change = sparse_jvp(lambda table: _gathered(table, *primals[1:]), table, tangents[0])
    if is_still(tangents[1:]):
        return moments, change
    moves, widens, shifts, stretches = (0 * start if is_still(part) else part for part in tangents[1:])
    cells, ends = table._cells(start, width), jnp.stack([0 * width, width], -1)
    low, size = table.edges[cells], table.edges[cells + 1] - table.edges[cells]
    values = _evaluated(table.polynomials[cells], ((start[..., None] - low + ends) / size)[..., None])
    k, per_unit = np.arange(moments.shape[-1]), 1 / jnp.where(unit == 0, 1, unit)[..., None]
    at_ends = values * powers((ends - origin[..., None]) * per_unit, k.size)
    change += at_ends[..., 1, :] * (moves + widens)[..., None] - at_ends[..., 0, :] * moves[..., None]
    frame = jnp.roll(moments, 1, -1) * (moves + shifts)[..., None] + moments * stretches[..., None]
    return moments, change - k * per_unit * frame


def _evaluated(polynomials: jax.Array, shares: jax.Array) -> jax.Array:
    """Each cell's polynomial at some shares of the way across the cell, which lie along a last axis."""
    return horner([polynomials[..., k, None] for k in range(polynomials.shape[-1])], 2 * shares - 1)


def _averages(polynomials: jax.Array, offset: jax.Array, width: jax.Array, count: int) -> jax.Array:
    """The moments, per unit of width, of a cell's polynomial on a part of it given in shares of the cell."""
    nodes, weights = gauss_legendre(count)
    values = _evaluated(polynomials, offset[..., None] + width[..., None] * nodes)
    return product(values, weights[:, None] * np.vander(nodes, count, increasing=True))


def survival_table(edges: jax.Array, measure: Quadrature, beyond: jax.Array, count: int) -> MomentTable:
    """A table of `count` moments of K(t) = `beyond` + the mass of `measure` above t.

    On each cell K is projected onto polynomials, so an atom inside a cell still has its exact moments there.
    The last cell must have a width.
    """
    widths, cells = jnp.diff(edges), edges.size - 1
    home = jnp.searchsorted(edges, lax.stop_gradient(measure.points))  # cell + 1, and 0 at the origin
    cell = jnp.clip(home - 1, 0, cells - 1)
    share = (measure.points - edges[cell]) / jnp.where(widths[cell] > 0, widths[cell], 1)
    degree = int(_TERMS_PER_MOMENT * count)
    terms = measure.masses[:, None] * powers(2 * jnp.clip(share, -1, 2) - 1, degree + 1)
    sums = jax.ops.segment_sum(terms, home, cells + 2)[1:]
    above = beyond + jnp.cumsum(sums[:0:-1, 0])[::-1]
    steps, to_powers = _projection(degree)
    polynomials = product(product(sums[:-1], steps), to_powers).at[:, 0].add(above)
    own = widths[:, None] * _averages(polynomials, 0 * widths, 0 * widths + 1, count)
    return MomentTable(edges, polynomials, _dyadic_runs(edges, own))


@table
def _projection(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """From the powers of z to the Legendre series of a step down at z, and from such a series to powers."""
    basis = [np.polynomial.Legendre.basis(k).convert(kind=np.polynomial.Polynomial) for k in range(degree)]
    steps = [np.pad((p.integ(lbnd=-1) * (k + 0.5)).coef, (0, degree - 1 - k)) for k, p in enumerate(basis)]
    return np.array(steps).T, np.array([np.pad(p.coef, (0, degree - 1 - k)) for k, p in enumerate(basis)])


def _dyadic_runs(edges: jax.Array, own: jax.Array) -> jax.Array:
    """`MomentTable.runs`, from each cell's `own` moments."""
    cells = own.shape[0]
    index = jnp.arange(cells + 1)

    def doubled(runs: jax.Array, level: jax.Array) -> tuple[jax.Array, jax.Array]:
        up, down = runs[:, 0], runs[:, 1]
        below, twice_below = index >> level << level, index >> level + 1 << level + 1
        above = jnp.minimum(below + (1 << level), cells)
        twice_above = jnp.minimum(twice_below + (2 << level), cells)
        upper_half = (below > twice_below)[:, None]
        rising, falling = [up, ~upper_half * up[above]], [upper_half * up[twice_below], down]
        moments = jnp.stack([jnp.stack(rising, 1), jnp.stack(falling, 1)], 1)
        marks = [jnp.stack([index, above, twice_above], 1), jnp.stack([twice_below, below, index], 1)]
        ends = edges[jnp.stack(marks, 1)]
        joined = _Runs(ends[..., :2], jnp.diff(ends), moments)
        return joined.total(ends[..., 0], ends[..., 2] - ends[..., 0]), runs

    single = jnp.pad(own[:, None], ((0, 1), (0, 1), (0, 0)))
    return lax.scan(doubled, single, jnp.arange(cells.bit_length()))[1]
