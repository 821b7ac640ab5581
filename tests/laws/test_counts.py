import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxruin as jxr

K = np.array([0.0, 1, 2, 5, 20, 60, 199, 200, 990, 1100])
LEVELS = np.array([1e-6, 0.13, 0.55, 0.91, 0.999999])
ALL = np.arange(60_000.0)
DRAWS = 20_000


def modified(masses, p0):
    return np.append(p0, (1 - p0) * masses[1:] / masses[1:].sum())


LAWS = {
    "Poisson": (jxr.Poisson(rate=0.7), stats.poisson.pmf(ALL, 0.7)),
    "large Poisson": (jxr.Poisson(rate=1000.0), stats.poisson.pmf(ALL, 1000)),
    "Binomial": (jxr.Binomial(trials=200, prob=0.9), stats.binom.pmf(ALL, 200, 0.9)),
    "NegativeBinomial": (jxr.NegativeBinomial(size=0.5, prob=0.1), stats.nbinom.pmf(ALL, 0.5, 0.1)),
    "wide NegativeBinomial": (jxr.NegativeBinomial(size=2, prob=0.002), stats.nbinom.pmf(ALL, 2, 0.002)),
    "Logarithmic": (jxr.Logarithmic(prob=0.99), stats.logser.pmf(ALL, 0.99)),
    "ZeroModified": (
        jxr.ZeroModified(jxr.Geometric(prob=0.3), p0=0.05),
        modified(stats.nbinom.pmf(ALL, 1, 0.3), 0.05),
    ),
    "MixedPoisson": (jxr.MixedPoisson(jxr.Exponential(rate=4.0)), stats.nbinom.pmf(ALL, 1, 0.8)),
    "NegativeBinomialMixture": (
        jxr.NegativeBinomialMixture([0.4, 0.0, 0.6], prob=0.3),
        0.4 * stats.nbinom.pmf(ALL, 1, 0.3) + 0.6 * stats.nbinom.pmf(ALL, 3, 0.3),
    ),
    "Discrete": (jxr.Discrete([0.1, 0.4, 0.0, 0.5]), np.pad([0.1, 0.4, 0.0, 0.5], (0, ALL.size - 4))),
}


@jax.jit
def properties(law):
    rule = law._quadrature(np.append(0, 4.0 ** np.arange(8)) * 3)
    return {
        "pmf": law.pmf(np.append(K, [-1, 0.5])),
        "sf": law.sf(K + 0.5),
        "stop_loss": law.stop_loss(K + 0.25),
        "quantile": law.quantile(LEVELS),
        "moments": jnp.stack(
            [law.mean(), law.variance(), law.mgf(-0.3), law._mgf_remainder(jnp.array(1e-4))]
        ),
        "quadrature": (rule.masses * jnp.sqrt(rule.points + 1)).sum(),
    }, law.sample(jax.random.key(0), DRAWS)


@pytest.mark.parametrize("name", LAWS)
def test_a_law_matches_sums_of_scipys_masses(name):
    law, masses = LAWS[name]
    mean, remainder = masses @ ALL, (np.expm1(1e-4 * ALL) - 1e-4 * ALL) * 1e8
    expected = {
        "pmf": np.append(masses[K.astype(int)], [0, 0]),
        "sf": (K[:, None] < ALL) @ masses,
        "stop_loss": np.maximum(ALL - K[:, None] - 0.25, 0) @ masses,
        "quantile": np.searchsorted(np.cumsum(masses), LEVELS),
        "moments": [mean, masses @ (ALL - mean) ** 2, masses @ np.exp(-0.3 * ALL), masses @ remainder],
        "quadrature": masses @ np.sqrt(ALL + 1),
    }
    found, draws = properties(law)
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, rtol=1e-10, atol=1e-280, err_msg=key)
    frequencies = np.bincount(np.asarray(draws, int), minlength=ALL.size) / DRAWS
    assert np.abs(np.cumsum(frequencies - masses)).max() < 1.7 / np.sqrt(DRAWS)


def test_the_negative_binomial_tail_has_second_derivatives_at_a_whole_size():
    hessian = jax.jit(
        jax.hessian(lambda p: jxr.NegativeBinomial(size=p[0], prob=p[1]).sf(np.array([1.0, 12])))
    )
    for found, k in zip(hessian(np.array([2.0, 0.3])), (1, 12), strict=True):

        def tail(size, prob, k=k):
            return mpmath.betainc(k + 1, size, 0, 1 - prob, regularized=True)

        expected = [float(mpmath.diff(tail, (2, 0.3), order)) for order in [(2, 0), (1, 1), (1, 1), (0, 2)]]
        np.testing.assert_allclose(found.ravel(), expected, rtol=1e-9)


def test_a_mixing_law_passes_on_the_derivative_of_its_kink():
    def tail(high):
        return jxr.MixedPoisson(jxr.Uniform(low=0.0, high=high)).sf(3.0)

    value, slope = jax.jit(jax.value_and_grad(tail))(1.6)
    assert slope == pytest.approx((stats.poisson.sf(3, 1.6) - float(value)) / 1.6, rel=1e-11)


def test_a_heavy_mixing_law_gives_heavy_moments():
    law = jxr.MixedPoisson(jxr.Lomax(shape=2.5, scale=1.0))
    moments = jax.jit(jax.vmap(law.moment))(np.array([2.0, 3.0]))
    np.testing.assert_allclose(moments, [2 / 3 + 8 / 3, np.inf], rtol=1e-9)


def test_degenerate_parameters_give_a_constant():
    for law, constant in [
        (jxr.Poisson(rate=0), 0),
        (jxr.NegativeBinomial(size=2, prob=1), 0),
        (jxr.Binomial(trials=200, prob=1), 200),
    ]:
        found, draws = properties(law)
        np.testing.assert_allclose(found["pmf"][:-2], constant == K, rtol=1e-13)
        np.testing.assert_array_equal(found["sf"], constant > K)
        np.testing.assert_array_equal(np.append(found["quantile"], draws), constant)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: jxr.Poisson(rate=-1), ValueError, "rate = -1"),
        (lambda: jxr.Binomial(trials=2.5, prob=0.5), ValueError, "whole number"),
        (lambda: jxr.Geometric(prob=0), ValueError, r"\(0, 1\]"),
        (lambda: jxr.Discrete([0.5, 0.4]), ValueError, "pmf must sum to 1"),
        (lambda: jxr.Discrete(pmf=[]), ValueError, "non-empty"),
        (lambda: jxr.ZeroModified(jxr.Poisson(rate=0), p0=0.5), ValueError, "no mass above 0"),
        (lambda: jxr.ZeroModified(jxr.Exponential(rate=1), p0=0.5), TypeError, "count law"),
        (lambda: jxr.MixedPoisson(2.0), TypeError, "mixing"),
    ],
)
def test_bad_parameters_are_named(make, error, words):
    with pytest.raises(error, match=words):
        make()
