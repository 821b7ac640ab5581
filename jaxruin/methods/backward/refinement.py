"""An expected reward to a tolerance, with its derivatives.

The search for meshes has none. When moving the panels is not enough, a greater effort takes more of them.
Derivatives come from solving once more on the last meshes, and from the adjoint of that.
"""

import functools
import math
from typing import Any, NamedTuple

import jax

from jaxruin.core.compiling import stay_staged
from jaxruin.core.results import TOLERANCE_FLOOR
from jaxruin.methods.backward.domain import largest_capital
from jaxruin.methods.backward.problem import Problem
from jaxruin.methods.backward.rounds import ITERATION, Cells, search
from jaxruin.methods.backward.scheme import at_capitals, solved
from jaxruin.methods.backward.setting import Effort, Grid, Setting
from jaxruin.solvers.autodiff.jacobians import differentiable
from jaxruin.solvers.autodiff.tangents import frozen, known
from jaxruin.solvers.estimate import Estimate, either, refine
from jaxruin.solvers.host import on_host, xp

_STEPS_FOR_DIGIT = 0.8  # in the first check. Each damps the fastest modes twentyfold


class Attempt(NamedTuple):
    """The meshes with which the search ended at one effort."""

    setting: Setting
    effort: Effort
    grid: Grid


def refined(
    problem: Problem, u: jax.Array, horizons: Any, column: jax.Array, rtol: float
) -> tuple[Estimate, list[Attempt]]:
    """V at a vector of capitals, each within the `column`-th of a few horizons, or of None.

    On the host, the attempts that it took come with it.
    """
    stay_staged()
    beyond = u / problem.unit > largest_capital()
    cells = Cells(xp.where(beyond, largest_capital(), u / problem.unit), column)
    given = problem, cells, horizons
    fixed_problem, fixed_cells, fixed_horizons = given if on_host() else frozen(given)
    setting = Setting.of(fixed_problem, fixed_cells.z, fixed_horizons)
    efforts, top = setting.efforts(), setting.domain.top
    pace = xp.asarray(math.ceil(-_STEPS_FOR_DIGIT * math.log10(rtol)), top.dtype)
    grids = [Grid(setting.first_density(top, fixed_cells.z), pace, top)]
    attempts: list[Attempt] = []

    def attempt(effort: Effort, wanted: jax.Array) -> Estimate:
        at_effort = functools.partial(search, effort, effort.steps < efforts[-1].steps, rtol)
        # The derivatives of a later effort must cost nothing in the models that do not need it.
        rare = effort is not efforts[0]
        found, grid, better = at_effort(setting, grids[-1], fixed_cells, wanted)
        grids.append(better)
        if on_host():
            attempts.append(Attempt(setting, effort, grid))
            return found

        def again(given: Any, cells: Cells, wanted: jax.Array) -> jax.Array:
            solve = functools.partial(replay, effort, rtol)
            return cells.own(
                (differentiable(solve, costly=True) if rare else solve)(given, cells.z, wanted)[0]
            )

        return found._replace(
            value=known(found.value, again, (problem, horizons, setting, grid), cells, wanted)
        )

    certain = setting.domain.certain & problem.terms.reward.is_ruin
    found = refine(attempt, efforts, xp.broadcast_to(~certain, u.shape))
    # Beyond the largest capital a chance is at most what it is there, and of other values nothing is known.
    bound = (
        found.error + xp.abs(xp.stop_gradient(found.value)) if problem.terms.reward.is_chance else math.inf
    )
    found = found._replace(
        error=xp.where(beyond, bound, found.error),
        ok=xp.where(beyond, bound <= rtol * TOLERANCE_FLOOR, found.ok),
    )
    return either(certain, Estimate(1.0, 0.0), Estimate(*found[:4])), attempts


def replay(
    effort: Effort, rtol: float, given: tuple[Problem, Any, Setting, Grid], z: jax.Array, _: jax.Array
) -> tuple[jax.Array, tuple[()]]:
    """V at [capital, horizon] on the grid of a search, as a function of the problem and the horizons."""
    problem, horizons, setting, grid = given
    setting = setting.moving_with(problem, horizons)
    layout = setting.layout(effort, grid, True, True, keep_ties=True)
    series = solved(setting.problem, layout, ITERATION * rtol).series
    return at_capitals(setting.problem.terms, problem.claims, layout.mesh, layout.ceilings, series, z)[0], ()
