"""The low-pass filter of a Fourier series, the bump that measures its error, and its blur of a jump at 0.

The filter is a difference of two erfc, so in space it is sin(cx)/(πx) under a Gaussian. Frequencies are in
radians a step, and places in steps.
"""

import math

import numpy as np

from jaxruin.solvers.autodiff.constants import table

BAND = 4  # grid points to each frequency that is kept, so that they end at π/2 radians a step
_CUTOFF = np.pi / 4.4  # gridding errs by 7e-5 here, and by π/2 the filter has died out
_FLAT_BELOW = 0.1  # of the cutoff: the filter errs by no more than its ripple there
_KERNEL_END, _KERNEL_NODES = 80, 100  # the steps at which the Gaussian is 1e-19, and a Gauss rule for them


def angles(size: int) -> np.ndarray:
    """The frequencies that are kept on a grid of `size` points."""
    return np.arange(size // BAND) * (2 * np.pi / size)


@table
def low_pass(size: int, sharpness: float) -> np.ndarray:
    """The filter. It is even, so that it stays local."""
    ratio, erfc = angles(size) / _CUTOFF, np.vectorize(math.erfc)
    passed = erfc(sharpness * (ratio - 1)) - erfc(sharpness * (ratio + 1))
    return passed / passed[0]


@table
def bump(size: int, sharpness: float, flat: bool) -> np.ndarray:
    """A bump on the filter's edge. One that is `flat` at 0 is blind to the pole of a ramp there."""
    ratio = angles(size) / _CUTOFF
    height = ratio**4 / (ratio**2 + _FLAT_BELOW**2) if flat else ratio**2
    return height * np.exp(-((sharpness * (ratio - 1)) ** 2))


@table
def onset(size: int, sharpness: float, damping: float) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """A step and a ramp that start at 0, and fall by exp(−damping) over the grid.

    Returns:
        The index of the cutoff; two factors, whose products with a series there have for their real parts the
        sizes of the step and the ramp that match it; the two series; and what the filter takes from each at
        the first grid points.
    """
    rate, at = damping / size, round(_CUTOFF * size / (2 * np.pi))
    s = rate + 1j * angles(size)
    of_step = s[at] ** 2 / (1j * s[at].imag)
    nodes, weights = np.polynomial.legendre.leggauss(_KERNEL_NODES)
    before = (nodes + 1) * _KERNEL_END / 2  # the distance below 0, where the two functions are cut off
    x = np.arange(_KERNEL_END)[:, None] + before
    kernel = np.sin(_CUTOFF * x) / (np.pi * x) * np.exp(rate * before - (x * _CUTOFF / (2 * sharpness)) ** 2)
    lost = np.stack([weights, -weights * before]) @ kernel.T * _KERNEL_END / 2
    factors = np.array([of_step, s[at] ** 2 - rate * of_step])
    return at, factors, np.stack([1 / s, 1 / s**2]), lost
