"""Maximum likelihood for a user's own family, of which nothing is known but the values of its likelihood.

The simplex search of Nelder and Mead (1965), "A simplex method for function minimization", finds the basin.
A parameter that then lies against an end of the support, as a Pareto minimum does, is put on it. Newton's
method on central differences finishes the others, and gives their standard errors. Nothing is traced, so a
family may be any Python function, and may return a distribution of SciPy's.
"""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxruin.data.fitting.families import Summary
from jaxruin.data.fitting.likelihood import Expansion, Maximum, is_peak, log_density, log_survival, newton
from jaxruin.data.fitting.observations import Observations
from jaxruin.data.fitting.own import OwnFamily
from jaxruin.laws.base import expect_law
from jaxruin.solvers.special.elementary import float_limits

_MOST_GUESSES = 256  # of a start: all of them, for up to four parameters
_SIMPLEX_SIZE, _SIMPLEX_END = 0.5, 1e-2  # in the logarithm of a parameter: Newton's method does the rest
_NUDGE = 1e-3  # of a parameter: one that has no likelihood so near on either side is a whole number
_NEAR_EDGE = 0.05  # the share of a parameter within which an edge is sought
_SHORT_OF_EDGE = 0.55  # a power of eps: right on it, the derivative of a user's sf may be that of either side
_PROBE, _MOST_SHRINKS = 0.1, 20  # a unit is quartered until so much of it is a short step: by 1e12 at most
# Powers of eps. A step of 7e-4 leaves an error of about 1e-6 in a curvature, so below 1e-5 it is a plateau.
_STEP, _FLAT = 0.2, 0.32
_MOST_STEPS = 30  # of Newton's method, from the end of the simplex search
_MOST_ROUNDS, _STILL_NEAR = 3, 0.5  # it starts again, with new units, if it went further than so many

Loss = Callable[[np.ndarray], float]


class _Peak(NamedTuple):
    """Where Newton's method ends, how many units it went, and the variances for one claim if it is a peak."""

    values: np.ndarray
    distance: float
    variances: np.ndarray | None


def maximise_own(family: OwnFamily, seen: Observations, near: Maximum | None = None) -> Maximum:
    """The family's best law, searched for from its start or from an earlier result."""
    loss, count = partial(_loss, family, seen), seen.weights.sum()
    if near is None:
        start = _start(family, loss, Summary.of(seen.exact))
        for at, name in enumerate(family.starts):
            if all(loss(_moved(start, at, side * _NUDGE * start[at])) == np.inf for side in (1, -1)):
                raise ValueError(f"{name} cannot vary continuously. Fix it, as functools.partial does")
        point = _simplex_search(loss, start)
        for _ in range(_MOST_ROUNDS):
            point, units = _surveyed(loss, point, start)
            point, distance, variances = _peak(loss, point, units)
            if distance < _STILL_NEAR:
                break
    else:
        units = near.unit
        point, _, variances = _peak(loss, near.free, units)
    spreads = np.full(point.size, np.nan) if variances is None else np.sqrt(variances / count)
    parameters, errors = (dict(zip(family.starts, part.tolist(), strict=True)) for part in (point, spreads))
    law = expect_law(f"the result of {family.name}", family.build(**parameters))
    return Maximum(law, parameters, errors, float(-count * loss(point)), variances is not None, point, units)


