import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxruin as jxr

EXPONENTIAL = jxr.CramerLundberg(jxr.Exponential(rate=2), loading=0.25)


def test_every_parameter_of_a_gamma_model():
    found = jxr.sensitivities(jxr.CramerLundberg(jxr.Gamma(shape=3.5, rate=3.5), premium=1.2), 10)
    expected = {  # central differences of Laplace inversion in 70-digit arithmetic
        "claims.shape": 0.2829599671507172,
        "claims.rate": -0.29360811398611325,
        "premium": -0.7241685596069246,
        "rate": 0.869002271528305,
        "u": -0.0158626127423338,
    }
    assert found == pytest.approx(expected, rel=1e-6)


def test_elasticities_survive_underflow_and_a_trace():
    u = np.array([0, 5, 1e5])
    found = jax.jit(lambda model: jxr.sensitivities(model, u, elasticity=True))(EXPONENTIAL)
    assert_allclose([found["u"], found["claims.rate"], found["rate"]], [-0.4 * u, -0.4 * u, 0 * u])


def test_a_sample_has_a_derivative_for_each_claim():
    data, u = np.random.default_rng(0).gamma(2, 1, 100), np.array([3.0, 20.0])
    found = jxr.sensitivities(jxr.CramerLundberg(jxr.Empirical(data), loading=0.2), u)
    assert found["claims.data"].shape == (2, 100)
    assert_allclose(
        found["claims.data"] @ data, -u * found["u"], rtol=1e-4
    )  # the unit of money does not matter


def test_choosing_parameters():
    assert list(jxr.sensitivities(EXPONENTIAL, 1, parameters=["u", "loading"])) == ["u", "loading"]
    with pytest.raises(ValueError, match=r"claims\.rate, loading, rate, u"):
        jxr.sensitivities(EXPONENTIAL, 1, parameters=["premium"])
