"""Expected present values: of a payoff or of profit up to ruin, of dividends and of capital injections."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax

from jaxruin.core.arrays import as_flag, broadcast_shape, nan_unless
from jaxruin.core.compiling import compiled, staged
from jaxruin.core.padding import over_padded
from jaxruin.core.parameters import NON_NEGATIVE, POSITIVE, REAL, Parametrised, argument
from jaxruin.core.results import Solution, as_solution, checked
from jaxruin.methods import present_value as volterra
from jaxruin.methods.backward import quantities as backward
from jaxruin.methods.backward.scope import expect_covered
from jaxruin.methods.base import Method
from jaxruin.models.base import Model, expect_model, structure_of
from jaxruin.models.plans import TimedTerm, as_term, settles
from jaxruin.models.rules import lowered
from jaxruin.models.structure import Structure
from jaxruin.questions.arguments import as_horizon, as_tolerance, explain_nan
from jaxruin.solvers.estimate import Estimate


@compiled
def _by_volterra(
    structure: Structure, u: jax.Array, discount: jax.Array, payoff: Any, rtol: float
) -> Estimate:
    if isinstance(payoff, str) and payoff == "profit":
        outgo = structure.outgo()
        payoff = lowered(structure.premium, outgo) if structure.has_rule else structure.premium_rate() - outgo
    return volterra.present_value(structure, u, discount, None if isinstance(payoff, str) else payoff, rtol)


def _present_value(
    structure: Structure, u: jax.Array, discount: Any, payoff: Any, rtol: float, horizon: Any
) -> Estimate:
    """By the Volterra equation where it holds, which is the faster."""
    if volterra.covers(structure, horizon) and not isinstance(payoff, TimedTerm):
        return over_padded(lambda u: _by_volterra(structure, u, discount, payoff, rtol), u)
    if isinstance(payoff, Parametrised):
        structure = dataclasses.replace(structure, valid=structure.valid & payoff._valid())
    return backward.present_value(structure, u, discount, payoff, rtol, horizon)


@staged
def _solution(quantity: Callable[..., Estimate], model: Model, u: jax.Array, *arguments: Any) -> Solution:
    return as_solution(quantity(structure_of(model), nan_unless(REAL.holds(u), u), *arguments))


def _ask(
    quantity: Callable[..., Estimate],
    question: str,
    model: Model,
    u: Any,
    discount: Any,
    horizon: Any,
    method: Any,
    full_output: Any,
    *payoff: Any,
) -> Any:
    structure, u, horizon = expect_model(model), argument("u", u, REAL), as_horizon(horizon)
    expect_covered(structure, horizon, question, "Average it over the paths of simulate.")
    broadcast_shape(u=u, horizon=horizon)
    full_output = as_flag("full_output", full_output)
    discount = argument("discount", discount, POSITIVE if horizon is None else NON_NEGATIVE, ndim=0)
    found = _solution(quantity, model, u, discount, *payoff, as_tolerance(method, question, horizon), horizon)
    if not full_output:
        explain_nan(model, found.value, horizon)
    return checked(found, question, full_output=full_output)


def discounted_value(
    model: Model,
    u: Any,
    *,
    discount: Any,
    payoff: Any = None,
    horizon: Any = None,
    method: Method | None = None,
    full_output: bool = False,
) -> Any:
    """V(u) = E ∫ exp(−discount · t) · payoff(t, U_t) dt, from time 0 up to ruin or the horizon.

    In the classical model with no horizon, V solves b V′ − (λ + δ) V + λ ∫₀ˣ V(x − y) dF(y) + payoff = 0 and
    grows no faster than the payoff. It is 0 for u < 0. Where the payoff grows faster than it is discounted it
    is infinite, or not `ok`.

    Args:
        model: A model in continuous time with claims. The table of models says which.
        u: The initial capital, of any shape.
        discount: The force of discount δ: above 0, or with a horizon at least 0.
        payoff: The payment per unit time: a number, a function of the surplus, a `Plan` or a `Schedule`. The
            default is the gross premium. It does not leave the surplus, so give the premium net of dividends.
        horizon: Times that broadcast with `u`, or None for no limit.
        method: `Auto`, with the tolerance.
        full_output: Return a `Solution`.
    """
    payoff = "premium" if payoff is None else as_term("payoff", payoff, REAL)
    if as_horizon(horizon) is None and not settles(payoff):
        raise ValueError(
            "payoff is a Plan, which may vary for ever. Give a horizon, or write it as a Schedule."
        )
    return _ask(_present_value, "discounted_value", model, u, discount, horizon, method, full_output, payoff)


def expected_profit(
    model: Model,
    u: Any,
    *,
    discount: Any,
    horizon: Any = None,
    method: Method | None = None,
    full_output: bool = False,
) -> Any:
    """The present value, up to ruin or the horizon, of the expected underwriting profit.

    That is the premium less expenses, the reinsurance premium and the expected retained claims. The
    `interest` of an `Insurer` is not in it. The arguments are those of `discounted_value`.
    """
    return _ask(_present_value, "expected_profit", model, u, discount, horizon, method, full_output, "profit")


def expected_dividends(
    model: Model,
    u: Any,
    *,
    discount: Any,
    horizon: Any = None,
    method: Method | None = None,
    full_output: bool = False,
) -> Any:
    """The present value of what an `Insurer`'s barrier pays before ruin or the horizon.

    Capital above the barrier is paid at time 0. The arguments are those of `discounted_value`.
    """
    if not expect_model(model).barriers:
        raise TypeError(
            "expected_dividends needs a barrier, as in Insurer(claims, loading=0.2, barrier=30.0). Take "
            "dividends at a bounded rate off the premium, and give them as the payoff of discounted_value."
        )
    return _ask(backward.dividends, "expected_dividends", model, u, discount, horizon, method, full_output)


def expected_injections(
    model: Model,
    u: Any,
    *,
    discount: Any,
    horizon: Any = None,
    method: Method | None = None,
    full_output: bool = False,
) -> Any:
    """The present value of the capital that brings the surplus back to 0 at each shortfall.

    The insurer is then never ruined. A negative `u` is made good at time 0. The arguments are those of
    `discounted_value`.
    """
    return _ask(backward.injections, "expected_injections", model, u, discount, horizon, method, full_output)
