"""What an analysis of a claims file is asked for."""

from dataclasses import dataclass

import numpy as np

from jaxruin.core.arrays import as_count
from jaxruin.core.parameters import NON_NEGATIVE, POSITIVE, Range
from jaxruin.data.fitting.fitter import law_name
from jaxruin.models.priced import LOADING

SAMPLE, AUTO = "sample", "auto"

_NOT_FAMILIES = {SAMPLE: SAMPLE, "empirical": SAMPLE, AUTO: AUTO}
_MAX_CAPITALS = 1000
_RANGES = {
    "loading": LOADING,
    "premium": POSITIVE,
    "rate": POSITIVE,
    "years": POSITIVE,
    "capital": NON_NEGATIVE,
    "target": Range(0.0, 1.0),
    "horizon": POSITIVE,
    "threshold": NON_NEGATIVE,
    "limit": POSITIVE,
    "splice": POSITIVE,
    "level": Range(0.0, 1.0),
}


@dataclass
class Request:
    """The flags of `jaxruin analyze` that set the question, checked before any work is done."""

    loading: float | None = None
    premium: float | None = None
    rate: float | None = None
    years: float | None = None
    capital: tuple[float, ...] = ()
    target: float | None = None
    horizon: float | None = None
    law: str = SAMPLE
    threshold: float | None = None
    limit: float | None = None
    splice: float | None = None
    bootstrap: int = 0
    level: float = 0.95
    seed: int = 0

    def __post_init__(self) -> None:
        if (self.loading is None) == (self.premium is None):
            raise ValueError(
                "Give exactly one of --loading (such as 0.2, for 20% above expected claims) "
                "and --premium (income a year)."
            )
        if self.rate is not None and self.years is not None:
            raise ValueError("Give only one of --rate and --years: each fixes the other.")
        if self.horizon == np.inf:
            self.horizon = None
        for name, within in _RANGES.items():
            for value in np.atleast_1d(getattr(self, name)):
                if value is not None and not within.holds(value):
                    raise ValueError(f"--{name} {value:g} must lie in {within}.")
        as_count("the number of --capital flags", len(self.capital), least=0, most=_MAX_CAPITALS)
        if self.bootstrap and not 20 <= self.bootstrap <= 100_000:
            raise ValueError(f"--bootstrap {self.bootstrap} must be 0, or between 20 and 100,000 replicates.")
        if not 0 <= self.seed < 2**32:
            raise ValueError(f"--seed {self.seed} must be between 0 and {2**32 - 1}.")
        self._check_law()

    def _check_law(self) -> None:
        try:
            self.law = _NOT_FAMILIES.get(self.law.lower()) or law_name(self.law)
        except ValueError as error:
            raise ValueError(
                f"--law {str(error).replace('Choose from', 'Choose from sample, auto,')}"
            ) from None
        if self.splice is not None and self.law != "spliced":
            raise ValueError("--splice applies only to --law spliced.")
        if self.law == SAMPLE and (self.threshold is not None or self.limit is not None):
            raise ValueError(
                "--threshold and --limit say how to fit a law, so they need --law, such as --law auto."
            )
