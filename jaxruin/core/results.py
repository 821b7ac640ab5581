"""Values with their errors, and how trouble is reported once they are concrete."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxruin.core.arrays import is_traced

TOLERANCE_FLOOR = 1e-6
"""Where accuracy is not relative all the way down, the tolerance is rtol · max(value, TOLERANCE_FLOOR)."""

ACCURACY_MARK = "jaxruin_ok"
"""Names the `ok` flags that a traced question drops, so that `sweep` can find them and warn."""

LOOSEN = "If that is close enough, ask for a looser tolerance."


class AccuracyWarning(UserWarning):
    """A result did not meet its tolerance. `solve` gives the estimated error."""


class Solution(NamedTuple):
    """A result with its estimated error.

    Attributes:
        value: The estimate.
        error: Its absolute error, or its standard error for a simulation.
        ok: Whether the inputs were valid and the method met its tolerance.
    """

    value: jax.Array
    error: jax.Array
    ok: jax.Array


def require(holds: Any, message: Callable[[], str]) -> None:
    """Raise `ValueError` if `holds` is concrete and false anywhere. Traced callers must return NaN there."""
    if not is_traced(holds) and not np.all(holds):
        raise ValueError(message())


def checked(solution: Solution, question: str, advice: str = LOOSEN) -> jax.Array:
    """The value, with an `AccuracyWarning` if it is concrete and missed its tolerance."""
    if is_traced(solution):
        checkpoint_name(solution.ok, ACCURACY_MARK)
    elif not (ok := np.asarray(solution.ok)).all():
        value, error = (np.broadcast_to(part, ok.shape)[~ok] for part in solution[:2])
        worst = np.argmax(np.nan_to_num(error, nan=np.inf))
        warn_user(
            f"{question} missed its tolerance at {value.size} of {ok.size} points, for instance "
            f"{value[worst]:.6g} with an estimated error of {error[worst]:.1e}. {advice}"
        )
    return solution.value


def warn_user(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Emit a warning that points at the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in ("jaxruin", "equinox"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
