"""Distributions of SciPy and NumPyro, wherever a law is taken."""

import itertools
import subprocess
import sys

import jax
import jax.numpy as jnp
import matplotlib.figure
import mpmath
import numpy as np
import numpyro.distributions as npd
import pytest
from scipy import integrate, special, stats

import jaxruin as jxr
from jaxruin.laws.outside import from_scipy
from jaxruin.laws.tabulated import Tabulated

TAILS = np.array([0.999, 0.5, 1e-3, 1e-9])
SHAPES = {"burr12": (2.0, 3.0), "binom": (9, 0.3), "nbinom": (2.5, 0.4), "erlang": (3,), "genpareto": (-0.2,)}


class Gammalike(stats.rv_continuous):
    """A gamma density that no table of families can recognise, with a tail that SciPy loses."""

    def _pdf(self, x, a):
        return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


GAMMALIKE = Gammalike(a=0.0)


def close(found, expected, rtol=1e-9):
    np.testing.assert_allclose(found, expected, rtol=rtol)


def table_of(law):
    """Without its breaks, so that all tables of one size share a compiled program."""
    table = jxr.as_law(law)._equivalent()
    return Tabulated(table.support, table.table._replace(breaks=np.zeros(0)))


@pytest.mark.slow
@pytest.mark.parametrize("family", from_scipy._FAMILIES)
def test_a_family_that_we_have(family):
    kind = getattr(stats, family)
    options = {"scale": 3e4} if isinstance(kind, stats.rv_continuous) else {}
    for loc in (0, 2):
        frozen = kind(*SHAPES.get(family, (0.7,) * kind.numargs), loc=loc, **options)
        x = np.append(frozen.isf(TAILS[:3]), 0.0)
        close(jxr.as_law(frozen).sf(x), frozen.sf(x))


@pytest.mark.parametrize(
    ("frozen", "ours"),
    [
        (stats.gamma(a=2.0, scale=4.0), jxr.Gamma(shape=2.0, rate=0.25)),
        (stats.lognorm(0.5, 0.0, 1.0), jxr.Lognormal(mu=0.0, sigma=0.5)),
        (stats.pareto(3.0, loc=-2.0, scale=2.0), jxr.Lomax(shape=3.0, scale=2.0)),
        (stats.geom(0.3, loc=-1), jxr.Geometric(prob=0.3)),
        (stats.randint(1, 3), jxr.Discrete([0.0, 0.5, 0.5])),
        (npd.Weibull(2.0, 3.0), jxr.Weibull(scale=2.0, shape=3.0)),
        (npd.Pareto(2.0, 3), jxr.Pareto(minimum=2.0, shape=3.0)),
        (npd.Chi2(5.0), jxr.Gamma(shape=2.5, rate=0.5)),
        (npd.NegativeBinomial2(6.0, 2.0), jxr.NegativeBinomial(size=2.0, prob=0.25)),
        (npd.Binomial(9, 0.3), jxr.Binomial(trials=9, prob=0.3)),
    ],
)
def test_the_same_law_under_other_parameters(frozen, ours):
    assert repr(jxr.as_law(frozen)) == repr(ours)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
@pytest.mark.parametrize(
    ("family", "shapes", "far", "exact", "limit"),
    [
        (GAMMALIKE, (0.05,), 500.0, lambda x: mpmath.gammainc(0.05, x, regularized=True), 1.0),
        (stats.invgamma, (2.5,), 1e40, lambda x: mpmath.gammainc(2.5, 0, 1 / x, regularized=True), 0.0),
        (stats.exponweib, (1.0, 0.99), 600.0, lambda x: mpmath.exp(-(x**0.99)), 0.0),
        (stats.halflogistic, (), 590.0, lambda x: 2 / (1 + mpmath.exp(x)), 1.0),
        (stats.gompertz, (0.5,), 7.0, lambda x: mpmath.exp(-0.5 * mpmath.expm1(x)), np.inf),
        (stats.loglaplace, (3.0,), 1e70, lambda x: 1 - x**3 / 2 if x < 1 else x**-3 / 2, 0.0),
        (stats.beta, (0.5, 0.2), 1 - 1e-5, lambda x: mpmath.betainc(0.5, 0.2, x, 1, True), np.inf),
    ],
)
def test_any_other_family_keeps_its_tail(family, shapes, far, exact, limit, scale):
    law, x = table_of(family(*shapes, scale=scale)), np.array([1e-30, 0.3, 0.9, far])
    close(law.sf(scale * x), [float(exact(mpmath.mpf(point))) for point in x], 2e-7 if far < 1 else 1e-8)
    close(law.table.tail.rate, limit)


def test_kinks_and_ends_are_found():
    close(np.sort(jxr.as_law(stats.triang(0.25, loc=1.0, scale=4.0)).kinks()), [1, 2, 5], 1e-4)
    assert not jxr.as_law(stats.loglaplace(3.0))._smooth  # its kink is at the peak of the density of log x
    assert jxr.as_law(stats.maxwell())._smooth


