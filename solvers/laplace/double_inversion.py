"""Finite-time ruin of a process with only downward jumps, by double Laplace inversion.

Let κ be its Laplace exponent and Φ the inverse of κ. The chance of surviving has the transform
(1/s − 1/Φ(q))/(q − κ(s)) in the starting level and the horizon: Kyprianou (2014), Fluctuations of Lévy
Processes with Applications, chapter 8. This library substitutes q = κ(z) in the inversion over q, which
removes Φ, so that no complex root is needed, and leaves two integrals along Bromwich contours:

    ψ(u, T) = ∫ dz/2πi · exp(Tκ(z)) κ′(z)/z · [Q(z, 0) − ∫ ds/2πi · exp(su)/s · Q(z, s)],
    Q(z, s) = (b(z) − b(s))/(κ(z) − κ(s)).

Here b(s) = s, less κ(s)/drift if there is no Brownian part, so that the first term is ψ(0, T). For z to the
right of Φ(0), κ(z) = κ(s) only at z = s, so the contours need only keep apart. Both integrals become
filtered Fourier series, as in `inversion`. The error is read from how the sum changes as the filter narrows.

That form keeps the derivatives of ψ near u = 0, but gives a small ψ as a difference. The *direct* form does
not: it has κ′(z)/κ(z) for κ′(z)/z, b(s) = κ(s)/s, and ∫ ds/2πi · exp(su) Q(z, s) for the bracket.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.laplace.divided_differences import COLUMNS, ROWS, in_one_tile, in_tiles
from jaxruin.solvers.laplace.gridding import interpolate

_TILES_PER_COLUMN = 3  # that each further `COLUMNS` terms buy, which sets the cost of a finer grid
_SHARPNESS = 5.4  # the filter starts and ends within erfc(5.4)/2 = 1e-14 of 1 and 0
NARROWING = 0.75  # of one filter to the next: nearer 1 their difference drowns, and lower it overstates
_OVERSAMPLING = 4  # grid points to a term, which puts the filter's edge at π/4 radians a step
_SEEN_STEPS = 4  # a wave of this many times period/terms is still seen by the narrowest filter
_KINK_GAIN = 4  # how many times less extrapolation must err, so that it is not chosen by chance
_KINK_MARGIN = 1.5  # on its error, for the ringing of other kinks; tuned against Seal's formula
_BEND_GAIN = 3  # from the differences between filters to the error at a kink, which goes as their width
_SUM_ROUNDINGS = 32  # allowed for the sum over z, before undamping adds its own
_POLE_ROUNDINGS = 4  # in the residue of a pole at s = z; measured on light tails, where ψ is 0
_MOST_GROWTH = 30.0  # keeps finite the terms at a capital that is far below the one they suit
_TERM_ROUNDINGS = 4  # allowed for each term in s of the direct form; tuned


class Contour(NamedTuple):
    """κ, κ′ and b, in that order, at `points` that rise from the real axis in steps of 2πi/period."""

    points: jax.Array
    exponent: jax.Array
    slope: jax.Array
    start: jax.Array
    period: jax.Array

    def halved(self) -> "Contour":
        """Every other point, which is the contour for half the period."""
        return Contour(
            self.points[::2], self.exponent[::2], self.slope[::2], self.start[::2], self.period / 2
        )


class Inversion(NamedTuple):
    """ψ, whose error misses aliasing and any ripple below a `wavelength`, and ∂ψ/∂T.

    `bend` computes the size of ∂ψ/∂u, and that of ∂²ψ/∂u² with the filter's error in it. `bend_in_time`
    computes T² ∂²ψ/∂T², with the same.
    """

    found: Estimate
    density: jax.Array
    wavelength: jax.Array
    bend: Callable[[], tuple[jax.Array, Estimate]]
    bend_in_time: Callable[[], Estimate]


def finite_time_ruin(
    space: Contour,
    time: Contour,
    horizon: jax.Array,
    u: jax.Array,
    offset: jax.Array,
    direct: jax.Array | None = None,
    order: int = 0,
) -> Inversion:
    """ψ(u − offset, horizon), for the caller to judge. A tiny `offset` keeps `u` off the corner at 0.

    The work grows in proportion to the length of the contour in s, which is half of `COLUMNS` or a multiple
    of them. The one in z has `COLUMNS` terms at least, and no fewer than that in s.
    If `direct` holds, b is κ(s)/s less any constant, and the contour in s may lie left of 0.
    An `order` n puts Tⁿ ∂ⁿψ/∂Tⁿ in the place of ψ.
    """
    size = space.points.size
    tiles = 1 + _TILES_PER_COLUMN * ((size - 1) // COLUMNS)
    z, exponent, slope, start = (part[: tiles * ROWS] for part in time[:-1])
    level = 0.0 if direct is None else lax.stop_gradient(jnp.where(direct, horizon * exponent[0].real, 0))
    weights = jnp.exp(horizon * exponent - level) * slope / (_pick(direct, exponent, z) * time.period)
    weights = weights.at[0].multiply(0.5)  # it is its own conjugate
    rows, columns, reach = _share(tiles, *lax.stop_gradient((space, time, weights)))
    terms = columns * min(size, COLUMNS)

    if order:
        weights *= (horizon * exponent) ** order

    # Three filters, each for ψ and for ∂ψ/∂T.
    weights = weights * low_pass(z.size, reach)
    weights = jnp.concatenate([weights, weights * (horizon * exponent)])
    # The series in s holds the constant Q(z, 0) once for each period, damped by its distance.
    image = jnp.exp(-jnp.abs(space.points[0].real * space.period))
    at_zero = _pick(direct, 0, 2 * (weights * (start / exponent)).real.sum(-1) / (1 - image))
    operands = weights, (start, exponent), (space.start, space.exponent)
    sums = in_one_tile(*operands) if tiles == 1 else in_tiles(*operands, rows, columns)
    # 2ψ(u) − ψ(u + offset), since a derivative in its place would magnify the noise in higher ones.
    shift = jnp.exp(space.points * offset)
    factor = _pick(direct, 1 / shift, (shift - 2) / space.points) / space.period
    series = sums.reshape(2, 3, size) * (factor * low_pass(size, terms))

    growth = jnp.exp(jnp.minimum(space.points[0].real * u + level, _MOST_GROWTH))

    def summed(series: jax.Array) -> jax.Array:
        grids = jnp.fft.irfft(series, _OVERSAMPLING * size) * (_OVERSAMPLING * size)
        return jax.vmap(interpolate, (0, None))(grids, u * (_OVERSAMPLING * size / space.period)) * growth

    values = at_zero[:2, None] + summed(series[0, :2])
    # ψ has images in the later periods too. Most of the first goes, if ψ falls on as it has from 0 to u.
    fall = lax.stop_gradient(jnp.nan_to_num(jnp.clip(values[0] / at_zero[0], 0, 1)) ** (space.period / u))
    values *= _pick(direct, 1, 1 - image * fall)

    # A difference between filters oscillates. Its derivatives in u and T give it an envelope.
    series, at_zero, u, growth = lax.stop_gradient((series, at_zero.reshape(2, 3), u, growth))
    steps, steps_at_zero = series[:, :2] - series[:, 1:], at_zero[:, :2] - at_zero[:, 1:]
    turned = steps[0] * lax.stop_gradient(space.points / space.points[terms // 2].imag)
    probes = lax.stop_gradient(summed(jnp.concatenate([*steps, turned, series[1, :1]])))
    pace = lax.stop_gradient(horizon * jnp.abs(exponent[rows * (ROWS // 2)]))
    changes = jnp.stack(
        [
            probes[:2] + steps_at_zero[0, :, None],
            (probes[2:4] + steps_at_zero[1, :, None]) / pace,
            probes[4:6],
        ]
    )
    value, truncation = _extrapolated(values, changes)
    if order:  # ψ itself may not have been extrapolated
        truncation += jnp.abs(value - values[0])

    magnitude = 2 * jnp.linalg.norm(weights[0] * start / exponent)
    # Rounding leaves a slight pole at s = z, whose images die out with the distance between the contours.
    pole = _POLE_ROUNDINGS / jnp.expm1(jnp.abs(space.points[0].real - z[0].real) * space.period)
    rounding = jnp.finfo(u.dtype).eps * magnitude * (_SUM_ROUNDINGS + growth * jnp.maximum(pole, 1))
    if direct is not None:
        noise = (jnp.linalg.norm(series[0, 0]) + _noise(space, time, horizon, weights[0])) * growth
        rounding = jnp.where(direct, _TERM_ROUNDINGS * jnp.finfo(u.dtype).eps * noise, rounding)
    density = (at_zero[1, 0] + probes[6]) / horizon
    finest = jnp.maximum(space.period / terms, time.period / jnp.minimum(reach, z.size))
    error, rounding, density, finest = lax.stop_gradient((truncation + rounding, rounding, density, finest))

    def bend() -> tuple[jax.Array, Estimate]:
        s, whole = lax.stop_gradient(space.points * space.period), series[0, :1]
        rows = jnp.concatenate([whole, whole * _pick(direct, 0, shift - 1), steps[0], turned]) * s * s
        parts = jnp.abs(lax.stop_gradient(summed(jnp.concatenate([whole * s, rows])) / space.period))
        # Undoing the offset errs by the squared relative change across it, which a pole at 0 makes large.
        error = _BEND_GAIN * parts[3:].sum(0) + parts[2] * jnp.fmin(_BEND_GAIN * parts[2] / parts[1], 1)
        return parts[0], Estimate(parts[1] / space.period, error / space.period)

    def bend_in_time() -> Estimate:
        return finite_time_ruin(*lax.stop_gradient((space, time, horizon, u, offset, direct)), order=2).found

    found = Estimate(value, error, rounding=rounding)
    return Inversion(found, density, _SEEN_STEPS * finest, bend, bend_in_time)


def _noise(space: Contour, time: Contour, horizon: jax.Array, weights: jax.Array) -> jax.Array:
    """The roundings in the direct form's sum, if every Q(z, s) is as ill conditioned as the first z's."""
    (z, k_z, slope, b_z), b_s, k_s = (
        (part[0] for part in time[:-1]),
        space.start[:COLUMNS],
        space.exponent[:COLUMNS],
    )
    gap = jnp.abs(k_z - k_s)
    terms = jnp.abs(b_z) + jnp.abs(b_s) + jnp.abs(b_z - b_s) * ((jnp.abs(k_z) + jnp.abs(k_s)) / gap)
    # Under a loss, the exponent Tκ(z) is a difference of far larger terms.
    cancelled = horizon * jnp.abs(z * slope) * jnp.abs(b_z - b_s) / _TERM_ROUNDINGS
    return jnp.linalg.norm(weights) * jnp.linalg.norm((terms + cancelled) / space.period / gap)


def _pick(direct: jax.Array | None, first: Any, second: jax.Array) -> jax.Array:
    return second if direct is None else jnp.where(direct, first, second)


def _extrapolated(values: jax.Array, changes: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The widest filter's value, or Richardson's extrapolation to an infinite width, if that errs less.

    Exactly on a kink, where round numbers often put a point, the error goes as the inverse of the width.
    """
    gain = NARROWING / (1 - NARROWING)
    plain = gain * jnp.linalg.norm(changes[:, 0], axis=0)
    on_kink = 2 * gain * jnp.linalg.norm(changes[:, 0] - NARROWING * changes[:, 1], axis=0) / NARROWING
    better = on_kink < plain / _KINK_GAIN
    value = values[0] + jnp.where(better, gain * (values[0] - values[1]), 0)
    return value, jnp.where(better, _KINK_MARGIN * on_kink, plain)


