"""One solution of the backward equation on given meshes, and its value at the capitals.

Only thin stages see the model: its claims on the mesh, and its terms at the nodes. The march sees arrays.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from jaxruin.core.compiling import compiled, compiled_heavy
from jaxruin.core.remembering import remembered
from jaxruin.methods.backward.coefficients import Coefficients, PriceLevels, Weights, capped, weights_on
from jaxruin.methods.backward.problem import Chain, Claims, Problem, Terms
from jaxruin.methods.backward.rewards import RUIN, ClaimPenalty, ClaimsOnMesh
from jaxruin.solvers.autodiff.tangents import frozen, with_slope
from jaxruin.solvers.backward.claims import bend, claim_operator
from jaxruin.solvers.backward.meshes import Steps, tie
from jaxruin.solvers.backward.panels import Derivative, Mesh, element, legendre
from jaxruin.solvers.backward.radau import System, march
from jaxruin.solvers.special.elementary import float_limits

_LEAST_DISCOUNT = 0.5  # a power of the least float: it makes V = 0, and not 0/0, where nothing ever happens
_DISCOUNT = 3  # its place among the `operators`, whose weight is the length of the step
_CURVATURE_RTOL = 0.02  # the most that a series' last two terms may add to its second derivative
_IN_ROUND, _MESHES = 3, 8  # the marches of a round, and the meshes of two rounds for each of two rewards
_NEXT_TO_LAST = 0.25  # the weight of that term in a series' tail, in case the last is small by chance


class Layout(NamedTuple):
    """Where the equation is solved.

    Attributes:
        mesh: The panels, in units.
        ceilings: The barrier of each state, which may be infinite.
        steps: The steps in time.
        prices: The levels at which the law of a claim is taken, under inflation.
    """

    mesh: Mesh
    ceilings: jax.Array
    steps: Steps
    prices: PriceLevels


class Marched(NamedTuple):
    """V, with a last axis for the horizons.

    Attributes:
        series: At [state, panel, term], its Legendre series at time 0.
        tails: For each panel, the largest `tail` in any state and at any time.
        sizes: And the largest mean value.
        changes: And by how much that changed in the step next to time 0.
        stages: V as `radau.march` gives it.
    """

    series: jax.Array
    tails: jax.Array
    sizes: jax.Array
    changes: jax.Array
    stages: jax.Array


class _Ends(NamedTuple):
    """What the march needs of a `Reward`. The flags are static."""

    discount: Any
    creeping: Any
    injections: bool
    timed: bool
    diffuses: bool


class Scheme(NamedTuple):
    """The part of the equation on a layout that the accounts leave as it is. They give the `Weights`."""

    mesh: Mesh
    ceilings: jax.Array
    steps: Steps
    chain: Chain
    ends: _Ends
    claims: Sequence[tuple[jax.Array, ...]]


def tail(series: jax.Array) -> jax.Array:
    """A measure of what is left out of Legendre series, whose terms run along the next to last axis."""
    return jnp.abs(series[..., -1, :]) + _NEXT_TO_LAST * jnp.abs(series[..., -2, :])


def solved(problem: Problem, layout: Layout, rtol: Any) -> Marched:
    """V on this layout. Each step is iterated to `rtol`."""
    return marched(*discretised(problem, layout), rtol)


def discretised(problem: Problem, layout: Layout) -> tuple[Scheme, Weights]:
    """The equation on this layout, as arrays: all that `marched` sees of it."""
    terms, (mesh, ceilings, steps, prices) = problem.terms, layout
    reward, claims = terms.reward, []
    special = None if reward.penalty is None or reward.penalty == RUIN else reward.penalty
    for accounts, law, tabulated in zip(terms.accounts, problem.laws, problem.claims, strict=True):
        levels = prices.levels(terms.inflation(accounts))
        matrices, survival = _claims_on(tabulated, mesh, problem.unit, levels)
        penalties = survival * (reward.penalty is not None)
        if special is not None:
            penalties = _penalties_on(special, law, tabulated, mesh, problem.unit, levels)
        claims.append((matrices, survival, penalties))
    weights = weights_on(terms, problem.unit, mesh, ceilings, steps, prices)
    ends = _Ends(reward.discount, reward.creeping, reward.injections, reward.timed, terms.diffuses)
    return Scheme(mesh, ceilings, steps, terms.chain, ends, claims), weights


def _in_own_unit(mesh: Mesh, unit: jax.Array, claims: Claims, level: Any = 1.0) -> Mesh:
    return mesh._replace(edges=mesh.edges * (unit / claims.unit / level))


@remembered(_MESHES)
@compiled
def _claims_on(claims: Claims, mesh: Mesh, unit: jax.Array, levels: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(lambda level: claim_operator(claims.table, _in_own_unit(mesh, unit, claims, level)))(
        levels
    )


@compiled
def _penalties_on(
    penalty: ClaimPenalty, law: Any, claims: Claims, mesh: Mesh, unit: jax.Array, levels: jax.Array
) -> jax.Array:
    def at(level: jax.Array) -> jax.Array:
        own = _in_own_unit(mesh, unit, claims, level)
        return penalty.at_nodes(ClaimsOnMesh(law, claims.table, claims.unit, level, own))

    return jax.lax.map(at, levels)


def operators(
    mesh: Mesh, ceilings: jax.Array, chain: Chain, ends: _Ends, claims: Sequence[tuple[jax.Array, ...]]
) -> tuple[jax.Array, jax.Array]:
    """The terms of the equation, each as a matrix on all states and nodes and a vector that is added.

    They are V′ inside the panels, at their upper edges and at their lower edges; the changes of state and the
    discount; V″ and its condition at 0, if there is diffusion; and a claim at each price level. Below 0, V is
    the penalty for creeping. With injections it goes on from V(0) with a slope of −1.
    """
    order, states = element().nodes.size, chain.start.size
    inside, above, below, origin = Derivative.on(mesh)
    identity, each, first = jnp.eye(inside.shape[0]), jnp.eye(states), np.arange(inside.shape[0]) < order
    nothing, from_origin = jnp.zeros(first.size), origin.sum(1)
    local: list[tuple[jax.Array, Any]] = [(inside, nothing), (above, nothing)]
    local.append((below, -1.0 * first) if ends.injections else (below + origin, -ends.creeping * from_origin))
    found = [(jnp.kron(each, matrix), jnp.tile(added, states)) for matrix, added in local]
    discount = ends.discount + float_limits().tiny ** _LEAST_DISCOUNT
    found.append((jnp.kron(chain.generator - discount * each, identity), jnp.tile(nothing, states)))
    if ends.diffuses:
        upward, downward = inside + above, inside + below
        free = jnp.repeat(~jnp.logical_or(*capped(mesh, ceilings)), order, 1)
        found.append((block_diag(*((downward * free[:, None]) @ upward)), jnp.tile(nothing, states)))
        # Alternating fluxes need a penalty at this end, of the size of the inverse inequality.
        held = (downward - order**2 / mesh.widths[0] * identity) @ origin
        matrix, added = (
            (origin @ upward, from_origin) if ends.injections else (held, -ends.creeping * held.sum(1))
        )
        found.append((jnp.kron(each, matrix), jnp.tile(added, states)))

    matrices, survival, penalties = (
        jnp.broadcast_to(jnp.stack(part, 1), (part[0].shape[0], states, *part[0].shape[1:]))
        for part in zip(*claims, strict=True)
    )
    if not ends.injections:
        matrices -= survival[..., None] * np.pad(element().left, (0, first.size - order))
    moved = matrices[:, :, :, None] * chain.after[:, None, :, None]
    moved = moved.reshape(-1, *found[0][0].shape) + jnp.kron(chain.after - each, identity)
    plain, added = map(jnp.stack, zip(*found, strict=True))
    return jnp.concatenate([plain, moved]), jnp.concatenate([added, penalties.reshape(moved.shape[:2])])


def system_of(scheme: Scheme, given: Weights) -> tuple[System, jax.Array]:
    """The linear system of all the steps, and its forcing."""
    (mesh, ceilings, steps, chain, ends, claims), (weights, mass, payoff) = scheme, given
    states, panels = chain.start.size, mesh.thin.size

    def by_panel(values: jax.Array) -> jax.Array:
        """The last axis in the order panel, state, node, in which the matrices are of Hessenberg's form."""
        return values.reshape(*values.shape[:-1], states, panels, -1).swapaxes(-3, -2).reshape(values.shape)

    matrices, added = operators(mesh, ceilings, chain, ends, claims)
    matrices, weights = by_panel(by_panel(matrices).mT).mT, by_panel(weights)
    system = System(
        matrices.reshape(len(added), panels, -1, mass.shape[1]),
        weights,
        by_panel(mass),
        steps.period,
        steps.total,
    )
    forcing = sum((weights * by_panel(added)).transpose(2, 0, 1, 3), by_panel(payoff))
    return system, forcing[..., None] * steps.running[:, None, None]


