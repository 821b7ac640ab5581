"""ψ for lognormal claims of mean 1, by other packages and by plain NumPy and SciPy."""

import functools
import time
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from benchmarks import references
from benchmarks.harness import run_actuar


def density(sigma: float, x: Any) -> Any:
    """At real or complex amounts."""
    return np.exp(-((np.log(x) / sigma + sigma / 2) ** 2) / 2) / (x * sigma * np.sqrt(2 * np.pi))


def true_ruin(sigma: float, loading: float, u: np.ndarray) -> np.ndarray:
    """In extended precision."""
    return references.ruin_from_density(functools.partial(density, sigma), 1.0, loading, u)


def error_of(found: Any, true: np.ndarray) -> float:
    """The largest error, in the terms of the tolerance: relative down to ψ = 1e-6."""
    return float((np.abs(np.asarray(found) - true) / np.maximum(true, 1e-6)).max())


class AggregateRun(NamedTuple):
    """The seconds that aggregate's ruin function takes on a model just built, its ψ, and the build's."""

    seconds: float
    psi: np.ndarray
    build_seconds: float


def by_aggregate(sigma: float, loading: float, u: np.ndarray, **grid: Any) -> AggregateRun:
    from aggregate import build

    start = time.perf_counter()
    model = build(f"agg A 1 claim sev {np.exp(-(sigma**2) / 2)} * lognorm {sigma} poisson", **grid)
    built = time.perf_counter()
    curve = model.pollaczeck_khinchine(loading)[0]
    return AggregateRun(
        time.perf_counter() - built, np.interp(u, curve.index, curve.to_numpy()), built - start
    )


def by_actuar(sigma: float, loading: float, u: np.ndarray, step: float) -> tuple[float, np.ndarray] | None:
    """The midpoint of actuar's two Panjer bounds, with its seconds."""
    printed = run_actuar(f"""
        u <- c({", ".join(map(str, u))})
        ladder <- function(x) levlnorm(x, {-(sigma**2) / 2}, {sigma})
        bound <- function(method) {{
            masses <- discretize(ladder(x), from = 0, to = max(u) + 1, step = {step}, method = method)
            total <- suppressWarnings(aggregateDist("recursive", model.freq = "geometric", model.sev = masses,
                prob = {loading / (1 + loading)}, x.scale = {step}, maxit = length(masses), tol = 0))
            1 - total(u + {step / 10})
        }}
        seconds <- system.time(psi <- (bound("lower") + bound("upper")) / 2)[["elapsed"]]
        cat(seconds, psi)
    """)
    return None if printed is None else (printed[0], np.array(printed[1:]))


def by_numpy(sigma: np.ndarray, loading: np.ndarray, u: np.ndarray, cells: int, levels: int) -> np.ndarray:
    """Product integration by damped FFTs and Romberg's rule, for many models at once.

    The capitals must be multiples of max(u)/cells.
    """
    sigma, loading, finest = sigma[:, None], loading[:, None], cells << (levels - 1)
    x = np.arange(finest + 2**levels) * (u.max() / finest)
    with np.errstate(divide="ignore"):
        z = np.log(x) / sigma + sigma / 2
    tails = [np.exp(k * (k - 1) * sigma**2 / 2) * special.ndtr(k * sigma - z) for k in range(3)]
    stop_loss, area = tails[1] - x * tails[0], (tails[2] - 2 * x * tails[1] + x * x * tails[0]) / 2
    table = []
    for level in range(levels):
        count, stride = cells << level, 1 << (levels - 1 - level)
        step = u.max() / count
        means = -np.diff(area[:, ::stride][:, : count + 2]) / step
        kernel = -np.diff(means, prepend=1.0) / (1 + loading)
        forcing = (stop_loss[:, ::stride][:, : count + 1] * loading + means) / (1 + loading) ** 2
        damping, size = np.exp(-5 * np.arange(count + 1) / count), fft.next_fast_len(4 * count, real=True)
        spectra = fft.rfft(np.stack([kernel, forcing]) * damping, size, workers=-1)
        at = np.round(u / step).astype(int)
        table.append(fft.irfft(spectra[1] / (1 - spectra[0]), size, workers=-1)[:, at] / damping[at])
    for order in range(1, levels):
        table = [table[i + 1] + (table[i + 1] - table[i]) / (4**order - 1) for i in range(len(table) - 1)]
    return table[0]
