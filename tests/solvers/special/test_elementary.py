import jax
import mpmath
import numpy as np
import pytest

from jaxruin.solvers.special import elementary


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (elementary.expm1_ratio, lambda z: mpmath.hyp1f1(1, 2, z)),
        (elementary.expm1_remainder, lambda z: mpmath.hyp1f1(1, 3, z) / 2),
        (elementary.log1p_remainder, lambda z: mpmath.hyp2f1(1, 2, 3, -z) / 2),
        (elementary.log1p_ratio, lambda z: mpmath.hyp2f1(1, 1, 2, -z)),
    ],
)
def test_removable_singularities(function, exact):
    z = [-0.7, -0.301, -0.299, 0.0, 1e-9, 0.299, 0.301, 0.6]
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(np.array(z))
    np.testing.assert_allclose(values, [float(exact(at)) for at in z], rtol=1e-14)
    np.testing.assert_allclose(slopes, [float(mpmath.diff(exact, at)) for at in z], rtol=1e-12)


def test_the_vectorised_logarithm_is_right_to_a_rounding():
    x = np.concatenate([np.geomspace(3e-308, 1e308, 2001), 1 + np.linspace(-0.3, 0.42, 2001), [1 + 2e-16]])
    np.testing.assert_allclose(jax.jit(elementary.vector_log)(x), np.log(x), rtol=4.5e-16)
    edges = elementary.vector_log(np.array([0.0, np.inf, -1.0, -np.inf, np.nan]))
    np.testing.assert_array_equal(edges, [-np.inf, np.inf, np.nan, np.nan, np.nan])
    assert jax.grad(jax.grad(elementary.vector_log))(np.float64(4)) == -1 / 16
