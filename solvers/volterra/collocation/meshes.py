"""A fixed number of panels, with an edge at each breakpoint, placed so that they share the error equally.

That is equidistribution: de Boor (1973), "Good approximation by splines with variable knots". W′ inherits the
roughness of K at 0, there and above each breakpoint. So panels are spread in the logarithm of the distance
from the last breakpoint. All `breakpoints` here rise from 0, and may repeat.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# All tuned, on random laws and rules, so that the first mesh mostly serves and the second nearly always.
_OFFSET = 0.1  # in claims, added to that distance
_STRETCH_WEIGHT = 0.7  # of a stretch between two breakpoints, besides its length in the logarithm
_TAIL_WEIGHT = 0.3  # of a length that lies beyond all the points
_EXCESS_RANGE = 1e-6, 1e6  # in tolerances; an error beyond these says no more about the width that is needed


def first_mesh(breakpoints: jax.Array, bulk: jax.Array, end: jax.Array, panels: int) -> jax.Array:
    """Edges from 0 to `end`, which are sparse beyond the `bulk`. That lies above the breakpoints."""
    marks = jnp.append(breakpoints, jnp.stack([bulk, end]))
    lengths = jnp.diff(_stretched(jnp.append(breakpoints, end), marks))
    weights = lengths.at[-1].multiply(_TAIL_WEIGHT) + _STRETCH_WEIGHT * (lengths > 0)
    return _spread(breakpoints, marks, weights, panels)


def better_mesh(breakpoints: jax.Array, edges: jax.Array, excess: jax.Array, order: int) -> jax.Array:
    """As many edges again, for panels whose errors were `excess` tolerances and go as width^order."""
    excess = jnp.clip(jnp.where(jnp.isnan(excess), jnp.inf, excess), *_EXCESS_RANGE)
    return _spread(breakpoints, edges, excess ** (1 / order), excess.size)


def moving(edges: jax.Array, breakpoints: jax.Array) -> jax.Array:
    """The same edges, each with the derivatives of the last breakpoint that is not above it."""
    shifts = jnp.where(breakpoints > 0, breakpoints - lax.stop_gradient(breakpoints), 0)
    return edges + shifts[(breakpoints <= edges[:, None]).sum(1) - 1]


def _stretched(ends: jax.Array, x: jax.Array) -> jax.Array:
    """The coordinate in which panels are spread, for stretches between these `ends`."""
    return jnp.log1p(jnp.clip(x[:, None] - ends[:-1], 0, jnp.diff(ends)) / _OFFSET).sum(1)


def _interpolated(x: jax.Array, knots: jax.Array, rises: jax.Array) -> jax.Array:
    """The broken line from 0 with these `rises` between its knots. Unlike `jnp.interp`, it has no loop."""
    widths = jnp.diff(knots)
    return (rises * jnp.clip((x[:, None] - knots[:-1]) / jnp.where(widths > 0, widths, 1), 0, 1)).sum(1)


def _running(terms: jax.Array) -> jax.Array:
    """0 and the cumulative sums."""
    return (np.tri(terms.size + 1, terms.size, -1, bool) * terms).sum(1)


def _spread(breakpoints: jax.Array, marks: jax.Array, weights: jax.Array, panels: int) -> jax.Array:
    """Edges that share out the `weights` between the marks, with at least one panel between breakpoints."""
    ends = jnp.append(breakpoints, marks[-1])
    places, starts = jnp.split(_stretched(ends, jnp.append(marks, ends)), [marks.size])
    reached, stretches = _interpolated(starts, places, weights), _running(jnp.diff(ends) > 0)
    first_edges = jnp.round(reached / reached[-1] * (panels - stretches[-1])) + stretches
    index = jnp.arange(panels + 1)
    shares = _interpolated(index, first_edges, jnp.diff(reached))
    stretch = (first_edges <= index[:, None]).sum(1) - 1
    beyond = _interpolated(shares, _running(weights), jnp.diff(places)) - starts[stretch]
    return ends[stretch] + jnp.where(index == first_edges[stretch], 0, _OFFSET * jnp.expm1(beyond))
