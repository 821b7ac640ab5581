"""ψ, its slopes and its inverse, all from one compiled function.

Tracing and compiling are most of the command's time. Asking `solve`, `sensitivities` and `required_capital`
in turn would pay for the same solver three times.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxruin.core.results import Solution
from jaxruin.data.fitting import Fit
from jaxruin.models.cramer_lundberg import CramerLundberg
from jaxruin.questions.sensitivities import derivatives

CLAIM_SIZE = "claim_size"
"""The name of a factor on all claims, which is 1."""

_MAX_STEPS = 100


class Sensitivity(NamedTuple):
    """The derivative of ψ in one parameter, and its elasticity, at each capital."""

    derivative: np.ndarray
    elasticity: np.ndarray


class Capital(NamedTuple):
    """A required capital, its absolute numerical error, and whether ψ met its tolerance there."""

    value: float
    error: float
    ok: bool = True


@dataclass(frozen=True)
class Curve:
    """A model's probability of ruin at some capitals."""

    model: CramerLundberg
    capitals: np.ndarray
    horizon: float | None
    fit: Fit | None

    @cached_property
    def _parameters(self) -> dict[str, Any]:
        """Those worth reporting, by path. A sample's own claims are not."""
        price = "loading" if self.model.premium is None else "premium"
        found = {"u": self.capitals, price: getattr(self.model, price)}
        if price == "premium" or self.horizon is not None:
            found["rate"] = self.model.rate
        names = () if self.fit is None else self.fit.parameters
        endings = tuple(f".{name}" for name in names if name != "threshold")
        for path, leaf in jax.tree.leaves_with_path(self.model):
            name = jax.tree_util.keystr(path, simple=True, separator=".")
            if name.endswith(endings):
                found[name] = leaf
        return found

    def _at(self, u: np.ndarray) -> tuple[dict[str, np.ndarray], Solution]:
        points: dict[str, Any] = {"u": u}
        if self.horizon is not None:
            points["horizon"] = np.asarray(self.horizon)
        return jax.device_get(derivatives(self.model, points, tuple(self._parameters), False))

    def ruin(self) -> tuple[Solution, dict[str, Sensitivity]]:
        """ψ at the capitals, and its sensitivities."""
        (slopes, psi), values = self._at(self.capitals), self._parameters
        # Scaling claims, capital and premium alike changes nothing, and a loading scales the premium itself.
        slopes[CLAIM_SIZE] = -np.sum(
            [values[name] * slopes[name] for name in ("u", "premium") if name in values], 0
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return psi, {
                name: Sensitivity(slopes[name] + 0.0, slopes[name] * value / psi.value + 0.0)
                for name, value in (values | {CLAIM_SIZE: 1.0}).items()
            }

    def capital_for(self, target: float, guess: float) -> Capital:
        """The least capital with ψ ≤ `target`, by Newton's method on log ψ within a bracket."""
        low, high, u = 0.0, math.inf, 0.0
        for _ in range(_MAX_STEPS):
            slopes, found = self._at(np.full(self.capitals.shape, u))
            psi, error, ok, slope = (float(part[0]) for part in (*found, slopes["u"]))
            if u == 0 and psi <= target:
                return Capital(0.0, 0.0, bool(ok))
            low, high = (u, high) if psi > target else (low, u)
            step = math.log(target / psi) * psi / slope if psi > 0 > slope else math.nan
            close = abs(psi - target) <= max(min(error, 1e-6 * target), 1e-12 * target)
            if (close and slope < 0) or high - low <= 1e-10 * low:
                blur = (error + abs(psi - target)) / -slope if slope < 0 else math.inf
                return Capital(u + step if close and slope < 0 else high, blur, bool(ok) and blur < math.inf)
            if low < u + step < min(high, 1e3 * (u + guess)):
                u += step
            else:
                u = (low + high) / 2 if high < math.inf else 10 * (u + guess)
        raise ValueError(f"No capital that can be computed with meets --target {target:g}. Raise the target.")
