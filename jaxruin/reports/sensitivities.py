"""The sensitivities that are worth showing: of ψ to each input that a reader could name.

They are central differences of log ψ, which reuse the stages that gave ψ, where a gradient would take longer
to compile than the rest of a report. Exact ones are for programs that read all the digits.
"""

import dataclasses
import math
import re
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxruin.core.compiling import staged
from jaxruin.core.results import Solution, as_solution
from jaxruin.laws import Scaled
from jaxruin.methods.base import Method
from jaxruin.methods.derivatives import derivatives, named_leaves
from jaxruin.methods.ruin import ruin
from jaxruin.models.base import structure_of
from jaxruin.models.plans import Schedule
from jaxruin.models.rules import PiecewiseRule
from jaxruin.models.treaties import QuotaShare, Treaty
from jaxruin.reports.parts import part_name, parts_of, treaties_of, with_each_part
from jaxruin.reports.study import Study

CAPITAL, CLAIM_SIZE = "u", "claim_size"
"""The keys of the capital and of a factor on all claims. Any other is the dotted path of a parameter."""

_TERMS = {
    "premium": "Premium",
    "loading": "Loading",
    "rate": "Number of claims",
    "expenses": "Expenses",
    "interest": "Rate of interest",
    "inflation": "Rate of inflation",
    "volatility": "Volatility",
    "barrier": "Dividend barrier",
}
_OF_TREATY = {"retention": "Retention", "limit": "Width of the layer", "loading": "Reinsurer's loading"}
# The parameters of a law that are shown. The others set its scale, and so repeat the size of all claims.
_OF_LAW = {
    "shape": "Shape of the {}",
    "shape1": "First shape of the {}",
    "shape2": "Second shape of the {}",
    "sigma": "Spread of the {}",
    "tail_weight": "Share of large claims",
}
_AMOUNTS = ("premium", "expenses", "volatility", "barrier")
_MOST_DOUBT = 0.05  # of an elasticity, or of 1: with more, a difference is left blank
# As multiples of √tolerance, which is what the error of ψ can cost an elasticity at the first. The shorter
# ones are for where log ψ bends within it, as it does in the premium of a large book or on a thin margin.
_STEPS = (1.0, 0.1, 0.01)


class Sensitivity(NamedTuple):
    """The derivative of ψ in one input and its elasticity, with the input's name if a reader is to see it."""

    derivative: Any
    elasticity: Any
    label: str | None


class _Input(NamedTuple):
    label: str | None
    paths: tuple[str, ...]  # of the leaves that rise with it


def ruin_with_sensitivities(
    study: Study, u: np.ndarray, horizon: float | None, method: Method
) -> tuple[Solution, dict[str, Sensitivity]]:
    """ψ at the capitals, and its sensitivities there. Those that cannot be told are NaN."""
    model, inputs = study.model, _inputs(study, horizon)
    leaves = named_leaves(model)
    values = {CAPITAL: u} | {key: leaves.get(key, np.nan) for key in inputs}
    with np.errstate(divide="ignore", invalid="ignore"):
        if study.is_exact(horizon):
            points = {CAPITAL: u} | ({} if horizon is None else {"horizon": np.asarray(horizon)})
            slopes, psi = jax.device_get(derivatives(model, points, tuple(values), False, method))
            rises = {key: slopes[key] * value for key, value in values.items()}  # ∂ψ/∂ log input
        else:
            psi, rises = _differences(model, inputs, u, horizon, method)
            slopes = {key: rises[key] / value for key, value in values.items()}
        if (amounts := _amounts(model)) is not None:  # to scale claims and all other money changes nothing
            rises[CLAIM_SIZE] = -np.sum([rises[key] for key in (CAPITAL, *amounts)], 0)
        labels = {CAPITAL: "Starting capital"} | {key: one.label for key, one in inputs.items()}
        labels[CLAIM_SIZE] = f"Size of all {'gains' if study.structure.dual else 'claims'}"
        return psi, {
            key: Sensitivity(slopes.get(key, rise) + 0.0, rise / psi.value + 0.0, labels[key])
            for key, rise in rises.items()
        }


def _inputs(study: Study, horizon: float | None) -> dict[str, _Input]:
    """By key. An input moves in all regimes and lines at once, and at all times and surpluses."""
    model, structure, parts = study.model, study.structure, parts_of(study.model)
    leaves = {path: leaf for path, leaf in named_leaves(model).items() if np.asarray(leaf).dtype.kind == "f"}

    prefixes = "|".join(map(re.escape, parts))

    def matching(pattern: str) -> tuple[str, ...]:
        return tuple(path for path in leaves if re.fullmatch(rf"({prefixes}){pattern}", path))

    found = {
        name: _Input(label, matching(rf"{name}(\.values(\.\d+)?)?(\.rates|\.base|\.force)?"))
        for name, label in _TERMS.items()
        if all(_is_tabulated(getattr(part, name, None)) for part in parts.values())
    }
    if horizon is None and not structure.features() and not any(matching(name) for name in _AMOUNTS):
        del found["rate"]  # which then only sets the clock
    if structure.dual:
        found["rate"] = _Input("Number of gains", ("rate",))
    for prefix, part in parts.items():
        treaties = _treaty_paths(part)
        for number, (path, treaty) in enumerate(treaties.items(), 1):
            whose = f"treaty {number}" if len(treaties) > 1 else "", part_name(prefix)
            for name, label in _OF_TREATY.items():
                if getattr(treaty, name, None) is not None:
                    key = f"{prefix}{path}.{name}"
                    if name == "retention" and isinstance(treaty, QuotaShare):
                        label = "Share retained"
                    found[key] = _Input(", ".join(filter(None, [label, *whose])), (key,))
    fitted = tuple(f".{name}" for name in (study.fit.parameters if study.fit else ()) if name != "threshold")
    for path in (path for path in leaves if path.startswith("claims.") and not np.ndim(leaves[path])):
        is_own = path.endswith(fitted) or re.fullmatch(r"claims\.(tail\.)?\w+", path)
        words = _OF_LAW.get(path.rpartition(".")[2]) if is_own else None
        if words or (study.all_digits and path.endswith(fitted)):
            found[path] = _Input(
                words and words.format("tail" if ".tail." in path else "claims' law"), (path,)
            )
    return {key: one for key, one in found.items() if one.paths}


