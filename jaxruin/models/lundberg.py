"""Lundberg's equation for compound Poisson claims."""

import jax
import jax.numpy as jnp

from jaxruin.core.arrays import nan_unless
from jaxruin.laws.base import Law
from jaxruin.solvers.roots import positive_root


def lundberg_root(claims: Law, margin: jax.Array, diffusion: jax.Array | float = 0.0) -> jax.Array:
    """The r > 0 with M(r) − 1 + diffusion · r² = (mean + margin) · r, or NaN if there is none.

    `margin` is the premium per claim less the mean claim, and `diffusion` is volatility²/2 per claim.
    The mean is taken out of both sides, so that a tiny margin keeps its digits.
    """
    limit = claims._mgf_limit()

    def excess(r: jax.Array) -> jax.Array:
        return jnp.log(r * (claims._mgf_remainder(r) + diffusion) / margin)

    # The remainder rises with r, so its value at 0 gives an upper bound.
    bound = margin / (claims._mgf_remainder(jnp.zeros_like(margin)) + diffusion)
    guess = jnp.where((limit > 0) & (margin > 0), bound / (1 + bound / limit), jnp.nan)
    return nan_unless((limit > 0) & (margin > 0), positive_root(excess, guess, below=limit))
