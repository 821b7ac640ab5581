import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import jaxruin as jxr
from jaxruin.data.caveats import DataWarning
from jaxruin.data.fitting import fit

pytestmark = pytest.mark.filterwarnings("error::jaxruin.DataWarning")


def draw(law, size=600, seed=0):
    return law.rvs(size, random_state=np.random.default_rng(seed))


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return fit(*arguments, **options)


@pytest.mark.parametrize(
    ("name", "law"),
    [("exponential", stats.expon()), ("lognormal", stats.lognorm(1.5)), ("pareto", stats.pareto(1.7))],
)
@pytest.mark.parametrize(("threshold", "limit"), [(0.0, np.inf), (0.5, 4.0)])
def test_a_true_law_is_seldom_rejected(name, law, threshold, limit):
    samples = (draw(law, seed=seed) for seed in range(10))
    fits = [quietly(x[x > threshold], name, threshold=threshold, limit=limit).best for x in samples]
    assert sum(one.rejected for one in fits) <= 1


def test_the_spliced_law_wins_only_where_no_family_is_plausible():
    names = ["spliced", "exponential", "lognormal", "pareto"]
    assert [one.name for one in fit(draw(stats.lognorm(1.0)), names).plausible] == ["lognormal", "spliced"]
    data = np.append(1 + draw(stats.gamma(2.0), 1800), 5 * draw(stats.pareto(2.0), 200))
    fits = fit(data, names)
    assert fits.plausible == (fits["spliced"],)
    assert fits.law is fits.best.law is fits["spliced"].law
    assert "tail is too light" in fits["lognormal"].verdict
    assert "tail is too heavy" in fits["pareto"].verdict
    assert fits[0].verdict in fits.reason


def test_a_departure_that_is_significant_but_slight_is_let_pass():
    found = fit(np.maximum(draw(stats.expon(), 16_000), 0.03), "exponential").best
    assert found.ks_pvalue < 1e-6
    assert not found.rejected


def test_the_sample_stands_in_for_rejected_laws():
    data = np.append(draw(stats.lomax(1.5)), np.zeros(50))
    with pytest.warns(DataWarning, match="All 2 laws fitted are rejected"):
        fits = fit(data, ["exponential", "pareto"], limit=30.0)
    assert fits.plausible == ()
    assert fits.best.rejected
    np.testing.assert_array_equal(fits.law.data, np.minimum(data, 30.0))
    assert "sample itself" in fits.reason


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_mean_is_that_of_the_claims_as_recorded(scale):
    thresholds = np.random.default_rng(1).random(600)
    limits = np.where(np.arange(600) % 2, thresholds + 3, np.inf)
    data = np.minimum(thresholds + draw(stats.gamma(0.5)), limits)
    found = quietly(scale * data, "lognormal", threshold=scale * thresholds, limit=scale * limits).best
    mu, sigma = found.parameters["mu"] - np.log(scale), found.parameters["sigma"]
    law, biased = (stats.lognorm(sigma, scale=np.exp(m)) for m in (mu, mu + sigma**2))
    between = law.mean() * (biased.sf(thresholds) - biased.sf(limits))
    expected = (between + np.where(limits < np.inf, limits, 0) * law.sf(limits)) / law.sf(thresholds)
    assert found._evidence._mean.excess == pytest.approx(expected.sum() / data.sum() - 1, abs=1e-4)


def test_a_mean_that_rests_on_extrapolation_is_rejected():
    data = stats.pareto(1.1).ppf((np.arange(600) + 0.5) / 600)
    with pytest.warns(DataWarning, match=r"pareto is rejected: its mean is \d+% above"):
        assert fit(data, "pareto").best.ks_pvalue > 0.9


def test_an_answer_across_the_plausible_laws():
    data = draw(stats.expon())
    fits = fit(data, ["exponential", "pareto"])
    assert fits.compare(lambda law: float(law.mean())) == pytest.approx(
        {"exponential": data.mean(), "sample": data.mean()}
    )
    with pytest.raises(TypeError, match="function of a law"):
        fits.compare(jxr.CramerLundberg(fits.law, loading=0.1))


def test_fits_pickle():
    fits = fit(draw(stats.lognorm(0.5), 200), ["lognormal", "spliced", "erlang_mixture"], limit=3.0)
    counts = np.arange(200.0) % 3
    for one, copy in zip(fits, pickle.loads(pickle.dumps(fits)), strict=True):
        assert copy.verdict == one.verdict
        assert repr(copy._resampled(counts)[0]) == repr(one._resampled(counts)[0]) != repr(one.law)


def test_fits_print_briefly_and_as_tables():
    fits = fit(draw(stats.expon()), ["exponential", "pareto", "log_gamma"])
    _, first, second, skipped = repr(fits).splitlines()
    assert "plausible" in first and "rejected" in second and "log_gamma was skipped" in skipped
    assert fits._repr_html_().count("<tr>") == 3
    assert len(repr(fits.best)) < 110
    assert "parameters.rate" in fits.best._repr_html_()
