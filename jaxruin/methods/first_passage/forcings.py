"""Forcing terms w that the claim law gives in closed form."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxruin.laws.base import Law
from jaxruin.laws.excess import Excess
from jaxruin.methods.first_passage.discounting import discounted_stop_loss
from jaxruin.methods.first_passage.equation import Equation, Forcing, Line, Origin, Source
from jaxruin.solvers.elementary import capped_exp


def _survival_origin(law: Law, equation: Equation) -> Origin:
    total = discounted_stop_loss(law, 0.0, equation.root, equation.guides.scale)
    return Origin(total, law.sf(0.0), total)


class AnyRuin(Forcing):
    """A penalty of 1, so that w is the claims' survival function."""

    def source(self, line: Line) -> Source:
        return Source(line.claims.numerator, steps=[(1.0, line.claims)])

    def origin(self, equation: Equation) -> Origin:
        return _survival_origin(equation.claims, equation)


class NoClaim(Forcing):
    """A penalty of 0, which leaves ruin by oscillation."""

    def source(self, line: Line) -> Source:
        return Source(jnp.zeros_like(line.s))

    def origin(self, equation: Equation) -> Origin:
        return Origin(*jnp.zeros(3))


class DeficitAtMost(Forcing):
    """A penalty of 1 for a deficit up to `limit`, so that w(x) = sf(x) − sf(x + limit)."""

    limit: jax.Array

    cancellation: ClassVar[float] = 1e-3

    def source(self, line: Line) -> Source:
        deeper = line.tail(Excess(line.equation.claims, deductible=self.limit))
        return Source(line.claims.numerator - deeper.numerator, steps=[(1.0, line.claims), (-1.0, deeper)])

    def origin(self, equation: Equation) -> Origin:
        whole = _survival_origin(equation.claims, equation)
        deeper = _survival_origin(Excess(equation.claims, deductible=self.limit), equation)
        return Origin(whole.total - deeper.total, whole.first - deeper.first, whole.size)


class Deficit(Forcing):
    """The deficit as the penalty, so that w is the stop-loss: the mean times the equilibrium law's sf."""

    def source(self, line: Line) -> Source:
        claims = line.equation.claims
        return Source(claims.mean() * line.tail(claims.equilibrium()).numerator)

    def origin(self, equation: Equation) -> Origin:
        claims = equation.claims
        return Origin(*(claims.mean() * part for part in _survival_origin(claims.equilibrium(), equation)))


class RuinTime(Forcing):
    """The time of ruin, counted in claims, on the event of ruin. It is −∂φ/∂discount at 0.

    With a net profit that solves the same equation with w = ψ, and without one with w = 1.
    """

    def source(self, line: Line) -> Source:
        equation, exponent, s = line.equation, line.claims.exponent, line.s
        profitable, net, root = _regime(equation)
        reach, jumps = line.window.reach, exponent.jumps
        curved = exponent.diffusion * s * s + line.claims.jump_part
        ruin = curved / s / (exponent.smooth_part(s) + line.claims.jump_part)
        area = exponent.diffusion + (jumps.masses * jumps.points**2).sum() / 2 + exponent.overshoot * reach
        # The area under ψ that capping the claims loses is put back at the cap.
        lost = jnp.where(
            profitable, equation.claims.mean() * equation.claims.equilibrium().stop_loss(reach), 0
        )
        at_cap = capped_exp(-line.sigma * reach) * lost
        with_profit = (area + lost - at_cap * (1 + line.window.turn_at_reach)) / net - ruin
        return Source(jnp.where(profitable, with_profit, 1 / root - 1 / s))

    def origin(self, equation: Equation) -> Origin:
        profitable, net, root = _regime(equation)
        claims, diffusion = equation.claims, 0.0 if equation.diffusion is None else equation.diffusion
        total = jnp.where(
            profitable, (diffusion + jnp.where(profitable, claims.moment(2), 0) / 2) / net, 1 / root
        )
        mean = jnp.where(profitable, claims.mean(), 0)
        return Origin(total, jnp.where(profitable & (diffusion == 0), mean / (mean + net), 1), total)


def _regime(equation: Equation) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Whether there is a net profit, and `net` and `root` made safe to divide by in the other case."""
    profitable = equation.net > 0
    return profitable, jnp.where(profitable, equation.net, 1), jnp.where(profitable, 1, equation.root)
