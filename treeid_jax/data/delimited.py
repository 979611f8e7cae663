"""CSV and its kin: as rows of cells, or as a few columns of a large table.

PyArrow reads a table block by block. A block with anything irregular in it, such as a comment or
a line break inside a cell, is left to `rows`, which defines what the text means.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.errors import at

_BLOCK_BYTES = 2**19


class Row(NamedTuple):
    line: int
    cells: list[Any]  # text, trimmed; a spreadsheet's numbers stay numbers


class Columns(NamedTuple):
    lines: Array
    cells: list[Any]  # for each column, a list or a chunked Arrow array


def rows(lines: Iterable[bytes], delimiter: str, above: int = 0) -> Iterator[Row]:
    """The rows that are not empty. `above` lines of the file come before these."""
    texts = map(bytes.decode, lines)
    spaced = (text.strip().replace("\t", " ") + "\n" for text in texts)
    reader = csv.reader(
        spaced if delimiter == " " else texts, delimiter=delimiter, skipinitialspace=True
    )
    line = above
    try:
        for cells in reader:
            first, line = line + 1, above + reader.line_num
            if line > first and _swallows_rows(cells, delimiter):
                raise at(first, f"a quotation mark is never closed, or not before line {line}")
            if any(trimmed := list(map(str.strip, cells))):
                yield Row(line, trimmed)
    except csv.Error as error:
        if "field limit" in str(error):
            raise at(line + 1, "a quotation mark is never closed, or a cell is too long") from None
        raise at(above + reader.line_num, f"not valid CSV: {error}") from None


def read_columns(
    text: bytes,
    delimiter: str,
    above: int,
    wanted: Sequence[int],
    width: int,
    empty: range,
    fitting: Callable[[Iterable[Row]], Iterable[Row]],
) -> Columns:
    """The `wanted` columns below line `above`.

    A regular row has `width` cells, and nothing in those at `empty`. In a block with other rows,
    `fitting` drops, pads or refuses them.
    """
    import pyarrow as pa

    stream, parts = io.BytesIO(text), []
    for _ in range(above):
        stream.readline()
    while block := stream.readlines(_BLOCK_BYTES):
        last = above + len(block)
        part = _regular_block(block, delimiter, above, wanted, width, empty)
        if part is None:
            found = []
            for row in rows(chain(block, stream), delimiter, above):
                found.append(row)
                if row.line >= last:
                    last = row.line
                    break
            lines, cells = picked(fitting(found), wanted)
            part = Columns(lines, [pa.array(column, pa.string()) for column in cells])
        parts.append(part)
        above = last
    return Columns(
        np.concatenate([np.empty(0, int), *(part.lines for part in parts)]),
        [pa.chunked_array([p.cells[k] for p in parts], pa.string()) for k in range(len(wanted))],
    )


def picked(table: Iterable[Row], wanted: Sequence[int]) -> Columns:
    table = list(table)
    lines = np.array([row.line for row in table], int)
    return Columns(lines, [[row.cells[k] for row in table] for k in wanted])


def _regular_block(
    lines: list[bytes], delimiter: str, above: int, wanted: Sequence[int], width: int, empty: range
) -> Columns | None:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv as arrow_csv

    text, mark = b"".join(lines), delimiter.encode()
    if delimiter == " ":
        text = _single_spaced(text)
    elif b' "' in text and re.search(rb'[\n%b] +"' % mark, b"\n" + text):
        return None  # PyArrow would take these quotation marks for text
    # A quotation mark that is still open at the end swallows the empty line that is added here.
    text = text.removesuffix(b"\n") + b"\n\n"
    titles = list(map(str, range(width)))
    needed = [str(k) for k in {*wanted, *empty}]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(column_names=titles, use_threads=False, block_size=len(text)),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                include_columns=needed, column_types=dict.fromkeys(needed, pa.string())
            ),
        )
    except (pa.ArrowInvalid, pa.ArrowKeyError):
        return None
    cells = {int(k): pc.utf8_trim_whitespace(table[k].combine_chunks()[:-1]) for k in needed}
    sizes = {k: pc.binary_length(column).to_numpy() for k, column in cells.items()}
    if len(table) != len(lines) + 1 or any(sizes[k].any() for k in empty):
        return None
    filled = np.any(list(sizes.values()), axis=0)
    for k in np.flatnonzero(~filled).tolist():
        filled[k] = bool(lines[k].strip(mark + b' \t\n"'))
    return Columns(above + 1 + np.flatnonzero(filled), [cells[k].filter(filled) for k in wanted])


def _single_spaced(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell has a row's worth of delimiters for each of its line breaks."""
    breaks = (len(re.findall(r"\n+", cell.strip())) for cell in cells)
    return any(
        cell.count(delimiter) >= count * (len(cells) - 1) > 0
        for cell, count in zip(cells, breaks, strict=True)
    )
