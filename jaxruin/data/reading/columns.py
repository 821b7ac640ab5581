"""Finding the header, the amounts and the dates from the first rows of a table."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxruin.data.reading.cells import Cell, Row, cell_at, is_missing, quoted, tidy
from jaxruin.data.reading.dates import is_date
from jaxruin.data.reading.names import Meaning, meaning, names_occurrence, same_name
from jaxruin.data.reading.numbers import any_value, is_number

_HEADER_WITHIN = 50


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


@dataclass
class Column:
    """A column, with a sample of its cells that are not missing. `name` is None with no header."""

    position: int
    name: str | None
    cells: list[Cell]

    @property
    def label(self) -> str:
        return self.name or f"column {self.position + 1}"

    @cached_property
    def meaning(self) -> Meaning:
        return Meaning.IDENTIFIER if self.name == "" and self.position == 0 else meaning(self.name or "")

    @cached_property
    def values(self) -> np.ndarray:
        values = np.array([any_value(cell) for cell in self.cells], dtype=float)
        return values[np.isfinite(values)]

    def mostly(self, test: Callable[[Cell], object], share: float = 0.5) -> bool:
        return bool(self.cells) and sum(bool(test(cell)) for cell in self.cells) >= share * len(self.cells)

    @property
    def numeric(self) -> bool:
        return self.values.size >= max(len(self.cells) / 2, 1)

    @property
    def whole(self) -> bool:
        return self.mostly(lambda cell: tidy(cell).isdigit() or not is_number(cell), 1.0)

    @property
    def counts_rows(self) -> bool:
        """Whether the values look like serial numbers or codes."""
        if self.values.size < 2 or not self.whole:
            return False
        padded = self.mostly(lambda cell: re.fullmatch(r"0\d+", tidy(cell)), 0.2)
        consecutive = np.mean(np.diff(np.unique(self.values), append=np.inf) == 1) >= 0.5
        distinct = np.unique(self.values).size > 0.9 * self.values.size
        narrow = np.ptp(self.values) < 0.1 * self.values.min() and self.values.size >= 5
        return bool(padded or (distinct and (consecutive or narrow)))

    @property
    def dated(self) -> bool:
        """Whether the values are dates. Plain numbers need a name that says so, or a telling form."""
        if not self.mostly(is_date):
            return False
        if not self.numeric or self.meaning in (Meaning.YEAR, Meaning.OTHER_DATE):
            return True
        if self.meaning is Meaning.DATE:
            return bool(np.median(self.values) > 1900)  # not the day or the month alone
        telling = self.mostly(lambda cell: is_date(cell) and len(tidy(cell)) in (4, 8), 0.9)
        return self.meaning is Meaning.UNKNOWN and self.whole and telling


def find_columns(head: list[Row]) -> tuple[int, list[Column]]:
    """How many of the first rows the titles and the header take, and the columns below them."""
    rows = [cells for _, cells in head]
    filled = [cells for cells in rows if any(map(tidy, cells))]
    if not filled:
        raise ValueError("the file is empty.")
    body = filled[min(len(filled) // 2, _HEADER_WITHIN) :][:100]
    valued = [column.position for column in _columns(None, body) if column.mostly(_is_value)]
    header = _header(rows[:_HEADER_WITHIN], valued or list(range(max(map(len, filled)))))
    if header is None:
        return 0, _columns(None, filled)
    names = [tidy(cell) for cell in rows[header]]
    columns = _columns(names, rows[header + 1 :])
    if len(columns) == len(names) + 1 and _has_row_names(columns):
        names = ["", *names]
    return header + 1, _columns(names, rows[header + 1 :])[: len(names)]


def _has_row_names(columns: list[Column]) -> bool:
    """Whether a column with no name is the 1, 2, 3 that R writes first, rather than an empty last one."""
    first = columns[0]
    numbered = first.values.size > 1 and np.array_equal(first.values, np.arange(first.values.size) + 1)
    return numbered and first.meaning is not Meaning.IDENTIFIER and bool(columns[-1].cells)


def _columns(names: list[str] | None, rows: list[list[Cell]]) -> list[Column]:
    usual = Counter(len(cells) for cells in rows if cells).most_common(1)
    width = max(len(names or ()), usual[0][0] if usual else 0)
    return [
        Column(
            position,
            names[position] if names and position < len(names) else None,
            [cell for cells in rows if not is_missing(cell := cell_at(cells, position))],
        )
        for position in range(width)
    ]


def _header(rows: list[list[Cell]], valued: list[int]) -> int | None:
    """The fullest row that has words where the table has numbers and dates."""
    best, best_score, values_above, last_with_values = None, (0, 0), 0, -1
    for index, cells in enumerate(rows):
        if index == 0 and len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
            return 0  # what pandas writes over columns with no names
        over_values = [cell for position in valued if not is_missing(cell := cell_at(cells, position))]
        meanings = [meaning(tidy(cell)) for cell in over_values if not _is_value(cell)]
        known, values = len(meanings) - meanings.count(Meaning.UNKNOWN), len(over_values) - len(meanings)
        if values > known or (values and known < 2):
            values_above, last_with_values = values_above + (values == len(valued)), index
            if values_above > 5:
                break
        elif over_values and (known or not values_above):
            score = sum(bool(tidy(cell)) for cell in cells), known + (Meaning.AMOUNT in meanings)
            repeated = best is not None and (last_with_values > best or cells == rows[best])
            if score > best_score or (score == best_score and not repeated):
                best, best_score = index, score
    return best


def _listed(columns: list[Column]) -> str:
    shown = [quoted(column.name) if column.name else str(column.position + 1) for column in columns[:12]]
    return ", ".join(shown) + (", ..." if len(columns) > 12 else "")


def named_column(columns: list[Column], option: str, wanted: str | int) -> Column:
    """The column that an option names, or gives by its position from 1."""
    text = tidy(str(wanted))
    named = [] if isinstance(wanted, int) else columns
    found = [column for column in named if column.name == text]
    found = found or [column for column in named if same_name(column.name or "", text)]
    if len(found) > 1:
        raise ValueError(
            f"several columns are called {quoted(text)}. "
            f"Give a position, as in {option}={found[0].position + 1}."
        )
    if found:
        return found[0]
    if not (text.isdecimal() and 1 <= int(text) <= len(columns)):
        raise ValueError(
            f"{option}={wanted!r} is not a column. Give a position from 1 to {len(columns)}, "
            f"or one of {_listed(columns)}."
        )
    column = columns[int(text) - 1]
    if column.name and column.meaning is Meaning.IDENTIFIER:
        raise ValueError(
            f"{option}={text} is the identifier {quoted(column.name)}: positions count from 1. "
            "If that column is meant, give its name."
        )
    return column


def amount_column(columns: list[Column]) -> Column:
    """The one column that can hold the amounts."""
    if not any(column.cells for column in columns):
        raise ValueError("the file has no rows of claims.")
    named = [column for column in columns if column.meaning is Meaning.AMOUNT]
    candidates = [column for column in named if column.numeric]
    if not candidates:
        for column in named:
            if not column.cells:  # its numbers may start below the sample
                return column
            if column.mostly(lambda cell: re.search(r"\d", tidy(cell)) and not is_date(cell)):
                return column  # to be refused by its cells, rather than passed over for another
        alone = sum(bool(column.cells) for column in columns) == 1
        candidates = [
            column
            for column in columns
            if column.numeric
            and column.meaning in (Meaning.PERHAPS_AMOUNT, Meaning.UNKNOWN)
            and (alone or not (column.counts_rows or column.dated))
        ]
        # "Claim" over whole numbers may as well be a claim's number.
        likely = [c for c in candidates if c.meaning is Meaning.PERHAPS_AMOUNT and not c.whole]
        candidates = likely or candidates
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ValueError(
            f"the amount column is ambiguous: it could be any of {_listed(candidates)}. "
            f"Name one, as in amount={_listed(candidates[-1:])}."
        )
    raise ValueError(
        f"no column of amounts was found among {_listed(columns)}. "
        "Give its name or position with amount=COLUMN."
    )


def date_columns(columns: list[Column]) -> list[Column]:
    """The columns that can date the claims, the likeliest first."""
    unfit = (Meaning.OTHER_DATE, Meaning.IDENTIFIER)
    return sorted(
        (column for column in columns if column.meaning not in unfit and column.dated),
        key=lambda column: (not names_occurrence(column.name or ""), column.meaning is not Meaning.DATE),
    )
