"""The sum over z of weights · (b(z) − b(s))/(κ(z) − κ(s)) at each s: most of a double inversion's work.

It is a product with a Cauchy matrix. Each z comes with its conjugate, and with a = κ(z) and k = κ(s),

    f/(a − k) + f̄/(ā − k) = 2 (Re fā − k Re f)/((a − k)(ā − k)).

So the pair needs one reciprocal, and its weights are real.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.solvers.autodiff.loops import batch_max
from jaxruin.solvers.series.convolution import product

ROWS, COLUMNS = 160, 512
"""Terms in z, each with its conjugate, and in s that one tile holds. One tile serves most smooth laws."""

_BLOCK = 32  # terms in s whose matrices stay in a CPU's cache, for a batch of models too

Values = tuple[jax.Array, jax.Array]
"""b and κ along a contour."""


def in_one_tile(weights: jax.Array, at_z: Values, at_s: Values) -> jax.Array:
    """The sums for each row of `weights`."""
    # Measured from the first z, the terms cancel little even where the contours nearly meet.
    origin = lax.stop_gradient([part[0].real for part in at_z])
    (b_z, k_z), (b_s, k_s) = ((b - origin[0], k - origin[1]) for b, k in (at_z, at_s))
    # Each column has its own unit, so that the fourth powers below cannot overflow.
    least = lax.stop_gradient(jnp.abs(at_z[1][0]))
    unit = lax.stop_gradient(1 / (jnp.abs(k_s.real) + jnp.abs(k_s.imag) + least))
    factors = jnp.concatenate([weights * b_z, weights])
    real_weights = 2 * jnp.concatenate([(factors * (k_z.conj() * (1 / least))).real, factors.real])
    a_real, a_imaginary = k_z.real[:, None], k_z.imag[:, None]

    # What the sum with each of the four kinds of real weight is multiplied by.
    multipliers = (jnp.stack([least * unit, -k_s * unit])[:, None] * jnp.stack([unit, -b_s * unit])).reshape(
        4, -1
    )

    # In real arithmetic, which is several times faster.
    @jax.checkpoint
    def block(column: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        k_real, k_imaginary, unit, m, n = column
        x, y, height = (a_real - k_real) * unit, k_imaginary * unit, a_imaginary * unit
        real, imaginary = x * x + (height - y) * (height + y), 2 * x * y
        square = real * real + imaginary * imaginary
        p, q = (product(real_weights, part / square).reshape(4, -1, _BLOCK) for part in (real, imaginary))
        return _summed(p * m[:, None] - q * n[:, None]), _summed(p * n[:, None] + q * m[:, None])

    parts = k_s.real, k_s.imag, unit, multipliers.real, multipliers.imag
    blocks = lax.map(
        block, tuple(jnp.moveaxis(part.reshape(*part.shape[:-1], -1, _BLOCK), -2, 0) for part in parts)
    )
    return jnp.moveaxis(lax.complex(*blocks), 0, 1).reshape(len(weights), -1)


def _summed(parts: jax.Array) -> jax.Array:
    """Over a short first axis, which XLA would otherwise reduce in a slow loop of its own."""
    return functools.reduce(jnp.add, parts)


def in_tiles(
    weights: jax.Array, at_z: Values, at_s: Values, rows: jax.Array, columns: jax.Array
) -> jax.Array:
    """The same over the first `rows` × `columns` tiles, whose number is at most that along z."""
    along_z = jax.tree.map(lambda part: part.reshape(*part.shape[:-1], -1, ROWS), (weights, at_z))
    along_s = jax.tree.map(lambda part: part.reshape(-1, COLUMNS), at_s)
    count = rows * columns
    steps = batch_max(count)

    @jax.checkpoint
    def tile(index: jax.Array, row: jax.Array, column: jax.Array) -> jax.Array:
        factors, at_z = jax.tree.map(lambda part: part[..., row, :], along_z)
        at_s = jax.tree.map(lambda part: part[column], along_s)
        return jnp.where(index < count, in_one_tile(factors, at_z, at_s), 0)

    def add(total: jax.Array, place: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
        found = lax.cond(place[0] < steps, tile, lambda *_: jnp.zeros_like(total[:, 0]), *place)
        return total.at[:, place[2]].add(found), None

    index = jnp.arange(weights.shape[1] // ROWS)
    nothing = jnp.zeros_like(along_s[0] * weights[:, :1, None])
    total, _ = lax.scan(add, nothing, (index, index % rows, index // rows % columns))
    return total.reshape(len(weights), -1)
