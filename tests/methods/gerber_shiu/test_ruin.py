import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxruin as jxr
from jaxruin.core.compiling import CARE
from jaxruin.core.programs import Care
from jaxruin.solvers.host import setting

# These and the other constants come from tests/references/laplace_inversion.py.
LOGNORMAL = [
    (-1.62, 1.8, 0.1, [0.01, 1, 100, 1000], [0.9082785173388984, 0.8693811220688334, 0.3439544180975953,
    0.010991900273314132]), (0.0, 0.5, 0.1, [0.3, 10, 50, 100], [0.8843798435752714, 0.2597108647017836,
    0.0016384028387035387, 2.912958841596295e-06]), (13.0, 1.0, 0.25, [0, 1e5, 3e6, 1e8], [0.8,
    0.7773130990328586, 0.40317537928220304, 5.938358056434174e-06]),
]  # fmt: skip


def lognormal(mu=0.0, sigma=1.0, **price):
    return jxr.CramerLundberg(jxr.Lognormal(mu=mu, sigma=sigma), **(price or {"loading": 0.2}))


def disguised(rate=1.0, **options):
    """Exponential claims that do not reveal their closed form."""
    return jxr.CramerLundberg(jxr.GeneralizedPareto(shape=0.0, scale=1 / rate), **options)


@pytest.mark.parametrize("rtol", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize(("mu", "sigma", "loading", "u", "expected"), LOGNORMAL)
def test_heavy_tails_meet_the_tolerance_with_an_honest_error(mu, sigma, loading, u, expected, rtol):
    found = jxr.solve(lognormal(mu, sigma, loading=loading), u, method=jxr.methods.Auto(rtol))
    assert found.ok.all()
    assert_allclose(found.value, expected, rtol=rtol)
    assert (np.abs(found.value - np.array(expected)) <= 2 * found.error).all()


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e9])
@pytest.mark.parametrize("loading", [1e-4, 0.3, 20.0])
def test_light_tails_keep_relative_accuracy_past_underflow(unit, loading):
    u = np.array([0, 1e-9, 1e-4, 1, 300, 1e5])
    found = jxr.log_ruin_probability(disguised(1 / unit, loading=loading), u * unit)
    assert_allclose(found, -np.log1p(loading) - loading / (1 + loading) * u, rtol=0, atol=1e-6)


def test_the_logarithm_of_a_far_heavy_tail_follows_its_asymptote():
    model, u = lognormal(), np.array([1.0, 1e3, 3e3, 1e4])
    asymptote = np.log(model.claims.stop_loss(u) / (0.2 * model.claims.mean()))
    assert_allclose(jxr.log_ruin_probability(model, u)[2:], asymptote[2:], atol=0.1)
    assert (jxr.ruin_probability(model, u * 100) > 0).all()


def test_fixed_claims_on_and_next_to_their_kinks():
    u = [0.5, 0.999, 1, 2, 2.002, 10]
    terms = [
        [(0.8 * (k - x)) ** k / math.factorial(k) * math.exp(0.8 * (x - k)) for k in range(int(x) + 1)]
        for x in u
    ]
    found = jxr.ruin_probability(jxr.CramerLundberg(jxr.Deterministic(value=1), rate=0.8, premium=1), u)
    assert_allclose(found, [1 - 0.2 * math.fsum(row) for row in terms], rtol=1e-6)


def test_a_sample_lies_inside_the_lattice_bounds():
    model = jxr.CramerLundberg(jxr.Empirical(np.random.default_rng(0).pareto(1.8, 300) * 1e4), loading=0.3)
    u = np.linspace(0, 4e5, 5)[1:]
    lower, upper = jxr.ruin_bounds(model, u, points=2**15)
    psi = jxr.ruin_probability(model, u)
    assert ((lower < psi) & (psi < upper)).all()
    assert_allclose(psi, (lower + upper) / 2, rtol=1e-4)


def test_a_tolerance_out_of_reach_is_reported():
    method = jxr.methods.Auto(rtol=1e-15)
    with pytest.warns(jxr.AccuracyWarning, match="missed its tolerance at 1 of 1") as caught:
        value = jxr.ruin_probability(lognormal(premium=2.0), 75.35880908421571, method=method)
    assert caught[0].filename == __file__
    assert_allclose(value, 0.005, rtol=1e-9)


def test_diffusion_agrees_with_the_closed_form_from_the_thin_layer_out():
    def both(volatility):
        u = jnp.array([0, 1e-12, 1e-7, 1e-3, 1, 200])
        exact = jxr.CramerLundberg(jxr.Exponential(rate=1), premium=1.2, volatility=volatility)
        return jxr.solve(disguised(premium=1.2, volatility=volatility), u), jxr.solve(exact, u)

    general, exact = jax.vmap(both)(jnp.array([0, 1e-5, 0.03, 4]))
    assert general.ok.all() and exact.ok.all()
    assert_allclose(general.value, exact.value, rtol=1e-6)
    assert_allclose(exact.value[:, 0], [1 / 1.2, 1, 1, 1])
    assert_allclose(exact.value[:2, -1], np.full(2, np.exp(-200 / 6) / 1.2), rtol=1e-8)


