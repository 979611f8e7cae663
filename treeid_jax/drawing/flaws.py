"""What Graphviz does not rule out: lines that enter a box, cross a text or hide one another."""

from collections import Counter, defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.drawing.dot import Box, Layout
from treeid_jax.drawing.labels import Label

_CELL = 0.04  # inches: lines that pass through one cell touch
_MOST_SHARED_CELLS = 6  # more than this is no crossing
_HEAD = Box(np.full(2, 0.1), is_round=True)


class Flaws(NamedTuple):
    """Counts, the worst kind first."""

    behind_boxes: int
    overlaps: int
    crossed_texts: int
    crossed_heads: int  # an arrow under the head of another looks bidirected


def flaws_of(layout: Layout, boxes: list[Box], texts: dict[str, Label]) -> Flaws:
    curves = [_evenly(route.curve) for route in layout.routes]
    nodes = list(zip(layout.centres, boxes, strict=True))
    written = [
        (route.text_at, Box(texts[route.line.text].size * (1, 0.7), is_round=False))
        for route in layout.routes
        if route.text_at is not None
    ]
    behind = sum(
        len(_entered(curve, nodes) - set(route.line[:2]))
        for route, curve in zip(layout.routes, curves, strict=True)
    )
    arrows = [k for k, route in enumerate(layout.routes) if route.line.arrowheads == 1]
    heads = [(layout.routes[k].arrowheads[0].mean(axis=0), _HEAD) for k in arrows]
    return Flaws(
        behind,
        _overlaps(curves),
        sum(len(_entered(curve, written)) for curve in curves),
        sum(len(_entered(curves[k], heads) - {own}) for own, k in enumerate(arrows)),
    )


def _evenly(curve: Array) -> Array:
    along = np.append(0, np.hypot(*np.diff(curve, axis=0).T).cumsum())
    steps = np.arange(0, along[-1] + _CELL / 2, _CELL / 2)
    return np.column_stack([np.interp(steps, along, axis) for axis in curve.T])


def _entered(curve: Array, placed: list[tuple[Array, Box]]) -> set[int]:
    (left, bottom), (right, top), found = curve.min(axis=0), curve.max(axis=0), set()
    for k, (centre, (size, is_round)) in enumerate(placed):
        near = left - size[0] < centre[0] < right + size[0]
        if near and bottom - size[1] < centre[1] < top + size[1]:
            offsets = 2 * (curve - centre) / size
            if np.linalg.norm(offsets, 2 if is_round else np.inf, axis=1).min() < 1:
                found.add(k)
    return found


def _overlaps(curves: list[Array]) -> int:
    found = set()
    for shift in (0, 0.5):  # two lines can lie on either side of a cell's border
        passing = defaultdict(list)
        for k, curve in enumerate(curves):
            for cell in np.unique(np.floor(curve / _CELL + shift) @ (1, 1j)).tolist():
                passing[cell].append(k)
        shared = Counter(pair for cell in passing.values() for pair in combinations(cell, 2))
        found |= {pair for pair, cells in shared.items() if cells > _MOST_SHARED_CELLS}
    return len(found)
