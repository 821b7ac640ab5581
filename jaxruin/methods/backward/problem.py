"""A model and a reward, in the one form that the backward solver reads.

Each *state* of a Markov chain has a law of claims and accounts. The states are a model's regimes, or else the
phases of its waits, in which case a claim comes with each return to the first phases. Claims that are paid
whole after independent delays arrive as a Poisson process, at the rate of claims times P(delay ≤ t).
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.remembering import remembered
from jaxruin.laws.base import Law
from jaxruin.laws.integrals import extent
from jaxruin.methods.backward.rewards import Reward
from jaxruin.methods.claim_table import claim_table
from jaxruin.models.accounts import Accounts
from jaxruin.models.structure import Structure
from jaxruin.solvers.autodiff.tangents import frozen
from jaxruin.solvers.host import xp
from jaxruin.solvers.quadrature.breakpoints import blur
from jaxruin.solvers.volterra.kernel_moments import MomentTable

KINKS = 4
"""The most kinks of a law that become edges for their own sake. `claims.bend` sees to the others."""

_TABLED_KINKS = 512  # of a sample, as edges of the table's cells. The atoms in between keep their moments
_MULTIPLES = np.arange(2, 9)  # of the heaviest atom, at which V has weaker kinks ...
_LEAST_CHANCE = 1e-3  # ... that matter while so many claims in a row have at least this chance of hitting it
_LEAST_HAZARD = 0.1  # of an atom that is one of many: the share that it takes of the claims that reach it
_SMALL_CLAIMS = 0.01, 0.5  # in units: the bounds on the scale below which a law needs no finer panels
_ATOM_SLACK = 1e-5  # in the sum of the first phases' chances, as in `PhaseType`


class Claims(NamedTuple):
    """All that the solver needs of a law, but for a penalty.

    Attributes:
        table: The moments of F̄, with money in units.
        unit: About one claim. It is a power of 2, so that rescaling moves no point across a jump.
        small: The order of the smaller claims, in money.
        kinks: The amounts at which V is least smooth, padded with infinity.
    """

    table: MomentTable
    unit: jax.Array
    small: jax.Array
    kinks: jax.Array


class Chain(NamedTuple):
    """How the states change.

    Attributes:
        generator: The rates of the changes that come with no claim.
        after: The chance of each state just after a claim in each.
        frequency: The rate of claims in each, over that of its accounts.
        start: The chance of each at time 0.
    """

    generator: Any
    after: Any
    frequency: Any
    start: Any


class Terms(eqx.Module):
    """All of a problem but its claims. Where there is one of `accounts`, all states share it.

    If it is `deflated`, the surplus is counted in the money of time 0.
    """

    accounts: tuple[Accounts, ...]
    chain: Chain
    delay: Law | None
    reward: Reward
    deflated: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, structure: Structure, reward: Reward) -> "Terms":
        if structure.regimes is not None:
            _, generator, start = structure.regimes
            chain = Chain(generator, xp.eye(start.size), xp.ones(start.size), start)
        elif structure.waiting is not None:
            chain = _phases(structure.waiting)
        else:
            chain = Chain(xp.zeros((1, 1)), xp.eye(1), xp.ones(1), xp.ones(1))
        chain = chain._replace(frequency=nan_unless(structure.valid, chain.frequency))  # NaN ends the search
        return cls(tuple(part.as_accounts() for part in structure.parts), chain, structure.delay, reward)

    @property
    def states(self) -> int:
        return self.chain.start.size

    @property
    def diffuses(self) -> bool:
        return any(accounts.volatility is not None for accounts in self.accounts)

    def inflation(self, accounts: Accounts) -> Any:
        """The force at which these accounts' claims grow in the unit of the surplus, or None."""
        return None if self.deflated else accounts.inflation

    def by_state(self, values: Any) -> jax.Array:
        """A value for each of `accounts`, as an array with a row for each state."""
        stacked = jnp.stack(list(values))
        return jnp.broadcast_to(stacked, (self.states, *stacked.shape[1:]))


class Problem(NamedTuple):
    """The terms, and for each of their `accounts` a law with its table. The first law gives the unit."""

    terms: Terms
    laws: tuple[Law, ...]
    claims: tuple[Claims, ...]

    @classmethod
    def of(cls, structure: Structure, reward: Reward) -> "Problem":
        laws = tuple(part.claims for part in structure.parts)
        return cls(
            Terms.of(structure, reward), laws, tuple(part.once(_tabulated) for part in structure.parts)
        )

    @property
    def unit(self) -> jax.Array:
        return self.claims[0].unit


@compiled
def _phases(waiting: Law) -> Chain:
    """A wait of 0 would make a batch of claims, which gives NaN."""
    form = waiting._phase_type()
    assert form is not None
    initial, generator = form
    exits, total = -generator.sum(1), initial.sum()
    frequency = nan_unless(total > 1 - _ATOM_SLACK, jnp.where(exits < 0, 0, exits) * waiting._mean())
    return Chain(
        generator + jnp.diag(exits), jnp.tile(initial / total, (exits.size, 1)), frequency, initial / total
    )


@remembered(1)
@compiled
def _tabulated(law: Law) -> Claims:
    fixed = frozen(law)
    small, scale = extent(fixed)[0], fixed._mean() / fixed._sf(jnp.zeros(()))
    unit = jnp.ldexp(0.5, jnp.frexp(jnp.where(scale < jnp.inf, scale, jnp.where(scale > 0, small, 1.0)))[1])
    small = jnp.clip(small, _SMALL_CLAIMS[0] * unit, _SMALL_CLAIMS[1] * unit)
    return Claims(claim_table(law, unit, _TABLED_KINKS), unit, small, _main_kinks(law))


def _main_kinks(law: Law) -> jax.Array:
    kinks = law.kinks()
    if not kinks.size:
        return kinks
    kinks = jnp.sort(kinks)
    fixed, places = frozen((law, jnp.where(kinks < jnp.inf, kinks, 0.0)))
    before, after = fixed._sf(places * (1 + blur() * np.array([[-2.0], [2.0]])))
    real = (jnp.diff(places, prepend=0.0) > 0) & (kinks < jnp.inf)
    masses = jnp.where(real, before - after, 0.0)
    hazards = jnp.where(masses > 0, masses / before, 0.0) + _LEAST_HAZARD * real * (real.sum() <= KINKS)
    hazards, chosen = jax.lax.top_k(hazards, min(KINKS, kinks.size))
    heaviest = masses.argmax()
    points = jnp.concatenate([kinks[chosen], jnp.where(real, kinks, 0.0)[heaviest] * _MULTIPLES])
    matter = jnp.concatenate([hazards >= _LEAST_HAZARD, masses[heaviest] ** _MULTIPLES >= _LEAST_CHANCE])
    return jnp.where(matter, points, jnp.inf)
