"""The parametric families: how their parameters carry units, and where a search starts.

A start only has to lie in the basin of the maximum. Most match moments of Y or log Y, and the rest are
typical shapes with a scale that puts the geometric mean near 1.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxruin import laws
from jaxruin.data.fitting.observations import Points

_GUMBEL_SPREAD, _LOGISTIC_SPREAD = 1.28, 1.8  # π/√6, π/√3: shape × sd of log Y, if Weibull or log-logistic
_GUMBEL_SHIFT = 0.45  # Euler's γ over π/√6: a Weibull's log scale lies this many sd above the mean of log Y
_MOST_LOG_HAZARD = 5  # at the largest claim, so that an outlier cannot swamp the first likelihood
_LEAST_GAMMA_SHAPE = 1e-5  # above a threshold a search may head for 0, where sf = 1 − cdf has no digits
_HALF_NORMAL_SCALE = 1.25  # √(π/2): its scale over its mean


class Kind(enum.Enum):
    """How a parameter follows from a free coordinate z and the unit of money."""

    SHAPE = "exp(z)"
    TAIL_INDEX = "exp(z) − 1, since a likelihood is unbounded below −1"
    SCALE = "exp(z) · unit"
    RATE = "exp(z) / unit"
    LOG_SCALE = "z + log(unit)"

    def parameter(self, z: Any, unit: float = 1.0) -> Any:
        if self is Kind.LOG_SCALE:
            return z + np.log(unit)
        functions = z.__array_namespace__()
        if self is Kind.TAIL_INDEX:
            return functions.expm1(z)
        return functions.exp(z) * {Kind.SHAPE: 1.0, Kind.SCALE: unit, Kind.RATE: 1 / unit}[self]

    def coordinate(self, value: float) -> float:
        """The inverse of `parameter`, in units of 1."""
        return value if self is Kind.LOG_SCALE else np.log(value + (self is Kind.TAIL_INDEX))

    def slope(self, value: float) -> float:
        """The derivative of the parameter in z."""
        return 1.0 if self is Kind.LOG_SCALE else value + (self is Kind.TAIL_INDEX)


class Summary(NamedTuple):
    """What starting values are made from."""

    mean: float
    log_mean: float
    log_spread: float
    least: float
    largest: float

    @classmethod
    def of(cls, points: Points) -> "Summary":
        x, weights = points
        log_mean = np.average(np.log(x), weights=weights)
        spread = np.sqrt(np.average((np.log(x) - log_mean) ** 2, weights=weights))
        return cls(np.average(x, weights=weights), log_mean, spread, x[0], x[-1])


@dataclass(frozen=True, eq=False)
class Family:
    """A class of laws to search.

    Attributes:
        law: The class.
        kinds: The parameters to search for.
        starts: Their starting values, for claims with a geometric mean of 1.
        edge: A parameter that is the least possible claim, and so is estimated by the least one seen.
        above_one: Whether the law lives above 1 in the user's own unit of money, and so cannot be rescaled.
        floor: The least that the first free coordinate may be.
    """

    law: Callable[..., laws.Law]
    kinds: dict[str, Kind]
    starts: Callable[[Summary], Sequence[Sequence[float]]]
    edge: str | None = None
    above_one: bool = False
    floor: float = -np.inf

    def parameters(self, free: Any, least: Any, unit: float = 1.0) -> dict[str, Any]:
        """The law's arguments at free coordinates."""
        values = {name: kind.parameter(free[at], unit) for at, (name, kind) in enumerate(self.kinds.items())}
        return values if self.edge is None else values | {self.edge: least}

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled by name, and so keeps its identity, under which its programs are compiled."""
        return _named, (next(name for name, family in FAMILIES.items() if family is self),)


def _named(name: str) -> Family:
    return FAMILIES[name]


def _gamma_start(mean: float, squared_variation: float) -> list[tuple[float, float]]:
    return [(1 / squared_variation, 1 / (squared_variation * mean))]


def _weibull_start(s: Summary) -> list[tuple[float, float]]:
    shape = min(_GUMBEL_SPREAD / s.log_spread, _MOST_LOG_HAZARD / np.log(s.largest))
    return [(shape, np.exp(_GUMBEL_SHIFT * s.log_spread))]


def _burr_starts(s: Summary) -> list[tuple[float, float, float]]:
    """A log-logistic law, and one near the Pareto limit, where log Y has the sd 1/(shape1 · shape2)."""
    return [(1.0, _LOGISTIC_SPREAD / s.log_spread, 1.0), (0.2, 5 / s.log_spread, np.exp(-s.log_spread))]


_SHAPE, _SCALE, _RATE = {"shape": Kind.SHAPE}, {"scale": Kind.SCALE}, {"rate": Kind.RATE}
_A_B = {"a": Kind.SHAPE, "b": Kind.SHAPE}

FAMILIES = {
    "exponential": Family(laws.Exponential, _RATE, lambda s: [(1 / s.mean,)]),
    "gamma": Family(
        laws.Gamma,
        _SHAPE | _RATE,
        lambda s: _gamma_start(s.mean, s.log_spread**2 / (1 + s.log_spread)),
        floor=np.log(_LEAST_GAMMA_SHAPE),
    ),
    "weibull": Family(laws.Weibull, _SHAPE | _SCALE, _weibull_start),
    "lognormal": Family(
        laws.Lognormal, {"mu": Kind.LOG_SCALE, "sigma": Kind.SHAPE}, lambda s: [(0.0, s.log_spread)]
    ),
    "inverse_gaussian": Family(
        laws.InverseGaussian,
        {"mu": Kind.SCALE, "shape": Kind.SCALE},
        lambda s: [(s.mean, 1 / s.log_spread**2)],
    ),
    "lomax": Family(laws.Lomax, _SHAPE | _SCALE, lambda s: [(2.0, 2.5)]),
    "generalized_pareto": Family(
        laws.GeneralizedPareto, {"shape": Kind.TAIL_INDEX} | _SCALE, lambda s: [(0.3, 1.3)]
    ),
    "pareto": Family(laws.Pareto, _SHAPE, lambda s: [(-1 / np.log(s.least),)], edge="minimum"),
    "burr": Family(laws.Burr, {"shape1": Kind.SHAPE, "shape2": Kind.SHAPE} | _SCALE, _burr_starts),
    "half_normal": Family(laws.HalfNormal, _SCALE, lambda s: [(_HALF_NORMAL_SCALE * s.mean,)]),
    "log_gamma": Family(
        laws.LogGamma,
        {"shape": Kind.SHAPE, "rate": Kind.SHAPE},
        lambda s: _gamma_start(s.log_mean, (s.log_spread / s.log_mean) ** 2),
        above_one=True,
    ),
    "benktander_i": Family(
        laws.BenktanderI, _A_B, lambda s: [(1 / (s.mean - 1), s.mean / (s.mean - 1) ** 2 / 4)], above_one=True
    ),
    "benktander_ii": Family(laws.BenktanderII, _A_B, lambda s: [(1 / (s.mean - 1), 0.5)], above_one=True),
}
