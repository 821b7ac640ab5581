"""The coefficients of the backward equation, at any points and at the nodes of a mesh.

The surplus is z units of money. Where the terms are `deflated`, the unit grows with inflation, so that claims
keep one law, and the income b becomes b · exp(−inflation · t) − inflation · z.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.methods.backward.problem import Terms
from jaxruin.models.accounts import Accounts
from jaxruin.solvers.backward.meshes import Steps, tie
from jaxruin.solvers.backward.panels import Mesh
from jaxruin.solvers.host import xp
from jaxruin.solvers.quadrature.breakpoints import blur
from jaxruin.solvers.special.elementary import expm1_ratio


class Coefficients(NamedTuple):
    """b, D, λ and p, with a first axis for the states. λ is NaN where it or the volatility is negative."""

    drift: jax.Array
    diffusion: jax.Array
    claims: jax.Array
    payoff: jax.Array

    @classmethod
    def at(cls, terms: Terms, unit: jax.Array, t: Any, z: Any, ceilings: Any = None) -> "Coefficients":
        """At times and surpluses that broadcast. Above its ceiling, a state has those from just below it."""

        def of(index: int, accounts: Accounts) -> Coefficients:
            held = z if ceilings is None else jnp.minimum(z, ceilings[index] * (1 - blur()))
            money = unit * accounts.price_level(t) if terms.deflated else unit
            rates = accounts.at(t, held * money)
            drift = rates.income / money - (accounts.inflation * held if terms.deflated else 0)
            paid = 1.0 if terms.delay is None else terms.delay._cdf(t)
            claims = nan_unless((rates.claims >= 0) & (rates.volatility >= 0), rates.claims * paid)
            payoff = terms.reward.earned(rates, t, held * money)
            return cls(drift, (rates.volatility / money) ** 2 / 2, claims, payoff)

        found = cls(*map(terms.by_state, zip(*map(of, range(terms.states), terms.accounts), strict=True)))
        return found._replace(claims=(found.claims.T * terms.chain.frequency).T)


class PriceLevels(NamedTuple):
    """Where the law of an inflated claim is taken, to be interpolated in the price level.

    With n levels that keeps its first n − 1 moments, to which a large portfolio is the most sensitive.

    Attributes:
        shares: Chebyshev's points, as shares of the way from the level at time 0 to that at `end`.
        used: Which of them count.
        end: The last time.
    """

    shares: jax.Array
    used: jax.Array
    end: jax.Array

    @classmethod
    def up_to(cls, end: jax.Array, count: int, fine: Any) -> "PriceLevels":
        """So many levels, or one fewer for a check."""
        index, used = xp.arange(count), xp.where(fine, count, max(count - 1, 1))
        return cls(
            xp.where(index < used, (1 - xp.cos(np.pi * (index + 0.5) / used)) / 2, 0.0), index < used, end
        )

    def levels(self, inflation: Any) -> jax.Array:
        return 1 + self.shares * (0.0 if inflation is None else xp.expm1(inflation * self.end))

    def weights(self, inflation: Any, t: jax.Array) -> jax.Array:
        """Lagrange's, along a new last axis, for the level at each time."""
        if inflation is None:
            return jnp.broadcast_to(np.arange(self.used.size) == 0, (*t.shape, self.used.size))
        reached = t * expm1_ratio(inflation * t) / (self.end * expm1_ratio(inflation * self.end))
        others = self.used & self.used[:, None] & ~np.eye(self.used.size, dtype=bool)
        factors = (reached[..., None, None] - self.shares) / jnp.where(
            others, self.shares[:, None] - self.shares, 1
        )
        return jnp.where(others, factors, 1).prod(-1) * self.used


class Weights(NamedTuple):
    """The weights of `scheme.operators`, the mass and the payoff, as `radau.System` takes them."""

    operators: jax.Array
    mass: jax.Array
    payoff: jax.Array


def capped(mesh: Mesh, ceilings: jax.Array) -> tuple[jax.Array, jax.Array]:
    """At [state, panel], whether it is the thin panel at the state's ceiling, and whether it is above."""
    reached = mesh.edges[:-1] >= ceilings[:, None] * (1 - tie() / 2)
    above = jnp.pad(reached[:, :-1], ((0, 0), (1, 0)))
    return reached & ~above, above


@compiled
def weights_on(
    terms: Terms, unit: jax.Array, mesh: Mesh, ceilings: jax.Array, steps: Steps, prices: PriceLevels
) -> Weights:
    """The accounts at the nodes of every step.

    The surplus rests on the thin panel at a ceiling, where its income is paid out. Above that, V′ is 1 for
    dividends and otherwise 0, which is an algebraic equation.

    Args:
        terms: The problem's.
        unit: Its unit of money.
        mesh: The panels.
        ceilings: The barrier of each state, which may be infinite.
        steps: The steps in time.
        prices: Where the claims' law is taken.
    """
    low, high = mesh.edges[:-1, None], mesh.edges[1:, None]
    z = jnp.hstack([low * (1 + blur()), mesh.nodes, high * (1 - blur())])
    sampled = Coefficients.at(terms, unit, steps.times[..., None, None], z, ceilings)
    drift, diffusion, claims, payoff = (jnp.moveaxis(part, 0, 2) for part in sampled)
    bottom, top = drift[..., :1], drift[..., -1:]
    at_ceiling, above = (part[..., None] for part in capped(mesh, ceilings))

    # Where the income changes sign at a step, the surplus rests, under Filippov's mix of the two sides.
    slides = mesh.thin[:, None] & (bottom > 0) & (top < 0)
    share = top / jnp.where(slides, top - bottom, 1)
    claims, payoff = (
        jnp.where(slides, share * part[..., :1] + (1 - share) * part[..., -1:], part[..., 1:-1])
        for part in (claims, payoff)
    )
    rising, falling, slope = (
        jnp.where(top > 0, top, 0),
        jnp.where(bottom < 0, bottom, 0),
        unit * terms.reward.dividends,
    )
    payoff += jnp.where(at_ceiling, slope * (rising + diffusion[..., -1:] / mesh.widths[:, None]), 0)

    weights = [(drift[..., 1:-1], -1), (rising * ~at_ceiling, 0), (falling, -1), (1, 0)]
    if terms.diffuses:
        weights += [(diffusion[..., 1:-1], 0), (diffusion[..., 1:-1] * (diffusion[..., :1, :1] > 0), 0)]
    blend = terms.by_state(prices.weights(terms.inflation(part), steps.times) for part in terms.accounts)
    weights += [(claims * part[..., None, None], 0) for part in blend.transpose(3, 1, 2, 0)]
    lengths = jnp.where(steps.steady, 1, steps.lengths)[:, None, None, None, None]

    def per_step(below_ceiling: Any, above_ceiling: Any) -> jax.Array:
        whole = jnp.broadcast_to(jnp.where(above, above_ceiling, lengths * below_ceiling), claims.shape)
        return whole.reshape(*steps.times.shape, -1)

    mass = jnp.broadcast_to(~above & ~steps.steady[:, None, None, None], claims[:, 0].shape)
    return Weights(
        jnp.stack([per_step(*pair) for pair in weights], 2),
        mass.reshape(mass.shape[0], -1).astype(float),
        per_step(payoff, slope),
    )
