"""Dates as people write them: 18/01/2021, 13-Jan-14, 19800410, with times, or years alone."""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np

from jaxruin.data.reading.cells import Cell, quoted, tidy, unaccented

ORDERS = ("dmy", "mdy", "ymd")

Parts = tuple[int, int | None, int | None]
"""A year, with its month and day where they are given."""

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januar februar marz april mai juni juli august september oktober november dezember",
)
_MONTHS = {"mrz": 3} | {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), start=1)
    for length in (3, 4, None)
}
_TIME = re.compile(r"(?:[t ,:_]+\d{1,2}[:h]\d\d(?![a-z]).*| \d{1,2} ?[ap]m)$")
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:del?|of)\b")
_SEPARATED = re.compile(r"(\d{1,4})[-/. ]+(\d{1,4})(?:[-/. ]+(\d{1,4}))?", re.ASCII)
_BARE = re.compile(r"(\d{1,14})(?:[.,]\d+)?", re.ASCII)
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_YEARS = range(1901, 2100)  # 1900-01-01 and 9999-12-31 stand for "unknown"


def _day_text(cell: Cell) -> str:
    text = tidy(cell).lower()[:60]
    return _TIME.sub("", text if text.isascii() else unaccented(text))


def _checked(year: str, month: str | int | None = None, day: str | None = None) -> Parts | None:
    if len(year) not in (2, 4):
        return None
    number = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 50 else 2000)
    parts = number, None if month is None else int(month), None if day is None else int(day)
    try:
        datetime.date(number, *(1 if part is None else part for part in parts[1:]))
    except ValueError:
        return None
    return parts if number in _YEARS else None


def _bare_number(digits: str) -> Parts | None:
    if len(digits) in (1, 2, 4):
        return _checked(digits.zfill(2))
    if len(digits) == 5:
        day = _SERIAL_ZERO + datetime.timedelta(int(digits))
        return _checked(str(day.year), day.month, str(day.day))
    if len(digits) == 6:
        return _checked(digits[:4], digits[4:])
    return _checked(digits[:4], digits[4:6], digits[6:8]) if len(digits) in (8, 12, 14) else None


def _with_month_name(text: str, order: str) -> Parts | None:
    text = _FILLER.sub(" ", text)
    words, numbers = re.findall(r"[a-z]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or words[0] not in _MONTHS or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 1:
        return _checked(numbers[0], _MONTHS[words[0]])
    year, day = numbers if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4) else numbers[::-1]
    return _checked(year, _MONTHS[words[0]], day)


def _parse(text: str, order: str) -> Parts | None:
    """A date with no time. `order` applies only where the text leaves it open."""
    if (match := _BARE.fullmatch(text)) and (match[1] == text or len(match[1]) == 5 or text.endswith(".0")):
        return _bare_number(match[1])
    if not (match := _SEPARATED.fullmatch(text)):
        return _with_month_name(text, order)
    first, second, third = match.groups()
    if third is None:
        year, month = (first, second) if len(first) == 4 else (second, first)
        return _checked(year, month) if len(year) == 4 else None
    if len(first) == 4 or order == "ymd":
        return _checked(first, second, third)
    return _checked(third, second, first) if order == "dmy" else _checked(third, first, second)


@functools.lru_cache(maxsize=4096)
def is_date(cell: Cell) -> bool:
    """Whether a cell can be read as a date. Many numbers can: 1980, 72, 19800410 and 44197."""
    text = _day_text(cell)
    return any(_parse(text, order) for order in ORDERS)


def parse_dates(cells: Sequence[Cell], order: str | None) -> np.ndarray:
    """A column as `datetime64` in days, months or years, as most cells give it; NaT where there is none."""
    positions: dict[str, int] = {}
    index = np.array([positions.setdefault(_day_text(cell), len(positions)) for cell in cells], dtype=int)
    texts = list(positions)
    readings = {name: [_parse(text, name) for text in texts] for name in ([order] if order else ORDERS)}
    parts = readings[order or _order(texts, readings)]
    given = np.array([0 if part is None else 3 - part.count(None) for part in parts])
    common = np.argmax(np.bincount(given[index], minlength=4)[1:]) + 1
    days = [
        f"{part[0]}-{part[1] or 1:02}-{part[2] or 1:02}" if part and count >= common else "NaT"
        for part, count in zip(parts, given, strict=True)
    ]
    return np.array(days, dtype="datetime64[D]").astype(f"datetime64[{'YMD'[common - 1]}]")[index]


def _order(texts: list[str], readings: dict[str, list[Parts | None]]) -> str:
    """The one order of day, month and year that the column allows."""
    read = {name: {row for row, part in enumerate(parts) if part} for name, parts in readings.items()}
    years = {name: {part[0] for part in parts if part} for name, parts in readings.items()}
    cure = "Give date_order='dmy', date_order='mdy' or date_order='ymd'."
    best = max(ORDERS, key=lambda name: len(read[name]))
    if best == "ymd":
        return best
    other = "mdy" if best == "dmy" else "dmy"
    if read[other] - read[best]:
        one, two = (texts[min(read[a] - read[b])] for a, b in ((best, other), (other, best)))
        raise ValueError(f"the dates {quoted(one)} and {quoted(two)} put day and month differently. {cure}")
    rivals = [other] if read[other] == read[best] else []
    if read["ymd"] == read[best] and 2 * len(years["ymd"]) < len(years[best]):  # days, taken for years
        rivals.append("ymd")
    for rival in rivals:
        for text, one_way, other_way in zip(texts, readings[best], readings[rival], strict=True):
            # Custom settles 01.02.2024 and 13-Jan-14: the day comes first.
            customary = "." in text if rival == "mdy" else not _SEPARATED.fullmatch(text)
            if one_way != other_way and not customary:
                raise ValueError(f"the order of day, month and year in {quoted(text)} is ambiguous. {cure}")
    return best
