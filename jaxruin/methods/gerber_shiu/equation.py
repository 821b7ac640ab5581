"""The Gerber–Shiu equation, and its Laplace transform on the contour of one window.

Count time in mean waits between claims, and let w(x) be the expected penalty from a claim at surplus x. The
expected penalty m(u), discounted at the force δ, has the transform

    (oscillation · D · (s − Φ) + ŵ(Φ) − ŵ(s)) / (κ(s) − δ),

where κ is the Laplace exponent, D half the Brownian variance, and Φ = Φ(δ), `phi` in the code, the largest
root of κ = δ. See Gerber and Shiu (1998), "On the time value of ruin", and for D > 0 Gerber and Landry
(1998), "On the discounted penalty at ruin in a jump-diffusion and the perpetual put option".
"""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.core.results import TOLERANCE_FLOOR
from jaxruin.laws.base import Law
from jaxruin.laws.dickson_hipp import dickson_hipp
from jaxruin.models.cumulant import has_mgf
from jaxruin.solvers.autodiff.tangents import with_slope
from jaxruin.solvers.host import xp
from jaxruin.solvers.laplace.exponent import Exponent
from jaxruin.solvers.laplace.inversion import Window
from jaxruin.solvers.quadrature.gauss import Quadrature, atoms, joined
from jaxruin.solvers.special.elementary import excess_over

# Points in a window: the first grid serves most models, and the second is kept for the rest. Each has only
# small prime factors, for the FFT. A larger first one slows every call, and a larger second the hard ones.
_SMOOTH_SIZES, _ROUGH_SIZES = (1280, 2**15), (2**13, 2**18)


class Scales(NamedTuple):
    """Numbers that steer the solver without entering the solution, and so carry no derivative."""

    premium: jax.Array  # per claim
    mean: jax.Array
    money: jax.Array  # a typical amount, finite even if the mean is not
    magnitude: jax.Array  # the order of m's largest values
    floor: jax.Array  # the tolerance is relative down to floor · magnitude ...
    decayed_floor: jax.Array  # ... or, if that is 0, to this · magnitude · exp(−Ru), as m may pass through 0


class Equation(NamedTuple):
    """All of the equation but w."""

    claims: Any  # a law, or None for a kernel that sees it only as `Capped`
    delta_over_phi: jax.Array  # δ/Φ(δ), whose limit at δ = 0 is the margin of a net profit, or else 0
    phi: Any  # Φ(δ), or None for a plain 0
    diffusion: jax.Array | None
    oscillation: Any
    scales: Scales
    total: Any = None  # ŵ(Φ), or None where that is the mean claim


class Capped(NamedTuple):
    """All that a window needs to know of a law, which is capped at the window's reach."""

    jumps: Quadrature
    overshoot: jax.Array
    stop_loss: jax.Array | None  # at the capitals, for a law that may have kinks


class Tail(NamedTuple):
    """A law's survival function on a contour: J(s), and ŵ(Φ) − ŵ(s) for w = sf."""

    law: Any
    stop_loss: Any
    exponent: Exponent
    jump_part: jax.Array
    numerator: jax.Array

    def within_reach(self, sigma: jax.Array) -> jax.Array:
        """The transform of sf up to the window's reach, which keeps its digits however short that is."""
        window, jumps = self.exponent.window, self.exponent.jumps
        s = sigma + 1j * window.frequencies
        return self.exponent.capped_mean - window.compensated_transform(jumps, sigma) / s


class Contour(NamedTuple):
    """The Bromwich contour s = sigma + i · frequencies of one window."""

    equation: Equation
    sigma: jax.Array
    s: jax.Array
    u: jax.Array
    claims: Tail
    decay: jax.Array  # roughly R, for the capped claims
    level: Any = None  # for derivatives in u: whether m is nearly level across the window

    @property
    def window(self) -> Window:
        return self.claims.exponent.window

    def tail(self, law: Law) -> Tail:
        """Another law on the same contour."""
        equation, window = self.equation, self.window
        u = None if equation.claims._smooth else self.u
        capped = cap(law, window, equation.scales.money, equation.phi, u)
        exponent = Exponent(window, *capped[:2], equation.delta_over_phi)
        return _tail(law, capped, exponent, equation.phi, self.sigma)

    def total(self) -> jax.Array:
        """ŵ(Φ), which is m(0) times the premium if there is no diffusion."""
        exponent, given = self.claims.exponent, self.equation.total
        return exponent.capped_mean + exponent.overshoot if given is None else given

    def solution(self, numerator: jax.Array) -> jax.Array:
        """The transform of m, from ŵ(Φ) − ŵ(s)."""
        equation, exponent = self.equation, self.claims.exponent
        phi = 0.0 if equation.phi is None else equation.phi
        creeping = equation.oscillation * exponent.diffusion * (self.s - phi)
        return (numerator + creeping) / (exponent.smooth_part(self.s) + self.claims.jump_part)


