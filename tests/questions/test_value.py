import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxruin as jxr

CLAIMS = jxr.Exponential(rate=1.0)
MODEL = jxr.CramerLundberg(CLAIMS, premium=1.2)


def roots(premium, discount):
    """Of Lundberg's equation, the negative one first."""
    middle = (1 + discount - premium) / (2 * premium)
    return middle + jnp.array([-1.0, 1.0]) * jnp.sqrt(middle**2 + discount / premium)


@mpmath.workdps(40)
def constant_premium(premium, discount, u):
    """V = (premium/discount) (1 − E exp(−discount · τ)), whose terms cancel at a small discount."""
    premium, discount = mpmath.mpf(premium), mpmath.mpf(discount)
    middle = (1 + discount - premium) / (2 * premium)
    decay = middle - mpmath.sqrt(middle**2 + discount / premium)
    return float(premium / discount * (1 - (1 + decay) * mpmath.exp(decay * u))) if u >= 0 else 0.0


def dividends(level, paid_from, u):
    """Dividends of 0.3 above `paid_from`, from a premium of 1.5 that is 1.2 above `level` ≤ `paid_from`.

    V is a sum of exponentials on each of three pieces. V and its convolution with the density are continuous.
    """
    low, high, top = roots(1.5, 0.02), roots(1.2, 0.02), 0.3 / 0.02

    def state(rates, x):
        return jnp.stack([jnp.exp(rates * x), jnp.exp(rates * x) / (1 + rates)])

    first = (1 + low) * jnp.array([-1.0, 1.0])
    middle = state(high, paid_from) @ jnp.linalg.solve(state(high, level), state(low, level) @ first)
    weights = jnp.linalg.solve(jnp.stack([middle, -state(high, paid_from)[:, 0]], 1), jnp.full(2, top))
    return weights[0] * state(low, u)[0] @ first


@pytest.mark.parametrize("premium", [0.5, 1.01, 1.2])
@pytest.mark.parametrize("discount", [1e-5, 0.05, 3.0])
@pytest.mark.parametrize("rtol", [None, 1e-9])
@pytest.mark.slow
def test_a_constant_premium_against_the_closed_form(premium, discount, rtol):
    u = np.array([[-1.0, 0.0, 4.0], [50.0, 1e6 / 7, 1e6]])
    exact = np.vectorize(constant_premium)(premium, discount, u)
    model, method = jxr.CramerLundberg(CLAIMS, premium=premium), jxr.methods.Auto(rtol=rtol)
    found = jxr.discounted_value(model, u, discount=discount, method=method, full_output=True)
    assert found.ok.all()
    np.testing.assert_allclose(found.value, exact, rtol or 1e-6)
    assert np.all(np.abs(found.value - exact) <= 2 * found.error)


@mpmath.workdps(40)
def threshold_dividends(level, below, above, discount, u):
    """For the difference of two premiums, paid above a level: two exponentials below it, and one above."""

    def lundberg(premium):
        middle = (1 + mpmath.mpf(discount) - premium) / (2 * premium)
        return [middle + sign * mpmath.sqrt(middle**2 + mpmath.mpf(discount) / premium) for sign in (-1, 1)]

    (low, high), (decay, _), top = lundberg(below), lundberg(above), (below - above) / discount

    def under(x, power):
        return (1 + high) ** power * mpmath.exp(high * x) - (1 + low) ** power * mpmath.exp(low * x)

    weight = top * decay / ((1 + decay) * under(level, 0) - under(level, 1))
    beyond = top + (weight * under(level, 1) - top) * mpmath.exp(decay * (u - level))
    return float(beyond if u >= level else weight * under(u, 1))


