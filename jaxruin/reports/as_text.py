"""An analysis for the terminal."""

import textwrap

from jaxruin.reports.analysis import Analysis
from jaxruin.reports.blocks import Block, Facts, Note, Points, Section
from jaxruin.reports.sections import answer_sections, basis_sections, conclusion, warning_section

_WIDTH = 100
_INDENT = "  "
_LEAST_WRAPPED = 30  # characters that a last column of words keeps, however wide the others are
_IN_ASCII = str.maketrans({"−": "-", "–": "-"})  # so that a number can be copied, and any terminal shows it


def as_text(analysis: Analysis) -> str:
    """Plain text with no colour, so that it reads the same in a pipe or an e-mail."""
    opening = textwrap.fill(conclusion.sentence(analysis), _WIDTH)
    sections = [
        Section("conclusion", opening, [Points(conclusion.key_points(analysis))]),
        *answer_sections(analysis),
        *basis_sections(analysis),
        *warning_section(analysis),  # last, where a terminal leaves them in sight
    ]
    parts = (
        "\n".join([title, *(f"{_INDENT}{line}".rstrip() for block in blocks for line in _lines(block))])
        for _, title, blocks in sections
    )
    return "\n\n".join(parts).translate(_IN_ASCII)


def _wrapped(start: str, text: str) -> list[str]:
    """Text that hangs from a `start`."""
    width = max(_WIDTH - len(_INDENT) - len(start), _LEAST_WRAPPED)
    first, *rest = textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False) or [""]
    return [start + first, *(" " * len(start) + line for line in rest)]


def _lines(block: Block) -> list[str]:
    if isinstance(block, str | Note):
        return _wrapped("", block if isinstance(block, str) else block.text)
    if isinstance(block, Points):
        return [line for item in block.items for line in _wrapped("- ", item)]
    rows, words = (
        (block.rows, (0, 1)) if isinstance(block, Facts) else ([block.header, *block.rows], block.words)
    )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        *cells, last = (f"{cell:{'<' if at in words else '>'}{widths[at]}}" for at, cell in enumerate(row))
        start = "".join(f"{cell}  " for cell in cells)
        lines += _wrapped(start, last) if len(cells) in words else [start + last]
    return lines
