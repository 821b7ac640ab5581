"""Maximum likelihood by Newton's method, with derivatives from JAX."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxruin.core.compiling import CARE, compiled
from jaxruin.core.programs import Care
from jaxruin.data.fitting.families import Family, Summary
from jaxruin.data.fitting.observations import Observations, Points
from jaxruin.laws import Law
from jaxruin.solvers.host import setting
from jaxruin.solvers.special.elementary import float_limits

_FEW, _MANY = 8, 4096
"""The two lengths in which data reach JAX, so that a sample of a new size compiles nothing."""
_QUICK_CHUNKS = 4  # up to which a whole search takes less time than optimising its program

# The search is the exact trust-region method, on the log-likelihood of one claim in logarithmic coordinates.
_GRADIENT, _RESAMPLE_GRADIENT = 1e-9, 1e-6  # that end it: near rounding, or far below the sampling error
_LONGEST_STEP = 4.0  # a factor of 55 in a parameter, after which the quadratic model means little
_MOST_STEPS = 200  # only a family with no peak takes more than a few dozen
_OVERFLOWING = 1e100  # derivatives beyond it would overflow in the search's own products
_FLAT = 1e-7  # a lower curvature, or one within 100 roundings, is that of a plateau and not of a peak

Expansion = tuple[float, np.ndarray, np.ndarray]
"""A value with its gradient and Hessian."""


def _chunks(values: np.ndarray, fill: float) -> Iterator[np.ndarray]:
    size = _FEW if values.size <= _FEW else _MANY
    yield from np.append(values, np.full(-values.size % size, fill)).reshape(-1, size)


def _on_host(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    with setting(CARE, Care.QUICK):
        return np.concatenate([function(chunk) for chunk in _chunks(x, 1.0)], dtype=float)[: x.size]


def log_survival(law: Law, x: np.ndarray) -> np.ndarray:
    """`law.log_sf` on the host, for any number of points."""
    return _on_host(law.log_sf, x)


def log_density(law: Law, x: np.ndarray) -> np.ndarray:
    """`law.log_pdf`, likewise."""
    return _on_host(law.log_pdf, x)


@compiled
def _expansion(
    family: Family, term: str, free: Any, least: float, x: Any, weights: Any
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Σ weights · law.term(x), with two derivatives in the free coordinates."""

    def total(free: jax.Array) -> tuple[jax.Array, jax.Array]:
        value = weights @ getattr(family.law(**family.parameters(free, least)), term)(x)
        return value, value

    def slope(free: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        gradient, value = jax.jacfwd(total, has_aux=True)(free)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(free)
    return value, gradient, hessian


class Maximum(NamedTuple):
    """The best law of a family. It is `interior` if the likelihood has a true peak there.

    A search on a resample starts from `free`, in this `unit`: that of money, or one for each parameter.
    """

    law: Law
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    interior: bool
    free: np.ndarray
    unit: Any


def maximise(family: Family, seen: Observations, near: Maximum | None = None) -> Maximum:
    """The family's best law, searched for from its own starts or from an earlier result."""
    exact, survivals, count = seen.exact, seen.survivals, seen.weights.sum()
    if family.above_one and exact.x[0] <= 1:
        raise ValueError(f"it needs amounts above 1, and the least is {exact.x[0]:g}")
    unit = near.unit if near else 1.0 if family.above_one else float(np.exp(Summary.of(exact).log_mean))
    terms = [
        (term, x, weights)
        for term, points in (("log_pdf", exact), ("log_sf", survivals))
        if points.x.size
        for x, weights in zip(
            _chunks(points.x / unit, points.x[0] / unit), _chunks(points.weights / count, 0.0), strict=True
        )
    ]

    def loss(free: np.ndarray) -> Expansion:
        """Minus the log-likelihood of a claim, in the unit that makes claims about 1."""
        is_long = len(terms) > _QUICK_CHUNKS or (near is not None and CARE.get() is Care.MIDDLING)
        with setting(CARE, Care.MIDDLING if is_long else Care.QUICK):  # long too is a run of many refits
            parts = [_expansion(family, term, free, exact.x[0] / unit, *rest) for term, *rest in terms]
        with np.errstate(invalid="ignore"):
            value, gradient, hessian = (
                -np.sum(part, axis=0, dtype=float) for part in zip(*parts, strict=True)
            )
        return value if free[0] >= family.floor else np.inf, gradient, hessian

    starts = [near.free] if near else _starts(family, Points(exact.x / unit, exact.weights))
    free, (value, gradient, hessian) = newton(loss, starts, _RESAMPLE_GRADIENT if near else _GRADIENT)
    if not np.isfinite(value):
        raise ValueError("its likelihood is not finite on these amounts")
    interior = is_peak(gradient, hessian, max(_FLAT, 100 * float(float_limits().eps)))
    spreads = np.sqrt(np.diag(np.linalg.inv(count * hessian))) if interior else np.full(free.size, np.nan)
    parameters = {name: float(value) for name, value in family.parameters(free, exact.x[0], unit).items()}
    errors = {
        name: float(kind.slope(parameters[name]) * spread)
        for (name, kind), spread in zip(family.kinds.items(), spreads, strict=True)
    }
    if family.edge:  # the least of n Pareto claims is Pareto with n times the shape
        errors[family.edge] = float(exact.x[0] / (count * parameters["shape"]))
    log_likelihood = float(-count * value - exact.weights.sum() * np.log(unit))
    return Maximum(family.law(**parameters), parameters, errors, log_likelihood, interior, free, unit)


def newton(
    loss: Callable[[np.ndarray], Expansion],
    starts: Sequence[np.ndarray],
    least_gradient: float,
    most_steps: int = _MOST_STEPS,
) -> tuple[np.ndarray, Expansion]:
    """The lowest point that a trust-region search reaches from any of the starts, and the loss there."""
    from scipy.optimize import minimize

    @functools.lru_cache(maxsize=4)
    def guarded(*free: float) -> Expansion:
        value, gradient, hessian = loss(np.array(free))
        if np.isfinite(value) and np.abs(np.append(hessian, gradient)).max() < _OVERFLOWING:
            return value, gradient, (hessian + hessian.T) / 2
        return np.inf, np.zeros(len(free)), np.eye(len(free))

    options = {"gtol": least_gradient, "max_trust_radius": _LONGEST_STEP, "maxiter": most_steps}
    searches = [
        minimize(
            lambda free: guarded(*free)[:2],
            start,
            jac=True,
            hess=lambda free: guarded(*free)[2],
            method="trust-exact",
            options=options,
        )
        for start in starts
    ]
    free = min(searches, key=lambda search: search.fun).x
    return free, guarded(*free)


def is_peak(gradient: np.ndarray, hessian: np.ndarray, flat: float) -> bool:
    """Where the best law is a limit of the family, the search ends on a plateau or is still climbing."""
    return bool(
        np.linalg.eigvalsh(hessian)[0] > flat and gradient @ np.linalg.solve(hessian, gradient) < flat
    )


def _starts(family: Family, points: Points) -> list[np.ndarray]:
    return [
        np.array([kind.coordinate(value) for kind, value in zip(family.kinds.values(), start, strict=True)])
        for start in family.starts(Summary.of(points))
    ]