def _treaty_paths(part: Any) -> dict[str, Treaty]:
    treaties = treaties_of(part)
    if treaties and isinstance(part.reinsurance, tuple):
        return {f"reinsurance.{number}": treaty for number, treaty in enumerate(treaties)}
    return {"reinsurance": treaties[0]} if treaties else {}


def _is_tabulated(term: Any) -> bool:
    """Whether a term is given by numbers, where a function of the user's could not be scaled."""
    if isinstance(term, Schedule):
        return all(map(_is_tabulated, term._parts))
    return isinstance(term, PiecewiseRule) or not callable(term)


def _amounts(model: Any) -> list[str] | None:
    """The keys of all money besides capital and claims, or None if some may lie in a rule or a part."""
    if "" not in parts_of(model) or any(callable(getattr(model, name, None)) for name in _TERMS):
        return None
    found = [name for name in _AMOUNTS if getattr(model, name, None) is not None]
    for path, treaty in _treaty_paths(model).items():
        if not isinstance(treaty, QuotaShare):
            found += [
                f"{path}.{name}" for name in ("retention", "limit") if getattr(treaty, name) is not None
            ]
    return found


def _differences(
    model: Any, inputs: dict[str, _Input], u: np.ndarray, horizon: float | None, method: Method
) -> tuple[Solution, dict[str, np.ndarray]]:
    """ψ, and its derivatives in the logarithms of the inputs."""
    changes = {key: partial(_scaled, model, one.paths) for key, one in inputs.items()}
    if _amounts(model) is None:
        changes[CLAIM_SIZE] = partial(_with_larger_claims, model)
    rises = {key: np.full(u.shape, np.nan) for key in (CAPITAL, *changes)}
    tolerance = method._tolerance(horizon)
    for step in math.sqrt(tolerance) * np.array(_STEPS):
        factors = np.exp([-step, step])
        moved = {key: [change(factor) for factor in factors] for key, change in changes.items()}
        around, pairs = jax.device_get(
            _solved(model, moved, u, np.outer([1.0, *factors], u), horizon, method)
        )
        psi, *pair = (Solution(*(part[at] for part in around)) for at in range(3))
        for key, (below, above) in ({CAPITAL: pair} | pairs).items():
            rises[key] = np.where(np.isnan(rises[key]), _rise(below, psi, above, step), rises[key])
        is_resolved = psi.error < tolerance * psi.value  # or else a shorter step would be no help
        blank = {key for key, rise in rises.items() if np.any(np.isnan(rise) & is_resolved)}
        if not blank:
            break
        changes = {key: change for key, change in changes.items() if key in blank}
    return psi, rises


def _rise(below: Solution, psi: Solution, above: Solution, step: float) -> np.ndarray:
    """A central difference, or NaN where the errors of ψ, a bend or a kink leave it in doubt."""
    left, right = np.log(psi.value / below.value) / step, np.log(above.value / psi.value) / step
    doubt = (below.error / below.value + above.error / above.value) / (2 * step) + abs(right - left) / 2
    elasticity = (left + right) / 2
    is_known = np.isfinite(doubt) & (doubt <= _MOST_DOUBT * np.maximum(abs(elasticity), 1))
    return np.where(is_known, elasticity * psi.value, np.nan)


def _scaled(model: Any, paths: tuple[str, ...], factor: float) -> Any:
    leaves = [leaf * factor if path in paths else leaf for path, leaf in named_leaves(model).items()]
    return jax.tree.unflatten(jax.tree.structure(model), leaves)


def _with_larger_claims(model: Any, factor: float) -> Any:
    return with_each_part(
        model, lambda part: dataclasses.replace(part, claims=Scaled(part.claims, factor=factor))
    )


@staged
def _solved(
    model: Any, moved: dict[str, list[Any]], u: Any, around: Any, horizon: Any, method: Method
) -> tuple[Solution, dict[str, list[Solution]]]:
    """All in one call, since so many calls would be taken for a loop, and compiled afresh."""

    def solve(model: Any, u: jax.Array) -> Solution:
        return as_solution(ruin(structure_of(model), u, horizon, method))

    return solve(model, around), {key: [solve(one, u) for one in pair] for key, pair in moved.items()}
