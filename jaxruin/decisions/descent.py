"""Two ways downhill within bounds and constraints: quasi-Newton steps, or those of an optax optimiser."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.decisions.space import Space
from jaxruin.decisions.subproblem import Curvature, Metric, Point, best_step

Descent = Iterator[tuple[Point, bool]]
"""Each new point, with whether it is stationary. It ends there, or where it is stuck."""

_FIRST_STRIDE = 0.1
_MOST_TRIALS = 40


def precision() -> float:
    """The least relative change that is worth pursuing, in the objective or in the parameters."""
    return max(1e-9, 4 * float(jnp.finfo(jnp.result_type(float)).eps))


class Landscape(NamedTuple):
    """A space, and `slopes(numbers)` → the objective followed by the constraints, and their Jacobian."""

    space: Space
    slopes: Callable[[Any], tuple[jax.Array, Any]]

    def at(self, x: np.ndarray) -> Point:
        x = self.space.clip(x)
        values, jacobian = jax.device_get(self.slopes(self.space.numbers(x)))
        rows = np.hstack([leaf.reshape(values.size, -1) for leaf in jax.tree.leaves(jacobian)])
        rows = np.where(self.space.lower < self.space.upper, rows * self.space.scale, 0.0)
        return Point(x, float(values[0]), rows[0], values[1:].astype(float), rows[1:])

    def moved(self, point: Point, step: np.ndarray) -> Point:
        lower, upper = self.room(point)
        x = np.where(
            step <= lower, -np.inf, np.where(step >= upper, np.inf, point.x + step * self.space.scale)
        )
        return self.at(x)

    def room(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The steps that reach the bounds."""
        return (self.space.lower - point.x) / self.space.scale, (
            self.space.upper - point.x
        ) / self.space.scale

    def is_negligible(self, point: Point, step: np.ndarray, share: float) -> bool:
        return bool(np.all(np.abs(step) <= share * (np.abs(point.x) / self.space.scale + share**0.5)))


def quasi_newton(land: Landscape, point: Point) -> Descent:
    """Sequential quadratic programming, with a line search on the objective plus a price for violations."""
    tight, loose = precision(), precision() ** (2 / 3)
    first, curvature, radius, calm = point, Curvature(point, _FIRST_STRIDE), 0.5, 0
    weights = np.abs(point.slope).max() / np.where(point.normals.any(1), point.steepness, np.inf)
    while True:
        step, multipliers = best_step(point, curvature, *land.room(point))
        consistent = _predicted(point, step).violation <= loose
        prices = np.maximum(1.5 * multipliers, weights / 2)
        weights = prices if consistent else weights
        gain = _merit(point, prices) - _merit(_predicted(point, step), prices)
        # Neither a constant added to the objective nor a distant start may loosen the tolerance.
        size = min(abs(point.value), abs(first.value - point.value) + np.abs(first.slope).max())
        calm = calm + 1 if gain <= tight * size and point.violation <= loose else 0
        if calm > 2 or land.is_negligible(point, step, tight):
            yield point, True
            return
        trial, share, turned = _line_search(land, point, step, gain, prices, curvature, radius)
        if trial is None:
            flat = gain <= max(loose * size, tight * 1e-4 * abs(point.value))
            if flat or curvature.fresh:
                yield point, flat or turned
                return
            curvature = Curvature(point, _FIRST_STRIDE)
            continue
        moved = (trial.x - point.x) / land.space.scale
        if consistent:
            change = trial.slope - point.slope + multipliers @ (trial.normals - point.normals)
            curvature.learn(moved, change)
        radius = max(radius if share < 1 else 0.5, 4 * np.abs(moved).max())
        point = trial
        yield point, False


def _merit(point: Point, prices: np.ndarray) -> float:
    return point.value + prices @ np.maximum(point.constraints, 0)


def _predicted(point: Point, step: np.ndarray) -> Point:
    return point._replace(
        value=point.value + point.slope @ step, constraints=point.constraints + point.normals @ step
    )


