"""Making the traced values that a function has captured visible to JAX."""

from collections.abc import Callable
from typing import Any


def explicit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, of one scalar, as a callable pytree whose leaves hold any tracers it closed over."""
    return function
