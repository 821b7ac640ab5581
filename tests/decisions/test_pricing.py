"""The gradients that `optimize_premium` takes in stages, against other routes to them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin.decisions.price_fields import free_fields, values_of
from jaxruin.decisions.pricing import Pricing

pytestmark = pytest.mark.slow


def priced(model, names, u, horizon=None, payoff="premium", cost=None):
    fields = free_fields(model, dict.fromkeys(names))
    horizon = None if horizon is None else np.array(horizon)
    return Pricing(model, fields, np.array(u), horizon, np.array(0.05), payoff, cost), values_of(
        model, fields
    )


@pytest.mark.parametrize("names", [["rates"], ["levels", "rates"]], ids=["fixed meshes", "moving meshes"])
def test_a_cost_of_a_step_rule_against_the_volterra_equation(names):
    claims, rule = jxr.Exponential(rate=1.0), jxr.StepPremium([10.0], [1.5, 1.2])
    found, expected = (
        pricing.objective(numbers)
        for kind in (jxr.Insurer, jxr.CramerLundberg)
        for pricing, numbers in [priced(kind(claims, premium=rule), names, 15.0, cost=jnp.square)]
    )
    assert found.solution.ok
    np.testing.assert_allclose(found.solution.value, expected.solution.value, 1e-6)
    for name in names:
        np.testing.assert_allclose(found.gradient[name], expected.gradient[name], 1e-5)


def test_a_plan_on_a_sample_against_differences():
    model = jxr.Insurer(
        jxr.Empirical(np.random.default_rng(0).lognormal(10.0, 1.0, 60)),
        rate=20.0,
        loading=jxr.Schedule([1.0], [0.5, 0.3]),
        demand=lambda loading: jnp.exp(-2 * loading),
        expenses=2e4,
        inflation=0.03,
    )
    pricing, numbers = priced(model, ["values"], 3e5, horizon=2.0)
    found, step = pricing.log_ruin(numbers), 1e-3 * np.array([1.0, -0.6])
    above, below = (
        jxr.log_ruin_probability(pricing.model_with({"values": numbers["values"] + side}), 3e5, horizon=2.0)
        for side in (step, -step)
    )
    np.testing.assert_allclose(found.gradient["values"] @ step, (above - below) / 2, 1e-4)
    np.testing.assert_allclose(found.solution.value, (above + below) / 2, 1e-5)


def test_a_placement_that_rules_out_the_host_gives_the_same_gradient():
    model = jxr.Insurer(jxr.Exponential(rate=1.0), loading=0.4, expenses=0.1)
    pricing, numbers = priced(model, ["loading"], 5.0, payoff="profit")
    with jax.default_device(jax.devices()[0]):
        placed = pricing.objective(numbers)
    np.testing.assert_allclose(
        placed.gradient["loading"], pricing.objective(numbers).gradient["loading"], 1e-6
    )
