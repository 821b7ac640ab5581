"""ψ(u, T) against closed forms, Seal's formula, high-precision inversion and simulation."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

import jaxruin as jxr
from jaxruin.methods.finite_time import lattice, plan

HORIZONS = np.array([1e-3, 0.3, 10.0, 1e3, 1e5])[:, None]


@np.vectorize
def exponential_ruin(u, horizon, premium):
    """The integral of the density of the time of ruin, for claims of mean 1 at rate 1."""
    edges = np.union1d(np.linspace(0, horizon, 400), np.geomspace(min(1e-3, horizon / 10), horizon, 200))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    widths = np.diff(edges)[:, None]
    t = edges[:-1, None] + widths * (nodes + 1) / 2
    reach = u + premium * t
    z, earned = 2 * np.sqrt(t * reach), premium * t / reach
    bessel = (1 - earned) * special.ive(0, z) + earned * 2 * special.ive(1, z) / z
    return (np.exp(-((np.sqrt(t) - np.sqrt(reach)) ** 2)) * bessel * widths * weights / 2).sum()


def seal(amounts, u, horizon, premium):
    """Seal's formula, which is a finite sum for whole claims. They are equally likely and come at rate 1."""
    top = int(u + premium * horizon + 1e-9)
    powers = [np.eye(top + 1)[0]]
    for _ in range(top + 30):  # a claim may be 0
        powers.append(np.convolve(powers[-1], np.bincount(amounts) / len(amounts))[: top + 1])

    def total(t):
        return stats.poisson.pmf(np.arange(len(powers)), t) @ np.array(powers)

    def survival_from_zero(t):
        return total(t) @ np.maximum(1 - np.arange(top + 1) / (premium * t), 0) if t > 1e-9 else 1.0

    times = {k: (k - u) / premium for k in range(int(u) + 1, top + 1)}
    return (
        1
        - total(horizon).sum()
        + sum(total(t)[k] * survival_from_zero(horizon - t) for k, t in times.items())
    )


def exponential(premium, *, mean=1.0, rate=1.0):
    return jxr.CramerLundberg(jxr.Exponential(rate=1 / mean), rate=rate, premium=premium)


def assert_meets(found, expected, rtol=1e-5):
    assert found.ok.all()
    missed = np.abs(found.value - expected)
    assert np.all(missed <= rtol * np.maximum(expected, 1e-6))
    assert np.all(missed <= 2 * found.error + 1e-12 * expected)  # the reference's own error


@pytest.mark.parametrize("premium", [0.01, 0.5, 0.9, 1.0, 1.1, 100.0])
def test_any_loading_from_a_fraction_of_a_claim_to_100_000(premium):
    step = max(1 - premium, 0.02) * 1e5  # at a negative loading, ψ falls from 1 to 0 round this capital
    u = np.array([0, 1e-3, 1, 10, 100, 1000, step, step + 1000])
    assert_meets(jxr.solve(exponential(premium), u, horizon=HORIZONS), exponential_ruin(u, HORIZONS, premium))


@pytest.mark.parametrize(("mean", "rate"), [(1e-7, 1e4), (1e9, 1e-3)])
def test_units_do_not_matter(mean, rate):
    u = np.array([0, 1e-9, 1e-3, 0.5, 1, 10, 100, 1000])
    found = jxr.solve(exponential(1.1 * mean * rate, mean=mean, rate=rate), mean * u, horizon=HORIZONS / rate)
    assert_meets(found, exponential_ruin(u, HORIZONS, 1.1))


@pytest.mark.parametrize(("premium", "horizon", "top"), [(1.05, 1e5, 4500.0), (1.3, 1e3, 290.0)])
def test_capitals_at_which_the_two_contours_nearly_meet(premium, horizon, top):
    """There any flaw in κ is magnified most. ψ is below 1e-20."""
    for u in top * np.linspace(0.8, 1.3, 6):
        assert_meets(jxr.solve(exponential(premium), [u], horizon=horizon), np.zeros(1))


