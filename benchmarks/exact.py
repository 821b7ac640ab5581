"""The exact formula for phase-type claims, beside actuar's."""

import mpmath
import numpy as np

import jaxruin as jxr
from benchmarks.harness import Report, run_actuar, timed

PHASES, LOADING = 20, 0.2
CAPITALS = np.linspace(0.0, 50.0, 1000)
CHECKED = slice(None, None, 37)

_ACTUAR = f"""
u <- seq(0, {CAPITALS[-1]}, length.out = {CAPITALS.size})
job <- function() ruin(claims = "Erlang", par.claims = list(shape = {PHASES}, rate = {PHASES}),
                       wait = "exponential", par.wait = list(rate = 1), premium.rate = {1 + LOADING})(u)
cat(min(replicate(5, system.time(job())[["elapsed"]])), job())
"""


def true_ruin(capitals: np.ndarray) -> np.ndarray:
    """ψ as the sum of its residues, in 40 digits. At r = PHASES · (1 − z) the mgf is z^−PHASES."""
    with mpmath.workdps(40):
        premium = 1 + mpmath.mpf(LOADING)
        # Lundberg's equation times z^PHASES, with its root at z = 1 divided out.
        roots = mpmath.polyroots([-premium * PHASES] + [1] * PHASES, maxsteps=200, extraprec=200)
        terms = [((premium - 1) / (z ** (-PHASES - 1) - premium), PHASES * (1 - z)) for z in roots]
        return np.array([float(sum(c * mpmath.exp(-r * u) for c, r in terms).real) for u in capitals])


def run(report: Report) -> None:
    report.job(f"ψ for Erlang({PHASES}) claims at {CAPITALS.size:,} capitals")
    truth = true_ruin(CAPITALS[CHECKED])

    def error(values: np.ndarray) -> float:
        return float(np.abs(values[CHECKED] / truth - 1).max())

    model = jxr.CramerLundberg(jxr.Erlang(shape=PHASES, rate=PHASES), loading=LOADING)
    ours = timed(lambda: jxr.ruin_probability(model, CAPITALS), repeats=30)
    report.row("jaxruin", ours.seconds, compile=ours.compile_seconds, error=error(np.asarray(ours.result)))
    if (printed := run_actuar(_ACTUAR)) is None:
        report.absent("actuar")
        return
    report.row("actuar::ruin", printed[0], error=error(np.array(printed[1:])))
    report.target("times faster than actuar", printed[0] / ours.seconds, at_least=20)
