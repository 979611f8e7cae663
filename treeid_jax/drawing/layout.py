"""Which lines there is room for, and the best of a few layouts of them.

Graphviz cannot be interrupted, so it gets no more lines than it is sure to finish.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.drawing.content import Content, Line
from treeid_jax.drawing.dot import Box, Layout, Spacing, columns_for, left_to_right, routed
from treeid_jax.drawing.flaws import flaws_of
from treeid_jax.drawing.labels import Label

_SPARE_LENGTH = 1_000  # of all lines, in columns, beyond the one for each node that a tree needs
_LONGEST_RETRIED = 250
_MOST_INCHES_CHECKED = 2_000
_FOR_BOXES = (
    Spacing(0.75, 0.3),
    Spacing(0.75, 0.25, lanes=True),
    Spacing(1.1, 0.4),
    Spacing(1.3, 0.4, lanes=True),
    Spacing(2, 0.6, lanes=True),
)


def lay_out(
    boxes: list[Box], content: Content, texts: dict[str, Label], named: bool
) -> tuple[Layout, list[str]]:
    """The layout, and notes on what it does not show."""
    columns = columns_for(len(boxes), [line[:2] for line in content.arrows])
    if written := [line for group in content.others.values() for line in group if line.text]:
        columns = columns_for(len(boxes), left_to_right(content.arrows + written, columns))
    lines, notes = _affordable(content, columns)
    if not named:
        gap = 0.04 * np.bincount(columns).max() / (max(columns) + 1)  # or a wide tree is a sliver
        return routed(boxes, lines, columns, texts, Spacing(max(0.4, gap), 0.08)), notes
    tried = []
    for layout in _attempts(boxes, lines, columns, texts):
        if sum(_inches(route.curve) for route in layout.routes) > _MOST_INCHES_CHECKED:
            break
        tried.append((flaws := flaws_of(layout, boxes, texts), layout))
        if not any(flaws):
            break
    if not tried:
        return layout, [*notes, "the picture is large: some edges may be partly hidden"]
    flaws, layout = min(tried, key=lambda each: each[0])
    if flaws.behind_boxes or flaws.overlaps:
        notes.append("the picture is crowded: some edges are partly hidden")
    return layout, notes


def _attempts(
    boxes: list[Box], lines: list[Line], columns: list[int], texts: dict[str, Label]
) -> Iterator[Layout]:
    """Ever roomier. `dot` routes lines within a column poorly, so some attempts have none."""
    apart = columns_for(len(columns), left_to_right(lines, columns))
    choices = [columns] if apart == columns else [columns, apart]
    for k, (spacing, order, each) in enumerate(product(_FOR_BOXES, (1, -1), choices)):
        if k == 0 or sum(_length(line, each) for line in lines) <= _LONGEST_RETRIED:
            yield routed(boxes, lines[::order], each, texts, spacing)


def _inches(curve: Array) -> float:
    return np.hypot(*np.diff(curve, axis=0).T).sum()


def _affordable(content: Content, columns: list[int]) -> tuple[list[Line], list[str]]:
    spare, lines, notes = len(columns) + _SPARE_LENGTH, [], []
    for line in sorted(content.arrows, key=lambda line: _length(line, columns)):
        if (spare := spare - _length(line, columns)) >= 0:
            lines.append(line)
    if left_out := len(content.arrows) - len(lines):
        notes.append(f"{left_out:,} of the {len(content.arrows):,} directed edges are not drawn")
    for name, group in content.others.items():
        if (needed := sum(_length(line, columns) for line in group)) <= spare:
            lines += group
            spare -= needed
        elif group:
            notes.append(f"{len(group):,} {name} are not drawn")
    return lines, notes


def _length(line: Line, columns: list[int]) -> int:
    """What a line costs: `dot` makes a node wherever it crosses a column."""
    return max(1, abs(columns[line.head] - columns[line.tail]))
