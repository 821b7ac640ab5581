import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxruin as jxr
from jaxruin.decisions.descent import quasi_newton
from jaxruin.decisions.problem import Problem
from jaxruin.decisions.search import search
from jaxruin.decisions.space import Space


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize(("units", "size"), [([1.0, 1.0], 1.0), ([1e-7, 1e9], 1e-12)])
def test_units_do_not_matter(units, size, capsys):
    units = np.array(units)
    best = jxr.optimize(lambda x: size * rosenbrock(x / units), np.array([-1.2, 1.0]) * units)
    assert best.converged and best.steps < 60
    np.testing.assert_allclose(best.params / units, 1, 1e-7)
    assert capsys.readouterr() == ("", "")


def test_bounds_and_curved_constraints():
    """Problem 71 of Hock and Schittkowski."""
    constraints = [lambda x: 25 - x.prod(), lambda x: 1e9 * (x @ x - 40)]
    best = jxr.optimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        np.array([1, 5, 5, 1]),
        bounds=(1, 5),
        subject_to=constraints,
    )
    assert best.converged and (best.constraints <= 0).all()
    np.testing.assert_allclose(best.value, 17.0140173, 1e-8)


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05), optax.sgd(0.1), optax.lbfgs()])
def test_any_optimiser_on_a_pytree(optimizer):
    best = jxr.optimize(
        lambda p: (p["a"] - 2) ** 2 + ((p["b"] - np.array([1, -1])) ** 2).sum(),
        {"a": 0, "b": np.zeros(2)},
        bounds={"b": (0, None)},
        subject_to=[lambda p: p["a"] + p["b"][0] - 2],
        optimizer=optimizer,
    )
    assert best.converged and best.constraints[0] <= 0
    np.testing.assert_allclose(np.append(best.params["a"], best.params["b"]), [1.5, 0.5, 0], atol=1e-5)


def lookahead(inner):
    return optax.lookahead(inner, sync_period=3, slow_step_size=0.5)


def sharpness_aware(**options):
    return optax.contrib.sam(optax.sgd(0.1), optax.sgd(0.01), **options)


PLATEAU = optax.chain(optax.sgd(0.1), optax.contrib.reduce_on_plateau(patience=50))
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "optimizer",
    [
        pytest.param(lookahead(optax.sgd(0.1, momentum=0.5)), id="lookahead"),
        pytest.param(optax.MultiSteps(PLATEAU, 2), id="the value, through a wrapper"),
        pytest.param(sharpness_aware(opaque_mode=True), id="grad_fn"),
        slow(sharpness_aware(), id="refuses other arguments"),
        slow(optax.chain(optax.trace(0.5), lookahead(optax.sgd(0.1))), id="lookahead in a chain"),
        slow(optax.polyak_sgd(0.2, f_min=1.5), id="Polyak"),
        slow(optax.contrib.schedule_free_sgd(0.2), id="schedule-free"),
        slow(optax.contrib.sophia(0.002, b1=0.5, weight_decay=0.0, update_interval=1), id="obj_fn"),
        slow(optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(20)), id="line search"),
        slow(optax.multi_transform({"x": optax.sgd(0.1)}, {"a": "x", "b": "x"}), id="labels"),
    ],
)
def test_optimisers_that_need_more_than_a_gradient(optimizer):
    test_any_optimiser_on_a_pytree(optimizer)


def test_lookahead_takes_the_steps_that_optax_takes(caplog):
    optimizer, visited = lookahead(optax.sgd(0.1, momentum=0.5)), []
    params = optax.LookaheadParams.init_synced(jnp.array(1.0))
    state = optimizer.init(params)
    for _ in range(7):
        updates, state = optimizer.update(2 * params.fast, state, params)
        params = optax.apply_updates(params, updates)
        visited.append(float(params.fast))
    with pytest.warns(RuntimeWarning, match="after 7 steps"):
        best = jxr.optimize(jnp.square, 1.0, optimizer=optimizer, max_steps=7)
    np.testing.assert_allclose(best.params, min(visited, key=abs), 1e-9)
    assert not caplog.records


