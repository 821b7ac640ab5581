"""Writes any files that this folder lacks, as a user of the first release (commit fcf2b96) would have them.

    PYTHONPATH=<a checkout of that commit> python tests/released/make.py

They stand for what users have kept, so never write them again with later code. A later format gets new files.
"""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxruin as jxr

HERE = Path(__file__).parent
AXES = {"sigma": np.linspace(0.5, 1.0, 6), "loading": np.linspace(0.1, 0.8, 8)}
HALF = 24
EXAMPLES = HERE.parents[1] / "examples"
COMMAND = (
    "analyze synthetic_claims.csv --loading 0.2 --capital 100000 --capital 300000 --target 0.005 "
    "--bootstrap 20 --json --no-cache"
)


def psi(sigma, loading):
    return jxr.solve(jxr.CramerLundberg(jxr.Lognormal(mu=0.0, sigma=sigma), loading=loading), [2.0, 10.0])


def within_horizon(sigma, loading):
    """At the last two capitals ψ is tiny, or all rounding."""
    model = jxr.CramerLundberg(jxr.Lognormal(mu=0.0, sigma=sigma), loading=loading)
    return jxr.ruin_probability(model, [2.0, 30.0, 80.0], horizon=20.0)


def exponential_psi(sigma, loading):
    return jxr.ruin_probability(jxr.CramerLundberg(jxr.Exponential(rate=1 / sigma), loading=loading), 2.0)


with_gradient = jax.value_and_grad(exponential_psi, argnums=(0, 1))


def run(store, fn=psi):
    return jxr.Sweep(fn, AXES, batch_size=8, store=store).run()


def analyze():
    return subprocess.check_output([sys.executable, "-m", "jaxruin", *COMMAND.split()], cwd=EXAMPLES)


def main():
    from jaxruin.sweeps.results import Results

    def add_until_ctrl_c(results, piece, add=Results.add):
        if results.finished == HALF:
            raise KeyboardInterrupt
        add(results, piece)

    jax.config.update("jax_enable_x64", True)
    for suffix, fn in (("", psi), ("_gradient", with_gradient), ("_horizon", within_horizon)):
        if not (HERE / f"finished{suffix}.zarr").exists():
            run(HERE / f"finished{suffix}.zarr", fn)
            with mock.patch.object(Results, "add", add_until_ctrl_c), suppress(KeyboardInterrupt):
                run(HERE / f"half_finished{suffix}.zarr", fn)
    if not (HERE / "analyze.json").exists():
        (HERE / "analyze.json").write_bytes(analyze())


if __name__ == "__main__":
    main()
