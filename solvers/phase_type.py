"""The phase-type law: initial · exp(generator · u), at many times u at once.

Uniformisation gives one step of 1/rate, as Σ e⁻¹ (I + generator/rate)^k/k!, with terms of one sign: Jensen
(1953), "Markoff chains as an aid in the study of Markoff processes". The binary digits of rate · u then
choose among its repeated squares. That is scaling and squaring: Moler and Van Loan (1978), "Nineteen dubious
ways to compute the exponential of a matrix".

Squaring alone would lose a slow rate next to a fast one, since the row sums differ from 1 by less than their
rounding. This library's variation carries the absorbed mass along, a ← a + step · a, and restores them.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.loops import repeat
from jaxruin.solvers.series.convolution import product
from jaxruin.solvers.special.elementary import float_limits

_TERMS = 21  # a step holds a Poisson(1) number of jumps, and 21 or more have a chance below 1e-20
_DIGITS = 100  # the most squarings: 2^100 steps reach past a rate that is 1e-30 of the fastest
_CEILING = 1e15  # for the rows of phases that are never visited; its square is still a float32


class _Squaring(NamedTuple):
    step: jax.Array  # the transitions over 2^digit steps, less a factor exp(log_step)
    log_step: jax.Array
    absorbed: jax.Array  # the chance of absorption in those steps, from each phase
    visited: jax.Array  # the phases that the chain can reach
    chances: jax.Array  # the result so far at each time, less a factor exp(log_scale)
    log_scale: jax.Array
    steps: jax.Array  # the whole steps still to take, in units of 2^digit


def _take_digit(state: _Squaring) -> _Squaring:
    half, tiny = jnp.floor(state.steps / 2), float_limits().tiny
    odd = state.steps > 2 * half
    moved = product(state.chances, state.step)
    total = lax.stop_gradient(moved.sum(-1))
    total = jnp.where(odd & (total >= tiny), total, 1.0)
    chances = jnp.where(odd[:, None], moved / total[:, None], state.chances)
    log_scale = state.log_scale + jnp.where(odd, state.log_step + jnp.log(total), 0.0)

    absorbed = state.absorbed + jnp.exp(state.log_step) * product(state.step, state.absorbed)
    square, log_square = product(state.step, state.step), 2 * state.log_step
    young = absorbed < 0.5  # the rows whose sum is better known as 1 − absorbed
    sums = jnp.where(young, square.sum(-1), 1.0) * jnp.exp(jnp.where(young, log_square, 0.0))
    square *= jnp.where(young, (1 - absorbed) / sums, 1.0)[:, None]
    visited = (state.visited[:, None] & (square > 0)).any(0) | state.visited
    top = lax.stop_gradient(jnp.where(visited, square.sum(-1), 0.0).max())
    top = jnp.where((top >= tiny) & (top < 0.5) | (top > 2), top, 1.0)
    step = jnp.minimum(square / top, _CEILING)
    return _Squaring(step, log_square + jnp.log(top), absorbed, visited, chances, log_scale, half)


@jax.jit
def phase_chances(
    initial: jax.Array, generator: jax.Array, u: jax.Array, exits: jax.Array | None = None
) -> tuple[jax.Array, jax.Array]:
    """initial · exp(generator · u) as `chances` · exp(`log_scale`), with the phases on a new last axis.

    `log_scale` has no derivative. `exits` is −generator · 1, for a caller who knows it without cancellation.
    """
    exits = -generator.sum(-1) if exits is None else exits
    rate = lax.stop_gradient(-jnp.diagonal(generator).min())
    identity = jnp.eye(initial.size)
    jump = identity + generator / rate
    first = identity + 0 * lax.stop_gradient(jump)  # varies over the devices of a shard_map as `jump` does
    powers = lax.scan(lambda power, _: (product(power, jump), power), first, length=_TERMS)[1]
    events = np.array([1 / (math.e * math.factorial(k)) for k in range(_TERMS + 1)])  # Poisson, in one step
    step = (events[:-1, None, None] * powers).sum(0)
    absorbed = product((np.cumsum(events[:0:-1])[::-1, None, None] * powers).sum(0), exits / rate)

    # Past the last digit, the logarithm is linear in u to within rounding.
    times = rate * jnp.ravel(u)
    stretch = lax.stop_gradient(jnp.maximum(times / 2.0 ** (_DIGITS - 1), 1.0))
    steps = lax.stop_gradient(jnp.floor(times / stretch))
    part = jnp.where(stretch > 1, times - lax.stop_gradient(times), times - steps)
    poisson = jnp.stack([part**k for k in range(_TERMS)], -1) * events[:-1]
    chances = product(poisson, product(initial, powers)) * jnp.exp(1 - part)[:, None]

    zero = 0 * lax.stop_gradient(chances.sum(-1))
    none = 0 * lax.stop_gradient(rate * initial.sum() + exits.sum())
    start = _Squaring(step + none, none, absorbed + none, initial + none > 0, chances, zero, steps + zero)
    digits = jnp.frexp(steps.max(initial=0.0))[1]
    end = repeat(lambda _, state: _take_digit(state), start, digits, width=math.isqrt(_DIGITS))
    return end.chances.reshape(*jnp.shape(u), initial.size), (end.log_scale * stretch).reshape(jnp.shape(u))


def phase_tail(
    initial: jax.Array, generator: jax.Array, u: jax.Array, exits: jax.Array | None = None
) -> tuple[jax.Array, jax.Array]:
    """initial · exp(generator · u) · 1 as `value` · exp(`log_scale`), for finite u ≥ 0.

    The relative error is a few roundings for each unit of |log_scale|, however stiff the generator.
    """
    chances, log_scale = phase_chances(initial, generator, u, exits)
    return chances.sum(-1), log_scale
