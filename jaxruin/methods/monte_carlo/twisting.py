"""Sums of ladder heights, drawn so that the long and the high ones are not rare.

A conditional estimator integrates out one large height. Ruin may also come from very many heights, or from
several large ones. The plain law seldom draws those, and a sample without them is too low and does not show
it. So they are drawn more often, and weighted by their likelihood ratio:

- The count has a far longer tail than the geometric one. Each batch takes one stratum of it, so that only a
  few batches have long sums to add up. An accelerator's wide batches make fewer strata, and a larger error.
- Each height is the quantile at an exponential cumulative hazard. In some sums all those hazards, and the
  Brownian dips, are stretched by one factor. That is the hazard rate twisting of Juneja, Shahabuddin and
  Chandra (1999), "Simulating heavy tailed processes using delayed hazard rate twisting".

The other sums are left plain, which bounds the ratios: Hesterberg (1995), "Weighted average importance
sampling and defensive mixture distributions". The estimate is unbiased whatever the constants here are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from jaxruin.methods.monte_carlo.ladders import Ladder
from jaxruin.solvers.random.sampling import lookup
from jaxruin.solvers.random.streams import State, Stream, seeded

# A depth is −log of a plain chance. Tuned on Lomax, lognormal and Weibull claims, for ψ down to 1e-12.
_MEDIAN, _REACH = 2.0, 10.0  # a count's depth d has a tail near 1/(1 + d/median), exponential past the reach
_TWISTS = (0.0, 2.0, 6.0, 14.0)  # the depths of the sums that each twist makes typical
_SHARES = (0.7, 0.12, 0.11, 0.07)  # of the sums that take each
_STEEPEST = 80.0  # stands for −log ρ where there are no claims
_HIGHEST, _CELLS = 256.0, 2**14  # quantiles are tabulated up to this hazard, evenly in its square root


class Sums(NamedTuple):
    """A batch of sums. Hazards are exact, also for heights so large that the table of quantiles cuts them."""

    counts: jax.Array  # of heights
    largest: jax.Array  # the cumulative hazard of the largest height drawn
    second: jax.Array  # and of the next
    rest: jax.Array  # the sum without the largest
    log_ratio: jax.Array


class Proposal:
    """The law from which sums of one or more heights are drawn."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder, table = ladder, ladder.heights
        hazards = _HIGHEST * jnp.linspace(0.0, 1.0, _CELLS + 1) ** 2
        self._quantiles = jnp.interp(hazards, table.hazard, table.ends)

    def draw(self, key: jax.Array, first: jax.Array, size: jax.Array, *, withheld: int) -> Sums:
        """The batch of `size` sums from number `first` on, with the last `withheld` heights left out."""
        batches, dip = self._ladder.batches, self._ladder.dip
        stream, zeros = Stream(seeded(key, batches.size)), jnp.zeros(batches.size)
        counts, log_ratio = self._counts((first + size * stream.uniform()) / batches.samples)
        hazards = counts - withheld + (0 if dip is None else counts + 1)
        twists = _twists(hazards)
        choice = (stream.uniform() > np.cumsum(_SHARES)[:-1, None]).sum(axis=0)
        stretch = 1 + jnp.take_along_axis(twists, choice[None], axis=0)[0]

        def hazard(stream: Stream, drawn: jax.Array | bool) -> tuple[jax.Array, jax.Array]:
            """A twisted hazard, and its excess over the plain mean, which loses fewer digits in a sum."""
            value = stretch * stream.exponential()
            return jnp.where(drawn, value, 0.0), jnp.where(drawn, value - 1, 0.0)

        def dipped(stream: Stream, drawn: jax.Array | bool) -> tuple[jax.Array, jax.Array]:
            if dip is None:
                return zeros, zeros
            value, excess = hazard(stream, drawn)
            return dip * value, excess

        def descend(index: jax.Array, state: tuple[State, tuple[jax.Array, ...]]) -> tuple[State, tuple]:
            stream, (largest, second, rest, excess) = Stream(state[0]), state[1]
            value, more = hazard(stream, index < counts - withheld)
            fall, further = dipped(stream, index < counts)
            smaller = jnp.minimum(value, largest)
            largest, second = jnp.maximum(value, largest), jnp.maximum(second, smaller)
            rest += self.height(smaller) + fall
            return stream.state, (largest, second, rest, excess + more + further)

        start = (zeros, zeros, *dipped(stream, True))
        largest, second, rest, excess = lax.fori_loop(0, counts.max(), descend, (stream.state, start))[1]
        gains = twists / (1 + twists)
        log_densities = excess * gains + hazards * (gains - jnp.log1p(twists))  # over the plain one
        log_ratio -= logsumexp(log_densities + np.log(_SHARES)[:, None], axis=0)
        return Sums(counts, largest, second, rest, log_ratio)

    def _counts(self, chance: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The counts that are passed with this chance, and the logarithms of their likelihood ratios.

        A depth d is passed with the chance 1/(1 + reach/median · expm1(d/reach)), in place of exp(−d).
        """
        step, ratio = jnp.minimum(-self._ladder.log_rho, _STEEPEST), _REACH / _MEDIAN
        more = jnp.floor(_REACH * jnp.log1p((1 / chance - 1) / ratio) / step)
        depth = more * step
        log_tails = -sum(jnp.log1p(ratio * jnp.expm1(end / _REACH)) for end in (depth, depth + step))
        log_mass = log_tails + depth / _REACH + jnp.log(ratio * jnp.expm1(step / _REACH))
        return 1 + more.astype(int), jnp.log(-jnp.expm1(-step)) - depth - log_mass

    def height(self, hazard: jax.Array) -> jax.Array:
        """The quantile at a cumulative hazard."""
        place = jnp.minimum(jnp.sqrt(hazard / _HIGHEST) * _CELLS, _CELLS - 1)
        cell = place.astype(jnp.int32)
        low, high = lookup(self._quantiles, cell), lookup(self._quantiles, cell + 1)
        return low + (place - cell) * (high - low)


def _twists(hazards: jax.Array) -> jax.Array:
    """For each twist, the x at which n hazards of mean 1 + x are that deep: n(x − log(1 + x)) ≈ depth."""
    each = np.array(_TWISTS)[:, None] / jnp.maximum(hazards, 1)
    return jnp.sqrt(2 * each) + 2 / 3 * each
