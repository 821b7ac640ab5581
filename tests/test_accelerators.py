"""The shapes that an accelerator gets, run on a CPU, give the right answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxruin as jxr
from jaxruin.solvers import linear
from jaxruin.solvers.autodiff.jacobians import differentiable

pytestmark = pytest.mark.slow

KEY, UNIT = jax.random.key(0), jxr.Exponential(rate=1.0)
MODEL = jxr.CramerLundberg(UNIT, premium=1.25)


@pytest.fixture(autouse=True, scope="module")
def accelerator():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        patch.setattr(jax.lax, "platform_dependent", lambda *args, cpu, default: default(*args))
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


def test_one_stratum_of_conditioned_sums_states_its_error():
    u = np.array([1.0, 10.0, 30.0])
    found = jxr.solve(MODEL, u, method=jxr.methods.ConditionalMonteCarlo(KEY, 20_000))
    assert (abs(found.value - psi(u)) < 4 * found.error).all() and (found.error < 0.1 * found.value).all()


def test_the_claims_under_a_penalty_go_side_by_side():
    """The deficit is exponential, with a second moment of 2."""
    u = np.linspace(0, 20, 19)
    assert_allclose(jxr.gerber_shiu(MODEL, u, penalty=lambda _, deficit: deficit**2), 2 * psi(u), rtol=1e-6)


def test_rows_of_a_jacobian_go_side_by_side():
    """Nine points fill two steps of reverse mode, with one to spare."""
    rates, points = np.linspace(0.1, 1, 30), np.arange(9.0)
    decay = differentiable(lambda rates, points, _: (jnp.exp(-points[:, None] * rates).sum(1), ()))
    found = jax.jit(jax.jacfwd(lambda rates: decay(rates, points, points >= 0)[0]))(rates)
    assert_allclose(found, -points[:, None] * np.exp(-points[:, None] * rates), rtol=1e-13)


@pytest.mark.parametrize("solver", [linear.solve, linear.gauss_jordan])
def test_a_batch_of_systems_is_solved_with_pivots(solver):
    matrices = np.array([[[corner, 1.0], [1.0, 1.0]] for corner in (0.0, 1e-20, 1e-9)])
    right = np.array([[1.0], [2.0]])
    found = jax.jit(jax.vmap(solver, (0, None)))(matrices, right)
    assert_allclose(found, np.linalg.solve(matrices, right[None]), rtol=1e-14)


def test_stiff_phases_keep_their_digits_in_a_batch():
    fast = np.array([1e3, 1e9, 1e15])
    found = jax.jit(jax.vmap(lambda rate: jxr.Coxian(rates=[rate, 1e-6], proceed=[0.5]).mgf(5e-7)))(fast)
    assert_allclose(found, 1.5 * fast / (fast - 5e-7), rtol=1e-14)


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
