import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxruin.solvers.linear import solve
from jaxruin.solvers.series.recursion import compound_poisson

MATRICES, RIGHTS = np.split(np.random.default_rng(0).normal(size=(2, 3, 4, 5)), [4], -1)


@pytest.mark.parametrize("axes", [(0, 0), (0, None), (None, 0)])
def test_a_batch_of_solutions_and_of_their_derivatives(axes):
    def both(solver, *system):
        return solver(*system), jax.jacrev(solver, (0, 1))(*system)

    given = [
        part[0] if axis is not None else part[0, 0]
        for part, axis in zip((MATRICES, RIGHTS), axes, strict=True)
    ]
    found, expected = (
        jax.tree.leaves(jax.jit(jax.vmap(lambda *system, s=s: both(s, *system), axes))(*given))
        for s in (solve, jnp.linalg.solve)
    )
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-11)


def test_no_call_of_lapack_takes_a_batch():
    def both(matrix, right):
        return solve(matrix, right), compound_poisson(right[:, 0], -1.0)

    text = jax.jit(jax.vmap(jax.vmap(both))).lower(MATRICES, RIGHTS).as_text()
    assert set(re.findall(r"@lapack_.* : \(tensor<([\dx]+)xf64", text)) == {"4x4"}
