import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxruin as jxr
from jaxruin.data.fitting import fit

pytestmark = pytest.mark.filterwarnings("error::jaxruin.DataWarning")


class LogLogistic(jxr.Law):
    shape: float
    scale: float

    def sf(self, x):
        return 1 / (1 + (x / self.scale) ** self.shape)


class PowerTail(jxr.Law):
    b: float
    scale: float

    def sf(self, x):
        return (self.scale / jnp.maximum(x, self.scale)) ** self.b


def draw(law, size=600):
    return law.rvs(size, random_state=np.random.default_rng(0))


def most_likely(loss, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    return optimize.minimize(loss, start, method="Nelder-Mead", options=options)


DATA = draw(stats.fisk(3.0))
SHAPE, SCALE = most_likely(lambda p: -stats.fisk.logpdf(DATA, p[0], scale=p[1]).mean(), [3, 1]).x


@pytest.mark.parametrize(
    ("family", "name", "unit"),
    [
        (LogLogistic, "LogLogistic", 1e9),
        (LogLogistic(shape=1.0, scale=1.0), "LogLogistic", 1e-6),
        (lambda shape=2.0, scale=1.0: jxr.Burr(shape1=1.0, shape2=shape, scale=scale), "custom", 1e3),
        (stats.fisk, "fisk", 1e9),
        (stats.fisk(1.5), "fisk", 1e-6),
        ({"mine": lambda c, s: stats.fisk(c, scale=s)}, "mine", 1.0),
    ],
)
def test_each_form_of_a_family_gives_the_same_fit(family, name, unit):
    found = fit(unit * DATA, family)[name]
    assert list(found.parameters.values()) == pytest.approx([SHAPE, unit * SCALE], rel=1e-5)
    assert found.aic == pytest.approx(4 - 2 * stats.fisk.logpdf(unit * DATA, SHAPE, scale=unit * SCALE).sum())
    assert found.law.sf(unit) == pytest.approx(stats.fisk.sf(1.0, SHAPE, scale=SCALE), rel=1e-4)


@pytest.mark.parametrize("mu", [-3.0, 0.0, 20.0])
def test_a_parameter_may_change_its_sign_and_has_its_standard_error(mu):
    data = draw(stats.lognorm(0.05, scale=np.exp(mu)))
    found = fit(data, lambda mu=1.0, sigma=1.0: jxr.Lognormal(mu=mu, sigma=sigma)).best
    sigma = np.log(data).std()
    assert found.parameters == pytest.approx({"mu": np.log(data).mean(), "sigma": sigma}, abs=1e-6)
    assert found.standard_errors == pytest.approx({"mu": sigma / 600**0.5, "sigma": sigma / 1200**0.5}, 1e-3)


@pytest.mark.parametrize("family", [stats.pareto, pytest.param(PowerTail, marks=pytest.mark.slow)])
def test_a_parameter_that_ends_the_support(family):
    data = draw(stats.pareto(2.5, scale=700.0))
    found = fit(data, family).best
    assert found.parameters == pytest.approx(
        {"b": 1 / np.log(data / data.min()).mean(), "scale": data.min()}, 1e-5
    )
    assert np.isnan(found.standard_errors["scale"])


def test_a_bound_argument_is_fixed_and_thresholds_and_limits_count():
    data = np.minimum(DATA[DATA > 0.5], 2.0)

    def loss(scale):
        law = stats.fisk(3.0, scale=scale[0])
        return law.logsf(0.5) - np.where(data < 2, law.logpdf(data), law.logsf(2.0)).mean()

    found = fit(data, partial(LogLogistic, shape=3.0), threshold=0.5, limit=2.0).best
    assert found.parameters == pytest.approx({"scale": most_likely(loss, [1.0]).x[0]}, rel=1e-5)


@pytest.mark.slow
def test_a_family_with_no_peak_is_rejected_and_names_are_kept_apart():
    fits = fit(draw(stats.expon()) ** 0.95, [stats.lomax, "gamma", stats.gamma])
    assert not fits["lomax"].converged
    assert fits["gamma_2"].aic == pytest.approx(fits["gamma"].aic)


@pytest.mark.slow
def test_the_weights_of_a_mixture_sum_to_one():
    data = draw(stats.expon(), 2000) * np.where(np.arange(2000) % 4, 1.0, 10.0)
    best = most_likely(
        lambda p: (
            -np.log(p[2] * p[0] * np.exp(-p[0] * data) + (1 - p[2]) * p[1] * np.exp(-p[1] * data)).mean()
        ),
        [1.0, 0.1, 0.75],
    )
    start = jxr.Mixture([jxr.Exponential(rate=2.0), jxr.Exponential(rate=0.5)], weights=[0.5, 0.5])
    expected = dict(zip(["laws.0.rate", "laws.1.rate", "weights[0]"], best.x, strict=True))
    assert fit(data, start).best.parameters == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxruin.DataWarning")
@pytest.mark.parametrize("library", ["scipy", "numpyro"])
def test_an_outside_family_pickles_and_is_fitted_again_in_a_bootstrap(library):
    # The reciprocal of an inverse gamma claim is gamma, and ψ(0) is the mean claim over the premium.
    data, key = draw(stats.invgamma(4.0, scale=3.0)), jax.random.key(0)
    start = (
        stats.invgamma(2.0)
        if library == "scipy"
        else pytest.importorskip("numpyro.distributions").InverseGamma(2.0)
    )
    fitted = pickle.loads(pickle.dumps(fit(data, start).best))
    found = jxr.bootstrap(
        jxr.CramerLundberg(fitted.law, premium=2.0), 0.0, key=key, fit=fitted, replicates=2
    ).ruin
    generator = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    samples = [data, *(data[generator.integers(600, size=600)] for _ in range(2))]
    expected = [1 / scale / (a - 1) / 2 for a, _, scale in (stats.gamma.fit(1 / x, floc=0) for x in samples)]
    np.testing.assert_allclose([found.estimate, *found.replicates], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "error", "message"),
    [
        (3.0, ValueError, "not a law that can be fitted"),
        (jxr.Empirical(DATA), ValueError, "600 parameters"),
        (lambda: LogLogistic(shape=1.0, scale=1.0), ValueError, "0 parameters"),
        (lambda a: a, TypeError, "the result of custom"),
        (jxr.Erlang, ValueError, "shape cannot vary continuously"),
        (stats.poisson, ValueError, "discrete"),
        (stats.norm, ValueError, "mass below 0"),
        (lambda a: stats.uniform(-a, a), ValueError, "cannot be fitted"),
    ],
)
def test_bad_families(family, error, message):
    with pytest.raises(error, match=message):
        fit(DATA, family)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="it came with SciPy 1.15")
@pytest.mark.filterwarnings("ignore::jaxruin.DataWarning")
@pytest.mark.slow
def test_a_random_variable_of_scipys_is_fitted_through_a_function():
    fisk = stats.make_distribution(stats.fisk)
    for family in (fisk, fisk(c=2.0)):
        with pytest.raises(ValueError, match="give a function that builds it"):
            fit(DATA, family)
    c, _, scale = stats.fisk.fit(DATA, floc=0)
    found = fit(DATA, lambda c=2.0, scale=1.0: scale * fisk(c=c)).best
    assert found.parameters == pytest.approx({"c": c, "scale": scale}, rel=1e-4)
