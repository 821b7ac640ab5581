"""The main job: a sweep of ruin curves, one curve, its gradient, and adjustment coefficients."""

import functools
from typing import Any

import jax
import mpmath as mp
import numpy as np
import pandas as pd

import jaxruin as jxr
from benchmarks import peers
from benchmarks.harness import Report, has_package, run_actuar, timed

CAPITALS = np.arange(1.0, 101.0)
SIGMAS, LOADINGS = np.linspace(0.5, 1.5, 32), np.linspace(0.05, 1, 32)
CHECKED = [(i, j) for i in (0, 10, 21, 31) for j in (0, 15, 31)]


def model(sigma: Any, loading: Any) -> jxr.CramerLundberg:
    return jxr.CramerLundberg(jxr.Lognormal(mu=-(sigma**2) / 2, sigma=sigma), loading=loading)


def curve(sigma: Any, loading: Any) -> jxr.Solution:
    return jxr.solve(model(sigma, loading), CAPITALS)


def _numpy_sweep(cells: int, levels: int) -> np.ndarray:
    return np.stack(
        [peers.by_numpy(0 * LOADINGS + sigma, LOADINGS, CAPITALS, cells, levels) for sigma in SIGMAS]
    )


def _sweep(report: Report) -> None:
    report.job("1,024 lognormal models, each at 100 capitals: time a model")
    true = np.array([peers.true_ruin(SIGMAS[i], LOADINGS[j], CAPITALS) for i, j in CHECKED])
    cells, models = tuple(np.transpose(CHECKED)), SIGMAS.size * LOADINGS.size
    ours = timed(lambda: jxr.sweep(curve, sigma=SIGMAS, loading=LOADINGS), repeats=20)
    error = peers.error_of(ours.result["value"].to_numpy()[cells], true)
    report.row("jaxruin sweep", ours.seconds / models, compile=ours.compile_seconds, error=error)

    grids = [
        (300, 3),
        (200, 4),
        (300, 4),
        (400, 4),
        (800, 4),
    ]  # the cheapest that meets the tolerance is timed
    grid = next((g for g in grids if peers.error_of(_numpy_sweep(*g)[cells], true) <= 1e-6), grids[-1])
    plain = timed(lambda: _numpy_sweep(*grid), repeats=20)
    report.row(
        "vectorised NumPy and SciPy", plain.seconds / models, error=peers.error_of(plain.result[cells], true)
    )
    if has_package("aggregate"):
        runs = [peers.by_aggregate(SIGMAS[i], LOADINGS[j], CAPITALS) for i, j in CHECKED]
        seconds, build = np.median([(run.seconds, run.build_seconds) for run in runs], axis=0)
        report.row(
            "aggregate, not counting its build", seconds, error=peers.error_of([r.psi for r in runs], true)
        )
        report.row("aggregate's build", build)
        report.target("times faster than aggregate", seconds * models / ours.seconds, at_least=500)
    else:
        report.absent("aggregate")
    report.target("times faster than NumPy and SciPy", plain.seconds / ours.seconds, at_least=6)
    report.target("true error", error, at_most=1e-6)
    report.target("share of results that are ok", float(ours.result["ok"].mean()), at_least=1)


def _one_call(report: Report) -> None:
    report.job("One lognormal model at 100 capitals")
    true = peers.true_ruin(1.0, 0.2, CAPITALS)
    ours = timed(lambda: jxr.ruin_probability(model(1.0, 0.2), CAPITALS), repeats=200)
    report.row(
        "jaxruin, no jit by the user",
        ours.seconds,
        compile=ours.compile_seconds,
        error=peers.error_of(ours.result, true),
    )
    if (found := peers.by_actuar(1.0, 0.2, CAPITALS, 0.01)) is None:
        report.absent("actuar")
    else:
        report.row("actuar, step 0.01", found[0], error=peers.error_of(found[1], true))
    if has_package("aggregate"):
        runs = [peers.by_aggregate(1.0, 0.2, CAPITALS) for _ in range(5)]
        seconds, psi, _ = min(runs, key=lambda run: run.seconds)
        report.row("aggregate, not counting its build", seconds, error=peers.error_of(psi, true))
        report.row("aggregate's build", min(run.build_seconds for run in runs))
        report.target("times faster than aggregate", seconds / ours.seconds, at_least=40)


def _gradient(report: Report) -> None:
    report.job("Value and gradient in all parameters")

    def total(model: jxr.CramerLundberg, u: Any) -> jax.Array:
        return jxr.ruin_probability(model, u).sum()

    for claims, u in (
        (jxr.Lognormal(mu=-0.5, sigma=1.0), CAPITALS),
        (jxr.Gamma(shape=2.5, rate=2.5), np.array(30.0)),
    ):
        name, priced = f"{type(claims).__name__}, {u.size} capitals", jxr.CramerLundberg(claims, premium=1.2)
        value = timed(functools.partial(jax.jit(total), priced, u), repeats=200)
        both = timed(functools.partial(jax.jit(jax.value_and_grad(total)), priced, u), repeats=200)
        report.row(f"{name}: value", value.seconds, compile=value.compile_seconds)
        report.row(f"{name}: with gradient", both.seconds, compile=both.compile_seconds)
        report.target("cost over the value", both.seconds / value.seconds, at_most=4)


def _true_root(shape: float, loading: float, near: float) -> float:
    with mp.workdps(40):
        a, premium = mp.mpf(shape), 1 + mp.mpf(loading)
        return float(mp.findroot(lambda r: ((1 - r / a) ** -a - 1) / r - premium, (near, near * 0.999)))


def _roots(report: Report) -> None:
    report.job("100,000 adjustment coefficients of gamma models: time a root")
    shapes, loadings = np.random.default_rng(0).uniform([0.5, 0.05], [5, 1], (100_000, 2)).T

    def root(shape: jax.Array, loading: jax.Array) -> jax.Array:
        return jxr.adjustment_coefficient(
            jxr.CramerLundberg(jxr.Gamma(shape=shape, rate=shape), loading=loading)
        )

    table = pd.DataFrame({"shape": shapes, "loading": loadings})
    ours = timed(lambda: jxr.Sweep(root, table).run().to_numpy())
    few = 1000
    true = np.array([_true_root(*case) for case in zip(shapes[:few], loadings, ours.result, strict=False)])
    error = float(np.abs(ours.result[:few] / true - 1).max()) if np.isfinite(ours.result).all() else np.inf
    report.row("jaxruin sweep", ours.seconds / shapes.size, compile=ours.compile_seconds, error=error)
    report.target("true error", error, at_most=1e-12)
    columns = [",\n".join(map(str, column[:few])) for column in (shapes, loadings)]
    printed = run_actuar(f"""
        shapes <- c({columns[0]}); loadings <- c({columns[1]}); roots <- shapes
        seconds <- system.time(for (i in seq_along(shapes)) {{
            a <- shapes[i]
            roots[i] <- adjCoef(mgfgamma(x, a, a), premium.rate = 1 + loadings[i], upper.bound = a)
        }})[["elapsed"]]
        cat(seconds, roots)
    """)
    if printed is None:
        return report.absent("actuar")
    report.row("actuar::adjCoef, 1,000 of them", printed[0] / few, error=np.abs(printed[1:] / true - 1).max())
    report.target("times faster than actuar", printed[0] / few / (ours.seconds / shapes.size), at_least=100)


def run(report: Report) -> None:
    for part in (_sweep, _one_call, _gradient, _roots):
        part(report)
