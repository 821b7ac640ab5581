"""Collocation at Gauss points for b(x) W′(x) = K(x) + ∫₀ˣ K(x − y) W′(y) dy, with W(0) = 1.

See Brunner (2004), "Collocation Methods for Volterra Integral and Related Functional Differential Equations".
K changes fastest near 0, so a panel's own integral, and those over the two panels nearest to it, take rules
that are graded towards x = y. Any other panel acts through its own nodes.

With π the integral of K from x on, and μ = π(0), integrating the equation from x to infinity gives the *flux*

    S(x) = π(x) + ∫₀ˣ π(x − y) W′(y) dy = ∫ₓ^∞ (b − μ) W′.

The first form needs only the panels below x. So it gives the rise of W beyond the last edge, where b is
constant, without stepping through the tail. And its fall across a panel is a check that shares no quadrature
with the panel's equations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import chebyshev, legendre

from jaxruin.solvers.autodiff.constants import table
from jaxruin.solvers.linear import gauss_jordan
from jaxruin.solvers.quadrature.gauss import gauss_legendre
from jaxruin.solvers.series.convolution import product
from jaxruin.solvers.special.elementary import float_limits
from jaxruin.solvers.volterra.collocation.tails import STOP_LOSS, SURVIVAL, Tails
from jaxruin.solvers.volterra.galerkin import Function

# Tuned, on random laws and rules: with fewer nodes, more thin loadings are left to the march.
_ORDERS = {64: 16, 32: 8}  # the nodes of a panel, by the bits in a float
_NEAR_NODES = 2.5  # on a near panel, over those
_OWN_CUTS = 3.0 ** -np.arange(4, 18)  # of a panel's own rule, which sees one claim in a width of ten million


def order() -> int:
    """The nodes of a panel, and the terms of W′ on it."""
    return _ORDERS[float_limits().bits]


class Problem(NamedTuple):
    """K, the premium b, and the points, rising from 0, where b is known not to be smooth."""

    tails: Tails
    premium: Function
    breakpoints: jax.Array


class Panels(NamedTuple):
    """A solution.

    Attributes:
        edges: They rise strictly from 0.
        slopes: W′ at the nodes of each panel.
        tails: The rise of W from each edge to infinity, if b is constant from the last edge on.
        fluxes: S at each edge.
        passed: For each panel, the size of the flux of its last Legendre polynomial through its right edge.
    """

    edges: jax.Array
    slopes: jax.Array
    tails: jax.Array
    fluxes: jax.Array
    passed: jax.Array

    @property
    def widths(self) -> jax.Array:
        return jnp.diff(self.edges)

    @property
    def total(self) -> jax.Array:
        """W(∞)."""
        return 1 + self.tails[0]

    def locate(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each point's panel, and its share of the way across."""
        index = (self.edges[1:-1] <= x[:, None]).sum(1)
        return index, (x - self.edges[index]) / self.widths[index]

    def above(self, x: jax.Array) -> jax.Array:
        """The rise of W from each point to infinity. It is summed from the far end, to keep its digits."""
        index, share = self.locate(x)
        series = self.widths[:, None] * product(self.slopes, _constants(order()).to_rise)
        return self.tails[index + 1] + summed(series[index], share)


def nodes(edges: jax.Array) -> jax.Array:
    """The points of collocation, a row for each panel."""
    return edges[:-1, None] + jnp.diff(edges)[:, None] * gauss_legendre(order())[0]


def as_series(values: jax.Array) -> jax.Array:
    """The Chebyshev series through values at a panel's nodes."""
    return product(values, _constants(order()).to_series)


def summed(series: jax.Array, share: jax.Array) -> jax.Array:
    """A Chebyshev series, on the last axis, at shares of the way across its panel. Clenshaw's recurrence."""
    twice, later, last = 4 * share - 2, series[..., -1], 0 * share
    for k in range(series.shape[-1] - 2, 0, -1):
        later, last = series[..., k] + twice * later - last, later
    return series[..., 0] + twice / 2 * later - last


