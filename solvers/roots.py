"""Roots of increasing functions, found without a bracket and differentiated implicitly."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

_MAX_STEPS = 150


class _Search(NamedTuple):
    trial: jax.Array
    last: jax.Array
    last_value: jax.Array
    low: jax.Array
    high: jax.Array
    high_value: jax.Array
    low_value: jax.Array
    moves: tuple[jax.Array, jax.Array]  # the last two relative changes in the trial
    steps: jax.Array
    done: jax.Array
    note: jax.Array


def positive_root(
    function: Callable[[jax.Array], jax.Array],
    guess: jax.Array,
    *,
    below: jax.Array | float = jnp.inf,
    rtol: float = 0.0,
) -> jax.Array:
    """The x in (0, below) where an increasing scalar `function` crosses zero, or NaN if it does not.

    The secant method, guarded by bisection of the logarithm. `function` may be +inf or -inf away from the
    root, and is called at one place only, so a costly one compiles once. Derivatives of any order, in
    either mode, come from the implicit function theorem.
    """
    return annotated_root(lambda x: (function(x), jnp.zeros(())), guess, below=below, rtol=rtol)[0]


def annotated_root(
    function: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    guess: jax.Array,
    *,
    below: jax.Array | float = jnp.inf,
    rtol: float = 0.0,
) -> tuple[jax.Array, jax.Array]:
    """`positive_root` of a function that also returns a scalar note, with the note from its last call."""
    guess = lax.stop_gradient(jnp.asarray(guess, float))
    limit = lax.stop_gradient(jnp.asarray(below, float))
    rtol = max(rtol, 4 * float(jnp.finfo(guess.dtype).eps))
    return lax.custom_root(
        lambda x: function(x)[0],
        guess,
        lambda _, start: _search(function, start, limit, rtol),
        lambda slope, change: change / slope(jnp.ones_like(change)),
        has_aux=True,
    )


def _search(
    function: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    guess: jax.Array,
    limit: jax.Array,
    rtol: float,
) -> tuple[jax.Array, jax.Array]:
    def step(state: _Search) -> _Search:
        # The barrier keeps XLA from rounding the value differently in each of its uses.
        x, (value, note) = state.trial, lax.optimization_barrier(function(state.trial))
        above = value > 0
        low, low_value = jnp.where(above, state.low, x), jnp.where(above, state.low_value, value)
        high, high_value = jnp.where(above, x, state.high), jnp.where(above, value, state.high_value)

        secant = x - value * ((x - state.last) / (value - state.last_value))
        move = jnp.abs(secant - x) / jnp.minimum(secant, x)
        sound = jnp.isfinite(value - state.last_value) & (secant >= low) & (secant <= high) & (secant > 0)
        bracketed = (low > 0) & (high < jnp.inf)
        stride = jnp.where(state.steps == 0, 1.1, jnp.minimum(2 + state.moves[1], 1e4) ** 2)
        outward = jnp.where(above, x / stride, x * stride)
        fallback = jnp.where(bracketed, jnp.sqrt(low) * jnp.sqrt(high), outward)
        shrinking = jnp.where(bracketed, move < state.moves[0] / 2, move < 1e3) & (secant < limit)
        trial = jnp.where(sound & shrinking, secant, fallback)

        # A short secant step proves convergence only if the slope was measured nearby.
        settled = (value == 0) | (sound & (move <= rtol) & (state.moves[1] < 1e-2))
        squeezed = high - low <= rtol * low
        crossed = (low_value <= 0) & (high_value > 0) & (high_value < jnp.inf)
        trial = jnp.where(value == 0, x, jnp.where(settled, secant, trial))
        failed = jnp.isnan(value) | (squeezed & ~crossed & ~settled) | (trial == 0) | (trial == jnp.inf)
        moves = (state.moves[1], jnp.abs(trial - x) / jnp.minimum(trial, x))
        trial = jnp.where(failed, jnp.nan, trial)
        done = settled | squeezed | failed
        return _Search(trial, x, value, low, high, high_value, low_value, moves, state.steps + 1, done, note)

    # Built from the guess, so that the carry varies over the same devices as the result under shard_map.
    zero = jnp.zeros_like(guess)
    nan, far = zero + jnp.nan, zero + jnp.inf
    first = jnp.where(guess < limit, guess, limit / 2)
    start = _Search(
        first, nan, nan, zero, zero + limit, nan, nan, (far, far), zero.astype(int), zero > 0, nan
    )
    end = lax.while_loop(lambda state: ~state.done & (state.steps < _MAX_STEPS), step, start)
    return jnp.where(end.done, end.trial, jnp.nan), end.note
