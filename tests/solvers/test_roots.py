import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxruin.solvers import roots as searches
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.host import hosting


def positive_root(function, guess, **options):
    return searches.positive_root(lambda x: Estimate(function(x), 0.0), guess, **options).value


def test_roots_far_from_the_guess():
    roots = np.geomspace(1e-30, 1e30, 61)
    assert_allclose(
        jax.vmap(lambda r: positive_root(lambda x: jnp.log(x / r), 1.0))(roots), roots, rtol=1e-14
    )


def test_a_guess_that_is_already_the_root_to_rounding():
    a, b = np.random.default_rng(0).uniform(0.1, 30, (2, 20_000))
    assert_allclose(jax.vmap(lambda a, b: positive_root(lambda x: a - b / x, b / a))(a, b), b / a, rtol=1e-14)


def test_no_root_is_nan():
    assert np.isnan(positive_root(lambda x: x - 5, 1.0, below=3.0))
    assert np.isnan(positive_root(lambda x: x + 5, 1.0))
    assert np.isnan(positive_root(lambda x: jnp.where(x < 2, -1.0, jnp.inf), 1.0))


def test_the_secant_converges_with_the_order_of_the_golden_ratio():
    seen = []

    def function(x):
        seen.append(float(x))
        return Estimate(x**3 - 8, 0.0)

    with jax.disable_jit():
        searches._search(
            lambda x: searches._Point(x, function(x)._replace(log_scale=None), None),
            jnp.asarray(3.0),
            0.0,
            np.inf,
            1e-15,
            0.0,
            newton=False,
        )
    logs = np.log([miss for miss in np.abs(np.array(seen) - 2) if 1e-14 < miss < 0.1])
    assert_allclose(np.polyfit(logs[:-1], logs[1:], 1)[0], (1 + 5**0.5) / 2, atol=0.1)


def test_the_error_of_a_root_is_that_of_its_function_over_the_slope():
    found = searches.positive_root(lambda x: Estimate(x**2 - 9, 1e-6, x < 2), 1.0)
    assert_allclose(found.error, 1e-6 / 6, rtol=0.05)
    assert not found.ok


def test_an_inverse_finds_jumps_and_the_left_end_of_a_flat_stretch():
    def function(scale, x):  # rises to 1, stays there up to 2, jumps to 3, and rises again
        x = x / scale
        return jnp.where(x < 2, jnp.minimum(x, 1), x + 1)

    inverse = jax.jit(lambda scale: searches.least_reaching(function, scale, jnp.array([0.5, 1, 2, 3, 7])))
    for scale in 2.0 ** np.array([-200, 0, 200]):
        assert_allclose(inverse(scale) / scale, [0.5, 1, 2, 2, 6], rtol=4e-15)
        assert inverse(scale)[2] == 2 * scale
    assert_allclose(jax.jacrev(inverse)(3.0)[::2], [0.5, 0, 6], rtol=1e-14)


def test_an_inverse_reaches_both_ends():
    ends = searches.least_reaching(lambda _, x: 2 - 1 / (1 + x), None, jnp.array([0.5, 3.0]))
    assert ends.tolist() == [0, np.inf]


def test_a_fixed_point_and_its_derivative():
    def root(a):
        return searches.fixed_point(lambda x: jnp.sqrt(a + x), jnp.ones(1))[0][0]

    assert_allclose(jax.value_and_grad(root)(2.0), (2, 1 / 3), rtol=1e-14)


def test_newton_from_above_and_bisection():
    assert abs(searches.descend(lambda x: x + jnp.log(x / 3) - 3, jnp.asarray(40.0), 1e-9) - 3) < 1e-14
    assert np.isnan(searches.descend(lambda x: x - 1, jnp.asarray(np.nan), 1e-9))
    assert abs(searches.bisect(lambda x: jnp.floor(x / np.pi) > 0, jnp.array([1.0, 4.0])) - np.pi) < 1e-14


def test_a_stencil_finds_a_root_in_a_few_trials_with_an_honest_error():
    for root in np.geomspace(1e-3, 1e4, 15):
        trials = []

        def gap(x, root=root, trials=trials):
            trials.append(x)
            return Estimate(np.log1p(x) + x / 100 - np.log1p(root) - root / 100, 1e-15 * (1 + x))

        with hosting(True):
            found = searches.positive_root(gap, 10.0, rtol=1e-8, stencil=True)
        assert found.ok and len(trials) <= 6
        assert abs(found.value - root) <= 2 * found.error < 1e-7 * root
