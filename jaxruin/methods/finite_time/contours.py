"""One window of capitals for any law: where its contours lie, and the errors the inversion cannot see."""

import enum
import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.core.compiling import Static, compiled
from jaxruin.core.results import TOLERANCE_FLOOR
from jaxruin.methods.finite_time.grids import Gridded, along, grid, gridded
from jaxruin.methods.finite_time.plan import (
    CAPITALS_IN_PERIOD,
    SPACE_DAMPING,
    TIME_DAMPING,
    Problem,
    clear_of,
    judged,
)
from jaxruin.methods.finite_time.tilting import tilted
from jaxruin.solvers.autodiff.rules import custom_jvp
from jaxruin.solvers.autodiff.tangents import frozen, sparse_jvp
from jaxruin.solvers.estimate import Estimate, for_curvature
from jaxruin.solvers.host import xp
from jaxruin.solvers.laplace.divided_differences import COLUMNS
from jaxruin.solvers.laplace.double_inversion import Contour, Inversion, finite_time_ruin
from jaxruin.solvers.special.elementary import float_limits

_ROUNDINGS, _QUADRATURE_ERROR = 16, 4e-15  # relative, in κ, for each expected claim
_ARCS = 6  # the second derivative of a ripple's parabolic arcs, in its height over its squared span

# From this tolerance on, every other term in s is enough. That halves the period and its damping, so that the
# images of ψ may be 5e-7 of it. Any other share would let an image in s undo the damping of one in z, and so
# magnify the small difference between the κ of the two grids.
_HALVED_FROM = 5e-6

# In float32.
_OFFSETS_IN_TOP = 64  # from which a window is far enough from 0 to invert ψ itself, with its jump there
_TAIL_DAMPING = 30.0  # over the shorter period, which leaves 2e-9 at its grid's reach
_MEAN_ROUNDINGS = 8  # in a mean claim from a density; measured
_DEVIATIONS = 3  # of the total claims, in a capital whose ψ is small


class Bend(enum.Enum):
    """The second derivative by which ψ is judged, besides its value."""

    NONE, IN_CAPITAL, IN_HORIZON = range(3)


def in_time(problem: Problem, size: int) -> Contour:
    """The contour in z, which all windows may share in float64."""
    process, _, plan = problem
    law = gridded(process.claims, plan.claim_size, plan.period[None], size)
    return along(process._replace(claims=None), law, plan.abscissa[None], size)[0]


def window(
    rtol: float, bend: Bend, problem: Problem, time: Contour | None, u: jax.Array, top: jax.Array, size: int
) -> Estimate:
    """ψ at capitals up to `top`. Unless the contour in `time` is given, one program makes both."""
    process, horizon, plan = problem
    period, needed = CAPITALS_IN_PERIOD * (top + plan.offset), 2 if time is None else 1
    laws = gridded(process.claims, plan.claim_size, xp.stack([period, plan.period][:needed]), size)
    problem = process._replace(claims=None), horizon, plan
    if float_limits().bits == 32:
        return _in_single_precision(problem, laws, u, size, Static(rtol), bend)
    abscissas = [clear_of(SPACE_DAMPING[64] / period, period, plan.abscissa), plan.abscissa]
    made = along(problem[0], laws, xp.stack(abscissas[:needed]), size)
    return _in_double_precision(problem, made[0], made[1] if time is None else time, u, Static(rtol), bend)


@compiled
def _in_double_precision(
    problem: Problem, space: Contour, time: Contour, u: jax.Array, rtol: float, bend: Bend
) -> Estimate:
    def whole(parts: tuple[Problem, Contour, Contour, jax.Array]) -> Estimate:
        (process, horizon, plan), space, time, u = parts
        inversion = finite_time_ruin(space, time, horizon, u, plan.offset)
        # The errors of rounding and of quadrature add up over the claims, at random and in step.
        count = process.rate * horizon
        relative = _ROUNDINGS * float_limits().eps * jnp.sqrt(1 + count) + _QUADRATURE_ERROR * count
        relative += plan.offset_error * plan.offset / u + jnp.exp(-space.points[0].real * space.period)
        floor = relative * jnp.abs(inversion.found.value) + 2 * math.exp(-TIME_DAMPING[64])
        return _judged(parts[0], inversion, floor, u, rtol, bend)

    if space.points.size > COLUMNS or rtol < _HALVED_FROM or bend != Bend.NONE:
        return whole((problem, space, time, u))

    @custom_jvp
    def halved(parts: tuple[Problem, Contour, Contour, jax.Array]) -> Estimate:
        problem, space, time, u = parts
        return whole((problem, space.halved(), time, u))

    # Derivatives take all the terms: under a loss, those of an image may be far larger than those of ψ.
    halved.defjvp(lambda primals, tangents: sparse_jvp(whole, *primals, *tangents), symbolic_zeros=True)
    return halved((problem, space, time, u))


