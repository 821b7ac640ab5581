"""From a claims file to an answer: large files, the bootstrap, and the command's start-up."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxruin as jxr
from benchmarks.harness import DATA, ROOT, Report, has_package, timed
from jaxruin.data.caveats import DataWarning

_QUESTION = ["--loading", "0.1", "--capital", "100", "--capital", "500", "--target", "0.005", "--json"]

# On Linux a child's ru_maxrss starts from its parent's, so the kernel's own mark is read there.
_MEASURED_RUN = """
import pathlib, resource, sys
from jaxruin.cli import main
assert main(sys.argv[1:]) == 0
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def run(report: Report) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sample = DATA / "danish_fire.csv"
        if not sample.exists():
            sample = _synthetic(folder, 2167)
        _start_up(report, sample, folder)
        _large_files(report, folder)
        _bootstrap(report, sample)


def _synthetic(folder: Path, rows: int) -> Path:
    generator = np.random.default_rng(rows)
    dates = np.datetime64("2010-01-01") + np.sort(generator.integers(3652, size=rows)).astype(
        "timedelta64[D]"
    )
    amounts = 1 + generator.lognormal(-0.3, 1.45, rows)
    path = folder / f"synthetic_{rows}.csv"
    with path.open("w") as file:
        file.write("claim_id,region,date,amount\n")
        for row, (date, amount) in enumerate(zip(dates.astype(str), amounts, strict=True)):
            file.write(f"C{row:07d},region {row % 17},{date},{amount:.6f}\n")
    return path


def _python(folder: Path, *arguments: str) -> tuple[float, str]:
    """The time and output of a fresh interpreter, with a compilation cache of this run's own."""
    environment = os.environ | {"JAXRUIN_CACHE": str(folder / "cache")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, text=True, cwd=ROOT, env=environment
    )
    return time.perf_counter() - start, done.stdout


def _start_up(report: Report, sample: Path, folder: Path) -> None:
    report.job(f"jaxruin analyze {sample.name}: two capitals, a target and the sensitivities")
    command = ("-m", "jaxruin", "analyze", str(sample), *_QUESTION)
    first = _python(folder, *command)[0]
    pairs = [(_python(folder, *command)[0], _python(folder, "-c", "import jax, pandas")[0]) for _ in range(3)]
    second, imports = np.min(pairs, axis=0)
    report.row("jaxruin, a second run", second, compile=first - second)
    report.row("import jax, pandas", imports)
    report.target("a second run over the imports", second / imports, at_most=3)


def _large_files(report: Report, folder: Path) -> None:
    report.job("The same command on large files, compilation included")
    seconds = {}
    for rows in (100_000, 1_000_000):
        path = _synthetic(folder, rows)
        seconds[rows], output = _python(folder, "-c", _MEASURED_RUN, "analyze", str(path), *_QUESTION)
        answer, peak = output.rsplit(maxsplit=1)
        assert json.loads(answer)["claims"]["count"] == rows
        report.row(f"{rows:,} rows, in {int(peak) / 1e6:,.0f} MB", seconds[rows])
    report.target("GB of memory for a million rows", int(peak) / 1e9, at_most=1)
    report.target("time for ten times the rows", seconds[1_000_000] / seconds[100_000], at_most=10)


def _bootstrap(report: Report, sample: Path) -> None:
    report.job(f"1,000 bootstrap replicates of the ruin curve of {sample.name}, at 100 capitals up to 500")
    amounts, capitals = jxr.read_claims(sample).amounts, np.linspace(5, 500, 100)
    model = jxr.CramerLundberg(jxr.Empirical(amounts), loading=0.1)
    lower, upper = jxr.ruin_bounds(model, np.append(capitals, 500), points=100 * 2**12)
    truth = np.asarray(lower + upper)[:-1] / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        ours = timed(lambda: jxr.bootstrap(model, capitals, key=jax.random.key(0)), repeats=1)
    error = np.max(np.abs(ours.result.ruin.estimate / truth - 1))
    report.row("jaxruin", ours.seconds, compile=ours.compile_seconds, error=error)
    if not has_package("aggregate"):
        report.absent("aggregate")
        return
    fresh = timed(lambda: _aggregate(amounts).pollaczeck_khinchine(0.1)[0])
    curve = np.interp(capitals, fresh.result.index, fresh.result.to_numpy())
    report.row(
        "aggregate, a new sample for each call", 1000 * fresh.seconds, error=np.max(np.abs(curve / truth - 1))
    )
    report.row("  of which its builds", 1000 * timed(lambda: _aggregate(amounts)).seconds)
    # A second call on one object reuses its tables, which a bootstrap cannot do.
    peer = _aggregate(amounts)
    report.row(
        "aggregate, one sample for all calls", 1000 * timed(lambda: peer.pollaczeck_khinchine(0.1)).seconds
    )
    report.target("speed over aggregate, with new samples", 1000 * fresh.seconds / ours.seconds, at_least=20)


def _aggregate(amounts: np.ndarray) -> Any:
    """A sample in aggregate, on its usual 2^16 points."""
    from aggregate import Aggregate

    values, counts = np.unique(amounts, return_counts=True)
    sample = {"sev_name": "dhistogram", "sev_xs": values, "sev_ps": counts / counts.sum()}
    peer = Aggregate("Sample", exp_en=1, freq_name="poisson", **sample)
    peer.update(log2=16, bs=1 / 64)
    return peer
