"""Two ways to minimise f(x) within bounds and constraints g(x) ≤ 0. Neither judges its own result.

`quasi_newton` is sequential quadratic programming (SQP): Powell (1978), "A fast algorithm for nonlinearly
constrained optimization calculations"; Nocedal and Wright (2006), "Numerical Optimization", chapter 18.

`optax_steps` is gradient projection, after Rosen (1960), "The gradient projection method for nonlinear
programming", except that the projected gradient is handed to an optax optimiser, which chooses the step.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.decisions.line_search import FIRST_RADIUS, LineSearch
from jaxruin.decisions.problem import Problem, precision
from jaxruin.decisions.subproblem import Curvature, Point, best_step, least_norm
from jaxruin.solvers.special.elementary import float_limits

Descent = Iterator[tuple[Point, bool]]
"""The start and each new point, with whether it seems to be a minimum. It ends only where it is stuck."""

_PENALTY_MARGIN = 1.5  # weight over multiplier: above 1, the SQP step lowers the merit function
_LEAST_SLOPE = 1e-3  # times the steepest: pressed slopes may come free, so they size the first step a little
_IDLE_STEPS = 10  # negligible steps in a row that count as stuck: damping lets a step grow fivefold on each
_GRADIENT_NOISE = 1e-3  # times `precision()` · |f|: a gradient that is lost in rounding
_MOST_HALVINGS = 40  # of an optax step that ends at NaN: to 1e-12 of it


def _acceptable() -> float:
    """What passes where `precision()` is out of reach: in float64, the solvers' tolerance of 1e-6."""
    return precision() ** (2 / 3)


def quasi_newton(problem: Problem, point: Point) -> Descent:
    """The steps of SQP. Where the line search fails, it forgets the Hessian and tries once more."""
    first, curvature, radius, idle = point, _no_curvature(problem, point), FIRST_RADIUS, 0
    kept_weights = np.abs(point.gradient).max() / np.where(point.normals.any(1), point.norms, np.inf)
    while idle < _IDLE_STEPS:
        step, multipliers = best_step(point, curvature, *problem.room(point))
        predicted = point.extrapolated(step)
        consistent = predicted.violation <= _acceptable()  # if not, the multipliers are huge and mean nothing
        weights = np.maximum(_PENALTY_MARGIN * multipliers, kept_weights / 2)
        kept_weights = weights if consistent else kept_weights
        # A constant added to the objective must not loosen the tolerance.
        size = min(abs(point.value), abs(first.value - point.value) + np.abs(first.gradient).max())
        least = max(precision() * size, float(float_limits().eps) * abs(point.value))
        calm = point.merit(weights) - predicted.merit(weights) <= least and point.violation <= _acceptable()
        yield point, calm or problem.relative_length(point, step) <= precision()

        trial, radius = LineSearch(problem, point, weights, multipliers > 0, curvature).along(step, radius)
        if trial is None:
            if curvature.fresh:
                return
            curvature, radius = _no_curvature(problem, point), FIRST_RADIUS
            continue
        move = problem.step_to(trial, point)
        idle = idle + 1 if problem.is_lost(point, move) else 0
        if consistent:
            curvature.update(move, _reduced_change(problem, point, trial, multipliers), trial.gradient)
        point = trial


def _no_curvature(problem: Problem, point: Point) -> Curvature:
    """A first Hessian, sized by the slopes that do not press on a bound."""
    unpressed = point.gradient * (np.where(point.gradient > 0, *problem.room(point)) != 0)
    return Curvature(np.append(unpressed, _LEAST_SLOPE * np.abs(point.gradient).max()))


def _reduced_change(problem: Problem, start: Point, end: Point, multipliers: np.ndarray) -> np.ndarray:
    """The change in the Lagrangian's gradient over a step, along the constraints and bounds that bind.

    Curvature across them cannot affect the next step, but may be a million times that along them, and would
    leak into it wherever a constraint bends.
    """
    free = problem.room(end).all(0) | (end.x != start.x)
    change = (end.lagrangian_gradient(multipliers) - start.lagrangian_gradient(multipliers)) * free
    rows = (end.normals / end.norms[:, None])[multipliers > 0] * free
    return change - least_norm(rows, rows @ change)


def optax_steps(
    optimizer: Any, parts: Sequence[Callable[[Any], jax.Array]], problem: Problem, point: Point
) -> Descent:
    """The steps of an optax optimiser. One with a line search sees the augmented Lagrangian of `parts`.

    A gradient that has all but vanished may only show that the start was steep, so SQP takes the last steps.
    """
    from jaxruin.decisions.optax_calls import Stepper  # optax is slow to import

    space = problem.space
    first = np.abs(point.gradient).max() or 1.0
    tolerance = max(_acceptable() * first, _GRADIENT_NOISE * precision() * abs(point.value))
    rate = problem.scale.max() ** 2 / first  # the step, per unit of gradient, that is projected
    bounds = space.numbers(space.lower), space.numbers(space.upper)

    def lagrangian(trial: Any, here: Any, multipliers: Any, weights: Any) -> jax.Array:
        inside = jax.tree.map(jnp.clip, trial, *bounds)
        change = jnp.concatenate([part(inside).ravel() for part in parts]) - here
        return here[0] + change[0] + (multipliers + weights * change[1:]) @ change[1:]

    here, unpriced = np.append(point.value, point.constraints), np.zeros_like(point.constraints)
    stepper = Stepper(optimizer, lagrangian, space.numbers(point.x), here[0], here, unpriced, unpriced)
    while True:
        active_bounds = np.where(problem.room(point) == 0, 0, [[-np.inf], [np.inf]])
        step, multipliers = best_step(point, lambda rows: rows * rate / problem.scale**2, *active_bounds)
        projected = -step * problem.scale**2 / rate
        if np.abs(projected).max() <= tolerance:
            yield from quasi_newton(problem, point)
            return
        yield point, False
        lengths = ((point.normals / problem.scale) ** 2).sum(1)
        penalty_weights = np.divide(0.5 / rate, lengths, where=multipliers > 0, out=np.zeros_like(lengths))
        numbers, gradient = space.numbers(point.x), space.numbers(projected / problem.scale)
        here = np.append(point.value, point.constraints)
        updates = stepper.step(numbers, gradient, here[0], here, multipliers, penalty_weights)
        trials = (problem.at(point.x + space.vector(updates) / 2**k) for k in range(_MOST_HALVINGS))
        if (trial := next((trial for trial in trials if trial.usable), None)) is None:
            return
        point = trial
