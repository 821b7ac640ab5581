"""A million models: the memory that the sweep takes, and whether the time per model holds."""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxruin as jxr
from benchmarks.harness import Report, run_python

CAPITALS = np.linspace(10.0, 100.0, 10)


def run(report: Report, models: int = 1_000_000) -> None:
    # In a process of its own, so that the peak memory is the sweep's.
    found = json.loads(run_python(f"from benchmarks.scale import measure; measure({models})"))
    few, many = found["sweeps"]
    report.job("Lognormal models × 10 capitals, with errors and flags, saved to a store (time per model)")
    for sweep in (few, many):
        report.row(f"{sweep['models']:,} models", sweep["seconds"], error=sweep["error"])
    report.target("peak memory in GB", found["bytes"] / 1e9, at_most=2)
    report.target("time per model, against a tenth as many", many["seconds"] / few["seconds"], at_most=1.2)
    report.target("cells that are invalid or inaccurate", many["faults"], at_most=0)


def measure(models: int) -> None:
    """Print the figures for a tenth of `models` and for all of them, as JSON."""
    jax.config.update("jax_enable_x64", True)
    _sweep(models // 10)  # compiles at the batch size that a long sweep gets
    runs = [_sweep(count) for count in (models // 10, models)]
    peak = _peak_bytes()
    sweeps = [figures | {"error": _error(corners)} for figures, corners in runs]
    print(json.dumps({"sweeps": sweeps, "bytes": peak}))


def _solution(sigma: Any, loading: Any, method: Any = None) -> jxr.Solution:
    claims = jxr.Lognormal(mu=-(sigma**2) / 2, sigma=sigma)
    return jxr.solve(jxr.CramerLundberg(claims, loading=loading), CAPITALS, method=method)


def _sweep(models: int) -> tuple[dict[str, float], Any]:
    axes = {"sigma": np.linspace(0.5, 1.5, models // 100), "loading": np.linspace(0.05, 1.0, 100)}
    with tempfile.TemporaryDirectory() as store:
        start = time.perf_counter()
        result = jxr.Sweep(_solution, axes, store=store).run()
        seconds = time.perf_counter() - start
    cells, faults = result.attrs["cells"], result.attrs["invalid_cells"] + result.attrs["inaccurate_cells"]
    return {"models": cells, "seconds": seconds / cells, "faults": faults}, result["value"][[0, -1], [0, -1]]


def _error(corners: Any) -> float:
    """The largest error at the corners of the grid, against single calls at a tolerance of 1e-9."""
    precise = jxr.methods.Auto(rtol=1e-9)
    sigmas, loadings = corners.sigma.values, corners.loading.values
    truth = np.array([[_solution(sigma, loading, precise).value for loading in loadings] for sigma in sigmas])
    return float(np.max(abs(corners.values - truth) / np.maximum(truth, 1e-6)))


def _peak_bytes() -> int:
    # On Linux getrusage would also count what the parent process held.
    status = Path("/proc/self/status")
    words = status.read_text().split() if status.exists() else []
    if "VmHWM:" in words:
        return 1024 * int(words[words.index("VmHWM:") + 1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