def test_a_tighter_tolerance_leaves_no_image_of_larger_capitals():
    u, method = np.array([0.0, 30.0, 100.0]), jxr.methods.Auto(rtol=1e-9)
    found = jxr.solve(exponential(0.7), u, horizon=1000.0, method=method)
    assert_meets(found, exponential_ruin(u, 1000.0, 0.7), 1e-9)


def test_edges():
    u, horizon = np.array([-1, 0, 1, 2, 3, 4, 1e300, np.inf]), np.array([0, 1e-30, 1, 2, 1e8])[:, None]
    value = np.asarray(jxr.ruin_probability(exponential(1.25), u, horizon=horizon))
    assert np.all(value[:, 0] == 1)
    assert np.all(value[0, 1:] == 0)
    np.testing.assert_allclose(value[:, -2:], 0, atol=1e-11)
    np.testing.assert_allclose(value[-1, 1:6], 0.8 * np.exp(-0.2 * u[1:6]), rtol=1e-6)


@pytest.mark.slow
def test_capitals_and_horizons_broadcast_along_any_axes_and_under_vmap():
    u = np.arange(12.0).reshape(2, 3, 2)
    horizon = np.array([[1.0, 2.0], [30.0, 4.0]])[:, None, :]
    premiums = jnp.array([0.8, -1.0, 1.3])
    found = jax.vmap(lambda c: jxr.solve(exponential(c), u, horizon=horizon))(premiums)
    for i in (0, 2):
        cell = jxr.Solution(*(part[i] for part in found))
        assert_meets(cell, exponential_ruin(u, horizon, float(premiums[i])))
    assert np.isnan(found.value[1]).all()
    assert not found.ok[1].any()


def lomax(shape, premium, volatility):
    """One compiled form for all: a volatility of 0 that is traced stays a parameter."""
    model = jxr.CramerLundberg(jxr.Lomax(shape=shape, scale=1.0), premium=premium, volatility=1.0)
    return jax.tree.unflatten(jax.tree.structure(model), [*jax.tree.leaves(model)[:-1], np.array(volatility)])


@pytest.mark.parametrize("volatility", [0.0, 1e-6])
def test_heavy_tail_against_double_inversion_in_70_digits(volatility):
    found = jxr.solve(lomax(2.0, 1.1, volatility), [10.0, 10.0, 100.0], horizon=[1.0, 10.0, 100.0])
    # From tests/references/laplace_inversion.py.
    assert_meets(found, np.array([0.008816405012915422, 0.09324083427360548, 0.011848621991555612]))


def test_brownian_motion_alone():
    u, horizon = np.array([0.0, 1e-4, 3.0]), np.array([1.0, 1e-7, 20.0])
    spread, earned = 2.0 * np.sqrt(horizon), 0.5 * horizon
    expected = stats.norm.sf((u + earned) / spread) + np.exp(-u / 4) * stats.norm.sf((u - earned) / spread)
    found = jxr.solve(lomax(1e15, 0.5, 2.0), u, horizon=horizon)  # claims of 1e-15
    assert_meets(found, expected)
    assert found.value[0] == 1


def test_infinite_mean_with_diffusion_against_simulation():
    model, u, horizon = lomax(0.7, 3.0, 1.5), [0.2, 5.0, 300.0], [1.0, 4.0, 10.0]
    simulated = jxr.solve(
        model, u, horizon=horizon, method=jxr.methods.MonteCarlo(jax.random.key(0), 200_000)
    )
    assert np.all(
        np.abs(jxr.ruin_probability(model, u, horizon=horizon) - simulated.value) < 4 * simulated.error
    )


