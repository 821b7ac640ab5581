"""Roots of increasing functions, found without a bracket and differentiated implicitly."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

_MAX_STEPS = 150


class _Search(NamedTuple):
    """The last two points, and the bracket before the last was added to it.

    Each value is stored before anything is decided from it. XLA may otherwise compute it afresh for each use,
    which costs time, and near the root gives decisions that contradict each other.
    """

    x: jax.Array
    value: jax.Array
    note: jax.Array
    last: jax.Array
    last_value: jax.Array
    last_move: jax.Array
    low: jax.Array
    high: jax.Array
    high_value: jax.Array
    steps: jax.Array

    def bracket(self) -> tuple[jax.Array, jax.Array]:
        return jnp.where(self.value <= 0, self.x, self.low), jnp.where(self.value > 0, self.x, self.high)

    def above(self) -> jax.Array:
        """The value at the top of the bracket, or NaN if none above 0 has been seen."""
        return jnp.where(self.value > 0, self.value, self.high_value)

    def secant(self) -> jax.Array:
        """The secant's zero, or NaN where it leaves the bracket."""
        low, high = self.bracket()
        rise = self.value - self.last_value
        zero = self.x - self.value * ((self.x - self.last) / rise)
        return jnp.where(jnp.isfinite(rise) & (zero >= low) & (zero <= high) & (zero > 0), zero, jnp.nan)

    def settled(self, rtol: float) -> jax.Array:
        """A short secant step proves convergence, if the slope was measured nearby."""
        return (self.value == 0) | (_move(self.secant(), self.x) <= rtol) & (_move(self.x, self.last) < 1e-2)

    def squeezed(self, rtol: float) -> jax.Array:
        low, high = self.bracket()
        return high - low <= rtol * low


def _move(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.abs(a - b) / jnp.minimum(a, b)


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
        (low, high), secant, moved = state.bracket(), state.secant(), _move(state.x, state.last)
        bracketed = (low > 0) & (high < jnp.inf)
        stride = jnp.where(state.steps == 1, 1.1, jnp.minimum(2 + moved, 1e4) ** 2)
        outward = jnp.where(state.value > 0, state.x / stride, state.x * stride)
        fallback = jnp.where(bracketed, jnp.sqrt(low) * jnp.sqrt(high), outward)
        longest = jnp.where(bracketed & (state.steps > 3), state.last_move / 2, 1e3)
        trial = jnp.where((_move(secant, state.x) < longest) & (secant < limit), secant, fallback)
        trial = jnp.where(state.steps == 0, state.x, trial)
        return _Search(
            trial, *function(trial), state.x, state.value, moved, low, high, state.above(), state.steps + 1
        )

    def searching(state: _Search) -> jax.Array:
        alive = (state.x > 0) & (state.x < jnp.inf) & ((state.steps == 0) | ~jnp.isnan(state.value))
        return alive & ~state.settled(rtol) & ~state.squeezed(rtol) & (state.steps < _MAX_STEPS)

    # Built from the guess, so that the carry varies over the same devices as the result under shard_map.
    zero = jnp.zeros_like(guess)
    nan, first = zero + jnp.nan, jnp.where(guess >= limit, limit / 2, guess)
    end = lax.while_loop(
        searching, step, _Search(first, nan, nan, nan, nan, nan, zero, zero + limit, nan, zero.astype(int))
    )

    # A bracket that closed on the limit, or on a pole, holds no root.
    crossed = end.squeezed(2 * rtol) & jnp.isfinite(end.above())
    polished = jnp.where(_move(end.secant(), end.x) <= 2 * rtol, end.secant(), end.x)
    return jnp.where((end.settled(2 * rtol) | crossed) & (end.x > 0), polished, jnp.nan), end.note
