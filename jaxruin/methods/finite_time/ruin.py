"""ψ(u, T) by double Laplace inversion, a row of capitals at a time. The package says where the parts are."""

import functools
from typing import Any

import jax
import numpy as np

from jaxruin.core.arrays import nan_unless
from jaxruin.core.padding import over_padded
from jaxruin.methods.base import Request, Solver
from jaxruin.methods.finite_time import contours, lattice
from jaxruin.methods.finite_time.contours import Bend
from jaxruin.methods.finite_time.plan import Plan, Problem, Process, judged, plan_for
from jaxruin.models.structure import Feature, Scope
from jaxruin.solvers.autodiff.jacobians import when_wanted
from jaxruin.solvers.autodiff.tangents import clip_value, frozen
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.host import on_host, xp
from jaxruin.solvers.laplace.divided_differences import COLUMNS
from jaxruin.solvers.laplace.double_inversion import Contour
from jaxruin.solvers.laplace.windows import cover
from jaxruin.solvers.special.elementary import float_limits

# Terms on a contour. Each size is compiled apart, so only laws with kinks, which often need it, get a third.
_SMOOTH_SIZES = (COLUMNS, 64 * COLUMNS)
_ROUGH_SIZES = (COLUMNS, 8 * COLUMNS, 128 * COLUMNS)


def _solve(request: Request) -> Estimate:
    structure, u, horizon, rtol, _ = request
    premium, diffusion = structure.premium_rate(), xp.asarray(structure.diffusion(), float)
    idle = (premium == 0) & (diffusion == 0)  # a loading on claims that are all 0
    process = Process(structure.claims, structure.rate, xp.where(idle, 1.0, premium), diffusion)

    # One row for each horizon, holding all the capitals that it is paired with.
    shape = xp.broadcast_shapes(u.shape, horizon.shape)
    padded = (1,) * (len(shape) - horizon.ndim) + horizon.shape
    order = np.argsort([length == 1 for length in padded], kind="stable")
    grid = xp.broadcast_to(u, shape).transpose(order)
    rows = _rows(process, grid.reshape(horizon.size, -1), horizon.ravel(), structure.valid, rtol)
    return jax.tree.map(lambda part: part.transpose(np.argsort(order)), rows.reshape(grid.shape))


def _rows(process: Process, u: jax.Array, horizons: jax.Array, valid: jax.Array, rtol: float) -> Estimate:
    """ψ for a row of capitals at each horizon."""
    plans = _plans(process, horizons, valid)
    sizes = _efforts(process, plans)

    def row(problem: Problem, points: jax.Array, wanted: jax.Array) -> tuple[jax.Array, jax.Array]:
        plain = functools.partial(_window, rtol, Bend.NONE)
        curved, prepare = _for_curvature(rtol, problem), functools.partial(_prepared, points.size)
        return cover(
            plain,
            problem,
            points,
            wanted,
            sizes,
            for_curvature=curved,
            prepare=prepare,
            costly=horizons.size > 1,
        )[:2]

    points = u + plans.offset[:, None]
    wanted = xp.broadcast_to(valid & (plans.period[:, None] > 0), u.shape)
    if on_host():

        def padded_row(horizon: jax.Array, plan: Plan, points: jax.Array, wanted: jax.Array) -> Any:
            return over_padded(
                lambda points: row((process, horizon, plan), points, xp.full(points.shape, wanted[0])), points
            )

        value, error = xp.map(lambda parts: padded_row(*parts), (horizons, plans, points, wanted))
    elif horizons.size == 1:
        horizon, plan = jax.tree.map(lambda part: part[0], (horizons, plans))
        value, error = row((process, horizon, plan), points[0], wanted[0])
    else:
        value, error = jax.vmap(row, ((None, 0, 0), 0, 0))((process, horizons, plans), points, wanted)
    certain = (process.diffusion > 0) & (u == 0)
    return judged(clip_value(nan_unless(wanted, value), xp.where(certain, 1, 0), 1), error, rtol)


def _plans(process: Process, horizons: jax.Array, valid: jax.Array) -> Plan:
    """One for each horizon. In a trace, several are made together, in chunks of bounded memory."""
    if on_host():
        return xp.map(functools.partial(plan_for, process), horizons)
    process, horizons = frozen((process, horizons))
    if horizons.size == 1:
        return jax.tree.map(lambda part: part[None], plan_for(process, horizons[0]))
    plan = when_wanted(lambda process, horizon, _: plan_for(process, horizon))
    return jax.vmap(plan, (None, 0, None))(process, horizons, xp.asarray(valid))


def _for_curvature(rtol: float, problem: Problem) -> list[tuple[Any, Any]]:
    """The solvers for second derivatives, each with the parameters that move the kinks which it looks for.

    The claims move those in u. The premium and the horizon move only those in u + cT, which fade with T.
    """
    (claims, _, premium, _), horizon, _ = problem
    in_capital, in_horizon = (
        functools.partial(_window, rtol, bend) for bend in (Bend.IN_CAPITAL, Bend.IN_HORIZON)
    )
    return [(in_capital, ())] if claims._smooth else [(in_capital, claims), (in_horizon, (premium, horizon))]


def _efforts(process: Process, plans: Plan) -> tuple[int, ...]:
    """The sizes to try in turn, of contours or of the circles of a lattice."""
    sizes = _SMOOTH_SIZES if process.claims._smooth else _ROUGH_SIZES
    if on_host() and (process.diffusion != 0 or not (plans.ripples > 0).any()):
        return sizes
    if not lattice.may_hold(process.claims):
        return sizes
    if on_host():
        return lattice.SIZES + sizes
    # Here every size is compiled, so there are fewer. The circles cost less than the finest contours.
    if process.claims.kinks().size == 1:
        return lattice.SIZES + _SMOOTH_SIZES
    return sizes[:-1] + lattice.SIZES[-1:] + sizes[-1:]


def _prepared(capitals: int, problem: Problem, size: int) -> tuple[Problem, Contour | None]:
    """With the contour in z, if making it once for all windows is worth the code that it adds to compile."""
    shared = size == COLUMNS and capitals > 1 and float_limits().bits == 64
    return problem, contours.in_time(problem, size) if shared else None


def _window(
    rtol: float, bend: Bend, prepared: tuple[Problem, Contour | None], u: jax.Array, top: jax.Array, size: int
) -> Estimate:
    problem, time = prepared
    if size in lattice.SIZES:
        return lattice.window(rtol, problem, u, top, size)
    return contours.window(rtol, bend, problem, time, u, top, size)


SOLVER = Solver(
    "Double Laplace inversion, in the capital and the horizon",
    Scope(Feature.DIFFUSION, needs=Feature.HORIZON),
    _solve,
    staged=True,
    takes_padding=True,
)
