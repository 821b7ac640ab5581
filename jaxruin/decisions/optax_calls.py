"""Calling an optax optimiser in the way that it expects.

Optax's optimisers share `init` and `update`, but not their arguments. Some need the objective's value or the
objective itself, some refuse what they do not need, and `lookahead` works on two copies of the parameters.
Chains and wrappers hide all that from a signature, so each way is traced in turn until one fits.
"""

import functools
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import optax

from jaxruin.core.arrays import brief

_KEYWORDS = (
    ("value", "grad", "value_fn"),  # line searches, Polyak steps, and all that ignore what they do not need
    ("value", "grad", "value_fn", "obj_fn", "grad_fn"),
    ("obj_fn",),  # Sophia, for the Hessian's diagonal
    ("grad_fn",),  # sharpness-aware minimisation
    ("value",),
    (),
)
_MISFITS = TypeError, ValueError, AttributeError, LookupError, AssertionError  # of a call in the wrong way


class Stepper:
    """An optax optimiser with its state.

    Args:
        optimizer: Anything with optax's `init` and `update`.
        objective: A function of the parameters and then of `context`, for optimisers that evaluate it.
        numbers: The starting parameters.
        value: The objective there.
        context: Arrays in the shapes that each step will be given.

    Raises:
        TypeError: If the optimiser needs something else, or gives no step for each parameter.
    """

    def __init__(
        self, optimizer: Any, objective: Callable[..., jax.Array], numbers: Any, value: Any, *context: Any
    ) -> None:
        pair = optax.LookaheadParams.init_synced(numbers)
        self._slow = numbers if _looks_ahead(optimizer, pair) else None
        # What comes before `lookahead` in a chain keeps its state for one copy of the parameters.
        starts = [numbers] if self._slow is None else [pair, numbers]
        for start, keywords in itertools.product(starts, _KEYWORDS):
            self._update = jax.jit(functools.partial(_update, optimizer, keywords, objective))
            try:
                self._state = optimizer.init(start)
                self._update.eval_shape(self._state, self._slow, numbers, numbers, value, context)
                return
            except _MISFITS as error:
                misfit = error
        raise TypeError(
            f"This optimizer cannot be used ({misfit}). optimize takes optax optimisers that turn one "
            "gradient into one step, and need no other arguments than value, grad, value_fn, obj_fn and "
            "grad_fn. lookahead passes none of these on to the optimiser inside it. "
            "Try optax.adam(0.01), optax.lbfgs() or the default."
        ) from misfit

    def step(self, numbers: Any, gradient: Any, value: Any, *context: Any) -> Any:
        """The change in the parameters that the optimiser proposes."""
        updates, self._state, self._slow = self._update(
            self._state, self._slow, numbers, gradient, value, context
        )
        return updates


def _looks_ahead(optimizer: Any, pair: Any) -> bool:
    def is_lookahead(state: Any) -> bool:
        return isinstance(state, optax.LookaheadState)

    with suppress(*_MISFITS):  # a mask or labels fit the parameters, and not a pair of them
        return any(map(is_lookahead, jax.tree.leaves(jax.eval_shape(optimizer.init, pair), is_lookahead)))
    return False


def _update(
    optimizer: Any,
    keywords: tuple[str, ...],
    objective: Callable[..., jax.Array],
    state: Any,
    slow: Any,
    numbers: Any,
    gradient: Any,
    value: Any,
    context: tuple[Any, ...],
) -> tuple[Any, Any, Any]:
    """The step, the next state, and the next slow parameters of `lookahead` or else None."""

    def value_fn(trial: Any) -> jax.Array:
        return objective(trial, *context)

    def grad_fn(trial: Any, _step: Any = None) -> Any:
        """It continues `gradient`, which has been projected and so is not quite that of `value_fn`."""
        slopes = jax.grad(value_fn)
        return jax.tree.map(
            lambda given, new, old: given + new - old, gradient, slopes(trial), slopes(numbers)
        )

    known = {"value": value, "grad": gradient, "value_fn": value_fn, "obj_fn": value_fn, "grad_fn": grad_fn}
    params = numbers if slow is None else optax.LookaheadParams(fast=numbers, slow=slow)
    updates, state = optimizer.update(gradient, state, params, **{name: known[name] for name in keywords})
    found, wanted = ([jnp.shape(leaf) for leaf in jax.tree.leaves(tree)] for tree in (updates, params))
    if found != wanted:  # as from one that takes the first axis of a gradient to run over examples
        raise ValueError(f"it gives steps of shapes {brief(found)} for parameters of shapes {brief(wanted)}")
    if slow is None:
        return updates, state, None
    return updates.fast, state, optax.apply_updates(slow, updates.slow)
