"""The incomplete gamma function, with derivatives of any order in both of its arguments.

A small x takes the power series (NIST Digital Library of Mathematical Functions, 8.7.1). The rest is this
library's own method. With t = x · exp(±v), either tail of ∫ t^(a−1) exp(−t) dt is x^a exp(−x) times the
integral over v > 0 of exp(±a v − x · expm1(±v)). That is log-concave and entire, so one Gauss panel that ends
where it has died away does for every a, at a fixed cost and with nothing that autodiff cannot follow.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.rules import custom_jvp
from jaxruin.solvers.quadrature.gauss import gauss_legendre
from jaxruin.solvers.special.elementary import horner
from jaxruin.solvers.special.normal import LOG_ROOT_TWO_PI

_NODES = 28  # tuned: cost against digits, of which the tails keep 12
_DEPTH = 38.0  # the integrand is cut off at exp(-_DEPTH), which is below rounding
_NEWTON_STEPS = 3  # for that cut; one that stops short only lengthens the panel
_LOWER_FROM = 4  # for a smaller a, the lower tail's integrand dies too slowly for one panel
_SERIES_BELOW, _TERMS = 1.5, 21  # the series alternates, so x must be small; it omits 1.5²²/22! = 7e-18
_NEAR_MEAN = 0.25  # within this |x/a − 1|, log(x/a) is taken by log1p
_STIRLING_FROM = 10.0  # where Stirling's series, with the coefficients B₂ₙ/(2n (2n − 1)), omits 3e-17
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]


def log_gamma_kernel(a: Any, x: jax.Array) -> jax.Array:
    """log(x^a exp(−x)/Γ(a)) for x > 0, without the cancellation that a large `a` brings."""
    a = jnp.asarray(a, float)
    small, large = jnp.where(a < _STIRLING_FROM, a, 1.0), jnp.where(a < _STIRLING_FROM, _STIRLING_FROM, a)
    stirling = jnp.log(large) / 2 - LOG_ROOT_TWO_PI - horner(_STIRLING, large**-2) / large
    at_mean = jnp.where(a < _STIRLING_FROM, small * (jnp.log(small) - 1) - lax.lgamma(small), stirling)
    gap = (x - a) / a
    near = jnp.abs(gap) < _NEAR_MEAN
    log_ratio = jnp.where(near, jnp.log1p(jnp.where(near, gap, 0.0)), jnp.log(x / a))
    return a * (log_ratio - gap) + at_mean


def _reach(a: jax.Array, x: jax.Array, sign: jax.Array) -> jax.Array:
    """The signed v at which the integrand has fallen by `_DEPTH`, by Newton's method from beyond it."""
    upward = jnp.minimum(jnp.sqrt(2 * _DEPTH / x), jnp.log1p((_DEPTH + 4 * a) / x))  # the root has v < 4
    upward += jnp.where(x < a, 1.0, 0.0)  # the integrand first rises, up to v = log(a/x) < 1
    v = jnp.where(sign > 0, upward, -(jnp.sqrt(2 * _DEPTH / a) + _DEPTH / a))
    for _ in range(_NEWTON_STEPS):
        grown = x * jnp.expm1(v)
        v -= (grown - a * v - _DEPTH) / (grown + (x - a))
    return v


@jax.jit
def log_gamma_tails(a: Any, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """log P(G ≤ x) and log P(G > x) for G gamma with shape `a` and rate 1, and a finite x ≥ 0."""
    a, zero, by_series = jnp.asarray(a, float), x <= 0, x < _SERIES_BELOW

    near = jnp.where(by_series & ~zero, x, 1.0)
    log_near = jnp.log(near)
    powers = np.arange(1.0, _TERMS + 1)
    terms = jnp.exp(log_near[..., None] * powers) / (np.cumprod(-powers) * (a[..., None] + powers))
    series = a * log_near - lax.lgamma(a + 1) + jnp.log1p(a * terms.sum(-1))

    far = jnp.where(by_series, 2.0, x)
    upper = (far > a) | (a < _LOWER_FROM)
    reach = _reach(lax.stop_gradient(a), lax.stop_gradient(far), jnp.where(upper, 1.0, -1.0))
    nodes, weights = gauss_legendre(_NODES)
    v = reach[..., None] * nodes
    area = (weights * jnp.exp(a[..., None] * v - far[..., None] * jnp.expm1(v))).sum(-1) * jnp.abs(reach)

    found = jnp.where(by_series, series, log_gamma_kernel(a, far) + jnp.log(area))
    large = found > -math.log(2)  # which form of log(1 − exp(found)) keeps its digits
    other = jnp.where(
        large,
        jnp.log(-jnp.expm1(jnp.where(large, found, -1.0))),
        jnp.log1p(-jnp.exp(jnp.where(large, -1.0, found))),
    )
    upper &= ~by_series
    return (
        jnp.where(zero, -jnp.inf, jnp.where(upper, other, found)),
        jnp.where(zero, 0.0, jnp.where(upper, found, other)),
    )


def sample_gamma(key: jax.Array, a: Any, shape: tuple[int, ...]) -> jax.Array:
    """Gamma draws of rate 1, made on whole arrays, for `jax.random.gamma` loops over the draws.

    Marsaglia and Tsang (2000), "A simple method for generating gamma variables". They move with `a` as
    quantiles do: Figurnov, Mohamed and Mnih (2018), "Implicit reparameterization gradients".
    """
    a = jnp.asarray(a, float)
    fixed = lax.stop_gradient(a)
    boost_key, key = jax.random.split(key)
    centre = jnp.where(fixed < 1, fixed + 1, fixed) - 1 / 3

    def attempt(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        key, normal_key, level_key = jax.random.split(state[0], 3)
        z = jax.random.normal(normal_key, shape)
        cube = (1 + z / jnp.sqrt(9 * centre)) ** 3
        log_ratio = z**2 / 2 + centre * (1 - cube + jnp.log(jnp.abs(cube)))
        rejected = (cube <= 0) | (jax.random.uniform(level_key, shape) > jnp.exp(log_ratio))
        return key, jnp.where(state[1] < 0, jnp.where(rejected, -1.0, cube), state[1])

    pending = jnp.zeros(shape) * centre - 1
    cubes = lax.while_loop(lambda state: ((state[1] < 0) & (fixed > 0)).any(), attempt, (key, pending))[1]
    boost = jnp.where(fixed < 1, jnp.exp(-jax.random.exponential(boost_key, shape) / fixed), 1.0)
    return _as_quantile(a, centre * cubes * boost)


@custom_jvp
def _as_quantile(a: jax.Array, x: jax.Array) -> jax.Array:
    """x, with the derivative in `a` of the quantile that it is."""
    return x


@_as_quantile.defjvp
def _as_quantile_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    a, x = primals[0], _as_quantile(*primals)
    safe = jnp.where(x > 0, x, 1.0)
    log_sf, slope = jax.jvp(lambda a: log_gamma_tails(a, safe)[1], (a,), (jnp.ones_like(a),))
    return x, x * slope * jnp.exp(log_sf - log_gamma_kernel(a, safe)) * tangents[0]
