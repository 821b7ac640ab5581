"""How laws, models and results print: on one short line, and as a table in a notebook.

`displayed` gives both to a dataclass, a named tuple or a module. A class with a table of its own passes its
rows to `html_table`. What is printed is rounded and abridged, so nothing may be identified by it.
"""

import dataclasses
import functools
import html
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

Class = TypeVar("Class", bound=type)

_DIGITS = 6  # significant: those of the default tolerance
_MOST_NUMBERS = 9  # of an array that is written out: a generator of three phases
_MOST_ITEMS = 6  # of a list of laws, rules or models
_MOST_ROWS = 20  # of a table with a row for each point
_MOST_CHARACTERS = 80  # of an object that is not the library's
_IN_FULL = 10.0 ** (_DIGITS - 1), 1e15  # amounts in this range are written to the unit, with no exponent


def displayed(cls: Class) -> Class:
    """Give a class `__repr__` and `_repr_html_`. Put it above `@dataclass`.

    They show its fields, but for those that are None, private or declared with `repr=False`. A method
    `_shown()` that returns a dict replaces these.
    """
    for name, method in (("__repr__", one_line), ("_repr_html_", as_html)):
        setattr(cls, name, method)
    return cls


def one_line(item: Any) -> str:
    """`Name(field=value, ...)`."""
    fields = ", ".join(f"{name}={show(value)}" for name, value in shown_fields(item).items())
    return f"{type(item).__name__}({fields})"


def as_html(item: Any) -> str:
    """A table with a row for each field, or for each point if all the fields are short vectors alike."""
    fields, title = shown_fields(item), type(item).__name__
    shapes: set[Any] = {value.shape if _is_array(value) else () for value in fields.values()}
    if isinstance(item, tuple) and len(shapes) == 1 and len(shape := shapes.pop()) == 1:
        columns = (np.asarray(value)[:_MOST_ROWS] for value in fields.values())
        notes = [f"The first {_MOST_ROWS} of {shape[0]:,} rows."] if shape[0] > _MOST_ROWS else []
        return html_table(title, zip(*columns, strict=True), header=list(fields), notes=notes)
    return html_table(title, _rows(fields))


def html_table(
    title: str, rows: Iterable[Sequence[Any]], *, header: Sequence[str] = (), notes: Iterable[str] = ()
) -> str:
    """A table with `notes` below it. Cells other than strings go through `show`. All text is escaped."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = (html.escape(cell if isinstance(cell, str) else show(cell)) for cell in cells)
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{text}</{tag}>' for text in texts) + "</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    table = f"<table><caption>{html.escape(title)}</caption>{head}<tbody>{body}</tbody></table>"
    return table + "".join(f"<p>{html.escape(note)}</p>" for note in notes)


def show(value: Any) -> str:
    """Any value in a few words: numbers to six digits, a long array by its size and range."""
    if isinstance(value, jax.core.Tracer):
        return f"<traced {_size(value.shape)}>" if value.shape else "<traced>"
    if _is_array(value):
        return _array(value)
    if isinstance(value, float):
        return _number(value)
    if type(value) in (tuple, list):
        items = _abridged([show(item) for item in value[:_MOST_ITEMS]], len(value))
        return f"[{items}]" if type(value) is list else f"({items}{',' * (len(value) == 1)})"
    if type(value) is dict:
        return "{" + ", ".join(f"{key!r}: {show(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) or is_displayed(value):
        return repr(value)
    if isinstance(value, functools.partial):
        return show(value.func)
    if callable(value) and hasattr(value, "__name__") and not isinstance(value, type):
        return f"<function {value.__name__}>"
    if dataclasses.is_dataclass(value) and type(value).__module__.partition(".")[0] == "jaxruin":
        return repr(value).partition("\n")[0]
    text = one_line(value) if dataclasses.is_dataclass(type(value)) else " ".join(repr(value).split())
    return text if len(text) <= _MOST_CHARACTERS else f"{text[: _MOST_CHARACTERS - 3]}..."


def is_displayed(value: Any) -> bool:
    """Whether a value prints in this rounded form."""
    return getattr(type(value), "_repr_html_", None) is as_html


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic | jax.Array) and not isinstance(value, jax.core.Tracer)


def shown_fields(item: Any) -> dict[str, Any]:
    """The fields that are printed, by name."""
    if hasattr(item, "_shown"):
        named = item._shown()
    elif isinstance(item, tuple):
        named = item._asdict()  # type: ignore[attr-defined]
    else:
        named = {f.name: getattr(item, f.name, None) for f in dataclasses.fields(item) if f.repr}
    return {name: value for name, value in named.items() if value is not None and not name.startswith("_")}


def _rows(fields: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    """A row for each field, and below a part those of its own fields, under their dotted paths."""
    for name, value in fields.items():
        if is_displayed(value):
            yield f"{path}{name}", type(value).__name__
            yield from _rows(shown_fields(value), f"{path}{name}.")
        elif type(value) in (tuple, list) and len(value) <= _MOST_ROWS and any(map(is_displayed, value)):
            yield from _rows({f"{name}[{index}]": part for index, part in enumerate(value)}, path)
        elif type(value) is dict and value:
            yield from _rows(value, f"{path}{name}.")
        else:
            yield f"{path}{name}", value


def _abridged(first: list[str], count: int) -> str:
    return ", ".join(first + [f"... {count - len(first):,} more"] * (count > len(first)))


def _size(shape: tuple[int, ...]) -> str:
    return f"{' × '.join(f'{size:,}' for size in shape)} values"


def _number(value: float) -> str:
    if _IN_FULL[0] <= abs(value) < _IN_FULL[1]:
        return f"{value:.0f}"
    return repr(float(f"{value:.{_DIGITS}g}")) if abs(value) < _IN_FULL[0] else f"{value:.{_DIGITS}g}"


def _array(value: Any) -> str:
    if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return "<key>"
    array = np.asarray(value)
    kind = array.dtype.kind
    if not array.ndim:
        if kind == "c":
            return f"{complex(array):.{_DIGITS}g}"
        return _number(float(array)) if kind == "f" else str(array)
    if max(array.size, len(array)) <= _MOST_NUMBERS:
        return f"[{', '.join(map(_array, array))}]"
    if kind == "b":
        return f"<{_size(array.shape)}, {np.count_nonzero(array):,} true>"
    if kind not in "fiuM" or not array.size:
        return f"<{_size(array.shape)}>"
    missing = np.count_nonzero(np.isnan(array))
    if missing == math.prod(array.shape):
        return f"<{_size(array.shape)}, all NaN>"
    ends = f"from {_array(np.nanmin(array))} to {_array(np.nanmax(array))}"
    return f"<{_size(array.shape)} {ends}{f', {missing:,} NaN' * bool(missing)}>"
