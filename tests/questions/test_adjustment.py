import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import jaxruin as jxr


def erlang_two(loading, rate=1e-3):
    return jxr.adjustment_coefficient(jxr.CramerLundberg(jxr.Gamma(shape=2, rate=rate), loading=loading))


def closed_form(loading, rate=1e-3):
    return rate * 4 * loading / (3 + 4 * loading + jnp.sqrt(9 + 8 * loading))


def test_no_bracket_is_needed_at_any_loading():
    loadings = jnp.geomspace(1e-9, 1e4, 5000)
    assert_allclose(jax.vmap(erlang_two)(loadings), closed_form(loadings), rtol=1e-13)


def test_two_derivatives():
    assert_allclose(jax.grad(jax.grad(erlang_two))(0.2), jax.hessian(closed_form)(0.2), rtol=1e-9)


def test_with_diffusion():
    model = jxr.CramerLundberg(jxr.Exponential(rate=1), premium=2.5, volatility=2**0.5)
    assert_allclose(jxr.adjustment_coefficient(model), 0.5, rtol=1e-13)  # 1/(1 − r) + r = 2.5


@pytest.mark.parametrize(
    ("claims", "loading", "message"),
    [
        (jxr.Lognormal(mu=0, sigma=1), 0.2, "heavy-tailed.*subexponential"),
        (jxr.Gamma(shape=2, rate=1), -0.1, "ruin is certain"),
        (jxr.InverseGaussian(mu=1, shape=1), 5.0, "no positive root"),
    ],
)
def test_none_exists(claims, loading, message):
    model = jxr.CramerLundberg(claims, loading=loading)
    with pytest.raises(ValueError, match=message):
        jxr.adjustment_coefficient(model)
    value, gradient = jax.jit(jax.value_and_grad(jxr.adjustment_coefficient))(model)
    assert jnp.isnan(value) and jnp.isnan(gradient.loading)
