import functools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from jaxruin.solvers.laplace.divided_differences import COLUMNS
from jaxruin.solvers.laplace.double_inversion import Contour, finite_time_ruin

DAMPING = 29
ALIASING = 2 * np.exp(-DAMPING)


@functools.partial(jax.jit, static_argnums=0)
def ruin(terms, u, offset, diffusion, rate):
    """By time 1, under a premium of 1, with claims of 1 at a rate of at most 1."""

    def contour(period):
        s = (DAMPING + 2j * np.pi * jnp.arange(terms)) / period
        exponent = diffusion * s * s + s + rate * jnp.expm1(-s)
        slope = 2 * diffusion * s + 1 - rate * jnp.exp(-s)
        return Contour(s, exponent, slope, jnp.where(diffusion > 0, s, s - exponent), jnp.asarray(period))

    return finite_time_ruin(contour(12.0), contour(8.0), jnp.ones(()), u + offset, offset)[:3]


def test_brownian_motion_has_the_inverse_gaussian_time_of_ruin():
    u = np.array([0.5, 1.0, 2.0])
    found, density, _ = ruin(COLUMNS, u, 1e-7, 0.25, 0.0)
    spread = np.sqrt(0.5)
    expected = stats.norm.sf((u + 1) / spread) + np.exp(-4 * u) * stats.norm.sf((u - 1) / spread)
    assert np.all(np.abs(found.value - expected) <= 2 * (found.error + ALIASING))
    assert np.all((found.rounding <= found.error) & (found.error < 1e-5 * expected))
    assert_allclose(density, u / spread * stats.norm.pdf((u + 1) / spread), rtol=1e-4)


def test_fixed_claims_converge_with_an_honest_error_on_and_off_their_kinks():
    # With u ≤ 1, survival needs no claim before time 1 − u, and at most one after it.
    u = np.array([0.5, 0.97, 1.0])
    expected = 1 - np.exp(-0.8) * (1 + 0.8 * u)
    coarse, fine = (ruin(terms, u, 1e-7, 0.0, 0.8) for terms in (COLUMNS, 16 * COLUMNS))
    for found, _, _ in (coarse, fine):
        assert np.all(np.abs(found.value - expected) <= 2 * (found.error + ALIASING))
    # At least of first order in the shortest wave that is resolved.
    assert np.all(fine[0].error / coarse[0].error < 1.1 * fine[2] / coarse[2])
    assert fine[2] < coarse[2] / 4
