"""Radau IIA steps, backwards in time, for a linear system −M V′(t) = Σₖ diag(wₖ(t)) Oₖ V + f(t).

The method is L-stable, so that a step may span thousands of claims, and it takes a singular M. The stages of
a step are found by simplified Newton iterations, which split into one complex system for each pair of stages:
Hairer and Wanner (1996), Solving Ordinary Differential Equations II, sections IV.5 and IV.8.

All the steps together are one block-bidiagonal linear system. Its transpose is a march forwards in time, so a
gradient costs one more march, whatever the number of parameters.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.constants import table
from jaxruin.solvers.autodiff.loops import batch_max
from jaxruin.solvers.autodiff.tangents import known
from jaxruin.solvers.backward.hessenberg import Factors
from jaxruin.solvers.estimate import either
from jaxruin.solvers.special.elementary import float_limits

STAGES = 4
"""For order 7. An even number makes all the systems complex, and so of one kind."""

_MOST_ITERATIONS = 30  # of a step. One that needs more is wrong, which the comparison of two marches shows
_STALE = 7  # iterations after which new factors are worth their cost, which is that of about a dozen
_FLOOR = 1e-6  # of the largest value: iterations end on relative changes down to this size
_NOISE = 0.3  # a power of eps: a change below it that no longer shrinks is rounding


class Radau(NamedTuple):
    """A method's coefficients.

    Attributes:
        nodes: The times of the stages, as shares of the step. The last is 1.
        weights: Their quadrature weights.
        slope: The inverse of Butcher's matrix: from the stages, less the start, to their derivatives.
        shifts: Its eigenvalues, one of each conjugate pair.
        into: From stages to the coordinates of those eigenvectors.
        out_of: Back again, once the real part is taken.
    """

    nodes: np.ndarray
    weights: np.ndarray
    slope: np.ndarray
    shifts: np.ndarray
    into: np.ndarray
    out_of: np.ndarray


@table
def radau(stages: int) -> Radau:
    """The method with so many stages. With one it is the implicit Euler step, in real numbers."""
    basis = np.polynomial.Legendre.basis
    nodes = np.append(np.sort((basis(stages) - basis(stages - 1)).roots().real + 1)[:-1] / 2, 1.0)
    powers = np.arange(1, stages + 1)
    butcher = nodes[:, None] ** powers / powers @ np.linalg.inv(nodes[:, None] ** (powers - 1))
    slope = np.linalg.inv(butcher)
    shifts, vectors = np.linalg.eig(slope)
    kept, twice = shifts.imag >= 0, 1 + (shifts.imag > 0)
    return Radau(
        nodes, butcher[-1], slope, shifts[kept], np.linalg.inv(vectors)[kept], (vectors * twice)[:, kept]
    )


class System(NamedTuple):
    """The steps, from the earliest. Only the first `total` are taken, from the last of those, where V is 0.

    Attributes:
        operators: The matrices Oₖ, at [k, panel, row of the panel, column]. They are of Hessenberg's form.
        weights: At [step, stage, k, node], wₖ times the length of the step.
        mass: At [step, node], 1 for a differential equation and 0 for an algebraic one.
        period: For each step, a number that changes wherever its length does, or the weights jump.
        total: How many steps there are.
    """

    operators: jax.Array
    weights: jax.Array
    mass: jax.Array
    period: jax.Array
    total: jax.Array

    @property
    def method(self) -> Radau:
        return radau(self.weights.shape[1])

    @property
    def matrices(self) -> jax.Array:
        return self.operators.reshape(self.operators.shape[0], -1, self.operators.shape[-1])

    def within_step(self, weights: jax.Array, mass: jax.Array, stages: jax.Array, adjoint: bool) -> jax.Array:
        """The diagonal block of one step, or its transpose, times values at [stage, node, column]."""
        # The operators stay one matrix, as it lies in memory, or XLA would transpose it for each product.
        slope, (count, size, columns) = self.method.slope, stages.shape
        stacked = self.operators.reshape(-1, size)
        if adjoint:
            weighted = weights[:, None] * stages.mT[:, :, None]
            moved = (weighted.reshape(count * columns, -1) @ stacked).reshape(count, columns, size).mT
        else:
            images = stacked @ stages.swapaxes(0, 1).reshape(size, -1)
            terms = weights.transpose(1, 2, 0)[..., None] * images.reshape(-1, size, count, columns)
            moved = functools.reduce(jnp.add, terms).swapaxes(0, 1)
        return mass[:, None] * jnp.tensordot(slope.T if adjoint else slope, stages, 1) - moved

    def times(self, stages: jax.Array) -> jax.Array:
        """The whole matrix times values at [step, stage, node, column]."""
        own = jax.vmap(functools.partial(self.within_step, adjoint=False))(self.weights, self.mass, stages)
        later = jnp.concatenate([stages[1:, -1:], jnp.zeros_like(stages[:1, -1:])])
        return own - self.method.slope.sum(1)[:, None, None] * self.mass[:, None, :, None] * later


def _factors(system: System, step: jax.Array) -> Factors:
    """Of a step's systems, one for each of the method's shifts, with the weights averaged over the step."""
    method, (_, panels, block, size) = system.method, system.operators.shape
    mean = jnp.tensordot(method.weights, system.weights[step], 1)
    matrix = sum(weights[:, None] * operator for weights, operator in zip(mean, system.matrices, strict=True))
    shifted = method.shifts[:, None, None] * (system.mass[step] * jnp.eye(size)) - matrix
    return jax.vmap(Factors.of)(shifted.reshape(-1, panels, block, size))


def _corrected(method: Radau, factors: Factors, residual: jax.Array, adjoint: bool) -> jax.Array:
    """The solution of a step's equations, were its weights constant."""
    into, out_of = (method.out_of.T, method.into.T) if adjoint else (method.into, method.out_of)
    found = jax.vmap(lambda own, given: own.solve(given, adjoint))(factors, jnp.tensordot(into, residual, 1))
    return jnp.tensordot(out_of, found, 1).real


