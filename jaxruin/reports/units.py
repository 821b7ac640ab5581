"""Money, time and probability as a board reads them."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from jaxruin.core.arrays import brief
from jaxruin.data.wording import figure

_LONGEST_LABEL = 24  # characters: "thousand Swiss francs" fits, and so does a table's heading on a phone
_MULTIPLES = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))
_ALL_DIGITS = 10  # that anybody types
_LEAST_CHANCE = 1e-6  # below the floor of the tolerance, a probability may have no correct digit


def as_label(name: str, text: object, example: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's short text, on one line."""
    if not isinstance(text, str) or not 0 < len(text.strip()) <= longest or not text.isprintable():
        raise ValueError(
            f"{name} must be text of 1 to {longest} characters, such as {example}, not {brief(text)}."
        )
    return text.strip()


def as_currency(name: str, text: object) -> str:
    """The name of the unit of money. A number would be taken for a rate of exchange."""
    label = as_label(name, text, "EUR or 'million DKK'")
    if not any(letter.isalpha() or _is_symbol(letter) for letter in label):
        raise ValueError(
            f"{name} {label} must name the money, such as EUR. It is a label, and converts nothing."
        )
    return label


def _is_symbol(letter: str) -> bool:
    return unicodedata.category(letter) == "Sc"


def rounded(value: float, digits: int = 4) -> str:
    """An estimate to so many significant digits, and so with no false precision in a large amount."""
    return ("−" if value < 0 else "") + figure(float(f"{abs(value):.{digits}g}"), digits)


def share(value: float, digits: int = 3) -> str:
    """In per cent."""
    return f"{rounded(100 * value, digits)}%" if math.isfinite(value) else figure(value)


def chance(value: float, digits: int = 3) -> str:
    """A computed probability, which is never rounded up to certainty."""
    if value < _LEAST_CHANCE:
        return f"under {share(_LEAST_CHANCE)}"
    return f"over {share(1 - 10.0**-digits)}" if 1 - 10.0**-digits < value < 1 else share(value, digits)


def odds(value: float) -> str:
    """A probability as "1 in 200", or nothing where that would not help."""
    return f"1 in {rounded(1 / value, 2)}" if _LEAST_CHANCE <= value <= 0.2 else ""


class Column(NamedTuple):
    """A unit in which a table writes amounts: its size, and its name, such as "€ million"."""

    size: float
    name: str

    def heading(self, text: str) -> str:
        return f"{text} ({self.name})" if self.name else text

    def estimate(self, amount: float | None, digits: int = 4) -> str:
        """A capital or a premium that was computed, if it was."""
        if amount is None:
            return ""
        return "none is enough" if amount == math.inf else rounded(amount / self.size, digits)

    def given(self, amount: float) -> str:
        return figure(amount / self.size, _ALL_DIGITS)


@dataclass(frozen=True)
class Units:
    """The name of the money, if it has one, and that of the unit of time."""

    currency: str | None = None
    time: str = "year"

    def money(self, amount: float, digits: int = 3) -> str:
        """An amount in a sentence: "€12.3 million", "12.3 million EUR" or "593 million DKK"."""
        name = self.currency or ""
        if not math.isfinite(amount):
            return figure(amount)
        size = float(f"{abs(amount):.{digits}g}")
        if size != float(f"{size:.4g}"):  # 1,234,567 reads better than 1.234567 million
            text = figure(abs(amount), digits)
        else:
            step, multiple = self._multiple(size)
            text = rounded(size / step) + multiple
        return ("−" if amount < 0 else "") + (name + text if self._is_sign else f"{text} {name}".rstrip())

    def given(self, amount: float) -> str:
        """An amount that somebody chose, with all its digits."""
        return self.money(amount, _ALL_DIGITS)

    def column(self, typical: float = 0.0) -> Column:
        """The unit for a table of amounts of about this size."""
        name = self.currency or ""
        step, multiple = self._multiple(typical)
        return Column(step, (name + multiple if self._is_sign else f"{multiple} {name}").strip())

    @property
    def _is_sign(self) -> bool:
        """Whether the name goes before a number, as "€" and "US$" do."""
        name = self.currency or " "
        return _is_symbol(name[-1]) and re.fullmatch("[A-Z]*", name[:-1]) is not None

    def _multiple(self, size: float) -> tuple[float, str]:
        """There is none unless the name is a sign or a code, since any other may hold one already."""
        is_plain = self._is_sign or re.fullmatch("[A-Z]{3}|", self.currency or "")
        return next((pair for pair in _MULTIPLES if is_plain and size >= pair[0]), (1.0, ""))

    @property
    def per_time(self) -> str:
        return "a year" if self.time == "year" else f"per {self.time}"

    def duration(self, time: float) -> str:
        return f"{figure(time)} {self.time}{'s' * (time != 1)}"

    def within(self, horizon: float | None) -> str:
        """The time within which ruin counts."""
        return "at any time" if horizon is None else f"within {self.duration(horizon)}"
