"""What the gradient in a premium rule costs, beside the value."""

from itertools import pairwise

import jax
import numpy as np
from scipy.integrate import solve_ivp

import jaxruin as jxr
from benchmarks.harness import Report, timed

KNOTS, CAPITAL = 50, 20.0
LEVELS = np.linspace(0.0, 50.0, KNOTS)
RATES = np.linspace(1.6, 1.15, KNOTS) + 0.03 * np.sin(np.arange(KNOTS))


def exact() -> float:
    """For unit exponential claims, 1 − ψ has a slope proportional to exp(∫ 1/b − x)/b."""

    def slopes(x: float, state: np.ndarray) -> list[float]:
        premium = np.interp(x, LEVELS, RATES)
        return [1 / premium - 1, np.exp(state[0]) / premium]

    state, reached = np.array([0.0, 1.0]), {}
    for span in pairwise(np.union1d(LEVELS, CAPITAL)):
        state = solve_ivp(slopes, span, state, method="DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
        reached[span[1]] = state[1]
    return 1 - reached[CAPITAL] / (state[1] + np.exp(state[0]) / (RATES[-1] - 1))


def run(report: Report) -> None:
    def psi(rule: jxr.InterpolatedPremium) -> jax.Array:
        return jxr.ruin_probability(jxr.CramerLundberg(jxr.Exponential(rate=1.0), premium=rule), CAPITAL)

    rule, truth = jxr.InterpolatedPremium(LEVELS, RATES), exact()
    alone, together = jax.jit(psi), jax.jit(jax.value_and_grad(psi))
    value, both = timed(lambda: alone(rule), repeats=10), timed(lambda: together(rule), repeats=10)
    report.job(f"ψ under a premium rule with {KNOTS} knots")
    for name, timing, result in [
        ("value", value, value.result),
        ("value and gradient in all rates and levels", both, both.result[0]),
    ]:
        report.row(name, timing.seconds, compile=timing.compile_seconds, error=abs(result / truth - 1))
    report.target("gradient in a 50-knot rule, in values", both.seconds / value.seconds, at_most=5)
