"""What a report is about, and what it is asked."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxruin.data.fitting import Fit, Fits
from jaxruin.laws import Empirical
from jaxruin.methods.auto import AUTO, Auto, needs_backward
from jaxruin.methods.base import Method
from jaxruin.models.base import Model, expect_model
from jaxruin.models.structure import Structure
from jaxruin.models.treaties import Treaty
from jaxruin.questions.arguments import as_method
from jaxruin.reports.parts import parts_of, treaties_of, with_each_part
from jaxruin.reports.units import Units

if TYPE_CHECKING:
    from jaxruin.data.arrivals import Arrivals
    from jaxruin.data.reading import Claims

USUAL_TARGET = 0.005
"""One in 200, as in Solvency II. It stands in where neither a capital nor a target is given."""
MOST_CAPITALS, MOST_HORIZONS = 1000, 100
REPLICATES = 20, 100_000
"""The least that give an interval of any use, and the most that fit in memory."""

_READING_RTOL = 1e-4  # a digit more than a page shows. A stricter one often takes a costly model's next mesh
_SIMULATED_PATHS = 100_000  # they give a ψ of 0.5% to within a twentieth of itself


@dataclass(frozen=True, eq=False)
class Study:
    """A model, where its claims came from, and the questions to answer. The values are checked already.

    Attributes:
        model: The surplus.
        capitals: Those to tabulate. With none, round ones are chosen around the required capital.
        untabulated: More capitals at which every figure is wanted.
        target: The probability of ruin for which to find the capital, as it was given.
        horizons: The times within which ruin counts, with None for no limit. The last is the main one.
        method: How to compute ψ, if not by `Auto`, or by simulation where that has no solver.
        fit: The fit whose law the claims have.
        fits: All the laws that were tried.
        replicates: Of the bootstrap. None leaves their number to the cost of the model.
        level: The confidence level.
        key: The source of randomness. None stands for that of the seed 0.
        vary_rate: Whether the rate was counted from the claims, and so varies in the bootstrap.
        for_page: Whether to find what only the web page shows: a whole curve, and the required premiums.
        all_digits: Whether sensitivities and intervals are wanted to more digits than a reader needs.
        units: The words for money and time.
        title: What the report is called.
        source: The name of the claims file.
        claims: What was read from it.
        arrivals: What its dates say of the rate, if they gave it.
        has_rate: False where nothing gave a claim rate, so that the model's unit of time is one claim.
    """

    model: Model
    capitals: tuple[float, ...] = ()
    untabulated: tuple[float, ...] = ()
    target: float | None = None
    horizons: tuple[float | None, ...] = (None,)
    method: Method | None = None
    fit: Fit | None = None
    fits: Fits | None = None
    replicates: int | None = 0
    level: float = 0.95
    key: jax.Array | None = None
    vary_rate: bool = False
    for_page: bool = False
    all_digits: bool = False
    units: Units = field(default_factory=Units)
    title: str = "Ruin analysis"
    source: str | None = None
    claims: "Claims | None" = None
    arrivals: "Arrivals | None" = None
    has_rate: bool = True

    @cached_property
    def structure(self) -> Structure:
        return expect_model(self.model)

    @property
    def aim(self) -> float | None:
        """The target in use."""
        return USUAL_TARGET if self.target is None and not self.capitals else self.target

    @property
    def sample(self) -> np.ndarray | None:
        """The amounts from which the law of the claims came, where they are known."""
        if self.claims is not None:
            return self.claims.amounts
        if (fit := self.fits.best if self.fits else self.fit) is not None:
            return fit._seen.amounts
        law = getattr(self.model, "claims", None)
        return np.asarray(law.data) if isinstance(law, Empirical) and law.weights is None else None

    @property
    def is_rejected(self) -> bool:
        """Whether the claims reject the fitted law that is in use."""
        return self.fit is not None and self.fit.rejected

    @property
    def has_data(self) -> bool:
        """Whether there is anything to resample."""

        def is_sample(part: Any) -> bool:
            return isinstance(part, Empirical)

        return self.fit is not None or any(map(is_sample, jax.tree.leaves(self.model, is_leaf=is_sample)))

    @cached_property
    def mean_claim(self) -> float:
        """Gross of reinsurance, for a model of the fitted law or of the sample."""
        return float(self.fit.law.mean() if self.fit else np.mean(np.asarray(self.sample)))

    @property
    def treaties(self) -> list[Treaty]:
        """Those of every regime and line."""
        return [treaty for part in parts_of(self.model).values() for treaty in treaties_of(part)]

    @cached_property
    def gross(self) -> Model | None:
        """The same business without its reinsurance, if it has any."""

        def unreinsured(part: Any) -> Any:
            return dataclasses.replace(part, reinsurance=None) if treaties_of(part) else part

        return with_each_part(self.model, unreinsured) if self.treaties else None

    def random_key(self) -> jax.Array:
        return jax.random.key(0) if self.key is None else self.key

    def method_for(self, horizon: float | None) -> Method:
        """The method, which is refused here if it does not cover the model."""
        method = self.method
        if method is None and AUTO._objection(self.structure, horizon):
            from jaxruin.methods import MonteCarlo

            method = MonteCarlo(self.random_key(), samples=_SIMULATED_PATHS)
        elif method is None and self.is_costly(horizon) and not self.all_digits:
            method = Auto(max(_READING_RTOL, AUTO._tolerance(horizon)))
        points = np.array(self.capitals or 0.0), None if horizon is None else np.array(horizon)
        return as_method(method, self.structure, *points)

    def is_costly(self, horizon: float | None) -> bool:
        """Whether each ψ takes the backward equation, and so about ten times as long as a classical one."""
        return needs_backward(self.structure, horizon)

    def is_exact(self, horizon: float | None) -> bool:
        """Whether to find all digits of the sensitivities and intervals. A costly model is spared that."""
        return self.all_digits and not self.is_costly(horizon)


def distinct_horizons(horizons: Sequence[float]) -> tuple[float | None, ...]:
    """Each one once, with the last still last. None stands for infinity, and for none at all."""
    found = [*dict.fromkeys(reversed(horizons))][::-1] or [math.inf]
    return tuple(None if horizon == math.inf else horizon for horizon in found)
