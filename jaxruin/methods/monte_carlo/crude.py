"""Crude Monte Carlo: ψ as the share of paths that are ruined.

With no horizon the paths must be cut short, and `truncation` bounds what that leaves out.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.methods.monte_carlo.batches import (
    Batches,
    per_capital,
    proportion,
    proportion_error,
    truncated,
)
from jaxruin.methods.monte_carlo.engine import Engine
from jaxruin.methods.monte_carlo.walker import PathState, Walker
from jaxruin.solvers.devices import over_rows
from jaxruin.solvers.estimate import Estimate

Counts = tuple[jax.Array, jax.Array]
"""For each cell, the ruined paths, and how many of the others are expected to be ruined later, at most."""

_TRUNCATION = 0.1  # the bound at which paths stop, over the standard error, to which it then adds 0.5%
_MOST_MINIMA = 2**22  # horizons times paths in a batch: 32 MiB
_FIRST_STRETCH, _STRETCH_DIVISOR = 16, 8  # steps between tallies: 16, plus an eighth of those taken so far


def within_horizon(
    engine: Engine, key: jax.Array, samples: int, u: jax.Array, horizon: jax.Array, steps: jax.Array
) -> Estimate:
    """ψ(u, horizon). Each path serves all the horizons, at which it stops in turn."""
    batches = Batches(key, samples, max(min(engine.width, _MOST_MINIMA // horizon.size), 1))
    stops = jnp.sort(horizon.ravel())
    which, ranks = jnp.broadcast_arrays(jnp.arange(u.size).reshape(u.shape), jnp.searchsorted(stops, horizon))

    def count(start: jax.Array | float, floors: jax.Array, ranks: jax.Array) -> Counts:
        walk = engine.walk(floors.min())

        def add(total: Counts, key: jax.Array, wanted: jax.Array) -> Counts:
            lowest = walk.lowest_by(key, batches.size, start, steps, stops)
            ruined = per_capital(
                lambda floor, rank: (walk.breached(lowest[rank], floor) & wanted).sum(), floors, ranks
            )
            return total[0] + ruined, jnp.where(jnp.isnan(lowest).any(axis=1)[ranks], jnp.nan, total[1])

        return batches.fold(add, (jnp.zeros(floors.shape, int), jnp.zeros(floors.shape)))

    if engine.shares_paths:
        counts = count(0.0, -u.ravel()[which].ravel(), ranks.ravel())
        ruined, bound = (part.reshape(ranks.shape) for part in counts)
    else:
        counts = over_rows(
            lambda start: count(start, jnp.zeros(stops.size), jnp.arange(stops.size)),
            u.ravel(),
            batches.side_by_side,
        )
        ruined, bound = (part[which, ranks] for part in counts)
    return truncated(proportion(ruined, samples), bound)


def ultimate(engine: Engine, key: jax.Array, samples: int, u: jax.Array, steps: jax.Array) -> Estimate:
    """ψ(u), from paths that go on until the survivors are all but safe, or for so many `steps`."""
    later = engine.later()
    batches = Batches(key, samples, engine.width)

    def count(start: jax.Array | float, floors: jax.Array) -> Counts:
        walk = engine.walk(floors.min())

        def add(total: tuple[Any, ...], key: jax.Array, wanted: jax.Array) -> tuple[Any, ...]:
            size = wanted.sum()

            def settled(counts: Counts) -> jax.Array:
                expected = (total[0] + counts[0]) / (total[2] + size) * samples
                return ~(counts[1] > _TRUNCATION * size * proportion_error(expected, samples)).any()

            def tally(paths: PathState) -> Counts:
                def at_floor(floor: jax.Array) -> Counts:
                    bound = jnp.where(walk.intact(paths.lowest, floor) & wanted, later(paths, floor), 0.0)
                    ruined = walk.breached(paths.lowest, floor) & wanted
                    return ruined.sum(), jnp.where(jnp.isnan(paths.net_surplus).any(), jnp.nan, bound.sum())

                return per_capital(at_floor, floors)

            unknown = (jnp.zeros_like(total[0]), jnp.zeros_like(total[1]) + size)
            counts = _follow(walk, walk.begin(key, batches.size, start), tally, unknown, settled, steps)
            return total[0] + counts[0], total[1] + counts[1], total[2] + size

        nothing: tuple[Any, ...] = (jnp.zeros(floors.shape, int), jnp.zeros(floors.shape), 0)
        ruined, bound, _ = batches.fold(add, nothing)
        return ruined, bound

    if engine.shares_paths:
        ruined, bound = count(0.0, -u.ravel())
    else:
        ruined, bound = over_rows(lambda start: count(start, jnp.zeros(1)), u.ravel(), batches.side_by_side)
    return truncated(proportion(ruined.reshape(u.shape), samples), bound.reshape(u.shape) / samples)


def _follow(
    walk: Walker,
    paths: PathState,
    tally: Callable[[PathState], Counts],
    counts: Counts,
    settled: Callable[[Counts], jax.Array],
    steps: jax.Array,
) -> Counts:
    """The counts once they are settled, looking at them after stretches that grow longer."""

    def stretch(state: tuple[PathState, Counts, jax.Array]) -> tuple[PathState, Counts, jax.Array]:
        more = _FIRST_STRETCH + state[2] // _STRETCH_DIVISOR
        paths = walk.run(state[0], more)
        return paths, tally(paths), state[2] + more

    start = (paths, counts, jnp.zeros((), int))
    return lax.while_loop(lambda state: ~settled(state[1]) & (state[2] < steps), stretch, start)[1]
