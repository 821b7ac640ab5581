import jax
import numpy as np
import pytest
from scipy import stats

from jaxruin.solvers.series.convolution import (
    convolution_power,
    convolve,
    discounted_sums,
    geometric_series,
    tail_sums,
)

K = np.arange(33)


@pytest.mark.parametrize("size", [1, 33, 700])
def test_tiny_terms_keep_their_digits(size):
    first, second = np.random.default_rng(size).uniform(0.1, 0.4, (2, size)) * 0.5 ** np.arange(size)
    np.testing.assert_allclose(convolve(first, second), np.convolve(first, second)[:size], rtol=1e-13)


def test_a_convolution_power_of_a_geometric_law_is_negative_binomial():
    found = jax.jit(convolution_power, static_argnums=1)(stats.nbinom.pmf(K, 1, 0.9), 13)
    np.testing.assert_allclose(found, stats.nbinom.pmf(K, 13, 0.9), rtol=1e-13)


@pytest.mark.parametrize("branch", ["cpu", "default"])
def test_tail_sums_keep_their_digits(branch, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda terms, **ways: ways[branch](terms))
    k = np.arange(700)
    found = jax.jit(lambda: tail_sums(stats.nbinom.pmf(k, 3, 0.5), stats.nbinom.sf(k[-1], 3, 0.5)))()
    np.testing.assert_allclose(found, stats.nbinom.sf(k, 3, 0.5), rtol=1e-12)


def test_discounted_sums_are_geometric_series():
    ratio = 1e-5 * np.exp(-0.3)
    found = jax.jit(discounted_sums)(1e-5**K, 0.3)
    np.testing.assert_allclose(found, 1e-5**K * (1 - ratio ** (K.size - K)) / (1 - ratio), rtol=1e-14)
    np.testing.assert_allclose(jax.jit(discounted_sums)(np.ones(K.size), 0.0), K.size - K, rtol=1e-15)


def test_a_geometric_series_has_exactly_its_terms():
    n = np.arange(1, 12)
    found = jax.jit(geometric_series, static_argnums=3)(
        stats.poisson.pmf(K, 0.5), stats.poisson.sf(K, 0.5), 0.8, n.size
    )
    np.testing.assert_allclose(found, 0.2 * stats.poisson.sf(K[:, None], 0.5 * n) @ 0.8**n, rtol=1e-13)
