"""The span of a measure that lies on a lattice, exactly or nearly.

A law has span d if its characteristic function is 1 at 2π/d. The candidates come from this library's
variation of Euclid's algorithm: the next is the remainder left by the point that fits the last one worst.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxruin.solvers.special.elementary import horner

_CANDIDATES = 12  # each is at most half the one before, so the last may be 1/2048 of the first or less
_NEGLIGIBLE = 1e-5  # a remainder below this share of the span is taken for rounding, even in float32
_WORST_FIT = 1 / 4  # of the mean, weighted by misfit; a measure with no lattice has about 1
_SINE = [
    (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)
]  # to rounding at 1/2


def spans(points: jax.Array, masses: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Falling candidates d for the span, and for each the misfit Σ masses · (1 − cos(2π · points/d)).

    The misfit is infinite for a candidate that a large share of the measure's mean does not fit.
    """
    sizes = masses * points

    def step(span: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        multiples = jnp.round(points / span)
        # Least squares removes the rounding that remainders gather, and centres a narrow peak.
        refined = (masses * multiples) @ points / (masses @ multiples**2)
        misfits = 2 * _sine(points / refined - multiples) ** 2
        misfit = jnp.where(sizes @ misfits < sizes.sum() * _WORST_FIT, masses @ misfits, jnp.inf)
        remainders = jnp.abs(points - span * multiples)
        remainder = remainders[jnp.argmax(masses * remainders**2)]
        return jnp.where(remainder > _NEGLIGIBLE * span, remainder, span), (refined, misfit)

    return lax.scan(step, points[jnp.argmax(sizes)], length=_CANDIDATES)[1]


def _sine(x: jax.Array) -> jax.Array:
    """±sin(πx) by Taylor's series, which on a CPU is ten times as fast as `jnp.sin`."""
    x -= jnp.round(x)
    return x * horner(_SINE, x * x)
