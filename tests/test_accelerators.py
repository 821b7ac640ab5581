"""The shapes that an accelerator gets, run on a CPU, give the right answers."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxruin as jxr

pytestmark = pytest.mark.slow

KEY, UNIT = jax.random.key(0), jxr.Exponential(rate=1.0)
MODEL = jxr.CramerLundberg(UNIT, premium=1.25)


@pytest.fixture(autouse=True, scope="module")
def accelerator():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        jax.clear_caches()  # of traces with the other shapes
        yield
    jax.clear_caches()


def psi(u):
    return np.exp(-0.2 * np.asarray(u)) / 1.25


def test_one_wide_batch_of_paths_serves_many_capitals():
    u = np.linspace(0, 20, 70)
    found = jxr.solve(MODEL, u, method=jxr.methods.MonteCarlo(KEY, 20_000))
    assert found.ok.all() and (abs(found.value - psi(u)) < 4 * found.error).all()


def test_capitals_with_their_own_paths_go_side_by_side():
    rule, u = (
        jxr.CramerLundberg(UNIT, premium=jxr.StepPremium(levels=[3.0], rates=[1.25, 1.25])),
        [1.0, 9.0, 30.0],
    )
    found = jxr.solve(rule, u, method=jxr.methods.ImportanceSampling(KEY, 500))
    assert (abs(found.value - psi(u)) < 4 * found.error).all() and (found.error < 0.02 * found.value).all()


def test_targets_go_side_by_side():
    u = np.linspace(2, 40, 19)
    assert_allclose(jax.jit(jxr.required_capital)(MODEL, psi(u)), u, rtol=1e-6)


def test_models_of_a_batch_take_their_own_rounds_of_the_backward_solver():
    """Dividends are the scale function over its slope at the barrier."""
    barriers, discount = np.array([2.0, 10.0, 60.0]), 0.05

    def dividends(barrier):
        return jxr.expected_dividends(
            jxr.Insurer(UNIT, premium=1.25, barrier=barrier), 1.0, discount=discount
        )

    roots = np.roots([1.25, 0.25 - discount, -discount])
    weights = (1 + roots) * [1, -1]
    expected = weights @ np.exp(roots) / (np.exp(np.outer(barriers, roots)) @ (weights * roots))
    assert_allclose(jax.jit(jax.vmap(dividends))(barriers), expected, rtol=1e-5)
