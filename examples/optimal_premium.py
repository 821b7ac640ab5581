"""Price five years of business for the most profit, with at most a 0.5% chance of ruin.

    python examples/optimal_premium.py [CLAIMS_FILE] [--capital U] [--plot FILE.png]

The claim law is the sample itself, and the file's dates give the claim rate. Customers leave as the loading
rises, expenses stay, and a layer of reinsurance takes the largest claims. The insurer has less capital than
today's loading needs. It can raise the loading for everyone, or only while its surplus is low.
"""

import argparse
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jaxruin as jxr

TARGET, YEARS, DISCOUNT, INTEREST = 0.005, 5.0, 0.05, 0.03
TODAY, BOUNDS = 0.3, (0.05, 1.0)  # loadings
ELASTICITY = 4.0  # a point more of loading loses about 4% of the customers
EXPENSES = 0.075  # as a share of today's expected claims
RETAINED_WHOLE, REINSURER_LOADING = 0.98, 0.5  # the layer starts at this quantile of the claims
CAPITAL_HELD = 0.76  # as a share of what today's loading needs
KNOTS = np.array([0.0, 0.5, 1.0, 2.0])  # in starting capitals
PATHS, MONTHS = 30_000, 60


def demand(loading: Any) -> Any:
    return jnp.exp(-ELASTICITY * (loading - TODAY))


def insurer(amounts: np.ndarray, rate: float, loading: Any) -> jxr.Insurer:
    retention = np.quantile(amounts, RETAINED_WHOLE)
    return jxr.Insurer(
        jxr.Empirical(amounts),
        rate=rate,
        loading=loading,
        demand=demand,
        expenses=EXPENSES * rate * amounts.mean(),
        interest=INTEREST,
        reinsurance=jxr.ExcessOfLoss(retention=retention, limit=amounts.max(), loading=REINSURER_LOADING),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", default=Path(__file__).with_name("synthetic_claims.csv"))
    parser.add_argument("--capital", type=float, help="by default, a share of what today's loading needs")
    parser.add_argument("--plot", default="optimal_premium.png")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    claims = jxr.read_claims(options.file)
    amounts, rate = claims.amounts, claims.arrivals().rate
    today = insurer(amounts, rate, TODAY)
    needed = float(jxr.required_capital(today, TARGET, horizon=YEARS))
    capital = options.capital or CAPITAL_HELD * needed
    print(f"{len(claims):,} claims, {rate:.1f} a year, costing {rate * amounts.mean():,.1f} a year.")
    print(f"A loading of {TODAY:.0%} needs a capital of {needed:,.1f}, and {capital:,.1f} is held.")

    goal = {"target": TARGET, "horizon": YEARS, "discount": DISCOUNT, "objective": "profit"}
    flat = jxr.optimize_premium(today, capital, bounds={"loading": BOUNDS}, **goal)
    loading = float(flat.model.loading)
    print(f"Best flat loading: {loading:.1%}, for a profit of {flat.value:,.1f}. {flat.message}")

    start = jxr.InterpolatedPremium(KNOTS * capital, np.full(KNOTS.size, loading))
    best = jxr.optimize_premium(insurer(amounts, rate, start), capital, bounds={"rates": BOUNDS}, **goal)
    rule = best.model.loading
    print(f"Best rule: a profit of {best.value:,.1f}, {best.value / flat.value - 1:.1%} more. {best.message}")
    for level, loading in zip(np.asarray(rule.levels), np.asarray(rule.rates), strict=True):
        print(f"  at a surplus of {level:12,.1f}: a loading of {loading:.1%}")
    by_flat, by_rule = (found.price_of_safety * 0.001 for found in (flat, best))
    print(f"At the margin, 0.1 points less ruin cost {by_flat:,.1f} flat, and {by_rule:,.1f} by the rule.")

    paths = jax.device_get(
        jxr.simulate(
            best.model, capital, horizon=YEARS, key=jax.random.key(0), paths=PATHS, points=MONTHS + 1
        )
    )
    ruin, profit = paths.ruined, profits(best.model, paths)
    print(f"Ruin: {best.ruin_probability:.3%} solved, {ruin.mean():.3%} ± {spread(ruin):.3%} simulated.")
    print(f"Profit: {best.value:,.1f} solved, {profit.mean():,.1f} ± {spread(profit):,.1f} simulated.")

    draw(rule, float(flat.model.loading), paths).savefig(options.plot, dpi=150)
    print(f"Wrote {options.plot}.")


def profits(model: jxr.Insurer, paths: Any) -> np.ndarray:
    """The present value of the profit along each path, from its surplus month by month."""
    amounts, layer = np.asarray(model.claims.data), model.reinsurance
    ceded = np.clip(amounts - layer.retention, 0, layer.limit).mean()
    loading = np.interp(paths.surplus, model.loading.levels, model.loading.rates)
    per_claim = loading * amounts.mean() - layer.loading * ceded
    yearly = model.rate * np.asarray(demand(loading)) * per_claim - model.expenses
    alive = paths.times < paths.ruin_time[:, None]
    return np.trapezoid(alive * np.exp(-DISCOUNT * paths.times) * np.asarray(yearly), paths.times)


def spread(values: np.ndarray) -> float:
    """The standard error of their mean."""
    return values.std() / np.sqrt(values.size)


def draw(rule: jxr.InterpolatedPremium, flat: float, paths: Any) -> plt.Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(rule.levels, 100 * np.asarray(rule.rates), "o-", label="best rule")
    left.axhline(100 * flat, color="C1", linestyle="--", label="best flat loading")
    left.set(xlabel="Surplus", ylabel="Loading, %", title=f"Prices with a {TARGET:.1%} chance of ruin")
    left.set_ylim(bottom=0)
    left.legend()
    low, middle, high = np.quantile(paths.surplus, [0.01, 0.5, 0.99], axis=0)
    right.plot(paths.times, middle, label="median")
    right.fill_between(paths.times, low, high, alpha=0.2, label="1% to 99%")
    right.set(xlabel="Years", ylabel="Surplus", title="The surplus under the best rule")
    right.set_ylim(bottom=0)
    right.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    main()