def test_a_module_keeps_what_is_no_parameter():
    x = np.linspace(-1, 1, 9)
    line = eqx.nn.MLP("scalar", "scalar", 1, 0, key=jax.random.key(0))
    best = jxr.optimize(lambda line: ((jax.vmap(line)(x) - (3 * x + 1)) ** 2).sum(), line)
    assert best.converged
    np.testing.assert_allclose(best.params(jnp.array(2.0)), 7, 1e-7)


def test_bounds_with_the_structure_of_the_parameters():
    rule = jxr.InterestPremium(base=1.0, force=0.0)
    best = jxr.optimize(lambda r: r.base - r.force, rule, bounds=(0.5, jxr.InterestPremium(base=2, force=3)))
    assert best.converged and (best.params.base, best.params.force) == (0.5, 3)


@pytest.mark.parametrize(
    ("objective", "start", "optimizer"),
    [
        pytest.param(lambda x: 1e9 + rosenbrock(x), [-1.2, 1.0], None, id="a large constant"),
        pytest.param(lambda x: 1e9 + (jnp.exp(x) - np.e * x).sum(), [50.0], None, id="and a steep start"),
        pytest.param(lambda x: ((x - 1) ** 2).sum(), [1e-10, 3.0], None, id="a start of the wrong size"),
        pytest.param(
            lambda x: 1e10 * (x[0] - x[1]) ** 2 + (x.sum() - 2) ** 2, [0.0, 0.5], None, id="a gorge"
        ),
        pytest.param(lambda x: 10 * abs(x[0] - x[1]) + (x.sum() - 2) ** 2, [3.3, -0.7], None, id="a crease"),
        pytest.param(lambda x: (abs(x - 1) + x / 2).sum(), [3.3], None, id="a kink"),
        pytest.param(lambda x: 1 + rosenbrock(x), [1.0, 1 + 1e-9], None, id="a start at the answer"),
        pytest.param(lambda x: (x - 1) ** 2 @ np.array([1e8, 1]), [5.0, 3.0], optax.sgd(4e-9), id="optax"),
    ],
)
def test_convergence_is_not_declared_early(objective, start, optimizer):
    best = jxr.optimize(objective, np.array(start), optimizer=optimizer)
    assert best.converged
    np.testing.assert_allclose(best.params, 1, 1e-5)


@pytest.mark.parametrize(("x64", "steepness"), [(False, 1e9), (True, 1e16)])
def test_a_slope_along_a_narrow_valley_is_not_taken_for_rounding(x64, steepness):
    dtype = np.float64 if x64 else np.float32
    rows = np.array([[0.6, 0.8], steepness**0.5 * np.array([0.8, -0.6])], dtype)

    def linearise(x):
        off = rows @ (np.asarray(x) - 1)
        return np.array([1 + off @ off]), 2 * (off @ rows)[None]

    with jax.enable_x64(x64):
        for start in np.random.default_rng(0).normal(0, 3, (8, 2)):
            problem = Problem(Space(start, None), linearise)
            outcome = search(problem, problem.at(problem.space.start), quasi_newton, 100)
            assert outcome.converged == (outcome.point.value < 1.001)


def test_a_close_fit_of_more_parameters_than_can_be_probed_converges():
    rng = np.random.default_rng(100)
    rows = rng.normal(size=(300, 100))
    data = rows @ rng.uniform(0.5, 2, 100) + 1e-6 * rng.normal(size=300)
    best = jxr.optimize(lambda x: ((rows @ x - data) ** 2).sum(), np.ones(100))
    assert best.converged
    np.testing.assert_allclose(best.params, np.linalg.lstsq(rows, data)[0], 1e-9)


def test_a_start_at_zero_says_nothing_of_the_units():
    units = np.array([1e9, 1e-6])
    best = jxr.optimize(lambda x: 1 + ((x / units - 1) ** 2).sum(), np.zeros(2))
    assert best.converged
    np.testing.assert_allclose(best.params, units, 1e-6)


