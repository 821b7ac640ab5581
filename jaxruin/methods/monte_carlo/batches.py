"""Any number of paths in bounded memory, and what their results say about ψ."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp

from jaxruin.methods.monte_carlo.dynamics import Dynamics
from jaxruin.solvers.devices import on_accelerator, over_rows
from jaxruin.solvers.estimate import Estimate

T = TypeVar("T")

_WIDTH = 2048  # paths in a batch on a CPU: enough to fill vector units, and few enough to stay in the cache
_PAYOUT_WIDTH = 256  # fewer where each path keeps its outstanding claims
_WIDER = 32  # on an accelerator, whose threads are some 10⁵. Untuned: outstanding claims then take 0.5 GB
_BLOCK = 64  # so many capitals are taken at once, which bounds memory; on a CPU, more than that go one by one
_FEWEST_EFFECTIVE = 30  # samples, below which the central limit theorem is not trusted for an error
_TABLE_ERROR = 1e-5  # relative: what tabulating the laws may cost, which shows once the variance is nil


def device_width(on_cpu: int = _WIDTH) -> int:
    """The most paths in a batch on the default device. The numbers that a key gives depend on it."""
    return on_cpu * _WIDER if on_accelerator() else on_cpu


def width_for(dynamics: Dynamics) -> int:
    """The most paths in a batch."""
    return device_width(_WIDTH if dynamics.payout is None else _PAYOUT_WIDTH)


class Batches(NamedTuple):
    """`samples` paths in batches of equal size, at most `width`. The last may have paths to spare."""

    key: jax.Array
    samples: int
    width: int

    @property
    def number(self) -> int:
        return -(-self.samples // self.width)

    @property
    def size(self) -> int:
        return -(-self.samples // self.number)

    @property
    def side_by_side(self) -> int:
        """How many such batches, each for its own capital, fit in the `width`."""
        return self.width // self.size

    def fold(self, add: Callable[[T, jax.Array, jax.Array], T], total: T) -> T:
        """`add(total, key, wanted)` for each batch in turn, where `wanted` marks the paths that count."""

        def next_batch(index: jax.Array, total: T) -> T:
            wanted = jnp.arange(self.size) < self.samples - index * self.size
            return add(total, jax.random.fold_in(self.key, index), wanted)

        return lax.fori_loop(0, self.number, next_batch, total)

    def collect(self, run: Callable[[jax.Array], T]) -> T:
        """`run(key)` for each batch, with the paths, on the first axis of each result, joined up."""
        parts = lax.map(lambda index: run(jax.random.fold_in(self.key, index)), jnp.arange(self.number))
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[: self.samples], parts)


def per_capital(tally: Callable[..., Any], *vectors: jax.Array) -> Any:
    """A sum over the paths of a batch, for each capital, without holding all pairs at once."""
    if on_accelerator():
        return over_rows(lambda cell: tally(*cell), vectors, _BLOCK)
    return lax.map(lambda cell: tally(*cell), vectors, batch_size=1 if vectors[0].size > _BLOCK else _BLOCK)


def proportion_error(count: jax.Array, samples: Any) -> jax.Array:
    """The standard error of a proportion, with two ruins and two survivals added so that it is never 0.

    Agresti and Coull (1998), "Approximate is better than 'exact' for interval estimation of binomial
    proportions".
    """
    size = samples + 4.0
    return jnp.sqrt((count + 2) / size * ((samples - count + 2) / size) / size)


def proportion(count: jax.Array, samples: int) -> Estimate:
    """ψ from a count of ruined paths."""
    return Estimate(count / samples, proportion_error(count, samples), count > 0)


def truncated(found: Estimate, bound: jax.Array) -> Estimate:
    """An estimate to which paths that were cut short might add `bound`, which is NaN if one was lost."""
    value = jnp.where(jnp.isnan(bound), jnp.nan, found.value)
    ok = found.ok & (bound <= found.error / 2)
    return Estimate(value, jnp.hypot(found.error, bound), ok, found.log_scale)


def log_moments(log_weights: jax.Array, wanted: jax.Array) -> jax.Array:
    """The logarithms of the sum of the wanted weights and of their squares. Add them with `logaddexp`."""
    log_weights = jnp.where(wanted, log_weights, -jnp.inf)
    return logsumexp(jnp.stack([log_weights, 2 * log_weights]), axis=1)


def stratum_moments(log_weights: jax.Array, wanted: jax.Array) -> jax.Array:
    """`log_moments` of a batch that is a stratum, and then the part of the squares that its mean explains."""
    moments = log_moments(log_weights, wanted)
    return jnp.append(moments, 2 * moments[0] - jnp.log(wanted.sum()))


def weighted_mean(moments: jax.Array, samples: int) -> Estimate:
    """ψ from `log_moments` or `stratum_moments` on the last axis. A mean of a few weights is not `ok`."""
    total, squares = moments[..., 0], moments[..., 1]
    empty = total == -jnp.inf
    effective = jnp.exp(2 * total - squares)
    explained = jnp.exp(moments[..., 2] - 2 * total) if moments.shape[-1] > 2 else 1 / samples
    spread = jnp.sqrt(jnp.maximum(1 / effective - explained, 0.0))
    return Estimate(
        value=jnp.where(empty, 0.0, jnp.where(jnp.isnan(total), jnp.nan, 1.0)),
        error=jnp.where(empty, proportion_error(jnp.zeros(()), samples), jnp.hypot(spread, _TABLE_ERROR)),
        ok=effective >= _FEWEST_EFFECTIVE,
        log_scale=jnp.where(empty, 0.0, jnp.minimum(total - jnp.log(samples), 0.0)),
    )
