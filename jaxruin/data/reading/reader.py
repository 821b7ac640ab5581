"""From the rows of a table to claims, with an account of every row that is not one."""

import itertools
import os
import statistics
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxruin.core.arrays import brief
from jaxruin.data.reading import totals
from jaxruin.data.reading.cells import Cell, Row, Table, is_missing, quoted, tidy
from jaxruin.data.reading.claims import Claims, LeftOut
from jaxruin.data.reading.columns import Column, amount_column, date_columns, find_columns, named_column
from jaxruin.data.reading.dates import ORDERS, parse_dates
from jaxruin.data.reading.files import open_table
from jaxruin.data.reading.names import Meaning
from jaxruin.data.reading.numbers import is_number, parse_amounts

_SAMPLE_ROWS = 300
_NEGATIVE = ("error", "drop", "zero", "absolute")


def read_claims(
    path: str | os.PathLike[str],
    *,
    amount: str | int | None = None,
    date: str | int | bool | None = None,
    negative: str = "error",
    decimal: str | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Claims:
    """Read the amounts and dates of claims from a text file, a workbook or a Parquet file.

    Every option is worked out from the file where it can be. Where the file is ambiguous, the error names
    the option that settles it. The limits are 1 GiB and ten million rows.

    Args:
        path: The file. Its kind is told by what it holds, not by its name.
        amount: The column of amounts, by name or by position from 1.
        date: The column of dates, likewise, or False to read none.
        negative: What to do with a negative amount: "error", "drop" its row, count it as "zero", or take
            its "absolute" value.
        decimal: The decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        delimiter: What separates the cells of a text file: one character, "tab" or "space".
        encoding: The encoding of a text file, such as "cp1251".
        sheet: The sheet of a workbook, by name or by position from 1.

    Returns:
        The amounts, the dates, and an account of the rows left out.

    Raises:
        ValueError: If the file is ambiguous, damaged, too large, or holds no claims.
        OSError: If it cannot be opened.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {brief(path)}.")
    for name, value, allowed in (
        ("negative", negative, _NEGATIVE),
        ("decimal", "." if decimal is None else decimal, (".", ",")),
        ("date_order", "dmy" if date_order is None else date_order, ORDERS),
    ):
        if not isinstance(value, str) or value not in allowed:
            raise ValueError(f"{name}={brief(value)} must be one of {', '.join(map(repr, allowed))}.")
    for name, text, example in (("delimiter", delimiter, ";"), ("encoding", encoding, "cp1251")):
        if not isinstance(text, str | None):
            raise TypeError(f"{name} must be a string, such as {example!r}, not {brief(text)}.")
    file = Path(path).expanduser()
    try:
        table = open_table(file, sheet=sheet, delimiter=delimiter, encoding=encoding, decimal=decimal)
        return _Reader(table, amount, date).claims(negative, decimal, date_order)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None


@dataclass
class _Body:
    """What is kept of the rows below the header, which are seen only once."""

    lines: array = field(default_factory=lambda: array("q"))
    amounts: list[Cell] = field(default_factory=list)
    dates: list[Cell] = field(default_factory=list)
    labels: dict[int, str] = field(default_factory=dict)
    bare: array = field(default_factory=lambda: array("b"))
    empty_lines: list[int] = field(default_factory=list)


class _Reader:
    def __init__(self, table: Table, amount: str | int | None, date: str | int | bool | None) -> None:
        self.notes, self.delimiter = list(table.notes), table.delimiter
        self.left_out: list[LeftOut] = []
        head = list(itertools.islice(table.rows, _SAMPLE_ROWS))
        start, self.columns = find_columns(head)
        self.amount = (
            amount_column(self.columns) if amount is None else named_column(self.columns, "amount", amount)
        )
        self.date = self._date_column(date)
        lengths = [len(cells) for _, cells in head[start:] if cells] or [0]
        self.trailing = max(statistics.mode(lengths) - len(self.columns), 0)  # delimiters that end most rows
        above = head[: max(start - 1, 0)]
        self._leave_out("above the header", [line for line, cells in above if any(map(tidy, cells))])
        self.body = self._collect(itertools.chain(head[start:], table.rows))
        self._leave_out(
            "empty", [line for line, cells in above if not any(map(tidy, cells))] + self.body.empty_lines
        )

    def _date_column(self, date: str | int | bool | None) -> Column | None:
        if date is False:
            return None
        others = [column for column in self.columns if column is not self.amount]
        if date is not None and date is not True:
            column = named_column(self.columns, "date", date)
            if column is self.amount:
                raise ValueError(f"{quoted(column.label)} cannot hold both the amounts and the dates.")
            return column
        found = date_columns(others)
        if len(found) > 1:
            self.notes.append(f"Of {len(found)} columns of dates, {quoted(found[0].label)} was read.")
        if not found:
            self.notes += [
                f"{quoted(column.label)} was not read as dates: it holds {quoted(column.cells[0])}."
                for column in others
                if column.meaning in (Meaning.DATE, Meaning.YEAR) and column.cells
            ]
        return found[0] if found else None

    def _collect(self, rows: Iterable[Row]) -> _Body:
        body, width, amount = _Body(), len(self.columns), self.amount.position
        date = None if self.date is None else self.date.position
        labelled = sorted({0, 1, amount - 1, date or 0} & set(range(width)) - {amount})
        for line, cells in rows:
            if len(cells) > width and self._is_split(cells):
                raise ValueError(
                    f"line {line} has {len(cells)} cells, but the table has {width} columns. Put quotes "
                    "round any cell that holds the delimiter, or name the right one, as in delimiter=';'."
                )
            cells += [""] * (width - len(cells))
            if not tidy(cells[amount]) and not any(map(tidy, cells)):
                body.empty_lines.append(line)
                continue
            if totals.LABEL.search(text := " ".join([str(cells[at]) for at in labelled]).lower()):
                body.labels[len(body.lines)] = " ".join(totals.WORDS.findall(text))
            body.bare.append(width > 1 and cells.count("") >= len(cells) - 1)
            body.lines.append(line)
            body.amounts.append(cells[amount])
            if date is not None:
                body.dates.append(cells[date])
        return body

    def _is_split(self, cells: list[Cell]) -> bool:
        """Whether a row that is too long is a claim with a cell cut in two, rather than a footnote."""
        at, extra = self.amount.position, len(cells) - len(self.columns)
        if any(map(tidy, cells[-extra:])):
            return is_number(cells[at]) or is_number(cells[at + extra])
        # An empty last column hides the overflow of 1,234.50 without its quotes.
        return extra > self.trailing and tidy(cells[at]).isdigit() and is_number(cells[at + 1])

    def _leave_out(self, reason: str, lines: list[int] | np.ndarray, example: str | None = None) -> None:
        if len(lines):
            self.left_out.append(LeftOut(reason, len(lines), tuple(map(int, lines[:5])), example))

    def claims(self, negative: str, decimal: str | None, date_order: str | None) -> Claims:
        cells, lines = self.body.amounts, np.asarray(self.body.lines)
        amounts, currencies = parse_amounts(cells, lines, decimal=decimal, delimiter=self.delimiter)
        if len(currencies) > 1:
            self.notes.append(
                f"The amounts are marked {', '.join(sorted(currencies))}, and none was converted."
            )
        keep = self._numbers(amounts, lines)
        dates = None if self.date is None else parse_dates(self.body.dates, date_order)
        dated = None if dates is None else ~np.isnat(dates)
        summaries = keep & totals.find_totals(
            amounts, self.body.labels, np.asarray(self.body.bare, bool), dated
        )
        self._leave_out("a total or other summary", lines[summaries])
        keep &= ~summaries
        if (below := np.flatnonzero(keep & (amounts < 0))).size:
            first = f"{quoted(cells[below[0]])} on line {lines[below[0]]}"
            if negative == "error":
                raise ValueError(
                    f"{first} is a negative amount ({below.size:,} in all). Say what to do with them: "
                    "negative='drop', negative='zero' or negative='absolute'."
                )
            if negative == "drop":
                self._leave_out("negative amount", lines[below], quoted(cells[below[0]]))
                keep[below] = False
            else:
                amounts[below] = 0.0 if negative == "zero" else -amounts[below]
                made = "zero" if negative == "zero" else "positive"
                self.notes.append(f"Negative amounts were made {made}: {below.size:,}, such as {first}.")
        if not keep.any():
            raise ValueError(f"no claims are left in {quoted(self.amount.label)}: {self.left_out[-1]}.")
        if dates is not None:
            self._check_dates(np.flatnonzero(keep & np.isnat(dates)), int(keep.sum()))
            dates = dates[keep]
        date_label = None if self.date is None else self.date.label
        return Claims(
            amounts[keep], dates, tuple(self.left_out), self.amount.label, date_label, tuple(self.notes)
        )

    def _numbers(self, amounts: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """Which rows have an amount, with the others accounted for."""
        cells, keep = self.body.amounts, ~np.isnan(amounts)
        missing = np.zeros_like(keep)
        missing[~keep] = [is_missing(cells[row]) for row in np.flatnonzero(~keep)]
        unread = np.flatnonzero(~keep & ~missing)
        example = quoted(cells[unread[0]]) if unread.size else None
        if unread.size > keep.sum():
            raise ValueError(
                f"most of {quoted(self.amount.label)} is not numbers, such as {example} on line "
                f"{lines[unread[0]]}. Mend the cells, or check amount=COLUMN and decimal=MARK."
            )
        if not keep.any():
            raise ValueError(
                f"{quoted(self.amount.label)} holds no amounts. Name another with amount=COLUMN."
            )
        self._leave_out("missing amount", lines[missing])
        self._leave_out("amount is not a number", lines[unread], example)
        return keep

    def _check_dates(self, undated: np.ndarray, count: int) -> None:
        if not undated.size:
            return
        first = f"{quoted(self.body.dates[undated[0]])} on line {self.body.lines[undated[0]]}"
        if undated.size == count:
            raise ValueError(
                f"no date can be read, such as {first}. Check date=COLUMN and date_order=ORDER, "
                "or give date=False."
            )
        self.notes.append(f"Claims with no readable date were kept: {undated.size:,}, such as {first}.")
