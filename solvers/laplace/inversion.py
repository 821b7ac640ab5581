"""Laplace transforms on a Bromwich contour, and their inversion by a filtered Fourier series.

On Re s = σ = A/period, the transform at multiples of 2π/period gives the Fourier series of exp(−σu) f(u),
with an aliasing error of exp(−A): Abate and Whitt (1992), "The Fourier-series method for inverting transforms
of probability distributions". As f jumps at 0, the series needs a filter, after which its error is tiny
wherever f is smooth over a few dozen steps: Gottlieb and Shu (1997), "On the Gibbs phenomenon and its
resolution". The filter here, and the reading of its error from the signal at its edge, are this library's.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers.autodiff.constants import constant, table
from jaxruin.solvers.autodiff.tangents import with_slope
from jaxruin.solvers.laplace.gridding import OFFSETS, WIDTH, interpolate, slopes_at_zero, spread
from jaxruin.solvers.quadrature.gauss import ORDER, Quadrature, graded_edges
from jaxruin.solvers.special.elementary import float_limits, horner

# Span, damping and sharpness. Aliasing, exp(−A), meets rounding, eps · exp(A/span), at A = −log(eps) · span/
# (span + 1), which is 14, 29 and 32 below. The pass band is flat to erfc(sharpness): 2e-7, 5e-10 and 2e-14.
_SINGLE, _DOUBLE, _PRECISE = (8, 15.0, 3.7), (4, 27.0, 4.4), (8, 34.0, 5.4)
_PRECISE_BELOW = 1e-7  # a tolerance that leaves `_DOUBLE`, with its ripple of 4e-9, too little room
# For the last digits, a longer span magnifies rounding only 11 times, and the pass band is flat to rounding.
_FINEST = 16, 39.0, 6.0
FINEST_BELOW = 1e-10
"""The tolerance below which a window works for all the digits that it can have."""

_REACH = 1.3371  # tops: a third more, to clear the filter's blur, and not round, so that no atom sits there
_BAND = 4  # grid points to each frequency that is kept, so that they end at π/2 radians a step
_CUTOFF = np.pi / 4.4  # radians a step; gridding errs by 7e-5 here, and by π/2 the filter has died out
_BLUR = 12  # steps over which the filter mixes values: 2 · sharpness/cutoff
_CLEARANCE = 2  # periods⁻¹ from the contour to a removable singularity, at which the transform is 0/0
_GRADING = 1e-4, 1e-3, 12  # the least edge over the scale, and over a plain panel; the panels from there
_FINEST_GRADING = 1e-13, 1e-3, 32  # so that even a pole of the density misplaces no more than rounding
# Steps in a panel. With 32, a wave at the cutoff has four nodes, whose gridding leaves a ripple of 1e-12.
_PANEL, _FINEST_PANEL = 2 * ORDER, 6
_LARGEST_EXPONENT = 30  # at a weight of 0, whose derivative must stay finite in float32 too

# Margins on the estimates of the filter's error, of rounding in the FFT, and of the pass band's ripple.
_EDGE_MARGIN, _ROUNDING_MARGIN, _RIPPLE_MARGIN = 1.5, 16, 8

# Where a Taylor series replaces a difference that cancels, and the first term that is below rounding there.
_REAL_SERIES, _IMAGINARY_SERIES = (0.25, 13), (0.2, 14)
_SLOPE_SERIES = 0.5, 28  # the same for the error of a stencil's slope, which starts at the power `WIDTH`
_RAMPS_BEHIND = np.triu(np.ones((-OFFSETS[0], -OFFSETS[0]))).cumsum(1)  # for the grid points below 0


class Window(NamedTuple):
    """A grid of `size` points over `span` times `top`, for arguments from top/8 to `top`.

    `damping` is A: more of it lessens aliasing and magnifies rounding. `sharpness` is the filter's cutoff
    over the width of its edge: more of it flattens the pass band, and smears the jump at 0 further.
    `grading` and `panel`, the steps in an even panel, lay out the `edges`.
    """

    top: jax.Array
    size: int
    span: int
    damping: float
    sharpness: float
    grading: tuple[float, float, int] = _GRADING
    panel: int = _PANEL

    @classmethod
    def up_to(cls, top: jax.Array, size: int, rtol: float) -> "Window":
        """The window that balances aliasing against rounding for a tolerance, with a step of 4 · top/size."""
        if float_limits().bits == 32:
            return cls(top, 2 * size, *_SINGLE)
        if rtol < FINEST_BELOW:
            return cls(top, 4 * size, *_FINEST, _FINEST_GRADING, _FINEST_PANEL)
        return cls(top, size, *_DOUBLE) if rtol >= _PRECISE_BELOW else cls(top, 2 * size, *_PRECISE)

    @property
    def period(self) -> jax.Array:
        return self.top * self.span

    @property
    def step(self) -> jax.Array:
        return self.period / self.size

    @property
    def reach(self) -> jax.Array:
        """A causal equation may be altered from here on without changing its solution in the window."""
        return self.top * _REACH

    @property
    def cells(self) -> int:
        return math.ceil(_REACH * self.size / self.span) + 1

    @property
    def frequencies(self) -> jax.Array:
        return jnp.asarray(_angles(self.size)) / self.step

    @property
    def turn_at_reach(self) -> np.ndarray:
        """exp(−i · frequencies · reach) − 1."""
        return np.expm1(-1j * _angles(self.size) * (_REACH * self.size / self.span))

    @property
    def panels(self) -> int:
        """Those of `edges`."""
        return math.ceil(self.cells / self.panel) + self.grading[-1] - 1

    def edges(self, scale: jax.Array) -> jax.Array:
        """Panels up to `reach` on which Gauss rules resolve the frequencies, graded down to below `scale`."""
        of_scale, of_panel, panels = self.grading
        count = self.panels - panels + 1
        first = self.reach / count
        graded = graded_edges(jnp.minimum(of_scale * scale, of_panel * first), first, panels)
        return jnp.concatenate([graded, self.reach * (np.arange(2, count + 1) / count)])

    def abscissa(self, decay: jax.Array, avoid: Any = 0.0) -> jax.Array:
        """σ for a function that falls like exp(−decay · u), clear of the points to `avoid`, which rise."""
        sigma, gap = self.damping / self.period - decay, _CLEARANCE / self.period
        for point in jax.tree.leaves(avoid):
            sigma = jnp.where(jnp.abs(sigma - point) < gap, point + gap, sigma)
        return sigma

    def invert(self, transform: jax.Array, sigma: jax.Array, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """f(u) from its transform at sigma + i · frequencies, and the error of that, aliasing apart."""
        series = transform / self.step
        positions = u / self.step
        growth = jnp.exp(sigma * u)
        grid = self._filtered(series)
        value = interpolate(grid, positions) * growth

        series, grid, positions, growth = lax.stop_gradient((series, grid, positions, growth))
        truncation = self._at_edge(series, positions)
        eps = jnp.finfo(u.dtype).eps
        rounding = _ROUNDING_MARGIN * eps * (jnp.abs(series.real) + jnp.abs(series.imag)).sum() / self.size
        ahead = grid.at[positions.astype(jnp.int32) + _BLUR].get(mode="clip") * growth  # in case f(u) is 0
        height = jnp.maximum(jnp.abs(lax.stop_gradient(value)), jnp.abs(ahead))
        ripple = _RIPPLE_MARGIN * math.erfc(self.sharpness) * height
        return value, (truncation + rounding) * growth + ripple

    def invert_smoothly(self, transform: jax.Array, sigma: jax.Array, u: jax.Array) -> jax.Array:
        """f(u) with derivatives in u from s · transform, as the grid's differences magnify rounding."""

        def value(parts: Any, u: jax.Array) -> jax.Array:
            window, transform, sigma = parts
            return interpolate(window._filtered(transform / window.step), u / window.step) * jnp.exp(
                sigma * u
            )

        def slope(parts: Any, u: jax.Array) -> jax.Array:
            window, transform, sigma = parts
            return window.invert_smoothly(transform * (sigma + 1j * window.frequencies), sigma, u)

        return with_slope(value, slope, (self, transform, sigma), u)

    def blur(self, transform: jax.Array, sigma: jax.Array, u: jax.Array) -> jax.Array:
        """The filter's error in f(u). It includes the noise of a transform that rises with the frequency."""
        return self._at_edge(transform / self.step, u / self.step) * jnp.exp(sigma * u)

    def _filtered(self, series: jax.Array) -> jax.Array:
        return jnp.fft.irfft(series * _filters(self.size, self.sharpness)[0], self.size)

    def _at_edge(self, series: jax.Array, positions: jax.Array) -> jax.Array:
        envelope = jnp.fft.ifft(series * _filters(self.size, self.sharpness)[1])
        power = envelope.real**2 + envelope.imag**2  # on a grid that is coarser by `_BAND`
        nearby = (positions / _BAND).astype(jnp.int32)[:, None] + np.arange(2, dtype=np.int32)
        return _EDGE_MARGIN * jnp.sqrt(power.at[nearby].get(mode="clip").max(-1))

    def compensated_transform(self, measure: Quadrature, sigma: jax.Array) -> jax.Array:
        """∫ (exp(−sy) − 1 + sy) d`measure` at s = sigma + i · frequencies, without cancellation at small sy.

        The measure, which lives on [0, reach], is damped and spread onto the grid. With z = exp(−iω · step),
        z^k − 1 − k(z − 1) is (z − 1)² times a ramp in k, so one FFT of twice-summed masses does the rest.
        """
        y, x = measure.points, -sigma * measure.points
        damped, remainder = exponential_remainder(measure, x)
        positions = y / self.step
        grid = spread(positions, damped, self.cells)
        ramps = lax.cumsum(lax.cumsum(grid, reverse=True), reverse=True)[2 - OFFSETS[0] :]
        behind = grid[: -OFFSETS[0]] @ constant(_RAMPS_BEHIND)
        wrapped = jnp.concatenate([ramps, jnp.zeros(self.size - ramps.size - behind.size), behind])

        # Spreading errs at first order in a position near 0, where the integrand is of second order.
        first_cell = (damped * positions * jnp.maximum(1 - positions, 0)).sum()
        drift = (positions * (remainder + measure.masses * x)).sum()
        squared, linear, correction = _symbols(self.size)
        oscillating = (
            jnp.fft.rfft(wrapped)[: linear.size] * squared
            + (damped * positions).sum() * linear
            - first_cell * correction
        )
        return oscillating + remainder.sum() - 1j * _angles(self.size) * drift

    def transform(self, measure: Quadrature, sigma: jax.Array) -> jax.Array:
        """∫ exp(−sy) d`measure` at s = sigma + i · frequencies, for a measure on [0, reach]."""
        damped, _ = exponential_remainder(measure, -sigma * measure.points)
        grid = spread(measure.points / self.step, damped, self.cells)
        wrapped = jnp.roll(jnp.pad(grid, (0, self.size - grid.size)), int(OFFSETS[0]))
        return jnp.fft.rfft(wrapped)[: self.size // _BAND]


def exponential_remainder(measure: Quadrature, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The masses times exp(x), and times exp(x) − 1 − x."""
    exponent, (below, terms) = measure.log_scale + x, _REAL_SERIES
    idle = (measure.weights == 0) & (exponent > _LARGEST_EXPONENT)
    tilted = measure.weights * jnp.exp(jnp.where(idle, _LARGEST_EXPONENT, exponent))
    small = jnp.abs(x) < below
    t = jnp.where(small, x, 0)
    series = measure.masses * t * t * horner([1 / math.factorial(k) for k in range(2, terms)], t)
    return tilted, jnp.where(small, series, tilted - measure.masses * (1 + x))


def remainder_roundings(measure: Quadrature, x: jax.Array) -> jax.Array:
    """The roundings that the sum of those remainders loses, for x ≥ 0: up to 2/x², just past the series."""
    cancelled = jnp.where(x < _REAL_SERIES[0], 0, measure.masses).sum()
    return jnp.where(cancelled > 0, 2 * cancelled / (measure.masses * x * x).sum(), 0)


def _angles(size: int) -> np.ndarray:
    return np.arange(size // _BAND) * (2 * np.pi / size)


@table
def _filters(size: int, sharpness: float) -> tuple[np.ndarray, np.ndarray]:
    """The low-pass filter, and a bump on its edge."""
    ratio, erfc = _angles(size) / _CUTOFF, np.vectorize(math.erfc)
    low_pass = erfc(sharpness * (ratio - 1)) - erfc(sharpness * (ratio + 1))  # even, so that it stays local
    return low_pass / low_pass[0], ratio**2 * np.exp(-((sharpness * (ratio - 1)) ** 2))


@table
def _symbols(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(z − 1)², z − 1 + iθ, and the error of the spread derivative of z^t at t = 0, for z = exp(−iθ)."""
    angle, (below, terms) = _angles(size), _IMAGINARY_SERIES
    step = np.expm1(-1j * angle)
    small = sum((-1j * angle) ** k / math.factorial(k) for k in range(2, terms))
    linear = np.where(angle < below, small, step + 1j * angle)
    slope = np.expm1(-1j * np.outer(angle, OFFSETS)) @ slopes_at_zero() + 1j * angle
    below, terms = _SLOPE_SERIES
    moments = {
        k: slopes_at_zero() @ OFFSETS.astype(float) ** k / math.factorial(k) for k in range(WIDTH, terms)
    }
    small = sum((-1j * angle) ** k * moment for k, moment in moments.items())
    return step**2, linear, np.where(angle < below, small, slope)
