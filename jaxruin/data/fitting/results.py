"""Fitted laws, and the choice among them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxruin.core.arrays import brief
from jaxruin.core.display import displayed, html_table
from jaxruin.data.fitting.adequacy import Evidence
from jaxruin.data.fitting.observations import Observations
from jaxruin.data.wording import describe_parameters
from jaxruin.laws import Empirical, Law

if TYPE_CHECKING:
    import pandas

Answer = TypeVar("Answer")
SAMPLE = "sample"
"""The name of the sample itself among the laws, which no fit may have."""
_HEADER = "law", "AIC", "KS", "verdict", "parameters"


@displayed
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One law, fitted.

    Attributes:
        name: The family, such as "lognormal".
        law: The law of the amounts as they were recorded, which is the one to put in a model beside their
            rate: above the threshold, cut off at the limit, and with the zeros. Thresholds or limits that
            were given claim by claim are not applied.
        ground_up: The fitted law itself, of losses before any threshold or limit.
        parameters: Its estimates, by name.
        standard_errors: Theirs, from the observed information; NaN where there is none.
        log_likelihood: Summed over the claims that cost something. For "spliced", over the tail alone.
        aic: 2 · parameters − 2 · log-likelihood; NaN for "spliced", whose body has no density.
        ks: The Kolmogorov–Smirnov distance between the claims and the law.
        ks_pvalue: Its p-value, which is too kind to the law because that was fitted to the same claims.
        cramer_von_mises: n · ∫ (sample cdf − cdf)² d cdf.
        converged: False where the likelihood has no peak, but rises towards an edge of the family.
    """

    name: str
    law: Law = field(repr=False)
    ground_up: Law = field(repr=False)
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    aic: float
    ks: float
    ks_pvalue: float
    cramer_von_mises: float
    converged: bool
    _seen: Observations = field(repr=False)
    _refit: Callable[[Observations], tuple[Law, Law]] = field(repr=False)
    _evidence: Evidence = field(repr=False)

    @cached_property
    def rejected(self) -> bool:
        """Whether the claims reject its tail, its mean or its cdf, or it has no peak or no finite mean."""
        return any(self._objections())

    @property
    def verdict(self) -> str:
        """Why it is or is not `rejected`, in words."""
        if self.rejected:
            return f"{self.name} is rejected: {'; '.join(self._objections())}."
        return f"{self.name} is plausible: {self._evidence.support()}."

    def _objections(self) -> Iterator[str]:
        if not self.converged:
            yield "its likelihood has no peak"
        yield from self._evidence.objections()

    def _shown(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("name", "parameters", "aic", "ks", "rejected")}

    def _badness(self) -> tuple[bool, int]:
        """Whether it is of no use in a model, and how many tests it fails."""
        return not (self.converged and self._evidence.has_mean), len(list(self._objections()))

    def _resampled(self, counts: np.ndarray) -> tuple[Law, Law]:
        """`law` and `ground_up` for the claims counted `counts` times, with the same pytree structures."""
        return self._refit(self._seen.counted(counts))


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """Fitted laws in the order of AIC, lowest first. Index it by rank or by name.

    Attributes:
        ranked: The fits.
        skipped: Why each law that could not be fitted was not, by name.
    """

    ranked: tuple[Fit, ...]
    skipped: dict[str, str]

    @property
    def plausible(self) -> tuple[Fit, ...]:
        """The fits that are not rejected, best first. "spliced", which has no AIC, comes last."""
        return tuple(fit for fit in self if not fit.rejected)

    @cached_property
    def best(self) -> Fit:
        """The first plausible fit. If all are rejected, the first of those that fail the fewest tests."""
        return next((fit for fit in self if not fit.rejected), None) or min(self, key=Fit._badness)

    @property
    def law(self) -> Law:
        """The law to put in a model: `best.law`, or the sample itself if every fit is rejected."""
        return self._sample() if self.best.rejected else self.best.law

    @property
    def reason(self) -> str:
        """Why `law` was chosen, in words."""
        best, first = self.best, self[0]
        passed_over = "" if best is first else f"Though its AIC is the lowest, {first.verdict} "
        if best.rejected:
            return f"{passed_over}{self._rejection()} The sample itself stands in."
        if len(self) == 1:
            return f"{best.name} is the only law that was fitted. {best.verdict}"
        second = self[1]
        if best is first:
            lead = (
                ""
                if math.isnan(second.aic)
                else f", {second.aic - best.aic:,.1f} below that of {second.name}"
            )
            return f"{best.name} has the lowest AIC of the {len(self)} laws fitted{lead}. {best.verdict}"
        place = "is the only law left" if math.isnan(best.aic) else "has the lowest AIC of the plausible laws"
        return f"{passed_over}{best.name} {place}. {best.verdict}"

    def compare(self, question: Callable[[Law], Answer]) -> dict[str, Answer]:
        """How an answer, such as the required capital, moves with the choice of law.

        Args:
            question: A function of a law of the claims, which builds a model and asks about it.

        Returns:
            Its answer for each plausible law, by name and best first, and last for the "sample" itself.
        """
        if not callable(question):
            raise TypeError(
                "question must be a function of a law, such as lambda law: "
                f"required_capital(CramerLundberg(law, loading=0.2), 0.01), not {brief(question)}."
            )
        laws = {fit.name: fit.law for fit in self.plausible} | {SAMPLE: self._sample()}
        return {name: question(law) for name, law in laws.items()}

    def _sample(self) -> Law:
        return Empirical(self[0]._seen.amounts)

    def _rejection(self) -> str:
        if len(self) == 1:
            return self.best.verdict
        best = self.best
        return f"All {len(self)} laws fitted are rejected, and {best.name} is the least bad. {best.verdict}"

    def _warning(self) -> str:
        other = "another splice" if any(fit.name == "spliced" for fit in self) else "the spliced law"
        return f"{self._rejection()} Compare with the sample itself, or with {other}."

    def to_frame(self) -> "pandas.DataFrame":
        """A table with a row for each law."""
        import pandas

        columns = ("aic", "log_likelihood", "ks", "ks_pvalue", "cramer_von_mises", "converged", "parameters")
        later = ("standard_errors", "rejected", "verdict")
        table = {column: [getattr(fit, column) for fit in self] for column in (*columns, *later)}
        return pandas.DataFrame(table, index=pandas.Index([fit.name for fit in self], name="law"))

    def __getitem__(self, key: int | str) -> Fit:
        if not isinstance(key, str):
            return self.ranked[key]
        for fit in self:
            if fit.name == key:
                return fit
        raise KeyError(f"{key!r} is not among the laws fitted: {', '.join(fit.name for fit in self)}.")

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.ranked)

    def __len__(self) -> int:
        return len(self.ranked)

    def _rows(self) -> Iterator[tuple[str, str, str, str, str]]:
        for fit in self:
            aic = "-" if math.isnan(fit.aic) else f"{fit.aic:,.1f}"
            verdict = "no peak" if not fit.converged else "rejected" if fit.rejected else "plausible"
            yield (
                fit.name,
                aic,
                f"{fit.ks:.4f}",
                verdict,
                describe_parameters(fit.parameters, fit.standard_errors),
            )

    def _skips(self) -> list[str]:
        return [f"{name} was skipped: {why}." for name, why in self.skipped.items()]

    def __repr__(self) -> str:
        lines = ["{:20}{:>14}{:>8}  {:11}{}".format(*row) for row in (_HEADER, *self._rows())]
        return "\n".join([*lines, *self._skips()])

    def _repr_html_(self) -> str:
        return html_table("Fits", self._rows(), header=_HEADER, notes=[self.reason, *self._skips()])