class TwoKinds(stats.rv_continuous):
    """Exponential claims, with a share of another kind. The density underflows, as it is not in logs."""

    def _pdf(self, x, share):
        return (1 - share) * np.exp(-x) + share * self.other.pdf(x)


def two_kinds(share, other):
    return type("Kinds", (TwoKinds,), {"other": other})(a=0.0)(share)


@pytest.mark.parametrize(
    ("share", "other", "limit"),
    [(0.5, stats.expon(scale=1 / 0.995), 0.995), (1e-3, stats.norm(1e3, 10.0), np.inf)],
)
def test_a_light_tail_that_changes_its_form_late_is_not_taken_for_heavy(share, other, limit):
    close(table_of(two_kinds(share, other)).table.tail.rate, limit, 1e-3)


def test_a_peak_that_the_table_misses_is_not_dropped():
    rare = stats.truncnorm(-9.0, 9.0, loc=1e6, scale=1e3)  # it holds a tenth of the mean
    with pytest.raises(ValueError, match=r"integrates to 0\.9999999 .*Mixture"):
        jxr.as_law(two_kinds(1e-7, rare))
    close(jxr.Mixture([stats.expon(), rare], weights=[1 - 1e-7, 1e-7]).sf(1e5), 1e-7)


def test_listed_values():
    law = jxr.as_law(stats.rv_discrete(values=([1, 5], [0.2, 0.8]))(loc=1))
    close(law.sf([1.0, 2.0, 6.0]), [1.0, 0.8, 0.0])
    assert law._span() == 1
    assert (
        repr(jxr.as_law(stats.randint(10**6, 10**6 + 2)))
        == "Listed(values=[1000000, 1000001], masses=[0.5, 0.5])"
    )


def test_a_traced_parameter_of_scipys_is_refused_with_advice_that_works():
    with pytest.raises(TypeError, match=r"traced parameter.*Scaled"):
        jax.grad(lambda scale: jxr.as_law(stats.gamma(2.0, scale=scale)).mean())(3.0)
    close(jax.grad(lambda scale: jxr.Scaled(stats.gamma(2.0), factor=scale).mean())(3.0), 2.0)


