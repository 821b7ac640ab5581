"""The Gerber–Shiu equation, solved by inverting its Laplace transform window by window."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.core.compiling import Static, compiled
from jaxruin.core.padding import padded_rule
from jaxruin.laws.base import Law
from jaxruin.methods.gerber_shiu.curvature import differentiable_part, is_short, twice_differentiable
from jaxruin.methods.gerber_shiu.equation import (
    Capped,
    Contour,
    Equation,
    Forcing,
    Numerator,
    cap,
    grid_sizes,
    on_contour,
    sloped_stop_loss,
)
from jaxruin.methods.gerber_shiu.kinks import without_kinks
from jaxruin.solvers.autodiff import tangents
from jaxruin.solvers.estimate import Estimate, for_curvature
from jaxruin.solvers.host import on_host, xp
from jaxruin.solvers.laplace.inversion import (
    FINEST_BELOW,
    LEAN_FROM,
    MOST_REMAINDER_ROUNDINGS,
    Window,
    remainder_roundings,
)
from jaxruin.solvers.laplace.windows import NARROWEST, cover
from jaxruin.solvers.special.elementary import capped_exp, float_limits

_ALIASING_MARGIN = 8  # on exp(−damping), since the contour is placed for only a rough rate of decay
_MEAN_ROUNDINGS = 4  # in the mean claim, besides what its quadrature is seen to miss
_FINEST_FOR_CURVATURE = 2**16  # points; on a finer grid, rounding in m″ would cost more than blur does
_NARROWEST_FINEST = 0.97  # of the top: under a heavy tail, rounding grows tenfold from there down to 0.8
# Where w is known by nodes, m″ holds the slope of the ripple that gridding them leaves. Panels of a few steps
# lessen it, but their cost is quadratic, so the two grids are coarser.
_NODAL_PANEL, _NODAL_SIZES = 5, (1280, 2**12)

Problem = tuple[Equation, Forcing]


def invert(equation: Equation, forcing: Forcing, u: jax.Array, wanted: jax.Array, rtol: float) -> Estimate:
    """m at the wanted capitals, which are positive."""
    coarse, fine = grid_sizes(equation.claims)
    sizes = coarse, fine // forcing.coarsening
    equation = equation._replace(scales=xp.stop_gradient(equation.scales))
    points = xp.where(wanted, u, equation.scales.money)
    moves_kinks = () if equation.claims._smooth else equation.claims
    lean = equation.phi is None and _is_lean(equation.claims, rtol)
    return cover(
        functools.partial(_in_window, rtol),
        (equation, forcing),
        points,
        wanted,
        sizes,
        narrowest=NARROWEST if rtol >= FINEST_BELOW else _NARROWEST_FINEST,
        lean=functools.partial(_in_window, rtol, lean=True) if lean else None,
        for_slopes=functools.partial(_in_window, rtol, sloped=True),
        for_curvature=[(functools.partial(_for_curvature, rtol), moves_kinks)],
    )


def stop_loss_at(law: Law, u: jax.Array, scale: jax.Array, rtol: float) -> Any:
    """E(Y − u)+. On the host it is read off a window's first stage, which spares each law a program."""
    if not on_host():
        return sloped_stop_loss(law, u)
    grid = scale, grid_sizes(law)[0], Static(rtol), _is_lean(law, rtol)
    return _seen_from(grid, law, scale, None, u).stop_loss


def _is_lean(law: Law, rtol: float) -> bool:
    """Whether the first windows for ψ may be lean."""
    return law._smooth and rtol >= LEAN_FROM and float_limits().bits == 64


def _in_window(
    rtol: float,
    problem: Problem,
    u: jax.Array,
    top: jax.Array,
    size: int,
    *,
    lean: bool = False,
    sloped: bool = False,
) -> Estimate:
    """m in one window. A `sloped` one keeps the digits of m′ where m is nearly level."""
    equation, forcing = problem
    grid, scale = (top, size, Static(rtol * forcing.cancellation), lean), equation.scales.money
    claims = equation.claims
    jumps, overshoot, stop_loss = _seen_from(
        grid, claims, scale, equation.phi, u if on_host() or not claims._smooth else None
    )
    capped = Capped(
        padded_rule(jumps, Window.up_to(*grid).panels), overshoot, None if claims._smooth else stop_loss
    )
    equation = equation if forcing.reads_claims else equation._replace(claims=None)
    return _inverted(grid, equation, forcing, capped, u, Static(rtol), sloped)


@compiled
def _seen_from(grid: tuple[Any, ...], law: Law, *rest: Any) -> Capped:
    """The first stage of a window, which is the only one that depends on the law."""
    return cap(law, Window.up_to(*grid), *rest)


