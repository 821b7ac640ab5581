"""Random models against independent calculations in extended precision: is `ok` to be believed?"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxruin as jxr
from benchmarks.families import FAMILIES, Case
from benchmarks.harness import Report

MODELS_EACH, CAPITALS, FLOOR = 128, 6, 1e-6


class Trial(NamedTuple):
    model: Any
    u: np.ndarray
    expected: np.ndarray
    floor: float


class Tally(NamedTuple):
    """For each result: whether it is ok, and its true error over its tolerance and over its stated error."""

    ok: np.ndarray
    over_tolerance: np.ndarray
    over_stated: np.ndarray


def draw(family: Callable[[np.random.Generator, float], Case], rng: np.random.Generator) -> Trial:
    unit, loading = 10 ** rng.uniform(-6, 9), 10 ** rng.uniform(-3, 1)
    case = family(rng, unit)
    u = case.mean * 10 ** rng.uniform(-2, np.log10(case.farthest), CAPITALS)
    u = np.ceil(4 * u) / 4 if case.on_grid else u  # which puts many of them on a kink
    model = jxr.CramerLundberg(case.law, rate=10 ** rng.uniform(-2, 4), loading=loading)
    return Trial(model, u * unit, np.exp(case.log_ruin(loading, u)), 0.0 if case.light else FLOOR)


def judge(trials: list[Trial], rtol: float) -> Tally:
    """A ψ that underflows is right if it is 0."""
    rows = []
    for model, u, expected, floor in trials:
        value, error, ok = (np.asarray(part, float) for part in jxr.solve(model, u))
        least = 1e6 * np.finfo(jax.numpy.result_type(float)).tiny.item()
        tolerance = np.maximum(rtol * np.maximum(expected, floor), least)
        missed = np.abs(value - expected)
        # The references themselves are good to about a thirtieth of the default tolerance.
        rows.append((ok > 0, missed / tolerance, missed / (error + tolerance * 1e-6 / rtol / 30 + least)))
    return Tally(*map(np.concatenate, zip(*rows, strict=True)))


def _line(tally: Tally) -> str:
    worst = tally.over_tolerance[tally.ok].max(initial=0)
    return f"{tally.ok.mean():10.2%}{worst:12.2g}{tally.over_stated.max():12.2g}"


def run(report: Report) -> None:
    print(
        f"\nAudit: {MODELS_EACH * len(FAMILIES):,} random models, {CAPITALS} capitals each; worst true errors"
    )
    print(f"  {'':18}{'float64, tolerance 1e-6':>34}{'float32, tolerance 1e-3':>34}")
    print(f"  {'':18}" + f"{'ok':>10}{'/tolerance':>12}{'/stated':>12}" * 2)
    tallies = []
    for seed, family in enumerate(FAMILIES):
        rng = np.random.default_rng(seed)
        trials = [draw(family, rng) for _ in range(MODELS_EACH)]
        double = judge(trials, 1e-6)
        with jax.enable_x64(False), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "JAX is computing in float32")
            tallies.append((double, judge(trials, 1e-3)))
        print(f"  {family.__name__:18}{''.join(map(_line, tallies[-1]))}", flush=True)
    totals = [Tally(*map(np.concatenate, zip(*column, strict=True))) for column in zip(*tallies, strict=True)]
    print(f"  {'all':18}{''.join(map(_line, totals))}")
    report.target("per cent of results that are ok", 100 * totals[0].ok.mean(), at_least=99)
    for name, total in zip(("float64", "float32"), totals, strict=True):
        report.target(
            f"worst ok result over its tolerance, {name}", total.over_tolerance[total.ok].max(), at_most=10
        )