class Numerator(NamedTuple):
    """ŵ(Φ) − ŵ(s), a relative error in it, and the multiples of survival functions whose jumps w shares.

    `drops` holds any other points within the window's reach at which w jumps, and how far it falls there.
    `transform` is ŵ(s) itself, if that came on the way.
    """

    value: jax.Array
    relative_error: Any = 0.0
    steps: Sequence[tuple[Any, Tail]] = ()
    drops: Quadrature | None = None
    transform: Any = None


class Origin(NamedTuple):
    """What fixes m near 0: ŵ(Φ), w(0), the transform of |w| at Φ, and the absolute error of ŵ(Φ)."""

    total: jax.Array
    first: jax.Array
    size: jax.Array
    error: jax.Array | float = 0.0


class Forcing(eqx.Module):
    """The function w."""

    cancellation: ClassVar[float] = 1.0  # below 1 where m is a difference, whose terms need more digits
    coarsening: ClassVar[int] = 1  # of the fine grid, for a w that is costly
    by_nodes: ClassVar[bool] = False  # whether w itself is spread onto the grid, and not only the claims
    reads_claims: ClassVar[bool] = True  # beyond their `Tail`; if not, all laws share the compiled inversion

    @abc.abstractmethod
    def numerator(self, contour: Contour) -> Numerator:
        """ŵ(Φ) − ŵ(s) on one window's contour."""

    @abc.abstractmethod
    def origin(self, equation: Equation) -> Origin:
        """Its integrals over the whole half-line."""

    def within_reach(self, contour: Contour) -> jax.Array:
        """ŵ(s) itself, whose digits the numerator loses on a short window. Past the reach w is free.

        It is needed unless the numerator has a `transform`.
        """
        raise NotImplementedError

    def at_zero(self, equation: Equation) -> jax.Array:
        """w(0)."""
        return self.near_zero(equation, jnp.zeros(()))

    @abc.abstractmethod
    def near_zero(self, equation: Equation, u: jax.Array) -> jax.Array:
        """w(u), with its slope, far below the scale of the claims."""


def tolerance_floor(claims: Law) -> jax.Array:
    """The value below which the tolerance stops being relative."""
    return xp.where(has_mgf(claims), 0.0, TOLERANCE_FLOOR)


def grid_sizes(claims: Law) -> tuple[int, int]:
    """The grid that serves most models, and the one kept for those that it does not."""
    return _SMOOTH_SIZES if claims._smooth else _ROUGH_SIZES


def capped_rule(law: Law, window: Window, scale: jax.Array) -> Quadrature:
    """The law of min(Y, window.reach), for amounts of about `scale`. Its mass at 0 may be left out."""
    return joined(law._quadrature_above_zero(window.edges(scale)), atoms(window.reach, law.sf(window.reach)))


def cap(law: Law, window: Window, scale: jax.Array, phi: Any, u: jax.Array | None) -> Capped:
    """A law as a window sees it."""
    losses = law.stop_loss(window.reach if u is None else jnp.append(u, window.reach))
    beyond = losses.ravel()[-1]
    overshoot = excess_over(beyond if phi is None else dickson_hipp(law, window.reach, phi, scale), 0)
    stop_loss = None if u is None else losses[:-1] + (0 if phi is None else overshoot - beyond)
    return Capped(capped_rule(law, window, scale), overshoot, stop_loss)


def on_contour(
    window: Window, equation: Equation, capped: Capped, u: jax.Array, level: Any = None
) -> Contour:
    """The equation on a contour beside the rate at which m falls, which is taken as 0 where m is `level`."""
    diffusion, phi = (0.0 if part is None else part for part in (equation.diffusion, equation.phi))
    exponent = Exponent(window, capped.jumps, capped.overshoot, equation.delta_over_phi, diffusion)
    if equation.phi is not None:  # the margin that makes κ(Φ) = δ
        margin = equation.delta_over_phi - diffusion * phi - exponent.jump_ratio(equation.phi)
        exponent = exponent._replace(margin=margin, killing=equation.delta_over_phi * phi)
    decay = exponent.decay() if level is None else jnp.where(level, 0, exponent.decay())
    sigma = window.abscissa(decay, [0.0, lax.stop_gradient(equation.phi)])
    claims = _tail(equation.claims, capped, exponent, equation.phi, sigma)
    return Contour(equation, sigma, sigma + 1j * window.frequencies, u, claims, decay, level)


def _tail(law: Any, capped: Capped, exponent: Exponent, phi: jax.Array | None, sigma: jax.Array) -> Tail:
    jump_part = exponent.jump_part(sigma)
    ratio = jump_part / (sigma + 1j * exponent.window.frequencies)
    numerator = ratio if phi is None else ratio - exponent.jump_ratio(phi)
    return Tail(law, capped.stop_loss, exponent, jump_part, numerator)


def sloped_sf(law: Law, x: jax.Array) -> jax.Array:
    """sf with the density for its slope, which a formula for sf may not give at 0."""
    return with_slope(lambda law, x: law.sf(x), lambda law, x: -law.pdf(x), law, x)


def sloped_stop_loss(law: Law, x: jax.Array) -> jax.Array:
    """The stop-loss with sf for its slope, for the same reason."""
    return with_slope(lambda law, x: law.stop_loss(x), lambda law, x: -sloped_sf(law, x), law, x)
