"""Lines of business together, and Euler's shares of their capital."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, optimize

import jaxruin as jxr
from jaxruin.models.base import structure_of

LAW = jxr.Exponential(rate=1.0)
LINE = jxr.CramerLundberg(LAW, loading=0.2)
MEANS, RATES, LOADINGS = np.array([1.0, 4.0, 0.25]), np.array([10.0, 1.0, 30.0]), np.array([0.1, 0.3, 0.5])


def lines(means=MEANS, rates=RATES):
    return [
        jxr.CramerLundberg(jxr.Exponential(rate=1 / means[0]), rate=rates[0], loading=LOADINGS[0]),
        jxr.Insurer(jxr.Exponential(rate=1 / means[1]), rate=rates[1], loading=LOADINGS[1]),
        jxr.CramerLundberg(
            jxr.Exponential(rate=1 / means[2]), rate=rates[2], premium=(1 + LOADINGS[2]) * rates[2] * means[2]
        ),
    ]


def exact_ruin(u, means=MEANS, rates=RATES):
    """The matrix-exponential formula for a mixture of exponential claims."""
    ladder = rates * means / ((1 + LOADINGS) * rates * means).sum()
    return (ladder @ linalg.expm((np.outer(1 / means, ladder) - np.diag(1 / means)) * u)).sum()


def exact_capital(target, means=MEANS, rates=RATES):
    return optimize.brentq(lambda u: np.log(exact_ruin(u, means, rates) / target), 0, 1e3, xtol=1e-13)


def differences(function, point, step=1e-4):
    moves = step * np.diag(point)
    return np.array([(function(point + move) - function(point - move)) / (2 * step) for move in moves])


def exact_shares(target, rates=RATES):
    return differences(lambda means: exact_capital(target, means, rates), MEANS)


def test_three_lines_together():
    assert jxr.ruin_probability(jxr.combine(lines()), 20.0) == pytest.approx(exact_ruin(20.0), rel=1e-10)


def test_shares_are_the_derivatives_of_the_capital():
    shares = jxr.allocate_capital(lines(), [0.005, 0.99])
    np.testing.assert_allclose(shares[0], exact_shares(0.005), rtol=1e-6)
    assert shares[0].sum() == pytest.approx(exact_capital(0.005), rel=1e-8)
    assert shares[0, 2] < 0  # the profitable line of small claims supports the others
    assert shares[1].tolist() == [0, 0, 0]  # no capital is needed
    np.testing.assert_allclose(jxr.allocate_capital(lines(1e9 * MEANS), [0.005, 0.99]), 1e9 * shares, 1e-8)


@pytest.mark.slow
def test_shares_under_jit_and_grad_and_with_errors():
    slopes = jax.jit(jax.jacfwd(lambda rates: jxr.allocate_capital(lines(rates=rates), 0.005)))(RATES)
    expected = differences(lambda rates: exact_shares(0.005, rates), RATES, 1e-3).T / RATES
    np.testing.assert_allclose(slopes, expected, rtol=1e-4)
    found = jxr.allocate_capital(lines(), 0.005, full_output=True)
    assert found.ok.all() and (found.error < 1e-6).all()
    np.testing.assert_allclose(found.value, exact_shares(0.005), rtol=1e-6)


@pytest.mark.slow
def test_shares_of_a_sample_and_a_reinsured_line_with_volatility():
    def business(first=1.0, second=1.0):
        sample = jxr.Empirical(first * np.array([0.0, 0.4, 1.0, 1.3, 2.7, 6.0]))
        treaty = jxr.ExcessOfLoss(retention=5.0 * second, loading=0.4)
        claims = jxr.Lomax(shape=2.5, scale=3.0 * second)
        return [
            jxr.CramerLundberg(sample, rate=5.0, loading=0.2, volatility=first),
            jxr.Insurer(claims, rate=3.0, premium=9.0 * second, expenses=second, reinsurance=treaty),
        ]

    expected = differences(lambda h: jxr.required_capital(jxr.combine(business(*h)), 0.01), np.ones(2), 1e-3)
    np.testing.assert_allclose(jxr.allocate_capital(business(), 0.01), expected, rtol=1e-5)


@pytest.mark.parametrize("inflation", [None, 0.05])
@pytest.mark.parametrize("price", [{"premium": jxr.Schedule([1.0], [9.0, 7.0])}, {"loading": 0.4}])
def test_the_accounts_are_the_sums_of_those_of_the_lines(price, inflation):
    common = {"interest": 0.03, "inflation": inflation}
    parts = [
        jxr.Insurer(
            LAW,
            rate=4.0,
            loading=jxr.Schedule([1.0, 2.0], [0.3, 0.2, 0.1]),
            volatility=jxr.Schedule([0.5], [0.0, 3.0]),
            reinsurance=jxr.QuotaShare(retention=0.75, loading=0.5),
            **common,
        ),
        jxr.Insurer(jxr.Exponential(rate=0.5), rate=3.0, expenses=0.5, volatility=4.0, **price, **common),
    ]
    t = np.array([0.0, 1.0, 1.5, 3.0])
    level = np.exp((inflation or 0) * t)
    second = np.array([9.0, 7.0, 7.0, 7.0]) if "premium" in price else 1.4 * 6 * level
    premium = np.array([1.3, 1.2, 1.2, 1.1]) * 4 * level + second
    net = premium - 0.5 - 1.5 * level
    found = jax.jit(lambda model: structure_of(model).accounts.at(t, 10.0))(jxr.combine(parts))
    np.testing.assert_allclose(found, [[7] * 4, premium, net + 0.3, net - 9 * level, [4, 5, 5, 5]], 1e-14)


def test_demand_sets_the_rate_and_a_treaty_covers_every_line():
    elastic = jxr.Insurer(LAW, rate=4.0, loading=0.5, demand=lambda loading: 1 - loading)
    net = structure_of(jxr.reinsure(jxr.combine([elastic, LINE]), jxr.QuotaShare(retention=0.5, loading=0.1)))
    np.testing.assert_allclose([net.rate, net.mean(), net.premium], [3, 0.5, 3 + 1.2 - 1.1 * 1.5])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LAW, r"models\[1\] must be a model"),
        (jxr.SparreAndersen(LAW, waiting=LAW, loading=0.2), "renewal arrivals"),
        (jxr.ShotNoise(LAW, delay=LAW, loading=0.2), "late payment"),
        (jxr.DualModel(LAW, expenses=0.5), "gains"),
        (jxr.RegimeSwitching([LINE], [[0.0]]), "regimes"),
        (jxr.CramerLundberg(LAW, premium=jxr.InterestPremium(base=2.0, force=0.1)), "premium of models"),
        (jxr.Insurer(LAW, loading=0.2, expenses=jxr.Plan(lambda t, x: jnp.sin(t))), "expenses of models"),
        (jxr.Insurer(LAW, loading=0.2, barrier=9.0), "barrier"),
        (jxr.Insurer(LAW, loading=0.2, rate=jxr.Schedule([1.0], [1.0, 2.0])), "changes with time"),
        (jxr.Insurer(LAW, loading=0.2, interest=0.03), "same interest, but have 0.0, 0.03"),
        (jxr.Insurer(LAW, loading=0.2, inflation=0.03), "same inflation"),
    ],
)
def test_what_has_no_meaning_is_refused(line, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jxr.combine([LINE, line])


def test_traced_forces_that_differ_are_invalid():
    def valid(force):
        return jxr.combine([jxr.Insurer(LAW, loading=0.2, interest=each) for each in (0.03, force)])._valid()

    assert jax.jit(jax.vmap(valid))(np.array([0.03, 0.04])).tolist() == [True, False]


def test_a_simulation_has_no_shares():
    with pytest.raises(TypeError, match="needs derivatives"):
        jxr.allocate_capital([LINE], 0.01, method=jxr.methods.MonteCarlo(jax.random.key(0)))
