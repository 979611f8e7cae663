"""The `census` family: all parent arrays with parents[v] < v, with all bidirected edge sets."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from math import factorial
from typing import Any

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.methods.graph import Graphs
from treeid_jax.methods.layout import padded_parents
from treeid_jax.methods.masks import padded_size
from treeid_jax.study.families import Generated, models_per_chunk
from treeid_jax.study.families.pairs import pair_count, to_masks
from treeid_jax.study.planner import Planner


@dataclass(frozen=True)
class Shape:
    """One tree. Relabelling permutes the sets of bidirected edges, so it stands for all like it."""

    parents: tuple[int, ...]
    weight: int

    def block(self, first: int, count: int) -> Graphs:
        """Model number k has the bidirected edges that the bits of k name.

        A block's length is a power of two, so its numbers are `first` with some low bits added.
        """
        nodes = len(self.parents)
        parents = padded_parents(np.array([self.parents]), padded_size(nodes))
        bidirected = _numbered(nodes, first, 1).repeat(count, axis=0) | _first_block(nodes, count)
        return Graphs(parents.repeat(count, axis=0), bidirected)


def _numbered(nodes: int, first: int, count: int) -> Array:
    bits = np.arange(first, first + count, dtype=np.int64) >> np.arange(pair_count(nodes))[:, None]
    return to_masks(bits & 1 == 1, nodes)


@cache
def _first_block(nodes: int, count: int) -> Array:
    return _numbered(nodes, 0, count)


@dataclass(frozen=True)
class Census:
    nodes: int
    method: str

    @property
    def settings(self) -> dict[str, Any]:
        return {"nodes": self.nodes}

    @property
    def models(self) -> int:
        return factorial(self.nodes - 1) << pair_count(self.nodes)

    @property
    def classifications(self) -> int:
        return len(shapes(self.nodes)) << pair_count(self.nodes)

    @property
    def chunks(self) -> int:
        return len(shapes(self.nodes)) * len(self._starts)

    def error_bound(self, planner: Planner) -> float:
        return self.classifications * planner.for_trees(self.nodes).error_bound

    def part(self, index: int) -> Generated:
        starts = self._starts
        shape, first = shapes(self.nodes)[index // len(starts)], starts[index % len(starts)]
        count = min(starts.step, starts.stop - first)
        return Generated(shape.block, self.nodes, first, count, shape.weight)

    @property
    def _starts(self) -> range:
        step = models_per_chunk(self.nodes, self.classifications, self.method)
        return range(0, 1 << pair_count(self.nodes), step)


@cache
def shapes(nodes: int) -> list[Shape]:
    """Each rooted tree once, with the number of parent arrays that give it."""
    if nodes == 1:
        return [Shape((-1,), 1)]
    weights: Counter[str] = Counter()
    first: dict[str, tuple[int, ...]] = {}
    for smaller in shapes(nodes - 1):
        for parent in range(nodes - 1):
            parents = (*smaller.parents, parent)
            form = _canonical_form(parents, 0)
            weights[form] += smaller.weight
            first.setdefault(form, parents)
    return [Shape(first[form], weight) for form, weight in weights.items()]


def _canonical_form(parents: tuple[int, ...], node: int) -> str:
    children = (_canonical_form(parents, v) for v, parent in enumerate(parents) if parent == node)
    return "(" + "".join(sorted(children)) + ")"
