"""A GPU keeps subnormal numbers, where a CPU flushes them to 0."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxruin as jxr

from .subnormals import keeping_subnormals


class Erlang2(jxr.Law):
    rate: float

    def sf(self, x):
        return (1 + self.rate * x) * jnp.exp(-self.rate * x)


def test_they_are_emulated():
    assert keeping_subnormals(lambda x: jnp.exp(-x), 720.0) == np.exp(-720.0) > 0


def test_a_logarithm_of_one_is_not_nan():
    x = np.linspace(700.0, 760.0, 31)
    found = keeping_subnormals(jxr.Gamma(shape=2.0, rate=1.0).equilibrium().log_sf, x)
    expected = np.log1p(x / 2) - x
    assert (np.isclose(found, expected, rtol=1e-9) | (found == -np.inf) & (expected < -700)).all()


@pytest.mark.parametrize("x64", [True, False])
def test_the_moments_of_a_users_law(x64):
    with jax.enable_x64(x64):
        found = keeping_subnormals(jax.value_and_grad(lambda rate: Erlang2(rate).moment(2.0)), 1.0)
    np.testing.assert_allclose(
        found, stats.gamma(2).moment(2) * np.array([1, -2]), rtol=1e-10 if x64 else 1e-4
    )


@pytest.mark.slow
def test_ruin_under_a_users_law():
    found = keeping_subnormals(
        lambda rate: jxr.solve(jxr.CramerLundberg(Erlang2(rate), loading=0.2), 300.0), 2.0
    )
    # Lundberg's equation is 1.2 r² − 3.8 r + 0.8 = 0, and only the term of its smaller root is left.
    root = np.roots([1.2, -3.8, 0.8]).min()
    assert found.ok
    np.testing.assert_allclose(
        found.value, 0.2 / (8 / (2 - root) ** 3 - 1.2) * np.exp(-300 * root), rtol=1e-6
    )
