"""The atoms of the total, each at its own amount and apart from the rest of the law.

S is on an atom when each of its claims is. With A(z) the generating function of a claim's atoms, that part of
S has the generating function P(A(z)). Round each atom to the nearest point, and let Δ₁ and Δ₂ be A with each
mass times the first and second power of what was rounded off. Then P′(A) Δ₁ and P″(A) Δ₁² + P′(A) Δ₂ give the
first two moments of all that was rounded off the totals at each point. Where the variance is nil they are one
atom, and the mean says where it lies and how it moves. Totals that crowd a point are spread like a density.

This construction is the library's own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.laws.base import Law
from jaxruin.methods.aggregate.cells import TotalAtoms, same_amount
from jaxruin.methods.aggregate.claim_atoms import ClaimAtoms
from jaxruin.methods.aggregate.discretization import atom_masses
from jaxruin.methods.aggregate.transform import summable
from jaxruin.solvers.autodiff.tangents import clip_value
from jaxruin.solvers.series.fft import Circle
from jaxruin.solvers.special.elementary import as_divisor, vanishes

_CLEAR = 100  # times the rounding noise: a smaller mass cannot be placed to a hundredth of a step
_LONE = 1e-2  # in steps²: a variance this small means that one atom has all but a few per cent of the mass
_MOST_PAIRS = 2**16  # to list; of a larger sample, one pair has under 1e-5 of the mass
_VARIANCE_NOISE = 64  # roundings of the second moment that a variance is taken to lose


class _Candidates(NamedTuple):
    """Masses at places, in steps, and the variance of the totals that make up each."""

    masses: jax.Array
    places: jax.Array
    variances: jax.Array


def total_atoms(
    counts: Law,
    atoms: ClaimAtoms,
    positive: jax.Array,
    step: jax.Array,
    pmf: jax.Array,
    circle: Circle,
    discretization: str,
) -> tuple[TotalAtoms, jax.Array, jax.Array]:
    """`pmf` parted into atoms and the rest, and the largest atom that is left in the rest.

    `positive` is P(Y > 0).
    """
    points, places = pmf.size, atoms.amounts / step
    nearest = jnp.round(places)
    moments = atoms.masses * jnp.stack([jnp.ones_like(places), places - nearest, (places - nearest) ** 2])
    rounded = jnp.zeros((3, points)).at[:, nearest.clip(0, points).astype(int)].add(moments, mode="drop")
    series = circle.values(jnp.vstack([atom_masses(atoms, step, points, discretization), rounded]))
    in_pmf, whole, first, second = series

    def with_slope(gap: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(counts._pgf, (gap,), (-jnp.ones_like(gap),))

    def with_bend(gap: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        (value, slope), (_, bend) = jax.jvp(with_slope, (gap,), (-jnp.ones_like(gap),))
        return value, slope, bend

    # Totals of one or two claims are the heaviest atoms. They are listed, whatever else shares their points.
    zero, one, two = with_bend(positive)
    listed = [(one * atoms.masses, places)]
    if places.size**2 <= _MOST_PAIRS:
        listed.append((two / 2 * jnp.outer(atoms.masses, atoms.masses), places[:, None] + places))
    else:
        two = jnp.zeros_like(two)
    value, slope, bend = with_bend(positive - whole)
    slope, bend = slope - one - two * whole, bend - two
    values = [
        counts._pgf(positive - in_pmf) - zero,
        value - zero - whole * (one + two / 2 * whole),
        slope * first,
        bend * first**2 + slope * second,
    ]
    terms, noise = circle.coefficients(jnp.stack(values))
    parts = [(masses, at, jnp.zeros_like(at)) for masses, at in listed] + [_sums(terms[1:], noise[1:])]
    candidates = _Candidates(*(jnp.concatenate(part, axis=None) for part in zip(*parts, strict=True)))
    found, left = _one_a_cell(candidates, points)
    crowds = _spread(left, points)
    rest = pmf - summable(terms[0], noise[0]) + crowds
    grain = jnp.where(left.places < points, left.masses, 0).max()
    return TotalAtoms(*found, crowds), rest, lax.stop_gradient(grain)


def _sums(moments: jax.Array, noise: jax.Array) -> _Candidates:
    """The totals of several claims at each point, from their moments about it. Faint ones are not lone."""
    eps = jnp.finfo(moments.dtype).eps
    clear = moments[0] > jnp.maximum(_CLEAR * noise[0], eps)
    mass = jnp.where(clear, moments[0], 1)
    mean, square = jnp.where(clear, moments[1:], 0) / mass
    lost = _VARIANCE_NOISE * eps * square + 2 * noise[2] / mass
    vague = noise[0] * noise[2] / mass**2  # the square of the rounding error in the mean
    variance = clip_value(square - mean**2 - lax.stop_gradient(lost), 0) + lax.stop_gradient(vague)
    places = jnp.arange(mean.size) + mean
    return _Candidates(summable(moments[0], noise[0]), places, jnp.where(clear, variance, 1))


def _one_a_cell(found: _Candidates, points: int) -> tuple[_Candidates, _Candidates]:
    """The heaviest lone atom in each cell, joined by all at the same amount; and the others."""
    masses, places, variances = lax.stop_gradient(found)
    cell = jnp.round(places).clip(0, points).astype(int)
    lone = (variances < _LONE) & (masses > 0) & (cell > 0) & (cell < points)
    empty = jnp.zeros(points)
    heaviest = empty.at[cell].max(jnp.where(lone, masses, 0), mode="drop")
    place = empty.at[cell].max(jnp.where(lone & (masses == heaviest[cell]), places, 0), mode="drop")
    kept = lone & (jnp.abs(places - place[cell]) <= same_amount() * places)

    weights = jnp.where(kept, found.masses, 0)
    parts = jnp.stack([jnp.ones_like(places), found.places - places, jnp.where(kept, variances, 0)])
    mass, motion, variance = jnp.zeros((3, points)).at[:, cell].add(weights * parts, mode="drop")
    divisor = as_divisor(mass)
    place = jnp.where(vanishes(mass), jnp.arange(points), place) + motion / divisor
    atoms = _Candidates(mass, place, lax.stop_gradient(variance / divisor))
    return atoms, found._replace(masses=found.masses - weights)


def _spread(left: _Candidates, points: int) -> jax.Array:
    """Masses shared among three points by a quadratic B-spline, which follows their places and variances."""
    nearest = jnp.round(left.places).clip(0, points + 1)
    off = jnp.where(nearest > points, 0, left.places - nearest)
    square = off**2 + 1 / 4 + left.variances - lax.stop_gradient(left.variances)
    shares = jnp.stack([(square - off) / 2, 1 - square, (square + off) / 2])
    targets = jnp.maximum(nearest.astype(int) + np.arange(-1, 2)[:, None], 0)
    return jnp.zeros(points).at[targets].add(left.masses * shares, mode="drop")
