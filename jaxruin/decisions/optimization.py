"""Minimising a function of any pytree, within bounds and inequality constraints."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import as_count, as_floats, brief
from jaxruin.core.conversions import current_arrays
from jaxruin.core.display import displayed
from jaxruin.core.results import warn_user
from jaxruin.decisions.descent import optax_steps, quasi_newton
from jaxruin.decisions.problem import Problem
from jaxruin.decisions.search import search
from jaxruin.decisions.space import Space

QUASI_NEWTON_STEPS, _OPTAX_STEPS = 500, 10_000  # by default: first-order methods need far more steps


@displayed
@dataclasses.dataclass(frozen=True)
class Optimum:
    """What `optimize` found.

    Attributes:
        params: The best parameters, in the structure of those given.
        value: The objective there.
        converged: Whether the constraints and the first-order (Karush–Kuhn–Tucker) conditions hold there: to
            first order, no move within them gains more than 1e-6 of the objective (1e-3 in float32).
        constraints: The values of all the constraints there, end to end. Each holds where it is at most 0.
        steps: How many steps were taken.
        message: Why the search ended.
        multipliers: The price of each constraint, Lagrange's multiplier: the rate at which the least
            objective falls as the constraint's 0 is raised. It is 0 if slack, and NaN without convergence.
    """

    params: Any
    value: float
    converged: bool
    constraints: np.ndarray
    steps: int
    message: str
    multipliers: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0), kw_only=True)


def optimize(
    objective: Callable[[Any], Any],
    params: Any,
    *,
    bounds: Any = None,
    subject_to: Callable[[Any], Any] | Sequence[Callable[[Any], Any]] = (),
    optimizer: Any = None,
    max_steps: int | None = None,
) -> Optimum:
    """Find a local minimum of `objective(params)`, with g(params) ≤ 0 for each g in `subject_to`.

    A step to where a function is NaN is shortened. If no point is found that meets the constraints, or the
    first-order conditions fail, `converged` is false and a `RuntimeWarning` gives the reason.

    Args:
        objective: A function that JAX can compile and differentiate, from `params` to one number.
        params: Where to start: a number, an array or any pytree, such as a rule or an Equinox network.
        bounds: `(lower, upper)`, each None, a number, or a pytree like `params`. Or a dict from the names in
            `params` to such pairs.
        subject_to: Functions like `objective`. Each may return an array, all of which must be at most 0.
        optimizer: An optax optimiser, which may look ahead and may need `value`, `grad`, `value_fn`, `obj_fn`
            or `grad_fn`. The default takes L-BFGS steps within the linearised constraints, needs no learning
            rate, and does not depend on the units of the parameters or the functions.
        max_steps: 500 by default, or 10,000 with an `optimizer`.
    """
    if callable(subject_to) or not isinstance(subject_to, Iterable):
        subject_to = [subject_to]
    functions = [objective, *subject_to]
    for index, function in enumerate(functions):
        if not callable(function):
            name = "Each constraint in subject_to" if index else "The objective, which comes first,"
            raise TypeError(f"{name} must be a function of params, not {brief(function)}.")
    space = Space(params, bounds)

    @current_arrays()
    def evaluated(index: int, numbers: Any) -> jax.Array:
        name = "The result of a constraint" if index else "The result of the objective"
        value = jnp.asarray(as_floats(name, functions[index](space.params(numbers))), float)
        if index == 0 and value.size != 1:
            raise ValueError(f"objective must return one number, not an array of shape {value.shape}.")
        return value

    parts = [functools.partial(evaluated, index) for index in range(len(functions))]
    problem = Problem(space, jax.jit(lambda numbers: with_jacobian(parts, numbers)[::-1]))
    limit = None if max_steps is None else as_count("max_steps", max_steps)
    descend: Any = quasi_newton
    if optimizer is not None:
        if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise TypeError(
                f"optimizer must be an optax optimiser, such as optax.adam(0.01), not {brief(optimizer)}."
            )
        descend, limit = functools.partial(optax_steps, optimizer, parts), limit or _OPTAX_STEPS
    outcome = search(problem, problem.at(space.start), descend, limit or QUASI_NEWTON_STEPS)
    point, multipliers, converged, steps, message = outcome
    if not converged:
        warn_user(message, RuntimeWarning)
    params = space.params(space.numbers(point.x))
    return Optimum(params, point.value, converged, point.constraints, steps, message, multipliers=multipliers)


def with_jacobian(
    parts: Sequence[Callable[[Any], Any]],
    numbers: Any,
    value: Callable[[Any], jax.Array] = lambda found: found,
) -> tuple[Any, Any]:
    """The Jacobian of the `value` of what some functions return, and their results, each end to end.

    The functions are differentiated apart, so that none pays for the rows of another.
    """

    def rows(part: Callable[[Any], Any], numbers: Any) -> tuple[jax.Array, Any]:
        found = jax.tree.map(jnp.ravel, part(numbers))
        return value(found), found

    each = [jax.jacrev(functools.partial(rows, part), has_aux=True)(numbers) for part in parts]
    return jax.tree.map(lambda *pieces: jnp.concatenate(pieces), *each)
