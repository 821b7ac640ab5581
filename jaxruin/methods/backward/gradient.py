"""An expected reward at one capital with its gradient in the accounts, in stages, for an optimiser.

As one program, a value and its gradient take longer to compile than a whole search takes to run. So the
meshes are found on the host, by the stages that every question shares, and the chain rule is applied to one
stage at a time. The adjoint march then sees only arrays, and is compiled once for every reward and model.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxruin.core.compiling import compiled, compiled_heavy, staged
from jaxruin.methods.backward.breaks import breaks_of
from jaxruin.methods.backward.coefficients import Weights, weights_on
from jaxruin.methods.backward.problem import Problem, Terms
from jaxruin.methods.backward.refinement import Attempt, refined, replay
from jaxruin.methods.backward.rewards import Reward
from jaxruin.methods.backward.rounds import ITERATION
from jaxruin.methods.backward.scheme import (
    Layout,
    Scheme,
    at_capitals,
    discretised,
    marched,
    series_of,
    system_of,
)
from jaxruin.models.structure import Structure
from jaxruin.solvers.autodiff.tangents import frozen
from jaxruin.solvers.backward.radau import march
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.host import on_host, xp

Pose = Callable[[Any], tuple[Structure, Reward]]
"""A callable pytree, from the numbers in which a gradient is wanted. They leave the claims' law as it is."""

_OFFSET = 1e-3  # the relative change in the numbers that shows whether a break follows them


@staged
def with_gradient(pose: Pose, numbers: Any, u: jax.Array, horizon: Any, rtol: float) -> tuple[Estimate, Any]:
    """V at one finite capital of at least 0, within one positive horizon or None, and its gradient."""
    horizons = None if horizon is None else horizon[None]

    def solve(numbers: Any) -> tuple[jax.Array, tuple[Estimate, list[Attempt]]]:
        found, attempts = refined(Problem.of(*pose(numbers)), u[None], horizons, xp.zeros(1, int), rtol)
        return found.value[0], (found.reshape(()), attempts)

    if not on_host():
        gradient, (found, _) = jax.grad(solve, has_aux=True)(numbers)
        return found, gradient
    _, (found, attempts) = solve(numbers)
    attempt = attempts[-1]
    problem, domain = attempt.setting.problem, attempt.setting.domain
    if np.isnan(found.value) or (domain.certain and problem.terms.reward.is_ruin):
        return found, jax.tree.map(np.zeros_like, numbers)
    chain_rule = _on_moving_meshes if _moves_breaks(pose, numbers, attempt) else _on_fixed_meshes
    return found, chain_rule(pose, numbers, attempt, u[None] / problem.unit, rtol)


def _moves_breaks(pose: Pose, numbers: Any, attempt: Attempt) -> bool:
    """Whether the numbers say where a term jumps or kinks, as a rule's levels do."""
    setting, generator = attempt.setting, np.random.default_rng(0)

    def offset(part: np.ndarray) -> np.ndarray:  # each by its own share, lest a ratio of two stay as it is
        shares = _OFFSET * generator.uniform(1, 2, part.shape)
        return (part + shares * np.where(part == 0, 1, part)).astype(part.dtype)

    terms = Terms.of(*pose(jax.tree.map(offset, numbers)))
    horizon = None if setting.horizons is None else setting.horizons.max()
    moved = breaks_of(terms, setting.problem.unit, setting.highest, horizon)
    return not all(map(np.array_equal, moved._replace(sinks=setting.breaks.sinks), setting.breaks))


@compiled
def _on_moving_meshes(pose: Pose, numbers: Any, attempt: Attempt, z: jax.Array, rtol: float) -> Any:
    """Every stage then depends on the numbers, so they are all one program."""
    setting, effort, grid = attempt

    def value(numbers: Any) -> jax.Array:
        problem = setting.problem._replace(terms=Terms.of(*pose(numbers)))
        return replay(effort, rtol, (problem, setting.horizons, setting, grid), z, z >= 0)[0].sum()

    return jax.grad(value)(numbers)


def _on_fixed_meshes(pose: Pose, numbers: Any, attempt: Attempt, z: jax.Array, rtol: float) -> Any:
    """The numbers then reach the march through its weights alone."""
    setting, effort, grid = attempt
    layout = setting.layout(effort, grid, True, True)
    scheme, weights = discretised(setting.problem, layout)
    found = marched(scheme, weights, ITERATION * rtol)

    def through_ends(of_weights: Weights) -> tuple[Any, jax.Array]:
        return _through_ends(pose, numbers, setting.problem, layout, found.series, z, of_weights)

    _, of_series = through_ends(jax.tree.map(np.zeros_like, weights))
    return through_ends(_through_march(scheme, weights, found.stages, ITERATION * rtol, of_series))[0]


@compiled_heavy
def _through_march(
    scheme: Scheme, weights: Weights, stages: jax.Array, rtol: Any, of_series: jax.Array
) -> Weights:
    """V's gradient in the weights, from that in the series at time 0.

    To first order, other weights change the `stages` by the solution for their residual. Only the transpose
    of that is run, which is one march.
    """

    def change(moved: Weights) -> jax.Array:
        system, forcing = system_of(scheme, moved)
        return series_of(scheme, march(frozen(system), forcing - system.times(stages), rtol))[0]

    return jax.vjp(change, weights)[1](of_series)[0]


@compiled
def _through_ends(
    pose: Pose,
    numbers: Any,
    problem: Problem,
    layout: Layout,
    series: jax.Array,
    z: jax.Array,
    of_weights: Weights,
) -> tuple[Any, jax.Array]:
    """V's gradients in the numbers and in the series, through the thin stages before and after the march."""

    def linearised(numbers: Any, series: jax.Array) -> jax.Array:
        terms = dataclasses.replace(Terms.of(*pose(numbers)), deflated=problem.terms.deflated)
        value = at_capitals(terms, problem.claims, layout.mesh, layout.ceilings, series, z)[0].sum()
        weights = weights_on(terms, problem.unit, *layout)
        return value + sum((part * slope).sum() for part, slope in zip(weights, of_weights, strict=True))

    return jax.grad(linearised, (0, 1))(numbers, series)
