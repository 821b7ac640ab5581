import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxruin.solvers.autodiff.constants import constant
from jaxruin.solvers.laplace.inversion import Window
from jaxruin.solvers.quadrature.gauss import atoms

U = np.linspace(0.25, 1, 61)


@functools.partial(jax.jit, static_argnums=(0, 1))
def inverted(size, rtol, weights):
    """A sum of cos(5u) and (u − 1/2)+, and its error with the aliasing of a function of up to 1 + span."""
    window = Window.up_to(jnp.ones(()), size, rtol)
    sigma = window.abscissa(jnp.zeros(()))
    s = sigma + 1j * window.frequencies
    transform = weights[0] * s / (s * s + 25) + weights[1] * jnp.exp(-s / 2) / s**2
    value, error = window.invert(transform, sigma, constant(U))
    return value, error + (1 + window.span) * np.exp(-window.damping)


@pytest.mark.parametrize(("x64", "rtol"), [(True, 1e-6), (True, 1e-9), (False, 1e-3)])
def test_a_smooth_function_meets_the_tolerance_with_an_honest_error(x64, rtol):
    with jax.enable_x64(x64):
        value, error = map(np.asarray, inverted(2048, rtol, np.array([1.0, 0.0])))
    assert np.all(np.abs(value - np.cos(5 * U)) <= 2 * error)
    assert error.max() < rtol


def test_a_kink_costs_first_order_where_it_lies_and_nothing_further_off():
    worst = []
    for size in (1024, 2048):
        value, error = map(np.asarray, inverted(size, 1e-6, np.array([0.0, 1.0])))
        missed = np.abs(value - np.maximum(U - 0.5, 0))
        assert np.all(missed <= 2 * error)
        worst.append(missed.max())
    assert_allclose(worst[0] / worst[1], 2, rtol=0.05)
    assert error[np.abs(U - 0.5) > 0.2].max() < 1e-8


def test_transforms_of_atoms_keep_their_digits_far_below_a_step():
    window, masses = Window.up_to(np.float64(1), 1024, 1e-6), np.array([0.25, 0.75])
    both = jax.jit(lambda rule: (window.transform(rule, 2.0), window.compensated_transform(rule, 2.0)))
    s = 2 + 1j * np.asarray(window.frequencies)[:16]
    for points in np.array([[0.01, 1.3], [1e-6, 3e-6]]):
        plain, compensated = both(atoms(points, masses))
        x = -s[:, None] * points
        assert_allclose(plain[:16], np.exp(x) @ masses, rtol=1e-9)
        remainder = np.where(np.abs(x) < 1e-3, x**2 / 2 + x**3 / 6 + x**4 / 24, np.expm1(x) - x)
        assert_allclose(compensated[:16], remainder @ masses, rtol=1e-8)


def test_the_contour_steps_aside_from_a_singularity():
    window = Window.up_to(np.float64(1), 1024, 1e-6)
    plain = window.abscissa(0.0)
    assert window.abscissa(0.0, [0.0, plain]) - plain >= 1 / window.period


def test_a_lean_window_reaches_down_to_a_sixteenth_past_a_jump_at_zero():
    window, u = Window.up_to(np.float64(1), 1280, 1e-6, lean=True), np.geomspace(1 / 16, 1, 50)
    sigma = window.abscissa(0.0)
    transform = 1 / (sigma + 0.05 + 1j * np.asarray(window.frequencies))
    value, error = jax.jit(window.invert)(transform, sigma, u)
    assert np.all(np.abs(value - np.exp(-u / 20)) <= error)
    assert error.max() < 1e-6
