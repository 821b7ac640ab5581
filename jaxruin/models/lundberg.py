"""Lundberg's equation for compound Poisson claims."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxruin.core.arrays import nan_unless
from jaxruin.laws.base import Law
from jaxruin.solvers.roots import positive_root


def lundberg_root(claims: Law, margin: jax.Array, diffusion: Any = 0.0, discount: Any = None) -> jax.Array:
    """The r > 0 with M(r) − 1 + diffusion · r² = (mean + margin) · r + discount, or NaN if there is none.

    `margin` is the premium less the mean claim and `diffusion` is volatility²/2, all counted per claim.
    The mean is taken out of both sides, so that a tiny margin keeps its digits.
    """
    if claims._heavy:
        return jnp.nan * margin
    limit = claims._mgf_limit()
    gain, loss = jnp.maximum(margin, 0), jnp.maximum(-margin, 0)

    def excess(r: jax.Array) -> jax.Array:
        growth = r * (claims._mgf_remainder(r) + diffusion)
        return jnp.log(growth / margin if discount is None else (growth + loss) / (gain + discount / r))

    # The remainder rises with r, so its value at 0 gives an upper bound.
    curvature = claims._mgf_remainder(jnp.zeros_like(margin)) + diffusion
    bound = gain / curvature + (0 if discount is None else jnp.sqrt(discount / curvature))
    exists = (limit > 0) & (bound > 0)
    return nan_unless(
        exists, positive_root(excess, nan_unless(exists, bound / (1 + bound / limit)), below=limit)
    )
