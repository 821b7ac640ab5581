"""What is known of the fields of a price: that its levels and times rise, and where to start a search."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxruin.core.results import default_tolerance
from jaxruin.decisions.price_fields import Fields, at, by_path, values_of
from jaxruin.decisions.space import Space
from jaxruin.models.base import Model
from jaxruin.models.plans import Schedule
from jaxruin.models.rules import PiecewiseRule, StepPremium

_ASIDE = 2.0  # other searches start with the levels at this factor below and above the capital
_BETWEEN = 1 / 2, 1 / 4, 3 / 4, 1 / 8, 1 / 16  # shares of the way from the lower bounds to the upper
_BREAKS = "levels", "times"


class PriceSpace(Space):
    """The free fields of a premium or a loading, as one vector."""

    def __init__(self, model: Model, fields: Fields, bounds: Mapping[str, Any]) -> None:
        super().__init__(values_of(model, fields), bounds)
        places = self.numbers(np.arange(self.start.size, dtype=float))
        self._levels, self._times, self._rates = (_indices(places.get(name)) for name in (*_BREAKS, "rates"))
        self._rising = [
            _indices(part)
            for path, part in by_path(fields, places).items()
            if path[-1] in _BREAKS and isinstance(at(model, path[:-1]), PiecewiseRule | Schedule)
        ]
        paths = [path for paths in fields.values() for path in paths]
        self._is_step_rule = all(isinstance(at(model, path[:1]), StepPremium) for path in paths)

    def _priced(self, prices: np.ndarray) -> np.ndarray:
        """The start with these prices in its place, where they are finite. Its levels and times stay."""
        taken = np.isfinite(prices)
        taken[self._levels] = taken[self._times] = False
        return np.where(taken, prices, self.start)

    def highest(self) -> np.ndarray:
        """The start at the highest prices, which are the safest unless they drive customers away."""
        return self._priced(self.upper)

    def starts(self) -> Iterator[np.ndarray]:
        """The start, and others to try in turn for as long as ruin is all but certain."""
        yield from (self.start, self.highest())
        for share in _BETWEEN:
            with np.errstate(invalid="ignore"):
                between = self.lower + share * (self.upper - self.lower)
            yield self._priced(between)

    def order(self) -> tuple[np.ndarray, np.ndarray]:
        """Constraints `rows · x + gaps ≤ 0`, which keep levels and times rising strictly."""
        earlier, later = (_indices([places[part] for places in self._rising]) for part in np.s_[:-1, 1:])
        index = np.arange(self.start.size)
        rows = (earlier[:, None] == index).astype(float) - (later[:, None] == index)
        return rows, np.minimum(default_tolerance() * self.scale[later], -rows @ self.start)

    def with_levels_of(self, x: np.ndarray) -> Self:
        """The same space, with the levels fixed."""
        fixed = copy.copy(self)
        fixed.lower, fixed.upper = self.lower.copy(), self.upper.copy()
        fixed.lower[self._levels] = fixed.upper[self._levels] = x[self._levels]
        return fixed

    def other_starts(self, found: np.ndarray, u: float, settled: bool) -> Iterator[tuple[np.ndarray, bool]]:
        """Where else to search from after finding a rule, and whether to fit the rates to the levels first.

        A step rule with free levels mostly has two local optima, and either may be the better. One charges
        all that it may, but only well below the capital. The other charges a moderate rate until the surplus
        is well above the capital. Both charge the least at a high surplus.
        """
        levels, rates = self._levels, self._rates
        if not (self._is_step_rule and (self.lower < self.upper)[levels].any() and u > 0):
            return
        falling = settled and (not rates.size or found[rates[0]] > found[rates[-1]])
        lowest = np.where(self.lower > 0, self.lower, np.minimum(found, self.start))
        factors = _ASIDE ** np.linspace(1, 2, levels.size)
        for above, spread, highest in (
            (False, 1 / factors[::-1], self.highest()),
            (True, factors, self.start),
        ):
            within_bounds = (self.upper[levels] > u if above else self.lower[levels] < u).any()
            if within_bounds and not (falling and ((found[levels] > u) == above).all()):
                start = found.copy()
                start[levels] = u * spread
                if rates.size:
                    start[rates] = np.linspace(highest[rates].max(), lowest[rates[-1]], rates.size)
                yield np.clip(start, self.lower, self.upper), above


def _indices(places: Any) -> np.ndarray:
    return np.array([index for leaf in jax.tree.leaves(places) for index in np.ravel(leaf)], int)
