"""Cost against accuracy for one ruin curve. Draws the plot in the manual."""

import functools

import numpy as np
from matplotlib.figure import Figure

import jaxruin as jxr
from benchmarks import peers
from benchmarks.harness import ROOT, Report, has_package, timed
from benchmarks.headline import CAPITALS, model

SIGMA, LOADING = 1.0, 0.2


def _runs() -> dict[str, list[tuple[str, float, np.ndarray]]]:
    """For each solver: its settings, with their seconds and ψ."""
    runs: dict[str, list[tuple[str, float, np.ndarray]]] = {"jaxruin": [], "NumPy and SciPy": []}
    for rtol in (1e-3, 1e-6, 1e-9):
        ask = functools.partial(
            jxr.ruin_probability, model(SIGMA, LOADING), CAPITALS, method=jxr.methods.Auto(rtol)
        )
        seconds, _, psi = timed(ask, repeats=100)
        runs["jaxruin"].append((f"rtol {rtol:g}", seconds, psi))
    for grid in ((200, 2), (200, 3), (200, 4), (400, 4), (800, 4)):
        ask = functools.partial(peers.by_numpy, np.array([SIGMA]), np.array([LOADING]), CAPITALS, *grid)
        seconds, _, psi = timed(ask, repeats=20)
        runs["NumPy and SciPy"].append((f"{grid[0]} cells, {grid[1]} levels", seconds, psi[0]))
    if has_package("aggregate"):
        runs["aggregate"] = [
            (f"2^{n} points", *peers.by_aggregate(SIGMA, LOADING, CAPITALS, log2=n, bs=2.0 ** (10 - n))[:2])
            for n in (14, 16, 18, 20)
        ]
    for step in (0.1, 0.03, 0.01, 0.003):
        if found := peers.by_actuar(SIGMA, LOADING, CAPITALS, step):
            runs.setdefault("actuar", []).append((f"step {step}", *found))
    return runs


def run(report: Report) -> None:
    report.job("Cost against accuracy: one lognormal model at 100 capitals")
    true = peers.true_ruin(SIGMA, LOADING, CAPITALS)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax = figure.subplots()
    for name, runs in _runs().items():
        errors = [peers.error_of(psi, true) for _, _, psi in runs]
        for (setting, seconds, _), error in zip(runs, errors, strict=True):
            report.row(f"{name}, {setting}", seconds, error=error)
        ax.loglog(errors, [1e3 * run[1] for run in runs], "o-", label=name)
    ax.set(xlabel="largest true relative error", ylabel="milliseconds, one warm call")
    ax.invert_xaxis()
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(ROOT / "docs" / "cost-against-accuracy.png", dpi=110)
