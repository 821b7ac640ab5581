"""How ruin happens: its cause, its depth and its time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxruin.core.arrays import as_flag, broadcast_shape
from jaxruin.core.closures import explicit
from jaxruin.core.compiling import compiled_lazily, staged
from jaxruin.core.display import displayed
from jaxruin.core.padding import over_padded
from jaxruin.core.parameters import EXTENDED_REAL, NON_NEGATIVE, REAL, argument
from jaxruin.core.results import Solution, as_solution, checked, require_number
from jaxruin.methods.backward import quantities as backward
from jaxruin.methods.backward.scope import expect_covered
from jaxruin.methods.base import Method
from jaxruin.methods.gerber_shiu import quantities
from jaxruin.models.base import Model, expect_model, structure_of
from jaxruin.questions.arguments import as_horizon, as_tolerance, explain_nan
from jaxruin.solvers.estimate import Estimate


@displayed
class Causes(NamedTuple):
    """The two parts of ψ.

    Attributes:
        oscillation: The probability of creeping to zero, on the Brownian term or by a negative income.
        claim: The probability of ruin by a claim.
    """

    oscillation: jax.Array
    claim: jax.Array


def _solutions(found: Any) -> Any:
    return jax.tree.map(as_solution, found, is_leaf=lambda part: isinstance(part, Estimate))


@compiled_lazily
def _quantity(quantity: Callable[..., Any], model: Model, *arguments: Any) -> Any:
    return _solutions(quantity(structure_of(model), *arguments))


@staged
def _solution(quantity: Callable[..., Any], model: Model, u: jax.Array, *arguments: Any) -> Any:
    if quantity is quantities.deficit_cdf and arguments[0].ndim:  # the deficits broadcast with u
        return _quantity(quantity, model, u, *arguments)
    return over_padded(lambda u: _quantity(quantity, model, u, *arguments), u)


@staged
def _by_backward_equation(quantity: Callable[..., Any], model: Model, u: jax.Array, *arguments: Any) -> Any:
    structure = structure_of(model)
    return _solutions(quantity(structure, structure.kept(u), *arguments))


def _ask(
    name: str,
    question: str,
    model: Model,
    method: Any,
    full_output: Any,
    horizon: Any,
    u: Any,
    *arguments: Any,
) -> Any:
    """The quantity of this name, by Laplace inversion if the model is classical and there is no horizon."""
    structure, horizon = expect_model(model), as_horizon(horizon)
    broadcast_shape(u=u, horizon=horizon)
    rtol, full_output = as_tolerance(method, question, horizon), as_flag("full_output", full_output)
    if not quantities.SCOPE.objection(structure.features(horizon, losses_matter=True)):
        return _solution(getattr(quantities, name), model, u, *arguments, rtol)
    instead = "Estimate it from the paths of simulate(model, u, horizon=..., key=..., paths=...)."
    expect_covered(structure, horizon, question, instead)
    found = _by_backward_equation(getattr(backward, name), model, u, *arguments, rtol, horizon)
    if not full_output:
        explain_nan(model, found, horizon)
    return found


def _penalty_arguments(u: Any, penalty: Any, discount: Any, oscillation: Any) -> tuple[Any, Any, Any, Any]:
    return (
        argument("u", u, EXTENDED_REAL),
        None if penalty is None else explicit(penalty, 2, "penalty"),
        argument("discount", discount, NON_NEGATIVE, ndim=0),
        argument("oscillation", oscillation, REAL, ndim=0),
    )


def gerber_shiu(
    model: Model,
    u: Any,
    *,
    penalty: Callable[..., Any] | None = None,
    discount: Any = 0,
    oscillation: Any = 1,
    horizon: Any = None,
    method: Method | None = None,
    full_output: bool = False,
) -> Any:
    """The expected discounted penalty at ruin, E[exp(−discount · τ) penalty(before, deficit); τ ≤ horizon].

    Args:
        model: A model in continuous time with claims. The table of models says which.
        u: Initial capitals. A negative one is ruined at once, with nothing before and a deficit of −u.
        penalty: A JAX function of the surplus just before a ruinous claim and the deficit after it. The
            default is 1. Indicators may be used. Where the expectation diverges, the result is infinite in
            the classical model with no horizon, and is otherwise refused or not `ok`.
        discount: The force of interest.
        oscillation: The penalty for creeping to zero, on the Brownian term or by a negative income.
        horizon: Times that broadcast with `u`, or None for no limit.
        method: `Auto`, with the tolerance.
        full_output: Return a `Solution`.
    """
    arguments = _penalty_arguments(u, penalty, discount, oscillation)
    found = _ask("gerber_shiu", "gerber_shiu", model, method, full_output, horizon, *arguments)
    require_number(
        found.value,
        lambda: (
            "gerber_shiu is NaN: the penalty must be finite for positive amounts, and have a finite mean."
        ),
    )
    return checked(found, "gerber_shiu", full_output=full_output)


def gerber_shiu_asymptote(
    model: Model,
    u: Any,
    *,
    penalty: Callable[..., Any] | None = None,
    discount: Any = 0,
    oscillation: Any = 1,
) -> jax.Array:
    """C · exp(−ku), which `gerber_shiu` approaches for large u when claims are light-tailed.

    −k is the negative root of Lundberg's equation with the discount. The arguments are those of
    `gerber_shiu`.
    """
    features = expect_model(model).features(losses_matter=True)
    quantities.SCOPE.expect(features, "approximations.gerber_shiu", "Use gerber_shiu.")
    value = _solution(
        quantities.gerber_shiu_asymptote, model, *_penalty_arguments(u, penalty, discount, oscillation)
    ).value
    require_number(
        value,
        lambda: (
            "approximations.gerber_shiu needs Lundberg's equation to have a root: light-tailed claims, and "
            "a net profit or a discount. Use gerber_shiu itself."
        ),
    )
    return value


def ruin_by_cause(
    model: Model, u: Any, *, horizon: Any = None, method: Method | None = None, full_output: bool = False
) -> Any:
    """ψ(u), split into the `Causes` `oscillation` and `claim`. With `full_output`, so is its error."""
    parts = _ask(
        "causes", "ruin_by_cause", model, method, full_output, horizon, argument("u", u, EXTENDED_REAL)
    )
    if full_output:
        values, errors, ok = zip(*parts, strict=True)
        return Solution(Causes(*values), Causes(*errors), ok[0] & ok[1])
    return Causes(*(checked(part, "ruin_by_cause") for part in parts))


def deficit_cdf(
    model: Model,
    u: Any,
    y: Any,
    *,
    horizon: Any = None,
    method: Method | None = None,
    full_output: bool = False,
) -> Any:
    """P(ruin by `horizon`, with a deficit of at most `y`). Creeping is a deficit of 0. All broadcast."""
    u, y = argument("u", u, EXTENDED_REAL), argument("y", y, EXTENDED_REAL)
    broadcast_shape(u=u, y=y, horizon=as_horizon(horizon))
    found = _ask("deficit_cdf", "deficit_cdf", model, method, full_output, horizon, u, y)
    return checked(found, "deficit_cdf", full_output=full_output)


def _mean_given_ruin(
    question: str, model: Model, u: Any, horizon: Any, method: Any, full_output: bool
) -> Any:
    found = _ask(question, question, model, method, full_output, horizon, argument("u", u, REAL))
    require_number(found.value, lambda: f"{question} is a mean given ruin, but ruin cannot happen here.")
    return checked(found, question, full_output=full_output)


def expected_deficit(
    model: Model, u: Any, *, horizon: Any = None, method: Method | None = None, full_output: bool = False
) -> Any:
    """The mean deficit, given ruin by `horizon`. Creeping is a deficit of 0.

    With no horizon and a net profit it is infinite unless claims have a finite second moment.
    """
    return _mean_given_ruin("expected_deficit", model, u, horizon, method, full_output)


def expected_ruin_time(
    model: Model, u: Any, *, horizon: Any = None, method: Method | None = None, full_output: bool = False
) -> Any:
    """The mean time of ruin, given ruin by `horizon`.

    With no horizon it is infinite at a loading of 0, and with a net profit unless claims have a finite second
    moment.
    """
    return _mean_given_ruin("expected_ruin_time", model, u, horizon, method, full_output)
