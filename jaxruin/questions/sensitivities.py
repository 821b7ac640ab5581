"""Derivatives of the probability of ruin, by the name of the parameter."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import as_flag, brief, broadcast_shape, expect_room, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.results import Solution, checked
from jaxruin.models.base import Model
from jaxruin.questions.ruin import as_points, expect_model, log_solution, solution


def _named_leaves(model: Model) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(model)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def _chosen(parameters: Any, known: list[str]) -> tuple[str, ...]:
    if parameters is None:
        return tuple(known)
    several = isinstance(parameters, Iterable) and not isinstance(parameters, str)
    names = tuple(parameters) if several else (parameters,)
    if not names or not all(isinstance(name, str) and name in known for name in names):
        raise ValueError(f"parameters = {brief(parameters)} must name some of {', '.join(known)}.")
    return names


@compiled
def derivatives(
    model: Model, points: dict[str, jax.Array], names: tuple[str, ...], elasticity: bool
) -> tuple[dict[str, jax.Array], Solution]:
    """The named sensitivities and ψ itself, for `points` that hold "u" and perhaps "horizon"."""
    leaves = _named_leaves(model)

    def ruin(changes: dict[str, jax.Array]) -> tuple[jax.Array, Solution]:
        def moved(values: dict[str, Any]) -> dict[str, Any]:
            return {
                name: value + changes[name] * (value if elasticity else 1) if name in changes else value
                for name, value in values.items()
            }

        changed = jax.tree.unflatten(jax.tree.structure(model), list(moved(leaves).values()))
        at = moved(points)
        found = (log_solution if elasticity else solution)(changed, at["u"], at.get("horizon"))
        return found.value, found

    # Each value depends on its own capital and horizon alone, so one change serves all of them.
    still = {name: jnp.zeros(() if name in points else leaves[name].shape) for name in names}
    inputs, outputs = (
        sum(change.size for change in still.values()),
        max(point.size for point in points.values()),
    )
    slopes, found = (jax.jacfwd if inputs <= max(outputs, 8) else jax.jacrev)(ruin, has_aux=True)(still)
    valid = ~jnp.isnan(found.value)
    return {name: nan_unless(valid.T, slope.T).T for name, slope in slopes.items()}, found


def sensitivities(
    model: Model,
    u: Any,
    *,
    horizon: Any = None,
    elasticity: bool = False,
    parameters: Sequence[str] | None = None,
) -> dict[str, jax.Array]:
    """The derivatives of ψ in every parameter of the model, in `u` and in the horizon.

    Whichever of `premium` and `loading` the model was given is held fixed while the others move.

    Args:
        model: The insurer's surplus.
        u: Initial capitals.
        horizon: Times that broadcast with `u`, or None for no limit.
        elasticity: Return ∂ log ψ/∂ log parameter, the change of ψ in per cent for one per cent.
        parameters: The paths wanted, if not all. Leaving out a sample's `"claims.data"` saves most of the
            work.

    Returns:
        Derivatives by dotted path, such as `"claims.shape"`, `"premium.rates"` and `"u"`. Each has the shape
        of ψ followed by that of the parameter.
    """
    expect_model(model)
    u, horizon = as_points(u, horizon)
    points = {"u": u} if horizon is None else {"u": u, "horizon": horizon}
    sizes = {
        name: np.size(leaf)
        for name, leaf in _named_leaves(model).items()
        if eqx.is_inexact_array(leaf) or isinstance(leaf, float)
    } | dict.fromkeys(points, 1)
    names = _chosen(parameters, list(sizes))
    expect_room(
        "The result of sensitivities",
        math.prod(broadcast_shape(**points)) * sum(sizes[name] for name in names),
        "Ask at fewer capitals, or for fewer parameters.",
    )
    slopes, found = derivatives(model, points, names, as_flag("elasticity", elasticity))
    checked(found, "ψ, behind sensitivities,", "Its derivatives are no more accurate.")
    return {name: slopes[name] for name in names}
