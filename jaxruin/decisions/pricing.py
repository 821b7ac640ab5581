"""What a price is judged by, the objective and the probability of ruin, with their gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxruin.core.compiling import CARE, Static, compiled_lazily
from jaxruin.core.programs import Care
from jaxruin.core.results import Solution, default_tolerance
from jaxruin.decisions.price_fields import Fields, with_numbers
from jaxruin.methods import present_value as volterra
from jaxruin.methods.auto import needs_backward
from jaxruin.methods.backward.gradient import with_gradient
from jaxruin.methods.backward.rewards import ANY_RUIN, Reward
from jaxruin.methods.ruin import logarithm
from jaxruin.models.base import Model, expect_model, structure_of
from jaxruin.models.rules import Rule
from jaxruin.models.structure import Structure
from jaxruin.questions.ruin import log_ruin_probability
from jaxruin.questions.value import discounted_value, expected_profit
from jaxruin.solvers.host import hosting, setting


class Measured(NamedTuple):
    """A quantity at some numbers of a price, and its gradient, which is a pytree like them."""

    solution: Solution
    gradient: Any


class _Cost(eqx.Module):
    cost: Rule
    structure: Structure

    def __call__(self, surplus: jax.Array) -> jax.Array:
        return self.cost(self.structure.income(surplus))


class Pricing(eqx.Module):
    """An insurer at one capital and horizon, whose price has some `free` fields.

    The objective is the present value of the `payoff`, "premium" or "profit", or of the `cost` of it.
    """

    model: Model
    free: Fields
    u: Any
    horizon: Any
    discount: Any
    payoff: str
    cost: Rule | None

    def model_with(self, numbers: dict[str, Any]) -> Model:
        return with_numbers(self.model, self.free, numbers)

    def objective(self, numbers: dict[str, Any]) -> Measured:
        if volterra.covers(expect_model(self.model), self.horizon):
            return self._in_one_program(Pricing._objective, numbers)
        found, gradient = self._in_stages(Pricing._posed_objective, numbers)
        return Measured(Solution(*found[:3]), gradient)

    def log_ruin(self, numbers: dict[str, Any]) -> Measured:
        """log ψ is nearly linear in a price, where ψ is not."""
        if not needs_backward(expect_model(self.model), self.horizon):
            return self._in_one_program(Pricing._log_ruin, numbers)
        found, gradient = self._in_stages(Pricing._posed_ruin, numbers)
        with hosting(True):
            found = found._replace(value=np.clip(found.value, 0, 1))
            slopes = jax.tree.map(lambda slope: slope / found.value, gradient)
            return Measured(Solution(*logarithm(found)[:3]), slopes)

    def _in_one_program(self, question: Callable[..., Solution], numbers: dict[str, Any]) -> Measured:
        with setting(CARE, Care.MIDDLING):  # a search takes seconds
            return jax.device_get(_with_gradient(question, self, numbers))

    def _in_stages(self, pose: Callable[..., Any], numbers: dict[str, Any]) -> Any:
        rtol = Static(default_tolerance(self.horizon is not None))
        with setting(CARE, Care.QUICK):
            return jax.device_get(with_gradient(eqx.Partial(pose, self), numbers, self.u, self.horizon, rtol))

    def _objective(self, numbers: dict[str, Any]) -> Solution:
        model = self.model_with(numbers)
        if self.payoff == "profit":
            return expected_profit(model, self.u, discount=self.discount, full_output=True)
        payoff = None if self.cost is None else _Cost(self.cost, expect_model(model))
        return discounted_value(model, self.u, discount=self.discount, payoff=payoff, full_output=True)

    def _log_ruin(self, numbers: dict[str, Any]) -> Solution:
        return log_ruin_probability(self.model_with(numbers), self.u, horizon=self.horizon, full_output=True)

    def _posed_objective(self, numbers: dict[str, Any]) -> tuple[Structure, Reward]:
        reward = Reward(self.discount, payoff=self.payoff, utility=self.cost)
        return structure_of(self.model_with(numbers)), reward

    def _posed_ruin(self, numbers: dict[str, Any]) -> tuple[Structure, Reward]:
        return structure_of(self.model_with(numbers)), ANY_RUIN


@compiled_lazily
def _with_gradient(question: Callable[..., Solution], pricing: Pricing, numbers: dict[str, Any]) -> Measured:
    def value(numbers: dict[str, Any]) -> tuple[jax.Array, Solution]:
        found = question(pricing, numbers)
        return found.value, found

    gradient, found = jax.jacrev(value, has_aux=True)(numbers)
    return Measured(found, gradient)
