"""The law of a total, as a user sees it."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxruin.core.arrays import is_traced
from jaxruin.core.display import displayed
from jaxruin.core.parameters import EXTENDED_REAL, argument
from jaxruin.core.results import Solution, checked, require
from jaxruin.methods.aggregate.cells import Table
from jaxruin.methods.aggregate.measures import LEVEL, probability, read, risk_measure

_LENGTHEN = "Give aggregate_loss more points or a longer step."
_REFINE = (
    "Give aggregate_loss more points, and leave out the step or shorten it. "
    "To keep this lattice, as for a bound, pass full_output=True."
)


@displayed
class AggregateLoss(eqx.Module):
    """The law of the total S of the claims, on the points 0, step, 2 · step, ….

    S keeps its atoms: at 0, at the multiples of a limit, and at the sums of fixed claims or of a sample's
    values. The rest of a point's mass is spread over the half step to either side of it.

    `cdf`, `sf`, `quantile` and `tvar` estimate their error, with that of discretising the claims, and warn
    where it is above 1e-3 of a probability or 2e-4 of an amount. With `full_output=True` they return a
    `Solution` instead.

    Attributes:
        pmf: The mass at each point. None is negative, and none holds mass from beyond the lattice.
        step: The distance between points.
        missing_mass: The mass beyond the last point.
    """

    pmf: jax.Array
    step: jax.Array
    missing_mass: jax.Array
    _mean: jax.Array
    _table: Table

    def mean(self) -> jax.Array:
        """E S for the discretised claims, with the part beyond the lattice. It may be infinite."""
        return self._mean

    def cdf(self, x: Any, *, full_output: bool = False) -> Any:
        """P(S ≤ x). Beyond the lattice it is the lower bound 1 − `missing_mass`, with a warning."""
        return self._chance("cdf", x, full_output)

    def sf(self, x: Any, *, full_output: bool = False) -> Any:
        """P(S > x). Beyond the lattice it is the upper bound `missing_mass`, with a warning."""
        return self._chance("sf", x, full_output)

    def quantile(self, p: Any, *, full_output: bool = False) -> Any:
        """The value at risk: the least x with P(S ≤ x) ≥ p, for p in [0, 1).

        Raises:
            ValueError: If it lies beyond the lattice. In a trace the result is NaN.
        """
        return self._measure("quantile", p, full_output)

    def tvar(self, p: Any, *, full_output: bool = False) -> Any:
        """The mean of the quantiles above p, including those beyond the lattice.

        Raises:
            ValueError: If the quantile at p lies beyond the lattice. In a trace the result is NaN.
        """
        return self._measure("tvar", p, full_output)

    def _shown(self) -> dict[str, Any]:
        points = self.pmf.shape[-1] if getattr(self.pmf, "ndim", 0) else None
        return {"mean": self._mean, "points": points, "step": self.step, "missing_mass": self.missing_mass}

    def _single(self) -> Table:
        if self.pmf.ndim != 1:
            raise ValueError(
                f"This is a batch of totals, of shape {self.pmf.shape[:-1]}. "
                "Ask inside jax.vmap, as in jax.vmap(lambda total: total.quantile(0.99))(batch)."
            )
        return self._table

    def _checked(self, solution: Solution, reached: Any, name: str, full_output: Any) -> Any:
        short = not is_traced(reached) and not np.asarray(reached).all()
        return checked(solution, name, _LENGTHEN if short else _REFINE, full_output=full_output)

    def _chance(self, name: str, x: Any, full_output: bool) -> Any:
        x = argument("x", x, EXTENDED_REAL)
        return self._checked(*read(probability, self._single(), x, name == "sf"), name, full_output)

    def _measure(self, name: str, p: Any, full_output: bool) -> Any:
        p = argument("p", p, LEVEL)
        solution, reached = read(risk_measure, self._single(), p, name == "tvar")
        require(
            reached,
            lambda: (
                f"The quantile at p = {p.max():g} lies beyond the lattice, which ends at "
                f"{float(self.step) * (self.pmf.size - 1):.6g} and misses a mass of {self.missing_mass:.3g}. "
                f"{_LENGTHEN}"
            ),
        )
        return self._checked(solution, reached, name, full_output)
