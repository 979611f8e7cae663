"""A data file as rows of cells, before anything is known about what they mean."""

import csv
import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from treeid_jax.errors import ModelError, at, import_extra
from treeid_jax.files import check_size, clean, decode, read_bytes
from treeid_jax.limits import MAX_DATA_BYTES
from treeid_jax.model.columns import match_columns
from treeid_jax.names import Name

_DELIMITERS = "\t;|, "


class Row(NamedTuple):
    line: int
    cells: list[Any]  # text, trimmed; a spreadsheet's numbers stay numbers


class Grid(NamedTuple):
    """One way to read a file: with a certain delimiter, or a certain sheet."""

    rows: Iterator[Row]  # without the empty ones
    delimiter: str | None
    notes: tuple[str, ...]


def read_grids(path: Path, encoding: str | None, names: Sequence[Name]) -> list[Grid]:
    """The candidates, most likely first. The model's names tell which one is meant."""
    content = read_bytes(path, MAX_DATA_BYTES)
    if (table := read_parquet(path)) is not None:
        return [Grid(_table_rows(table), None, ())]
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("this is an old or encrypted Excel file; save it as plain xlsx or as CSV")
    text, notes = decode(content, encoding, expected=list(map(str, names)))
    text = clean(text)
    delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in text] or [","]
    return [Grid(_delimited(text, delimiter), delimiter, notes) for delimiter in delimiters]


def read_parquet(path: Path, names: Sequence[Name] | None = None) -> Any:
    """The file's table, with only the nodes' columns if they are named. None for other files."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return None
    with path.open("rb") as stream:
        if stream.read(4) != b"PAR1":
            return None
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            titles = file.schema_arrow.names
            return file.read([titles[k] for k in match_columns(titles, names)] if names else None)
    except (pa.ArrowException, OSError) as error:
        raise ModelError(f"not a readable Parquet file: {error}") from None


def _table_rows(table: Any) -> Iterator[Row]:
    """pandas stores a frame's row labels as its last column; here they come first."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    labels = [name for name in stored if isinstance(name, str)]
    titles = [name for name in table.column_names if name not in labels]
    yield Row(1, [""] * len(labels) + titles)
    for line, row in enumerate(table.select(labels + titles).to_pylist(), start=2):
        yield Row(line, [_cell(value) for value in row.values()])


def _cell(value: Any) -> Any:
    return value if type(value) in (int, float) else "" if value is None else str(value).strip()


def _delimited(text: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer("[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            first, line = line + 1, reader.line_num
            if line > first and _swallows_rows(cells, delimiter):
                raise at(first, f"a quotation mark is never closed, or not before line {line}")
            if any(trimmed := [cell.strip() for cell in cells]):
                yield Row(line, trimmed)
    except csv.Error as error:
        raise at(reader.line_num, f"not valid CSV: {error}") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell has a row's worth of delimiters for each of its line breaks."""
    breaks = (len(re.findall(r"\n+", cell.strip())) for cell in cells)
    return any(
        cell.count(delimiter) >= count * (len(cells) - 1) > 0
        for cell, count in zip(cells, breaks, strict=True)
    )


def _sheets(content: bytes) -> list[Grid]:
    openpyxl = import_extra("openpyxl", extra="excel", feature="Reading xlsx files")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(unpacked, MAX_DATA_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: list(_sheet_rows(sheet)) for sheet in book.worksheets}
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise ModelError(f"not a readable xlsx file: {error}") from None
    return [
        Grid(iter(rows), None, (f"Read the sheet '{title}'.",) if len(sheets) > 1 else ())
        for title, rows in sheets.items()
    ]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a range
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            yield Row(number, cells)
