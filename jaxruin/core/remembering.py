"""Stages that need not run twice on the same arrays, as they would in a search over other parameters."""

import collections
import contextvars
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxruin.solvers.host import on_host

T = TypeVar("T")

MEMORY = contextvars.ContextVar[dict[Any, Any] | None]("memory", default=None)
"""Where a caller sets it to a dict of its own, that holds the latest calls of each `remembered` stage."""


def remembered(calls: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """A decorator for a stage, which looks for its arguments among so many of its latest `calls`."""

    def decorate(stage: Callable[..., T]) -> Callable[..., T]:
        @functools.wraps(stage)
        def call(*args: Any) -> T:
            if (memory := MEMORY.get()) is None or not on_host():
                return stage(*args)
            latest = memory.setdefault(stage, collections.deque(maxlen=calls))
            leaves, tree = jax.tree.flatten(args)
            for known_leaves, known_tree, found in latest:
                if tree == known_tree and all(map(_same, leaves, known_leaves)):
                    return found
            latest.appendleft((leaves, tree, found := stage(*args)))
            return found

        return call

    return decorate


def _same(one: Any, other: Any) -> bool:
    return one is other or np.array_equal(one, other)
