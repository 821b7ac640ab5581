"""Euler's allocation of the required capital among lines.

With a factor hᵢ on all the amounts of line i, the capital u(h) solves ψ(u; h) = target. It is homogeneous of
degree 1, so by Euler's theorem the derivatives

    ∂u/∂hᵢ = −u · (∂ log ψ/∂ log hᵢ)/(∂ log ψ/∂ log u)

at h = 1 add up to it. Tasche (2008), Capital allocation to business units and sub-portfolios: the Euler
principle.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.compiling import compiled
from jaxruin.core.results import Solution
from jaxruin.methods.base import Method
from jaxruin.methods.derivatives import derivatives, derivatives_with_errors
from jaxruin.models.base import Model
from jaxruin.models.lines import Rescaled

_DIGITS = 0.5  # the share of ψ's digits to which derivatives must meet Euler's identity, to be trusted


def euler_shares(
    lines: Sequence[Model], capital: Solution, horizon: Any, method: Method, with_errors: bool
) -> Solution:
    """The shares of a required `capital`, along a new last axis.

    Unless `with_errors` pays for a second solution, their error is only what Euler's identity shows of it.
    """
    model = Rescaled(lines, factors=np.ones(len(lines)))
    points = {"u": capital.value} if horizon is None else {"u": capital.value, "horizon": horizon}
    arguments = model, points, ("factors", "u"), True, method
    if with_errors:
        slopes, errors, ok = derivatives_with_errors(*arguments)
    else:
        slopes, found = derivatives(*arguments)
        errors, ok = None, found.ok
    return _shares(capital, Solution(slopes, errors, ok), method._tolerance(horizon) ** _DIGITS)


@compiled
def _shares(capital: Solution, elasticities: Solution, most_gap: float) -> Solution:
    total, total_error, ok = (part[..., None] for part in capital)
    slopes, errors, solved = elasticities
    needed = total != 0
    fall = jnp.where(needed, -slopes["u"][..., None], 1.0)
    parts = jnp.where(needed, slopes["factors"] / fall, 1 / slopes["factors"].shape[-1])
    # What the parts lack of 1 is the solver's error, and is spread over them by their size.
    gap, size = 1 - parts.sum(-1, keepdims=True), jnp.abs(parts).sum(-1, keepdims=True)
    parts += gap * jnp.abs(parts) / size
    error = total * jnp.abs(gap) + jnp.abs(parts) * total_error
    if errors is not None:
        error += jnp.where(
            needed, total * (errors["factors"] + jnp.abs(parts) * errors["u"][..., None]) / fall, 0
        )
    ok &= (solved[..., None] | ~needed) & (jnp.abs(gap) <= most_gap * size)
    return Solution(total * parts, jax.lax.stop_gradient(error), jnp.broadcast_to(ok, parts.shape))
