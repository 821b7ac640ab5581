"""The flags of `jaxruin analyze` that set the question, checked before any file is read."""

from dataclasses import dataclass

import numpy as np

from jaxruin.core.arrays import as_count
from jaxruin.core.parameters import NON_NEGATIVE, POSITIVE, REAL, Range
from jaxruin.data.fitting.fitter import law_name
from jaxruin.data.fitting.results import SAMPLE
from jaxruin.models.priced import LOADING
from jaxruin.reports.study import MOST_CAPITALS, MOST_HORIZONS, REPLICATES, distinct_horizons
from jaxruin.reports.units import as_currency, share

AUTO = "auto"

_NOT_FAMILIES = {SAMPLE: SAMPLE, "empirical": SAMPLE, AUTO: AUTO}
_FORCES = ("interest", "inflation")
# Beyond these a share may well have been meant in per cent.
_USUAL_AT_MOST = {"interest": 0.25, "inflation": 0.25, "loading": 5.0, "reinsurer_loading": 5.0}
_RANGES = {
    "loading": LOADING,
    "premium": POSITIVE,
    "rate": POSITIVE,
    "years": POSITIVE,
    "capital": NON_NEGATIVE,
    "target": Range(0.0, 1.0),
    "horizon": Range(0.0, np.inf, "(]"),
    "expenses": NON_NEGATIVE,
    "interest": REAL,
    "inflation": REAL,
    "retention": POSITIVE,
    "layer": Range(0.0, np.inf, "(]"),
    "reinsurer_loading": LOADING,
    "threshold": NON_NEGATIVE,
    "limit": POSITIVE,
    "splice": POSITIVE,
    "level": Range(0.0, 1.0),
}


def flag(name: str) -> str:
    """A field's name as it is typed."""
    return f"--{name.replace('_', '-')}"


@dataclass
class Request:
    """One field for each flag. A number of resamples of None is left to the report."""

    loading: float | None = None
    premium: float | None = None
    rate: float | None = None
    years: float | None = None
    capital: tuple[float, ...] = ()
    target: float | None = None
    horizon: tuple[float, ...] = ()
    expenses: float | None = None
    interest: float | None = None
    inflation: float | None = None
    retention: float | None = None
    layer: float | None = None
    reinsurer_loading: float | None = None
    currency: str | None = None
    law: str = SAMPLE
    threshold: float | None = None
    limit: float | None = None
    splice: float | None = None
    bootstrap: int | None = 0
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
        for name, within in _RANGES.items():
            for value in np.atleast_1d(getattr(self, name)):
                if value is not None and not within.holds(value):
                    raise ValueError(f"{flag(name)} {value:g} must lie in {within}.")
        as_count("the number of --capital flags", len(self.capital), least=0, most=MOST_CAPITALS)
        as_count("the number of --horizon flags", len(self.horizons), most=MOST_HORIZONS)
        least, most = REPLICATES
        if self.bootstrap and not least <= self.bootstrap <= most:
            raise ValueError(
                f"--bootstrap {self.bootstrap} must be 0, or between {least} and {most:,} replicates."
            )
        if not 0 <= self.seed < 2**32:
            raise ValueError(f"--seed {self.seed} must be between 0 and {2**32 - 1}.")
        if self.currency is not None:
            self.currency = as_currency("--currency", self.currency)
        self._check_law()
        self._check_forces()
        self._check_treaty()

    @property
    def horizons(self) -> tuple[float | None, ...]:
        return distinct_horizons(self.horizon)

    @property
    def needing_rate(self) -> list[str]:
        """The flags given that speak of a year, and so mean nothing without a claim rate."""
        given = [name for name in ("premium", "expenses", *_FORCES) if getattr(self, name)]
        return [flag(name) for name in given + ["horizon"] * any(self.horizons)]

    def doubts(self) -> list[str]:
        """Values that are allowed, but look like slips."""
        return [
            f"{flag(name)} {value:g} means {share(value, 6)}. For {value:g}%, give {value / 100:g}."
            for name, most in _USUAL_AT_MOST.items()
            if abs(value := getattr(self, name) or 0.0) >= most
        ]

    def _check_forces(self) -> None:
        for name in _FORCES:
            if abs(value := getattr(self, name) or 0.0) >= 1:
                raise ValueError(
                    f"{flag(name)} {value:g} would be {share(value, 6)} a year. It is a share: "
                    f"for {value:g}%, give {value / 100:g}."
                )
        if self.inflation and None in self.horizons:
            raise ValueError(
                "--inflation needs a finite --horizon, since the claims would change for ever. Give one "
                "or, if every amount follows inflation, work in real terms: take it off --interest."
            )

    def _check_treaty(self) -> None:
        for name in ("layer", "reinsurer_loading"):
            if getattr(self, name) is not None and self.retention is None:
                raise ValueError(
                    f"{flag(name)} needs --retention, the amount of a claim at which the cover starts."
                )
        if self.retention is not None and self.reinsurer_loading is None:
            raise ValueError(
                "--retention needs --reinsurer-loading, the price of the cover: 0.4 for 40% above the claims "
                "that it is expected to pay, or 0 for cover at cost."
            )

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
