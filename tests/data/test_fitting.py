import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxruin as jxr
from jaxruin.data.fitting import fit
from jaxruin.data.fitting.truncated import Truncated


def draw(law, size=600, seed=0):
    return law.rvs(size, random_state=np.random.default_rng(seed))


SCIPY = {
    "exponential": (stats.expon, ()),
    "gamma": (stats.gamma, (0.6,)),
    "weibull": (stats.weibull_min, (0.7,)),
    "lognormal": (stats.lognorm, (1.3,)),
    "inverse_gaussian": (stats.invgauss, (2.0,)),
    "lomax": (stats.lomax, (2.5,)),
    "generalized_pareto": (stats.genpareto, (-0.3,)),
    "pareto": (stats.pareto, (1.7,)),
    "burr": (stats.burr12, (2.0, 1.5)),
    "half_normal": (stats.halfnorm, ()),
}


@pytest.mark.parametrize("name", SCIPY)
def test_the_likelihood_is_scipys_at_any_scale(name):
    family, shapes = SCIPY[name]
    data = draw(family(*shapes))
    reference = family(*family.fit(data, floc=0))
    for scale in (1e-7, 1.0, 1e9):
        found = fit(data * scale, name).best
        assert found.converged
        per_claim = found.log_likelihood / data.size + np.log(scale)
        assert per_claim == pytest.approx(reference.logpdf(data).mean(), abs=1e-6)
        assert found.ks == pytest.approx(stats.kstest(data, reference.cdf).statistic, abs=1e-4)
        assert found.cramer_von_mises == pytest.approx(
            stats.cramervonmises(data, reference.cdf).statistic, abs=1e-3
        )


def test_standard_errors_are_the_closed_forms():
    data = draw(stats.lognorm(0.8, scale=5000), size=5000)
    sigma = np.log(data).std()
    found = fit(data, jxr.Lognormal).best
    assert found.parameters == pytest.approx({"mu": np.log(data).mean(), "sigma": sigma})
    assert found.standard_errors == pytest.approx({"mu": sigma / 5000**0.5, "sigma": sigma / 10000**0.5})


def test_log_gamma_is_a_gamma_fit_of_the_logarithms():
    logs = draw(stats.gamma(3.0, scale=0.2))
    shape, _, scale = stats.gamma.fit(logs, floc=0)
    assert fit(np.exp(logs), "LogGamma").best.parameters == pytest.approx({"shape": shape, "rate": 1 / scale})


@pytest.mark.parametrize("name", ["lognormal", "gamma"])
def test_thresholds_and_limits(name):
    family, shapes = SCIPY[name]
    data = draw(family(*shapes), size=1500)
    data = np.minimum(data[data > 0.1], 2.0)

    def loss(free):
        law = family(np.exp(free[0]), scale=np.exp(free[1]))
        return law.logsf(0.1) - np.where(data < 2, law.logpdf(data), law.logsf(2.0)).mean()

    reference = optimize.minimize(
        loss, [0.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}
    )
    found = fit(data, name, threshold=0.1, limit=2.0).best
    assert found.log_likelihood / data.size == pytest.approx(-reference.fun, abs=1e-9)
    assert found.ks_pvalue > 0.2


def test_the_recorded_law_has_the_threshold_the_limit_and_the_zeros():
    data = np.append(np.minimum(1 + draw(stats.expon(), size=300), 3.0), np.zeros(100))
    found = fit(data, "exponential", threshold=1.0, limit=3.0).best
    rate = np.sum((data > 0) & (data < 3)) / np.sum(data[data > 0] - 1)
    assert found.ground_up.rate == pytest.approx(rate)
    np.testing.assert_allclose(
        found.law.sf([0.0, 0.5, 2.0, 3.0]), [0.75, 0.75, 0.75 * np.exp(-rate), 0], rtol=1e-7
    )


def test_a_truncated_pareto_law_is_pareto():
    laws = Truncated(jxr.Pareto(shape=2.5, minimum=1.0), threshold=3.0), jxr.Pareto(shape=2.5, minimum=3.0)
    found, expected = (
        [
            *jxr.ruin_probability(jxr.CramerLundberg(law, premium=6.0), [1.0, 3.0, 50.0]),
            law.quantile(0.3),
            jxr.Limited(law, limit=7.0).mean(),
        ]
        for law in laws
    )
    np.testing.assert_allclose(found, expected, rtol=2e-6)


