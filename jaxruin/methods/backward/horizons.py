"""An expected reward at capitals and horizons of any shape, with a few horizons in each march."""

import math
from typing import Any

import jax
import numpy as np

from jaxruin.methods.backward.problem import Problem
from jaxruin.methods.backward.refinement import refined
from jaxruin.methods.backward.rewards import Reward
from jaxruin.models.structure import Structure
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.host import xp

_AT_ONCE = 8  # horizons that share a march. Each adds a period to it, and a column to every step


def expected(structure: Structure, reward: Reward, u: jax.Array, horizon: Any, rtol: float) -> Estimate:
    """The expected reward at finite capitals that are not negative, and positive horizons that broadcast."""
    problem = Problem.of(structure, reward)
    if horizon is None:
        return refined(problem, u.ravel(), None, xp.zeros(u.size, int), rtol)[0].reshape(u.shape)
    shape = np.broadcast_shapes(u.shape, horizon.shape)
    lengths = (1,) * (len(shape) - horizon.ndim) + horizon.shape
    axes = np.argsort([length == 1 for length in lengths], kind="stable")
    capitals = xp.broadcast_to(u, shape).transpose(axes).reshape(horizon.size, -1)
    groups = math.ceil(horizon.size / _AT_ONCE)
    each = math.ceil(horizon.size / groups)
    order = xp.argsort(horizon.ravel())
    chosen = order[np.minimum(np.arange(groups * each), horizon.size - 1)].reshape(groups, each)
    column = xp.repeat(xp.arange(each), capitals.shape[1])

    def group(given: tuple[jax.Array, jax.Array]) -> Estimate:
        return refined(problem, given[0].ravel(), given[1], column, rtol)[0]

    given = capitals[chosen], horizon.ravel()[chosen]
    found = group((given[0][0], given[1][0])) if groups == 1 else xp.map(group, given)

    def restored(part: jax.Array) -> jax.Array:
        rows = part.reshape(groups * each, -1)[xp.argsort(order)]
        return rows.reshape([shape[axis] for axis in axes]).transpose(np.argsort(axes))

    return jax.tree.map(restored, found)