@pytest.mark.parametrize(
    ("level", "below", "above", "discount"),
    [(1e3, 1.1, 0.5, 3e-4), (3e4, 1.02, 0.7, 3e-7), (1e4, 1.1, 1.05, 1e-3)],
)
def test_dividends_above_a_high_threshold(level, below, above, discount):
    u = np.array([0.0, 0.9, 1.0, 1.001, 2.0, 100.0]) * level
    model = jxr.CramerLundberg(CLAIMS, premium=jxr.StepPremium([level], [below, above]))
    payoff = jxr.StepPremium([level], [0.0, below - above])
    found = jxr.discounted_value(model, u, discount=discount, payoff=payoff, full_output=True)
    assert found.ok.all()
    np.testing.assert_allclose(
        found.value, [threshold_dividends(level, below, above, discount, x) for x in u], 1e-6
    )


@pytest.mark.filterwarnings("ignore:JAX is computing in float32")
def test_dividends_start_just_at_their_threshold_in_single_precision():
    """The surplus hovers there, so a gap of a hundred roundings would cost several per cent."""
    u = np.array([0.0, 1e4, 2e4])
    with jax.enable_x64(False):
        model = jxr.CramerLundberg(jxr.Exponential(rate=1.0), premium=jxr.StepPremium([1e4], [1.05, 0.8]))
        found = np.asarray(
            jxr.discounted_value(model, u, discount=3e-6, payoff=jxr.StepPremium([1e4], [0, 0.25]))
        )
    np.testing.assert_allclose(found, [threshold_dividends(1e4, 1.05, 0.8, 3e-6, x) for x in u], 1e-3)


@pytest.mark.filterwarnings("ignore:JAX is computing in float32")
def test_a_wide_panel_is_not_carried_over_into_a_loss():
    """The panels are thousands of claims wide below the threshold, and W grows fast above it."""
    for level in np.geomspace(2e3, 3e4, 12):
        u, discount = np.array([0.0, level, 2 * level]), 0.03 / level
        with jax.enable_x64(False):
            premium, payoff = (jxr.StepPremium([level], rates) for rates in ([1.05, 0.8], [0, 0.25]))
            model = jxr.CramerLundberg(jxr.Exponential(rate=1.0), premium=premium)
            found = np.asarray(jxr.discounted_value(model, u, discount=discount, payoff=payoff))
        np.testing.assert_allclose(
            found, [threshold_dividends(level, 1.05, 0.8, discount, x) for x in u], 1e-3
        )


@pytest.mark.slow
def test_a_threshold_shared_with_the_payoff_has_two_derivatives():
    """The premium's lies inside a plain function, where autodiff alone would not see it."""

    def value(levels):
        model = jxr.CramerLundberg(CLAIMS, premium=lambda x: jnp.where(x < levels[0], 1.5, 1.2))
        return jxr.discounted_value(model, 2.0, discount=0.02, payoff=jxr.StepPremium(levels[1:], [0, 0.3]))

    levels = np.array([6.0, 6.0])
    found = jax.jit(jax.value_and_grad(value))(levels)
    exact = jax.jit(jax.value_and_grad(lambda levels: dividends(*levels, 2.0)))(levels)
    np.testing.assert_allclose(np.hstack(found), np.hstack(exact), 1e-6)


def test_interest_is_worth_its_growth_or_has_no_end():
    """Far from ruin, the mean surplus solves a linear equation."""

    def value(force):
        model = jxr.CramerLundberg(CLAIMS, premium=jxr.InterestPremium(base=1.1, force=force))
        return jxr.discounted_value(model, 500.0, discount=0.05)

    np.testing.assert_allclose(value(0.03), 1 / 0.05 + (0.1 + 0.03 * 500) / (0.05 - 0.03), 1e-6)
    assert value(0.07) == np.inf


def test_bad_requests():
    with pytest.raises(ValueError, match="discount = 0"):
        jxr.discounted_value(MODEL, 1.0, discount=0.0)
    with pytest.raises(ValueError, match="u = nan"):
        jxr.discounted_value(MODEL, np.nan, discount=0.1)
    with pytest.raises(TypeError, match="does not cover late payment: claims must be paid whole"):
        jxr.discounted_value(jxr.ShotNoise(CLAIMS, premium=1.2, payout=CLAIMS), 1.0, discount=0.1)
    assert jxr.discounted_value(MODEL, [], discount=0.1).shape == (0,)
