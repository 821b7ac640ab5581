"""A bound on the error of ψ from each panel's defect, which also says which panels are too wide.

A defect acts like a forcing that is added on its panel, and the equation is linear with a positive kernel.
All of W′ above a point is the response to the flux through it. So a defect there changes it by a share of at
most about defect/flux, and the worse edge of a panel counts: under a loss, that is the left one. By the
second form of the flux, a defect also adds at most defect/(b − μ) to W(∞), for the least b from there on.
That bound serves in a tail that is too small to be worth following. Both are this project's own.
"""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from jaxruin.solvers.quadrature.gauss import gauss_lobatto
from jaxruin.solvers.series.convolution import product
from jaxruin.solvers.special.elementary import float_limits
from jaxruin.solvers.volterra.collocation.scheme import Panels, Problem, as_series, order
from jaxruin.solvers.volterra.step_control import INTERIOR_ERROR

_SAFETY = 2  # on an imbalance, which errors of both signs may have entered, and on the flux of a last term
_PASSED_ERROR = 0.01  # a defect, over the last terms of W′ within one claim of the edge; tuned
_RESOLVED = 0.01  # the largest defect over flux at which the flux itself is trusted
_INWARD = 4  # in roundings, the offset that moves a node from an edge into its panel


def errors(problem: Problem, solved: Panels, points: jax.Array, last_premium: jax.Array) -> jax.Array:
    """What each panel, in a column, adds to the error of ψ at each point.

    `last_premium` is the least beyond the last edge.
    """
    widths, index, home = solved.widths, np.arange(solved.widths.size), solved.locate(points)[0][:, None]
    imbalance, least = _imbalances(problem, solved)
    last_terms = jnp.abs(as_series(solved.slopes)[:, -2:]).sum(1)
    total, above = jnp.abs(solved.total), jnp.abs(solved.above(points))[:, None]
    defect = _SAFETY * (imbalance + last_terms * solved.passed)
    defect += _PASSED_ERROR * last_terms * jnp.minimum(widths, 1)

    def response(edges: slice) -> jax.Array:
        share = defect / jnp.abs(solved.fluxes[edges])
        return jnp.where(share < _RESOLVED, share * jnp.minimum(above, jnp.abs(solved.tails[edges])), jnp.inf)

    relative = jnp.maximum(response(slice(-1)), response(slice(1, None)))
    onward = jnp.minimum(jnp.where(index >= index[:, None], least, jnp.inf).min(1), last_premium)
    margin = onward - problem.tails.mean
    later = jnp.minimum(relative, jnp.where(margin > 0, defect / margin, jnp.inf))

    # Gauss's rule squares the error of the series in a whole panel's rise, but not in a part of it.
    part = INTERIOR_ERROR * last_terms * widths
    whole = _SAFETY * imbalance / least + part * jnp.fmin(last_terms / jnp.abs(solved.slopes).mean(1), 1)
    own = whole * jnp.where(index >= home, 1, above / total) + jnp.where(index == home, part, 0)
    return jnp.where((least > 0) & (widths > 0) & (total < np.inf), (later + own) / total, jnp.inf)


def _imbalances(problem: Problem, solved: Panels) -> tuple[jax.Array, jax.Array]:
    """On each panel, the gap between the fall of the flux and ∫ (b − μ) W′, and the least b.

    Lobatto's nodes interlace Gauss's and include the edges, so a jump in b cannot hide from both.
    """
    shares, weights = gauss_lobatto(order())
    x = solved.edges[:-1, None] + solved.widths[:, None] * shares
    rates = problem.premium(x * (1 + _INWARD * float_limits().eps * (1 - 2 * shares)))
    slopes = product(as_series(solved.slopes), chebyshev.chebvander(2 * shares - 1, order() - 1).T)
    gain = solved.widths * product((rates - problem.tails.mean) * slopes, weights)
    return jnp.abs(jnp.diff(solved.fluxes) + gain), rates.min(1)
