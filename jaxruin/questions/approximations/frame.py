"""What all approximations share: the models they take, their edges, and saying what is missing."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import is_traced, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import EXTENDED_REAL, POSITIVE, argument
from jaxruin.core.results import Solution, checked
from jaxruin.models.base import Model
from jaxruin.models.cramer_lundberg import CramerLundberg
from jaxruin.questions.adjustment import adjustment_coefficient
from jaxruin.questions.ruin import expect_model

Formula = Callable[[Any, Any], Any]
Approximation = Callable[[Model, Any], jax.Array]

_ORDINALS = {2: "second", 3: "third"}


def approximation(
    *,
    moments: int = 1,
    coefficient: bool = False,
    models: tuple[type[Model], ...] = (CramerLundberg,),
    diffusion: bool = False,
    otherwise: str = "the formula has no value for this model. Use ruin_probability.",
) -> Callable[[Formula], Approximation]:
    """Turn a formula for a valid model with net profit, and finite u ≥ 0, into a public function.

    Args:
        moments: How many moments of the claims must be finite.
        coefficient: Whether it needs the adjustment coefficient.
        models: The models that it applies to, with a constant premium.
        diffusion: Whether they may have a Brownian term.
        otherwise: Why else it may give NaN.
    """

    def decorate(formula: Formula) -> Approximation:
        name = f"approximations.{formula.__name__}"

        @functools.wraps(formula)
        def public(model: Model, u: Any) -> jax.Array:
            _expect_covered(name, model, models, diffusion)
            found = _evaluate(formula, moments, model, argument("u", u, EXTENDED_REAL))
            if not is_traced(found) and np.isnan(found.value).any():
                raise ValueError(f"{name} does not exist: {_cause(model, moments, coefficient) or otherwise}")
            return checked(found, name)

        return public

    return decorate


def _expect_covered(name: str, model: Model, models: tuple[type[Model], ...], diffusion: bool) -> None:
    expect_model(model)
    if not isinstance(model, models):
        need = f"a {' or '.join(kind.__name__ for kind in models)} model, not {type(model).__name__}"
    elif callable(getattr(model, "premium", None)):
        need = "a constant premium, not a rule"
    elif getattr(model, "volatility", None) is not None and not diffusion:
        need = "a model without volatility"
    else:
        return
    raise TypeError(f"{name} needs {need}. Use ruin_probability.")


@compiled
def _evaluate(formula: Formula, moments: int, model: Model, u: jax.Array) -> Solution:
    found = formula(model, jnp.where((u >= 0) & (u < jnp.inf), u, 0.0))
    value, error, ok = found if isinstance(found, Solution) else (found, 0 * found, jnp.asarray(True))
    highest = model.claims.mean() if moments == 1 else model.claims.moment(moments)
    value = nan_unless(POSITIVE.holds(highest), value * (u < jnp.inf))
    certain = model._certain_ruin()
    value = jnp.where(certain, 1.0, jnp.where((u < 0) & ~jnp.isnan(value), 1.0, value))
    return Solution(
        nan_unless(model._valid() & ~jnp.isnan(u), value), error, jnp.broadcast_to(ok | certain, u.shape)
    )


def _cause(model: Model, moments: int, coefficient: bool) -> str | None:
    """Which of the usual needs a concrete model fails, if any."""
    if not model._valid():
        return "a parameter of the model is out of range."
    if model.claims.mean() == 0:
        return "every claim is 0. Use ruin_probability."
    if coefficient:
        try:
            adjustment_coefficient(model)
        except ValueError as missing:
            return f"it needs R. {missing}"
    for order in range(2, moments + 1):
        if np.isinf(model.claims.moment(order)):
            others = "subexponential" if order == 2 else "renyi, approximations.subexponential"
            return (
                f"it needs {moments} moments of the claims, and their {_ORDINALS[order]} moment is "
                f"infinite. Use approximations.{others} or ruin_probability."
            )
    return None
