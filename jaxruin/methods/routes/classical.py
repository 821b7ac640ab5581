"""ψ(u) for compound Poisson claims and a constant premium, with or without diffusion, for any claim law.

ψ has the Laplace transform (diffusion · s² + J(s)) / (s K(s)), in the notation of `Exponent`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.core.results import TOLERANCE_FLOOR
from jaxruin.laws.base import Law
from jaxruin.methods.base import Estimate
from jaxruin.models.base import Model
from jaxruin.models.cramer_lundberg import CramerLundberg
from jaxruin.solvers.exponent import Exponent
from jaxruin.solvers.inversion import Window
from jaxruin.solvers.quadrature import Quadrature, atoms, joined
from jaxruin.solvers.windows import Found, cover


class _Problem(NamedTuple):
    """Amounts per expected claim. The last three only steer the solver."""

    claims: Law
    margin: jax.Array
    diffusion: jax.Array | None
    mean: jax.Array
    scale: jax.Array
    floor: jax.Array


def grid_sizes(claims: Law) -> tuple[int, int]:
    """The grid that serves most models, and the one kept for those that it does not."""
    return (1280, 2**15) if claims._smooth else (2**13, 2**18)


def capped_claims(claims: Law, window: Window, scale: jax.Array) -> Quadrature:
    """The law of min(claim, window.reach)."""
    return joined(claims._quadrature(window.edges(scale)), atoms(window.reach, claims.sf(window.reach)))


def tolerance_floor(claims: Law) -> jax.Array:
    """The value below which the tolerance stops being relative."""
    return jnp.where(claims._mgf_limit() > 0, 0.0, TOLERANCE_FLOOR)


def _in_window(rtol: float, problem: _Problem, u: jax.Array, top: jax.Array, size: int) -> Found:
    claims, margin, mean = problem.claims, problem.margin, problem.mean
    diffusion: Any = 0.0 if problem.diffusion is None else problem.diffusion
    window = Window.up_to(top, size, rtol)
    jumps = capped_claims(claims, window, problem.scale)
    exponent = Exponent(window, jumps, jnp.maximum(claims.stop_loss(window.reach), 0), margin, diffusion)
    decay = exponent.decay()
    sigma = window.abscissa(decay)
    s = sigma + 1j * window.frequencies
    jump_part = exponent.jump_part(sigma)
    transform = (diffusion * s * s + jump_part) / (exponent.smooth_part(s) + jump_part)

    log_scale = -decay * lax.stop_gradient(u)
    known = 0.0
    if not claims._smooth:
        # ψ has a kink at each atom, the same as a multiple of the stop-loss, unless diffusion rounds it off.
        premium = lax.stop_gradient(margin + mean)
        share = lax.stop_gradient(jnp.where(diffusion / premium < window.step / 50, margin / premium, 0))
        transform -= share * jump_part / (s * premium)
        known = share * claims.stop_loss(u) / premium * jnp.exp(jnp.minimum(-log_scale, _largest_exponent(u)))
    value, error = window.invert(transform / s, sigma + decay, u)
    value = value * jnp.exp(-decay * u - log_scale) + known

    # An error in the mean, from quadrature or rounding, acts like one in the loading.
    slip = jnp.abs((jumps.masses * jumps.points).sum() + exponent.overshoot - mean) / mean
    eps = jnp.finfo(u.dtype).eps
    error += 2 * jnp.exp(-window.digits) + jnp.abs(value) * (slip + 2 * eps * (2 + mean / margin)) * (
        1 - log_scale
    )
    allowed = rtol * jnp.maximum(value, jnp.where(problem.floor > 0, problem.floor * jnp.exp(-log_scale), 0))
    return Found(value, error, error <= allowed, log_scale)


def _largest_exponent(x: jax.Array) -> float:
    return 0.69 * (jnp.finfo(x.dtype).maxexp - 1)


def _near_zero(
    problem: _Problem, mean: jax.Array, u: jax.Array, stop_loss: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """ψ to second order at 0, and the small quantity whose cube bounds the error."""
    premium = problem.margin + mean
    rho, z = mean / premium, (mean - stop_loss) / premium
    value = rho - problem.margin / premium * z * (1 + z / 2)
    if problem.diffusion is None:
        return value, z
    diffuses = problem.diffusion > 0
    layers = u * premium / jnp.where(diffuses, problem.diffusion, 1)
    t = jnp.minimum(layers, 1)
    layer = 1 - problem.margin / premium * t * (1 - t / 2)
    return jnp.where(diffuses, layer, value), jnp.where(diffuses, layers + u / premium, z)


def route(
    model: Model, u: jax.Array, horizon: jax.Array | None, rtol: float, *, relative: bool = False
) -> Estimate | None:
    """With `relative`, work for a relative error below the tolerance floor too."""
    if not isinstance(model, CramerLundberg) or model._has_rule or horizon is not None:
        return None
    claims, shape, u = model.claims, u.shape, u.ravel()
    mean = claims.mean()
    solvable = model.valid() & ~model._certain_ruin() & (mean > 0)
    margin = jnp.where(solvable, model._margin(), 1.0)
    diffusion = None if model.volatility is None else model._diffusion() / model.rate
    scale = model._money_scale()
    floor = tolerance_floor(claims)
    problem = _Problem(
        claims, margin, diffusion, *lax.stop_gradient((mean, scale, 0 * floor if relative else floor))
    )

    # Far below the scale of the claims, differences of ψ would drown in rounding, and a series takes over.
    eps = jnp.finfo(u.dtype).eps
    stop_loss = claims.stop_loss(u)
    series, small = _near_zero(problem, mean, u, stop_loss)
    wanted = solvable & (small > eps ** (1 / 3) / 2)
    solver = functools.partial(_in_window, rtol)
    found = cover(solver, problem, jnp.where(wanted, u, scale), wanted, grid_sizes(claims))
    value = jnp.where(wanted, found.value, series)
    error = jnp.where(wanted, found.error, 4 * eps * series + small**3)
    log_scale = jnp.where(wanted, found.log_scale, 0)
    ok = (error <= rtol * value) | (error * jnp.exp(log_scale) < rtol * floor) | (error == 0)

    # Far below the floor noise may be all that is left. The chance that one ladder height alone exceeds u is a
    # lower bound, and the asymptote of a heavy tail.
    lost = value < 2 * error
    bound = stop_loss / (margin + stop_loss)
    value = jnp.where(lost, bound, value)
    error = jnp.where(lost, 3 * error * jnp.exp(log_scale), error)
    return Estimate(*(part.reshape(shape) for part in (value, error, ok, jnp.where(lost, 0, log_scale))))