@compiled
def _inverted(
    grid: tuple[Any, ...],
    equation: Equation,
    forcing: Forcing,
    capped: Capped,
    u: jax.Array,
    rtol: float,
    sloped: bool,
) -> Estimate:
    window = Window.up_to(*grid)
    contour = on_contour(window, equation, capped, u, is_short(window.top, equation) if sloped else None)
    forced, decay = forcing.numerator(contour), contour.decay
    transform, known = contour.solution(forced.value), jnp.zeros_like(u)
    if sloped:
        _, transform, known = differentiable_part(contour, forcing, forced)
    elif capped.stop_loss is not None or forced.drops is not None:
        transform, known = without_kinks(transform, contour, forced)
        known *= capped_exp(decay * lax.stop_gradient(u))
    value, error = window.invert(transform, contour.sigma + decay, u)
    value = value * _unit_change(decay, u) + known
    return _judged(contour, forced, value, error, rtol)[0]


def _unit_change(decay: jax.Array, u: jax.Array) -> jax.Array:
    """Ones, with the derivatives that hold the unit exp(−decay · u) still as u moves."""
    return tangents.known(
        jnp.ones_like(u), lambda decay, u: jnp.exp(decay * (lax.stop_gradient(u) - u)), decay, u
    )


def _for_curvature(rtol: float, problem: Problem, u: jax.Array, top: jax.Array, size: int) -> Estimate:
    """A window for second derivatives, which is `ok` only where it resolves that in u."""
    equation, forcing = problem
    window = Window.up_to(top, min(size, _FINEST_FOR_CURVATURE), FINEST_BELOW)
    if forcing.by_nodes:
        size = _NODAL_SIZES[size != grid_sizes(equation.claims)[0]]
        window = Window.up_to(top, size, FINEST_BELOW)._replace(panel=_NODAL_PANEL)
    claims, scale = equation.claims, equation.scales.money
    capped = cap(claims, window, scale, equation.phi, None if claims._smooth else u)
    contour = on_contour(window, equation, capped, u, is_short(top, equation))
    forced = forcing.numerator(contour)
    value, error, curvature = twice_differentiable(contour, forcing, forced)
    found, allowed = _judged(contour, forced, value, error, rtol)
    length = lax.stop_gradient(u) + scale
    size_there = curvature.value + lax.stop_gradient(allowed) * (scale / length) ** 2
    return for_curvature(found, curvature.error / size_there, allowed, rtol)


def _judged(
    contour: Contour, forced: Numerator, value: jax.Array, error: jax.Array, rtol: float
) -> tuple[Estimate, jax.Array]:
    """exp(decay · u) m(u) with all of its errors, from those of the inversion; and its tolerance."""
    equation, exponent, decay = contour.equation, contour.claims.exponent, contour.decay
    scales, log_scale = equation.scales, -decay * lax.stop_gradient(contour.u)

    # An error in the mean, from quadrature or rounding, acts like one in the loading. Both it and the
    # rounding of κ shift R, which counts Ru times.
    eps, margin = jnp.finfo(value.dtype).eps, equation.delta_over_phi
    margin_error = 2 * eps * (1 + jnp.where(margin > 0, scales.premium / margin, 0))
    if equation.phi is None:
        mean_error = _MEAN_ROUNDINGS * eps + jnp.abs(contour.total() / scales.mean - 1)
    else:
        mean_error = margin_error
    if contour.window.lean:
        decay_error = mean_error + eps * MOST_REMAINDER_ROUNDINGS
    else:
        decay_error = mean_error + eps * remainder_roundings(exponent.jumps, decay * exponent.jumps.points)
    absolute = jnp.abs(value)
    error += _ALIASING_MARGIN * jnp.exp(-contour.window.damping) * jnp.maximum(_aliased(contour), absolute)
    error += absolute * (margin_error + mean_error - decay_error * log_scale + forced.relative_error)
    floor = jnp.where(scales.floor > 0, scales.floor * jnp.exp(-log_scale), scales.decayed_floor)
    allowed = rtol * jnp.maximum(absolute, scales.magnitude * floor)
    return Estimate(value, error, error <= allowed, log_scale), allowed


def _aliased(contour: Contour) -> jax.Array:
    """The order of exp(decay · u) m(u) a period further out.

    Ruin there is shared between creeping and claims as the curvature of κ is between diffusion and jumps,
    so either part may be far below 1.
    """
    equation, exponent, period = contour.equation, contour.claims.exponent, contour.window.period
    scales, diffusion = equation.scales, equation.diffusion
    if diffusion is None or equation.phi is None:
        return scales.magnitude
    creep, layer = jnp.abs(equation.oscillation) * (diffusion > 0), diffusion / scales.premium
    creeps = jnp.exp(-period / layer) + layer * (contour.decay + equation.phi + 2 / scales.money)
    jumps = exponent.curvature(jnp.maximum(contour.decay, 1 / period))
    return creep * jnp.minimum(creeps, 1) + (scales.magnitude - creep) / (1 + diffusion / jumps)
