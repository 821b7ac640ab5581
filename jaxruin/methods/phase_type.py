"""ψ(u) in closed form, for compound Poisson claims of phase type and a constant premium.

Ladder heights run through the same phases as claims, so their geometric sum is phase-type too:
ψ(u) = ρ a exp((T + ρ t a) u) 1, for claims (α, T) with exit rates t, where a is −αT⁻¹ scaled to sum to 1.
See Asmussen and Rolski (1991), "Computational methods in risk theory: a matrix-algorithmic approach".
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.laws.gamma import MAX_PHASES
from jaxruin.methods.base import Request, Solver
from jaxruin.models.structure import Feature, Scope, Structure
from jaxruin.solvers import linear
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.phase_type import phase_tail
from jaxruin.solvers.special.elementary import float_limits, tolerance_factor

_ROUNDINGS = 4  # in ρ and the last products, beside one for each phase


def _with_diffusion(
    structure: Structure,
    ladder: jax.Array,
    generator: jax.Array,
    rho: jax.Array,
    survival: jax.Array,
    u: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """ψ/ρ with one more phase, first and after each claim, for the depth that the surplus creeps."""
    exits, depth = -generator.sum(-1), structure.diffusion() / structure.premium_rate()
    creeping = 1 / (
        depth + lax.stop_gradient(float_limits().eps / -jnp.diagonal(generator).min()) * (depth == 0)
    )
    whole = jnp.vstack([creeping * jnp.append(-1.0, rho * ladder), jnp.column_stack([exits, generator])])
    start = jnp.append(1.0, jnp.zeros_like(ladder))
    tail, log_scale = phase_tail(start, whole, u, survival * creeping * start)
    return jnp.where((depth == 0) & (u == 0), 1.0, tail / rho), log_scale


def _solve(request: Request) -> Estimate:
    structure, u, _, rtol, _ = request
    form = structure.claims._phase_type()
    assert form is not None
    initial, generator = form
    loading = structure.safety_loading()
    loading = jnp.where(loading > 0, loading, 1.0)
    rho, survival = 1 / (1 + loading), loading / (1 + loading)
    if initial.size == 1 and structure.volatility is None:
        exponent = generator[0, 0] * survival * u
        log_scale = lax.stop_gradient(exponent)
        tail, returns = jnp.exp(jnp.where(log_scale > -jnp.inf, exponent - log_scale, 0.0)), jnp.ones(())
    else:
        times, exits = linear.solve(-generator.T, initial), -generator.sum(-1)
        ladder = times / times.sum()
        if structure.volatility is None:
            tail, log_scale = phase_tail(
                ladder, generator + rho * jnp.outer(exits, ladder), u, survival * exits
            )
        else:
            tail, log_scale = _with_diffusion(structure, ladder, generator, rho, survival, u)
        returns = jnp.maximum(-(times * jnp.diagonal(generator)).max(), 1.0)

    # Rounding in the rates grows with the visits to a phase, and in the loading where a premium implies it.
    limits, depth = float_limits(), -lax.stop_gradient(log_scale + jnp.log(tail))
    in_rate = 2 * returns * (2 if structure.premium is None else 1 + 1 / survival) + math.sqrt(initial.size)
    relative = limits.eps * (_ROUNDINGS + initial.size + in_rate * jnp.abs(depth))
    ok = relative <= rtol * tolerance_factor(depth)
    return Estimate(rho * tail, rho * tail * jnp.minimum(relative, limits.max), ok, log_scale)


SOLVER = Solver(
    "The matrix-exponential formula for claims of phase type", Scope(Feature.DIFFUSION), _solve, MAX_PHASES
)