@pytest.mark.parametrize(
    ("amounts", "premium", "u", "horizon"),
    [
        ([1, 1, 1], 1.2, [0.0, 1.0, 2.37, 5.0], 10.0),  # u and u + cT exactly on kinks
        ([1, 1, 1], 0.9, [0.0, 0.5, 5.0, 30.0], 100.0),  # a ripple that the coarsest grid cannot see
        ([1, 1, 1], 1.1, [0.0, 0.5, 5.0, 30.0], 60.0),  # a series that ends between two revivals
        ([1, 2, 5], 3.1, [0.0, 1.5, 4.0, 12.2], 0.4),
        ([0, 2, 7], 3.5, [0.0, 3.3, 7.0, 25.0], 6.0),
    ],
)
def test_atoms_against_seals_formula(amounts, premium, u, horizon):
    found = jxr.solve(jxr.CramerLundberg(jxr.Empirical(amounts), premium=premium), u, horizon=horizon)
    assert_meets(found, np.array([seal(amounts, capital, horizon, premium) for capital in u]))


def fixed_ruin(u, horizon, premium):
    """Seal's formula for claims of 1 at rate 1, where each of its terms has a closed form."""
    k = np.arange(np.floor(u), np.floor(u + premium * horizon)) + 1
    left = u + premium * horizon - k
    survival = stats.poisson.cdf(left, left / premium) - stats.poisson.cdf(left - 1, left / premium) / premium
    return (
        stats.poisson.sf(u + premium * horizon, horizon) + stats.poisson.pmf(k, (k - u) / premium) @ survival
    )


@pytest.mark.parametrize(
    ("premium", "u", "horizon"),
    [
        (1.1, [0.0, 0.999, 1.001, 20.3], 120.0),
        (0.9, [3.0, 100.25, 188.5, 230.9], 1000.0),
        (0.9, 1e4 + np.array([0.1, 0.25, 0.5, 900.75]), 1e5),
    ],
)
@pytest.mark.parametrize("unit", [1.0, 0.37e6])
def test_the_ripple_of_a_lattice_after_many_claims(premium, u, horizon, unit):
    model = jxr.CramerLundberg(jxr.Empirical([unit] * 3), premium=premium * unit)
    expected = np.array([fixed_ruin(capital, horizon, premium) for capital in u])
    found = jxr.solve(model, unit * np.array(u), horizon=horizon)
    assert found.ok.all()
    np.testing.assert_allclose(found.value, expected, 1e-5)


def seal_for_any_amounts(amounts, weights, premium, u, horizon):
    """Seal's formula as a sum over how often each amount has come."""
    counts = itertools.product(*(range(int((u + premium * horizon) / amount) + 1) for amount in amounts))
    totals = [(k, total) for k in counts if (total := mpmath.fdot(k, amounts)) <= u + premium * horizon]

    def chance(k, t):
        means = (t * weight / sum(weights) for weight in weights)
        return mpmath.exp(-t) * mpmath.fprod(
            m**n / mpmath.factorial(n) for m, n in zip(means, k, strict=True)
        )

    def survival_from_zero(t):
        return sum(chance(k, t) * max(1 - total / (premium * t), 0) for k, total in totals)

    times = [(k, (total - u) / premium) for k, total in totals if total > u]
    ended_above = sum(chance(k, t) * survival_from_zero(horizon - t) for k, t in times)
    return 1 - sum(chance(k, horizon) for k, _ in totals) + ended_above


@jax.jit
def on_circles(start, direction, u, horizon):
    """ψ and two derivatives along a line of amounts, weights and premiums, on circles alone."""

    def ruin(t):
        amounts, weights, premium = jnp.split(start + t * direction, [3, 6])
        process = plan.Process(
            jxr.Empirical(amounts, weights=weights), jnp.ones(()), premium[0], jnp.zeros(())
        )
        planned = plan.plan_for(jax.lax.stop_gradient(process), horizon)
        return lattice.window(1e-5, (process, horizon, planned), u + planned.offset, u.max(), 256).value

    def with_slope(t):
        return jnp.stack(jax.jvp(ruin, (t,), (1.0,)))

    lower, higher = jax.jvp(with_slope, (0.0,), (1.0,))
    return jnp.vstack([lower, higher[1]])