def test_a_narrow_peak_and_a_noisy_tail():
    for frozen in (stats.rice(1e3), stats.ncf(27, 27, 0.4)):
        x = frozen.isf(TAILS[:3])[[0, 1, 2, 2]]
        close(table_of(frozen).sf(x), frozen.sf(x), 1e-8)


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="these came with SciPy 1.15")
def test_new_style_distributions():
    truncated, x = stats.truncate(2 * stats.Normal() + 1, lb=0.0), np.array([0.1, 1.0, 9.0, 40.0])
    close(table_of(truncated).sf(x), stats.norm.sf(x, 1, 2) / stats.norm.sf(0, 1, 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "frozen",
    [
        stats.beta(0.5, 0.5, loc=1.0, scale=2.0),
        stats.gamma(0.3, loc=0.5),
        stats.rv_histogram(([1, 0, 3], [0.0, 1.0, 2.0, 3.0]), density=False)(),
    ],
)
def test_integrals_at_poles_kinks_and_shifts(frozen):
    law, top = jxr.as_law(frozen), min(frozen.support()[1], 80.0)

    def area(weight, start=0.0):
        cuts = [start, *(cut for cut in (0.5, 0.9, 1.0, 2.0) if cut > start), top]
        pieces = itertools.pairwise(cuts)
        return sum(
            integrate.quad(lambda x: weight(x) * frozen.sf(x), *ends, epsabs=1e-12)[0] for ends in pieces
        )

    close(law.stop_loss([0.0, 1.5]), [frozen.mean(), area(np.ones_like, 1.5)], 1e-8)
    close(law.moment(2.0), area(lambda x: 2 * x), 1e-8)
    close(law.mgf(0.5), 1 + area(lambda x: 0.5 * np.exp(0.5 * x)), 1e-8)


@pytest.mark.slow
def test_a_mean_at_the_edge_of_diverging():
    means = [table_of(stats.invgamma(shape)).mean() for shape in (0.5, 1.0, 1.02)]
    close(means, [np.inf, np.inf, 50.0], 1e-8)


@pytest.mark.slow
def test_ruin_far_in_a_light_tail():
    laws = GAMMALIKE(2.0, scale=1e6), jxr.Erlang(shape=2, rate=1e-6)
    found, exact = (jxr.ruin_probability(jxr.CramerLundberg(law, loading=0.5), [3e6, 5e8]) for law in laws)
    close(found, exact, 1e-7)


@pytest.mark.slow
def test_numpyro_parameters_are_leaves_with_derivatives():
    law = jxr.as_law(npd.InverseGamma(3.0, 2e6))
    assert repr(law) == "FromNumPyro(family='InverseGamma', concentration=3.0, rate=2000000)"
    slopes = jax.jit(jax.grad(lambda law: law.log_sf(1e30)))(law).parameters
    close([slopes["concentration"], slopes["rate"]], [np.log(2e-24) - special.digamma(4), 3 / 2e6])


@pytest.mark.slow
def test_a_traced_transformed_distribution():
    def tail(loc, shape):
        law = npd.TransformedDistribution(npd.Gamma(shape, 1.0), npd.transforms.AffineTransform(loc, 1e3))
        return jxr.as_law(law).log_sf(2e5)

    cells = jax.jit(jax.vmap(jax.value_and_grad(tail)))
    values, slopes = cells(np.array([500.0, -1.0, 500.0]), np.array([0.5, 0.5, -1.0]))
    exact = stats.gamma(0.5, loc=500.0, scale=1e3)
    close(values, [exact.logsf(2e5), np.nan, np.nan])
    close(slopes[0], exact.pdf(2e5) / exact.sf(2e5))


def test_numpyro_mixtures_and_counts():
    weights = npd.Categorical(np.array([0.25, 0.75]))
    mixture = jxr.as_law(npd.MixtureSameFamily(weights, npd.Gamma(np.array([1.0, 2.0]), 3.0)))
    parts = [jxr.Gamma(shape=shape, rate=3.0) for shape in (1.0, 2.0)]
    assert repr(mixture) == repr(jxr.Mixture(parts, weights=[0.25, 0.75]))
    close(jxr.as_law(npd.DiscreteUniform(1, 2)).masses, [0, 0.5, 0.5])
    close(jxr.as_law(npd.ZeroInflatedPoisson(0.25, 2.0)).p0, 0.25 + 0.75 * np.exp(-2))


@pytest.mark.parametrize(
    "build",
    [
        lambda law, counts: jxr.CramerLundberg(law, loading=0.2),
        lambda law, counts: jxr.Insurer(law, loading=0.2),
        lambda law, counts: jxr.SparreAndersen(law, waiting=law, loading=0.2),
        lambda law, counts: jxr.ShotNoise(law, delay=law, loading=0.2),
        lambda law, counts: jxr.ShotNoise(law, payout=law, loading=0.2),
        lambda law, counts: jxr.DualModel(law, expenses=0.2),
        lambda law, counts: jxr.CompoundBinomial(counts, prob=0.2),
        lambda law, counts: jxr.Mixture([law, counts], weights=[0.5, 0.5]),
        lambda law, counts: jxr.Spliced(law, law, threshold=1.0, tail_weight=0.1),
        lambda law, counts: jxr.Limited(law, limit=2.0),
        lambda law, counts: jxr.MixedPoisson(law),
        lambda law, counts: jxr.ZeroModified(counts, p0=0.1),
        pytest.param(lambda law, counts: jxr.aggregate_loss(counts, law, step=0.1), marks=pytest.mark.slow),
        pytest.param(lambda law, counts: jxr.renewal_function(law, 1.0), marks=pytest.mark.slow),
        lambda law, counts: jxr.plots.qq([1, 2], law, ax=matplotlib.figure.Figure().subplots()).dataLim,
    ],
)
def test_wherever_a_law_is_taken(build):
    expected = repr(build(jxr.Exponential(rate=2.0), jxr.Poisson(rate=0.5)))
    assert repr(build(stats.expon(scale=0.5), stats.poisson(0.5))) == expected
    assert repr(build(npd.Exponential(2.0), npd.Poisson(0.5))) == expected


class HalfOfADensity(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-2 * x)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.gamma, "Freeze it"),
        (stats.norm(100.0, 1.0), "mass below 0"),
        (stats.lognorm(1.0, loc=-0.01), "starts at -0.01.*floc=0"),
        (stats.gamma([1.0, 2.0]), r"shape \(2,\)"),
        (stats.gamma(-1.0), "out of range"),
        (stats.zipf(3.0), "endless values"),
        (stats.multivariate_normal([1.0, 1.0]), "must be a law"),
        (HalfOfADensity(a=0.0)(), "integrates to 0.5"),
        (npd.Normal(100.0, 1.0), "mass below 0"),
        (npd.Gamma(np.ones(3), 1.0), r"shape \(3,\)"),
        (npd.Gamma, "must be a law"),
    ],
)
def test_what_cannot_be_used_is_refused(law, message):
    with pytest.raises((TypeError, ValueError), match=f"claims.*{message}"):
        jxr.CramerLundberg(law, loading=0.2)


@pytest.mark.slow
def test_a_jump_that_may_move_has_no_derivative():
    class Stepped(npd.Distribution):
        arg_constraints = {"step": npd.constraints.unit_interval}  # noqa: RUF012
        support = npd.constraints.unit_interval

        def __init__(self, step):
            self.step = step
            super().__init__()

        def log_prob(self, x):
            return jnp.log(jnp.where(x < self.step, 0.5 / self.step, 0.5 / (1 - self.step)))

    value, slope = jax.jvp(lambda step: jxr.as_law(Stepped(step)).sf(0.6), (0.2,), (1.0,))
    close([value, slope], [0.25, np.nan])


@pytest.mark.slow
def test_neither_library_is_imported():
    code = """
import sys, jaxruin
try:
    jaxruin.as_law(1.0)
except TypeError:
    print([name for name in ("scipy.stats", "numpyro") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
