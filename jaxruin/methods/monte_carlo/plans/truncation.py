"""The truncation bound under a plan or regimes, once the terms have settled. It is this project's own.

To be ruined from x, the surplus must pass every level y below. Either claims that are capped at half the
surplus take it down to y, or a larger one comes above y. The chance of the first is S(x)/S(y), with
S(x) = ∫ₓ^∞ exp(−∫γ) and γ the local adjustment coefficient. That is Lundberg's bound where γ is constant,
and exact for a diffusion, such as a risky investment, whose γ falls as 1/x. The second is counted along the
mean path, so the whole is an estimate and not a strict bound. The best y is taken.

With regimes, γ is the largest r at which generator + diag(κ(r)) has a positive vector h that it does not
raise, κ being the cumulant of the loss in each regime. The spread of h is then a factor in the bound.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.methods.monte_carlo.plans.business import Business, Local
from jaxruin.methods.monte_carlo.truncation import CappedClaims
from jaxruin.methods.monte_carlo.walker import PathState
from jaxruin.solvers.devices import over_rows
from jaxruin.solvers.random.sampling import LARGEST
from jaxruin.solvers.special.elementary import expm1_ratio

# Both grids are rounded on the safe side, so coarser ones would only make paths run longer.
_NEAREST, _SPACING, _LEVELS = 1e-2, 0.06, 512  # in claims: from 0.01 to 2e11, in steps of 6%
_TRIALS = 1e-13, 1e3, 320  # in γ · claim, in steps of 12%
_HALVING = 12  # steps from a level down to its half
_STEEPEST = 10.0  # the most that ∫γ counts for in one step, which keeps the digits of its sums
_SQUARINGS = 48  # of a chain's matrix, which then has forgotten its start however slowly it mixes


def plan_truncation_bound(business: Business) -> Callable[[PathState], jax.Array]:
    """The bound for each path. It is 1 until the terms settle, and wherever a barrier can be met."""
    levels = business.scale * (_NEAREST * np.exp(_SPACING * np.arange(_LEVELS)))
    trials, settled = jnp.asarray(np.geomspace(*_TRIALS)) / business.scale, business.settling_time

    def in_one_regime(state: int) -> tuple[jax.Array, ...]:
        accounts, claims = business.accounts[state], CappedClaims(business.claims[state], levels / 2)
        income, rate, volatility = terms = Local.of(accounts, business.times.max(initial=0.0), levels)
        excess = jnp.minimum(over_rows(claims.excess, trials), LARGEST)
        gain = trials[:, None] * income - (trials[:, None] * volatility) ** 2 / 2 - rate * excess
        drift = income - rate * claims.mean() - volatility * (volatility / levels) / 2
        usable = terms.valid & (accounts.barrier is None)
        return jnp.where(usable, gain, -LARGEST), jnp.where(usable, drift, -LARGEST), rate * claims.beyond()

    gains, drifts, large = map(
        jnp.stack, zip(*map(in_one_regime, range(len(business.accounts))), strict=True)
    )
    reaches, long_run = _long_run(business.generator)

    def from_regime(reached: jax.Array) -> jax.Array:
        mask = reached[:, None]
        weights = _supersolution(business.generator * mask, jnp.where(mask[..., None], gains, 1.0))
        below = lax.cummin((weights > 0).all(axis=0).astype(int)).sum(axis=0)
        # The second trial below the root, since h may be all but infinite at the first.
        index = jnp.maximum(below - 2, 0)
        gammas = jnp.where(below >= 2, trials[index], 0.0)
        weights = weights[:, index, np.arange(_LEVELS)]
        spread = jnp.where(mask, weights, 0.0).max(axis=0) / jnp.where(mask, weights, jnp.inf).min(axis=0)
        drift = jnp.where(mask, long_run @ drifts, jnp.inf).min(axis=0)
        rate = jnp.where(mask, large, 0.0).max(axis=0)
        return _chances(levels, gammas, jnp.where(below >= 2, spread, jnp.inf), rate, drift)

    chances = lax.map(from_regime, reaches)

    def chance(paths: PathState) -> jax.Array:
        place = jnp.log(jnp.fmax(paths.surplus / levels[0], 1.0)) / _SPACING
        cell = jnp.minimum(place, _LEVELS - 1).astype(jnp.int32)
        return jnp.where(
            paths.time >= settled, chances[0 if paths.regime is None else paths.regime, cell], 1.0
        )

    return chance


def _chances(
    levels: jax.Array, gammas: jax.Array, spread: jax.Array, rate: jax.Array, drift: jax.Array
) -> jax.Array:
    """The bound at each level, from γ, the spread of h, the rate of large claims and the mean drift there."""
    gammas = lax.reduce_window(gammas, jnp.inf, lax.min, (_HALVING + 1,), (1,), [(_HALVING, 0)])
    spans = levels * np.expm1(_SPACING)
    rises = jnp.minimum(gammas * spans, _STEEPEST)
    log_scale = lax.cumlogsumexp(
        jnp.log(spans * expm1_ratio(-rises)) + rises - jnp.cumsum(rises), reverse=True
    )
    large = jnp.where((gammas > 0) & (drift >= 0), jnp.where(rate > 0, rate * spans / drift, 0.0), 1.0)
    falls = spread[:, None] * jnp.exp(jnp.minimum(log_scale[:, None] - log_scale, 0.0))
    chances = jnp.fmin(falls + lax.cumsum(large, reverse=True), 1.0).min(axis=1)
    return lax.cummin(chances).at[0].set(1.0)


def _supersolution(generator: jax.Array, gains: jax.Array) -> jax.Array:
    """The h with (diag(gains) − generator) h = 1, along the first axis, or NaN if that is not positive.

    Gaussian elimination carries the sum of each row in place of its diagonal, so that a gain far smaller than
    the chain's rates is not lost to rounding.
    """
    count = len(gains)
    rates = jnp.broadcast_to(generator[..., None, None], (count, *gains.shape))
    sums, right, rows = gains + 1 / LARGEST, jnp.ones_like(gains), []
    for _ in range(count):
        pivot = sums[0] + rates[0, 1:].sum(axis=0)
        pivot = jnp.where(pivot > 0, pivot, jnp.nan)
        rows.append((rates[0, 1:] / pivot, right[0] / pivot))
        through = rates[1:, 0] / pivot
        sums, right = sums[1:] + through * sums[0], right[1:] + through * right[0]
        rates = rates[1:, 1:] + through[:, None] * rates[0, 1:]
    solution = right
    for onward, own in reversed(rows):
        solution = jnp.concatenate([(own + (onward * solution).sum(axis=0))[None], solution])
    return solution


def _long_run(generator: jax.Array) -> tuple[jax.Array, jax.Array]:
    """From the regime of each row: which it can reach, and the share of all time that it spends in each."""
    fastest = jnp.abs(generator).max()
    chain = jnp.eye(len(generator)) + generator / jnp.where(fastest > 0, 2 * fastest, 1.0)

    def squared(_: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        reaches, chain = (part @ part for part in state)
        return reaches, chain / chain.sum(axis=1, keepdims=True)

    return lax.fori_loop(0, _SQUARINGS, squared, (chain > 0, chain))
