"""The error that discretising the claims leaves in the distribution function F of their total.

The lattice adds noise to each claim. Noise whose first cumulant that is not 0 is κ_r changes F by about
κ_r F^(r)/r!, the first term of an Edgeworth series. The derivatives are differences over the width of the
noise, so the estimate is large, and not small, where the noise is all that the lattice shows.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.methods.aggregate import moment_matching
from jaxruin.solvers.special.elementary import as_divisor

_SPLIT_VARIANCE = 1 / 6  # the mean of θ(1 − θ), for a claim of k + θ steps
_SIXTH_AT_MOST, _SIXTH_SLOPE = 3.6, 12  # of |Π (θ − j)| over the stencil: its top, and its slope at θ = 0
_READING_VARIANCE = 1 / 6  # reading between points errs as if it added so much
_MATCHING_RTOL, _MOST_UNMATCHED = 2e-6, 1e-3  # variance that quadrature leaves: of a claim's square; at most
_PHASE_ROUNDINGS = 2  # rounding moves the total by so many of its own roundings
_ROUNDED_SHARE = 0.1  # of the amount: the length over which rounding in F adds up in an area; measured
_REACH = 3  # standard deviations of the noise, which no quantile moves by more than


class Blur(NamedTuple):
    """The noise on a claim, in steps. Nothing here has derivatives."""

    claims: jax.Array  # the mean number of claims above 0
    size: jax.Array  # their mean, within the lattice
    bias: jax.Array
    variance: jax.Array
    sixth: jax.Array  # the sixth cumulant, where the lower ones are matched
    grain: jax.Array  # the largest atom of the total that is spread like a density
    rounding: jax.Array  # in a probability

    @classmethod
    def of(
        cls,
        count: jax.Array,
        tails: jax.Array,
        positive: jax.Array,
        moved: jax.Array,
        bias: jax.Array,
        matched: jax.Array,
    ) -> "Blur":
        """For claims that are above 0 with chance `positive`, and off the points with chance `moved`."""
        divisor = as_divisor(positive)
        size = (tails.sum() + bias) / divisor
        variance = jnp.minimum(_SPLIT_VARIANCE * moved / divisor, size)
        unmatched = _SPLIT_VARIANCE * tails[min(moment_matching.CELLS, tails.size - 1)] / divisor
        variance = jnp.where(
            matched, unmatched + jnp.minimum(_MATCHING_RTOL * size**2, _MOST_UNMATCHED), variance
        )
        sixth = jnp.where(matched, jnp.minimum(_SIXTH_AT_MOST, _SIXTH_SLOPE * size), 0)
        return cls(count * positive, size, bias / divisor, variance, sixth, 0 * size, 0 * size)


class Errors(NamedTuple):
    """What the noise does at some point."""

    chance: jax.Array  # the error in F
    area: jax.Array  # in the stop-loss premium, apart from the bias
    bias: jax.Array  # the shift of the total
    reach: jax.Array  # the farthest that the noise moves a quantile


def errors(blur: Blur, above: jax.Array, first: jax.Array, k: jax.Array) -> Errors:
    """The errors in cell k of a law whose tails are `first` at 0, and `above` at the ends of the cells."""
    count = jnp.maximum(blur.claims, k / jnp.where(blur.size > 0, blur.size, jnp.inf)) + 1
    bias = count * blur.bias + _PHASE_ROUNDINGS * jnp.finfo(above.dtype).eps * k
    variance = jnp.minimum(count * blur.variance, k + 1) + _READING_VARIANCE
    sixth = count * blur.sixth
    width = jnp.maximum(jnp.sqrt(variance), sixth ** (1 / 6) / 2)
    stride = jnp.round(jnp.clip(jnp.maximum(width, bias), 1, above.size))

    at = k[..., None] + stride.astype(int)[..., None] * np.arange(-3, 4)
    tails = jnp.where(at < 0, first, above[at.clip(0, above.size - 1)])
    slope, bend, turn, high = (
        jnp.abs(jnp.diff(tails[..., start:stop], order)).max(-1)
        for order, start, stop in ((1, 2, 5), (2, 1, 5), (3, 1, 6), (6, 0, 7))
    )
    # The third difference covers a kink, where the series fails.
    even = variance / stride**2 * (bend + turn) / 2 + sixth / stride**6 * high / math.factorial(6)
    # Of a mass m in atoms of size g, about √(mg) is on the wrong side of a point.
    crowd = slope / stride * jnp.maximum(width, 1)
    even += jnp.minimum(crowd, jnp.sqrt(crowd * blur.grain))
    area = variance / 2 * slope / stride + even * stride + _ROUNDED_SHARE * blur.rounding * k
    return Errors(bias * slope / stride + even + blur.rounding, area, bias, bias + _REACH * width + 1)
