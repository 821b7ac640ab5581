"""What the conversions from SciPy and NumPyro have in common: refusals, and laws with few values."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxruin.core.parameters import NON_NEGATIVE, PROBABILITY, Condition, Real, parameter, sums_to_one
from jaxruin.core.results import require
from jaxruin.laws.alias import Deferred, forwarded
from jaxruin.laws.base import Law
from jaxruin.laws.counts import Discrete
from jaxruin.laws.empirical import Empirical

_MOST_VALUES = 2**20  # of a discrete law that is listed in full
_MOST_COUNT = 2**16  # above this its masses are listed from its least value, and not from 0


class Listed(Deferred):
    """A law with a few values. Unlike an `Empirical` one it is no sample, so a bootstrap takes it as known.

    Attributes:
        values: The amounts.
        masses: Their chances.
    """

    values: Real = parameter(NON_NEGATIVE, ndim=1)
    masses: Real = parameter(PROBABILITY, ndim=1)
    _span = forwarded("_span")

    def _conditions(self) -> Iterator[Condition]:
        yield sums_to_one("masses", self.masses)

    def _equivalent(self) -> Law:
        return Empirical(self.values, weights=self.masses)


def expect_single(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a batch of distributions, and a distribution of vectors."""
    if shape:
        raise ValueError(
            f"{name} has the shape {shape}, and must be the law of one number. Give it scalar parameters. "
            "For a grid of them, use jax.vmap, jaxruin.sweep or a loop."
        )


def expect_non_negative(name: str, low: Any, cure: str) -> None:
    """Refuse a support that starts below 0."""
    require(low >= 0, lambda: f"{name} has mass below 0: its support starts at {float(low):.6g}. {cure}")


def listed(name: str, low: float, high: float, pmf: Callable[[np.ndarray], Any]) -> Law:
    """The law with the masses `pmf` on low, low + 1, …, high."""
    if high - low >= _MOST_VALUES:
        raise ValueError(
            f"{name} is discrete with {'endless' if high == np.inf else 'too many'} values, and not of a "
            "family that jaxruin has. Use MixedPoisson(mixing), or list the masses that matter with "
            "Discrete(pmf), which cuts off the tail."
        )
    if low % 1 == 0 and high < _MOST_COUNT:
        return Discrete(pmf(np.arange(high + 1.0)))
    values = low + np.arange(round(high - low) + 1.0)
    return Listed(values, pmf(values))
