import pickle

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxruin as jxr
from jaxruin.core.results import Solution
from jaxruin.data.caveats import DataWarning
from jaxruin.data.fitting import fit
from jaxruin.data.resampling import bootstrap
from jaxruin.data.resampling.averaging import averaged_capital, first_row
from jaxruin.methods.ruin import ruin

DATA = np.random.default_rng(0).exponential(2.0, 400)
KEY = jax.random.key(0)
SAMPLE = jxr.CramerLundberg(jxr.Empirical(DATA), premium=4.0)


def test_the_spread_at_no_capital_is_that_of_the_mean():
    # ψ(0) = rate · mean/premium for any law.
    found = bootstrap(SAMPLE, [0.0, 3.0], key=KEY, replicates=400)
    spread = DATA.std() / 20 / 4
    assert found.ruin.estimate[0] == pytest.approx(DATA.mean() / 4)
    assert found.ruin.standard_error[0] == pytest.approx(spread, rel=0.1)
    assert found.ruin.upper[0] - found.ruin.lower[0] == pytest.approx(2 * 1.96 * spread, rel=0.12)
    assert found.ruin.replicates.shape == (400, 2)
    assert np.all(found.ruin.numerical_error < 1e-6)

    varied = bootstrap(SAMPLE, [0.0, 3.0], key=KEY, replicates=400, vary_rate=True)
    assert varied.ruin.standard_error[0] == pytest.approx(np.sqrt(np.mean(DATA**2)) / 20 / 4, rel=0.1)


def test_the_key_decides_the_resamples():
    first, again, other = (
        bootstrap(SAMPLE, [0.0, 3.0], key=key, replicates=5).ruin.replicates
        for key in (KEY, KEY, jax.random.key(1))
    )
    np.testing.assert_array_equal(first, again)
    assert not np.any(first == other)


def test_each_resample_reprices_an_insurer():
    # ψ(0) is the retained claims over the net premium, and both follow the gross claims m in unit time.
    share = jxr.QuotaShare(retention=0.5, loading=0.2)
    insurer = jxr.Insurer(SAMPLE.claims, loading=0.5, expenses=0.3, reinsurance=share)
    plain, found = (
        bootstrap(model, [0.0, 3.0], key=KEY, replicates=5, vary_rate=True).ruin.replicates[:, 0]
        for model in (SAMPLE, insurer)
    )
    m = 4 * plain
    np.testing.assert_allclose(found, 0.5 * m / (1.5 * m - 0.6 * m - 0.3), rtol=1e-6)


def test_a_refitted_law_and_the_required_capital():
    fitted = fit(DATA, "exponential").best
    premium = 1.05 * DATA.mean()
    model = jxr.CramerLundberg(fitted.law, premium=premium)
    with pytest.warns(DataWarning, match="beyond the largest"):
        found = bootstrap(model, 0.0, key=KEY, target=0.01, fit=fitted, replicates=200)
    at_zero, capitals = found.ruin.replicates, found.required_capital.replicates
    solvent = at_zero < 1
    exact = np.log(at_zero[solvent] / 0.01) * premium * at_zero[solvent] / (1 - at_zero[solvent])
    np.testing.assert_allclose(capitals[solvent], exact, rtol=1e-6)
    assert np.mean(~solvent) == pytest.approx(
        0.16, abs=0.08
    )  # the premium is one standard error above the mean
    assert found.required_capital.upper == np.inf
    assert found.required_capital.numerical_error < 1e-6 * found.required_capital.estimate
    assert found.averaged_capital == np.inf  # ruin is certain in more than 1% of them


def at_zero(model, **options):
    return bootstrap(model, [0.0, 3.0], key=KEY, replicates=5, **options).ruin.replicates[:, 0]


def resampled(*samples, vary_rate=False):
    """What `at_zero` draws: for each replicate, each sample anew with a factor on its number of claims."""
    generator = np.random.default_rng(np.asarray(jax.random.key_data(KEY)))
    for _ in range(5):
        yield [
            (
                x[generator.integers(x.size, size=x.size)],
                generator.poisson(x.size) / x.size if vary_rate else 1,
            )
            for x in samples
        ]


@pytest.mark.filterwarnings("error::jaxruin.DataWarning")
def test_after_reinsure_the_net_premium_is_fixed():
    net = jxr.reinsure(SAMPLE, jxr.ExcessOfLoss(retention=2.5, loading=0.2))
    expected = [np.minimum(x, 2.5).mean() / net.premium for ((x, _),) in resampled(DATA)]
    np.testing.assert_allclose(at_zero(net), expected, rtol=1e-6)  # and no warning of a tail that is ceded