def test_the_closed_form_with_diffusion():
    claims = jxr.HyperExponential(weights=[0.2, 0.8], rates=[6, 8])
    found = jxr.ruin_probability(jxr.CramerLundberg(claims, rate=3, premium=2, volatility=2), [0.1, 1, 4])
    expected = [0.9237110559937143, 0.4584161223507717, 0.044631310701519065]
    assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize(
    "second", [jax.hessian, lambda f: jax.jacrev(jax.jacrev(f))], ids=["forward", "reverse"]
)
@pytest.mark.slow
def test_second_derivatives_in_parameters_and_capital(second):
    def psi(p):
        return jxr.ruin_probability(disguised(loading=p[0]), p[1] + jnp.array([0.0, 3.0]))

    def exact(p):
        return jnp.exp(-p[0] / (1 + p[0]) * (p[1] + jnp.array([0.0, 3.0]))) / (1 + p[0])

    at = jnp.array([0.3, 0.0])
    assert_allclose(jax.jit(second(psi))(at), jax.hessian(exact)(at), rtol=1e-5)


def test_float32_gives_three_digits_and_says_how_many():
    with jax.enable_x64(False):
        for mu, sigma, loading, u, expected in LOGNORMAL:
            found = jxr.solve(lognormal(mu, sigma, loading=loading), u)
            assert found.value.dtype == np.float32 and found.ok.all()
            assert (np.abs(found.value - np.array(expected)) <= 2 * found.error).all()


def test_float32_counts_the_rounding_of_the_adjustment_coefficient():
    """With one size of claim, it does not average out. Cramér's asymptote is exact this far out."""
    u = np.array([60.0, 90.0, 135.0])
    for loading in np.linspace(0.13, 0.2, 15):
        rate = optimize.brentq(lambda r, c: np.expm1(r) - c * r, 0.01, 1, args=(1 + loading,))
        expected = loading / (np.exp(rate) - 1 - loading) * np.exp(-rate * u)
        with jax.enable_x64(False):
            found = jxr.solve(jxr.CramerLundberg(jxr.Deterministic(value=0.061), loading=loading), 0.061 * u)
        assert np.all(np.abs(np.asarray(found.value) - expected) <= 2 * np.asarray(found.error))


def test_a_density_too_singular_for_float32_near_zero():
    model, u = jxr.CramerLundberg(jxr.Weibull(shape=0.384, scale=194.6), loading=0.49), [2e5, 6e6]
    with jax.enable_x64(False):
        single = np.asarray(jxr.ruin_probability(model, u))
    assert_allclose(single, jxr.ruin_probability(model, u), rtol=1e-3, atol=1e-9)


def test_a_tail_on_the_edge_of_underflow_still_places_the_contour():
    model, u = lognormal(5.0303, 0.75225, loading=0.008266), [3.9e5, 1.857e6]
    with jax.enable_x64(False):
        single = np.asarray(jxr.ruin_probability(model, u))
    assert_allclose(single, jxr.ruin_probability(model, u), rtol=1e-2, atol=1e-15)


@pytest.mark.slow
def test_float32_leaves_no_rounded_constants_behind():
    code = """
import jax, jaxruin as jxr
model = jxr.CramerLundberg(jxr.Lomax(shape=2, scale=1), loading=0.1)
jxr.ruin_probability(model, 100)
jax.config.update("jax_enable_x64", True)
print(jxr.ruin_probability(model, 100, method=jxr.methods.Auto(1e-9)))
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert_allclose(float(printed), 0.1648591408939819, rtol=1e-11)


def test_laplace_checks_a_closed_form_and_refuses_a_horizon():
    model, method = jxr.CramerLundberg(jxr.Exponential(rate=1), loading=0.25), jxr.methods.Laplace()
    assert_allclose(jxr.ruin_probability(model, 50, method=method), 0.8 * np.exp(-10), rtol=1e-8)
    with pytest.raises(TypeError, match="Auto"):
        jxr.ruin_probability(model, 50, horizon=1, method=method)


def test_the_default_tolerance_is_honest_at_any_capital_and_loading():
    """Against windows that work for nine digits, with other periods, panels and filters."""
    rng = np.random.default_rng(0)
    for sigma, loading, top in 10 ** rng.uniform([-0.7, -3, -1], [0.4, 0.7, 4.5], (40, 3)):
        model = lognormal(-(sigma**2) / 2, sigma, loading=loading)
        u = top * np.geomspace(1 / 16, 1, 30)
        with setting(CARE, Care.QUICK):
            found, tight = jxr.solve(model, u), jxr.solve(model, u, method=jxr.methods.Auto(1e-9))
        assert found.ok.all()
        assert (np.abs(np.subtract(found.value, tight.value)) <= 2 * np.add(found.error, tight.error)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "claims", [jxr.Lognormal(mu=-0.125, sigma=0.5), jxr.Empirical([0.95, 1.0, 1.05])], ids=["smooth", "atoms"]
)
def test_the_slope_in_a_capital_next_to_zero_keeps_its_digits(claims):
    """Below all claims, 1 − ψ grows as exp(u/premium). Some capitals lie at the near end of a window."""
    u = np.array([2.5e-5, 5e-5, 3e-4, 2e-3, 4.6e-3, 0.03])

    @jax.jit
    def slopes(premium):
        model = jxr.CramerLundberg(claims, premium=premium)
        return jax.grad(lambda u: jxr.ruin_probability(model, u).sum())(u)

    for premium in (1.0001, 1.02, 3.0):
        assert_allclose(slopes(premium), -(1 - 1 / premium) * np.exp(u / premium) / premium, rtol=1e-7)
