"""A user's law, beyond what the table of laws checks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr


class PowerTimesWeibull(jxr.Law):
    power: float
    shape: float

    def sf(self, x):
        return (1 + x) ** self.power * jnp.exp(-(x**self.shape))


class OneLessCdf(jxr.Law):
    weights: jax.Array

    def sf(self, x):
        return 1 - jnp.sum(self.weights * jnp.array([1 - jnp.exp(-2 * x), 1 - (1 + x) ** -3.0]))


class Staircase(jxr.Law):
    ratio: float

    def sf(self, x):
        return self.ratio ** jnp.floor(x)


def test_sf_takes_lists_and_any_real_argument():
    found = PowerTimesWeibull(power=1, shape=1).sf([[-3, 0], [1, np.inf]])
    np.testing.assert_allclose(found, [[1, 1], [2 / np.e, 0]], rtol=1e-15)


def test_tail_class():
    rows = np.array([[1, 1], [-2, 1], [0, 0.98], [0, 1.02], [-3, 1e-3]], float)
    found = jax.jit(jax.vmap(lambda row: PowerTimesWeibull(*row)._mgf_limit()))(rows)
    np.testing.assert_allclose(found, [1, 1, 0, np.inf, 0], rtol=1e-3)


def test_a_tail_lost_to_rounding_is_not_taken_for_a_bound():
    found = jax.jit(jax.vmap(lambda weights: OneLessCdf(weights)._mgf_limit()))(
        np.array([[1.0, 0.0], [0.5, 0.5]])
    )
    np.testing.assert_allclose(found, [2, 0], rtol=1e-5)


def test_many_jumps_are_found_and_too_many_are_not_passed_off():
    found = jax.jit(jax.vmap(lambda ratio: Staircase(ratio).mean()))(np.array([0.5, 0.99]))
    np.testing.assert_allclose(found, [2.0, np.nan], rtol=1e-12)


def test_declared_kinks_carry_their_own_derivatives():
    class Capped(jxr.Law):
        root: float

        def sf(self, x):
            return jnp.where(x <= self.root**2, jnp.exp(-x), 0.0)

        def kinks(self):
            return [self.root**2]

    found = jax.jit(lambda at: jax.jvp(jax.grad(lambda root: Capped(root).mean()), (at,), (1.0,)))(1.5)
    np.testing.assert_allclose(found, np.array([3.0, -7.0]) * np.exp(-2.25), rtol=1e-10)


def test_closed_forms_are_used():
    class Known(jxr.Law):
        rate: float

        def sf(self, x):
            return jnp.exp(-self.rate * x)

        def stop_loss(self, x):
            return jnp.exp(-self.rate * x) / self.rate

        def mgf(self, r):
            return self.rate / (self.rate - r)

    # At this loading most of the mgf lies beyond the underflow of sf.
    found = jxr.adjustment_coefficient(jxr.CramerLundberg(Known(2.0), loading=999.0))
    assert found == pytest.approx(1.998, rel=1e-12)


def test_mistakes_are_named():
    class Empty(jxr.Law):
        rate: float

    class Rising(jxr.Law):
        def sf(self, x):
            return x / (1 + x)

    with pytest.raises(TypeError, match=r"Empty does not define a law.*sf\(self, x\)"):
        Empty(1.0)
    with pytest.raises(ValueError, match="must fall towards 0"):
        Rising()
    with pytest.raises(TypeError, match="replaces sf in a built-in law"):
        type("Changed", (jxr.Gamma,), {"sf": Rising.sf})
