"""The question that gives the law of total claims."""

import math
from typing import Any

from jaxruin.core.arrays import as_count, brief, is_traced
from jaxruin.core.parameters import POSITIVE, argument
from jaxruin.core.results import require
from jaxruin.laws.base import Law, expect_law
from jaxruin.laws.counts.base import is_whole
from jaxruin.methods.aggregate.discretization import DISCRETIZATIONS
from jaxruin.methods.aggregate.result import AggregateLoss
from jaxruin.methods.aggregate.total import compound
from jaxruin.solvers.quadrature.sums import MOST_TERMS

_METHODS = ("auto", "panjer", "fft")


def aggregate_loss(
    counts: Law,
    claims: Law,
    *,
    step: Any = None,
    points: int | None = None,
    discretization: str | None = None,
    method: str = "auto",
) -> AggregateLoss:
    """The law of S = Y₁ + … + Y_N, on a lattice.

    Args:
        counts: The law of N, on 0, 1, 2, ….
        claims: The law of one claim.
        step: The distance between points. By default it is chosen for four digits of VaR and TVaR up to
            99.9%, and claims on a lattice keep their own step if `points` of them reach that far.
        points: The number of points. The default is 2^18 with a chosen step, and 2^16 with a given one.
            Outside a trace it is raised if the total is too narrow for the chosen step, or for as long as
            the given one leaves more than 1e-4 of the mass missing.
        discretization: `"down"` and `"up"` round each claim, and so bound S. `"rounding"` takes the
            nearest point, and is the default with a given step. `"unbiased"` splits a claim between two
            points so as to keep its mean, and is the default with a chosen step. For many claims, that
            default keeps five moments.
        method: `"panjer"` keeps the digits of tiny masses, in a time that grows with the square of
            `points`. `"fft"` has an absolute error near rounding, and takes any counts. `"auto"` is the
            recursion up to 2^14 points, where the counts have one.

    Returns:
        The masses, and the risk measures that follow from them.
    """
    counts = expect_law("counts", counts, "Poisson(rate=100.0)")
    claims = expect_law("claims", claims, "Lognormal(mu=0.0, sigma=1.0)")
    _expect_counts(counts)
    if discretization is not None:
        _expect_choice("discretization", discretization, DISCRETIZATIONS)
    _expect_choice("method", method, _METHODS)
    recursive = counts._recursive
    if method == "panjer" and not recursive:
        raise TypeError(f'Panjer\'s recursion does not cover counts = {brief(counts)}. Use method="fft".')
    step = None if step is None else argument("step", step, POSITIVE, ndim=0)
    points = None if points is None else as_count("points", points)

    total = compound(counts, claims, step, points, discretization, method if recursive else "fft")
    if not is_traced(total) and math.isnan(total.missing_mass):
        raise ValueError(
            f"counts = {brief(counts)} has no closed generating function, and the lattice holds more "
            f"than {MOST_TERMS:,} claims. Use a shorter lattice, or NegativeBinomial counts."
        )
    return total


def _expect_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} = {brief(value)} must be one of {', '.join(map(repr, choices))}.")


def _expect_counts(counts: Law) -> None:
    def message() -> str:
        return (
            f"counts must be a law on 0, 1, 2, …, such as Poisson(rate=100.0), not {brief(counts)}. "
            "The counts come first, then the claims."
        )

    if counts._span() is None:
        raise TypeError(message())
    require(is_whole(counts), message)
