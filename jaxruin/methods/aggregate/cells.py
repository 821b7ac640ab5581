"""The distribution function between the points of the lattice. Amounts are in steps.

Cell k ends at k + 1/2. The first starts at 0, and leaves out the atom there. Apart from its atoms, the
distribution function is a parabola in each cell. The density jumps at an atom, and the lattice blurs that
jump over a few cells. So beside an atom the parabola is continued from a cell that is clear of it, as in
Harten (1989), "ENO schemes with subcell resolution".
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.methods.aggregate.blur import Blur, Errors, errors
from jaxruin.solvers.autodiff.tangents import frozen
from jaxruin.solvers.series.convolution import tail_sums
from jaxruin.solvers.special.elementary import as_divisor, float_limits

_CLEAR = 6  # cells from an atom: three that its splitting and derivatives touch, and three for differences
_SMOOTHED_PARTS = 2**14  # crowds are averaged over one such part of the lattice, too little to bias them


def same_amount() -> float:
    """The relative distance within which two amounts are one: the roundings of a sum of some claims."""
    return 16 * float(float_limits().eps)


class TotalAtoms(NamedTuple):
    """The atom above 0 in each cell, if any."""

    masses: jax.Array
    places: jax.Array
    variances: jax.Array  # of the place: above 0 where lighter atoms beside it have been merged with it
    crowds: jax.Array  # the part of the table's masses that is atoms too close to tell apart


class Table(eqx.Module):
    """All that the measures need."""

    masses: jax.Array  # with the atom at 0, and without the `atoms`
    step: jax.Array
    missing: jax.Array
    zero: jax.Array  # P(S = 0)
    beyond: jax.Array  # E (S − the number of points)+
    blur: Blur
    atoms: TotalAtoms | None
    span: jax.Array | None  # of a total that lies on a lattice finer than this one, or else 0
    curved: bool = eqx.field(static=True)  # otherwise the parabolas are straight, but for their derivatives

    def smoothed(self) -> "Table":
        """The same with the crowds averaged by a cubic B-spline, so that they have a density to speak of."""
        assert self.atoms is not None
        crowds = self.atoms.crowds
        strides = 2 ** np.arange((crowds.size // _SMOOTHED_PARTS).bit_length())
        reach = 2 * strides.sum()

        def average(masses: jax.Array, stride: jax.Array) -> tuple[jax.Array, None]:
            return (jnp.roll(masses, stride) + 2 * masses + jnp.roll(masses, -stride)) / 4, None

        smooth = lax.scan(average, jnp.pad(crowds, reach), jnp.tile(strides, 2))[0]
        return dataclasses.replace(self, masses=self.masses - crowds + smooth[reach : reach + crowds.size])


class Parabola(NamedTuple):
    """The rest of the law as cell k has it: `ahead(x)` is its mass between x and the end of that cell."""

    k: jax.Array
    density: jax.Array
    bend: jax.Array  # the slope of the density
    curved: Any

    def ahead(self, x: jax.Array) -> jax.Array:
        back = self.k + 0.5 - x
        sag = jnp.where(self.curved, back * (1 - back), -((back - lax.stop_gradient(back)) ** 2))
        return self.density * back + self.bend * sag / 2

    def area(self, x: jax.Array) -> jax.Array:
        """The integral of `ahead` from x to the end of the cell."""
        back = self.k + 0.5 - x
        return back**2 * (self.density / 2 + self.curved * self.bend * (1 / 4 - back / 6))

    def inverse(self, ahead: jax.Array) -> jax.Array:
        """The x with so much mass `ahead`, by the stable root of the quadratic."""
        density = as_divisor(self.density)
        back, ratio = ahead / density, self.bend / density
        straight = back + ratio * (back - lax.stop_gradient(back)) ** 2 / 2
        slope = 1 + ratio / 2
        square = slope**2 - 2 * ratio * back
        curved = 2 * back / (slope + jnp.sqrt(as_divisor(square)))
        return self.k + 0.5 - jnp.where(self.curved, curved, straight)


class Atom(NamedTuple):
    """The atom that matters to a cell. Its mass is 0 if there is none."""

    cell: jax.Array
    mass: jax.Array
    place: jax.Array
    variance: jax.Array
    kinked: jax.Array  # whether to read the rest from cells that are clear of it
    mismatch: jax.Array  # the error of doing so


class Cells:
    """The running sums of a total. With `lower`, a level is P(S ≤ x), and otherwise it is −P(S > x)."""

    def __init__(self, table: Table) -> None:
        self.table, self._rest, self.last, atoms = table, table.masses, table.masses.size - 1, table.atoms
        self.rest_below, self.rest_above = jnp.cumsum(self._rest), tail_sums(self._rest, table.missing)
        self.below, self.above = self.rest_below, self.rest_above
        if atoms is not None:
            self._atoms_below, self._atoms_above = jnp.cumsum(atoms.masses), tail_sums(atoms.masses)
            self.below, self.above = self.below + self._atoms_below, self.above + self._atoms_above

    def parabola(self, k: jax.Array) -> Parabola:
        cells = (k[..., None] + np.arange(-1, 2)).clip(0, self.last)
        masses = self._rest[cells]
        before, here, after = jnp.unstack(
            jnp.where(cells == 0, 2 * (masses - self.table.zero), masses), axis=-1
        )
        # The density stays positive within the cell, also where the masses are ragged.
        bend = jnp.where(k == 0, 0, jnp.clip((after - before) / 2, -jnp.abs(here), jnp.abs(here)))
        return Parabola(k, here, bend, self.table.curved)

    def errors(self, k: jax.Array) -> Errors:
        above, blur = frozen((self.rest_above, self.table.blur))
        return errors(blur, above, above[0] + frozen(self._rest[0] - self.table.zero), k)

    def atom(self, k: jax.Array) -> Atom | None:
        """The atom in cell k, or else the heaviest nearby whose kink blurs this cell."""
        if (atoms := self.table.atoms) is None:
            return None
        near = (k[..., None] + np.arange(1 - _CLEAR, _CLEAR)).clip(0, self.last)
        heaviest = jnp.take_along_axis(near, atoms.masses[near].argmax(-1)[..., None], -1)[..., 0]
        cell = jnp.where(atoms.masses[k] > 0, k, heaviest)
        place = atoms.places[cell]

        # The two continuations must meet at the atom, which tests them.
        around = jnp.stack([cell - _CLEAR, cell + _CLEAR, cell]).clip(0, self.last)
        curves = self.parabola(around)._replace(curved=True)
        left, right, _ = frozen(self.rest_above[around] + curves.ahead(place))
        noise = self.errors(around).chance
        mismatch = jnp.abs(left - right) + noise[0] + noise[1]
        room = (cell > _CLEAR) & (cell + _CLEAR <= self.last)
        kinked = (atoms.masses[cell] > 0) & room & (mismatch < noise[2])
        mass = jnp.where(kinked | (cell == k), atoms.masses[cell], 0)
        return Atom(cell, mass, place, atoms.variances[cell], kinked, mismatch)

    def beside(self, k: jax.Array, atom: Atom | None, past: jax.Array) -> Parabola:
        """The parabola that holds in cell k, before the atom or `past` it."""
        if atom is None:
            return self.parabola(k)
        curve = self.parabola(jnp.where(atom.kinked, atom.cell + jnp.where(past, _CLEAR, -_CLEAR), k))
        return curve._replace(curved=atom.kinked | curve.curved)

    def end_level(
        self, k: jax.Array, curve: Parabola, atom: Atom | None, past: jax.Array, lower: jax.Array
    ) -> jax.Array:
        """The level in cell k, before the atom or `past` it, plus the mass that `curve` has ahead."""
        level = jnp.where(lower, self.rest_below[curve.k], -self.rest_above[curve.k])
        if atom is None:
            return level
        end = self._last_passed(k, atom, past)
        return level + jnp.where(lower, self._atoms_below[end], -self._atoms_above[end])

    def stop_loss(self, x: jax.Array, k: jax.Array, atom: Atom | None, past: jax.Array) -> jax.Array:
        """E (S − x)+, for an x in cell k or next to its atom."""
        curve = self.beside(k, atom, past)
        area = tail_sums(self.rest_above)[curve.k] + (curve.k + 1 - x) * self.rest_above[curve.k]
        area += self.table.beyond + curve.area(x)
        if atom is not None and (atoms := self.table.atoms) is not None:
            end = self._last_passed(k, atom, past)
            offsets = atoms.masses * (atoms.places - jnp.arange(self.last + 1))
            area += tail_sums(self._atoms_above + offsets)[end] + (end + 1 - x) * self._atoms_above[end]
        return area

    def _last_passed(self, k: jax.Array, atom: Atom, past: jax.Array) -> jax.Array:
        """The last cell whose atom, if it has one, lies at or below the amount in question."""
        passed = jnp.where(past, jnp.maximum(k, atom.cell), jnp.minimum(k, atom.cell - 1))
        return jnp.where(atom.mass > 0, passed, k)
