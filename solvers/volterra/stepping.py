"""Solving the equations of `galerkin` panel by panel, at two orders, with widths chosen on the way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.estimate import either
from jaxruin.solvers.special.elementary import float_limits
from jaxruin.solvers.volterra.galerkin import (
    Equation,
    Integrals,
    Samples,
    Series,
    kernel_integrals,
    orders,
    paired_rules,
    panel,
)
from jaxruin.solvers.volterra.step_control import Step, in_tolerances, local_error, width_factor
from jaxruin.solvers.volterra.wide_panels import Watch, restarted, smooth_start

BLOCK = 32
"""Panels whose couplings are computed together. Tuned: fewer loops against work past the last panel."""

_FIRST_WIDTH = 0.3  # a guess, which the control mends in a few trials
_TRIALS_PER_PANEL = 4  # bounds the work where most panels are rejected
_RESOLUTION = 64  # in roundings, the distance below which two edges count as one


def farthest() -> float:
    """Where every march ends at the latest: far along a power tail, but with a square that is finite."""
    return 2.0**330 if float_limits().bits == 64 else 2.0**50


class Path(NamedTuple):
    """Solutions on the first `used` panels. The edges after those repeat the last, and the terms are 0."""

    edges: jax.Array
    used: jax.Array
    series: Series
    order: jax.Array | None = None  # of the series, if it is not the highest
    restarts: jax.Array | None = None  # of each panel, if there is a payoff: see `wide_panels`


class Termination(NamedTuple):
    """When a march may end.

    Attributes:
        update: (state, step) → the state if the step is accepted, a weight of at most 1 for the step's
            error, and whether to end with it. It closes over no value that has a derivative.
        state: The state at 0.
    """

    update: Callable[[Any, Step], tuple[Any, jax.Array, jax.Array]]
    state: Any


class _State(NamedTuple):
    path: Path
    termination: Any
    width: jax.Array
    watch: Watch | None  # if there is a payoff
    trials: jax.Array
    valid: jax.Array
    ended: jax.Array


def march(
    equation: Equation,
    breakpoints: jax.Array,
    points: jax.Array,
    tolerance: jax.Array,
    termination: Termination,
    panels: int,
) -> tuple[Path, jax.Array]:
    """March from 0 until `termination` ends it, or the panels run out.

    Args:
        equation: What to solve.
        breakpoints: Rising points that must be edges. The last is `farthest()`.
        points: Where the solution will be evaluated, so that it must be accurate inside the panel.
        tolerance: The relative error allowed to one panel.
        termination: When to end.
        panels: The most panels, a multiple of `BLOCK`.

    Returns:
        The path, whose series has a first axis for the two orders, and whether the equation was valid: the
        premium positive, and all else a number, wherever the march looked.
    """
    order, lower = orders()
    # Three solutions: of each order, and for a local error, of the lower from the higher one's past.
    kept, pasts = np.arange(order) < np.array([[order], [lower], [lower]]), np.array([0, 1, 0])
    nodes, weights = paired_rules()
    shortest = _RESOLUTION * float_limits().eps

    def attempt(state: _State) -> _State:
        edges, count, series, _, restarts = state.path
        left = edges[count]
        limit = jnp.where(breakpoints > left * (1 + shortest), breakpoints, jnp.inf).min()
        right = jnp.where(
            left + state.width >= limit, limit, left + jnp.minimum(state.width, (limit - left) / 2)
        )
        width = right - left

        history, integrals = _history(equation, state.path, width)
        samples = Samples.of(equation, left, right, nodes)

        def solved(weights: Any, history: jax.Array, start: jax.Array, kept: Any) -> jax.Array:
            return panel(equation, integrals, samples, (nodes, weights), width).solve(history, start, kept)

        terms = jax.vmap(solved)(weights[[0, 1, 1]], history[pasts], series.start[pasts], kept)

        step = Step(left, right, terms[0], samples.premium, 1 + terms[0, 0, 0])
        forced = integrals.forcing[:, None] * series.start[0] / samples.premium.mean()
        excess = in_tolerances(local_error(step, terms[2], forced, points), tolerance)
        added, watch, wider = jax.vmap(Series.recombined)(terms[:2]), state.watch, 0 * width
        if watch is not None and restarts is not None:
            widening = width / (left - edges[count - 1])
            earlier = jax.tree.map(lambda part: part[pasts], series)
            starts = jax.vmap(smooth_start, (0, None, 0, None, 0))(
                earlier, count, terms, widening, kept.sum(1)
            )
            joined = (count > 0) & (jnp.abs(breakpoints - left) > shortest * left).all()
            wide, watch = watch.judged(
                equation, step, terms[2], starts[::2], jnp.where(joined, limit, left), points, tolerance
            )
            restart, share = wide.restarts & (wide.excess <= 1), jnp.exp(-wide.folds)
            anew = jax.vmap(restarted)(terms[:2], starts[:2], jnp.array(orders()), share * np.arange(2))
            added, restarts = either(restart, anew, added), restarts.at[count].set(restart)
            step = step._replace(growth=jnp.where(restart, 1 / share, step.growth))
            watch = watch._replace(peak=jnp.maximum(watch.peak, jnp.abs(added[1][0, 0, 1])))
            # It stops short of the next breakpoint, below which there is a boundary layer.
            wider = jnp.minimum(width * width_factor(wide.excess), (limit - right) / 2)
            # On a panel that would need a restart, both orders lose W's growth, and may agree all the same.
            excess = jnp.where(wide.restarts, jnp.maximum(excess, 1 / tolerance), excess)
            excess = jnp.where(wide.excess <= 1, jnp.minimum(excess, 1), excess)

        progress, weight, finished = termination.update(state.termination, step)
        excess = in_tolerances(weight * excess, jnp.ones(()))
        accepted = (excess <= 1) | (width <= 4 * shortest * left)
        proposal = width * width_factor(excess)
        # A panel cut short by a breakpoint says little about the width that the next can have.
        proposal = jnp.where(accepted & (right == limit), jnp.maximum(proposal, state.width), proposal)
        proposal = jnp.maximum(jnp.maximum(proposal, wider), 2 * shortest * right)

        valid = ((samples.premium > 0) & ~jnp.isnan(samples.payoff)).all()
        valid &= ~jnp.isnan(integrals.forcing).any()
        extended = jax.vmap(Series.extended, (0, None, 0, 0))(series, count, *added)
        edges = jnp.where(jnp.arange(panels + 1) > count, right, edges)
        path, progress, watch = either(
            accepted,
            (Path(edges, count + 1, extended, restarts=restarts), progress, watch),
            (state.path, state.termination, state.watch),
        )
        ended = accepted & (finished | (right >= breakpoints[-1]) | (path.used == panels)) | ~valid
        return _State(path, progress, proposal, watch, state.trials + 1, valid, ended)

    zero = 0 * tolerance
    series = jax.tree.map(lambda part: jnp.stack([part, part]), Series.empty(panels, equation.columns))
    watch, restarts = (
        (None, None) if equation.payoff is None else (Watch.of(equation), jnp.zeros(panels, bool))
    )
    path = Path(jnp.zeros(panels + 1), jnp.zeros((), int), series, restarts=restarts)
    start = _State(path, termination.state, zero + _FIRST_WIDTH, watch, path.used, zero == 0, zero != 0)
    end = lax.while_loop(lambda now: ~now.ended & (now.trials < _TRIALS_PER_PANEL * panels), attempt, start)
    return end.path, end.valid


def _history(equation: Equation, path: Path, width: jax.Array) -> tuple[jax.Array, Integrals]:
    """The convolution over the panels so far, as the next panel's equations see it, and its integrals."""
    left, order = path.edges[-1], orders()[0]

    def add(block: jax.Array, so_far: tuple[jax.Array, Integrals]) -> tuple[jax.Array, Integrals]:
        edges = lax.dynamic_slice_in_dim(path.edges, block * BLOCK, BLOCK + 1)
        terms = lax.dynamic_slice_in_dim(path.series.terms, block * BLOCK, BLOCK, axis=1)
        integrals = kernel_integrals(equation.kernel, left, width, left - edges[1:], jnp.diff(edges))
        return so_far[0] + jnp.einsum(
            "jab,ojbc->oac", integrals.couplings, terms, precision="highest"
        ), integrals

    blank = Integrals(jnp.zeros((BLOCK, order, order)), jnp.zeros((order, order)), jnp.zeros(order))
    return lax.fori_loop(0, path.used // BLOCK + 1, add, (jnp.zeros_like(path.series.terms[:, 0]), blank))
