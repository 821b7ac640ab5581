"""Following a descent until the first-order conditions hold, and saying why if they never do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxruin.core.arrays import brief
from jaxruin.decisions.descent import Descent, quasi_newton
from jaxruin.decisions.optimality import Optimality, missing_scale, optimality, prices, probed_optimality
from jaxruin.decisions.problem import Problem, precision
from jaxruin.decisions.subproblem import Point
from jaxruin.sweeps.progress import Update, progress_bar


class Outcome(NamedTuple):
    """How a search ended.

    Attributes:
        point: The optimum, or else the best point seen.
        multipliers: The price of each constraint g ≤ 0: the rate at which the least objective falls as the 0
            is raised. It is 0 for a slack constraint, and NaN if the search did not converge.
        converged: Whether the constraints and the first-order conditions hold.
        steps: How many steps were taken.
        message: Why the search ended.
    """

    point: Point
    multipliers: np.ndarray
    converged: bool
    steps: int
    message: str


def search(
    problem: Problem, start: Point, descend: Callable[[Problem, Point], Descent], limit: int
) -> Outcome:
    """Descend from a point for at most `limit` steps, and judge the result."""
    if not start.finite:
        raise ValueError(
            f"At the starting parameters the objective is {start.value} and the constraints are "
            f"{brief(start.constraints)}. These and their gradients must be finite: start somewhere else."
        )
    # An objective without a minimum overflows, and is then not finite.
    with np.errstate(all="ignore"), progress_bar("optimize", limit) as update:
        walk = _Walk(problem, start, limit, update)
        point, found = walk.follow(descend(problem, start))
        while found is not None and found.holds:
            if ((factors := missing_scale(problem, point, found)) == 1).all():
                return Outcome(point, prices(problem, point, found), True, walk.steps, "Converged.")
            if walk.steps == limit:
                break
            walk.last = walk.best = problem.rescale(factors, point)
            walk.steps += 1
            point, found = walk.follow(quasi_newton(problem, walk.last))
        point = min(point, walk.best, key=problem.rank)

    if not problem.is_feasible(point):
        message = (
            f"No point was found that meets the constraints: they stand at {brief(point.constraints)}, "
            "above 0. The problem may be infeasible: relax them, widen the bounds, or start elsewhere."
        )
    elif walk.steps == limit:
        message = (
            f"Not converged after {limit:,} steps: raise max_steps, add bounds, or change the optimizer."
        )
    elif found is None:
        message = (
            "Not converged: the search ran away, or stuck outside the constraints. Is the objective "
            "unbounded, or a learning rate too high?"
        )
    else:
        message = (
            f"Not converged: no step improves on {point.value:.8g}, but the first-order conditions fail: the "
            f"gradients promise {found.gain:.2g} less. Is a function rough or NaN nearby, or unbounded?"
        )
    return Outcome(point, np.full_like(point.constraints, np.nan), False, walk.steps, message)


class _Walk:
    """The last point of a search, its best point, and the steps that it has taken."""

    def __init__(self, problem: Problem, start: Point, limit: int, update: Update) -> None:
        self._problem, self._limit, self._update = problem, limit, update
        self.last, self.best, self.steps = start, start, 0

    def follow(self, path: Descent) -> tuple[Point, Optimality | None]:
        """Where a path ends, made feasible, with the conditions there unless it was cut short."""
        problem, space = self._problem, self._problem.space
        for count, (point, promising) in enumerate(path):
            # At 1/precision² of its scale a parameter has run away, and rounding would pass for convergence.
            runaway = np.abs((point.x - space.start) / problem.scale).max() > precision() ** -2
            if count:
                if runaway or self.steps == self._limit:
                    return problem.made_feasible(self.last), None
                self.last, self.best = point, min(self.best, point, key=problem.rank)
                self.steps += 1
                self._update(self.steps, f"objective {point.value:.8g}")
            if promising and optimality(problem, point).holds:
                point = problem.made_feasible(point)
                if problem.is_feasible(point) and (found := optimality(problem, point)).holds:
                    return point, found
        point = problem.made_feasible(self.last)
        return point, probed_optimality(problem, point) if problem.is_feasible(point) else None
