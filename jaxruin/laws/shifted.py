"""A claim plus a fixed amount."""

import jax
import jax.numpy as jnp

from jaxruin.core.parameters import NON_NEGATIVE, Real, parameter
from jaxruin.laws import integrals
from jaxruin.laws.base import span_with
from jaxruin.laws.transformed import Transformed
from jaxruin.solvers.autodiff.tangents import clip_value, frozen
from jaxruin.solvers.quadrature.gauss import Quadrature
from jaxruin.solvers.special.elementary import excess_over, expm1_ratio, expm1_remainder, shortfall


class Shifted(Transformed):
    """The law of Y + shift, which is what SciPy's `loc` makes of a law.

    Attributes:
        law: The law of Y.
        shift: The amount that is added.
    """

    shift: Real = parameter(NON_NEGATIVE)
    _smooth = False

    def _paid(self, loss: jax.Array) -> jax.Array:
        return loss + self.shift

    def _loss(self, x: jax.Array) -> jax.Array:
        return excess_over(x, self.shift)

    def kinks(self) -> jax.Array:
        """The shift, and the kinks of Y beyond it."""
        return jnp.append(self.shift, super().kinks())

    def _graded(self, edges: jax.Array) -> jax.Array:
        """Edges for Y, with more towards its origin, where its density may be a power."""
        return integrals.regraded(edges, integrals.extent(self.law)[0])

    def _landmarks(self) -> jax.Array:
        marks = self.law._landmarks()
        bulk = frozen(jnp.where(marks < jnp.inf, marks, 0.0).max())
        return self._paid(jnp.append(marks, self._graded(jnp.stack([0.0, bulk]))))

    def _atoms(self) -> tuple[jax.Array, jax.Array] | None:
        if (found := self.law._atoms()) is None:
            return None
        points, masses = found
        at_zero = self.law._cdf(jnp.zeros(()))
        return self._paid(jnp.append(0.0, points)), jnp.append(at_zero, jnp.where(points > 0, masses, 0.0))

    def _sf(self, x: jax.Array) -> jax.Array:
        return jnp.where(x < self.shift, 1.0, super()._sf(x))

    def _log_sf(self, x: jax.Array) -> jax.Array:
        return jnp.where(x < self.shift, 0.0, super()._log_sf(x))

    def _cdf(self, x: jax.Array) -> jax.Array:
        return jnp.where(x < self.shift, 0.0, super()._cdf(x))

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return jnp.where(x < self.shift, -jnp.inf, self.law._log_pdf(self._loss(x)))

    def _quadrature(self, edges: jax.Array) -> Quadrature:
        end, rule = edges[-1], self.law._quadrature(self._graded(self._loss(edges)))
        points = clip_value(jnp.where(end < self.shift, end, self._paid(rule.points)), None, end)
        return rule._replace(points=points).times(end >= self.shift)

    def _mean(self) -> jax.Array:
        return self._paid(self.law._mean())

    def _variance(self) -> jax.Array:
        return self.law._variance()

    def _moment(self, k: Real) -> jax.Array:
        return jnp.where(jnp.isinf(frozen(self.law)._moment(k)), jnp.inf, integrals.moment(self, k))

    def _stop_loss(self, x: jax.Array) -> jax.Array:
        return self.law._stop_loss(self._loss(x)) + shortfall(x, self.shift)

    def _layer(self, x: jax.Array, end: jax.Array) -> jax.Array:
        below = shortfall(x, self.shift) - shortfall(end, self.shift)
        return self.law._layer(self._loss(x), self._loss(end)) + below

    def _mgf_limit(self) -> jax.Array:
        return self.law._mgf_limit()

    def _grown(self, r: jax.Array, value: jax.Array) -> jax.Array:
        """exp(r · shift) times a value that may be infinite."""
        return jnp.where(
            jnp.isinf(value), jnp.inf, jnp.exp(r * self.shift) * jnp.where(jnp.isinf(value), 0, value)
        )

    def _mgf(self, r: jax.Array) -> jax.Array:
        return self._grown(r, self.law._mgf(r))

    def _mgf_remainder(self, r: jax.Array) -> jax.Array:
        z = r * self.shift
        own = self.shift * (self.shift * expm1_remainder(z) + self.law._mean() * expm1_ratio(z))
        return self._grown(r, self.law._mgf_remainder(r)) + own

    def _pgf(self, gap: jax.Array) -> jax.Array:
        return (1 - gap) ** frozen(self.shift) * self.law._pgf(gap)

    def _span(self) -> jax.Array | None:
        return span_with(self.law._span(), self.shift)