def _step(
    system: System, step: jax.Array, factors: Factors, given: jax.Array, rtol: Any, adjoint: bool
) -> tuple[jax.Array, jax.Array]:
    """The stages of one step, and how many iterations they took."""
    weights, mass, limits = system.weights[step], system.mass[step], float_limits()

    def iterate(state: Any) -> Any:
        stages, last_change, _, count = state
        residual = given - system.within_step(weights, mass, stages, adjoint)
        correction = _corrected(system.method, factors, residual, adjoint)
        sizes = jnp.abs(stages := stages + correction)
        change = (jnp.abs(correction) / (sizes + _FLOOR * sizes.max((0, 1)) + limits.tiny)).max()
        return stages, change, last_change, count + 1

    def going(state: tuple[jax.Array, ...]) -> jax.Array:
        _, change, last_change, count = state
        stalled = (change < limits.eps**_NOISE) & (change > last_change / 2)
        return (change > rtol) & ~stalled & (count < _MOST_ITERATIONS)

    unknown = jnp.asarray(jnp.inf, given.dtype)
    stages, *_, count = lax.while_loop(
        going, iterate, (jnp.zeros_like(given), unknown, unknown, jnp.int32(0))
    )
    return stages, count


def _march(system: System, forcing: jax.Array, rtol: Any, adjoint: bool) -> jax.Array:
    method = system.method
    start, last = method.slope.sum(1)[:, None, None], (method.nodes == 1)[:, None, None]

    def advance(taken: jax.Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        solution, carried, factors, period, iterations = state
        # Under `vmap` the models step together. One that has finished idles on its padding, and factors are
        # computed only when some model needs them, where a plain condition would do it at every step.
        going = taken < system.total
        step = taken if adjoint else jnp.where(going, system.total - 1 - taken, taken)
        stale = going & ((system.period[step] != period) | (iterations > _STALE))
        factors = lax.cond(
            batch_max(stale.astype(int)),
            lambda: either(stale, _factors(system, step), factors),
            lambda: factors,
        )
        mass = system.mass[step][:, None]
        given = jnp.where(going, forcing[step] + (last if adjoint else start * mass) * carried, 0)
        stages, iterations = _step(system, step, factors, given, rtol, adjoint)
        carried = mass * (start * stages).sum(0) if adjoint else stages[-1]
        return solution.at[step].set(stages), carried, factors, system.period[step], iterations

    (_, panels, block, size), pairs = system.operators.shape, method.shifts.size
    kind = complex if method.shifts.dtype.kind == "c" else float
    blank = Factors(*(jnp.zeros((pairs, panels, rows, block), kind) for rows in (size, block, block)))
    nothing = jnp.zeros_like(forcing)
    state = nothing, nothing[0, 0], blank, system.period[0], jnp.int32(_STALE + 1)
    return lax.fori_loop(0, batch_max(system.total), advance, state)[0]


def march(system: System, forcing: jax.Array, rtol: Any) -> jax.Array:
    """V at [step, stage, node, column], for `forcing` in that shape, which is f times the step's length.

    So V at time 0 is at [0, −1].
    Each step is iterated to `rtol`. Derivatives of any order work in both modes.
    """

    def with_derivatives(system: System, forcing: jax.Array, rtol: Any) -> jax.Array:
        return lax.custom_linear_solve(
            system.times,
            forcing,
            lambda _, given: _march(system, given, rtol, False),
            lambda _, given: _march(system, given, rtol, True),
        )

    return known(
        _march(*lax.stop_gradient((system, forcing, rtol)), False), with_derivatives, system, forcing, rtol
    )
