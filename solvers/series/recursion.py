"""The recursion d[k] · x[k] = forcing[k] + Σ_{j≥1} kernel[j] · x[k − j], by block forward substitution.

A constant d gives a discrete renewal equation. With d[k] = k it is the Poisson case of Panjer (1981),
"Recursive evaluation of a family of compound distributions". Logarithmic counts give a renewal equation, and
negative binomial ones are Poisson sums of those. Nothing is ever subtracted, so a tiny term keeps its digits.
Derivatives are implicit: they hold no steps of the recursion in memory.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.rules import custom_jvp
from jaxruin.solvers.linear import substitute
from jaxruin.solvers.series.convolution import block_size, convolve, in_blocks, product, tile
from jaxruin.solvers.special.elementary import float_limits

_ROWS_AT_ONCE = 64  # later blocks updated by one product; tuned: its speed against work past the end


class _State(NamedTuple):
    """All of it is in units of 2^exponent."""

    pending: jax.Array  # the forcing, and what solved blocks contribute to later ones
    block: jax.Array
    exponent: jax.Array


@jax.jit
def renewal(kernel: jax.Array, forcing: jax.Array) -> jax.Array:
    """The x with x[k] = forcing[k] + Σ_{j=0..k} kernel[j] · x[k − j], for kernel[0] < 1."""

    # Reversing the rows of a Toeplitz system makes it symmetric, so one solver serves both modes.
    def system(x: jax.Array) -> jax.Array:
        return (x - convolve(kernel, x))[::-1]

    def solve(_: object, right: jax.Array) -> jax.Array:
        return _by_blocks(jnp.broadcast_to(1 - kernel[0], kernel.shape), kernel, right[::-1], None)

    return lax.custom_linear_solve(system, forcing[::-1], solve, symmetric=True)


@custom_jvp
def compound_poisson(jumps: jax.Array, log_first: jax.Array) -> jax.Array:
    """The coefficients of exp(log_first + Σ_{j≥1} jumps[j] · z^j), even if the first ones underflow."""
    index = jnp.arange(jumps.size, dtype=jumps.dtype)
    return _by_blocks(jnp.maximum(index, 1), index * jumps, (index == 0).astype(jumps.dtype), log_first)


@compound_poisson.defjvp
def _compound_poisson_jvp(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    masses = compound_poisson(*primals)
    return masses, convolve(tangents[0].at[0].set(tangents[1]), masses)


def compound_logarithmic(masses: jax.Array, ratio: jax.Array) -> jax.Array:
    """The coefficients of −log(1 − ratio · F(z))/ratio from z¹ on, where F has the coefficients `masses`.

    The derivative W of that series solves W = F′ + ratio · F · W, which is a renewal equation.
    """
    index = jnp.arange(masses.size, dtype=masses.dtype)
    return renewal(ratio * masses, index * masses) / jnp.maximum(index, 1)


@jax.jit
def _by_blocks(
    diagonal: jax.Array, kernel: jax.Array, forcing: jax.Array, log_scale: jax.Array | None
) -> jax.Array:
    """The solution. Given `log_scale`, it is scaled down as it grows, and returned times exp(log_scale)."""
    size, block = kernel.size, block_size(kernel.size)
    rows = -(-size // block)
    chunk = min(_ROWS_AT_ONCE, max(rows // 4, 1))
    lags = in_blocks(kernel.at[0].set(0), block, rows + chunk)
    # Lags shorter than a block reach into the block itself and into the one before it.
    within, before = tile(jnp.zeros(block), lags[0]).T, tile(lags[0], jnp.zeros(block))
    reach = jnp.max(jnp.where((lags != 0).any(axis=1), np.arange(rows + chunk), 0))

    def advance(state: _State, inputs: tuple[jax.Array, jax.Array]) -> tuple[_State, jax.Array]:
        j, pivots = inputs
        matrix = jnp.where(np.eye(block, dtype=bool), pivots, -within)
        previous, carried = state.block, product(state.block, before)
        solved = state._replace(block=substitute(matrix, state.pending[j] + carried))
        result = solved.block
        if log_scale is not None:
            solved = _rescaled(matrix, j, solved, carried)
            previous = _halved(previous, solved.exponent - state.exponent)
            root = jnp.exp((log_scale + solved.exponent * math.log(2)) / 2)  # its square may underflow
            result = solved.block * root * root
        delayed = tile(previous, solved.block)

        def push(i: jax.Array, pending: jax.Array) -> jax.Array:
            lag = 1 + i * chunk
            share = product(lax.dynamic_slice_in_dim(lags, lag, chunk), delayed)
            total = lax.dynamic_slice_in_dim(pending, j + lag, chunk) + share
            return lax.dynamic_update_slice_in_dim(pending, total, j + lag, 0)

        pushes = (jnp.minimum(reach, rows - 1 - j) + chunk - 1) // chunk
        pending = lax.fori_loop(0, pushes, push, solved.pending)
        return solved._replace(pending=pending), result

    # Zeros that depend on the input, so that the carry varies over the same devices under shard_map.
    pending = in_blocks(forcing, block, rows + chunk) + jnp.zeros_like(lags)
    start = _State(pending, jnp.zeros_like(pending[0]), jnp.zeros_like(pending[0, 0]))
    pivots = in_blocks(diagonal, block, rows, fill=1 / float_limits().tiny)  # the padding stays small
    _, solution = lax.scan(advance, start, (jnp.arange(rows), pivots))
    return solution.ravel()[:size]


def _halved(x: jax.Array, times: jax.Array) -> jax.Array:
    return x * 0.5**times


def _rescaled(matrix: jax.Array, j: jax.Array, state: _State, carried: jax.Array) -> _State:
    """Where block j has grown too large, its terms so far are kept, all is scaled down, and it goes on."""
    index = np.arange(carried.size)
    large = math.sqrt(jnp.finfo(carried.dtype).max)

    def too_large(x: jax.Array) -> jax.Array:
        return jnp.abs(x) > large

    def resume(now: _State) -> _State:
        last = jnp.argmax(too_large(now.block))
        halvings = jnp.ceil(jnp.log2(jnp.abs(now.block[last])))
        pending, exponent = _halved(now.pending, halvings), now.exponent + halvings
        right = pending[j] + _halved(carried, exponent - state.exponent)
        kept = index <= last
        rest = jnp.where(kept[:, None], jnp.eye(index.size), matrix)
        block = substitute(rest, jnp.where(kept, _halved(now.block, halvings), right))
        return _State(pending, block, exponent)

    return lax.while_loop(lambda now: too_large(now.block).any() & (now.exponent < jnp.inf), resume, state)
