"""Two questions about the Volterra equation of `galerkin` on the whole half line, answered to a tolerance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.solvers.galerkin import Equation, basis_integrals, in_basis
from jaxruin.solvers.marching import BLOCK, Path, Watch, farthest, march, roughness
from jaxruin.solvers.moments import matmul
from jaxruin.solvers.replay import replay

_PANELS = 512
_ROUNDS = 4
_TIGHTENING = 30.0
_POINTS_AT_ONCE = 2048


class Reading(NamedTuple):
    """Values, the part of their error that one path can tell of, and the size that tolerances refer to."""

    value: jax.Array
    error: jax.Array
    size: jax.Array


class Place(NamedTuple):
    """For each point, its panel, the rise of each solution from the left edge, and an error in that rise."""

    index: jax.Array
    rise: jax.Array
    error: jax.Array


Reader = Callable[[Equation, Path, jax.Array], Reading]


def place(equation: Equation, path: Path, points: jax.Array) -> Place:
    """Find points in their panels. One beyond the last edge is taken to be on it."""

    def one(x: jax.Array) -> Place:
        x = jnp.where(x < path.edges[-1], x, path.edges[-1])
        index = jnp.searchsorted(lax.stop_gradient(path.edges), lax.stop_gradient(x), side="right") - 1
        index = jnp.clip(index, 0, jnp.maximum(path.count - 1, 0))
        left, width = path.edges[index], path.edges[index + 1] - path.edges[index]
        lengths = jnp.stack([width, x - left])
        moments = equation.kernel.moments(left + 0 * lengths, lengths, 0 * lengths, width + 0 * lengths)
        # w′ has the jumps of w(0) K/b, which no polynomial follows, so that part is integrated exactly.
        direct = path.series.start / equation.coefficient(x)
        rest = path.series.terms[index].T - direct[:, None] * in_basis(moments[0])
        rise = matmul(rest, basis_integrals((x - left) / width)) + direct * moments[1, 0]
        return Place(index, rise, 0.01 * roughness(rest))

    if points.size <= _POINTS_AT_ONCE:
        return jax.vmap(one)(points)
    return lax.map(jax.checkpoint(one), points, batch_size=_POINTS_AT_ONCE)


def refine(
    equation: Equation,
    stops: jax.Array,
    points: jax.Array,
    rtol: float,
    watch: Watch,
    memory: Any,
    read: Reader,
) -> tuple[Path, jax.Array, jax.Array]:
    """March with ever smaller panels until the two orders agree at the points.

    `watch` must close over no value that has a derivative.

    Returns:
        The best path, with derivatives; the gap between its orders at each point; and whether the equation
        was sound.
    """
    stops = jnp.sort(jnp.append(jnp.minimum(stops, farthest()), farthest()))
    panels = _PANELS + stops.size // 16 * 2 * BLOCK
    fixed, fixed_stops, fixed_points = frozen((equation, stops, points))

    def attempt(tolerance: jax.Array) -> tuple[jax.Array, Path, jax.Array, jax.Array]:
        path, sound = march(fixed, fixed_stops, fixed_points, tolerance, watch, memory, panels)
        value, error, size = jax.vmap(lambda series: read(fixed, path._replace(series=series), fixed_points))(
            path.series
        )
        gap = jnp.abs(value[0] - value[1])
        shortfall = jnp.nan_to_num((gap + error[0]) / (rtol * size[0]), nan=jnp.inf)
        score = jnp.log1p(jnp.minimum(jnp.where(shortfall > 0.8, shortfall, 0), 1e30)).sum()
        return score, path._replace(series=jax.tree.map(lambda part: part[0], path.series)), gap, sound

    def again(state: Any) -> Any:
        done, _, best = state
        new = attempt(rtol / _TIGHTENING ** (done + 1.0))
        better = (new[0] < best[0]) | (done == 0)
        best = jax.tree.map(lambda one, other: jnp.where(better, one, other), new, best)
        return done + 1, (new[0] > 0) & new[3] & (new[1].count < panels), best

    attempt = jax.jit(attempt)  # so that finding the shapes costs no second trace
    empty = jax.tree.map(jnp.zeros_like, attempt.eval_shape(rtol / _TIGHTENING ** (jnp.zeros((), int) + 1.0)))
    start = (jnp.zeros((), int), jnp.asarray(True), empty)
    _, path, gap, sound = lax.while_loop(lambda state: state[1] & (state[0] < _ROUNDS), again, start)[2]
    return replay(equation, stops, path), gap, sound


def frozen(tree: Any) -> Any:
    """A pytree, which may hold functions, without its derivatives."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if eqx.is_array(leaf) else leaf, tree)
