"""Laws, models and results come back from a pickle as they were."""

import pickle
import subprocess
import sys

import cloudpickle
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxruin as jxr
from jaxruin.models.plans import value_at

LAW = jxr.Exponential(rate=1.0)
MODEL = jxr.CramerLundberg(LAW, loading=0.2)
SETTINGS = {"base": 2.0}


def rule(x):
    return SETTINGS["base"] + jnp.tanh(x)


def plan(t, x):
    return 1 + t + 2 * x


class LogLogistic(jxr.Law):
    shape: float

    def sf(self, x):
        return 1 / (1 + x**self.shape)


def restored(item, library=pickle):
    return pickle.loads(library.dumps(item))


@pytest.mark.parametrize(
    "build",
    [
        lambda: jxr.Mixture(
            [jxr.Empirical([1.0, 2.0], smooth=True), jxr.Discrete([1.0])], weights=[0.5, 0.5]
        ),
        lambda: jxr.Limited(LogLogistic(shape=3.0), limit=2.0),
        lambda: jxr.as_law(stats.invgamma(3.0, loc=1.0)),
        lambda: jxr.Insurer(
            LAW, loading=0.2, demand=rule, expenses=jxr.Schedule([1.0], [rule, jxr.Plan(plan)])
        ),
        lambda: jxr.reinsure(
            jxr.CramerLundberg(LAW, premium=rule), jxr.QuotaShare(retention=0.9, loading=0.3)
        ),
        lambda: jxr.RegimeSwitching([jxr.combine([MODEL, MODEL])], [[0.0]]),
        lambda: jxr.solve(MODEL, [1.0, 2.0]),
        pytest.param(
            lambda: jxr.aggregate_loss(jxr.Poisson(rate=0.5), LAW, step=0.1), marks=pytest.mark.slow
        ),
        pytest.param(
            lambda: jxr.simulate(MODEL, 1.0, horizon=1.0, key=jax.random.key(0), paths=2),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_round_trip_keeps_the_structure_and_the_numbers(build):
    item = build()
    copy = restored(item)
    assert jax.tree.structure(copy) == jax.tree.structure(item)
    jax.tree.map(np.testing.assert_array_equal, copy, item)
    assert repr(copy) == repr(item) and "f64" not in repr(item) and "\n" not in repr(item)


def test_a_function_still_computes():
    model = restored(jxr.Insurer(LAW, premium=jxr.Plan(plan)))
    assert eqx.filter_jit(value_at)(model.premium, 1.0, 2.0) == 6.0


def test_a_lambda_needs_cloudpickle():
    model = jxr.CramerLundberg(LAW, premium=lambda x: 2 + x)
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        pickle.dumps(model)
    assert restored(model, cloudpickle).premium(1.0) == 3.0


def test_a_function_that_has_changed_is_refused(monkeypatch):
    model = jxr.CramerLundberg(LAW, premium=rule)
    monkeypatch.setitem(SETTINGS, "base", 3.0)
    with pytest.raises(pickle.PicklingError, match="rule no longer computes"):
        pickle.dumps(model)


@pytest.mark.slow
def test_a_class_from_a_notebook_keeps_its_parameters_in_another_process():
    class Local(jxr.Law):
        shape: float = 2.0

        def sf(self, x):
            return 1 / (1 + x**self.shape)

    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).sf(2.0))"
    printed = subprocess.check_output([sys.executable, "-c", code], input=cloudpickle.dumps(Local(shape=3.0)))
    assert float(printed) == pytest.approx(1 / 9, rel=1e-6)
