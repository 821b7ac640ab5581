"""Waiting times in a queue, which are dual to ruin."""

from typing import Any

from jaxruin.core.parameters import EXTENDED_REAL, argument
from jaxruin.laws.base import Law, expect_law
from jaxruin.methods.base import Method
from jaxruin.models.sparre_andersen import SparreAndersen
from jaxruin.questions.ruin import ask_ruin


def queue_wait_sf(
    *, arrivals: Law, service: Law, t: Any, method: Method | None = None, full_output: bool = False
) -> Any:
    """P(wait > t) before service in the stationary GI/G/1 queue, first come first served.

    The wait solves Lindley's equation W = max(0, W + service − gap), so its tail is ψ(t) for the
    `SparreAndersen` model with a premium of 1. It is 1 for a queue whose server cannot keep up.

    Args:
        arrivals: The law of the gap between arrivals.
        service: The law of the time that one service takes.
        t: Times, of any shape.
        method: As for `ruin_probability`.
        full_output: Return a `Solution`.

    Warns:
        AccuracyWarning: Where a concrete result missed its tolerance.
    """
    arrivals, service = expect_law("arrivals", arrivals), expect_law("service", service)
    model = SparreAndersen(service, waiting=arrivals, premium=1.0)
    return ask_ruin("queue_wait_sf", model, argument("t", t, EXTENDED_REAL), None, method, full_output)