def series_of(scheme: Scheme, values: jax.Array) -> jax.Array:
    """From the system's solution, V's Legendre series at [step, state, panel, term, horizon]."""
    shape = len(values), scheme.mesh.thin.size, scheme.chain.start.size, -1, values.shape[-1]
    return element().to_series @ values[:, -1].reshape(shape).swapaxes(1, 2)


@remembered(_IN_ROUND)
@compiled_heavy
def marched(scheme: Scheme, weights: Weights, rtol: Any) -> Marched:
    """The solution of what `discretised` gives."""
    system, forcing = system_of(scheme, weights)
    values = march(system, forcing, rtol)
    # The time of ruin is the integral of 1 up to it, so the penalty's value is then a payoff.
    if scheme.ends.timed:
        values = march(system, system.weights[:, :, _DISCOUNT, :, None] * values, rtol)
    series = series_of(scheme, values)
    fixed = jax.lax.stop_gradient(series)
    means = fixed[..., 0, :]
    changes = jnp.abs(means[0] - means[min(1, len(means) - 1)]).max(0)
    return Marched(series[0], tail(fixed).max((0, 1)), jnp.abs(means).max((0, 1)), changes, values)


def _nan_unless_resolved(solution: tuple[Mesh, jax.Array], z: jax.Array) -> jax.Array:
    """At [state, capital, horizon], 0 where a series has its second derivative, and NaN as beside an atom."""
    mesh, series = solution
    order, (panel, share) = series.shape[2], mesh.locate(z[:, 0])
    near, basis = series[:, panel], legendre(share, order)[None, :, :, None]
    slope = np.pad(np.polynomial.legendre.legder(np.eye(order)), ((0, 1), (0, 0)))
    value, first, second = (
        (basis * (matrix @ near)).sum(2) for matrix in (np.eye(order), slope, slope @ slope)
    )
    left_out = (jnp.abs(jnp.tensordot(basis, slope @ slope, (2, 0)).mT * near))[:, :, -2:].sum(2)
    size = jnp.abs(second) + first**2 / (jnp.abs(value) + jnp.abs(first) + float_limits().tiny)
    return jnp.where(left_out <= _CURVATURE_RTOL * size + tie() * jnp.abs(value), 0, jnp.nan)


