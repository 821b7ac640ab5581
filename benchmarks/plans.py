"""A five-year plan on the Danish fire claims: its capital, its gradient and its best price."""

import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxruin as jxr
from benchmarks.first_answer import best_process, first_process
from benchmarks.harness import DATA, Report, timed
from jaxruin.core.compiling import compiled_lazily

_CLAIMS = DATA / "danish_fire.csv"
_TARGET, _YEARS, _PATHS, _RELATIVE_ERROR = 0.005, 5.0, 400_000, 0.01
_FIRST_ANSWER = """
import sys, jax, numpy as np
jax.config.update("jax_enable_x64", True)
import jaxruin as jxr

claims = jxr.Empirical(np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=1))
layer = jxr.ExcessOfLoss(retention=20.0, limit=200.0, loading=0.5)
model = jxr.Insurer(
    claims, rate=197.0, loading=0.3, expenses=50.0, interest=0.03, inflation=0.02, reinsurance=layer
)
print(jxr.ruin_probability(model, float(sys.argv[2]), horizon=5.0))
"""


def _insurer(claims: jxr.Law, **changes: Any) -> jxr.Insurer:
    layer = jxr.ExcessOfLoss(retention=20.0, limit=200.0, loading=0.5)
    terms = {"rate": 197.0, "loading": 0.3, "expenses": 50.0, "interest": 0.03, "inflation": 0.02}
    return jxr.Insurer(claims, **terms | {"reinsurance": layer} | changes)


def run(report: Report) -> None:
    report.job("Five years of the Danish fire claims, with expenses, interest, inflation and a layer")
    if not _CLAIMS.exists():
        print(f"  {_CLAIMS.name}: not found, so not run", flush=True)
        return
    claims = jxr.Empirical(jxr.read_claims(_CLAIMS).amounts)
    model = _insurer(claims)
    capital = timed(lambda: jxr.required_capital(model, _TARGET, horizon=_YEARS), repeats=2)
    u = float(capital.result)
    report.row(f"required_capital = {u:.3f}", capital.seconds, compile=capital.compile_seconds)
    ours = timed(lambda: jxr.solve(model, u, horizon=_YEARS))
    report.row(f"ψ there, with a stated error of {ours.result.error:.0e}", ours.seconds)

    method = jxr.methods.MonteCarlo(jax.random.key(0), _PATHS)
    simulated = timed(lambda: jxr.solve(model, u, horizon=_YEARS, method=method), repeats=1)
    value, error, _ = map(float, simulated.result)
    report.row(f"MonteCarlo there: {value:.5f} ± {error:.5f}", simulated.seconds, error=abs(value - _TARGET))
    needed = simulated.seconds * (1 - _TARGET) / (_TARGET * _PATHS * _RELATIVE_ERROR**2)
    report.row(f"MonteCarlo, scaled to a standard error of {_RELATIVE_ERROR:.0%}", needed)
    report.target("gap to the target, in standard errors", abs(value - _TARGET) / error, at_most=4)
    report.target("times faster than simulation", needed / ours.seconds, at_least=30)
    _gradient(report, claims, u)

    unit, cold = (
        best_process("off", "-c", "import jax"),
        first_process("-c", _FIRST_ANSWER, str(_CLAIMS), str(u)),
    )
    report.row("ψ in a new process", cold[1].wall, compile=cold[0].wall - cold[1].wall)
    report.target("that first answer with no cache, over import jax", cold[0].wall / unit.wall, at_most=6)
    with tempfile.TemporaryDirectory() as folder:
        plot = str(Path(folder, "rule.png"))
        example = best_process("off", "examples/optimal_premium.py", str(_CLAIMS), "--plot", plot)
    report.row("examples/optimal_premium.py, with no cache", example.wall)
    report.target("that example, over import jax", example.wall / unit.wall, at_most=30)


def _gradient(report: Report, claims: jxr.Law, u: float) -> None:
    """In a loading, expenses and a rate for each year, interest, inflation, and the three of the layer."""

    def ruin(p: jax.Array) -> jax.Array:
        loading, expenses, rate = (
            jxr.Schedule(np.arange(1.0, _YEARS), part) for part in p[:15].reshape(3, 5)
        )
        layer = jxr.ExcessOfLoss(retention=p[17], limit=p[18], loading=p[19])
        terms = {
            "loading": loading,
            "expenses": expenses,
            "rate": rate,
            "interest": p[15],
            "inflation": p[16],
        }
        return jxr.ruin_probability(_insurer(claims, reinsurance=layer, **terms), u, horizon=_YEARS)

    parameters = np.append(np.repeat([0.3, 50.0, 197.0], 5), [0.03, 0.02, 20.0, 200.0, 0.5])
    value, both = (
        timed(lambda f=f: f(parameters), repeats=3)
        for f in map(compiled_lazily, (ruin, jax.value_and_grad(ruin)))
    )
    report.row("ψ, with terms for each year", value.seconds, compile=value.compile_seconds)
    report.row("and its gradient in twenty parameters", both.seconds, compile=both.compile_seconds)
    report.target("value and gradient, over the value", both.seconds / value.seconds, at_most=4)
