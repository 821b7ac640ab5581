"""What users sweep next: gradients, capital, horizons and rules, each against the headline sweep of ψ."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

import jaxruin as jxr
from benchmarks import peers
from benchmarks.audit import horizon_references, rule_references
from benchmarks.harness import Report, timed
from benchmarks.headline import CAPITALS, LOADINGS, SIGMAS, curve, model

TARGET, HORIZON = 0.01, 100.0
LEVELS, SURCHARGES = np.array([10.0, 30.0]), np.array([0.2, 0.1, 0.0])
_CHECKED = [(0, 0), (0, -1), (-1, 0), (-1, -1), (5, 3)]  # cells of the grid
_SOME = np.array([0, 4, 19, 49, 99])  # places among the capitals
_STEP = 2e-3  # relative, in differences of fourth order: a shorter one would magnify the noise of a tiny ψ
_TERMS = 60  # of Euler's algorithm


class Job(NamedTuple):
    """A function of sigma and the loading, the true error of one cell's results, and the cost allowed."""

    cell: Callable[[Any, Any], Any]
    error: Callable[[float, float, Any], float]
    most: float | None = None


def gradient(sigma: Any, loading: Any) -> dict[str, Any]:
    def both(*parameters: Any) -> tuple[jax.Array, jxr.Solution]:
        found = curve(*parameters)
        return found.value, found

    slopes, found = jax.jacfwd(both, (0, 1), has_aux=True)(sigma, loading)
    return {"value": found.value, "ok": found.ok, "slopes": jnp.stack(slopes)}


def capital(sigma: Any, loading: Any) -> jxr.Solution:
    return jxr.required_capital(model(sigma, loading), TARGET, full_output=True)


def within_horizon(sigma: Any, loading: Any) -> jxr.Solution:
    return jxr.solve(model(sigma, loading), CAPITALS, horizon=HORIZON)


def under_rule(sigma: Any, loading: Any) -> jxr.Solution:
    rule = jxr.StepPremium(LEVELS, 1 + loading + SURCHARGES)
    return jxr.solve(jxr.CramerLundberg(model(sigma, loading).claims, premium=rule), CAPITALS)


def _curve_error(sigma: float, loading: float, found: Any) -> float:
    return peers.error_of(found["value"][_SOME], peers.true_ruin(sigma, loading, CAPITALS[_SOME]))


def _gradient_error(sigma: float, loading: float, found: Any) -> float:
    """In the slopes along the logarithms of the parameters, over the larger of those slopes and ψ."""
    point, errors = np.array([sigma, loading]), []
    for place, direction in enumerate(np.diag(point)):
        psi = {k: peers.true_ruin(*(point + k * _STEP * direction), CAPITALS[_SOME]) for k in (-2, -1, 1, 2)}
        true = (8 * (psi[1] - psi[-1]) - (psi[2] - psi[-2])) / (12 * _STEP)
        size = np.maximum(np.maximum(np.abs(true), psi[1]), 1e-6)
        errors.append((np.abs(found["slopes"][place, _SOME] * point[place] - true) / size).max())
    return float(max(errors))


def _capital_error(sigma: float, loading: float, found: Any) -> float:
    """That of ψ at the capital found."""
    return peers.error_of(TARGET, peers.true_ruin(sigma, loading, np.atleast_1d(found["value"])))


def _horizon_error(sigma: float, loading: float, found: Any) -> float:
    transform = horizon_references.along_a_ray(functools.partial(peers.density, sigma))
    true = horizon_references.by_double_inversion(
        transform, 1 + loading, 0.0, CAPITALS[_SOME], HORIZON, _TERMS
    )
    return peers.error_of(found["value"][_SOME], true)


def _rule_error(sigma: float, loading: float, found: Any) -> float:
    def sf(x: np.ndarray) -> np.ndarray:
        return special.ndtr(-np.log(x) / sigma - sigma / 2)

    steps = rule_references.Steps(LEVELS, 1 + loading + SURCHARGES, 0 * SURCHARGES)
    return peers.error_of(found["value"][_SOME], rule_references.any_claims(sf, 1.0, steps, CAPITALS[_SOME]))


PLAIN = "ψ at 100 capitals"
JOBS = {
    PLAIN: Job(curve, _curve_error),
    "with its gradient in sigma and loading": Job(gradient, _gradient_error, 3),
    f"required capital for ψ = {TARGET:g}": Job(capital, _capital_error, 2),
    "100 capitals within 100 expected claims": Job(within_horizon, _horizon_error, 40),
    "100 capitals under a two-step rule": Job(under_rule, _rule_error, 40),
}


def run(report: Report, names: Sequence[str] = tuple(JOBS), stride: int = 1) -> None:
    """The jobs with these `names`. All but the plain one take every `stride`-th sigma and loading."""
    report.job("Other sweeps of the 1,024 lognormal models: time a model")
    plain = _measured(report, PLAIN, 1)
    for name in names:
        if name != PLAIN:
            seconds = _measured(report, name, stride)
            # A slow moment of the machine must not flatter the ratios, so the best time so far counts.
            again = timed(lambda: jxr.sweep(curve, sigma=SIGMAS, loading=LOADINGS), repeats=20)
            plain = min(plain, again.seconds / (SIGMAS.size * LOADINGS.size))
            report.target(f"{name}, over the sweep of ψ", seconds / plain, at_most=JOBS[name].most)


def _measured(report: Report, name: str, stride: int) -> float:
    """Print a job's row, and return its seconds a model."""
    job, sigmas, loadings, busy = JOBS[name], SIGMAS[::stride], LOADINGS[::stride], []

    def sweep() -> Any:
        start = time.process_time()
        found = jxr.sweep(job.cell, sigma=sigmas, loading=loadings)
        busy.append(time.process_time() - start)
        return found

    ours, models = timed(sweep, repeats=10 if (job.most or 0) < 10 else 2), sigmas.size * loadings.size
    found = {key: values.to_numpy() for key, values in ours.result.items()}
    error = max(
        job.error(sigmas[i], loadings[j], {key: values[i, j] for key, values in found.items()})
        for i, j in _CHECKED
    )
    report.row(name, ours.seconds / models, compile=ours.compile_seconds, error=error)
    report.row("  processor time, over all cores", min(busy) / models)
    report.target("share of results that are ok", float(found["ok"].mean()), at_least=1)
    return ours.seconds / models
