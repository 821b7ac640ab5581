"""What the backward equation adds up along a path of the surplus."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import nan_unless
from jaxruin.laws.base import Law
from jaxruin.methods.gerber_shiu.equation import Equation, Scales
from jaxruin.methods.gerber_shiu.penalty import Penalty
from jaxruin.models.accounts import Rates
from jaxruin.models.plans import value_at
from jaxruin.models.rules import Rule, rates_at
from jaxruin.solvers.backward.claims import legendre_moments
from jaxruin.solvers.backward.panels import Mesh, element, legendre
from jaxruin.solvers.quadrature.gauss import Quadrature
from jaxruin.solvers.volterra.kernel_moments import MomentTable

_NO_DEFICIT = 1e-9  # of a claim: a deficit that stands for 0, at which a penalty may be singular


class ClaimsOnMesh(NamedTuple):
    """A claim at some time, which is `level` times one of `law`, and a mesh in the unit of its `table`."""

    law: Law
    table: MomentTable
    unit: jax.Array
    level: jax.Array
    mesh: Mesh

    def moments(self, shift: Any = 0.0) -> jax.Array:
        """The Legendre moments of F̄(x + shift) on each panel."""
        return legendre_moments(self.table, self.mesh.edges[:-1] + shift, self.mesh.widths)


class ClaimPenalty(eqx.Module):
    """A penalty for ruin by a claim. This one is 1, so that w = F̄."""

    def expected(self, claims: ClaimsOnMesh) -> jax.Array:
        """The Legendre moments on each panel of w(x) = E[penalty(x, Y − x); Y > x]."""
        return claims.moments()

    def at_nodes(self, claims: ClaimsOnMesh) -> jax.Array:
        """The projection of w, at all nodes."""
        moments = self.expected(claims)[:, : element().nodes.size]
        return claims.mesh.projected(moments, np.arange(len(moments))).ravel()

    def barely(self, x: jax.Array, unit: jax.Array) -> Any:
        """The penalty where a claim only just ruins a surplus of x. At an atom, w jumps in proportion."""
        return 1.0


class Nothing(ClaimPenalty):
    """No penalty for a claim, where only creeping counts."""

    def expected(self, claims: ClaimsOnMesh) -> jax.Array:
        return jnp.zeros((claims.mesh.thin.size, element().nodes.size))

    def barely(self, x: jax.Array, unit: jax.Array) -> Any:
        return 0.0


class Deficit(ClaimPenalty):
    """The deficit, so that w is the stop-loss π."""

    def expected(self, claims: ClaimsOnMesh) -> jax.Array:
        order, mesh, unit = element().nodes.size, claims.mesh, claims.unit
        integrals = np.polynomial.legendre.legint(np.eye(order), lbnd=-1) / 2
        by_parts = claims.moments()[:, : order + 1] @ integrals
        at_top = claims.law._stop_loss(mesh.edges[1:] * unit)[:, None] * (np.arange(order) == 0)
        return claims.level * mesh.widths[:, None] * (at_top + unit * by_parts)

    def barely(self, x: jax.Array, unit: jax.Array) -> Any:
        return 0.0


class DeficitAtMost(ClaimPenalty):
    """1 if the deficit is at most `most`, so that w(x) = F̄(x) − F̄(x + most)."""

    most: Any

    def expected(self, claims: ClaimsOnMesh) -> jax.Array:
        shift = jnp.minimum(self.most / (claims.level * claims.unit), claims.table.edges[-1] / 2)
        return claims.moments() - claims.moments(shift)

    def barely(self, x: jax.Array, unit: jax.Array) -> Any:
        return 1.0 * (self.most > 0)


class AnyPenalty(ClaimPenalty):
    """A function of the surplus before ruin and of the deficit, in nominal money."""

    function: Callable[..., Any]

    def expected(self, claims: ClaimsOnMesh) -> jax.Array:
        order, mesh, unit, level = element().nodes.size, claims.mesh, claims.unit, claims.level

        def moments(measure: Quadrature, _: Quadrature) -> jax.Array:
            x, masses = measure.points.ravel() / unit, measure.masses.ravel() / unit
            panel = jnp.searchsorted(jax.lax.stop_gradient(mesh.edges[1:]), x, side="right")
            within = jnp.minimum(panel, mesh.thin.size - 1)
            shares = jnp.clip((x - mesh.edges[within]) / mesh.widths[within], 0, 1)
            return jax.ops.segment_sum(masses[:, None] * legendre(shares, order), panel, mesh.thin.size)

        def nominal(before: jax.Array, deficit: jax.Array) -> Any:
            return self.function(level * before, level * deficit)

        # A weight exp(−x/unit) makes the penalty's tail that of w itself, and not that of its integral.
        blank = jnp.zeros(())
        scales = Scales(*[blank] * len(Scales._fields))._replace(money=unit)
        equation = Equation(claims.law, blank, 1 / unit, None, 0.0, scales)
        penalty = Penalty.of(nominal, equation)
        return nan_unless(
            jnp.isfinite(penalty.total), penalty.accumulate(moments, equation, mesh.edges * unit)
        )

    def barely(self, x: jax.Array, unit: jax.Array) -> Any:
        value = rates_at(self.along_surplus(unit), x)
        return jnp.where(jnp.isfinite(value), value, 0.0)

    def along_surplus(self, unit: jax.Array) -> Rule:
        """The penalty for next to no deficit, as a rule of the surplus before ruin."""
        return eqx.Partial(_with_deficit, self.function, _NO_DEFICIT * unit)


def _with_deficit(function: Callable[..., Any], deficit: jax.Array, before: jax.Array) -> Any:
    return function(before, deficit)


RUIN = ClaimPenalty()


class Reward(eqx.Module):
    """What is earned, or lost, along a path up to ruin or the horizon.

    Attributes:
        discount: The force of discount.
        penalty: What ruin by a claim costs, if anything.
        creeping: What it costs to reach 0 by diffusion or by a negative income.
        payoff: What is earned in unit time: a term, the name of a field of `Rates`, or None.
        utility: A function whose value at the payoff counts in its place, or None.
        dividends: Whether what a barrier pays out counts.
        injections: Whether capital is injected in place of ruin. It then counts, given the penalty `Deficit`.
        timed: Whether the penalty is multiplied by the time of ruin.
        is_ruin: Whether the value is ψ, which is 1 where ruin is certain.
        is_chance: Whether the value is a probability, which sets the scale of the tolerance.
    """

    discount: Any = 0.0
    penalty: ClaimPenalty | None = None
    creeping: Any = 0.0
    payoff: Any = None
    utility: Rule | None = None
    dividends: bool = eqx.field(static=True, default=False)
    injections: bool = eqx.field(static=True, default=False)
    timed: bool = eqx.field(static=True, default=False)
    is_ruin: bool = eqx.field(static=True, default=False)
    is_chance: bool = eqx.field(static=True, default=False)

    def earned(self, rates: Rates, t: jax.Array, x: jax.Array) -> jax.Array:
        """The payoff at the times and surpluses at which the accounts have these `rates`."""
        if isinstance(self.payoff, str):
            payoff = getattr(rates, self.payoff)
        else:
            payoff = value_at(0.0 if self.payoff is None else self.payoff, t, x)
        return payoff if self.utility is None else rates_at(self.utility, payoff)


ANY_RUIN = Reward(penalty=RUIN, creeping=1.0, is_ruin=True, is_chance=True)
"""The reward whose expectation is ψ."""
