"""Claims are unit exponentials at unit rate unless said otherwise: Λ*(x) = (√x − 1)² and γ = 1 − 1/b."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxruin as jxr

UNIT = jxr.Exponential(rate=1.0)
LEVELS, RATES = np.array([0.0, 4.0, 12.0]), np.array([1.8, 1.3, 1.15])


def late(rates=RATES, scale=1.0):
    rule = jxr.InterpolatedPremium(levels=LEVELS * scale, rates=rates * scale)
    return jxr.ShotNoise(jxr.Exponential(rate=1 / scale), premium=rule, delay=UNIT)


def test_rate_function():
    x = np.array([0.0, 1e-6, 0.25, 1 - 1e-9, 1.0, 4.0, 1e6])
    np.testing.assert_allclose(jxr.rate_function(late(), x), (np.sqrt(x) - 1) ** 2, rtol=1e-9, atol=1e-20)
    assert (jxr.rate_function(late(), np.array([-1.0, *[np.inf] * 6])) == np.inf).all()


def test_a_sample_with_volatility():
    data = np.array([0.0, 0.5, 1.0, 4.0])
    model = jxr.CramerLundberg(jxr.Empirical(data), rate=2.0, premium=3.5, volatility=0.6)

    def cumulant(s):
        return 2 * (np.exp(s * data).mean() - 1) + 0.18 * s**2

    x = [-2.0, 1.0, 30.0]
    expected = [-optimize.minimize_scalar(lambda s, x=x: cumulant(s) - s * x).fun for x in x]
    np.testing.assert_allclose(jxr.rate_function(model, x), expected, rtol=1e-10)
    gamma = optimize.brentq(lambda s: cumulant(s) - 3.5 * s, 0.01, 2, xtol=1e-14)
    np.testing.assert_allclose(
        jxr.ruin_exponent(model, [-1.0, 0.0, 7.0, np.inf]), [0, 0, 7 * gamma, np.inf], 1e-10
    )


def test_local_coefficient():
    np.testing.assert_allclose(jxr.local_adjustment_coefficient(late(), [0, 6]), [4 / 9, 21 / 101], 1e-12)
    with pytest.raises(ValueError, match=r"no local adjustment coefficient at x = \[6"):
        jxr.local_adjustment_coefficient(late(np.array([1.8, 0.9, 0.9])), [0, 6])


@pytest.mark.parametrize("scale", [1e-7, 1.0, 1e9])
def test_the_most_likely_path(scale):
    path = jxr.most_likely_path(late(scale=scale), 10 * scale)
    np.testing.assert_allclose([path.cost, path.times[-1]], [2.5692070610119453, 25.482701311544986], 1e-9)
    assert (path.times[0], path.surplus[0], path.surplus[-1]) == (0, 10 * scale, 0)
    assert jxr.path_cost(late(scale=scale), path.times, path.surplus) == pytest.approx(float(path.cost), 1e-5)


def test_a_rule_that_loses_money_is_passed_for_free_but_never_entered():
    model = late(np.array([0.5, 1.5, 1.5]))
    assert jxr.ruin_exponent(model, 10.0) == pytest.approx(2 - 4 * np.log(1.5) + 2, 1e-9)
    with pytest.raises(ValueError, match="stalls"):
        jxr.most_likely_path(model, 10.0)


def test_a_horizon_against_minimising_over_paths():
    def cost(inner):
        x = np.concatenate([[10.0], inner, [0.0]])
        paid = np.interp((x[1:] + x[:-1]) / 2, LEVELS, RATES) - np.diff(x) / 0.1
        return 0.1 * ((np.sqrt(np.maximum(paid, 0)) - 1) ** 2).sum()

    best = optimize.minimize(cost, np.linspace(10, 0, 41)[1:-1])
    paths = jxr.most_likely_path(late(), 10.0, horizon=[4.0, 100.0])
    assert paths.cost[0] == pytest.approx(best.fun, 1e-4)
    assert paths.cost[1] == pytest.approx(2.5692070610119453, 1e-9)
    np.testing.assert_allclose(paths.times[:, -1], [4.0, 25.482701311544986], 1e-9)
    np.testing.assert_allclose(
        np.interp(np.arange(1, 40) / 10, paths.times[0], paths.surplus[0]), best.x, atol=0.02
    )


def test_gradients_in_a_rule_with_a_jump():
    @jax.jit
    @jax.value_and_grad
    def exponent(p, horizon):
        model = jxr.CramerLundberg(UNIT, premium=jxr.StepPremium(levels=p[:1], rates=p[1:3]))
        return jxr.ruin_exponent(model, p[3], horizon=horizon)

    p = np.array([5.0, 1.5, 1.1, 10.0])
    np.testing.assert_allclose(exponent(p, 1e3)[1], [1 / 1.1 - 1 / 1.5, 5 / 1.5**2, 5 / 1.1**2, 1 / 11], 1e-9)
    np.testing.assert_allclose(exponent(p * [1, 1, 1, 0], 4.0)[1], [0, 0, 0, 1 / 3], atol=1e-12)
    differences = [(exponent(p + d, 4.0)[0] - exponent(p - d, 4.0)[0]) / 2e-5 for d in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(exponent(p, 4.0)[1], differences, 1e-6)
    assert np.isnan(exponent(p * [1, -1, 1, 1], 4.0)[0])


def test_second_derivatives_batched_and_lowered_for_cuda():
    curvature = jax.jit(
        jax.vmap(jax.hessian(lambda c: jxr.ruin_exponent(jxr.CramerLundberg(UNIT, premium=c), 3.0)))
    )
    premiums = np.array([1.5, 2.0])
    np.testing.assert_allclose(curvature(premiums), -6 / premiums**3, 1e-9)
    assert jax.export.export(curvature, platforms=["cuda"])(premiums).platforms == ("cuda",)


def test_the_cost_of_a_line_moves_with_a_level():
    def cost(level):
        model = jxr.CramerLundberg(UNIT, premium=jxr.StepPremium(levels=level[None], rates=[3.0, 8.0]))
        return jxr.path_cost(model, [0.0, 10.0], [10.0, 0.0])

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(cost))(4.0), [4 * 1 + 6 * 4, 1 - 4], 1e-10)


def test_an_undeclared_jump_in_single_precision(monkeypatch):
    monkeypatch.setattr("jaxruin.core.compiling._warn_of_single_precision", lambda: None)
    with jax.enable_x64(False):
        model = jxr.CramerLundberg(UNIT, premium=lambda x: jnp.where(x < 3.3, 1.5, 1.1))
        assert jxr.ruin_exponent(model, 10.0) == pytest.approx(3.3 / 3 + 6.7 / 11, 1e-5)


def test_refusals_name_the_cause():
    heavy = jxr.CramerLundberg(jxr.Lognormal(mu=0.0, sigma=1.0), loading=0.2)
    for question in (
        jxr.rate_function,
        jxr.local_adjustment_coefficient,
        jxr.ruin_exponent,
        jxr.most_likely_path,
    ):
        with pytest.raises(ValueError, match="heavy tail"):
            question(heavy, 1.0)
        with pytest.raises(ValueError, match="nan"):
            question(late(), np.nan)
        with pytest.raises(TypeError, match="CramerLundberg or ShotNoise"):
            question(jxr.SparreAndersen(UNIT, waiting=UNIT, premium=2.0), 1.0)
    with pytest.raises(ValueError, match="must rise"):
        jxr.path_cost(late(), [10.0, 0.0], [0.0, 10.0])
    with pytest.raises(ValueError, match="a surplus for each"):
        jxr.path_cost(late(), [0.0, 1.0, 2.0], [10.0, 0.0])
