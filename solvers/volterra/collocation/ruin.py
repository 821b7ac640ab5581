"""ψ(u) = 1 − W(u)/W(∞) by collocation, on a few meshes in turn until its error meets the tolerance."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.tangents import with_slope
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.special.elementary import float_limits
from jaxruin.solvers.volterra.collocation.bounds import errors
from jaxruin.solvers.volterra.collocation.meshes import better_mesh, first_mesh, moving
from jaxruin.solvers.volterra.collocation.scheme import (
    Panels,
    Problem,
    as_series,
    collocate,
    nodes,
    order,
    summed,
)
from jaxruin.solvers.volterra.collocation.tails import REACH, SURVIVAL
from jaxruin.solvers.volterra.stepping import farthest

# The panels, tuned on random laws and rules at the default tolerance. The work grows as their square.
_PANELS, _TAIL_PANELS = 10, 8  # the second are added if the premium is not known to end flat
_GRADED, _GRADING_PANELS = 4, 2  # so many breakpoints get so many panels, besides the one that each has
_TUNED_RTOL = {64: 1e-6, 32: 1e-3}
_LEAST_RTOL = 0.6  # a power of eps, near which the table and the rules for K run out of digits
_MOST_BREAKPOINTS = 64  # with more, the march's panels of lower order cost less
_MESHES = 4  # a fifth rarely meets a tolerance that these have missed

_BEYOND = 1.01  # the last edge over the last point or breakpoint, so that the last panel has a width
_HEAVY_REACH, _LIGHT_REACH = 1e6, 1e3  # the same if the premium is not flat: enough for ψ ~ u^−1.2
_SURVEY_STEP = 0.5  # in octaves, between the looks at the premium beyond the last edge
_ROUNDINGS = 8  # in the mean claim, and in ψ for each panel


def panels_for(breakpoints: int, flat: bool, rtol: float) -> int | None:
    """The panels for so many breakpoints above 0, or None if collocation is not worth trying."""
    if breakpoints > _MOST_BREAKPOINTS or rtol < float(float_limits().eps) ** _LEAST_RTOL:
        return None
    graded = _PANELS + (0 if flat else _TAIL_PANELS) + _GRADING_PANELS * min(breakpoints, _GRADED)
    return breakpoints + math.ceil(graded * max(_TUNED_RTOL[float_limits().bits] / rtol, 1) ** (1 / order()))


class Mesh(NamedTuple):
    """What `on_mesh` needs of a solution: its edges, and a bound at each point where noise is all it has."""

    edges: jax.Array
    ceiling: jax.Array


class _Round(NamedTuple):
    number: jax.Array
    found: Estimate
    edges: jax.Array  # on which that was found
    next_edges: jax.Array
    ended: jax.Array


def ruin_probabilities(
    problem: Problem, points: jax.Array, panels: int, flat: bool, rtol: float, floor: jax.Array
) -> tuple[Estimate, Mesh]:
    """ψ at the points, without derivatives, and the edges on which `on_mesh` gives them.

    Args:
        problem: The equation.
        points: One axis of points, none below 0.
        panels: From `panels_for`.
        flat: Whether the premium is constant beyond the last breakpoint, whatever its parameters are. If not,
            the panels go on until the rest of W′ is negligible, so that its derivatives are too.
        rtol: The tolerance, relative to the value or to `floor` if that is larger.
        floor: See `rtol`.
    """
    tails, premium, breakpoints = problem
    bulk = _BEYOND * jnp.maximum(points.max(), breakpoints[-1]) + 1
    end = bulk if flat else jnp.minimum(bulk * jnp.where(floor > 0, _HEAVY_REACH, _LIGHT_REACH), REACH / 2)
    octaves = np.arange(0, 1 if flat else np.log2(farthest()), _SURVEY_STEP)
    last_premium = jnp.nanmin(premium(jnp.minimum(end * 2**octaves, farthest())))
    hopeful = (last_premium > tails.mean) & (bulk < REACH / 2)

    def attempt(state: _Round) -> _Round:
        solved, margin = collocate(problem, state.next_edges), last_premium - tails.mean
        value, parts = solved.above(points) / solved.total, errors(problem, solved, points, last_premium)
        rounding = _ROUNDINGS * float_limits().eps * (panels + tails.mean / margin) * jnp.abs(value)
        left_out = 0 if flat else jnp.abs(solved.fluxes[-1] / margin / solved.total)
        error = parts.sum(1) + rounding + left_out
        found = Estimate(value, error, hopeful & (error <= rtol * jnp.maximum(value, floor)))
        excess = (parts / (rtol * jnp.maximum(jnp.abs(value), floor))[:, None]).max(0)
        edges = better_mesh(breakpoints, solved.edges, excess, order())
        return _Round(state.number + 1, found, solved.edges, edges, found.ok.all() | ~hopeful)

    edges, blank = first_mesh(breakpoints, bulk, end, panels), Estimate(0 * points, 0 * points, points < 0)
    start = _Round(jnp.zeros((), int), blank, edges, edges, jnp.asarray(False))
    last = lax.while_loop(lambda state: ~state.ended & (state.number < _MESHES), attempt, start)
    value, error, ok = last.found[:3]
    # Far below the floor, noise may be all that is left. ψ then lies between 0 and value + error.
    lost = value < 2 * error
    ceiling = jnp.where(lost, value + error, jnp.inf)
    found = Estimate(_or_one_claim(problem, points, value, ceiling), jnp.where(lost, ceiling, error), ok)
    return found, Mesh(last.edges, ceiling)


def on_mesh(problem: Problem, mesh: Mesh, points: jax.Array, survival: jax.Array) -> jax.Array:
    """ψ again, in a way that JAX can differentiate. `survival` is K at the points, with its derivatives."""
    solved = collocate(problem, moving(mesh.edges, problem.breakpoints))
    missed = with_slope(lambda _, x: jnp.zeros_like(x), _missed_slope, (problem, solved, survival), points)
    unit = lax.stop_gradient(solved.total)  # whose powers, in the derivatives of a ratio, would overflow
    value = (solved.above(points) - missed) / unit / (solved.total / unit)
    return _or_one_claim(problem, points, value, mesh.ceiling)


def _missed_slope(solution: tuple[Problem, Panels, jax.Array], x: jax.Array) -> jax.Array:
    """W′ less its series, from the parts of b W′ whose roughness no polynomial follows.

    They are K(x), and −π(x − edge) times the jump of W′ at the left edge of the point's panel.
    """
    (tails, premium, _), solved, survival = solution
    series, points, (index, share) = as_series(solved.slopes), nodes(solved.edges), solved.locate(x)
    jumps = (series * (-1) ** np.arange(order())).sum(1) - jnp.pad(series[:-1].sum(1), (1, 0))
    rough = tails(SURVIVAL, points) - jumps[:, None] * tails.stop_loss(points - solved.edges[:-1, None])
    exact = survival - jumps[index] * tails.stop_loss(x - solved.edges[index])
    return (exact - summed(as_series(rough)[index], share)) / premium(x)


def _or_one_claim(problem: Problem, points: jax.Array, value: jax.Array, ceiling: jax.Array) -> jax.Array:
    """Under a finite `ceiling`, the asymptote of a heavy tail takes the place of the value."""
    stop_loss = jnp.maximum(problem.tails.stop_loss(points), 0)  # the table of a steep tail may swing below
    margin = problem.premium(points) - problem.tails.mean
    one_claim = jnp.where(margin > 0, stop_loss / jnp.where(margin > 0, margin + stop_loss, 1), 1)
    return jnp.where(ceiling < np.inf, jnp.minimum(one_claim, ceiling), value)
