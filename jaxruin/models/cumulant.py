"""The cumulant Λ(s) = λ(M(s) − 1) + Ds² of what a Poisson model pays in unit time, and its transforms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.models.poisson import PoissonModel
from jaxruin.solvers.roots import positive_root

_BATCH = 64


class Descent(NamedTuple):
    """How a cheapest path passes a surplus.

    Attributes:
        tilt: The tilt of the claims there.
        pace: The time taken to fall by one unit of money.
        rooted: Whether the tilt solves its equation. If not, it is 0 or the end of the mgf's domain.
    """

    tilt: jax.Array
    pace: jax.Array
    rooted: jax.Array


def _each(function: Callable[[jax.Array], Any], x: jax.Array) -> Any:
    """A function of a scalar at every element, in batches, since the mgf of a sample takes much memory."""
    flat = jnp.ravel(x)
    if flat.size <= _BATCH:
        found = jax.vmap(function)(flat)
    else:
        padded = jnp.pad(flat, (0, -flat.size % _BATCH), mode="edge")
        found = lax.map(jax.checkpoint(function), padded, batch_size=_BATCH)
    return jax.tree.map(lambda part: part[: flat.size].reshape(jnp.shape(x)), found)


class Cumulant:
    """Λ is handled as K(s) = Λ(s) − outgo · s = s² · curve(s), so that a small margin keeps its digits."""

    def __init__(self, model: PoissonModel) -> None:
        self.model, self.outgo, self.limit = model, model._outgo(), model.claims._mgf_limit()
        self.flat = self._curve(jnp.zeros(()))
        # A search that is not needed is sent to `inside`, a sure root, to keep NaN out of gradients.
        self.inside = lax.stop_gradient(jnp.minimum(self.outgo / self.flat, self.limit) / 4)
        self.bounded = jnp.isfinite(self.limit)
        self.edge = jnp.where(self.bounded, self.limit * (1 - 4 * jnp.finfo(float).eps), self.inside)

    def _curve(self, s: jax.Array) -> jax.Array:
        return self.model.rate * self.model.claims._mgf_remainder(s) + self.model._diffusion()

    def _with_slope(self, s: jax.Array) -> tuple[jax.Array, jax.Array]:
        """K(s) and K′(s)."""
        return jax.jvp(lambda s: s * (s * self._curve(s)), (s,), (jnp.ones_like(s),))

    def margin(self, surplus: jax.Array) -> jax.Array:
        """Income less expected outgo at each surplus. For a constant premium it is one number."""
        model = self.model
        return model._income(surplus) - self.outgo if model._has_rule else model.rate * model._margin()

    def descent(self, margin: jax.Array, energy: jax.Array | float = 0.0) -> Descent:
        """The largest p ≥ 0 with K(p) − p · margin ≤ energy, for each margin. At energy 0 it is γ."""
        ends = lax.stop_gradient(jnp.stack([self.inside, self.edge]))
        usual, steepest = lax.stop_gradient(ends * jax.vmap(self._curve)(ends))

        def at(margin: jax.Array) -> Descent:
            free = (margin <= 0) & (energy == 0)
            capped = self.bounded & (steepest <= margin + energy / self.edge)
            rooted = ~free & ~capped
            m, e = jnp.where(rooted, margin, usual), jnp.where(rooted, energy, 0.0)
            gain, loss = jnp.where(m > 0, m, 0.0), jnp.where(m > 0, 0.0, -m)
            spread = lax.stop_gradient(jnp.hypot(m, 2 * jnp.sqrt(self.flat) * jnp.sqrt(e)) + jnp.abs(m))
            parabola = jnp.where(m > 0, spread / (2 * self.flat), 2 * e / spread)
            root = positive_root(
                lambda p: jnp.log((p * self._curve(p) + loss) / (gain + e / p)),
                parabola / (1 + parabola / self.limit),
                below=self.limit,
            )
            speed = jnp.where(free, jnp.where(margin < 0, -margin, 1.0), self._with_slope(root)[1] - m)
            tilt = jnp.where(rooted, root, jnp.where(free, 0.0, self.edge))
            return Descent(
                tilt, jnp.where(capped, 0.0, jnp.where(free & (margin == 0), jnp.inf, 1 / speed)), rooted
            )

        return _each(at, margin)

    def conjugate(self, x: jax.Array) -> jax.Array:
        """Λ*(x) = sup (s · x − Λ(s)), for each finite x."""
        eps = jnp.finfo(float).eps
        ends = lax.stop_gradient(jnp.stack([self.inside, self.edge]))
        usual, steepest = lax.stop_gradient(jax.vmap(self._with_slope)(ends)[1])
        quiet = self.model.rate * self.model.claims._sf(jnp.zeros(()))  # the cost of paying nothing at all
        rounding = eps**0.75 * self.outgo

        def at(x: jax.Array) -> jax.Array:
            excess = x - self.outgo
            idle = (x <= 16 * eps * self.outgo) & (self.model._diffusion() == 0)
            near = jnp.abs(excess) <= jnp.sqrt(eps) * self.outgo
            capped = self.bounded & (excess >= steepest)
            wanted = jnp.where(idle | near | capped, usual, excess)
            sign = jnp.sign(wanted)
            limit = jnp.where(wanted > 0, self.limit, jnp.inf)
            parabola = jnp.abs(wanted) / (2 * self.flat)
            root = positive_root(
                lambda r: jnp.log(
                    jnp.nan_to_num(self._with_slope(sign * r)[1], nan=jnp.inf, posinf=jnp.inf) / wanted
                ),
                parabola / (1 + parabola / limit),
                below=limit,
            )
            s = jnp.where(near, excess / (2 * self.flat), jnp.where(capped, self.edge, sign * root))
            cost = s * (excess - s * self._curve(s))
            return jnp.where(idle, jnp.where(x < -rounding, jnp.inf, quiet), cost)

        return _each(at, x)
