"""Collocation for smooth laws, and the march that takes over where it misses the tolerance."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxruin as jxr
from jaxruin.methods import premium_rule
from jaxruin.methods.scale_function import Rescaled
from jaxruin.solvers.volterra.collocation.ruin import Mesh, on_mesh
from jaxruin.solvers.volterra.collocation.scheme import Problem
from jaxruin.solvers.volterra.collocation.tails import Tails, amounts

from .test_scale_function import assert_honest, log_psi, stepped

SHARES = np.array([0.0, 1e-4, 0.02, 0.3, 1.0])
LEVEL = 160.0


def lognormal(sigma, levels, rates, unit=1.0):
    claims = jxr.Lognormal(mu=np.log(unit) - sigma**2 / 2, sigma=sigma)
    return jxr.CramerLundberg(
        claims, premium=jxr.StepPremium(np.array(levels) * unit, np.array(rates) * unit)
    )


def without_marching(model, u):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(premium_rule, "marched", None)
        return jxr.solve(model, u)


@pytest.mark.parametrize(
    ("sigma", "levels", "rates", "top", "unit"),
    [
        (0.5, [10, 30], [2.2, 2.1, 2.0], 100, 1.0),
        (1.5, [10, 30], [1.25, 1.15, 1.05], 100, 1e-6),
        (1.15, [433.5, 561.3], [1.17, 0.92, 1.3], 6000, 1e9),
        (2.0, [2, 2.00001], [0.6, 3.0, 1.4], 1e4, 1.0),
    ],
    ids=["a steep tail", "a thin loading", "a loss above a wide panel", "levels that nearly meet"],
)
def test_collocation_alone_agrees_with_a_strict_march(sigma, levels, rates, top, unit):
    model, u = lognormal(sigma, levels, rates, unit), unit * np.r_[top * SHARES, levels, np.add(levels, 0.01)]
    found, marched = without_marching(model, u), jxr.solve(model, u, method=jxr.methods.Auto(rtol=3e-10))
    gap = np.abs(found.value - marched.value)
    assert found.ok.all() and (found.value > 0).all()
    assert (gap <= found.error + marched.error).all() and (
        gap <= 1e-6 * np.maximum(marched.value, 1e-6)
    ).all()


def test_a_light_tail_keeps_its_digits_without_a_march():
    levels, rates, u = np.array([5.0, 9.0]), np.array([0.7, 1.1, 2.0]), 80 * SHARES
    assert_honest(without_marching(stepped(levels, rates), u), np.exp(jax.jit(log_psi)(levels, rates, u)))


@pytest.mark.parametrize(
    ("levels", "rates"),
    [
        ([1023, 2452], [1.012, 0.99, 3.63]),
        ([658, 4450], [1.008, 0.999, 108]),
        ([587, 626], [1.002, 229, 254]),
    ],
    ids=["a slight loss", "nearly no loss", "a thin profit"],
)
def test_the_error_is_honest_where_panels_span_hundreds_of_claims(levels, rates):
    levels, rates = np.array(levels, float), np.array(rates)
    u = levels[0] * np.array([0.0, 0.06, 0.41, 0.999, 1.001])
    assert_honest(jxr.solve(stepped(levels, rates), u), np.exp(jax.jit(log_psi)(levels, rates, u)))


def test_noise_in_a_steep_tail_is_not_negative():
    u = np.array([0.0, 10.0, 60.0, 120.0, 200.0, 250.0, 300.0, 350.0, 400.0])
    for stretch in np.linspace(0.7, 1.3, 4):
        found = without_marching(lognormal(0.163, [0.1, 0.13], [1.1, 2.27, 1.56]), stretch * u)
        assert found.ok.all() and (found.value >= 0).all()


def test_certain_ruin_needs_no_march():
    assert_honest(without_marching(lognormal(1.0, [10, 30], [2.0, 2.0, 0.9]), SHARES), np.ones(5), rtol=0)


@pytest.mark.slow
def test_gradients_in_a_batch_of_which_one_model_is_marched():
    """The second is too steep to collocate, the third is never profitable and the fourth is not valid."""
    rates = np.array([[1.5, 1.2], [1.5, 50.0], [1.5, 0.9], [-1.0, 1.2]])

    def psi(level, rates):
        return jxr.ruin_probability(stepped(level[None], rates), 200.0)

    def exact(level, rates):
        return jnp.exp(log_psi(level[None], rates, jnp.array([200.0])))[0]

    found, true = (
        jax.jit(jax.vmap(jax.value_and_grad(f, (0, 1)), (None, 0)))(jnp.array(5.0), rates)
        for f in (psi, exact)
    )
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(true), strict=True):
        assert_allclose(ours[:2], theirs[:2], rtol=1e-5)
    assert found[0][2] == 1 and not found[1][0][2] and not found[1][1][2].any() and np.isnan(found[0][3])


@pytest.mark.slow
def test_slopes_in_the_capital_where_the_density_of_claims_has_a_pole():
    """By the equation, b ψ′ is continuous, and b ψ″ jumps by as much as ψ′ does. At 0, b ψ′ = ψ − 1."""
    model = jxr.CramerLundberg(jxr.Weibull(shape=0.7, scale=0.8), premium=jxr.StepPremium([3.0], [2.0, 1.3]))
    u, premiums = np.array([0.0, 3 - 1e-9, 3.0, 1e-4]), np.array([2.0, 2.0, 1.3, 2.0])

    def with_slope(function):
        return lambda u: jax.jvp(function, (u,), (np.ones(4),))

    curve = with_slope(lambda u: jxr.ruin_probability(model, u))
    (psi, slope), (_, curvature) = with_slope(curve)(u)
    assert_allclose((premiums * slope)[:2], [psi[0] - 1, 1.3 * slope[2]], rtol=1e-5)
    assert_allclose(np.diff((premiums * curvature)[1:3]), slope[2] - slope[1], rtol=1e-3)
    density = stats.weibull_min(0.7, scale=0.8).pdf(1e-4)
    assert_allclose(2.0 * curvature[3], (1 - psi[0]) * density + slope[0], rtol=1e-3)


@pytest.mark.slow
def test_a_threshold_inside_a_function_has_its_derivative():
    def psi(level):
        model = jxr.CramerLundberg(
            jxr.Exponential(rate=1.0), premium=lambda x: jnp.where(x < level, 1.5, 1.1)
        )
        return jxr.ruin_probability(model, 3.0)

    def exact(level):
        return jnp.exp(log_psi(level[None], jnp.array([1.5, 1.1]), jnp.array([3.0])))[0]

    level = jnp.array(5.0)
    assert_allclose(jax.value_and_grad(psi)(level), jax.jit(jax.value_and_grad(exact))(level), rtol=1e-5)


def collocated(x):
    """ψ on a given mesh, for exponential claims of mean 1, from the rates on each side of `LEVEL` and u."""
    tails = Tails.of(jnp.stack([jnp.maximum(-amounts(), -70)] * 2), jnp.ones(()))
    problem = Problem(tails, Rescaled(jxr.StepPremium([LEVEL], x[:2]), 1.0, 1.0), jnp.array([0, LEVEL]))
    return on_mesh(problem, Mesh(2.0 * jnp.arange(82), jnp.array([np.inf])), x[2:], jnp.exp(-x[2:]))[0]


@functools.partial(jax.jit, static_argnums=0)
def first_and_second(function, x):
    return jax.jvp(jax.grad(function), (x,), (jnp.ones_like(x),))


@pytest.mark.slow
@pytest.mark.parametrize(("first_rate", "u"), [(0.75, 157.0), (1.5, 2.0**-18)], ids=["loss", "near zero"])
def test_derivatives_in_float32(first_rate, u):
    """Under the loss, W grows to 1e23 and the stop-loss falls below 1e-30: their squares are no floats."""

    def exact(x):
        return jnp.exp(log_psi(jnp.array([LEVEL]), x[:2], x[2:]))[0]

    x = np.array([first_rate, 2.0, u])
    with jax.enable_x64(False):
        found = np.array(first_and_second(collocated, x.astype(np.float32)))
    assert_allclose(found, first_and_second(exact, x), rtol=1e-2, atol=1e-4)
