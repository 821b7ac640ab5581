"""Derivatives of any order, in both modes, for adaptive solvers.

Reverse mode cannot pass through a while loop, and storing a fine grid for every cell of a batch would not fit
in memory. So the derivative rule here computes the Jacobian itself, as one more adaptive solve, and all that
JAX then sees is a product with a matrix. This is preaccumulation: Griewank and Walther (2008), Evaluating
Derivatives.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxruin.solvers.autodiff.chunks import if_wanted, in_wanted_cells
from jaxruin.solvers.autodiff.rules import custom_jvp
from jaxruin.solvers.autodiff.tangents import is_still, sparse_jvp
from jaxruin.solvers.devices import over_rows

Pointwise = Callable[[Any, jax.Array, jax.Array], tuple[jax.Array, Any]]
"""(parameters, points, wanted) → (values, extras), all with one leading entry for each of the points.

Value i depends on the parameters and on point i alone, and only matters where `wanted[i]`. Extras have no
derivative. The function closes over no tracer, and may hold while loops unless there is a single point.
"""

_MOST_FORWARD = 64  # parameters in forward mode, which holds a copy of the solver's grids for each
_MOST_AT_ONCE = 8  # the same in a higher derivative, where each holds all that the lower one needs


class Curvature(NamedTuple):
    """A costlier form of a function, which takes its place in second derivatives that it would get wrong.

    They are those that involve the points, or any leaf of `parameters`. Values and first derivatives neither
    trace nor run it. If that is the `only_need` of a function, which has no while loop and is not costly,
    other derivatives pass straight through it. Any `milder` one serves the rest that involve its parameters.
    """

    function: Pointwise
    parameters: Any = ()
    only_need: bool = False
    milder: "Curvature | None" = None


class _Substitute(NamedTuple):
    """A `Curvature` on a list of leaves, and whether a derivative so far has called for it."""

    function: Pointwise
    leaves: frozenset[int]
    only_need: bool
    needed: bool = False


def differentiable(
    function: Pointwise,
    *,
    costly: bool = False,
    curvature: Curvature | None = None,
    for_slopes: Pointwise | None = None,
) -> Pointwise:
    """`function` with derivatives in its parameters and points.

    A `costly` function runs only where some point is wanted, and under `vmap` as `when_wanted` runs it.
    A form `for_slopes` takes its place in first derivatives in which the points move.
    """

    def call(parameters: Any, points: jax.Array, wanted: jax.Array) -> tuple[jax.Array, Any]:
        arrays, rest = eqx.partition(parameters, eqx.is_array)
        leaves, tree = jax.tree.flatten(arrays)

        def on_leaves(function: Pointwise) -> Pointwise:
            return lambda leaves, *args: function(eqx.combine(jax.tree.unflatten(tree, leaves), rest), *args)

        substitutes, form = [], curvature
        while form is not None:
            named = {id(leaf) for leaf in jax.tree.leaves(form.parameters)}
            places = frozenset(i for i, leaf in enumerate(leaves) if id(leaf) in named)
            substitutes.append(_Substitute(on_leaves(form.function), places, form.only_need))
            form = form.milder
        sloped = None if for_slopes is None else on_leaves(for_slopes)
        return _with_rule(on_leaves(function), costly, substitutes, sloped, first=True)(
            leaves, points, wanted
        )

    return call


def when_wanted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of pytrees that runs only where its last argument, a mask, holds somewhere, or gives zeros.

    Under `vmap`, however nested, the cells that want it are gathered and solved in chunks of bounded memory.
    It closes over no tracer, and its arguments have no derivatives: for those, see `differentiable`.

    Example:
        ```python
        rough = solve(model, 256)
        wanted = ~rough.ok
        fine = when_wanted(lambda model, wanted: solve(model, 2**16))(model, wanted)
        best = either(wanted, fine, rough)
        ```
    """

    def call(*args: Any) -> Any:
        arrays, rest = eqx.partition(args[:-1], eqx.is_array)
        return in_wanted_cells(
            lambda arrays, wanted: function(*eqx.combine(arrays, rest), wanted), arrays, args[-1]
        )

    return call


