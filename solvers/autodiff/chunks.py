"""Work that only some cells of a batch need, done for those cells alone, a chunk of them at a time.

Under `vmap` a condition runs both of its branches for every cell, in the memory of all of them at once. Here
the cells that want the work are gathered instead, which is known as stream compaction, and a loop solves
them in chunks of bounded memory. It takes a few steps however many cells there are, and none if no cell
wants the work. Nested `vmap`s make one batch.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.solvers.autodiff.rules import custom_vmap, full_precision
from jaxruin.solvers.devices import on_accelerator

_STEPS = 8  # for a whole batch, memory allowing. A lone cell that wants the work then costs an eighth of it
_LIVE_ARRAYS = 8  # a cell's memory, over that of its largest array
# The cells that a chunk holds even in a small batch, and its most bytes. A processor pays for every cell that
# pads a chunk, where an accelerator would have left those lanes idle.
_ON_CPU, _ON_ACCELERATOR = (1, 2**27), (64, 2**30)


class _Axis(NamedTuple):
    """One `vmap`: its length, and which arguments vary along it."""

    size: int
    varies: Sequence[bool]


def if_wanted(function: Callable[..., Any], *args: Any) -> Any:
    """`function` of `args`, or zeros if the mask that comes last is all false."""
    traced = jax.jit(lambda *args: function(*args))  # so that finding the shapes costs no second trace
    shapes = traced.eval_shape(*args)
    return lax.cond(args[-1].any(), traced, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *args)


def in_wanted_cells(function: Callable[..., Any], *args: Any) -> Any:
    """`if_wanted` for pytrees of arrays, which under `vmap` runs in chunks of the cells that want it."""
    leaves, tree = jax.tree.flatten(args)
    flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
    with full_precision():
        cell, shapes = jax.make_jaxpr(flat, return_shape=True)(*leaves)  # one trace, for every `vmap`
    return jax.tree.unflatten(jax.tree.structure(shapes), _batchable(cell, ())(*leaves))


def _batchable(cell: Any, axes: tuple[_Axis, ...]) -> Callable[..., list[jax.Array]]:
    """The jaxpr of a cell over some `axes`, outermost first, to which a further `vmap` adds one."""

    def solve(*leaves: jax.Array) -> list[jax.Array]:
        shape = [axis.size for axis in axes]
        zeros = lambda *_: [jnp.zeros((*shape, *out.shape), out.dtype) for out in cell.out_avals]  # noqa: E731
        if not math.prod(shape):
            return zeros()
        work = functools.partial(_in_chunks, cell, axes) if axes else functools.partial(_one, cell)
        return lax.cond(leaves[-1].any(), work, zeros, *leaves)

    batchable = custom_vmap(solve)

    @batchable.def_vmap
    def rule(size: int, batched: Sequence[bool], *leaves: jax.Array) -> tuple[list[jax.Array], list[bool]]:
        varies = any(batched)  # none does when only tangents are batched
        found = (_batchable(cell, (_Axis(size, batched), *axes)) if varies else solve)(*leaves)
        return found, [varies] * len(found)

    return batchable


def _one(cell: Any, *leaves: jax.Array) -> list[jax.Array]:
    return jax.core.eval_jaxpr(cell.jaxpr, cell.consts, *leaves)


def _in_chunks(cell: Any, axes: tuple[_Axis, ...], *leaves: jax.Array) -> list[jax.Array]:
    shape = tuple(axis.size for axis in axes)
    cells, mask_varies = math.prod(shape), [axis.varies[-1] for axis in axes]
    wanted = leaves[-1].any(tuple(range(sum(mask_varies), leaves[-1].ndim)))
    wanted = wanted.reshape([size if varies else 1 for size, varies in zip(shape, mask_varies, strict=True)])
    wanted = jnp.broadcast_to(wanted, shape).ravel()
    queue, count, chunk = jnp.argsort(~wanted), wanted.sum(), chunk_size(cells, _cell_bytes(cell))

    def solve(index: jax.Array) -> list[jax.Array]:
        place = jnp.unravel_index(index, shape)
        own = [
            leaf[tuple(at for at, axis in zip(place, axes, strict=True) if axis.varies[k])]
            for k, leaf in enumerate(leaves)
        ]
        return _one(cell, *own)

    def step(number: jax.Array, results: list[jax.Array]) -> list[jax.Array]:
        turns = number * chunk + jnp.arange(chunk)
        chosen = queue[jnp.minimum(turns, count - 1)]  # the last chunk is padded with its last cell
        found = jax.vmap(solve)(chosen) if chunk > 1 else [part[None] for part in solve(chosen[0])]
        rows = jnp.where(turns < count, chosen, cells)
        return [old.at[rows].set(new, mode="drop") for old, new in zip(results, found, strict=True)]

    blank = [jnp.zeros((cells, *out.shape), out.dtype) for out in cell.out_avals]
    results = lax.fori_loop(0, -(-count // chunk), step, blank)
    return [result.reshape(*shape, *result.shape[1:]) for result in results]


def chunk_size(cells: int, cell_bytes: int) -> int:
    """How many of a batch's cells are solved at once, on the default device."""
    least, memory = _ON_ACCELERATOR if on_accelerator() else _ON_CPU
    return max(min(max(least, -(-cells // _STEPS)), cells, memory // cell_bytes), 1)


def _cell_bytes(cell: Any) -> int:
    """Roughly the memory that a jaxpr needs."""
    largest, seen, waiting = 1, set(), [cell]
    while waiting:
        if id(jaxpr := waiting.pop()) in seen:
            continue
        seen.add(id(jaxpr))
        for equation in jaxpr.eqns:
            waiting += [part for part in jax.tree.leaves(equation.params) if hasattr(part, "eqns")]
            arrays = [out.aval for out in equation.outvars if hasattr(out.aval, "dtype")]
            largest = max([largest, *(array.size * array.dtype.itemsize for array in arrays)])
    return _LIVE_ARRAYS * largest
