"""A table of observations, from a file, a data frame or an array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.data.cells import to_numbers
from treeid_jax.data.frames import frame_values, has_several_indexes
from treeid_jax.data.grids import Grid, open_grids
from treeid_jax.data.summaries import check_no_summary
from treeid_jax.data.tables import cell_at, find_table
from treeid_jax.errors import ModelError
from treeid_jax.files import is_file
from treeid_jax.names import Name, shown


class Numbers(NamedTuple):
    values: Array  # a column for each node, in the model's order
    notes: tuple[str, ...] = ()
    sample_size: int | None = None  # behind a matrix, where its file gives it
    standardised: bool = False  # correlations were given, and no standard deviations


def read_observations(
    data: Any, names: Sequence[Name], encoding: str | None, decimal: str | None
) -> Numbers:
    """The complete rows."""
    if is_file(data):
        with open_grids(data, encoding, names) as grids:
            values, notes = _from_grids(grids, names, decimal)
    else:
        values, notes = _from_frame(data, names, decimal)
    gaps = np.isnan(values).any(axis=1)
    complete = values[~gaps] if gaps.any() else values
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


def _from_frame(
    data: Any, names: Sequence[Name], decimal: str | None
) -> tuple[Array, tuple[str, ...]]:
    values = frame_values(data, names, decimal)
    doubts = check_no_summary(values, lambda row: f"row {row + 1}", lambda _: "")
    if has_several_indexes(data):
        doubts += ("The columns have different indexes. They were paired by position.",)
    return values, doubts


def _from_grids(
    grids: list[Grid], names: Sequence[Name], decimal: str | None
) -> tuple[Array, tuple[str, ...]]:
    if grids and grids[0].table:
        return _from_frame(grids[0].table(names), names, decimal)
    table = find_table(grids, names)

    def place(row: int) -> str:
        return f"line {table.lines[row]}"

    def where(row: int, column: int) -> str:
        return f"{place(row)}, column {shown(names[column])}"

    values = to_numbers(table.columns, where, table.grid.delimiter, decimal)
    doubts = check_no_summary(values, place, lambda row: str(cell_at(table.labels, row)))
    return values, table.notes + doubts
