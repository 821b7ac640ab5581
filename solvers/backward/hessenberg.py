"""The LU factors of a block Hessenberg matrix.

The surplus rises continuously, so a panel's equations reach only the next panel above it, and elimination
from the bottom takes a time that is quadratic in the panels. It needs no pivots between panels. The equations
up to any edge are those of a surplus that is stopped there, which are as well posed as the whole.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers import linear
from jaxruin.solvers.devices import on_accelerator


def _inverse(block: jax.Array) -> jax.Array:
    """An accelerator's library takes a whole batch in one call, where elimination takes a step an unknown."""
    return (linear.solve if on_accelerator() else linear.gauss_jordan)(block, np.eye(len(block)))


class Factors(NamedTuple):
    """A = L · D · U, where D is block diagonal, and L and U have identities there. Each is held by panel.

    Attributes:
        lower: The columns of L, without that identity.
        inverses: Those of the blocks of D.
        upper: The one other block in each row of U.
    """

    lower: jax.Array
    inverses: jax.Array
    upper: jax.Array

    @classmethod
    def of(cls, matrix: jax.Array) -> "Factors":
        """For a matrix at [panel, row of the panel, column]."""
        panels, block, size = matrix.shape
        blocks, index = matrix.reshape(panels, block, panels, block), np.arange(panels)

        def eliminate(taken: jax.Array, given: Any) -> tuple[jax.Array, Factors]:
            panel, column, above = given
            column -= taken
            inverse = _inverse(lax.dynamic_slice_in_dim(column, panel * block, block))
            lower = jnp.where(np.arange(size)[:, None] // block > panel, column @ inverse, 0)
            return lower @ above, cls(lower, inverse, inverse @ above)

        columns = blocks.reshape(size, panels, block).swapaxes(0, 1)
        above = jnp.pad(blocks[index[:-1], :, index[1:]], ((0, 1), (0, 0), (0, 0)))
        return lax.scan(eliminate, jnp.zeros_like(columns[0]), (index, columns, above))[1]

    def solve(self, given: jax.Array, transposed: bool) -> jax.Array:
        """The solution, or that for the transpose, for each column that is `given`."""
        panels, block, _ = self.inverses.shape

        def through_lower(values: jax.Array, part: Any) -> tuple[jax.Array, None]:
            start, column = part
            own = lax.dynamic_slice_in_dim(values, start, block)
            if transposed:
                return lax.dynamic_update_slice_in_dim(values, own - (values.T @ column).T, start, 0), None
            return values - column @ own, None

        def through_upper(beside: jax.Array, part: Any) -> tuple[jax.Array, jax.Array]:
            own, upper = part
            found = own - (beside if transposed else upper @ beside)
            return (upper.T @ found if transposed else found), found

        def by_lower(values: jax.Array) -> jax.Array:
            parts = block * np.arange(panels), self.lower
            return lax.scan(through_lower, values.reshape(given.shape), parts, reverse=transposed)[0]

        def by_upper(values: jax.Array) -> jax.Array:
            return lax.scan(
                through_upper, jnp.zeros_like(values[0]), (values, self.upper), reverse=not transposed
            )[1]

        if transposed:
            return by_lower(self.inverses.mT @ by_upper(given.reshape(panels, block, -1)))
        return by_upper(self.inverses @ by_lower(given).reshape(panels, block, -1)).reshape(given.shape)