def test_a_tolerance_reaches_the_solver(monkeypatch):
    tolerances = set()

    def spy(structure, u, horizon, method):
        tolerances.add(method.rtol)
        return ruin(structure, u, horizon)

    monkeypatch.setattr("jaxruin.data.resampling.replicates.ruin", spy)
    at_zero(SAMPLE, method=jxr.methods.Auto(rtol=1e-3))
    assert tolerances == {1e-3}


@pytest.mark.parametrize("vary_rate", [False, True])
def test_each_sample_is_resampled_once_and_on_its_own(vary_rate):
    other = DATA[:50] ** 2
    lines = [SAMPLE.claims, jxr.Empirical(other), jxr.Scaled(jxr.Empirical(DATA.copy()), factor=3.0)]
    model = jxr.CramerLundberg(jxr.Mixture(lines, weights=[0.5, 0.3, 0.2]), premium=10.0)
    expected = [
        ((0.5 + 0.2 * 3) * x.mean() * often + 0.3 * y.mean() * others) / 10
        for (x, often), (y, others) in resampled(DATA, other, vary_rate=vary_rate)
    ]
    np.testing.assert_allclose(at_zero(model, vary_rate=vary_rate), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxruin.DataWarning")
def test_each_combined_line_has_its_own_rate_and_price():
    other = DATA[:50] ** 2
    model = jxr.combine([SAMPLE, jxr.CramerLundberg(jxr.Empirical(other), rate=0.5, loading=0.2)])
    outgoes = np.array(
        [[x.mean() * often for x, often in one] for one in resampled(DATA, other, vary_rate=True)]
    )
    expected = outgoes @ [1, 0.5] / (4 + 1.2 * 0.5 * outgoes[:, 1])
    np.testing.assert_allclose(at_zero(model, vary_rate=True), expected, rtol=1e-6)


@pytest.mark.slow
def test_unpickled_fits_are_made_again_inside_other_laws():
    other = 3 * DATA[:50]
    fits = [fit(x, "exponential") for x in (DATA, other)]
    model = jxr.CramerLundberg(jxr.Mixture([one.law for one in fits], weights=[0.5, 0.5]), premium=10.0)
    expected = [(x.mean() + y.mean()) / 20 for (x, _), (y, _) in resampled(DATA, other)]
    np.testing.assert_allclose(at_zero(model, fit=pickle.loads(pickle.dumps(fits))), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="nowhere in the model"):
        at_zero(SAMPLE, fit=fits)


@pytest.mark.slow
def test_a_discrete_law_of_scipys_is_no_sample():
    scenarios = stats.rv_discrete(values=([10, 100], [0.99, 0.01]))
    model = jxr.CramerLundberg(jxr.Mixture([SAMPLE.claims, scenarios], weights=[0.9, 0.1]), premium=20.0)
    expected = [(0.9 * x.mean() + 0.1 * 10.9) / 20 for ((x, _),) in resampled(DATA)]
    np.testing.assert_allclose(at_zero(model), expected, rtol=1e-6)


def test_the_dual_model():
    found = bootstrap(jxr.DualModel(SAMPLE.claims, expenses=1.0), 3.0, key=KEY, replicates=5)
    roots = [
        optimize.brentq(lambda r, x=x: np.exp(-r * x).mean() - 1 + r, 0.01, 1)
        for ((x, _),) in resampled(DATA)
    ]
    np.testing.assert_allclose(found.ruin.replicates, np.exp(-3 * np.array(roots)), rtol=1e-6)


@pytest.mark.parametrize(("premium", "target"), [(1.3, 0.01), (1.08, 0.1), (1.3, 0.78), (1.3, 0.95)])
def test_the_averaged_capital_meets_the_target_on_average(premium, target):
    fitted, premium = fit(DATA, "exponential").best, premium * DATA.mean()
    model = jxr.CramerLundberg(fitted.law, premium=premium)
    found = bootstrap(model, 0.0, key=KEY, target=target, fit=fitted, replicates=12)
    start = found.ruin.replicates

    def gap(u):
        return np.mean(start * np.exp(-u * (1 - start) / (premium * start))) - target

    expected = optimize.brentq(gap, 0, 1e6) if gap(0) > 0 else 0.0
    assert found.averaged_capital == pytest.approx(expected, rel=2e-6)


def test_a_few_very_heavy_replicates_leave_the_averaged_capital_finite():
    powers, target = np.append(np.linspace(0.8, 1.2, 98), [0.03, 0.04]), 0.001

    def solve(u):
        psi = (1 + u) ** -powers[:, None]
        return Solution(psi, np.zeros_like(psi), psi > -1)

    needed = target ** (-1 / powers) - 1
    row = first_row(needed, False)
    found = averaged_capital(
        solve,
        row,
        solve(row),
        size=row.size,
        target=target,
        rtol=1e-6,
        needed=needed,
        scale=float,
        whole=False,
    )
    assert solve(np.array([found])).value.mean() == pytest.approx(target, rel=1e-6)


def test_a_bootstrap_is_still_four_fields_and_pickles_and_prints():
    found = bootstrap(SAMPLE, [0.0, 3.0], key=KEY, target=0.1, replicates=5)
    u, ruin, capital, level = copy = pickle.loads(pickle.dumps(found))
    assert (u.shape, ruin.lower.shape, capital.lower.shape, level) == ((2,), (2,), (), 0.95)
    assert copy.averaged_capital == found._replace(level=0.9).averaged_capital == found.averaged_capital
    assert "averaged_capital" in repr(found) and len(repr(found)) < 300
    assert found._repr_html_().count("<tr>") == 5
    again = bootstrap(SAMPLE, found.averaged_capital, key=KEY, replicates=5)
    assert again.ruin.replicates.mean() == pytest.approx(0.1, rel=3e-6)
    assert again.averaged_capital is None


@pytest.mark.slow
def test_a_whole_averaged_capital_in_discrete_time():
    model = jxr.CompoundBinomial(jxr.Empirical(np.ceil(DATA)), prob=0.33)
    capital = bootstrap(model, 0.0, key=KEY, target=0.01, replicates=5).averaged_capital
    short, enough = bootstrap(model, [capital - 1, capital], key=KEY, replicates=5).ruin.replicates.mean(0)
    assert capital == round(capital) and short > 0.01 >= enough


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxruin.DataWarning")
def test_renewal_arrivals():
    def build(amounts):
        return jxr.SparreAndersen(jxr.Empirical(amounts), waiting=jxr.Erlang(shape=2, rate=2.0), loading=0.3)

    found = bootstrap(build(DATA[:60]), 3.0, key=KEY, target=0.05, replicates=5)
    capitals = [3.0, found.averaged_capital]
    direct = np.array([jxr.ruin_probability(build(x), capitals) for ((x, _),) in resampled(DATA[:60])])
    np.testing.assert_allclose(found.ruin.replicates, direct[:, 0], rtol=3e-6)
    assert direct[:, 1].mean() == pytest.approx(0.05, rel=3e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxruin.DataWarning")
def test_regimes_with_a_plan_and_a_treaty():
    def build(law):
        share = jxr.QuotaShare(retention=0.8, loading=0.4)
        planned = jxr.Insurer(law, loading=jxr.Schedule([1.0], [0.3, 0.2]), reinsurance=share)
        return jxr.RegimeSwitching([planned, jxr.CramerLundberg(law, premium=3.0)], [[-1, 1], [1, -1]])

    fitted = fit(DATA, "exponential").best
    found = bootstrap(build(fitted.law), 3.0, key=KEY, target=0.05, horizon=2.0, fit=fitted, replicates=2)
    laws = [jxr.Exponential(rate=1 / x.mean()) for ((x, _),) in resampled(DATA)][:2]
    direct = np.array(
        [jxr.ruin_probability(build(law), [3.0, found.averaged_capital], horizon=2.0) for law in laws]
    )
    np.testing.assert_allclose(found.ruin.replicates, direct[:, 0], rtol=2e-5)
    assert direct[:, 1].mean() == pytest.approx(0.05, rel=3e-5)


@pytest.mark.slow
def test_a_spliced_law_warns_unless_its_tail_is_fitted_again():
    fitted = fit(DATA, "spliced").best
    model = jxr.CramerLundberg(fitted.law, premium=4.0)
    with pytest.warns(DataWarning, match="Only the body"):
        at_zero(model)
    expected = [x.mean() / 4 for ((x, _),) in resampled(DATA)]
    np.testing.assert_allclose(at_zero(model, fit=fitted), expected, rtol=5e-3)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (DATA, {}, TypeError, "model must be"),
        (jxr.CramerLundberg(jxr.Exponential(rate=1.0), loading=0.1), {}, ValueError, "no sample"),
        (jxr.Insurer(SAMPLE.claims, loading=0.1, inflation=0.02), {}, ValueError, "needs a horizon"),
        (SAMPLE, {"key": 0}, TypeError, "jax.random.key"),
        (SAMPLE, {"level": 95}, ValueError, "level"),
        (SAMPLE, {"replicates": 10**9}, ValueError, "replicates"),
    ],
)
def test_bad_input(model, options, error, message):
    with pytest.raises(error, match=message):
        bootstrap(model, 1.0, **{"key": KEY} | options)
