"""What all capitals share at one horizon."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.compiling import compiled
from jaxruin.core.padding import padded_rule
from jaxruin.core.results import TOLERANCE_FLOOR
from jaxruin.laws.base import Law
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.host import xp
from jaxruin.solvers.lundberg import lundberg_root
from jaxruin.solvers.quadrature.gauss import Quadrature, graded_edges
from jaxruin.solvers.quadrature.spans import spans
from jaxruin.solvers.series.convolution import product
from jaxruin.solvers.special.elementary import float_limits

# Periods as multiples of the largest capital and, by bits, of the range that the horizon spans. Shorter ones
# would need more damping, which magnifies rounding errors.
CAPITALS_IN_PERIOD = 6
_HORIZONS_IN_PERIOD = {32: 6.5, 64: 5.0}

# By bits: near −log(eps) · 5/6, where aliasing meets rounding, as in `Window`. In float32, aliasing in time
# must lie below the least tolerance, since a later horizon may have a ψ of 1.
SPACE_DAMPING, TIME_DAMPING = {32: 15.0, 64: 29.0}, {32: 22.0, 64: 29.0}

# Powers of eps. Extrapolating over an offset h leaves h² in ψ's slope, and rounding eps/h: they balance near
# 1/3. Newton's method squares its error, so a last step of any power above 1/2 finds a root to rounding.
_OFFSET, _ROOT_RTOL = 0.37, 0.6

_CLEARANCE = 2  # periods⁻¹ between the contours, on which the integrand is 0/0
_NEAR_PHI = 0.01  # the Tκ(z) whose root stands for Φ(0), which would be a double root at a loading of 0
_PANELS = 1e-3, 40, 24  # in z · claim: from where exp(−zY) is nearly linear to where it is below rounding
_RIPPLE = 1 / 5  # of span/premium: a sawtooth in ∂ψ/∂T moves ψ by up to 1/6 of that


class Process(NamedTuple):
    """The surplus, with κ(s) = diffusion · s² + premium · s − rate · (1 − E exp(−sY))."""

    claims: Any  # a law, or None for a kernel that sees it only as a rule of quadrature
    rate: jax.Array
    premium: jax.Array
    diffusion: jax.Array


class Plan(NamedTuple):
    """What all capitals share at one horizon. None of it has a derivative."""

    abscissa: jax.Array
    period: jax.Array
    claim_size: jax.Array
    offset: jax.Array  # added to capitals and undone to first order, so that even 0 has derivatives
    offset_error: jax.Array  # what that leaves at 0, relative to ψ
    spans: jax.Array
    ripples: jax.Array  # for each span, the ripple that it puts on ψ, as a multiple of ∂ψ/∂T
    lattice: jax.Array  # the span of a lattice that holds all claims, or 0


Problem = tuple[Process, jax.Array, Plan]  # with the horizon in the middle


def judged(value: jax.Array, error: jax.Array, rtol: float, rounding: jax.Array | None = None) -> Estimate:
    return Estimate(value, error, error <= rtol * xp.maximum(value, TOLERANCE_FLOOR), rounding=rounding)


def clear_of(abscissa: jax.Array, period: jax.Array, other: jax.Array) -> jax.Array:
    """The abscissa of a contour in s, moved if it is too near that of the `other` one."""
    gap = _CLEARANCE / period
    return xp.where(xp.abs(abscissa - other) < gap, other + gap, abscissa)


def _without_claims(process: Process, horizon: jax.Array, exponent: jax.Array | float) -> jax.Array:
    """The z at which horizon · (premium · z + diffusion · z²) reaches `exponent`."""
    income = process.premium * horizon / 2
    return exponent / (income + xp.hypot(income, xp.sqrt(process.diffusion * horizon * exponent)))


def plan_for(process: Process, horizon: jax.Array) -> Plan:
    # The contour in z lies just right of Φ(0), where exp(Tκ) is still small.
    exponents, (least, most, panels) = xp.array([_NEAR_PHI, TIME_DAMPING[float_limits().bits]]), _PANELS
    bounds = _without_claims(process, horizon, process.rate * horizon + exponents)
    ends = least / bounds[1], most / _without_claims(process, horizon, exponents[0])
    rule, tails = _on_graded_panels(process.claims, *ends, panels)
    return _planned(
        process._replace(claims=None), horizon, exponents, bounds, padded_rule(rule, panels), *tails
    )


@compiled
def _on_graded_panels(
    claims: Law, smallest: jax.Array, largest: jax.Array, panels: int
) -> tuple[Quadrature, Any]:
    """The law up to `largest`, with the chances of a claim beyond that and of one above 0."""
    edges = graded_edges(smallest, largest, panels)
    return claims._quadrature(edges), claims._sf(jnp.stack([edges[-1], edges[0]]))


@compiled
def _planned(
    process: Process,
    horizon: jax.Array,
    exponents: jax.Array,
    bounds: jax.Array,
    rule: Quadrature,
    beyond: jax.Array,
    positive: jax.Array,
) -> Plan:
    _, rate, premium, diffusion = process
    count, eps = rate * horizon, float(float_limits().eps)
    without_claims = functools.partial(_without_claims, process, horizon)
    points, masses = rule.points, rule.masses

    def sides(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Of horizon · κ(z)."""
        loss = beyond - product(masses, jnp.expm1(-z * points))
        return horizon * (premium + diffusion * z), count * loss / z

    def root(exponent: jax.Array, bound: jax.Array) -> jax.Array:
        return lundberg_root(sides, exponent, bound / 2, rtol=eps**_ROOT_RTOL).value

    low, high = jax.vmap(root)(exponents, bounds)
    shift = (high - low) / _HORIZONS_IN_PERIOD[float_limits().bits]

    # A mean that is finite whatever the tail.
    cap = (count + 1) / (count * without_claims(count + 1))
    size = (product(masses, jnp.minimum(points, cap)) + beyond * cap) / positive
    size = jnp.where(size > 0, jnp.minimum(size, cap), cap)
    layer = jnp.where(diffusion > 0, diffusion / premium, jnp.inf)
    offset = eps**_OFFSET * jnp.minimum(jnp.minimum(size, layer), 1 / without_claims(1.0))
    tiny = product(masses, (points > 0) & (points < offset)) / masses.sum()
    offset_error = eps**_OFFSET * (eps**_OFFSET + jnp.nan_to_num(tiny))

    # With claims on a lattice, the rate of ruin jumps whenever u + ct passes one of its points.
    span, misfit = spans(points, masses)
    strength = jnp.exp(-count * misfit - diffusion * horizon * (2 * np.pi / span) ** 2)
    ripple = strength * jnp.minimum(span / premium, horizon) * jnp.minimum(2 * span / size, 1) * _RIPPLE
    lattice = jnp.where(misfit < eps**0.5, span, 0).max()
    return Plan(
        low + shift, exponents[1] / shift, size, offset, offset_error, span, jnp.nan_to_num(ripple), lattice
    )
