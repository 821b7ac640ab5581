"""Fitted laws, and the choice among them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxruin.data.fitting.observations import Observations
from jaxruin.data.wording import describe_parameters
from jaxruin.laws import Law

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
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
    _refit: Callable[[Observations], Law] = field(repr=False)

    def _resampled(self, counts: np.ndarray) -> Law:
        """`law`, fitted again to the claims counted `counts` times. It has the same pytree structure."""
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
    def best(self) -> Fit:
        """The first fit that converged and has a finite mean, or else the first of all."""
        return self._choice[0]

    @property
    def reason(self) -> str:
        """Why `best` was chosen, in words."""
        return self._choice[1]

    @cached_property
    def _choice(self) -> tuple[Fit, str]:
        if len(self) == 1:
            return self[0], f"{self[0].name} is the only law that was fitted."
        passed_over = []
        for rank, fit in enumerate(self):
            if not fit.converged:
                passed_over.append(f"{fit.name} ranks higher, but its likelihood has no peak.")
            elif not np.isfinite(fit.law.mean()):
                passed_over.append(f"{fit.name} ranks higher, but has no finite mean.")
            else:
                among = "the others" if passed_over else f"the {len(self)} laws fitted"
                rivals = [other for other in self.ranked[rank + 1 :] if not math.isnan(other.aic)]
                lead = f", {rivals[0].aic - fit.aic:,.1f} below that of {rivals[0].name}" if rivals else ""
                verdict = f"{fit.name} has the lowest AIC of {among}{lead}."
                return fit, " ".join([*passed_over, verdict])
        return self[0], f"{self[0].name} has the lowest AIC, but no law both converged and has a finite mean."

    def to_frame(self) -> "pandas.DataFrame":
        """A table with a row for each law."""
        import pandas

        columns = ("aic", "log_likelihood", "ks", "ks_pvalue", "cramer_von_mises", "converged", "parameters")
        table = {column: [getattr(fit, column) for fit in self] for column in (*columns, "standard_errors")}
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

    def __repr__(self) -> str:
        lines = [f"{'law':20}{'AIC':>14}{'KS':>8}  parameters"]
        for fit in self:
            estimates = describe_parameters(fit.parameters, fit.standard_errors)
            remark = "" if fit.converged else " (no peak)"
            lines.append(f"{fit.name:20}{fit.aic:14,.1f}{fit.ks:8.4f}  {estimates}{remark}")
        return "\n".join([*lines, *(f"{name} was skipped: {why}." for name, why in self.skipped.items())])