@pytest.mark.parametrize(
    ("start", "unit"),
    [([1, 2, 5, 1, 1, 2, 3.1], 0.37e6), ([2, 3, 4, 1, 0, 1, 3.1], 1.0)],
    ids=["any unit", "no weight on the one amount off a coarser lattice"],
)
@pytest.mark.slow
def test_derivatives_that_take_amounts_off_their_lattice(start, unit):
    direction, u = np.array([0.3, -1, 0.7, 0.2, 0.5, 0, 0.4]), np.array([0.7, 2.3, 4.6])

    def expected(capital):
        def ruin(t):
            x = [a + t * b for a, b in zip(start, direction.tolist(), strict=True)]
            return seal_for_any_amounts(x[:3], x[3:6], x[6], capital, 1.45)

        return [float(part) for part in mpmath.diffs(ruin, 0, 2)]

    units = np.array([unit] * 3 + [1] * 3 + [unit])
    found = on_circles(units * start, units * direction, unit * u, 1.45)
    np.testing.assert_allclose(found.T, list(map(expected, u.tolist())), 1e-8)


@pytest.mark.slow
def test_the_ripple_of_claims_just_off_a_lattice_is_in_the_error():
    model = jxr.CramerLundberg(jxr.Empirical([1, 1 - 1e-11, 1 + 1e-11]), premium=0.9)
    u = np.array([100.25, 188.5, 188.9, 230.1])
    found = jxr.solve(model, u, horizon=1000.0)
    assert np.all(np.abs(found.value - np.vectorize(fixed_ruin)(u, 1000.0, 0.9)) <= 2 * found.error)


def scaled_ruin(x):
    """The closed form in claim rate, premium, mean claim, capital and horizon."""
    rate, premium, mean, u, horizon = x
    return exponential_ruin(u / mean, rate * horizon, premium / (rate * mean))


def ours(x):
    rate, premium, mean, u, horizon = x
    return jxr.ruin_probability(exponential(premium, mean=mean, rate=rate), u, horizon=horizon)


def differences(function, x, step):
    """Of second order, and forward, since a capital may be 0."""
    return np.array(
        [
            (4 * function(x + e) - function(x + 2 * e) - 3 * function(x)) / (2 * step)
            for e in step * np.eye(len(x))
        ]
    )


@pytest.mark.slow
def test_first_and_second_derivatives_in_everything():
    def gradient(x):
        return (jax.grad(ours)(x),) * 2

    both = jax.jit(jax.jacfwd(gradient, has_aux=True))
    for x in np.array([[1.5, 2.0, 1.2, 5.0, 8.0], [1.0, 0.8, 1.0, 0.0, 3.0]]):
        second, first = both(x)
        np.testing.assert_allclose(first, differences(scaled_ruin, x, 1e-5), rtol=1e-6)
        expected = differences(lambda x: differences(scaled_ruin, x, 3e-4), x, 3e-4)
        np.testing.assert_allclose(second, expected, rtol=1e-3, atol=1e-6)
    # Ruin is certain here, though at four times the capital it is a toss-up.
    np.testing.assert_allclose(both(np.array([1.0, 0.7, 1.0, 750.0, 1e4]))[1], 0, atol=1e-7)


@pytest.mark.slow
def test_the_second_derivative_in_the_capital_is_right_or_nan():
    """So long a horizon leaves the ultimate ψ, and below a limit the claims are exponential."""

    def slope(function):
        return lambda u: jax.jvp(function, (u,), (jnp.ones_like(u),))[1]

    mean = 1 - np.exp(-2)
    model = jxr.CramerLundberg(jxr.Limited(jxr.Exponential(rate=1.0), limit=2.0), premium=1.2 * mean)
    u, growth = np.array([0.0, 1e-5, 1.0, 1.9, 1.9999]), 1 / (1.2 * mean) - 1
    found = jax.jit(slope(slope(lambda u: jxr.ruin_probability(model, u, horizon=1e4))))(u)
    np.testing.assert_allclose(found[:-1], -growth * (1 + growth) * np.exp(growth * u[:-1]) / 6, 3e-3)
    assert np.isnan(found[-1])


