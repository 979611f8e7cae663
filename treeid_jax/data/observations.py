"""A table of observations, from a file, a data frame or an array."""

import os
from collections.abc import Sequence
from itertools import chain, islice
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.data.cells import is_number, to_numbers
from treeid_jax.data.grids import Grid, Row, read_grids, read_parquet
from treeid_jax.errors import ModelError, at, naming
from treeid_jax.model.checks import as_array
from treeid_jax.model.columns import count_matches, match_columns
from treeid_jax.names import Name, shown

_TITLE_ROWS = 50
_FOOTER_ROWS = 12
_SUMMARY_LABELS = {"total", "totals", "grand total", "sum", "mean", "average", "median", "sd"}


class Numbers(NamedTuple):
    values: Array  # a column for each node, in the model's order
    notes: tuple[str, ...] = ()
    sample_size: int | None = None  # behind a matrix, where its file gives it
    standardised: bool = False  # correlations were given, and no standard deviations


def read_observations(
    data: Any, names: Sequence[Name], encoding: str | None, decimal: str | None
) -> Numbers:
    """The complete rows."""
    if isinstance(data, str | os.PathLike):
        with naming(data):
            values, notes, *_ = _from_file(Path(data), names, encoding, decimal)
    else:
        values, notes = _from_columns(data, names, decimal), ()
    complete = values[~np.isnan(values).any(axis=1)]
    if dropped := len(values) - len(complete):
        notes = (*notes, f"Dropped {dropped:,} of {len(values):,} rows for missing values.")
    for name, column in zip(names, values.T, strict=True):
        if len(column) and np.isnan(column).all():
            raise ModelError(f"the column {shown(name)} has no values")
    if len(complete) <= len(names):
        raise ModelError(
            f"too few rows: {len(complete)} are complete, and {len(names)} variables "
            f"need at least {len(names) + 1}"
        )
    return Numbers(complete, notes)


def _from_file(
    path: Path, names: Sequence[Name], encoding: str | None, decimal: str | None
) -> Numbers:
    if (table := read_parquet(path, names)) is not None:
        return Numbers(_from_columns(table, names, decimal))
    candidates = [
        found for grid in read_grids(path, encoding, names) if (found := _find_header(grid, names))
    ]
    if not candidates:
        raise ModelError("the file has no rows")
    _, header, grid = max(candidates, key=lambda candidate: candidate[0])
    if grid.delimiter is None and sum(found[0] == len(names) for found in candidates) > 1:
        raise ModelError("several sheets have the model's columns; keep one")
    rows = list(grid.rows)
    if header.cells[0] == "#" and all(len(row.cells) < len(header.cells) for row in rows):
        header = Row(header.line, header.cells[1:])  # as NumPy writes it
    columns = match_columns(header.cells, names)
    _check_observations(rows, names)
    rows = _aligned(rows, header, grid)

    def where(k: int) -> str:
        return f"line {rows[k // len(names)].line}, column {shown(names[k % len(names)])}"

    wanted = [row.cells[column] for row in rows for column in columns]
    return Numbers(
        to_numbers(wanted, where, grid.delimiter, decimal).reshape(-1, len(names)), grid.notes
    )


def _find_header(grid: Grid, names: Sequence[Name]) -> tuple[int, Row, Grid] | None:
    """The early row that names the most nodes, with their number and the grid below it."""
    try:
        head = list(islice(grid.rows, _TITLE_ROWS))
    except ModelError:
        if grid.delimiter == ",":
            raise
        return None  # not the file's delimiter, so quotation marks fall in odd places
    if not head:
        return None
    matches = [count_matches(row.cells, names) for row in head]
    best = matches.index(max(matches))
    # A title may name the variables too. Then the header follows it, with no numbers between.
    for k in range(best + 1, len(head)):
        if any(map(is_number, head[k].cells)):
            break
        best = k if matches[k] == matches[best] > 0 else best
    return matches[best], head[best], grid._replace(rows=chain(head[best + 1 :], grid.rows))


def _check_observations(rows: list[Row], names: Sequence[Name]) -> None:
    for line, cells in rows[-_FOOTER_ROWS:]:
        if isinstance(cells[0], str) and cells[0].lower() in _SUMMARY_LABELS:
            raise at(line, f"the row '{cells[0]}' is a summary, not an observation; remove it")
    labels = [row.cells[0] for row in rows if len(rows) < len(row.cells)]
    if count_matches([label for label in labels if not is_number(label)], names) == len(names):
        raise ModelError("the rows are named like the columns; give a covariance matrix as --cov")


def _aligned(rows: list[Row], header: Row, grid: Grid) -> list[Row]:
    """Rows with a cell under each title. One of another width may have slipped: refuse it."""
    width = len(header.cells)
    if grid.delimiter is None:
        return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    rows = [row for row in rows if not (row.cells[0].startswith("#") and len(row.cells) < width)]
    # R's write.table has no title for its row names, which are all different.
    if all(len(cells) == width + 1 for _, cells in rows) and any(cells[-1] for _, cells in rows):
        labels = [cells[0] for _, cells in rows]
        if len(set(labels)) == len(rows) and all(t.isdecimal() or not is_number(t) for t in labels):
            return [Row(line, cells[1:]) for line, cells in rows]
    for line, cells in rows:
        if any(cells[width:]) or any(header.cells[len(cells) :]):
            raise at(line, f"{len(cells)} cells, but the header in line {header.line} has {width}")
    return rows


def _from_columns(data: Any, names: Sequence[Name], decimal: str | None) -> Array:
    """From a pandas, Polars or Arrow table, a dictionary of columns, or an array in node order."""
    titles = getattr(data, "column_names", getattr(data, "columns", None))
    if titles is None and hasattr(data, "keys"):
        titles = data.keys()
    if titles is None:
        array = as_array(np.ma.filled(data + 0.0, np.nan) if np.ma.isMA(data) else data, "data")
        if array.ndim != 2 or array.shape[1] != len(names):
            raise ModelError(f"data must have the shape [rows, {len(names)}], not {array.shape}")
        columns = list(array.T)
    else:
        titles = list(titles)
        columns = [as_array(data[titles[k]], "a column") for k in match_columns(titles, names)]
    if len({column.shape for column in columns}) > 1 or columns[0].ndim != 1:
        raise ModelError("the columns must be lists of one length")
    return np.column_stack([_numeric(*pair, decimal) for pair in zip(columns, names, strict=True)])


def _numeric(column: Array, name: Name, decimal: str | None) -> Array:
    if column.dtype.kind in "mM":
        raise ModelError(f"the column {shown(name)} holds dates or times, not numbers")
    if column.dtype.kind in "biuf" and not np.isinf(column).any():
        return column.astype(float)
    cells = [value if isinstance(value, Real) else str(value).strip() for value in column.tolist()]
    return to_numbers(cells, lambda k: f"row {k + 1}, column {shown(name)}", None, decimal)
