"""Large deviations: how unlikely ruin is on a logarithmic scale, and how it most likely comes about.

These take a `CramerLundberg` or `ShotNoise` model with light-tailed claims, under a constant premium or a
rule b(x). Λ(s) = λ(M(s) − 1) + Ds², with D = volatility²/2. The pattern of late payment drops out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import brief, broadcast_shape
from jaxruin.core.compiling import compiled
from jaxruin.core.display import displayed
from jaxruin.core.parameters import EXTENDED_REAL, NON_NEGATIVE, REAL, argument
from jaxruin.core.results import Solution, as_solution, checked, require, require_number
from jaxruin.methods.auto import working_method
from jaxruin.methods.base import Method
from jaxruin.methods.large_deviations import legendre, paths
from jaxruin.models.base import Model, expect_model, structure_of
from jaxruin.models.cumulant import require_light_tail
from jaxruin.questions.arguments import HORIZON, as_tolerance
from jaxruin.solvers.estimate import Estimate

_ROUGH_RULE = "The rule has more jumps than can be located: give it as a StepPremium or InterpolatedPremium."
_COARSE_PATH = "Give the path more points, above all where the premium rule is steep, jumps or kinks."
_NOT_POSITIVE = "The premium rule must be positive and finite at every surplus on the way, and is not."


@displayed
class LikelyPath(NamedTuple):
    """The most likely path to ruin. The axes of `u` and `horizon` come first.

    Attributes:
        times: Rising times, from 0 to that of ruin.
        surplus: The surplus at those times, from u to 0 in nearly even steps.
        cost: The cost of the path, which is `ruin_exponent`.
    """

    times: jax.Array
    surplus: jax.Array
    cost: jax.Array


def _tolerance(model: Any, method: Any, question: str) -> float:
    """The rtol, for a model that the theory covers."""
    structure = expect_model(model)
    instead = f"Use ruin_probability with {working_method(structure)}"
    legendre.SCOPE.expect(structure.features(), question, f"{instead}.")
    require_light_tail(structure.claims, question, instead)
    return as_tolerance(method, question)


@compiled
def _solution(quantity: Callable[..., Estimate], model: Model, *arguments: Any) -> Solution:
    return as_solution(quantity(structure_of(model), *arguments))


def rate_function(model: Model, x: Any, *, method: Method | None = None, full_output: bool = False) -> Any:
    """Λ*(x) = sup (s · x − Λ(s)): the cost per unit time of claims being paid at the rate x.

    It is 0 at the expected rate. Without volatility it is infinite below 0.
    """
    rtol = _tolerance(model, method, "rate_function")
    found = _solution(legendre.rate_function, model, argument("x", x, EXTENDED_REAL), rtol)
    return checked(found, "rate_function", full_output=full_output)


def local_adjustment_coefficient(
    model: Model, x: Any, *, method: Method | None = None, full_output: bool = False
) -> Any:
    """γ(x) > 0 with Λ(γ) = γ · b(x): the adjustment coefficient if the premium stayed as it is at surplus x.

    Raises:
        ValueError: Where there is none, which for traced values is NaN.
    """
    rtol, x = _tolerance(model, method, "local_adjustment_coefficient"), argument("x", x, REAL)
    found = _solution(legendre.local_coefficient, model, x, rtol)
    require_number(
        found.value,
        lambda: (
            f"There is no local adjustment coefficient at x = {brief(x[np.isnan(found.value)])}: the "
            "premium there does not exceed the expected claims, or is more than the mgf can match. "
            "ruin_exponent allows that."
        ),
    )
    return checked(found, "local_adjustment_coefficient", full_output=full_output)


@compiled
def _cheapest(model: Model, u: jax.Array, horizon: Any, rtol: float) -> tuple[Solution, Solution, jax.Array]:
    times, surplus, cost, arrives = paths.cheapest_paths(structure_of(model), u, horizon, rtol)
    errors = LikelyPath(times.error, jax.lax.stop_gradient(0 * surplus), cost.error)
    path = Solution(LikelyPath(times.value, surplus, cost.value), errors, cost.ok & times.ok)
    return path, Solution(*cost[:3]), arrives


def _ask(
    model: Model, u: Any, horizon: Any, method: Any, question: str
) -> tuple[Solution, Solution, jax.Array]:
    """The path, its cost alone, and whether it arrives."""
    rtol = _tolerance(model, method, question)
    horizon = None if horizon is None else argument("horizon", horizon, HORIZON)
    broadcast_shape(u=u, horizon=horizon)
    path, cost, arrives = _cheapest(model, u, horizon, rtol)
    require(cost.error < jnp.inf, lambda: _NOT_POSITIVE)
    return path, cost, arrives


def ruin_exponent(
    model: Model, u: Any, *, horizon: Any = None, method: Method | None = None, full_output: bool = False
) -> Any:
    """The least cost of a path from u to ruin: ∫₀ᵘ γ(x) dx, or more within a short horizon.

    With the rate of claims divided by ε, and their sizes and delays multiplied by it, −ε · log ψ tends to
    this. It is an exponent, and not an approximation of ψ. Surplus at which the premium does not cover the
    expected claims is lost at no cost, given time.

    Args:
        model: A model with light-tailed claims.
        u: Initial capitals.
        horizon: Times by which ruin must come, which broadcast with `u`, or None for no limit.
        method: `Auto`, with the tolerance.
        full_output: Return a `Solution`.
    """
    _, cost, _ = _ask(model, argument("u", u, EXTENDED_REAL), horizon, method, "ruin_exponent")
    return checked(cost, "ruin_exponent", _ROUGH_RULE, full_output=full_output)


def most_likely_path(
    model: Model, u: Any, *, horizon: Any = None, method: Method | None = None, full_output: bool = False
) -> Any:
    """The path whose cost is `ruin_exponent`. With no horizon it solves ẋ = b(x) − Λ′(γ(x)) from x(0) = u.

    The arguments are those of `ruin_exponent`. A horizon longer than that path changes nothing.
    """
    found, cost, arrives = _ask(model, argument("u", u, NON_NEGATIVE), horizon, method, "most_likely_path")
    require(
        arrives,
        lambda: (
            "No cheapest path reaches 0: the horizon is 0, or there is none and the path stalls where the "
            "premium equals the expected claims. Give a positive horizon."
        ),
    )
    checked(cost, "most_likely_path", _ROUGH_RULE, full_output=full_output)
    duration = Solution(found.value.times[..., -1], found.error.times.max(-1), found.ok | ~cost.ok)
    checked(duration, "The timing of most_likely_path", full_output=full_output)
    return found if full_output else found.value


def path_cost(
    model: Model, times: Any, surplus: Any, *, method: Method | None = None, full_output: bool = False
) -> Any:
    """∫ Λ*(b(x) − ẋ) dt along the straight lines through the points (times[k], surplus[k]).

    Without volatility, a path that rises faster than the premium has an infinite cost.
    """
    rtol = _tolerance(model, method, "path_cost")
    times, surplus = argument("times", times, REAL, ndim=1), argument("surplus", surplus, REAL, ndim=1)
    if times.size != surplus.size or times.size < 2:
        raise ValueError(
            f"A path needs at least two times and a surplus for each, not {times.size} and {surplus.size}."
        )
    require(paths.in_order(times, surplus), lambda: f"times = {brief(times)} must rise strictly.")
    found = _solution(paths.cost_along, model, times, surplus, rtol)
    require_number(found.value, lambda: _NOT_POSITIVE)
    return checked(found, "path_cost", _COARSE_PATH, full_output=full_output)
