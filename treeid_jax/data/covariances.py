"""A covariance matrix, from a file, a data frame or an array, and the checks that make it one."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.data.cells import is_number, to_numbers
from treeid_jax.data.grids import Grid, Row, read_grids
from treeid_jax.data.matrix_layout import find_matrix
from treeid_jax.data.observations import Numbers
from treeid_jax.errors import ModelError, naming
from treeid_jax.model.columns import axis_labels, match_columns
from treeid_jax.names import Name, listed, shown

_ASYMMETRY = 1e-6  # as a correlation
_SMALLEST_EIGENVALUE = 1e-12  # of the correlation matrix


def read_covariances(
    cov: Any, names: Sequence[Name], encoding: str | None, decimal: str | None
) -> Numbers:
    if not isinstance(cov, str | os.PathLike):
        return _from_object(cov, names)
    with naming(cov):
        complaints = []
        for grid in read_grids(Path(cov), encoding, names):
            rows: list[Row] = []
            try:
                rows = list(grid.rows)
                return _from_grid(rows, grid, names, decimal)
            except ModelError as error:
                complaints.append((sum(is_number(c) for row in rows for c in row.cells), error))
        # The reading that found the most numbers is the one that was meant.
        raise max(complaints, key=lambda complaint: complaint[0])[1]


def check_positive_definite(sigma: Array, names: Sequence[Name], what: str) -> None:
    if not np.isfinite(sigma).all():
        raise ModelError(f"{what}: the numbers are too large to work with")
    for name, variance in zip(names, sigma.diagonal(), strict=True):
        if variance <= 0:
            raise ModelError(f"{what}: the variance of {shown(name)} is {variance:g}, not positive")
    spread = np.sqrt(sigma.diagonal())
    eigenvalues, vectors = np.linalg.eigh(sigma / np.outer(spread, spread))
    if eigenvalues[0] < _SMALLEST_EIGENVALUE:
        involved = listed([names[k] for k in np.flatnonzero(np.abs(vectors[:, 0]) > 0.01).tolist()])
        variance = "negative" if eigenvalues[0] < -_SMALLEST_EIGENVALUE else "no"
        raise ModelError(
            f"{what}: the matrix is not positive definite, since a linear combination of "
            f"{involved} has {variance} variance"
        )


def _from_object(cov: Any, names: Sequence[Name]) -> Numbers:
    try:
        if hasattr(cov, "columns"):
            rows = [list(row) for row in np.asarray(cov, float)]
        else:
            rows = [[float(entry) for entry in row] for row in cov]
    except (TypeError, ValueError) as error:
        raise ModelError(f"cov must be a matrix of numbers: {error}") from None
    return _named(rows, *axis_labels(cov, names), names)


def _from_grid(rows: list[Row], grid: Grid, names: Sequence[Name], decimal: str | None) -> Numbers:
    body, titles, labels = find_matrix(rows, names)
    lines = [line for line, cells in body for _ in cells]
    cells = [cell for row in body for cell in row.cells]
    values = iter(to_numbers(cells, lambda k: f"line {lines[k]}", grid.delimiter, decimal))
    found = _named([[next(values) for _ in row.cells] for row in body], titles, labels, names)
    return found._replace(notes=(*grid.notes, *found.notes))


def _named(
    rows: list[list[float]], titles: list[Any], labels: list[Any], names: Sequence[Name]
) -> Numbers:
    """The model's part of a matrix whose columns have `titles` and whose rows have `labels`."""
    lengths, size = [len(row) for row in rows], len(rows)
    if lengths not in ([size] * size, list(range(1, size + 1))) or len(titles or rows) != size:
        raise ModelError(
            f"this is no covariance matrix: its {size} rows have {listed(lengths)} entries, "
            "which make neither a square nor a lower triangle"
        )
    matrix = np.full((size, size), np.nan)
    for k, row in enumerate(rows):
        matrix[k, : len(row)] = row
    if titles and labels and list(map(str, titles)) != list(map(str, labels)):
        matrix = matrix[:, match_columns(titles, labels)]
    notes = []
    if given := labels or titles:
        columns = match_columns(given, names)
    elif size == len(names):
        columns = list(range(size))
        notes.append(
            f"The matrix has no names, and was read in the model's order: {listed(names)}."
        )
    else:
        raise ModelError(
            f"the matrix has no names and {size} rows, but the model has {len(names)} nodes"
        )

    above = matrix[np.triu_indices(size, 1)]
    if not np.nan_to_num(above).any():  # a lower triangle, filled up with blanks or zeros
        matrix = np.where(np.tri(size, dtype=bool), matrix, matrix.T)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)[np.ix_(columns, columns)]
    _check_symmetric(matrix, names)
    check_positive_definite(matrix, names, "this is no covariance matrix")
    if standardised := bool((matrix.diagonal() == 1).all()):
        notes.append("All variances are 1. If these are correlations, the values are standardised.")
    return Numbers((matrix + matrix.T) / 2, tuple(notes), standardised=standardised)


def _check_symmetric(matrix: Array, names: Sequence[Name]) -> None:
    spread = np.sqrt(np.abs(matrix.diagonal()))
    for i, j in np.argwhere(~np.isfinite(matrix)):
        raise ModelError(f"the covariance of {shown(names[i])} and {shown(names[j])} is missing")
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(spread, spread)):
        raise ModelError(
            f"this is no covariance matrix: it is not symmetric, as it gives {shown(names[i])} "
            f"and {shown(names[j])} both {matrix[i, j]:g} and {matrix[j, i]:g}"
        )
