import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

from jaxruin.solvers.backward.claims import claim_operator
from jaxruin.solvers.backward.hessenberg import Factors
from jaxruin.solvers.backward.meshes import COARSER, Density, Periods
from jaxruin.solvers.backward.panels import Derivative, Mesh, element
from jaxruin.solvers.backward.radau import STAGES, System, march, radau
from jaxruin.solvers.host import hosting
from jaxruin.solvers.quadrature.gauss import atoms
from jaxruin.solvers.volterra.kernel_moments import survival_table

EDGES = np.array([0.0, 0.3, 1.0, 1.2, 4.0, 4.5])
MESH = Mesh(EDGES, np.zeros(5, bool))
NODES = EDGES[:-1, None] + np.diff(EDGES)[:, None] * element().nodes


def test_both_one_sided_derivatives_are_exact_on_a_polynomial_that_vanishes_at_the_ends():
    function = np.polynomial.Polynomial.fromroots([0, 1, 2, 2.5, 3, 4.5])
    inside, above, below, origin = jax.jit(Derivative.on)(MESH)
    for matrix in (inside + above, inside + below + origin):
        np.testing.assert_allclose(
            matrix @ function(NODES).ravel(), function.deriv()(NODES).ravel(), atol=1e-10
        )


def test_the_claims_matrix_is_galerkins_for_atoms_inside_panels_and_a_function_that_jumps():
    sizes, chances = np.array([0.13, 0.9, 3.3]), np.array([0.5, 0.3, 0.2])
    series = np.random.default_rng(0).normal(size=(5, 8))

    def on_panel(coefficients, panel, x):
        return np.polynomial.Legendre(coefficients, EDGES[panel : panel + 2])(x)

    def value(x):  # continued below 0 by V(0), since the matrix leaves out the jump there
        panel = np.searchsorted(EDGES, max(x, 1e-300)) - 1
        return on_panel(series[panel], panel, max(x, 0.0))

    def weak(panel, degree):
        def integrand(x):
            return on_panel(np.eye(8)[degree], panel, x) * (
                chances @ [value(x - y) for y in sizes] - value(x)
            )

        low, high = EDGES[panel : panel + 2]
        cuts = [x for x in np.add.outer(EDGES, sizes).ravel() if low < x < high]
        return integrate.quad(integrand, low, high, points=cuts or None)[0] * (2 * degree + 1) / (high - low)

    def matrix():
        table = survival_table(jnp.array([0.0, *sizes, 9.0]), atoms(sizes, chances), 0.0, 16)
        return claim_operator(table, jax.tree.map(jnp.asarray, MESH))[0]

    found = (jax.jit(matrix)() @ (series @ element().at_nodes.T).ravel()).reshape(
        5, 8
    ) @ element().to_series.T
    for panel, degree in [(0, 0), (1, 3), (2, 7), (3, 0), (3, 6), (4, 2)]:
        assert found[panel, degree] == pytest.approx(weak(panel, degree), abs=1e-7)


@pytest.mark.parametrize(("transposed", "backend"), [(False, "cpu"), (True, "cpu"), (False, "gpu")])
def test_hessenberg_factors_solve_a_complex_system(transposed, backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    rng, panel = np.random.default_rng(1), np.arange(12) // 3
    matrix = (rng.normal(size=(12, 12)) + 1j * rng.normal(size=(12, 12))) * (panel <= panel[:, None] + 1)
    matrix, given = matrix + 8 * np.eye(12), rng.normal(size=(12, 2)) + 0j
    found = jax.jit(lambda: Factors.of(jnp.asarray(matrix).reshape(4, 3, 12)).solve(given, transposed))()
    np.testing.assert_allclose(found, np.linalg.solve(matrix.T if transposed else matrix, given), rtol=1e-12)


def test_radau_steps_have_order_seven_and_so_does_their_adjoint():
    """−V′ = 1 − a · (1 + t) · V with V(2) = 0, so that V(0) = ∫₀² exp(−a · (t + t²/2)) dt."""

    def at_zero(a, steps):
        length = 2 / steps * (jnp.arange(8) < steps)[:, None]
        t = (jnp.arange(8)[:, None] + 1 - radau(STAGES).nodes) * length
        weights = (-a * (1 + t) * length)[..., None, None]
        system = System(jnp.ones((1, 1, 1, 1)), weights, jnp.ones((8, 1)), jnp.zeros(8, int), steps)
        return march(system, jnp.broadcast_to(length[..., None, None], weights.shape), 1e-14)[0, -1, 0, 0]

    exact = [
        integrate.quad(lambda t, k=k: (-t - t**2 / 2) ** k * np.exp(-t - t**2 / 2), 0, 2)[0] for k in (0, 1)
    ]
    both = jax.jit(jax.value_and_grad(at_zero))
    coarse, fine = (np.abs(np.array(both(1.0, jnp.asarray(steps))) - exact) for steps in (4, 8))
    assert (fine < 1e-8).all() and (np.log2(coarse / fine) > 6).all()


@pytest.mark.parametrize("share", [1.0, COARSER])
def test_a_mesh_has_an_edge_at_each_break_however_close(share):
    breaks = np.array([7.0, np.inf, 2.0, 2.0 + 1e-9, 1e-3])
    with hosting(True):
        mesh = Density(np.array([0.0, np.log(101)]), np.array([0.0, 1.0]), 1.0).mesh(
            breaks, np.array(100.0), 16, share
        )
    assert mesh.edges[0] == 0 and (np.diff(mesh.edges) > 0).all() and mesh.edges.size == 17
    assert {7.0, 2.0, 2.0 + 1e-9, 1e-3, 100.0} <= set(mesh.edges) and mesh.edges[:-1][mesh.thin].tolist() == [
        2.0
    ]


def test_steps_end_at_each_break_and_horizon_and_go_no_further():
    with hosting(True):
        periods = Periods.of(np.array([1.0, 9.0, np.inf, 1.0]), np.array([3.0, 0.5]))
        steps = periods.steps(4.0, True, 32, radau(STAGES).nodes)
    ends = np.cumsum(steps.lengths)
    assert all(np.isclose(ends, time).any() for time in (0.5, 1.0, 3.0)) and ends[-1] == pytest.approx(3.0)
    np.testing.assert_allclose(steps.lengths @ steps.running, [3.0, 0.5])
    assert (steps.lengths[: steps.total] > 0).all() and not steps.lengths[steps.total :].any()


def test_models_that_march_together_get_what_each_gets_alone():
    """Each has its own number of steps, and its own steps at which the weights jump."""

    def values(steps, jump):
        period = (jnp.arange(8) >= jump).astype(int)
        length = jnp.broadcast_to(
            (2 / steps * (jnp.arange(8) < steps))[:, None, None, None], (8, STAGES, 1, 1)
        )
        weights = -(1 + 9 * period[:, None, None, None]) * length
        system = System(jnp.ones((1, 1, 1, 1)), weights, jnp.ones((8, 1)), period, steps)
        found, pullback = jax.vjp(lambda forcing: march(system, forcing, 1e-14), length)
        return jnp.stack([found, *pullback(jnp.ones_like(found))])

    steps, jumps = np.array([3, 8, 5]), np.array([1, 6, 8])
    alone = list(map(jax.jit(values), steps, jumps))
    np.testing.assert_allclose(jax.jit(jax.vmap(values))(steps, jumps), alone, rtol=1e-13)
