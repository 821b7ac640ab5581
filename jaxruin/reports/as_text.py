"""An analysis for the terminal."""

import textwrap

from jaxruin.reports.analysis import Analysis
from jaxruin.reports.sections import Block, Facts, sections

_WIDTH = 100


def as_text(analysis: Analysis) -> str:
    """Plain text with no colour, so that it reads the same in a pipe or an e-mail."""
    parts = [
        "\n".join([title, *(f"  {line}".rstrip() for block in blocks for line in _lines(block))])
        for title, blocks in sections(analysis).values()
    ]
    if analysis.warnings:
        items = (
            textwrap.fill(text, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
            for text in analysis.warnings
        )
        parts.append("\n".join(["Warnings", *items]))
    return "\n\n".join(parts)


def _lines(block: Block) -> list[str]:
    if isinstance(block, str):
        return textwrap.wrap(block, _WIDTH - 2)
    rows, words = (
        (block.rows, (0, 1)) if isinstance(block, Facts) else ([block.header, *block.rows], block.words)
    )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{'<' if at in words else '>'}{widths[at]}}" for at, cell in enumerate(row))
        for row in rows
    ]