def _surveyed(loss: Loss, point: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point, on any edges that are near, and a unit for each parameter: 0 for one on an edge."""
    units = np.zeros(point.size)
    for at in range(point.size):
        if (edge := _edge(loss, point, at)) is None:
            units[at] = _unit(loss, point, at, max(abs(point[at]), abs(start[at])) or 1.0)
        else:
            point = edge
    return point, units


def _peak(loss: Loss, centre: np.ndarray, units: np.ndarray) -> _Peak:
    moving, eps, variances = units > 0, float(float_limits().eps), np.full(centre.size, np.nan)
    if not moving.any():
        return _Peak(centre, 0.0, variances)

    def values(free: np.ndarray) -> np.ndarray:
        """Linear about the centre, so that a parameter may change its sign, and logarithmic far from it."""
        moved = centre.copy()
        moved[moving] += units[moving] * np.sinh(free)
        return moved

    expansion = partial(_differences, lambda free: loss(values(free)), eps**_STEP)
    free, (value, gradient, hessian) = newton(
        expansion, [np.zeros(moving.sum())], eps**_FLAT / 10, _MOST_STEPS
    )
    if value == np.inf or not is_peak(gradient, hessian, eps**_FLAT):
        return _Peak(values(free), np.abs(free).max(), None)
    variances[moving] = (units[moving] * np.cosh(free)) ** 2 * np.diag(np.linalg.inv(hessian))
    return _Peak(values(free), np.abs(free).max(), variances)


def _log_likelihood(family: OwnFamily, seen: Observations, values: np.ndarray) -> float:
    law = family.build(**dict(zip(family.starts, values.tolist(), strict=True)))
    if hasattr(law, "logpdf"):  # SciPy's own formulas, since each conversion would make a table
        terms = law.logpdf, getattr(law, "logsf", None) or law.logccdf
    else:
        law = expect_law(f"the result of {family.name}", law)
        terms = partial(log_density, law), partial(log_survival, law)
    pairs = zip(terms, (seen.exact, seen.survivals), strict=True)
    return sum(float(points.weights @ term(points.x)) for term, points in pairs if points.x.size)


def _loss(family: OwnFamily, seen: Observations, values: np.ndarray) -> float:
    """Minus the log-likelihood of a claim, or infinity where the parameters are out of range."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            total = _log_likelihood(family, seen, values)
        except (ValueError, ArithmeticError):
            return np.inf
    return -total / seen.weights.sum() if np.isfinite(total) else np.inf


def _start(family: OwnFamily, loss: Loss, claims: Summary) -> np.ndarray:
    """The user's start if it has a likelihood, or else the best of the values that such parameters take."""
    given = np.array(list(family.starts.values()))
    if not np.isnan(given).any() and loss(given) < np.inf:
        return given
    typical = np.exp(claims.log_mean)
    usual = [1.0, typical, 1 / typical, claims.log_mean]  # a shape, a scale, a rate and a logarithm
    rarer = [0.5, 2.0, claims.least / 2, 2 * claims.largest]  # a chance, a shape, and ends of the support
    generator = np.random.default_rng(0)
    for values in (usual, usual + rarer):
        choices = [values if np.isnan(own) else [own, *values] for own in given]
        if np.prod([float(len(choice)) for choice in choices]) <= _MOST_GUESSES:
            guesses = np.array(list(itertools.product(*choices)))
        else:
            guesses = np.stack([generator.choice(choice, _MOST_GUESSES) for choice in choices], axis=1)
        if (losses := np.array([loss(guess) for guess in guesses])).min() < np.inf:
            return guesses[losses.argmin()]
    with np.errstate(all="ignore"):  # a law that cannot be built at all says why
        expect_law(
            "its result", family.build(**dict(zip(family.starts, np.nan_to_num(given, nan=1.0), strict=True)))
        )
    raise ValueError(
        "its likelihood is 0 at every start tried. Give parameters under which each claim has a density"
    )


def _simplex_search(loss: Loss, start: np.ndarray) -> np.ndarray:
    """A parameter that starts above 0 is searched for in its logarithm."""
    from scipy.optimize import minimize

    def values(free: np.ndarray) -> np.ndarray:
        return np.where(start > 0, start * np.exp(free), start + np.maximum(-start, 1.0) * free)

    simplex = np.vstack([np.zeros(start.size), _SIMPLEX_SIZE * np.eye(start.size)])
    options = {"initial_simplex": simplex, "xatol": _SIMPLEX_END, "fatol": _SIMPLEX_END**2}
    with np.errstate(all="ignore"):
        return values(
            minimize(lambda free: loss(values(free)), simplex[0], method="Nelder-Mead", options=options).x
        )


def _moved(point: np.ndarray, at: int, step: float) -> np.ndarray:
    return point + step * (np.arange(point.size) == at)


def _edge(loss: Loss, point: np.ndarray, at: int) -> np.ndarray | None:
    """The point with one parameter moved to where the likelihood ends, if it is near and highest there."""
    precision = float(float_limits().eps) ** _SHORT_OF_EDGE * abs(point[at])
    for outside in _NEAR_EDGE * abs(point[at]) * np.array([1, -1]):
        if loss(_moved(point, at, outside)) < np.inf:
            continue
        inside = 0.0
        while abs(outside - inside) > precision:
            middle = (inside + outside) / 2
            inside, outside = (
                (middle, outside) if loss(_moved(point, at, middle)) < np.inf else (inside, middle)
            )
        if loss(edge := _moved(point, at, inside)) <= loss(point):
            return edge
    return None


def _unit(loss: Loss, point: np.ndarray, at: int, unit: float) -> float:
    """The largest unit of a parameter, up to this one, in which the loss has a curvature of at most 1."""
    middle = loss(point)
    for _ in range(_MOST_SHRINKS):
        if sum(loss(_moved(point, at, side * _PROBE * unit)) for side in (1, -1)) - 2 * middle <= _PROBE**2:
            break
        unit /= 4
    return unit


def _differences(loss: Loss, step: float, free: np.ndarray) -> Expansion:
    """The loss with its gradient and Hessian, by central differences."""
    steps, value = step * np.eye(free.size), loss(free)
    if value == np.inf:
        return value, np.zeros(free.size), np.eye(free.size)
    up, down = (np.array([loss(free + side * move) for move in steps]) for side in (1, -1))
    with np.errstate(invalid="ignore"):
        bends = np.diag(up + down - 2 * value)
        for i, j in itertools.combinations(range(free.size), 2):
            both = loss(free + steps[i] + steps[j]) + loss(free - steps[i] - steps[j]) - 2 * value
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        return value, (up - down) / (2 * step), bends / step**2
