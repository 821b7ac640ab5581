"""What the laws of a function of a loss share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxruin.laws.alias import forwarded
from jaxruin.laws.base import Law, hold_law


class Transformed(Law):
    """The law of what is paid on a loss Y, by a continuous function that does not fall."""

    law: Law

    def _prepare(self) -> None:
        hold_law(self, "law")

    def _paid(self, loss: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _loss(self, x: jax.Array) -> jax.Array:
        """The largest loss on which x is paid. Where there is none, override the hooks that call this."""
        raise NotImplementedError

    def _from_parts(self, question: Callable[[Law], jax.Array]) -> jax.Array:
        return self._paid(question(self.law))

    _at_hazard = forwarded("_at_hazard")
    _quantile = forwarded("_quantile")
    _landmarks = forwarded("_landmarks")
    _sample = forwarded("_sample")

    def kinks(self) -> jax.Array:
        """What is paid at the kinks of Y."""
        return self._paid(self.law.kinks())

    def _atoms(self) -> tuple[jax.Array, jax.Array] | None:
        found = self.law._atoms()
        return None if found is None else (self._paid(found[0]), found[1])

    @property
    def _smooth(self) -> bool:
        return self.law._smooth

    @property
    def _heavy(self) -> bool:
        return self.law._heavy

    def _sf(self, x: jax.Array) -> jax.Array:
        return self.law._sf(self._loss(x))

    def _log_sf(self, x: jax.Array) -> jax.Array:
        return self.law._log_sf(self._loss(x))

    def _cdf(self, x: jax.Array) -> jax.Array:
        return self.law._cdf(self._loss(x))

    def _mean(self) -> jax.Array:
        return self._stop_loss(jnp.zeros(()))
