"""What concrete calls compile, and that every way of running a question gives the same answer."""

import io
import sys
import time
from typing import NamedTuple

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxruin as jxr
from jaxruin.core import compiling, programs, waiting

U = np.array([0.0, 3.0, 40.0])


@pytest.fixture
def compiled():
    """The names of the programs that XLA has compiled since the list was last cleared."""
    names = []

    def note(event, _, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"].removeprefix("jit(").removesuffix(")"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


def lognormal(loading=0.2):
    return jxr.CramerLundberg(jxr.Lognormal(mu=0.0, sigma=1.0), loading=loading)


@pytest.mark.parametrize("horizon", [None, 2.0])
def test_other_capitals_questions_and_laws_reuse_the_kernels(compiled, horizon):
    jxr.ruin_probability(lognormal(), U, horizon=horizon)
    compiled.clear()
    for u in (5.0, np.linspace(0, 9, 50), np.ones((2, 3))):
        assert jxr.ruin_probability(lognormal(0.3), u, horizon=horizon).shape == np.shape(u)
    jxr.log_ruin_probability(lognormal(), 5.0, horizon=horizon)
    jxr.required_capital(lognormal(), [0.01, 0.02], horizon=horizon)
    jxr.required_premium(lognormal(), 9.0, 0.01, horizon=horizon)
    assert compiled == []
    jxr.ruin_probability(
        jxr.CramerLundberg(jxr.Lomax(shape=3.25, scale=1.0), premium=1.0), U, horizon=horizon
    )
    assert not {"_inverted", "_planned"} & set(compiled)


def test_another_sample_and_its_bootstrap_compile_nothing(compiled):
    def model(size):
        return jxr.CramerLundberg(jxr.Empirical(np.random.default_rng(size).gamma(2, size=size)), loading=0.5)

    key = jax.random.key(0)
    jxr.ruin_probability(model(200), U)
    compiled.clear()
    jxr.ruin_probability(model(333), U)
    jxr.bootstrap(model(444), 3.0, key=key, target=0.3, replicates=3)
    assert set(compiled) <= {"_threefry_seed", "convert_element_type"}


@pytest.mark.parametrize("horizon", [None, [[1.0], [4.0]]])
def test_a_hot_question_is_one_program_with_the_same_answers(compiled, horizon):
    model = jxr.CramerLundberg(jxr.Lomax(shape=2.75, scale=1.0), rate=2.0, loading=0.3)
    first = jxr.solve(model, [-1, *U, np.inf], horizon=horizon)
    compiled.clear()
    for _ in range(compiling.HOT + 2):
        last = jxr.solve(model, [-1, *U, np.inf], horizon=horizon)
    assert compiled.count("_solution") == 1 and last.ok.all()
    assert_allclose(last.value, first.value, rtol=1e-9)
    assert jax.tree.map(jax.typeof, first) == jax.tree.map(jax.typeof, last)


def test_the_first_call_keeps_the_digits_of_a_far_heavy_tail():
    for sigma in np.linspace(0.9, 1.4, 6):
        claims = jxr.Lognormal(mu=0.0, sigma=sigma)
        asymptote = float(claims.stop_loss(1e12)) / float(claims.mean()) / 0.2
        assert_allclose(
            jxr.ruin_probability(jxr.CramerLundberg(claims, loading=0.2), [1e12] * 7), asymptote, 1e-4
        )


def test_a_subnormal_horizon_is_zero_on_the_host_too():
    assert jxr.ruin_probability(lognormal(), 1.0, horizon=1e-310) == 0


def test_a_penalty_may_be_any_callable_pytree():
    class Weighted(NamedTuple):
        factor: float
        weights: np.ndarray

        def __call__(self, before, deficit):
            return self.factor * self.weights.sum()

    model = jxr.CramerLundberg(jxr.Exponential(rate=1.0), loading=0.25)
    assert_allclose(jxr.gerber_shiu(model, 5.0, penalty=Weighted(2.0, np.ones(2))), 3.2 / np.e, 1e-6)


def test_a_finer_grid_is_compiled_only_for_a_call_that_needs_it(compiled):
    near, regular = (jxr.Gamma(shape=shape, rate=shape) for shape in (2.0, 3000.0))
    assert_allclose(jxr.renewal_function(near, 40.0), 40 - 0.25, rtol=1e-7)
    compiled.clear()
    assert 39.4 < float(jxr.renewal_function(regular, 40.0)) < 39.6
    assert compiled == ["expected_renewals"]


def test_an_array_on_a_device_and_debugging_are_left_to_jax():
    law = jxr.Exponential(rate=2.0)
    assert law.sf(1.0).committed is False
    placed = jax.tree.map(lambda leaf: jax.device_put(leaf, jax.devices()[0]), law)
    assert placed.sf(1.0).committed is True
    with jax.disable_jit():
        assert_allclose(jxr.ruin_probability(jxr.CramerLundberg(law, loading=1.0), 1.0), np.exp(-1) / 2)


def test_an_option_that_xla_does_not_know_is_dropped():
    lowered = jax.jit(lambda x: x + 1).lower(1.0)
    assert programs.with_known_options(lowered, {"xla_not_an_option": True})(1.0) == 2


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_long_wait_says_once_what_it_is_for_but_not_into_a_pipe(monkeypatch, stream):
    make = programs.Program._compile

    def slow(self, afresh):
        with waiting.waiting(compiling=True):
            deadline = time.monotonic() + (20 if stream is Terminal else 0.3)
            while not sys.stderr.getvalue() and time.monotonic() < deadline:
                time.sleep(0.01)
        return make(self, afresh)

    monkeypatch.setattr(waiting, "_PATIENCE", 0.05)
    monkeypatch.setattr(waiting, "_WATCH", waiting._Watch())
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(programs.Program, "_compile", slow)
    compiling._use_of.cache_clear()
    jxr.Exponential(rate=1.0).variance()
    notice = "jaxruin: variance: compiling for this kind of question. The next one will be much faster.\n"
    assert sys.stderr.getvalue() == (notice if stream is Terminal else "")


def test_a_subclass_of_a_sample_never_sees_padding():
    class Unweighted(jxr.Empirical):
        def _mean(self):
            return self.data.mean()

    model = jxr.CramerLundberg(Unweighted([1.0, 2.0, 9.0]), premium=5.0)
    assert_allclose(jxr.ruin_probability(model, 0.0), 0.8)
