"""Whether the first-order (Karush–Kuhn–Tucker) conditions hold at a feasible point, whoever found it.

The multipliers λ ≥ 0 are fitted by least squares, and r = ∇f + λ · ∇g is the gradient of the Lagrangian. To
first order, a move d within the bounds and the constraints lowers f by at most the *gain*

    Σ |rᵢ| · (the room that xᵢ has downhill, up to its scale) + Σ λⱼ |gⱼ|,

which is 0 just where the conditions hold: Nocedal and Wright (2006), "Numerical Optimization", chapter 12.
The gain must be within the tolerance both of |f| and of how much f varies nearby, so that neither units, nor
a constant added to f, nor a distant start loosens the test. Terms that are lost in rounding do not count,
which is what lets a minimum of 0 pass. Above 0, the gradients nearby must confirm that: continued linearly,
they must reach the conditions within the tolerance of x.

At a kink no gradient vanishes. So ∇f may be any convex combination of the gradients at points within the
tolerance of x, and ∇g too: Goldstein (1977), "Optimization of Lipschitz continuous functions".
"""

from typing import NamedTuple

import numpy as np

from jaxruin.core.results import default_tolerance
from jaxruin.decisions.problem import Problem, precision
from jaxruin.decisions.subproblem import Point, non_negative_fit
from jaxruin.solvers.special.elementary import float_limits

_NEARBY = 0.1  # the relative distance within which a change of gradient shows the curvature at a point
_ROUNDING = 0.75  # the power of eps that is left of a gradient whose terms cancel: 2e-12, or 6e-6 in float32
_FIT_ROUNDING = np.finfo(float).eps ** _ROUNDING  # the same for the fit, which is always in float64
_ULPS = 4  # of the objective: a smaller gain could not be seen
_MOST_PROBES = 16  # enough to surround a kink in a few parameters, and half of what a problem remembers
_SAME_SLOPE = 2  # the factor within which a slope counts as unchanged


class Optimality(NamedTuple):
    """How nearly the first-order conditions hold.

    Attributes:
        multipliers: For each constraint g ≤ 0, the rate at which the least f falls as the 0 is raised.
        residual: The gradient of the Lagrangian, or 0 where it is lost in rounding or presses on a bound.
        gain: What the objective could still lose, to first order.
        allowed: The gain that passes.
    """

    multipliers: np.ndarray
    residual: np.ndarray
    gain: float
    allowed: float

    @property
    def holds(self) -> bool:
        return self.gain <= self.allowed


def optimality(problem: Problem, point: Point, *, confirm: bool = True) -> Optimality:
    """The conditions at a point, from the evaluations so far, which must `confirm` what rounding excuses."""
    tolerance, eps = default_tolerance(), float(float_limits().eps)
    rounding = eps**_ROUNDING
    others = [
        (other, problem.relative_length(point, problem.step_to(other, point)))
        for other in problem.seen
        if other is not point and other.finite
    ]
    bundle = [point, *(other for other, distance in others if distance <= tolerance)]
    reach, sizes = _reach(problem, point), problem.sizes(point)
    room = np.minimum(np.abs(problem.room(point)), reach)
    slack = np.where(
        -point.constraints > precision() * problem.constraint_sizes(point), -point.constraints, 0.0
    )
    on_bounds = room <= precision() * sizes
    residual, terms, multipliers = _fitted(bundle, reach, on_bounds, slack)

    # How the residual changes when the parameters change by their sizes, in the direction of each neighbour.
    here = point.lagrangian_gradient(multipliers)
    changes = [
        (other.lagrangian_gradient(multipliers) - here) / max(distance, tolerance)
        for other, distance in others
        if distance <= _NEARBY
    ]
    bend = np.abs([0 * here, *changes]).max(0)
    allowed = max(tolerance * min(abs(point.value), (terms + bend) @ sizes), _ULPS * eps * abs(point.value))

    def judged(residual: np.ndarray, noise: np.ndarray) -> Optimality:
        downhill = np.where(residual > 0, *room)
        residual = np.where((np.abs(residual) <= noise) | (downhill <= rounding * sizes), 0.0, residual)
        gain = np.abs(residual) @ downhill + multipliers @ slack
        return Optimality(multipliers, residual, float(gain), allowed)

    found = judged(residual, rounding * (terms + bend))
    at_zero = abs(point.value) <= rounding * np.abs(residual) @ sizes
    if not (found.holds and confirm) or at_zero or judged(residual, rounding * terms).holds:
        return found

    # The verdict rests on the rounding of x. In a narrow valley that explains a slope across, but not along.
    shifts = [side * tolerance * change for change in changes for side in (-1, 1)]
    bundle += [point._replace(gradient=point.gradient + shift) for shift in shifts]
    unexplained, fitted_terms, _ = _fitted(bundle, reach, on_bounds, slack)
    strict = judged(unexplained, rounding * terms + _FIT_ROUNDING * fitted_terms)
    return found if strict.holds else strict


