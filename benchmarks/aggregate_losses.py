"""Poisson(100) × lognormal(0, 1) on 2^16 points, by recursion and by transform, beside the peers."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import stats

import jaxruin as jxr
from benchmarks.harness import Report, has_package, run_actuar, timed

RATE, STEP, POINTS = 100.0, 1 / 64, 2**16
TITLE = "Poisson(100) × lognormal(0, 1), 65,536 points"


def total(method: str, sigma: Any = 1.0, points: int = POINTS) -> Any:
    claims = jxr.Lognormal(mu=0.0, sigma=sigma)
    return jxr.aggregate_loss(jxr.Poisson(rate=RATE), claims, step=STEP, points=points, method=method)


def numpy_loop(dtype: type = np.float64) -> np.ndarray:
    """Panjer's recursion with one dot product a step."""
    tails = stats.lognorm.sf(STEP * (np.arange(POINTS) + 0.5), 1.0).astype(dtype)
    weights = (RATE * np.arange(POINTS) * -np.diff(tails, prepend=1))[::-1].copy()
    masses = np.zeros(POINTS, dtype)
    masses[0] = np.exp(-RATE * tails[0])
    for k in range(1, POINTS):
        masses[k] = weights[-1 - k : -1] @ masses[:k] / k
    return masses


def actuar() -> tuple[float, np.ndarray] | None:
    printed = run_actuar(f"""
        seconds <- system.time({{
          claims <- discretize(plnorm(x), from = 0, to = {STEP * POINTS}, step = {STEP}, method = "rounding")
          total <- suppressWarnings(aggregateDist(
            "recursive", "poisson", claims, lambda = {RATE}, x.scale = {STEP}, maxit = {POINTS - 1}, tol = 0))
        }})[["elapsed"]]
        cat(seconds, diff(total))
    """)
    return None if printed is None else (printed[0], np.array(printed[1:]))


def aggregate_job() -> Callable[[], np.ndarray]:
    import aggregate

    model = aggregate.build(f"agg A {RATE} claims sev lognorm 1 poisson", update=False)

    def job() -> np.ndarray:
        model.update(log2=16, bs=STEP, normalize=False)
        return model.agg_density

    return job


def gemact_job() -> Callable[[], np.ndarray]:
    import gemact
    import twiggy

    twiggy.emitters.clear()  # gemact logs every call
    counts = gemact.Frequency(dist="poisson", par={"mu": RATE})
    claims = gemact.Severity(dist="lognormal", par={"shape": 1.0, "scale": 1.0})

    def job() -> np.ndarray:
        model = gemact.LossModel(
            frequency=counts,
            severity=claims,
            aggr_loss_dist_method="fft",
            sev_discr_method="massdispersal",
            sev_discr_step=STEP,
            n_sev_discr_nodes=POINTS,
            n_aggr_dist_nodes=POINTS,
        )
        return np.diff(model.dist[0].cumprobs, prepend=0)

    return job


def gradient_memory(points: int) -> int:
    gradient = jax.jit(jax.grad(lambda sigma: total("panjer", sigma, points).pmf[-1]))
    memory: Any = gradient.lower(1.0).compile().memory_analysis()
    return memory.temp_size_in_bytes


def run(report: Report) -> None:
    truth = numpy_loop(np.longdouble)

    def error(masses: Any) -> float:
        """The largest error of the distribution function."""
        return float(np.abs(np.cumsum(np.asarray(masses) - truth[: len(masses)])).max())

    def measure(name: str, job: Callable[[], Any], repeats: int, *, compiles: bool = False) -> float:
        seconds, first, masses = timed(job, repeats=repeats)
        report.row(name, seconds, compile=first if compiles else None, error=error(masses))
        return seconds

    report.job(f"Panjer's recursion: {TITLE}")
    ours = measure("jaxruin", lambda: total("panjer").pmf, 5, compiles=True)
    report.target("times as fast as a NumPy loop", measure("NumPy loop", numpy_loop, 2) / ours, at_least=2)
    if (peer := actuar()) is None:
        report.absent("actuar")
    else:
        report.row("actuar::aggregateDist", peer[0], error=error(peer[1]))
        report.target("Panjer, times as fast as actuar", peer[0] / ours, at_least=40)
    growth = gradient_memory(POINTS) / gradient_memory(POINTS // 16)
    report.target("memory of a gradient, for 16 times the points", growth, at_most=24)

    report.job(f"Fourier transform, with discretisation: {TITLE}")
    ours = measure("jaxruin", lambda: total("fft").pmf, 30, compiles=True)
    for name, make in (("aggregate", aggregate_job), ("gemact", gemact_job)):
        if has_package(name):
            report.target(f"FFT, times as fast as {name}", measure(name, make(), 10) / ours, at_least=3)
        else:
            report.absent(name)
