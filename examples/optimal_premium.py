"""Find the ten-knot premium rule that keeps ruin below 0.5% at the least expected premium.

    python examples/optimal_premium.py [CLAIMS_FILE] [--capital U] [--plot FILE.png]

The claim law is the sample itself, and the file's dates give the claim rate.
"""

import argparse
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxruin as jxr

TARGET, DISCOUNT, KNOTS = 0.005, 0.05, 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", default=Path(__file__).with_name("synthetic_claims.csv"))
    parser.add_argument("--capital", type=float, help="by default 50 mean claims, or 2 of the largest")
    parser.add_argument("--plot", default="optimal_premium.png")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    claims = jxr.read_claims(options.file)
    law, rate = jxr.Empirical(claims.amounts), claims.arrivals().rate
    outgo = rate * claims.amounts.mean()
    capital = options.capital or max(50 * claims.amounts.mean(), 2 * claims.amounts.max())
    print(f"{len(claims):,} claims, {rate:.1f} a year, costing {outgo:,.1f} a year. Capital {capital:,.1f}.")

    # The cheapest flat rule is the least premium that meets the target.
    flat = float(jxr.required_premium(jxr.CramerLundberg(law, rate=rate, loading=0.1), capital, TARGET))
    flat_cost = jxr.discounted_value(
        jxr.CramerLundberg(law, rate=rate, premium=flat), capital, discount=DISCOUNT
    )
    print(f"Best flat premium: {flat:,.1f} (loading {flat / outgo - 1:.1%}), present value {flat_cost:,.1f}.")

    # Let the loading move between a quarter and twice the flat one, according to the surplus.
    start = jxr.InterpolatedPremium(np.linspace(0, 2 * capital, KNOTS), np.full(KNOTS, flat))
    best = jxr.optimize_premium(
        jxr.CramerLundberg(law, rate=rate, premium=start),
        capital,
        target=TARGET,
        discount=DISCOUNT,
        bounds={"rates": (outgo + (flat - outgo) / 4, outgo + 2 * (flat - outgo))},
    )
    rule = best.model.premium
    print(
        f"Best rule: present value {best.value:,.1f}, {1 - best.value / flat_cost:.1%} less. {best.message}"
    )
    for level, premium in zip(rule.levels, rule.rates, strict=True):
        print(
            f"  at a surplus of {level:12,.1f}: {premium:12,.1f} a year, loading {premium / outgo - 1:6.1%}"
        )

    method = jxr.methods.ImportanceSampling(key=jax.random.key(0), samples=5_000)
    simulated = jxr.solve(best.model, capital, method=method)
    solved = TARGET * np.exp(best.constraints[0])
    print(f"Ruin: {solved:.4%} by the solver, {simulated.value:.4%} ± {simulated.error:.4%} by simulation.")

    draw(rule, flat, outgo, jxr.most_likely_path(best.model, capital)).savefig(options.plot, dpi=150)
    print(f"Wrote {options.plot}.")


def draw(rule: jxr.InterpolatedPremium, flat: float, outgo: float, path: Any) -> plt.Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(rule.levels, rule.rates, "o-", label="best rule")
    left.axhline(flat, color="C1", linestyle="--", label="best flat premium")
    left.axhline(outgo, color="grey", linestyle=":", label="expected claims")
    left.set(xlabel="Surplus", ylabel="Premium a year", title=f"Premiums with a {TARGET:.1%} chance of ruin")
    left.legend()
    right.plot(path.times, path.surplus)
    right.set(xlabel="Years", ylabel="Surplus", title="The most likely path to ruin under the best rule")
    right.set_ylim(bottom=0)
    return figure


if __name__ == "__main__":
    main()
