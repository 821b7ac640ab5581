"""One window's m in forms that bear derivatives in u.

The inversion for values fails there twice. Near 0, m is nearly level, and its differences drown in rounding.
And the filter blurs the jumps of m″. So a short window inverts only the change in m, from the equation

    Dm″ + cm′ = m(0) (δ + sf) − w + (δ + sf) ∗ m′,

and any window first takes the jumps out. What blur is left is measured, so that it can be refined away.
"""

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.methods.gerber_shiu.equation import Contour, Equation, Forcing, Numerator
from jaxruin.methods.gerber_shiu.kinks import without_bends, without_kinks
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.special.elementary import capped_exp

_SHORT = 1 / 4  # e-folds by which m may grow or fall across a short window: 2 across its period
_BLUR_MARGIN = 2  # the signal at the filter's edge is 0.3 of a jump, where the filter errs by half of it
_LAYER_END = 80.0  # widths D/c, past which the layer at 0 is far below rounding, even in m″


def is_short(top: jax.Array, equation: Equation) -> jax.Array:
    """Whether m is nearly level across a window. Its contour must then allow for no decay."""
    discount = 0.0 if equation.phi is None else equation.delta_over_phi * equation.phi
    return top * ((1 + discount) / equation.scales.premium + 1 / equation.scales.money) < _SHORT


def differentiable_part(
    contour: Contour, forcing: Forcing, forced: Numerator
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The transform of m, or on a short window of its change; that less its kinks; and the rest of m.

    The rest is known at u, and is in the unit exp(−decay · u) of a fixed u.
    """
    short = contour.level
    forcing_part = forcing.within_reach(contour) if forced.transform is None else forced.transform
    whole = jnp.where(short, _change(contour, forcing_part), contour.solution(forced.value))
    transform, kinks = without_kinks(whole, contour, forced, capped=True)
    unit = capped_exp(contour.decay * lax.stop_gradient(contour.u))
    return whole, transform, (kinks + jnp.where(short, _layer(contour), 0)) * unit


def twice_differentiable(
    contour: Contour, forcing: Forcing, forced: Numerator
) -> tuple[jax.Array, jax.Array, Estimate]:
    """m and its error, and the size of m″ with its error, in the unit exp(−decay · u) of a fixed u.

    The size is |m″| + |m′|/(u + scale), since m″ may pass through 0. It is given times the squared scale.
    """
    window, equation, u = contour.window, contour.equation, contour.u
    decay, scale, fixed = contour.decay, equation.scales.money, lax.stop_gradient(u)
    whole, transform, known = differentiable_part(contour, forcing, forced)
    if not equation.claims._smooth:
        transform, bends = without_bends(transform, contour, forced, forcing.at_zero(equation))
        known += bends
    sigma = contour.sigma + decay
    value = window.invert_smoothly(transform, sigma, u) * jnp.exp(decay * (fixed - u)) + known

    s, whole, transform, sigma = lax.stop_gradient((contour.s, whole, transform, sigma))
    scaled = s * scale
    slope = window.invert(scaled * whole, sigma, fixed)[0]
    bend = window.invert(scaled**2 * transform, sigma, fixed)[0]
    size = jnp.abs(bend) + jnp.abs(slope) * scale / (fixed + scale)
    blur = _BLUR_MARGIN * window.blur(scaled**2 * transform, sigma, fixed)
    return value, window.invert(transform, sigma, fixed)[1], Estimate(size, blur)


def _change(contour: Contour, forcing: jax.Array) -> jax.Array:
    """The transform of m less `_layer`, from ŵ, with no difference of terms that are larger than it is."""
    exponent, equation, s = contour.claims.exponent, contour.equation, contour.s
    phi = 0.0 if equation.phi is None else equation.phi
    leaving = exponent.killing / s + contour.claims.within_reach(contour.sigma)
    rising = exponent.diffusion * s + exponent.drift
    level = (equation.oscillation * exponent.diffusion * (s - phi) + contour.total()) / rising
    return (leaving * level - forcing) / (rising - leaving) / s


def _layer(contour: Contour) -> jax.Array:
    """m as it would be if no claim came: from the penalty for creeping, at 0, to a level beyond the layer."""
    exponent, equation = contour.claims.exponent, contour.equation
    phi = 0.0 if equation.phi is None else equation.phi
    level = (contour.total() - equation.oscillation * exponent.diffusion * phi) / exponent.drift
    inside = contour.u * exponent.drift < _LAYER_END * exponent.diffusion
    widths = contour.u * exponent.drift / jnp.where(inside, exponent.diffusion, contour.u * exponent.drift)
    return jnp.where(inside, equation.oscillation * jnp.exp(-widths) - level * jnp.expm1(-widths), level)