def test_no_minimum_in_single_precision():
    with jax.enable_x64(False), pytest.warns(RuntimeWarning, match="unbounded"):
        assert not jxr.optimize(lambda x: -jnp.log(x), 1.0).converged


@pytest.mark.parametrize(("size", "unit"), [(1.0, 1.0), (1e-12, 1e7)])
def test_multipliers_are_the_prices_of_the_constraints(size, unit):
    """The least x + y with x² + y² ≤ 2 + t is −√(4 + 2t), which falls at the rate 1/2. x ≤ 5 is slack."""

    def linearise(x):
        values = np.array([size * x.sum(), unit * (x @ x - 2), x[0] - 5])
        return values, np.array([[size, size], 2 * unit * x, [1, 0]])

    problem = Problem(Space(np.array([0.3, 0.0]), None), linearise)
    outcome = search(problem, problem.at(problem.space.start), quasi_newton, 100)
    assert outcome.converged and len(problem.seen) < 25
    np.testing.assert_allclose(outcome.multipliers, [size / unit / 2, 0], 1e-6)


def test_a_step_into_nan_is_shortened():
    best = jxr.optimize(lambda x: x - jnp.log(x), 30.0)
    assert best.converged and abs(best.params - 1) < 1e-7


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (jnp.square, {"bounds": (0, 1), "subject_to": lambda x: 2 - x}, "infeasible"),
        (jnp.square, {"subject_to": [lambda x: 2 - x, lambda x: x - 1]}, "infeasible"),
        (jnp.square, {"optimizer": optax.sgd(1e-9), "max_steps": 20}, "after 20 steps"),
        (jnp.square, {"optimizer": optax.sgd(5.0)}, "ran away"),
        (jnp.square, {"optimizer": optax.set_to_zero(), "max_steps": 20}, "after 20 steps"),
        (jnp.negative, {}, "unbounded"),
        (lambda x: x + 10 * (x < 0.1), {}, "first-order conditions fail"),
        (lambda x: 1e12 + jnp.where(x > 0.1, x, jnp.nan), {}, "first-order conditions fail"),
    ],
)
def test_failure_is_reported(objective, options, message):
    with pytest.warns(RuntimeWarning, match=message):
        assert not jxr.optimize(objective, 0.5, **options).converged


NEEDS_A_BATCH = optax.GradientTransformationExtraArgs(
    lambda params: (), lambda *given, batch, **more: given[:2]
)
PER_EXAMPLE = optax.stateless(lambda gradients, params: -gradients.mean(0))


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((1.0, jnp.square), {}, TypeError, "must be a function"),
        ((jnp.log, -1.0), {}, ValueError, "start somewhere else"),
        ((jnp.square, np.ones(2)), {}, ValueError, "one number"),
        ((jnp.square, 1.0), {"bounds": (2, 1)}, ValueError, "no room"),
        ((jnp.sum, np.ones(2)), {"bounds": (0, np.ones(3))}, ValueError, "fit parameters of shape"),
        ((lambda p: p["a"], {"a": 1.0}), {"bounds": {"b": (0, 1)}}, ValueError, "names 'b'"),
        ((jnp.square, 1.0), {"optimizer": optax.adam}, TypeError, "optax optimiser"),
        ((jnp.square, 1.0), {"optimizer": NEEDS_A_BATCH}, TypeError, "'batch'.*value, grad, value_fn"),
        ((jnp.square, 1.0), {"optimizer": lookahead(PLATEAU)}, TypeError, "'value'.*lookahead passes none"),
        ((jnp.sum, np.ones(2)), {"optimizer": PER_EXAMPLE}, TypeError, "steps of shapes.*one gradient"),
    ],
)
def test_bad_requests(arguments, options, error, message):
    with pytest.raises(error, match=message):
        jxr.optimize(*arguments, **options)