def probed_optimality(problem: Problem, point: Point) -> Optimality:
    """The conditions at a point from which no step succeeds, with new evaluations just downhill of it."""
    found = optimality(problem, point)
    for count in range(_MOST_PROBES):
        if found.holds or not found.residual.any():
            return found
        # The first probe moves every parameter alike, to show the curvature. The rest look for kinks.
        way = np.sign(found.residual) * problem.sizes(point)
        way = found.residual * _reach(problem, point) ** 2 if count else way
        step = -way / problem.relative_length(point, way) * default_tolerance() / 2
        probe = problem.moved(point, step)
        slope = probe.lagrangian_gradient(found.multipliers) @ step
        if count and not slope > found.residual @ step / _SAME_SLOPE:
            return found
        found = optimality(problem, point)
    # No slope lasted. With more parameters than probes, that is all that can be shown.
    return optimality(problem, point, confirm=point.x.size <= _MOST_PROBES)


def missing_scale(problem: Problem, point: Point, found: Optimality) -> np.ndarray:
    """The factor by which each parameter's scale must grow for its gain to be judged fairly: mostly 1.

    A scale is a guess from the start. A sum of money that starts at 0 may have a slope of 1e-9 and yet be far
    from its best value. So where the bounds leave room for more gain than is allowed, look that far out.
    """
    slopes, factors = np.abs(found.residual), np.ones_like(found.residual)
    room = np.where(found.residual > 0, *np.abs(problem.room(point)))
    doubtful = (slopes > 0) & (slopes * room > found.allowed) & (room > _reach(problem, point))
    if not doubtful.any():
        return factors
    far = np.where(doubtful, found.allowed / slopes, 0.0)
    probe = problem.moved(point, -np.sign(found.residual) * far)
    ratios = probe.lagrangian_gradient(found.multipliers) / found.residual
    fall = point.value - probe.value + found.multipliers @ (point.constraints - probe.constraints)
    sloping = (ratios > 1 / _SAME_SLOPE) & ((ratios < _SAME_SLOPE) | (fall > found.allowed))
    return np.where(doubtful & sloping, np.minimum(far / default_tolerance(), room), factors)


def prices(problem: Problem, point: Point, found: Optimality) -> np.ndarray:
    """The multipliers, with 0 for a constraint that is clearly slack, where the fit leaves a trace of one."""
    change = np.abs(point.normals) @ _reach(problem, point)
    return np.where(-point.constraints > default_tolerance() ** 0.5 * change, 0.0, found.multipliers)


def _reach(problem: Problem, point: Point) -> np.ndarray:
    """The longest move that the gain counts: a parameter's scale, or its size if it has outgrown that."""
    return np.maximum(problem.sizes(point), 1.0)


def _fitted(
    bundle: list[Point], reach: np.ndarray, on_bounds: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Lagrangian's gradient whose gain is least, the sum of the sizes of its terms, and the multipliers.

    The weights of the points' gradients, of their normals and of the bounds that are reached minimise the
    sum of squares of the terms of the gain. One more row, which asks the first of these to sum to 1, picks a
    point on the best ray of weights.
    """
    count, gradients = len(bundle), np.array([point.gradient for point in bundle])
    slopes = np.vstack([gradients, *(point.normals for point in bundle)])
    weights = np.eye(1, len(slopes))[0]
    if len(slopes) > 1 and gradients[0].any():
        sides, held = np.nonzero(on_bounds)
        bounds = (2.0 * sides - 1)[:, None] * (np.arange(reach.size) == held[:, None])
        extra = np.zeros((len(slopes) + len(bounds), slack.size + 1))
        extra[:count, -1] = np.abs(gradients[0] * reach).max()
        extra[count : len(slopes), :-1] = np.tile(np.diag(slack), (count, 1))
        columns = np.hstack([np.vstack([slopes, bounds]) * reach, extra])
        weights = non_negative_fit(columns.T, np.eye(columns.shape[1])[-1])[: len(slopes)]
        weights = weights / weights[:count].sum()
    return weights @ slopes, weights @ np.abs(slopes), weights[count:].reshape(count, -1).sum(0)
