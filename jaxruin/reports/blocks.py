"""The parts of a section, which the terminal and the web page both lay out. All of it is plain text."""

from collections.abc import Sequence
from typing import NamedTuple


class Facts(NamedTuple):
    """Labelled values."""

    rows: list[tuple[str, str]]


class Points(NamedTuple):
    """A list of sentences."""

    items: list[str]


class Table(NamedTuple):
    """Columns of figures.

    Attributes:
        header: A heading for each column.
        rows: The cells.
        words: The columns that hold text.
        marked: The rows to stress.
        bars: A number for each row, which the web page draws beside it.
    """

    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = ()
    marked: tuple[int, ...] = ()
    bars: Sequence[float] = ()

    @classmethod
    def of_columns(cls, columns: dict[str, list[str]], marked: tuple[int, ...] = ()) -> "Table":
        """From the columns by heading, leaving out the empty ones."""
        kept = {heading: cells for heading, cells in columns.items() if any(cells)}
        return cls(list(kept), [list(row) for row in zip(*kept.values(), strict=True)], marked=marked)


class Note(NamedTuple):
    """A paragraph that explains a table."""

    text: str


Block = str | Note | Facts | Points | Table


class Section(NamedTuple):
    """Blocks under a title. The key names the section's kind."""

    key: str
    title: str
    blocks: list[Block]
