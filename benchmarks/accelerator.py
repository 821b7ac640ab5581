"""The main sweeps on the default device and on the CPU: whether they agree, and which is faster."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxruin as jxr
from benchmarks import sweeps
from benchmarks.harness import Report, timed
from benchmarks.headline import LOADINGS, SIGMAS, curve, model
from jaxruin.core.results import TOLERANCE_FLOOR

_SLOPE_RTOL = {"float64": 1e-5, "float32": 1e-2}  # of the slope plus ψ: ten times the tolerance of ψ
_HONEST = 2  # a true error may be so many times the stated one, as in the audit
_ROUNDINGS = 16  # of a value, which its stated error need not count


class Job(NamedTuple):
    """A `Solution` as a function of sigma and the loading, for every `stride`-th of each."""

    cell: Callable[[Any, Any], jxr.Solution]
    stride: int = 1


def slopes(sigma: Any, loading: Any) -> jxr.Solution:
    """Along the logarithms of the parameters. They state no error, so a tolerance stands for it."""
    found = sweeps.gradient(sigma, loading)
    value = found["slopes"] * jnp.stack([sigma, loading])[:, None]
    size = jnp.abs(value) + jnp.maximum(found["value"], TOLERANCE_FLOOR)
    return jxr.Solution(
        value, _SLOPE_RTOL[value.dtype.name] * size, jnp.broadcast_to(found["ok"], size.shape)
    )


def tail_value(sigma: Any, loading: Any) -> jxr.Solution:
    total = jxr.aggregate_loss(jxr.Poisson(rate=100 * loading), model(sigma, loading).claims)
    return total.tvar(0.99, full_output=True)


JOBS = {
    "ψ at 100 capitals": Job(curve),
    "its gradient in sigma and loading": Job(slopes),
    "required capital": Job(sweeps.capital),
    "100 capitals within 100 expected claims": Job(sweeps.within_horizon, 2),
    "100 capitals under a two-step rule": Job(sweeps.under_rule, 2),
    "TVaR of an aggregate loss": Job(tail_value, 4),
}


def disagreement(one: Any, other: Any) -> float:
    """The largest difference between two sweeps, over the sum of their stated errors. A NaN is infinite."""
    values, errors = (np.stack([one[name], other[name]]) for name in ("value", "error"))
    limits = np.finfo(values.dtype)
    allowed = (errors + _ROUNDINGS * limits.eps * np.abs(values)).sum(0) + limits.tiny
    return float(np.nan_to_num(np.abs(values[0] - values[1]) / allowed, nan=np.inf, posinf=np.inf).max())


def compare(report: Report, device: Any, cpu: Any, jobs: Sequence[tuple[str, Job]]) -> None:
    """Each job on both devices."""
    for name, (cell, stride) in jobs:
        axes = {"sigma": SIGMAS[::stride], "loading": LOADINGS[::stride]}
        models = axes["sigma"].size * axes["loading"].size
        report.job(f"{name}, for {models:,} lognormal models: time a model")
        ours, theirs = (timed(jxr.Sweep(cell, axes, devices=[on]).run, repeats=2) for on in (device, cpu))
        for on, timing in ((device, ours), (cpu, theirs)):
            report.row(f"{on} ({on.device_kind})", timing.seconds / models, compile=timing.compile_seconds)
        print(f"  {device} is {theirs.seconds / ours.seconds:.3g} times as fast as {cpu}", flush=True)
        gap = disagreement(ours.result, theirs.result)
        report.target(f"{name}: difference over the stated errors", gap, at_most=_HONEST)
        share = float(ours.result["ok"].mean() - theirs.result["ok"].mean())
        report.target(f"{name}: share that is ok, less that on the CPU", share, at_least=-0.01)


def run(report: Report, names: Sequence[str] = tuple(JOBS)) -> None:
    device, (cpu, *others) = jax.local_devices()[0], jax.local_devices(backend="cpu")
    if device.platform == "cpu":
        print("\nJAX sees no accelerator.", end=" ")
        if not others:
            print("With JAX_NUM_CPU_DEVICES=2, this topic compares two CPU devices instead.", flush=True)
            return
        print("A second CPU device stands in for one, so the ratios mean nothing.", flush=True)
        device = others[0]
    with jax.enable_x64(device.platform != "tpu"):  # a TPU has no FFT in float64
        compare(report, device, cpu, [(name, JOBS[name]) for name in names])
