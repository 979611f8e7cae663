"""Which column of a table or a labelled matrix belongs to which node."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from treeid_jax.errors import ModelError
from treeid_jax.names import Name, as_text, listed, shown

_POSITION = re.compile(r"(?:V|X|column_|\[,?)?([0-9]{1,9}),?\]?")  # pandas', Polars' and R's


def count_matches(header: Sequence[Any], names: Sequence[Name]) -> int:
    return len(set(map(_folded, header)) & set(map(_folded, names)))


def match_columns(header: Sequence[Any], names: Sequence[Name]) -> list[int]:
    """Each node's column: that of its name, else one that differs only in case or spacing."""
    exact, close = defaultdict(list), defaultdict(list)
    for column, title in enumerate(header):
        exact[as_text(title)].append(column)
        close[_folded(title)].append(column)
    found = [exact.get(as_text(name)) or close.get(_folded(name), []) for name in names]
    if lacking := [name for name, columns in zip(names, found, strict=True) if not columns]:
        titles = [title for title in header if title != ""]
        raise ModelError(f"no column for {listed(lacking)}; the columns are {listed(titles)}")
    taken: dict[int, Name] = {}
    for name, columns in zip(names, found, strict=True):
        if len(columns) > 1:
            raise ModelError(
                f"several columns match {shown(name)}: {listed([header[c] for c in columns])}"
            )
        if taken.setdefault(columns[0], name) != name:
            both = listed([taken[columns[0]], name], " and ")
            raise ModelError(f"the column {shown(header[columns[0]])} matches both {both}")
    return list(taken)


def is_numbering(labels: Sequence[Any], names: Sequence[Name]) -> bool:
    """Whether labels only count the rows or columns, as programs do where there are no names."""
    numbers = [int(m[1]) if (m := _POSITION.fullmatch(str(label))) else None for label in labels]
    counting = numbers in ([*range(len(labels))], [*range(1, len(labels) + 1)])
    return counting and not 0 < count_matches(labels, names) == len(names)


def axis_labels(matrix: Any, names: Sequence[Name]) -> tuple[list[Any], list[Any]]:
    """The labels of a data frame's columns and rows. Each list is empty if there are none."""
    if not hasattr(matrix, "columns"):
        return [], []

    def labels(axis: Any) -> list[Any]:
        return [] if is_numbering(list(axis), names) else list(axis)

    return labels(matrix.columns), labels(getattr(matrix, "index", ()))


def in_node_order(matrix: Any, names: Sequence[Name]) -> Any:
    """A square data frame as an array, read by its labels. Anything else stays as it is."""
    titles, labels = axis_labels(matrix, names)
    if not (titles or labels) or len(set(np.shape(matrix))) > 1:
        return matrix
    rows, columns = match_columns(labels or titles, names), match_columns(titles or labels, names)
    return np.asarray(matrix)[np.ix_(rows, columns)]


def _folded(name: Any) -> str:
    """R writes `blood pressure` as `blood.pressure`; NumPy starts a header with `#`."""
    text = as_text(name).removeprefix("# ").strip()
    return re.sub(r"[\s._]+", " ", text).casefold()
