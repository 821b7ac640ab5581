"""The Laplace exponent κ along a contour, from one FFT of the law on a grid."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxruin.core.compiling import compiled
from jaxruin.core.padding import padded_rule
from jaxruin.laws.base import Law
from jaxruin.methods.finite_time.plan import SPACE_DAMPING, Process
from jaxruin.solvers.laplace.double_inversion import Contour
from jaxruin.solvers.laplace.inversion import Window
from jaxruin.solvers.quadrature.gauss import Quadrature
from jaxruin.solvers.special.elementary import float_limits


class Gridded(NamedTuple):
    """A law as the grid of a period sees it, and the chance of a claim `beyond` that grid's reach."""

    rule: Quadrature
    beyond: jax.Array
    period: jax.Array


def grid(period: jax.Array, size: int) -> Window:
    """A window for transforms alone, at `size` frequencies.

    Its reach is two thirds of the period, past the largest surplus that the horizon allows.
    """
    return Window(period / 2, 4 * size, span=2, damping=SPACE_DAMPING[float_limits().bits], sharpness=0.0)


def gridded(claims: Law, claim_size: jax.Array, periods: jax.Array, size: int) -> Gridded:
    """The law on the grid of each period, along a first axis."""
    rules, beyond = _on_grids(claims, claim_size, periods, size)
    return Gridded(padded_rule(rules, grid(periods[0], size).panels), beyond, periods)


@compiled
def _on_grids(
    claims: Law, claim_size: jax.Array, periods: jax.Array, size: int
) -> tuple[Quadrature, jax.Array]:
    def seen(period: jax.Array) -> tuple[Quadrature, jax.Array]:
        window = grid(period, size)
        return claims._quadrature(window.edges(claim_size)), claims._sf(window.reach)

    return jax.vmap(seen)(periods)


@compiled
def along(
    process: Process,
    laws: Gridded,
    abscissas: jax.Array,
    size: int,
    direct: jax.Array | None = None,
    mean: jax.Array | None = None,
    excesses: jax.Array | None = None,
) -> list[Contour]:
    """A contour for each grid, for the `direct` form of the inversion where that holds.

    If they are given, each grid's mean claim is taken as one `mean` plus its own excess.
    """
    contours = jax.vmap(functools.partial(_contour, process, size, direct, mean))(laws, abscissas, excesses)
    return [Contour(*(part[which] for part in contours)) for which in range(abscissas.size)]


def _contour(
    process: Process,
    size: int,
    direct: jax.Array | None,
    mean: jax.Array | None,
    law: Gridded,
    abscissa: jax.Array,
    excess: jax.Array | None,
) -> Contour:
    (_, rate, premium, diffusion), (rule, beyond, period) = process, law
    window = grid(period, size)
    mean = (rule.masses * rule.points).sum() if mean is None else mean
    s = abscissa + 1j * window.frequencies
    curved = window.compensated_transform(rule, abscissa) - beyond - (0 if excess is None else s * excess)
    exponent = s * (diffusion * s + (premium - rate * mean)) + rate * curved
    slope = 2 * diffusion * s + premium - rate * window.transform(rule.times(rule.points), abscissa)
    start = jnp.where(diffusion > 0, s, rate / jnp.where(diffusion > 0, 1, premium) * (s * mean - curved))
    if direct is not None:
        start = jnp.where(direct, diffusion * s + rate * (curved / s), start)
    return Contour(s, exponent, slope, start, period)