@pytest.mark.parametrize("moving", ["limit", "horizon"])
@pytest.mark.slow
def test_a_second_derivative_that_moves_a_kink_is_right_or_nan(moving, monkeypatch):
    """While u + cT is below the limit, claims might as well have none. The coarsest grid compiles soonest."""
    monkeypatch.setattr("jaxruin.methods.finite_time.ruin._ROUGH_SIZES", (512,))

    def ruin(limit, horizon):
        model = jxr.CramerLundberg(jxr.Limited(jxr.Exponential(rate=1.0), limit=limit), premium=1.0)
        return jxr.ruin_probability(model, np.array([0.5, 1.499]), horizon=horizon)

    which = int(moving == "horizon")
    found = jax.jit(jax.jacfwd(jax.jacfwd(ruin, which), which))(2.0, 0.5)
    expected = np.diff(exponential_ruin(0.5, np.array([0.499, 0.5, 0.501]), 1.0), 2)[0] / 1e-6
    np.testing.assert_allclose(found, [which * expected, np.nan], atol=1e-4)


@pytest.mark.slow
def test_a_samples_second_derivatives_in_the_horizon_and_premium_are_right_or_nan(monkeypatch):
    """The first capital survives no claim. For the second, u + cT is next to the least amount."""
    monkeypatch.setattr("jaxruin.methods.finite_time.ruin._efforts", lambda *_: (512,))
    claims = jxr.Empirical(np.sqrt([4.0, 5.0, 6.0, 7.0, 11.0, 13.0]))

    def ruin(horizon, premium):
        model = jxr.CramerLundberg(claims, premium=premium)
        return jxr.ruin_probability(model, np.array([0.5, 1.499]), horizon=horizon)

    for which, expected in enumerate([-np.exp(-0.5), 0.0]):
        found = jax.jit(jax.jacfwd(jax.jacfwd(ruin, which), which))(0.5, 1.0)
        np.testing.assert_allclose(found, [expected, np.nan], atol=1e-4)


@pytest.mark.slow
def test_gradient_of_a_surface():
    def total(ruin, premium, u, horizon):
        return ruin(u, horizon[:, None], premium).sum()

    def ruin(u, horizon, premium):
        return jxr.ruin_probability(exponential(premium), u, horizon=horizon)

    x = np.array([1.2, 0.0, 9.0, 2.0, 30.0])
    found = jax.jit(jax.grad(lambda x: total(ruin, x[0], x[1:3], x[3:])))(x)
    expected = differences(lambda x: total(exponential_ruin, x[0], x[1:3], x[3:]), x, 1e-5)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_required_capital_inverts_it_at_a_negative_loading():
    capital = jxr.required_capital(exponential(0.9), 0.005, horizon=50.0)
    np.testing.assert_allclose(exponential_ruin(float(capital), 50.0, 0.9), 0.005, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:JAX is computing in float32")
@pytest.mark.parametrize(
    ("premium", "u", "horizon"),
    [
        (1.1, [0.0, 1.0, 5.0, 10.0], 0.3),
        (1.1, [0.0, 10.0, 15.0, 30.0], 10.0),
        (1.1, [0.01, 30.0, 56.0, 120.0], 1000.0),
        (0.9, [10.0, 100.0, 220.0, 290.0], 1000.0),
    ],
)
@pytest.mark.slow
def test_float32_down_to_small_probabilities(premium, u, horizon):
    with jax.enable_x64(False):
        found = jxr.solve(exponential(premium * 1e6, mean=1e6), 1e6 * np.array(u), horizon=horizon)
        found = jax.tree.map(np.asarray, found)
    expected = exponential_ruin(u, horizon, premium)
    assert found.value.dtype == np.float32 and expected[-1] < 1e-4
    assert_meets(found, expected, 1e-3)


def test_lowers_for_cuda_with_its_gradient():
    exported = jax.export.export(jax.jit(jax.value_and_grad(ours)), platforms=["cuda"])(jnp.ones(5))
    assert exported.platforms == ("cuda",)
