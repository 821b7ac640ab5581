"""The roots of Lundberg's equation with a discount, and the tail integrals that go with them."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.laws.base import Law
from jaxruin.solvers.elementary import expm1_ratio
from jaxruin.solvers.quadrature import graded_edges
from jaxruin.solvers.roots import positive_root

FORGOTTEN = 45.0
"""exp(−FORGOTTEN) is below rounding."""


def far_factor() -> float:
    """How many times a typical amount the tail integrals reach."""
    return 1e12 if jnp.result_type(float) == jnp.float64 else 1e7


def discounted_stop_loss(law: Law, x: Any, rate: jax.Array, scale: jax.Array) -> jax.Array:
    """∫ exp(−rate · t) sf(x + t) dt over t > 0, for claims of about `scale`."""
    length = lax.stop_gradient(jnp.minimum(far_factor() * jnp.maximum(scale, x), FORGOTTEN / rate))
    edges = x + graded_edges(1e-6 * jnp.minimum(scale, length), length, 36)
    measure = law._quadrature(jnp.concatenate([jnp.zeros(1), edges]))
    excess = jnp.where(measure.points > x, measure.points - x, 0)
    near = (measure.masses * excess * expm1_ratio(-rate * excess)).sum()
    beyond, rest = law.sf(edges[-1]), law.stop_loss(edges[-1])
    rest = jnp.where((rate == 0) | (rest * rate < beyond), rest, beyond / jnp.where(rate > 0, rate, 1))
    return (
        near
        + beyond * length * expm1_ratio(-rate * length)
        + lax.stop_gradient(jnp.exp(-rate * length)) * rest
    )


def largest_root(
    claims: Law, premium: jax.Array, margin: jax.Array, diffusion: Any, discount: jax.Array, scale: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The largest root r of K, and discount/r, all per claim.

    With a net profit r vanishes with the discount, so the search is for their ratio, which is smooth there.
    """
    profitable = margin > 0
    unit = jnp.where(profitable, discount, 1.0)
    critical = (margin == 0) & (discount == 0)

    def excess(x: jax.Array) -> jax.Array:
        root = unit * x
        slope = diffusion * root + premium - discounted_stop_loss(claims, 0.0, root, scale)
        return jnp.where(critical, x - 1, slope - jnp.where(profitable, 1.0, discount) / x)

    x = positive_root(excess, jnp.where(profitable, 1 / margin, 1 / scale), rtol=1e-13)
    return jnp.where(critical, 0, unit * x), jnp.where(profitable, 1.0, discount) / x