def test_each_claim_may_have_its_own_threshold_and_limit():
    thresholds = np.random.default_rng(1).random(300)
    limits = thresholds + 2
    data = np.minimum(thresholds + draw(stats.expon(), size=300), limits)
    found = fit(data, "exponential", threshold=thresholds, limit=limits).best
    assert found.parameters["rate"] == pytest.approx(np.sum(data < limits) / np.sum(data - thresholds))


def test_the_true_law_ranks_first():
    fits = fit(draw(stats.lognorm(1.0), size=3000))
    assert fits.best.name == "lognormal"
    assert "lowest AIC" in fits.reason
    assert fits.to_frame().aic.dropna().round(3).is_monotonic_increasing
    assert fits["gamma"].aic == 4 - 2 * fits["gamma"].log_likelihood


def test_the_choice_passes_over_infinite_means_and_missing_peaks():
    with pytest.warns(jxr.DataWarning, match="lognormal is the least bad"):
        heavy = fit(draw(stats.lomax(0.7)), ["lomax", "lognormal", "log_gamma"])
    assert (heavy[0].name, heavy.best.name) == ("lomax", "lognormal")
    assert "no finite mean" in heavy.reason
    assert "above 1" in heavy.skipped["log_gamma"]
    light = fit(draw(stats.gamma(5.0)), ["lomax", "exponential"])
    assert not light["lomax"].converged
    assert light["lomax"].log_likelihood == pytest.approx(light["exponential"].log_likelihood, abs=1e-3)


def test_a_spliced_tail_is_the_fit_of_the_excesses():
    data = draw(stats.lomax(2.0), size=2000)
    shape, _, scale = stats.genpareto.fit(data[data > 3] - 3, floc=0)
    found = fit(data, splice=3.0).best
    assert (found.parameters["tail.shape"], found.parameters["tail.scale"]) == pytest.approx(
        (shape, scale), rel=1e-3
    )
    expected = [np.mean(data > 1), np.mean(data > 3) * stats.genpareto.sf(97, shape, scale=scale)]
    np.testing.assert_allclose(found.law.sf([1.0, 100.0]), expected, rtol=1e-2)


@pytest.mark.parametrize(("threshold", "limit"), [(0.0, np.inf), (500.0, 14_000.0)])
def test_em_does_as_well_as_the_true_erlang_mixture(threshold, limit):
    generator = np.random.default_rng(2)
    data = generator.gamma(generator.choice([2, 12], 3000, p=[0.7, 0.3]), 1000.0)
    data = np.minimum(data[data > threshold], limit)

    def log_likelihood(weights, rate):
        parts = stats.gamma(np.arange(1, len(weights) + 1), scale=1 / rate)
        seen = np.where(data < limit, parts.pdf(data[:, None]) @ weights, parts.sf(limit) @ weights)
        return np.log(seen / (parts.sf(threshold) @ weights)).sum()

    found = fit(data, "erlang_mixture", threshold=threshold, limit=limit).best
    assert found.log_likelihood == pytest.approx(
        log_likelihood(found.ground_up.weights, found.ground_up.rate)
    )
    assert found.aic <= 8 - 2 * log_likelihood(np.bincount([1, 11], [0.7, 0.3]), 1e-3)


@pytest.mark.filterwarnings("ignore:JAX is computing in float32")
def test_single_precision():
    data = draw(stats.lognorm(1.0, scale=1e9))
    with jax.enable_x64(False):
        found = fit(data, "lognormal").best
    assert found.converged
    assert found.parameters["sigma"] == pytest.approx(np.log(data).std(), rel=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "non-empty"),
        ([1, 2, np.nan], {}, r"data\[2\]"),
        ([1, 2, -3], {}, r"data\[2\]"),
        ([5, 5, 5, 0], {}, "two sizes"),
        ([1, 2, 3], {"laws": "normal"}, "Choose from"),
        ([1, 2, 3], {"threshold": 2}, "below the reporting threshold"),
        ([1, 2, 3], {"threshold": 1, "limit": 1}, "above the threshold"),
        ([1, 2, 3], {"limit": [4, 5]}, "one for each"),
        ([1, 2, 3], {"splice": 2}, "at least 10"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)


@pytest.mark.filterwarnings("ignore::jaxruin.DataWarning")
def test_a_gamma_shape_that_heads_for_zero_keeps_a_true_likelihood():
    data = draw(stats.pareto(1.3), size=3000)
    found = fit(data, "gamma", threshold=1.0).best
    law = stats.gamma(found.parameters["shape"], scale=1 / found.parameters["rate"])
    assert not found.converged
    assert found.log_likelihood == pytest.approx(np.sum(law.logpdf(data) - law.logsf(1.0)))
