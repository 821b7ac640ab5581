"""The cells of a table, whatever kind of file it came from."""

import datetime
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

Cell = str | float | datetime.date
"""Text files hold only text. Workbooks and Parquet files also hold numbers and dates."""

Row = tuple[int, list[Cell]]
"""A line number, counted from 1, and the cells on that line."""

MAX_BYTES = 2**30
MAX_ROWS = 10_000_000

_MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null"}
_MISSING |= {"none", "n/d", "nd", "k.a.", "\\n"}
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\ufeff\x1a"))


class Table(NamedTuple):
    """Rows that can be gone through once, with what was decided on the way to them."""

    rows: Iterator[Row]
    delimiter: str | None = None
    notes: tuple[str, ...] = ()


def check_rows(count: int) -> None:
    """Refuse a table that is too long."""
    if count > MAX_ROWS:
        raise ValueError(f"the file has {count:,} rows, and the limit is {MAX_ROWS:,}. Split it by period.")


def check_bytes(size: int) -> None:
    """Refuse a file that is too large."""
    if size > MAX_BYTES:
        raise ValueError(
            f"the file holds {size:,} bytes, and the limit is 1 GiB. Keep only its amounts and dates."
        )


def cell_at(cells: list[Cell], column: int) -> Cell:
    """A cell of a row that may end early."""
    return cells[column] if column < len(cells) else ""


def tidy(cell: Cell) -> str:
    """A cell as text, with plain digits and spaces, and nothing invisible."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    text = str(cell)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    return text.strip()


def unaccented(text: str) -> str:
    """Text without its accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or says that it is."""
    return tidy(cell).lower() in _MISSING


def quoted(cell: Cell) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    text = tidy(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
