"""Claims as a likelihood sees them: above a reporting threshold, and perhaps cut off at a limit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from jaxruin.core.arrays import is_traced
from jaxruin.core.parameters import NON_NEGATIVE, Range, argument
from jaxruin.data.fitting.truncated import Truncated
from jaxruin.laws import Deterministic, Law, Limited, Mixture


class Points(NamedTuple):
    """Distinct amounts in rising order, each with a weight."""

    x: np.ndarray
    weights: np.ndarray


def _merged(x: np.ndarray, weights: np.ndarray) -> Points:
    distinct, index = np.unique(x[weights != 0], return_inverse=True)
    return Points(distinct, np.bincount(index, weights[weights != 0], distinct.size))


def as_sample(data: Any) -> np.ndarray:
    """Amounts on the host, checked."""
    amounts = argument("data", data, NON_NEGATIVE, ndim=1)
    if is_traced(amounts):
        raise TypeError("data must be concrete: fitting and plotting run on the host, outside jit and grad.")
    return amounts


@dataclass(frozen=True, eq=False)
class Observations:
    """Amounts, zeros included, with their thresholds and limits, and how often each counts."""

    amounts: np.ndarray
    threshold: np.ndarray
    limit: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, data: Any, threshold: Any = None, limit: Any = None) -> Self:
        """Checked observations, each counted once."""
        amounts = as_sample(data)
        threshold = argument("threshold", 0.0 if threshold is None else threshold, NON_NEGATIVE)
        limit = argument("limit", np.inf if limit is None else limit, Range(0.0, np.inf, "(]"))
        for name, value in (("threshold", threshold), ("limit", limit)):
            if value.shape not in ((), amounts.shape):
                raise ValueError(
                    f"{name} must be one number or one for each of the {amounts.size:,} claims, "
                    f"not an array of shape {value.shape}."
                )
        if np.any(limit <= threshold):
            raise ValueError("The limit must lie above the threshold: both are measured from the ground up.")
        if (below := amounts[(amounts > 0) & (amounts < threshold)]).size:
            raise ValueError(
                f"{below.size:,} amounts, such as {below[0]:g}, lie below the reporting threshold. "
                "Lower the threshold, or leave those claims out."
            )
        return cls(np.minimum(amounts, limit), threshold, limit, np.ones(amounts.size))

    def counted(self, counts: np.ndarray) -> Self:
        """The same claims, each counted `counts` times."""
        return replace(self, counts=counts)

    @cached_property
    def weights(self) -> np.ndarray:
        """The counts of the claims that cost something."""
        return self.counts * (self.amounts > 0)

    @cached_property
    def exact(self) -> Points:
        """The claims whose size is known."""
        return _merged(self.amounts, self.weights * (self.amounts < self.limit))

    @cached_property
    def survivals(self) -> Points:
        """The weights of log sf in the log-likelihood: positive at limits, and negative at thresholds."""
        thresholds = np.broadcast_to(self.threshold, self.amounts.shape)
        return _merged(
            np.concatenate([self.amounts, thresholds]),
            np.concatenate([self.weights * (self.amounts >= self.limit), -self.weights * (thresholds > 0)]),
        )

    def as_recorded(self, law: Law) -> Law:
        """The law of the recorded amounts, if `law` is that of the losses behind them."""
        if self.threshold.ndim == 0 and self.threshold > 0:
            law = Truncated(law, threshold=self.threshold)
        if self.limit.ndim == 0 and self.limit < np.inf:
            law = Limited(law, limit=self.limit)
        if self.amounts.all():
            return law
        share = self.weights.sum() / self.counts.sum()
        return Mixture([Deterministic(value=0.0), law], weights=[1 - share, share])
