"""Where nodes and edges go. All lengths are inches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.methods.layout import ancestral_order
from treeid_jax.verdicts import ROOT

_BENDS = (0.45, -0.45, 0.3, -0.3, 0.7, -0.7, 1.0, -1.0)
_STEPS = np.linspace(0, 1, 120)[:, None]
_MOST_NODES_TO_AVOID = 60


class Boxes(NamedTuple):
    centre: Array  # [nodes, 2]
    half: Array  # [nodes, 2]: half the width and height


def place(parents: Sequence[int], half: Array, gap: float) -> Boxes:
    """Left to right by depth. Each leaf has a row, and a parent is amid its leaves."""
    order = ancestral_order(np.array([parents]))[0][0].tolist()
    leaves = np.zeros(len(parents))
    for node in reversed(order):
        leaves[node] = max(leaves[node], 1)
        if parents[node] != ROOT:
            leaves[parents[node]] += leaves[node]
    depth, row, free = {ROOT: -1}, np.zeros(len(parents)), {ROOT: 0.0}
    for node in order:
        parent = parents[node]
        depth[node], free[node] = depth[parent] + 1, free[parent]
        row[node] = free[node] + leaves[node] / 2
        free[parent] += leaves[node]
    column = np.array([depth[node] for node in range(len(parents))])
    widths = np.zeros(column.max() + 1)
    np.maximum.at(widths, column, 2 * half[:, 0])
    x = np.cumsum(widths + gap) - widths / 2
    return Boxes(np.column_stack([x[column], -row * (2 * half[:, 1].max() + 0.75 * gap)]), half)


def straight(boxes: Boxes, tail: int, head: int) -> Array:
    """From the parent's right to the child's left, so that it crosses no box."""
    side = np.array([1, 0])
    return np.array(
        [boxes.centre[tail] + side * boxes.half[tail], boxes.centre[head] - side * boxes.half[head]]
    )


def arc(boxes: Boxes, first: int, second: int, tie: int) -> Array:
    """A curve from one box to another: the first that misses the other boxes.

    Where neither side is better, as along a path, `tie` picks above (1) or below (-1).
    """
    ends = sorted((first, second), key=lambda node: tuple(boxes.centre[node]))
    start, stop = boxes.centre[ends]
    normal = (stop - start)[::-1] * [-1, 1]
    # Bend away from the middle of the picture, where the tree's own edges are.
    sign = np.sign(round(normal @ ((start + stop) / 2 - boxes.centre.mean(axis=0)), 6)) or tie
    round_widest = 2 * (boxes.half[:, 0].max() + 0.3) / np.hypot(*normal)
    bends = (*_BENDS, round_widest, -round_widest)
    curves = [
        (1 - _STEPS) * start + _STEPS * stop + 2 * _STEPS * (1 - _STEPS) * sign * bend * normal
        for bend in (bends if len(boxes.centre) <= _MOST_NODES_TO_AVOID else bends[:1])
    ]
    curve = curves[0]
    if len(curves) > 1:
        others = np.delete(np.arange(len(boxes.centre)), ends)
        curve = min(curves, key=lambda points: _inside(points, boxes, others, margin=0.07).sum())
    visible = curve[~_inside(curve, boxes, np.array(ends), margin=0.01)]
    return visible if len(visible) > 1 else curve


def arrowhead(line: Array, length: float) -> Array:
    """The triangle at the last point of a line."""
    direction = line[-1] - line[-2]
    direction = direction * length / np.hypot(*direction)
    across = 0.38 * direction[::-1] * [-1, 1]
    return np.array([line[-1], line[-1] - direction + across, line[-1] - direction - across])


def _inside(points: Array, boxes: Boxes, nodes: Array, margin: float) -> Array:
    offsets = np.abs(points[:, None] - boxes.centre[nodes])
    return (offsets < boxes.half[nodes] + margin).all(axis=2).any(axis=1)
