"""The Laplace exponent κ of a drift, a Brownian motion and downward jumps, as one window sees it.

For κ see Kyprianou (2014), Fluctuations of Lévy Processes with Applications, chapter 8. The cap on the jumps
is this library's.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.solvers.laplace.inversion import Window, exponential_remainder
from jaxruin.solvers.lundberg import lundberg_gap, parabola_root, parabola_sides
from jaxruin.solvers.quadrature.gauss import Quadrature
from jaxruin.solvers.roots import descend
from jaxruin.solvers.special.elementary import expm1_remainder

_DECAY_TOLERANCE = 1.5  # Newton's last step, times the period: the error after it is a fraction of 1
_NEGLIGIBLE_DECAY = 0.1  # times the period: a lower rate hardly moves the contour, and is lost in rounding
_ROUGH_LOG_SLACK = 0.1  # above the 0.06 by which a difference of two `_rough_log`s may err


class Exponent(NamedTuple):
    """κ(s) − δ = diffusion · s² + margin · s − killing + J(s), in mean waits between jumps.

    J(s) = ∫ (exp(−sy) − 1 + sy) d`jumps` + s · overshoot · (1 − exp(−s · reach)). Jumps are capped at the
    window's reach, and `overshoot` is what the cap takes off their mean. That changes no first passage from
    inside the window, and it gives every law an exponential tail, so that heavy and light tails are damped
    alike and both keep their relative accuracy.
    """

    window: Window
    jumps: Quadrature
    overshoot: jax.Array
    margin: jax.Array
    diffusion: Any = 0.0
    killing: Any = 0.0

    def jump_part(self, sigma: jax.Array) -> jax.Array:
        """J at sigma + i · frequencies."""
        window = self.window
        s = sigma + 1j * window.frequencies
        at_cap = self._at_cap()
        tilted, remainder = exponential_remainder(at_cap, -sigma * at_cap.points)
        real = remainder - self.overshoot * sigma * at_cap.points
        return window.compensated_transform(self.jumps, sigma) - s * (real + tilted * window.turn_at_reach)

    def jump_ratio(self, r: jax.Array) -> jax.Array:
        """J(r)/r at a real r ≥ 0."""
        y = self.jumps.points
        inside = (self.jumps.masses * y * (r * y) * expm1_remainder(-r * y)).sum()
        return inside - self.overshoot * jnp.expm1(-r * self.window.reach)

    def curvature(self, rate: jax.Array) -> jax.Array:
        """J(−rate)/rate² at a rate > 0: the jumps' counterpart of the diffusion."""
        inside = exponential_remainder(self.jumps, rate * self.jumps.points)[1].sum()
        at_cap = exponential_remainder(self._at_cap(), rate * self.window.reach)[0] - self.overshoot
        return (inside / rate + at_cap) / rate

    @property
    def capped_mean(self) -> jax.Array:
        return self.jumps.masses @ self.jumps.points

    @property
    def drift(self) -> jax.Array:
        """The rate at which the process rises between jumps."""
        return self.margin + self.capped_mean + self.overshoot

    def smooth_part(self, s: jax.Array) -> jax.Array:
        """κ − δ − J."""
        return (self.diffusion * s + self.margin) * s - self.killing

    def _at_cap(self) -> Quadrature:
        return Quadrature(self.window.reach, self.overshoot, jnp.zeros(()))

    def decay(self) -> jax.Array:
        """The R ≥ 0 with κ(−R) = δ, to a fraction of 1/period. It only places the contour."""
        jumps, at_cap, margin, diffusion, killing, period = lax.stop_gradient(
            (self.jumps, self._at_cap(), self.margin, self.diffusion, self.killing, self.window.period)
        )
        # In units of the period, so that no power of a very large or small amount is formed.
        y, reach, overshoot = jumps.points * (1 / period), at_cap.points / period, at_cap.weights / period
        log_overshoot = jnp.log(at_cap.weights) - jnp.log(period)  # the quotient may underflow, yet matter
        margin, diffusion = margin / period, diffusion / period / period
        gain = jnp.maximum(margin, 0)

        # Two upper bounds: from the quadratic terms, and from each point alone, which rules out overflow.
        masses = jumps.masses
        second = (masses * y) @ y
        curvature = diffusion + second / 2 + overshoot * reach
        bound = parabola_root(curvature, margin, killing)
        room = _rough_log(gain * bound + killing + masses * (1 + bound * y)) - _rough_log(jumps.weights)
        room += _ROUGH_LOG_SLACK
        alone = jnp.where((jumps.weights > 0) & (y > 0), (room - jumps.log_scale) / y, jnp.inf).min()
        at_reach = (jnp.log(overshoot + gain + killing) - log_overshoot) / reach
        start = jnp.minimum(
            jnp.minimum(bound, alone), jnp.where(at_cap.weights > 0, jnp.maximum(at_reach, 1), jnp.inf)
        )

        def rising_curvature(rate: jax.Array) -> jax.Array:
            cap_part = jnp.exp(log_overshoot + rate * reach) - overshoot
            x = lax.stop_gradient(rate) * y
            terms = exponential_remainder(jumps, x, masses)[1]
            # Their slope for Newton's method follows from them, for less than differentiating them costs.
            slope = terms @ y + lax.stop_gradient(rate) * second
            inside = terms.sum() + (rate - lax.stop_gradient(rate)) * slope
            return (inside / rate + cap_part) / rate + diffusion

        gap = functools.partial(lundberg_gap, parabola_sides(rising_curvature, margin), killing)
        rate = descend(gap, jnp.where(start > _NEGLIGIBLE_DECAY, start, jnp.nan), _DECAY_TOLERANCE)
        return jnp.where(start > _NEGLIGIBLE_DECAY, rate, start) / period


def _rough_log(x: jax.Array) -> jax.Array:
    """log x, low by at most 0.06, read off the bits of a positive float at a tenth of the cost."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(x, jnp.dtype(f"int{info.bits}")).astype(x.dtype)
    return (bits / 2.0**info.nmant - (info.maxexp - 1)) * math.log(2)
