"""The best step from a point, by a quadratic model of the objective and a linear one of the constraints.

Steps and slopes are in scaled parameters, as `Space.scale` defines them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Metric = Callable[[np.ndarray], np.ndarray]
"""Multiplies each row by an estimate of the inverse Hessian."""

_MEMORY = 40
_SLACK = 1e-10  # lets constraints that contradict each other give way, far sooner than bounds do


class Point(NamedTuple):
    """The objective and the constraints at `x`, with their slopes."""

    x: np.ndarray
    value: float
    slope: np.ndarray
    constraints: np.ndarray
    normals: np.ndarray

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)

    @property
    def steepness(self) -> np.ndarray:
        """The length of each constraint's normal."""
        return np.maximum(np.hypot.reduce(self.normals, axis=1, initial=0.0), 1e-300)

    @property
    def violation(self) -> float:
        """How far away the worst constraint seems to hold: 0 if all hold here, infinite if it is flat."""
        broken = self.constraints > 0
        if not self.normals[broken].any(1).all():
            return np.inf
        return float((self.constraints[broken] / self.steepness[broken]).max(initial=0.0))


def best_step(
    point: Point, metric: Metric, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step within `lower` and `upper` that is best for the model, and the constraints' multipliers.

    The dual is a non-negative least-squares problem. A bound joins it only once a step has crossed it.
    """
    count, size = point.normals.shape
    free = -metric(point.slope[None])[0]
    sloping = point.normals.any(1)
    rows = point.normals / point.steepness[:, None]
    room = np.where(sloping, -point.constraints, 1.0) / np.where(sloping, point.steepness, 1.0)
    images, held, signs = metric(rows), np.zeros(0, int), np.zeros(0)
    while True:
        slack = np.where(np.arange(len(rows)) < count, _SLACK, _SLACK * 1e-3)
        weights = _dual(rows @ images.T, rows @ free - room, slack)
        step = free - weights @ images
        below, above = (
            (step < lower) & ~np.isin(np.arange(size), held[signs < 0]),
            (step > upper) & ~np.isin(np.arange(size), held[signs > 0]),
        )
        if not (crossed := np.flatnonzero(below | above)).size:
            break
        sides = np.where(above[crossed], 1.0, -1.0)
        new = sides[:, None] * (np.arange(size) == crossed[:, None])
        rows, images = np.vstack([rows, new]), np.vstack([images, metric(new)])
        room = np.append(room, np.where(above, upper, -lower)[crossed])
        held, signs = np.append(held, crossed), np.append(signs, sides)
    pressed = weights[count:] > 0
    step[held[pressed]] = (signs * room[count:])[pressed]
    return np.clip(step, lower, upper), weights[:count] / point.steepness


def _dual(matrix: np.ndarray, excess: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The weights w ≥ 0 with the least w · matrix · w/2 − excess · w."""
    from scipy.optimize import nnls

    if not (excess > 0).any():
        return np.zeros_like(excess)
    units = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units) + np.diag(slack))
    roots = np.sqrt(np.maximum(values, slack.min()))
    return nnls((vectors * roots).T, (excess / units) @ vectors / roots, maxiter=50 * excess.size)[0] / units


class Curvature:
    """What recent steps have shown of the Lagrangian's inverse Hessian, as optax's L-BFGS applies it."""

    def __init__(self, point: Point, stride: float) -> None:
        """Start from the multiple of the identity that makes a step down the slope `stride` long."""
        self._steps, self._changes = np.zeros((2, _MEMORY, point.x.size))
        self._size = stride / (np.abs(point.slope).max() or 1.0)

    @property
    def fresh(self) -> bool:
        return not self._steps.any()

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        changes = self._size * self._changes
        images = [np.asarray(_precondition(self._steps, changes, self._size * row), float) for row in rows]
        return np.reshape(images, rows.shape)

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """Take in the change of slope over a step, damped where it is too flat to keep the model convex."""
        least = (1e-8 if self.fresh else 0.2) * (step @ step) / (step @ self(step[None])[0])
        if not step @ change > least * (step @ step):
            bend = step @ change / (step @ step)
            change = (change - bend * step) * (bend > 0) + (0.2 / self._size if self.fresh else least) * step
        length = np.hypot.reduce(step, initial=0.0)
        step, change = step / length, change / length
        self._size = 1 / np.hypot.reduce(change, initial=0.0)
        self._steps = np.vstack([self._steps[1:], step])
        self._changes = np.vstack([self._changes[1:], change])


@jax.jit
def _precondition(steps: jax.Array, changes: jax.Array, vector: jax.Array) -> jax.Array:
    import optax

    lbfgs, zero = optax.scale_by_lbfgs(_MEMORY + 1, scale_init_precond=False), jnp.zeros_like(vector)

    def feed(state: Any, pair: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
        image, state = lbfgs.update(pair[1], state._replace(params=zero, updates=zero), pair[0])
        return state, image

    # Each pair counts from the origin. The first call only starts the memory, and a step of 0 adds nothing.
    pairs = jnp.vstack([zero, steps, zero]), jnp.vstack([zero, changes, vector])
    return lax.scan(feed, lbfgs.init(zero), pairs)[1][-1]