def _with_rule(
    function: Pointwise,
    costly: bool,
    substitutes: Sequence[_Substitute],
    for_slopes: Pointwise | None = None,
    *,
    first: bool,
) -> Pointwise:
    wrapped = custom_jvp(functools.partial(in_wanted_cells, function) if costly else function)

    def rule(primals: Any, tangents: Any) -> Any:
        moving = [i for i, tangent in enumerate(tangents[0]) if not is_still(tangent)]
        shifts = not is_still(tangents[1])

        def extend(function: Pointwise) -> Pointwise:
            return functools.partial(_with_jacobian, function, moving, shifts, first)

        extended = extend(for_slopes if shifts and for_slopes is not None else function)
        later: list[_Substitute] = []
        for substitute in substitutes:
            needed = substitute.needed or shifts or not substitute.leaves.isdisjoint(moving)
            if substitute.only_need and not needed:
                return sparse_jvp(lambda leaves: function(leaves, *primals[1:]), primals[0], tangents[0])
            if needed and not first:
                extended, later = extend(substitute.function), []
                break
            later.append(substitute._replace(function=extend(substitute.function), needed=needed))
        table, extras = _with_rule(extended, costly, later, first=False)(*primals)
        change = jnp.zeros_like(table[..., 0])
        if moving:
            direction = jnp.concatenate([tangents[0][i].ravel() for i in moving])
            change += (table[..., 1 : 1 + direction.size] * direction).sum(-1)
        if shifts:
            change += table[..., -1] * tangents[1].reshape(-1, *[1] * (change.ndim - 1))
        still = jax.tree.map(lambda extra: SymbolicZero(jax.typeof(extra).to_tangent_aval()), extras)
        return (table[..., 0], extras), (change, still)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _with_jacobian(
    function: Pointwise,
    moving: Sequence[int],
    shifts: bool,
    first: bool,
    leaves: list[jax.Array],
    points: jax.Array,
    wanted: jax.Array,
) -> tuple[jax.Array, Any]:
    """Each value followed by its derivatives in the moving leaves and, if it shifts, in its own point."""
    start, unravel = ravel_pytree(([leaves[i] for i in moving], jnp.zeros(int(shifts), points.dtype)))

    def at(flat: jax.Array, points: jax.Array, wanted: jax.Array) -> tuple[jax.Array, Any]:
        moved, shift = unravel(flat)
        changed = dict(zip(moving, moved, strict=True))
        current = [changed.get(i, leaf) for i, leaf in enumerate(leaves)]
        values, extras = function(current, points + shift if shifts else points, wanted)
        return values, (values, extras)

    def table(mode: Callable[..., Any], points: jax.Array, wanted: jax.Array) -> tuple[jax.Array, Any]:
        jacobian, (values, extras) = mode(at, has_aux=True)(start, points, wanted)
        return jnp.concatenate([values[..., None], jacobian], -1), extras

    # Forward mode costs a pass for each parameter. Reverse mode costs about two, but for each point alone.
    if not first and start.size > _MOST_AT_ONCE:
        return table(_forward_in_batches, points, wanted)
    if not first or start.size <= min(2 * points.size, _MOST_FORWARD):
        return table(jax.jacfwd, points, wanted)
    if points.size == 1:
        return table(jax.jacrev, points, wanted)
    alone = functools.partial(table, jax.jacrev)
    rows = over_rows(lambda one: if_wanted(alone, *one), (points[:, None], wanted[:, None]), _MOST_AT_ONCE)
    return jax.tree.map(lambda part: part[:, 0], rows)


def _forward_in_batches(function: Callable[..., Any], *, has_aux: bool) -> Callable[..., Any]:
    """`jax.jacfwd` in a vector, in the memory that a few of its entries need."""

    def jacobian(start: jax.Array, *args: Any) -> Any:
        def column(direction: jax.Array) -> Any:
            return jax.jvp(lambda x: function(x, *args), (start,), (direction,), has_aux=has_aux)[1:]

        batches = -(-start.size // _MOST_AT_ONCE)
        directions = jnp.eye(batches * _MOST_AT_ONCE, start.size, dtype=start.dtype)
        columns, aux = lax.map(column, directions, batch_size=_MOST_AT_ONCE)
        return jnp.moveaxis(columns[: start.size], 0, -1), jax.tree.map(lambda part: part[0], aux)

    return jacobian
