"""What every law offers, and what methods may ask of one."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.core.arrays import nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import EXTENDED_REAL, NON_NEGATIVE, PROBABILITY, Parametrised, argument
from jaxruin.solvers.quadrature import Quadrature, atoms, gauss_panels, joined

LANDMARK_LOGITS = np.array([-32.0, -20.0, -11.0, -5.0, -1.5, 1.5, 4.0, 9.0, 17.0, 28.0, 42.0])
"""Log-odds of the quantiles that split a density into pieces that one Gauss panel can integrate."""


@compiled
def _evaluate(law: "Law", hook: str, *args: Any) -> jax.Array:
    return nan_unless(law.valid(), getattr(law, hook)(*args))


@compiled
def _on_half_line(law: "Law", hook: str, x: jax.Array, below: float, at_infinity: float) -> jax.Array:
    """A hook that is defined for finite x ≥ 0, extended by constants."""
    inside = getattr(law, hook)(jnp.where((x < 0) | (x == jnp.inf), 1.0, x))
    value = jnp.where(x < 0, below, jnp.where(x == jnp.inf, at_infinity, inside))
    return nan_unless(law.valid() & ~jnp.isnan(x), value)


class Law(Parametrised):
    """A probability law on [0, ∞).

    A subclass declares its parameters as fields and defines `sf`. Everything else, gradients included,
    follows numerically.
    """

    def sf(self, x: Any) -> jax.Array:
        """P(Y > x)."""
        return _on_half_line(self, "_sf", argument("x", x, EXTENDED_REAL), 1.0, 0.0)

    def log_sf(self, x: Any) -> jax.Array:
        """log P(Y > x)."""
        return _on_half_line(self, "_log_sf", argument("x", x, EXTENDED_REAL), 0.0, -np.inf)

    def cdf(self, x: Any) -> jax.Array:
        """P(Y ≤ x)."""
        return _on_half_line(self, "_cdf", argument("x", x, EXTENDED_REAL), 0.0, 1.0)

    def pdf(self, x: Any) -> jax.Array:
        """The density of the continuous part of the law."""
        return jnp.exp(self.log_pdf(x))

    def log_pdf(self, x: Any) -> jax.Array:
        """The logarithm of `pdf`."""
        return _on_half_line(self, "_log_pdf", argument("x", x, EXTENDED_REAL), -np.inf, -np.inf)

    def quantile(self, p: Any) -> jax.Array:
        """The least x with P(Y ≤ x) ≥ p."""
        return _evaluate(self, "_quantile", argument("p", p, PROBABILITY))

    def mean(self) -> jax.Array:
        """E Y, which may be infinite."""
        return _evaluate(self, "_mean")

    def variance(self) -> jax.Array:
        """Var Y, which may be infinite."""
        return _evaluate(self, "_variance")

    def moment(self, k: Any) -> jax.Array:
        """E Y^k, which may be infinite."""
        return _evaluate(self, "_moment", argument("k", k, NON_NEGATIVE, ndim=0))

    def stop_loss(self, x: Any) -> jax.Array:
        """E (Y − x)+."""
        return _evaluate(self, "_stop_loss_anywhere", argument("x", x, EXTENDED_REAL))

    def mgf(self, r: Any) -> jax.Array:
        """E exp(rY), which is infinite outside its domain."""
        return _evaluate(self, "_mgf", argument("r", r, EXTENDED_REAL))

    def sample(self, key: jax.Array, shape: int | Sequence[int] = ()) -> jax.Array:
        """Independent draws."""
        return _evaluate(self, "_sample", key, (shape,) if isinstance(shape, int) else tuple(shape))

    def kinks(self) -> jax.Array:
        """The points above 0 where `sf` or one of its derivatives jumps."""
        return jnp.zeros(0)

    # What methods may ask. These run inside a trace, on parameters that are taken to be valid.

    @property
    def _smooth(self) -> bool:
        """Whether `sf` is known to be smooth on (0, ∞) for every value of the parameters."""
        return False

    def _mgf_limit(self) -> jax.Array:
        """The supremum of the r with a finite mgf: 0 for a heavy tail, infinite for a bounded law."""
        raise NotImplementedError

    def _mgf_remainder(self, r: jax.Array) -> jax.Array:
        """(M(r) − 1 − r · mean)/r², without cancellation near r = 0; infinite outside the domain."""
        raise NotImplementedError

    def _phase_type(self) -> tuple[jax.Array, jax.Array] | None:
        """The initial vector and generator, for a class whose laws are all phase-type."""
        return None

    def _quadrature(self, edges: jax.Array) -> Quadrature:
        """The law on [0, edges[-1]] as weighted points, for integrands that are smooth between `edges`.

        `edges` rise from 0 and may repeat. The caller grades them towards 0, by ratios of about 4, as far
        as it cares where small claims lie. The law adds its own kinks and peaks, and keeps its atoms.
        """
        marks = self._landmarks()
        cuts = jnp.sort(jnp.concatenate([edges, jnp.minimum(marks, edges[-1])]))
        points, weights = (part.ravel() for part in gauss_panels(cuts))
        log_density = self._log_pdf(jnp.where(points > 0, points, lax.stop_gradient(marks[marks.size // 2])))
        body = Quadrature(points, weights, log_density)
        # A density may be unbounded at 0, where the rule then misses mass that lies next to nothing.
        return joined(body, atoms(jnp.zeros(()), self._cdf(edges[-1]) - body.masses.sum()))

    # What a built-in law defines. Arguments are finite and not negative.

    def _landmarks(self) -> jax.Array:
        """Panel edges that resolve the density: the kinks, and quantiles near `LANDMARK_LOGITS`."""
        raise NotImplementedError

    def _log_sf(self, x: jax.Array) -> jax.Array:
        return jnp.log(self._sf(x))

    def _sf(self, x: jax.Array) -> jax.Array:
        return jnp.exp(self._log_sf(x))

    def _cdf(self, x: jax.Array) -> jax.Array:
        return -jnp.expm1(self._log_sf(x))

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _quantile(self, p: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _moment(self, k: Any) -> jax.Array:
        raise NotImplementedError

    def _mean(self) -> jax.Array:
        return self._moment(1.0)

    def _variance(self) -> jax.Array:
        second = self._moment(2.0)
        return jnp.where(jnp.isinf(second), jnp.inf, second - self._mean() ** 2)

    def _stop_loss(self, x: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _stop_loss_anywhere(self, x: jax.Array) -> jax.Array:
        inside = self._stop_loss(jnp.where((x < 0) | (x == jnp.inf), 0.0, x))
        return jnp.where(x == jnp.inf, 0.0, inside - jnp.where(x < 0, x, 0.0))

    def _mgf(self, r: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _sample(self, key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        return self._quantile(jax.random.uniform(key, shape))
