"""A data file as rows of cells, before anything is known about what they mean."""

import io
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from treeid_jax.data import delimited
from treeid_jax.data.delimited import Row
from treeid_jax.decoding import clean_utf8
from treeid_jax.errors import ModelError, import_extra, naming
from treeid_jax.files import File, check_size, reading
from treeid_jax.limits import MAX_DATA_BYTES
from treeid_jax.model.columns import match_columns
from treeid_jax.names import Name

_DELIMITERS = "\t;|, "
_PARQUET = b"PAR1"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as plain xlsx or as CSV",
    b"\x1f\x8b": "a compressed file; unpack it",
    b"<stata_dta>": "a Stata file; export it as CSV",
    b"$FL2": "an SPSS file; export it as CSV",
    b"$FL3": "an SPSS file; export it as CSV",
    b"ARROW1": "a Feather file; save it as Parquet or CSV",
}


class Grid(NamedTuple):
    """One way to read a file: with a certain delimiter, or a certain sheet."""

    rows: Callable[[], Iterator[Row]]  # without the empty ones
    notes: tuple[str, ...] = ()
    delimiter: str | None = None
    text: bytes = b""  # of a delimited file, in UTF-8
    table: Callable[[Sequence[Name]], Any] | None = None  # a Parquet file's columns for these nodes


@contextmanager
def open_grids(file: File, encoding: str | None, names: Sequence[Name]) -> Iterator[list[Grid]]:
    """The candidates, most likely first. The model's names tell which one is meant."""
    try:
        if _is_parquet_path(file):  # of any size, since only some columns are read
            with naming(file):
                yield [_parquet_grid(file)]
        else:
            with reading(file, MAX_DATA_BYTES, encoding) as (content, encoding):
                grids = _grids(content, encoding, names)
                del content  # the grids hold a cleaned copy
                yield grids
    except MemoryError:
        raise ModelError(
            "there is not enough memory to read the file; keep only the model's columns, "
            "or save it as Parquet"
        ) from None


def with_doubt(error: ModelError, grid: Grid) -> ModelError:
    """A name may be lacking only because the encoding was guessed wrongly."""
    doubts = [note for note in grid.notes if "--encoding" in note]
    return ModelError(". ".join([str(error).removesuffix("."), *doubts])) if doubts else error


def _grids(content: bytes, encoding: str | None, names: Sequence[Name]) -> list[Grid]:
    if content.startswith(_PARQUET) and content.endswith(_PARQUET):
        return [_parquet_grid(io.BytesIO(content))]
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content)
    for start, what in _UNREADABLE.items():
        if content.startswith(start):
            raise ModelError(f"this is {what}")
    text, notes = clean_utf8(content, encoding, expected=list(map(str, names)))

    def rows(delimiter: str) -> Iterator[Row]:
        return delimited.rows(io.BytesIO(text), delimiter)

    delimiters = [delimiter for delimiter in _DELIMITERS if delimiter.encode() in text] or [","]
    return [Grid(partial(rows, delimiter), notes, delimiter, text) for delimiter in delimiters]


def _is_parquet_path(file: File) -> bool:
    if not (
        isinstance(file, str | os.PathLike) and os.path.isfile(file) and os.access(file, os.R_OK)
    ):
        return False
    with open(file, "rb") as stream:
        return stream.read(5) == _PARQUET + b"\x15"  # the first page's header; PAR1 is a gene too


def _parquet_grid(source: Any) -> Grid:
    return Grid(lambda: _table_rows(_parquet(source, ())), table=partial(_parquet, source))


def _parquet(source: Any, names: Sequence[Name]) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(source) as file:
            titles = file.schema_arrow.names
            return file.read([titles[k] for k in match_columns(titles, names)] if names else None)
    except MemoryError:
        raise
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


def _sheets(content: bytes) -> list[Grid]:
    openpyxl = import_extra("openpyxl", extra="excel", feature="Reading xlsx files")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(unpacked, MAX_DATA_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: list(_sheet_rows(sheet)) for sheet in book.worksheets}
    except MemoryError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise ModelError(f"not a readable xlsx file: {error}") from None
    return [
        Grid(partial(iter, rows), (f"Read the sheet '{title}'.",) if len(sheets) > 1 else ())
        for title, rows in sheets.items()
    ]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a range
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            yield Row(number, cells)
