"""An analysis as one web page, which needs no other file and runs no script."""

import math
from html import escape
from importlib import resources
from pathlib import Path

from jaxruin import __version__
from jaxruin.reports.analysis import Analysis
from jaxruin.reports.blocks import Block, Facts, Note, Points, Section, Table
from jaxruin.reports.sections import answer_sections, basis_sections, conclusion, terms, warning_section

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def check_page_path(name: str, path: Path) -> None:
    """Refuse a path before the work is done, and never write over data."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{name} {path} must name a file in a folder that exists.")
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{name} {path} would overwrite a file that is not a web page. Name a .html file.")


def write_page(analysis: Analysis, path: Path, command: str | None = None) -> None:
    """Write the page, with the `command` that asked for it if one did."""
    path.write_text(_page(analysis, command), encoding="utf-8", errors="replace")


def _page(analysis: Analysis, command: str | None) -> str:
    """Every text passes through `escape`, and none of the user's reaches a picture."""
    from jaxruin.reports.pictures import pictures_of  # which loads matplotlib

    study, pictures = analysis.study, pictures_of(analysis)
    title = study.title + (f": {study.source}" if study.source else "")
    cards = "".join(
        f"<div>{_element('strong', value)}{_element('span', caption)}</div>"
        for value, caption in conclusion.headline_figures(analysis)
    )
    basis = [
        *basis_sections(analysis),
        Section("assumptions", "Assumptions", [Points(terms.assumptions(analysis))]),
    ]
    body = [
        _element("h1", title),
        _element("p", conclusion.sentence(analysis), "conclusion"),
        f'<div class="headline">{cards}</div>',
        _block(Points(conclusion.key_points(analysis))),
        *(_section(one, "h2", pictures) for one in (*warning_section(analysis), *answer_sections(analysis))),
        '<div id="basis">',
        _element("h2", "The basis of these figures"),
        *(_section(one, "h3", pictures) for one in basis),
        "</div>\n<footer>",
        _element("p", f"Written by jaxruin {__version__}{', with this command:' if command else '.'}"),
        _element("pre", command) if command else "",
        "</footer>",
    ]
    style = resources.files("jaxruin.reports").joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            _element("title", title),
            f"<style>\n{style}</style>\n</head>\n<body>\n<main>",
            *body,
            "</main>\n</body>\n</html>\n",
        ]
    )


def _element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def _section(section: Section, heading: str, pictures: dict[str, str]) -> str:
    content = [_element(heading, section.title), *map(_block, section.blocks), pictures.get(section.key, "")]
    return "\n".join([f'<section id="{section.key}">', *content, "</section>"])


def _block(block: Block) -> str:
    if isinstance(block, str):
        return _element("p", block)
    if isinstance(block, Note):
        return _element("p", block.text, "note")
    if isinstance(block, Points):
        return f"<ul>{''.join(_element('li', item) for item in block.items)}</ul>" if block.items else ""
    if isinstance(block, Facts):
        return (
            f"<dl>{''.join(_element('dt', name) + _element('dd', value) for name, value in block.rows)}</dl>"
        )
    return _table(block)


def _table(table: Table) -> str:
    def line(tag: str, row: list[str], bar: str, is_marked: bool) -> str:
        cells = [_element(tag, cell, "words" * (at in table.words)) for at, cell in enumerate(row)]
        if table.bars:
            cells.insert(1, f'<{tag} class="bar" aria-hidden="true">{bar}</{tag}>')
        return ('<tr class="marked">' if is_marked else "<tr>") + "".join(cells) + "</tr>"

    bars = _bars(table) or [""] * len(table.rows)
    body = "".join(line("td", row, bars[at], at in table.marked) for at, row in enumerate(table.rows))
    head = line("th", table.header, "", False)
    return f'<div class="table"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _bars(table: Table) -> list[str]:
    """Each runs from a common zero, to the right for a positive number."""
    values = [value if math.isfinite(value) else 0.0 for value in table.bars]
    least, most = min([0.0, *values]), max([0.0, *values])
    span = most - least or 1.0
    return [
        f'<div class="{"up" if value > 0 else "down"}" '
        f'style="margin-left: {(min(value, 0) - least) / span:.1%}; width: {abs(value) / span:.1%}"></div>'
        for value in values
    ]
