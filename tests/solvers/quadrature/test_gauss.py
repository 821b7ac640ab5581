import jax
import numpy as np
import pytest

from jaxruin.solvers.quadrature.gauss import gauss_panels, graded_edges, in_order


@pytest.mark.parametrize("nodes", [1, 2, 3, 4])
def test_n_nodes_converge_with_order_2n(nodes):
    def error(panels):
        points, weights = gauss_panels(np.linspace(0, 2, panels + 1), nodes)
        return np.sum(weights * np.exp(points)) - np.expm1(2)

    assert np.log2(error(4) / error(8)) == pytest.approx(2 * nodes, abs=0.05)


def test_graded_panels_integrate_a_pole_to_rounding():
    edges = np.asarray(jax.jit(graded_edges, static_argnums=2)(4.0**-60, 1.0, 61))
    np.testing.assert_allclose(edges, [0, *4.0 ** np.arange(-60, 1)], rtol=1e-13)
    points, weights = gauss_panels(edges)
    for power in (-0.5, 0.3, 7.0):
        assert np.sum(weights * points**power) == pytest.approx(1 / (power + 1), rel=1e-14)


def test_edges_that_repeat_are_put_in_order():
    edges = np.random.default_rng(0).integers(0, 9, 23) / 7
    np.testing.assert_array_equal(jax.jit(in_order)(edges), np.sort(edges))