def _line_search(
    land: Landscape,
    point: Point,
    step: np.ndarray,
    gain: float,
    prices: np.ndarray,
    metric: Metric,
    radius: float,
) -> tuple[Point | None, float, bool]:
    """A better point or None; the share of the step that it took; and whether the last trial faced uphill."""
    start, share, turned = _merit(point, prices), min(1.0, radius / np.abs(step).max()), False

    def rise(trial: Point) -> float:
        usable = trial.finite and trial.violation < np.inf
        return _merit(trial, prices) - start if usable else np.nan

    for _ in range(_MOST_TRIALS):
        change = rise(trial := land.moved(point, share * step))
        if change <= -1e-4 * share * gain:
            return trial, share, False
        if share == 1 and change > 0 and (trial.constraints > 0).any():
            # A good step along a curved constraint leaves it. Aim again, allowing for the curve just seen.
            curved = point._replace(constraints=trial.constraints - point.normals @ step)
            corrected = land.moved(point, best_step(curved, metric, *land.room(point))[0])
            if rise(corrected) <= -1e-4 * gain:
                return corrected, share, False
        turned = trial.slope @ step > 0
        share *= (
            0.3 if np.isnan(change) else np.clip(share * gain / (2 * (change + share * gain) or 1), 0.1, 0.5)
        )
        if land.is_negligible(point, share * step, precision()) or share * gain <= 1e-4 * precision() * abs(
            start
        ):
            break
    return None, share, turned


def optax_steps(
    optimizer: Any, parts: Sequence[Callable[[Any], jax.Array]], land: Landscape, point: Point
) -> Descent:
    """The steps of any optax optimiser, which sees the gradient projected onto what the constraints allow."""
    import optax

    space, optimizer = land.space, optax.with_extra_args_support(optimizer)
    first = np.abs(point.slope).max() or 1.0
    level = max(precision() ** (2 / 3) * first, 1e-3 * precision() * abs(point.value))
    reach = space.scale.max() ** 2 / first  # a stride, per unit of gradient
    bounds = space.numbers(space.lower), space.numbers(space.upper)

    @jax.jit
    def update(
        state: Any, numbers: Any, gradient: Any, here: jax.Array, prices: jax.Array, stiffness: jax.Array
    ) -> Any:
        def lagrangian(trial: Any) -> jax.Array:  # for optimisers with a line search
            inside = jax.tree.map(jnp.clip, trial, *bounds)
            change = jnp.concatenate([part(inside).ravel() for part in parts]) - here
            return here[0] + change[0] + (prices + stiffness * change[1:]) @ change[1:]

        return optimizer.update(gradient, state, numbers, value=here[0], grad=gradient, value_fn=lagrangian)

    state = optimizer.init(space.numbers(point.x))
    while True:
        lower, upper = (
            np.where(side == 0, 0, sign * np.inf)
            for side, sign in zip(land.room(point), (-1, 1), strict=True)
        )
        step, multipliers = best_step(point, lambda rows: rows * reach / space.scale**2, lower, upper)
        slope = -step * space.scale**2 / reach
        if np.abs(slope).max() <= level:
            yield point, True
            return
        lengths = ((point.normals / space.scale) ** 2).sum(1)
        stiffness = np.divide(0.5 / reach, lengths, where=multipliers > 0, out=np.zeros_like(lengths))
        here = np.append(point.value, point.constraints)
        updates, state = update(
            state, space.numbers(point.x), space.numbers(slope / space.scale), here, multipliers, stiffness
        )
        move = space.vector(updates)
        trials = (land.at(point.x + move / 2**k) for k in range(_MOST_TRIALS))
        trial = next((trial for trial in trials if trial.finite and trial.violation < np.inf), None)
        if trial is None:
            return
        point = trial
        yield point, False


def made_feasible(land: Landscape, point: Point) -> Point:
    """The nearest point at which the constraints hold, by Newton's method, or the best that it finds."""
    margin = 0.01 * precision()
    for _ in range(_MOST_TRIALS // 2):
        if point.violation == 0:
            break
        margin = max(min(0.01 * point.violation, 1e3 * margin), margin)
        aim = point._replace(slope=0 * point.slope, constraints=point.constraints + margin * point.steepness)
        step, _ = best_step(aim, lambda rows: rows, *land.room(point))
        trials = (land.moved(point, step / 4**k) for k in range(4 if step.any() else 0))
        worst = (point.constraints / point.steepness).max()
        closer = (
            trial for trial in trials if trial.finite and (trial.constraints / point.steepness).max() < worst
        )
        if (trial := next(closer, None)) is None:
            break
        point = trial
    return point