def collocate(problem: Problem, edges: jax.Array) -> Panels:
    """The solution on the panels between `edges`, by forward substitution."""
    tails, premium, _ = problem
    constants, widths, points = _constants(order()), jnp.diff(edges), nodes(edges)
    size, index = order(), jnp.arange(widths.size)
    rows = np.append(np.full(size, SURVIVAL), STOP_LOSS)  # K at a panel's nodes, then π at its right edge

    near_zero = tails(np.array([SURVIVAL, STOP_LOSS])[:, None, None], widths[:, None] * constants.lags)
    own = product(near_zero[SURVIVAL] * widths[:, None], constants.own).reshape(-1, size, size)
    own_flux = product(near_zero[STOP_LOSS] * widths[:, None], constants.own_flux)
    operators = premium(points)[..., None] * np.eye(size) - own
    inverses = jax.vmap(_inverse)(operators)
    targets, masses = jnp.hstack([points, edges[1:, None]]), widths[:, None] * gauss_legendre(size)[1]

    def add_panel(slopes: jax.Array, panel: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        at, target, inverse, own_flux, near, shares, weights = panel
        far = jnp.where((index[:, None] == near).any(1, keepdims=True), 0, masses * slopes)
        close = weights * summed(as_series(slopes[near])[:, None], shares)
        sources = edges[near, None] + widths[near, None] * shares
        # The forcing is a mass of 1 at 0. The panels still to be solved have none.
        places = jnp.concatenate([jnp.zeros(1), points.ravel(), sources.ravel()])
        charges = jnp.concatenate([jnp.ones(1), far.ravel(), close.ravel()])
        history = product(tails(rows[:, None], target[:, None] - places), charges)
        found = product(inverse, history[:-1])
        return slopes.at[at].set(found), history[-1] + product(own_flux, found)

    steps = index, targets, inverses, own_flux, *_near_rules(edges)
    slopes, fluxes = lax.scan(add_panel, jnp.zeros_like(points), steps)
    rises = jnp.append((masses * slopes).sum(1), fluxes[-1] / (premium(edges[-1]) - tails.mean))
    from_edges = (np.tri(rises.size, dtype=bool).T * rises).sum(1)
    passed = jnp.abs(product(own_flux, legendre.Legendre.basis(size - 1)(2 * gauss_legendre(size)[0] - 1)))
    return Panels(edges, slopes, from_edges, jnp.append(tails.mean, fluxes), passed)


def _inverse(matrix: jax.Array) -> jax.Array:
    return lax.custom_linear_solve(
        lambda columns: product(matrix, columns),
        jnp.eye(len(matrix)),
        lambda _, right: gauss_jordan(matrix, right),
        lambda _, right: gauss_jordan(matrix.T, right),
    )


def _near_rules(edges: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For each panel, the two that are nearest for their width, and the shares and weights of a rule on each.

    One is the panel before. The other may be a wide one below a level, above which panels start narrow again.
    A rule is Gauss's in the logarithm of the distance from the panel's first node, or from one claim into it.
    """
    fixed, index = lax.stop_gradient(edges), np.arange(edges.size - 1)
    gaps, widths = fixed[:-1, None] - fixed[1:], jnp.diff(fixed)
    second = jnp.argmin(jnp.where(index < index[:, None] - 1, gaps / widths, jnp.inf), 1)
    near = jnp.stack([np.maximum(index - 1, 0), second], 1)
    first_node = jnp.minimum(widths * gauss_legendre(order())[0][0], 1)
    offsets = ((fixed[:-1, None] - fixed[near + 1] + first_node[:, None]) / widths[near])[..., None]
    exists = (index[:, None] > np.arange(2))[..., None]
    offsets = jnp.where(exists, offsets, 1)
    steps, weights = gauss_legendre(int(_NEAR_NODES * order()))
    span = jnp.log1p(1 / offsets)
    back = offsets * jnp.expm1(span * steps)
    return near, 1 - back, exists * weights * span * (back + offsets) * jnp.diff(edges)[near, None]


class _Constants(NamedTuple):
    to_series: np.ndarray  # [node, term]
    to_rise: np.ndarray  # [node, term of the integral up to the right edge]
    lags: np.ndarray  # x − y in a panel's own rule, over its width
    own: np.ndarray  # [lag, node of x and node of y]
    own_flux: np.ndarray  # [lag, node of y], for x at the right edge


@table
def _constants(size: int) -> _Constants:
    """The own rule is cut at every node, so that the one set of lags serves the integral up to each."""
    shares, (steps, weights) = gauss_legendre(size)[0], gauss_legendre(size // 2)
    to_series = np.linalg.inv(chebyshev.chebvander(2 * shares - 1, size - 1))
    ends = np.append(shares, 1)
    cuts = np.union1d(np.append(0, ends), _OWN_CUTS)
    lags = (cuts[:-1, None] + np.outer(np.diff(cuts), steps)).ravel()
    weights = np.outer(np.diff(cuts), weights).reshape(-1, 1) * (lags[:, None] < ends)
    basis = chebyshev.chebvander(2 * np.maximum(ends - lags[:, None], 0) - 1, size - 1) @ to_series
    own = weights[..., None] * basis
    to_rise = chebyshev.chebint(to_series, lbnd=1, scl=-0.5)
    return _Constants(to_series.T, to_rise.T, lags, own[:, :-1].reshape(lags.size, -1), own[:, -1])
