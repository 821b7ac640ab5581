"""Laws whose distribution function is piecewise linear."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxruin.laws.atoms import Atoms, draw_index
from jaxruin.laws.base import Law
from jaxruin.laws.integrals import sums_from
from jaxruin.laws.uniform import uniform_mgf, uniform_mgf_remainder, uniform_moment
from jaxruin.solvers.quadrature.gauss import Quadrature, atoms, gauss_panels, joined
from jaxruin.solvers.special.elementary import at_most, float_limits, safe_log, weighted


class Ramps(Law):
    """The law whose sf runs straight between the `tails` at sorted `knots`, which may repeat."""

    knots: jax.Array
    tails: jax.Array
    _entire = True

    @classmethod
    def through_midpoints(cls, sample: Atoms) -> "Ramps":
        """Each distinct value's mass spread from the midpoint below it to the midpoint above."""
        points, weights = sample._sorted()
        tails = sums_from(weights)
        above = jnp.searchsorted(points, points, side="right")
        midpoints = (points + points[jnp.minimum(above, points.size - 1)]) / 2
        return cls(jnp.append(points[0] / 2, midpoints), jnp.append(1.0, tails[above] / tails[0]))

    def kinks(self) -> jax.Array:
        """The knots."""
        return jnp.asarray(self.knots)

    @property
    def _masses(self) -> jax.Array:
        return -jnp.diff(self.tails)

    def _cell(self, x: jax.Array, side: str = "right") -> tuple[jax.Array, jax.Array, jax.Array]:
        """The knot that ends the cell of x, the distance to it within the cell, and the density there."""
        after = jnp.searchsorted(self.knots, x, side=side)
        inside = (after > 0) & (after < self.knots.size)
        end = jnp.minimum(after, self.knots.size - 1)
        width = jnp.where(inside, self.knots[end] - self.knots[end - 1], 1.0)
        density = jnp.where(inside, (self.tails[end - 1] - self.tails[end]) / width, 0.0)
        return end, self.knots[end] - at_most(x, self.knots[-1]), density

    def _sf(self, x: jax.Array) -> jax.Array:
        end, distance, density = self._cell(x)
        return self.tails[end] + density * distance

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return safe_log(self._density(x))

    def _density(self, x: jax.Array) -> jax.Array:
        # A panel of no width that ends at a knot lies to its left. Nothing lies to the left of 0.
        return self._cell(jnp.maximum(x, float_limits().tiny), "left")[2]

    def _quadrature(self, edges: jax.Array) -> Quadrature:
        """The density goes into the weights, as its logarithm would lose the derivative of a mass of 0."""
        end = edges[-1]
        cuts = jnp.sort(jnp.concatenate([edges, at_most(self.knots, end)]))
        points, weights = (part.ravel() for part in gauss_panels(cuts))
        masses = weights * self._density(points)
        return joined(atoms(points, masses), atoms(jnp.zeros(()), self._cdf(end) - masses.sum()))

    def _cdf(self, x: jax.Array) -> jax.Array:
        return 1 - self._sf(x)

    def _stop_loss(self, x: jax.Array) -> jax.Array:
        end, distance, density = self._cell(x)
        at_knots = sums_from(jnp.diff(self.knots) * (self.tails[:-1] + self.tails[1:]) / 2)
        return at_knots[end] + distance * (self.tails[end] + density * distance / 2)

    def _quantile(self, p: jax.Array) -> jax.Array:
        end = jnp.clip(jnp.searchsorted(-self.tails, p - 1), 1, self.knots.size - 1)
        mass = self._masses[end - 1]
        share = (self.tails[end - 1] - (1 - p)) / jnp.where(mass > 0, mass, 1.0)
        return self.knots[end - 1] + share * jnp.diff(self.knots)[end - 1]

    def _at_hazard(self, hazard: jax.Array) -> jax.Array:
        return self._quantile(-jnp.expm1(-hazard))

    def _landmarks(self) -> jax.Array:
        return self.knots

    def _mean(self) -> jax.Array:
        return (self._masses * (self.knots[:-1] + self.knots[1:])).sum() / 2

    def _moment(self, k: Any) -> jax.Array:
        low, high = self.knots[:-1], self.knots[1:]
        moments = uniform_moment(low, jnp.where(high > 0, high, 1.0), k)
        return (self._masses * jnp.where(high > 0, moments, k == 0)).sum()

    def _average(self, terms: jax.Array) -> jax.Array:
        return weighted(self._masses, terms).sum(-1)

    def _mgf(self, r: jax.Array) -> jax.Array:
        return self._average(uniform_mgf(self.knots[:-1], self.knots[1:], jnp.expand_dims(r, -1)))

    def _mgf_remainder(self, r: jax.Array) -> jax.Array:
        return self._average(uniform_mgf_remainder(self.knots[:-1], self.knots[1:], jnp.expand_dims(r, -1)))

    def _sample_size_biased(self, key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        cell_key, place_key = jax.random.split(key)
        cell = draw_index(cell_key, self._masses * (self.knots[:-1] + self.knots[1:]), shape)
        low, high = self.knots[cell] ** 2, self.knots[cell + 1] ** 2
        return jnp.sqrt(high - (high - low) * jax.random.uniform(place_key, shape))
