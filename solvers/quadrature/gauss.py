"""Composite Gauss–Legendre rules, and measures held as weighted points.

With n nodes a panel is exact up to degree 2n − 1. Its error falls as ρ^(−2n) for a function that is analytic
in the Bernstein ellipse ρ: Trefethen (2008), "Is Gauss quadrature better than Clenshaw–Curtis?".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.solvers.autodiff.constants import table

ORDER = 16
"""Nodes in a panel. If its ends differ by a factor of 4, then x^a has ρ = 3, and 3⁻³² is rounding."""
_MOST_RANKED = 32  # edges: XLA splits a longer sum in two, and a sort is then as fast


class Quadrature(NamedTuple):
    """A measure as weighted points: the mass at `points[i]` is `weights[i] · exp(log_scale[i])`.

    The logarithm keeps a far tail from underflowing before it is multiplied by an exponential.
    The plain factor may be zero, which a logarithm could not be without spoiling derivatives.
    """

    points: jax.Array
    weights: jax.Array
    log_scale: jax.Array

    @property
    def masses(self) -> jax.Array:
        return self.weights * jnp.exp(self.log_scale)

    def times(self, factor: jax.Array) -> "Quadrature":
        return self._replace(weights=self.weights * factor)


def atoms(points: jax.Array, masses: jax.Array) -> Quadrature:
    """Point masses."""
    points, masses = jnp.broadcast_arrays(jnp.atleast_1d(points), masses)
    return Quadrature(points, masses, jnp.zeros_like(points))


def joined(*parts: Quadrature) -> Quadrature:
    """The sum of measures."""
    return Quadrature(*(jnp.concatenate(field) for field in zip(*parts, strict=True)))


@table
def gauss_legendre(order: int = ORDER) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@table
def gauss_lobatto(order: int = ORDER) -> tuple[np.ndarray, np.ndarray]:
    """Lobatto's rule of the same degree on [0, 1]. It has one node more, and two of them are the ends."""
    legendre = np.polynomial.Legendre.basis(order)
    nodes = np.concatenate([[-1.0], legendre.deriv().roots().real, [1.0]])
    return (nodes + 1) / 2, 1 / (order * (order + 1) * legendre(nodes) ** 2)


def gauss_panels(edges: jax.Array, order: int = ORDER) -> tuple[jax.Array, jax.Array]:
    """Nodes and weights, of shape (..., panels, order), between consecutive `edges`."""
    nodes, weights = gauss_legendre(order)
    widths = (edges[..., 1:] - edges[..., :-1])[..., None]
    return edges[..., :-1, None] + widths * nodes, widths * weights


def in_order(edges: jax.Array) -> jax.Array:
    """A vector of finite edges, sorted. A few are ranked by comparing all pairs, which is faster."""
    if edges.size > _MOST_RANKED:
        return jnp.sort(edges)
    index = np.arange(edges.size, dtype=np.int32)
    before = jnp.where(index[:, None] < index, edges[:, None] <= edges, edges[:, None] < edges)
    ranks = before.sum(0, dtype=np.int32)
    return jnp.where(ranks[:, None] == index, edges[:, None], 0).sum(0)


def graded_edges(smallest: jax.Array, largest: jax.Array, panels: int, bend: float = 1.0) -> jax.Array:
    """Edges of `panels` panels: one from 0 to `smallest`, then a geometric series up to `largest`.

    With a `bend` above 1, the ratios grow towards 0.
    """
    power = (np.arange(panels, -1, -1) / (panels - 1)) ** bend
    return largest * jnp.exp(power * jnp.log(smallest / largest)) * (np.arange(panels + 1) > 0)