@compiled
def at_capitals(
    terms: Terms, claims: tuple[Claims, ...], mesh: Mesh, ceilings: jax.Array, series: jax.Array, z: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """V at [capital, horizon], from the states at time 0, and the `tail` of the series that gave it."""
    reward, unit, (panel, share) = terms.reward, claims[0].unit, mesh.locate(z)
    near, here = series[:, panel], Coefficients.at(terms, unit, jnp.zeros(()), z)
    values, tails = (near * legendre(share, near.shape[2])[..., None]).sum(2), tail(near)

    def zeros(*_: object) -> jax.Array:
        return jnp.zeros(tails.shape)

    curved = functools.partial(with_slope, zeros, _nan_unless_resolved)
    values += with_slope(zeros, curved, frozen((mesh, series)), z[:, None])
    if not reward.injections and any(part.kinks.size for part in claims):
        # V′ jumps at an atom, by λ/b times its mass times what the claim's size decides there.
        bends = [bend(part.table, _in_own_unit(mesh, unit, part), z * unit / part.unit) for part in claims]
        missed, held = map(terms.by_state, zip(*bends, strict=True))
        lost = 0.0 if reward.penalty is None or reward.timed else reward.penalty.barely(z * unit, unit)
        kept = terms.chain.after @ (series[:, 0] * (-1.0) ** np.arange(near.shape[2])[:, None]).sum(1)
        sharp = (here.drift > 0) & (here.diffusion == 0) & (z < ceilings[:, None])
        ratio = terms.by_state(part.unit / unit for part in claims)[:, None] * here.claims
        kink = (jnp.where(sharp, ratio, 0) / jnp.where(sharp, here.drift, 1))[..., None]
        kink *= jnp.broadcast_to(lost, z.shape)[:, None] - kept[:, None]
        smoother = tail(near - held[..., None] * kink[:, :, None])
        helps = smoother <= tails
        values, tails = (
            values + jnp.where(helps, kink * missed[..., None], 0),
            jnp.where(helps, smoother, tails),
        )
    if not reward.injections:
        at_once = ((z == 0) & ((here.diffusion > 0) | (here.drift < 0)))[..., None]
        exact = 0.0 if reward.timed else reward.creeping
        values, tails = (
            values + jax.lax.stop_gradient(jnp.where(at_once, exact - values, 0)),
            tails * ~at_once,
        )
    return jnp.tensordot(terms.chain.start, values, 1), jax.lax.stop_gradient(
        jnp.tensordot(terms.chain.start, tails, 1)
    )
