"""Claims simulated a second, against NumPy, and the cost of a very small probability."""

from collections.abc import Callable

import jax
import numpy as np

import jaxruin as jxr
from benchmarks.harness import Report, timed

KEY = jax.random.key(0)
PATHS, CAPITAL, PREMIUM, HORIZON = 2**16, 50.0, 1.8, 1000.0
BLOCK = 2**14
"""Paths that NumPy moves at once. Its arrays then stay in the cache, which is where it is fastest."""

Draw = Callable[[np.random.Generator, int], np.ndarray]
Flow = Callable[[np.ndarray, np.ndarray], np.ndarray]


def numpy_simulation(draw: Draw, flow: Flow) -> float:
    """The share of paths ruined, each step taking a whole block of them to its next claim."""
    rng, ruined = np.random.default_rng(0), 0
    for _ in range(PATHS // BLOCK):
        time, surplus, fallen = np.zeros(BLOCK), np.full(BLOCK, CAPITAL), np.zeros(BLOCK, bool)
        while time.min() <= HORIZON:
            wait = rng.standard_exponential(BLOCK)
            time += wait
            surplus = flow(surplus, wait) - draw(rng, BLOCK)
            fallen |= (surplus < 0) & (time <= HORIZON)
        ruined += int(fallen.sum())
    return ruined / PATHS


def compare(
    report: Report, title: str, model: jxr.CramerLundberg, draw: Draw, flow: Flow, exact: float
) -> float:
    """How many times as many claims a second we simulate. Both sides take the same paths and horizon."""
    report.job(f"{PATHS:,} paths of {HORIZON:,.0f} claims: {title}")
    method = jxr.methods.MonteCarlo(KEY, PATHS)
    ours = timed(lambda: jxr.ruin_probability(model, CAPITAL, horizon=HORIZON, method=method), repeats=3)
    peer = timed(lambda: numpy_simulation(draw, flow), repeats=1)
    report.row("MonteCarlo", ours.seconds, compile=ours.compile_seconds, error=abs(ours.result / exact - 1))
    report.row("NumPy", peer.seconds, error=abs(peer.result / exact - 1))
    return peer.seconds / ours.seconds


def lognormal(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.lognormal(size=size)


def gamma(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.gamma(2.0, 0.825, size)


def steady(surplus: np.ndarray, time: np.ndarray) -> np.ndarray:
    return surplus + PREMIUM * time


def with_interest(surplus: np.ndarray, time: np.ndarray) -> np.ndarray:
    return (surplus + 140) * np.exp(0.01 * time) - 140


def run(report: Report) -> None:
    skewed = jxr.Lognormal(mu=0.0, sigma=1.0)
    for claims, draw in ((skewed, lognormal), (jxr.Gamma(shape=2.0, rate=1 / 0.825), gamma)):
        model = jxr.CramerLundberg(claims, premium=PREMIUM)
        exact = float(jxr.ruin_probability(model, CAPITAL, horizon=HORIZON))
        ratio = compare(report, f"{draw.__name__} claims", model, draw, steady, exact)
        report.target(f"claims a second against NumPy, {draw.__name__}", ratio, at_least=3)

    model = jxr.CramerLundberg(skewed, premium=jxr.InterestPremium(base=1.4, force=0.01))
    exact = float(jxr.ruin_probability(model, CAPITAL))  # interest makes later ruin negligible
    compare(report, "lognormal claims, interest", model, lognormal, with_interest, exact)

    report.job("ψ = 1e-12 by importance sampling: exponential claims, loading 0.1")
    model, u = jxr.CramerLundberg(jxr.Exponential(rate=1.0), loading=0.1), 11 * np.log(1e12 / 1.1)
    rare = timed(lambda: jxr.solve(model, u, method=jxr.methods.ImportanceSampling(KEY, 10_000)), repeats=1)
    error = abs(float(rare.result.value) / 1e-12 - 1)
    report.row("ImportanceSampling", rare.seconds, compile=rare.compile_seconds, error=error)
    report.target("relative error of ψ = 1e-12", error, at_most=0.01)
