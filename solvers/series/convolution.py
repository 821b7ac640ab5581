"""Convolutions (f ∗ x)[k] = Σ f[j] · x[k − j], summed directly, so that tiny terms keep their digits.

The sum is a block Toeplitz product. A sequence is cut into rows of one block each. With tile j of x the
matrix X_j[c, r] = x[j·block + r − c], block i + j of f ∗ x receives the product of row i of f and X_j.
Tiles are full, so no product is spent on zeros.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxruin.solvers.autodiff.loops import batch_max
from jaxruin.solvers.estimate import either

_BLOCKS = {2**11: 32, 2**14: 64, np.inf: 128}  # by longest sequence; tuned: fast products against cheap tiles


def block_size(length: int) -> int:
    """The length of a block, for a sequence of this length."""
    return min(length, *(block for longest, block in _BLOCKS.items() if length <= longest))


def in_blocks(sequence: jax.Array, block: int, rows: int, fill: ArrayLike = 0.0) -> jax.Array:
    """`sequence`, padded to a matrix of shape (rows, block)."""
    return jnp.pad(sequence, (0, rows * block - sequence.size), constant_values=fill).reshape(rows, block)


def tile(previous: jax.Array, current: jax.Array) -> jax.Array:
    """The matrix whose row c is the block `current` delayed by c places, with `previous` before it."""
    block = current.size
    both = jnp.concatenate([previous, current])
    return jax.vmap(lambda start: lax.dynamic_slice(both, (start,), (block,)))(block - np.arange(block))


def product(left: ArrayLike, right: ArrayLike) -> jax.Array:
    """A matrix product in full precision, which is not the default on accelerators."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


@jax.jit
def convolve(first: jax.Array, second: jax.Array) -> jax.Array:
    """The first n terms of the convolution of two sequences of length n. Derivatives need O(n) memory."""
    block = block_size(first.size)
    rows = -(-first.size // block)
    delayed = jnp.pad(in_blocks(first, block, rows), ((rows, 0), (0, 0)))
    blocks = jnp.pad(in_blocks(second, block, rows), ((1, 0), (0, 0)))

    @jax.checkpoint
    def share(j: jax.Array) -> jax.Array:
        return product(lax.dynamic_slice_in_dim(delayed, rows - j, rows), tile(blocks[j], blocks[j + 1]))

    start = jnp.zeros_like(blocks[1:] * delayed[rows:])
    total, _ = lax.scan(lambda total, j: (total + share(j), None), start, np.arange(rows))
    return total.ravel()[: first.size]


def tail_sums(terms: jax.Array, beyond: ArrayLike = 0.0) -> jax.Array:
    """`beyond` + Σ_{j>k} terms[j] for each k, added from the far end so that small sums keep their digits."""

    def in_turn(terms: jax.Array) -> jax.Array:
        return lax.scan(
            lambda total, term: (total + term,) * 2, jnp.zeros_like(terms[0]), terms, reverse=True
        )[1]

    # XLA sums by a tree. On a CPU, code that was compiled in haste runs five times faster as a loop.
    by_tree = functools.partial(lax.cumsum, reverse=True)
    return lax.platform_dependent(jnp.append(terms[1:], beyond), cpu=in_turn, default=by_tree)


def discounted_sums(terms: jax.Array, rate: jax.Array) -> jax.Array:
    """Σ_{j≥k} e^(−rate · (j − k)) terms[j] for each k. Each step doubles the number of terms in a sum."""

    def doubled(sums: jax.Array, lag: jax.Array) -> tuple[jax.Array, None]:
        later = lax.dynamic_slice_in_dim(jnp.pad(sums, (0, terms.size)), lag, terms.size)
        return sums + jnp.exp(-rate * lag) * later, None

    return lax.scan(doubled, terms, 2 ** jnp.arange((terms.size - 1).bit_length()))[0]


def _digits(count: int) -> np.ndarray:
    """The binary digits of a positive `count` after its leading one."""
    return np.array([digit == "1" for digit in bin(count)[3:]], bool)


def convolution_power(masses: jax.Array, count: int) -> jax.Array:
    """The first terms of the `count`-fold convolution of `masses` with itself, by squaring."""

    def step(power: jax.Array, odd: jax.Array) -> tuple[jax.Array, None]:
        square = convolve(power, power)
        return lax.cond(odd, lambda: convolve(square, masses), lambda: square), None

    return lax.scan(step, masses, jnp.asarray(_digits(count)))[0]


class _Terms(NamedTuple):
    """The first k terms of a geometric series of convolution powers."""

    weight: jax.Array  # ratio^k
    sequences: jax.Array  # ratio^k times the masses and the tails of the k-th power; the sum of the terms


def geometric_series(masses: jax.Array, tails: jax.Array, ratio: jax.Array, terms: int) -> jax.Array:
    """(1 − ratio) Σ_{k=1..terms} ratio^k P(H₁ + … + H_k > j), where H has these `masses` and `tails`.

    This is the Pollaczek–Khinchine sum. Its terms double at each step, until all are in or underflow.
    """

    def joined(head: _Terms, rest: _Terms) -> _Terms:
        power, tail, total = head.sequences
        own = jnp.stack([jnp.zeros_like(tail), rest.weight * tail, total + ratio * (1 - rest.weight) * tail])
        return _Terms(head.weight * rest.weight, own + jax.vmap(convolve, (None, 0))(power, rest.sequences))

    one = _Terms(ratio, ratio * jnp.stack([masses, tails, (1 - ratio) * tails]))

    def step(now: _Terms, square: jax.Array) -> tuple[_Terms, None]:
        rest = either(square, now, one)
        alive = batch_max(((now.weight > 0) & (ratio < 1)).astype(int))
        return lax.cond(alive, jax.checkpoint(joined), lambda same, _: same, now, rest), None

    squares = [square for odd in _digits(terms) for square in ([True, False] if odd else [True])]
    return lax.scan(step, one, jnp.array(squares, bool))[0].sequences[2]
