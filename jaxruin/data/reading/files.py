"""Opening a file by what it holds, whatever its name says."""

import datetime
import decimal
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxruin.data.reading.cells import MAX_BYTES, Cell, Row, Table, check_bytes, check_rows, quoted
from jaxruin.data.reading.delimited import delimited_table
from jaxruin.data.reading.numbers import is_number

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def open_table(
    path: Path, *, sheet: str | int | None, delimiter: str | None, encoding: str | None, decimal: str | None
) -> Table:
    """The rows of a text file, a workbook or a Parquet file."""
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        content = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
    check_bytes(len(content))
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(content, sheet)
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file is not a workbook.")
    if content.startswith(_PARQUET):
        return Table(_parquet_rows(content))
    return delimited_table(content, delimiter=delimiter, encoding=encoding, decimal=decimal)


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.date()
    return value if isinstance(value, datetime.date) else "" if value is None else str(value)


def _workbook(content: bytes, sheet: str | int | None) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            check_bytes(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if sheet is None else [_sheet_name(book.sheet_names, sheet)]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"the file is an archive, or a damaged or locked workbook ({error}). Save it as xlsx or CSV."
        ) from None
    sizes = {
        name: sum(any(is_number(_cell(value)) for value in row) for row in rows[:10_000])
        for name, rows in sheets.items()
    }
    largest = max(sizes, key=sizes.__getitem__)
    # A cover page or a summary is far shorter than the list of claims.
    if len(rivals := [name for name in names if sizes[name] > sizes[largest] / 5]) > 1:
        raise ValueError(
            f"the sheets {', '.join(map(quoted, rivals))} could each hold the claims. "
            f"Name one, as in sheet={quoted(largest)}."
        )
    notes = (f"Of {len(names)} sheets, only {quoted(largest)} was read.",) if len(names) > 1 else ()
    rows = ((line, [_cell(value) for value in row]) for line, row in enumerate(sheets[largest], start=1))
    return Table(rows, notes=notes)


def _sheet_name(names: list[str], sheet: str | int) -> str:
    by_label = {str(position): name for position, name in enumerate(names, start=1)}
    by_label |= {name.casefold(): name for name in names}
    if (label := str(sheet).casefold()) not in by_label:
        raise ValueError(f"sheet={sheet!r} is not among the sheets {', '.join(map(quoted, names))}.")
    return by_label[label]


def _parquet_rows(content: bytes) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_rows(file.metadata.num_rows)
        yield 0, list(file.schema_arrow.names)
        line = 0
        for batch in file.iter_batches(batch_size=8192):
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                line += 1
                yield line, [_cell(value) for value in row]
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}). Export it again.") from None
