"""The checker behind `make lower` finds each fault that is planted, and passes its remedy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxruin.solvers.autodiff.chunks import in_wanted_cells
from jaxruin.solvers.autodiff.rules import full_precision

from .faults import MODELS, faults


def until_done(at_once, take):
    """Cells that are pending, so many in each step of a while loop."""

    def step(cells, pending):
        chosen = jnp.argsort(-pending)[:at_once]
        return pending.at[chosen].set(jax.jit(take)(cells, chosen).sum(-1))

    return lambda cells: lax.while_loop(lambda now: now.max() > 1, lambda now: step(cells, now), cells[:, 0])


def running_sum(cells):
    return lax.scan(lambda total, term: (total + term,) * 2, 0.0, cells[:300, 0])[1]


def late_product(cells):
    square = jax.custom_jvp(lambda x: (x * x).sum())
    square.defjvp(lambda primals, tangents: (square(*primals), 2 * primals[0] @ tangents[0]))
    with full_precision():
        traced = jax.make_jaxpr(square)(cells[0])
    return jax.grad(lambda x: jax.core.eval_jaxpr(traced.jaxpr, [], x)[0])(cells[0])


PLANTED = {
    "map": (lambda cells: lax.map(jnp.sin, cells), f"{MODELS:,} steps"),
    "sequential vmap": (jax.vmap(jax.custom_batching.sequential_vmap(lambda x: x + 1)), f"{MODELS:,} steps"),
    "in a branch": (lambda x: lax.cond(x[0, 0] > 0, lambda: lax.map(jnp.sin, x), lambda: x), "steps"),
    "scan": (running_sum, "300 steps"),
    "while, by a slice": (until_done(1, lambda cells, chosen: cells[chosen[0]]), "while loop"),
    "while, by a gather": (until_done(1, lambda cells, chosen: cells[chosen]), "while loop"),
    "product": (lambda cells: cells.T @ cells, "precision"),
    "product, in part": (lambda x: jnp.dot(x.T, x, precision=("highest", "high")), "precision"),
    "convolution": (lambda cells: jnp.convolve(cells[0], cells[1]), "precision"),
    "product in a rule": (late_product, "precision"),
    "callback": (lambda cells: jax.pure_callback(np.sin, jax.typeof(cells), cells), "callback"),
}
SOUND = {
    "map in chunks": lambda cells: lax.map(jnp.sin, cells, batch_size=64),
    "cumsum": lambda cells: jnp.cumsum(cells[:, 0]),
    "binary search": lambda cells: jnp.searchsorted(cells[:, 0], 1.0),
    "while, in chunks": until_done(64, lambda cells, chosen: cells[chosen]),
    "wanted cells": jax.vmap(lambda x: in_wanted_cells(lambda x, _: x @ x, x, x > 0)),
    "convolution": lambda cells: jnp.convolve(cells[0], cells[1], precision="highest"),
}


def faults_of(function, platform="cuda"):
    return faults(
        jax.jit(function).trace(np.ones((MODELS, 16))).lower(lowering_platforms=(platform,)).as_text()
    )


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_found(name):
    function, message = PLANTED[name]
    (fault,) = faults_of(function, "cpu" if name == "callback" else "cuda")  # which needs its backend
    assert message in fault


@pytest.mark.parametrize("name", SOUND)
def test_sound_code_passes(name):
    assert faults_of(SOUND[name]) == []