def _share(tiles: int, space: Contour, time: Contour, weights: jax.Array) -> tuple[Any, Any, jax.Array]:
    """How many tiles to lay along z and along s, and the term in z at which the filter ends."""
    # After many claims the terms in z die out, and need no filter if the last quarter tile is dead. On a
    # lattice they revive at regular intervals, and only a dead second half shows that they have stopped.
    magnitudes, index = jnp.abs(weights), jnp.arange(weights.size)
    eps = jnp.finfo(magnitudes.dtype).eps
    alive = magnitudes > eps * magnitudes[0]
    revived = ((index > alive.argmin()) & (magnitudes > eps**0.5 * magnitudes[0])).any()
    last = jnp.where(alive, index, 0).max()
    dying = last < jnp.where(revived, index.size // 2, index.size - ROWS // 4)
    if tiles == 1:
        return 1, 1, jnp.where(dying, jnp.inf, ROWS)

    # Fine detail lies where κ(z) is near κ(s), so the contours should reach equally far in κ.
    stretch = jnp.maximum(-space.slope[0].real / time.slope[0].real, 1)
    aspect = stretch * time.period / space.period * (COLUMNS / ROWS)
    most, needed = space.points.size // COLUMNS, last // ROWS + 1
    columns = jnp.clip(jnp.round(jnp.sqrt(tiles / aspect)), 1, most).astype(int)
    rows = tiles // jnp.maximum(columns, 1)  # a contour of NaN must still give sound indices
    dying &= needed <= rows
    rows = jnp.where(dying, needed, rows)
    return rows, jnp.minimum(tiles // rows, most), jnp.where(dying, jnp.inf, rows * ROWS)


def low_pass(count: int, reach: jax.Array) -> jax.Array:
    """Three filters, which fall from 1 to 0 by the term `reach` and by shares of it."""
    ends = reach * NARROWING ** np.arange(3)[:, None]
    return lax.erfc(_SHARPNESS * (2 * jnp.arange(count) / ends - 1)) / 2