@compiled
def _in_single_precision(
    problem: Problem, laws: Gridded, u: jax.Array, size: int, rtol: float, bend: Bend
) -> Estimate:
    """ψ on tilted contours. Its rounding is not final, as other windows and grids tilt otherwise."""
    (process, horizon, plan), (rules, beyond, periods) = problem, laws
    count = process.rate * horizon
    far = periods[0] > CAPITALS_IN_PERIOD * _OFFSETS_IN_TOP * plan.offset
    abscissas, aliasing = tilted(
        *frozen((problem, grid(periods[0], size), rules, beyond, u)), far, to_saddle=size > COLUMNS
    )
    # The two grids must agree on the mean claim but for its far tail, or their loadings would differ.
    sizes, cutoff = rules.masses * rules.points, lax.stop_gradient(_TAIL_DAMPING / periods.min())
    mean, tails = sizes[0].sum(), -(sizes * jnp.expm1(-cutoff * rules.points)).sum(1)
    space, time = along(process, laws, abscissas, size, far, mean, tails - tails[0])
    inversion = finite_time_ruin(space, time, horizon, u, plan.offset, far)

    # Claims beyond the grid's reach add a constant to ψ, whose images in the other periods are known.
    images = jnp.expm1(-count * beyond[0]) / jnp.expm1(jnp.maximum(abscissas[0] * periods[0], -_TAIL_DAMPING))
    value = inversion.found.value + jnp.where(far, images, 0)
    # An error in the mean claim counts as one in the premium, over the time that ruin takes.
    second = (sizes[0] / mean * rules.points[0]).sum() + 2 * process.diffusion / (process.rate * mean)
    leverage = jnp.fmin(_DEVIATIONS * jnp.sqrt(count), 2 * u / second)
    relative = _MEAN_ROUNDINGS * float_limits().eps * (_DEVIATIONS + leverage) + math.exp(-SPACE_DAMPING[32])
    relative += jnp.where(far, 0, plan.offset_error * plan.offset / u)
    floor = relative * jnp.abs(value) + aliasing + math.exp(-TIME_DAMPING[32])
    return _judged(
        problem, inversion._replace(found=Estimate(value, inversion.found.error)), floor, u, rtol, bend
    )


def _judged(
    problem: Problem, inversion: Inversion, floor: jax.Array, u: jax.Array, rtol: float, bend: Bend
) -> Estimate:
    """ψ with all its errors, given the `floor` that no finer grid would lessen."""
    process, horizon, plan = problem
    found, density = inversion.found, jnp.abs(inversion.density)
    unseen = jnp.where(plan.spans < inversion.wavelength, plan.ripples, 0)
    rounding = None if found.rounding is None else found.rounding + floor
    found = judged(found.value, found.error + unseen.max() * density + floor, rtol, rounding)
    if bend == Bend.NONE:
        return found
    least = jnp.maximum(lax.stop_gradient(found.value), TOLERANCE_FLOOR)
    ripple = _ARCS * jnp.where(unseen > 0, unseen / plan.spans / plan.spans, 0).max() * density
    # It may pass through 0, so it is compared with the slope too, over the length in which that changes.
    if bend == Bend.IN_CAPITAL:
        (slope, second), length = inversion.bend(), u + plan.claim_size
        size_of_bend = second.value + jnp.maximum(slope, TOLERANCE_FLOOR / length) / length
    else:  # both die out as T grows, and then the tolerance of ψ is all that is owed
        second, ripple = inversion.bend_in_time(), ripple * (process.premium * horizon) ** 2
        size_of_bend = (
            jnp.abs(second.value) + jnp.maximum(horizon * density, TOLERANCE_FLOOR) + rtol**0.5 * least
        )
    return for_curvature(found, lax.stop_gradient((second.error + ripple) / size_of_bend), rtol * least, rtol)
