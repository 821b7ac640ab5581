"""The search for the best price at one target, and then at the next."""

import functools
from typing import Any

import numpy as np

from jaxruin.core.remembering import MEMORY
from jaxruin.core.results import default_tolerance
from jaxruin.decisions.descent import quasi_newton
from jaxruin.decisions.optimization import QUASI_NEWTON_STEPS
from jaxruin.decisions.price_space import PriceSpace
from jaxruin.decisions.pricing import Measured, Pricing
from jaxruin.decisions.problem import Problem
from jaxruin.decisions.search import Outcome, search
from jaxruin.decisions.space import Space
from jaxruin.questions.arguments import explain_nan
from jaxruin.solvers.host import setting
from jaxruin.solvers.special.elementary import float_limits

_HOPELESS = np.log(0.99)  # log ψ above which its slope says too little about the way to the target
_NO_DIGIT = 0.1  # the error in log ψ from which on its slope is noise


class PremiumSearch:
    """Searches of one space for any targets. No price is solved twice."""

    def __init__(self, pricing: Pricing, space: PriceSpace) -> None:
        self._pricing, self._space = pricing, space
        self._sign = -1.0 if pricing.payoff == "profit" else 1.0
        self._memory: dict[Any, Any] = {}
        self._measured = functools.cache(self._measure)

    def _measure(self, x: tuple[float, ...]) -> tuple[Measured, Measured]:
        numbers = self._space.numbers(np.array(x))
        with setting(MEMORY, self._memory):
            return self._pricing.objective(numbers), self._pricing.log_ruin(numbers)

    def at(self, x: np.ndarray) -> tuple[Measured, Measured]:
        """The objective and log ψ at a vector of the space, once that is rounded to JAX's precision."""
        return self._measured(tuple(x.astype(float_limits().dtype).astype(float)))

    def start(self) -> np.ndarray:
        """The model's own price, unless ruin is all but certain there and not so at another."""
        space, pricing = self._space, self._pricing
        first = pricing.model_with(space.numbers(space.start))
        explain_nan(first, sum(part.solution.value for part in self.at(space.start)), pricing.horizon)
        return next((x for x in space.starts() if self.at(x)[1].solution.value < _HOPELESS), space.highest())

    def best(self, target: float, start: np.ndarray) -> Outcome:
        """The best of the searches for a target. Its first constraint is log(ψ/target)."""
        space, linearise = self._space, functools.partial(self._linearised, target)
        whole = Problem(space, linearise)

        def searched(x: np.ndarray, within: Space = space) -> Outcome:
            problem = Problem(within, linearise)
            return search(problem, problem.at(x), quasi_newton, QUASI_NEWTON_STEPS)

        def rank(outcome: Outcome) -> tuple[float, float]:
            """A search that did not converge wins only by more than the tolerance."""
            violation, value = whole.rank(whole.at(outcome.point.x))
            return violation, value - outcome.converged * default_tolerance() * abs(value)

        first = searched(start)
        outcomes = [first]
        for x, rates_first in space.other_starts(first.point.x, float(self._pricing.u), first.converged):
            if whole.at(x).finite:
                outcomes.append(searched(searched(x, space.with_levels_of(x)).point.x if rates_first else x))
        return min(outcomes, key=rank)._replace(steps=sum(outcome.steps for outcome in outcomes))

    def _linearised(self, target: float, numbers: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """What is minimised, the target with room for the solver's tolerance, and the order of the levels."""
        space, x = self._space, self._space.vector(numbers)
        (objective, gradient), (log_ruin, normal) = self.at(x)
        excess, normal = float(log_ruin.value) - np.log(target), space.vector(normal)
        if log_ruin.value == -np.inf or (excess < -1 and log_ruin.error > _NO_DIGIT):
            # ψ has underflowed or is lost in its error, so the target is amply met.
            excess, normal = np.log(float_limits().tiny), np.zeros_like(normal)
        room, (order, gaps) = default_tolerance(self._pricing.horizon is not None), space.order()
        values = np.hstack([self._sign * float(objective.value), excess + room, order @ x + gaps])
        return values, np.vstack([self._sign * space.vector(gradient), normal, order])
