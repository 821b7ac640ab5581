"""Conditional Monte Carlo on the sum of ladder heights, for heavy tails.

Asmussen and Binswanger (1997), "Simulation of ruin probabilities for subexponential claims"; Asmussen and
Kroese (2006), "Improved algorithms for rare event simulation with heavy tails".
"""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxruin.core.arrays import brief, nan_unless
from jaxruin.methods.monte_carlo.advice import for_rare_ruin
from jaxruin.methods.monte_carlo.batches import (
    Batches,
    device_width,
    per_capital,
    stratum_moments,
    weighted_mean,
)
from jaxruin.methods.monte_carlo.ladders import SCOPE, Ladder, check_ladder
from jaxruin.methods.monte_carlo.methods import Simulation
from jaxruin.methods.monte_carlo.twisting import Proposal
from jaxruin.models.structure import Scope, Structure
from jaxruin.solvers.estimate import Estimate

_NEAR = 0.75  # of the capital. Tuned: a wider range of near misses overstates the error, a narrower is empty


class ConditionalMonteCarlo(Simulation):
    """Simulation of rare ruin under a heavy tail, for `CramerLundberg` with a constant premium.

    It draws a geometric number K of ladder heights, and integrates one of them out through their tail F̄ₑ.
    Long sums and sums of large heights are drawn more often than by chance, and weighted down. The result is
    not `ok` if it rests on fewer than 30 samples in effect, as it will far into a light tail.
    It refuses to be differentiated.

    Attributes:
        key: A key from `jax.random.key`.
        samples: The number of sums drawn. They serve all the capitals.
        estimator: `"kroese"` (Asmussen and Kroese) averages K · F̄ₑ(max(u − S, M)), with S and M the sum and
            the largest of the first K − 1 heights. Its relative error is bounded on a regularly varying tail.
            `"order"` (Asmussen and Binswanger) drops the largest and averages F̄ₑ(max(u − S, M))/F̄ₑ(M).
    """

    estimator: str = eqx.field(static=True, default="kroese", kw_only=True)

    _scope: ClassVar[Scope] = SCOPE

    def _advice(self, structure: Structure, horizon: Any) -> str:
        rare = for_rare_ruin(structure, horizon, self.samples, self._with_more_samples())
        return f"A few samples carry all the weight. {rare}"

    def _prepare(self) -> None:
        super()._prepare()
        if not isinstance(self.estimator, str) or self.estimator not in ("kroese", "order"):
            raise ValueError(
                f'ConditionalMonteCarlo: estimator = {brief(self.estimator)} must be "kroese" or "order".'
            )

    def _check(self, structure: Structure, u: Any, horizon: Any) -> None:
        check_ladder(structure, self.samples)

    def _simulate(self, structure: Structure, u: jax.Array, horizon: jax.Array | None) -> Estimate:
        return conditioned(
            Ladder(structure, Batches(self.key, self.samples, device_width())), u, self.estimator
        )


def conditioned(ladder: Ladder, u: jax.Array, estimator: str) -> Estimate:
    """ψ(u) as the mean of its probability given all the heights but the largest, or but the last."""
    batches, log_sf, proposal = ladder.batches, ladder.heights.log_sf, Proposal(ladder)

    def add(
        state: tuple[jax.Array, jax.Array], key: jax.Array, wanted: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        total, done = state
        drawn = proposal.draw(key, done, wanted.sum(), withheld=int(estimator == "kroese"))
        if estimator == "kroese":
            known = drawn.rest + proposal.height(drawn.largest)
            rival, log_factor = drawn.largest, jnp.log(drawn.counts)
        else:
            known, rival, log_factor = drawn.rest, drawn.second, drawn.second

        # The height that is integrated out must pass its `rival`, a hazard. Up to its reach, that is ruin.
        log_factor += ladder.log_rho + drawn.log_ratio
        reach, log_full = known + proposal.height(rival), log_factor - rival

        def moments(u: jax.Array) -> jax.Array:
            log_chance = log_factor + jnp.minimum(log_sf(u - known), -rival)
            if ladder.dip is not None:  # with no height at all, the first dip may still be enough
                log_dip = jnp.where(ladder.dip > 0, -u / ladder.dip, -jnp.inf)
                log_chance = jnp.logaddexp(log_chance, jnp.log(-jnp.expm1(ladder.log_rho)) + log_dip)
            # The error counts one more sample: the weightiest near miss, had it gone on as it was going.
            # Without it, a sample in which by bad luck no long sum ends near u would be low, and sure of it.
            near = wanted & (reach >= _NEAR * u) & (reach < u)
            log_missed = jnp.where(near, jnp.minimum(log_full, 0.0) * (u / reach), -jnp.inf).max()
            found = stratum_moments(log_chance, wanted)
            return found.at[1].set(jnp.logaddexp(found[1], 2 * log_missed))

        return jnp.logaddexp(total, per_capital(moments, u.ravel())), done + wanted.sum()

    moments = batches.fold(add, (jnp.full((u.size, 3), -jnp.inf), jnp.zeros((), int)))[0]
    found = weighted_mean(nan_unless(ladder.feasible, moments).reshape(*u.shape, 3), batches.samples)
    return found._replace(ok=found.ok & (u <= ladder.heights.ends[-2]))  # the last cell holds all beyond
