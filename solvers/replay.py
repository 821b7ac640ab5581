"""Derivatives of a march, from solving again on its panels in a way that JAX can differentiate."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxruin.solvers.galerkin import Equation, Panel, Samples, Series, couplings, mixed, own_integrals, panel
from jaxruin.solvers.marching import BLOCK, Path
from jaxruin.solvers.moments import MomentTable
from jaxruin.solvers.quadrature import gauss_legendre


def replay(equation: Equation, stops: jax.Array, path: Path) -> Path:
    """`path`, of the higher order alone, with derivatives of any order. Edges at `stops` move with them."""
    nearest = stops[jnp.searchsorted(lax.stop_gradient(stops), path.edges)]
    edges = jnp.where((nearest == path.edges) & (nearest > 0), nearest, path.edges)
    # Spare panels are copies of the last, so that their equations are sound.
    index = jnp.minimum(jnp.arange(edges.size - 1), jnp.maximum(path.count - 1, 0))
    left, right = edges[index], edges[index + 1]
    samples = Samples.of(equation, left, right, gauss_legendre()[0])
    inputs = (equation.kernel, left, right, samples, jnp.asarray(equation.shift, edges.dtype))
    return Path(edges, path.count, _found(path.series, path.count, inputs))


@jax.custom_jvp
def _found(series: Series, count: jax.Array, inputs: Any) -> Series:
    return series


@functools.partial(_found.defjvp, symbolic_zeros=True)
def _found_jvp(primals: Any, tangents: Any) -> Any:
    series, count, inputs = primals
    leaves, tree = jax.tree.flatten(inputs)
    changes = dict(enumerate(jax.tree.leaves(tangents[2])))
    changes = {k: change for k, change in changes.items() if not isinstance(change, SymbolicZero)}

    def solve(moving: dict[int, jax.Array]) -> Series:
        now = jax.tree.unflatten(tree, [moving.get(k, leaf) for k, leaf in enumerate(leaves)])
        return _solve(series.start.size, count, *now)

    return jax.jvp(solve, ({k: leaves[k] for k in changes},), (changes,))


@jax.custom_batching.custom_vmap
def _batch_maximum(count: jax.Array) -> jax.Array:
    """The same for all cells of a `vmap`, so that a condition on it still skips the work."""
    return count


@_batch_maximum.def_vmap
def _batch_maximum_vmap(size: int, batched: Any, count: jax.Array) -> tuple[jax.Array, bool]:
    return _batch_maximum(count.max()), False


def _solve(
    columns: int,
    count: jax.Array,
    kernel: MomentTable,
    left: jax.Array,
    right: jax.Array,
    samples: Samples,
    shift: jax.Array,
) -> Series:
    """Forward substitution by blocks. Reverse mode computes each block of couplings again, to save memory."""
    blocks = jnp.arange(left.size // BLOCK)
    used = _batch_maximum(-(-count // BLOCK))

    def part(array: jax.Array, block: jax.Array) -> jax.Array:
        return lax.dynamic_slice_in_dim(array, block * BLOCK, BLOCK)

    def solve_block(series: Series, block: jax.Array) -> Series:
        start, width = part(left, block), part(right - left, block)

        def add_tile(carry: tuple[jax.Array, jax.Array], earlier: jax.Array) -> tuple[jax.Array, jax.Array]:
            gap = start[:, None] - part(right, earlier)
            tile = couplings(kernel, jnp.where(gap < 0, 0, gap), width[:, None], part(right - left, earlier))
            return carry[0] + _apply(tile, part(series.terms, earlier)), tile

        def add_panel(carry: tuple[Series, jax.Array], row: tuple[jax.Array, jax.Array, Panel]) -> Any:
            (series, history), (k, tiles, system) = carry, row
            past = history[k] + _apply(tiles, part(series.terms, block))
            index = block * BLOCK + k
            series, mixing = series.extended(
                index, jnp.where(index < count, system.solve(past, series.start), 0)
            )
            return (series, mixed(history, mixing)), None

        # The last tile to be added is the block's own, whose panels are still 0.
        order = series.terms.shape[1]
        empty = jnp.zeros_like(series.terms[:BLOCK]), jnp.zeros((BLOCK, BLOCK, order, order))
        history, own = _loop(add_tile, empty, blocks, block + 1)
        here = jax.tree.map(lambda array: part(array, block), samples)
        systems = jax.vmap(lambda *args: panel(*args[:2], gauss_legendre(), args[2], shift, columns))(
            own_integrals(kernel, start, width), here, width
        )
        return lax.scan(add_panel, (series, history), (jnp.arange(BLOCK), own, systems))[0][0]

    return _loop(solve_block, Series.empty(left.size, columns), blocks, used)


def _apply(tiles: jax.Array, terms: jax.Array) -> jax.Array:
    return jnp.einsum("...jab,jbc->...ac", tiles, terms, precision="highest")


def _loop(body: Any, carry: Any, indices: jax.Array, end: jax.Array) -> Any:
    """A loop up to a traced `end` that reverse mode can pass through."""

    @jax.checkpoint
    def step(carry: Any, index: jax.Array) -> tuple[Any, None]:
        return lax.cond(index < end, body, lambda carry, _: carry, carry, index), None

    return lax.scan(step, carry, indices)[0]
