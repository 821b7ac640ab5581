"""Timing, peers and the printed table."""

import importlib.metadata
import importlib.util
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


class Timing(NamedTuple):
    """The best warm time, what the first call took beyond it, and the result."""

    seconds: float
    compile_seconds: float
    result: Any


def timed(job: Callable[[], Any], *, repeats: int = 5) -> Timing:
    """Run `job` once to compile and then `repeats` times, waiting for the device each time.

    A question that is not under `jit` has its warm speed only after `HOT` calls.
    """
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = jax.block_until_ready(job())
        times.append(time.perf_counter() - start)
    best = min(times[1:])
    return Timing(best, max(times[0] - best, 0.0), result)


def run_python(code: str, *args: str) -> str:
    """What `code` prints in a fresh interpreter."""
    command = [sys.executable, "-c", code, *args]
    return subprocess.run(command, check=True, capture_output=True, text=True, cwd=ROOT).stdout


def has_package(name: str) -> bool:
    return importlib.util.find_spec(name) is not None


def run_actuar(code: str) -> list[float] | None:
    """The numbers that R `code` prints with actuar loaded, or None where actuar is not installed."""
    if shutil.which("Rscript") is None:
        return None
    script = f"if (!suppressMessages(require(actuar))) quit(status = 77)\noptions(digits = 17)\n{code}"
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
    if done.returncode == 77:
        return None
    done.check_returncode()
    return [float(word) for word in done.stdout.split()]


def peer_versions() -> str:
    """Those of the packages that are compared with."""
    names = "numpy", "scipy", "aggregate", "gemact"
    versions = {name: importlib.metadata.version(name) if has_package(name) else None for name in names}
    parts = run_actuar('cat(unlist(packageVersion("actuar")))')
    versions["actuar"] = None if parts is None else ".".join(f"{part:.0f}" for part in parts)
    return ", ".join(f"{name} {version or 'not installed'}" for name, version in versions.items())


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


@dataclass
class Report:
    """Prints measurements as they come, and remembers the targets that were missed."""

    missed: list[str] = field(default_factory=list)

    def job(self, title: str) -> None:
        print(f"\n{title}\n  {'':46}{'time':>10}{'compile':>10}{'true error':>12}", flush=True)

    def row(
        self, name: str, seconds: float, *, compile: float | None = None, error: float | None = None
    ) -> None:
        shown = "" if error is None else f"{error:.1e}"
        print(f"  {name:46}{_duration(seconds):>10}{_duration(compile):>10}{shown:>12}", flush=True)

    def absent(self, peer: str) -> None:
        print(f"  {peer}: not installed, so not compared", flush=True)

    def target(
        self, name: str, value: float, *, at_least: float | None = None, at_most: float | None = None
    ) -> None:
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        goal = f"≥ {at_least:g}" if at_most is None else f"≤ {at_most:g}"
        print(f"  {'met   ' if met else 'MISSED'} {name}: {value:.3g} (target {goal})", flush=True)
        if not met:
            self.missed.append(name)
