"""The adjustment coefficient."""

import jax
import numpy as np

from jaxruin.core.arrays import is_traced, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.models.base import Model
from jaxruin.questions.ruin import expect_model


@compiled
def _coefficient(model: Model) -> tuple[jax.Array, jax.Array, jax.Array]:
    certain, heavy = model._certain_ruin(), model.claims._mgf_limit() <= 0
    return nan_unless(model._valid() & ~certain, model._adjustment_coefficient()), certain, heavy


def adjustment_coefficient(model: Model) -> jax.Array:
    """The adjustment coefficient R, the rate in Lundberg's bound ψ(u) ≤ exp(−Ru).

    For compound Poisson claims it is the positive root of rate · (M(R) − 1) = premium · R. No bracket is
    needed, and derivatives are implicit.

    Raises:
        ValueError: If no R exists. Under `jit`, `vmap` or `grad` the result is NaN instead.
    """
    expect_model(model)
    coefficient, certain, heavy = _coefficient(model)
    if is_traced(coefficient) or not np.isnan(coefficient):
        return coefficient
    if heavy:
        cause = (
            f"{type(model.claims).__name__} claims with these parameters are heavy-tailed: their mgf is "
            "infinite for every r > 0. Use ruin_probability or approximations.subexponential, or cap them "
            "with Limited."
        )
    elif certain:
        cause = "the premium does not exceed the expected claims, so ruin is certain. Raise the premium."
    else:
        cause = (
            "Lundberg's equation has no positive root where the claims' mgf is finite. Use ruin_probability."
        )
    raise ValueError(f"There is no adjustment coefficient: {cause}")
