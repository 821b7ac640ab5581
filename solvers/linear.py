"""Linear systems, solved with no batch of LAPACK calls.

On a CPU, JAX shares such a batch among XLA's threads, and waits for them on one of those same threads. When
all of them are waiting, as they can be in a sweep, it waits for ever. A single call uses none.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import linalg

from jaxruin.solvers.autodiff.rules import custom_vmap, full_precision
from jaxruin.solvers.devices import on_accelerator

_MOST_UNROLLED = 16  # steps of an elimination: an accelerator then has no loop, at some cost in compiling

_Solver = Callable[[jax.Array, jax.Array], jax.Array]


def _in_turn_on_cpu(solver: _Solver) -> _Solver:
    """A solver that under `vmap` takes one matrix at a time on a CPU, and elsewhere all of them at once."""
    guarded = custom_vmap(solver)

    @guarded.def_vmap
    def rule(
        size: int, batched: Sequence[bool], matrix: jax.Array, right: jax.Array
    ) -> tuple[jax.Array, bool]:
        if not batched[1]:
            right = jnp.broadcast_to(right, (size, *right.shape))
        if not batched[0]:  # one matrix, with more columns on the right
            columns = jnp.moveaxis(right, 0, -1)
            found = guarded(matrix, columns.reshape(len(matrix), -1))
            return jnp.moveaxis(found.reshape(columns.shape), -1, 0), True

        def in_turn(*systems: jax.Array) -> jax.Array:
            return lax.map(lambda system: guarded(*system), systems)

        return lax.platform_dependent(matrix, right, cpu=in_turn, default=jax.vmap(solver)), True

    return guarded


@_in_turn_on_cpu
def substitute(lower: jax.Array, right: jax.Array) -> jax.Array:
    """The solution for a lower triangular matrix. It has no reverse mode."""
    return linalg.solve_triangular(lower, right, lower=True)


@_in_turn_on_cpu
def _by_factors(matrix: jax.Array, right: jax.Array) -> jax.Array:
    return linalg.lu_solve(linalg.lu_factor(matrix), right)


@jax.jit
def solve(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """`jnp.linalg.solve` for one matrix, and a vector or columns on the right."""
    fixed = lax.stop_gradient(matrix)
    with full_precision():
        return lax.custom_linear_solve(
            lambda x: matrix @ x,
            right.astype(jnp.result_type(matrix, right)),
            lambda _, given: _by_factors(fixed, given),
            lambda _, given: _by_factors(fixed.T, given),
        )


@jax.jit
def gauss_jordan(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """The solution for each column of `right`, by elimination with partial pivoting.

    It compiles to less than `solve` and loads no library, which suits the small systems of a loop.
    """
    index = np.arange(len(matrix))[:, None]

    def eliminate(k: jax.Array, rows: jax.Array) -> jax.Array:
        best = jnp.argmax(jnp.where(index[:, 0] >= k, jnp.abs(rows[:, k]), -1))
        pivot, rows = rows[best] / rows[best, k], jnp.where(index == best, rows[k], rows)
        return jnp.where(index == k, pivot, rows - rows[:, k, None] * pivot)

    unroll = on_accelerator() and index.size <= _MOST_UNROLLED
    return lax.fori_loop(0, index.size, eliminate, jnp.hstack([matrix, right]), unroll=unroll)[
        :, index.size :
    ]
