"""A graph as someone wrote it down, and its translation into a model's arrays."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeid_jax.errors import at
from treeid_jax.limits import MAX_EDGES, MAX_NAMES, MAX_NODES, check_node_count
from treeid_jax.model.checks import check_names
from treeid_jax.names import Name, shown
from treeid_jax.verdicts import ROOT

_GENERAL_TOOLS = (
    "This tool is for trees, in which each node has at most one parent. For general graphs, "
    "see the R packages SEMID and dagitty."
)


class Parts(NamedTuple):
    nodes: tuple[Name, ...]
    parents: tuple[int, ...]
    bidirected: NDArray[np.bool_]
    notes: tuple[str, ...]


class Sketch:
    """Collects nodes and edges in any order. A node may be declared latent after its edges."""

    def __init__(self) -> None:
        self.index: dict[Name, int] = {}
        self.latent: set[int] = set()
        self._notes: dict[str, None] = {}
        self._arrows: list[tuple[Sequence[int], Sequence[int], int | None]] = []
        self._pairs = array("i")
        self._edge_count = 0

    def node(self, name: Name, line: int | None = None) -> int:
        number = self.index.setdefault(name, len(self.index))
        if number >= MAX_NAMES:
            raise at(line, f"over {MAX_NAMES:,} names; the limit is {MAX_NODES:,} observed nodes")
        return number

    def known(self, name: Name, line: int | None = None, remedy: str = "") -> list[int]:
        """A node that must have been declared, as a group of one."""
        if name not in self.index:
            raise at(line, f"unknown node {shown(name)}{remedy}")
        return [self.index[name]]

    def declare(self, name: Name, line: int | None = None) -> int:
        if name in self.index:
            raise at(line, f"two nodes are named {shown(name)}")
        return self.node(name, line)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def rename(self, names: dict[int, Name]) -> None:
        renamed = [names.get(node, name) for name, node in self.index.items()]
        check_names(renamed)
        self.index = {name: node for node, name in enumerate(renamed)}

    def directed(self, tails: Sequence[int], heads: Sequence[int], line: int | None = None) -> None:
        self._admit(tails, heads, "->", line)
        self._arrows.append((tails, heads, line))

    def bidirected(
        self, left: Sequence[int], right: Sequence[int], line: int | None = None
    ) -> None:
        self._admit(left, right, "<->", line)
        if len(left) == len(right) == 1:
            self._pairs.extend((left[0], right[0]))
        else:
            grid = np.meshgrid(np.array(left, np.intc), np.array(right, np.intc), copy=False)
            self._pairs.frombytes(np.stack(grid, axis=-1).tobytes())

    def parts(self) -> Parts:
        """The observed nodes and their edges, with each latent node turned into bidirected ones."""
        names = list(self.index)
        observed = [node for node in range(len(names)) if node not in self.latent]
        check_node_count(len(observed))
        place = np.full(len(names), ROOT, np.intc)
        place[observed] = range(len(observed))
        parents, children = self._resolve_arrows(names)

        bidirected = np.zeros((len(observed), len(observed)), bool)
        pairs = np.frombuffer(self._pairs, np.intc).reshape(-1, 2)
        ends = place[pairs]
        plain = (ends != ROOT).all(axis=1)
        bidirected[ends[plain, 0], ends[plain, 1]] = True

        def affected(node: int) -> list[int]:
            return list(children[node]) if node in self.latent else [node]

        touched = {node: set(children[node]) for node in self.latent}
        for left, right in [*((node, node) for node in self.latent), *pairs[~plain].tolist()]:
            self._count(len(affected(left)) * len(affected(right)), None)
            bidirected[np.ix_(place[affected(left)], place[affected(right)])] = True
            for node, other in ((left, right), (right, left)):
                touched.get(node, set()).update(affected(other))
        np.fill_diagonal(bidirected, False)

        notes = [
            f"The latent node {shown(names[node])} ties {len(tied)} nodes together. That "
            "constrains their covariances in ways that bidirected edges forget, so more may be "
            "identifiable than is reported."
            for node, tied in sorted(touched.items())
            if len(tied) >= 4
        ]
        return Parts(
            nodes=tuple(names[node] for node in observed),
            parents=tuple(int(place[parents[v]]) if v in parents else ROOT for v in observed),
            bidirected=bidirected | bidirected.T,
            notes=(*self._notes, *notes),
        )

    def _resolve_arrows(self, names: list[Name]) -> tuple[dict[int, int], dict[int, set[int]]]:
        """The parent of each observed node, and the children of each latent one."""
        parents: dict[int, int] = {}
        children: dict[int, set[int]] = defaultdict(set)
        for tails, heads, line in self._arrows:
            if tails and (hidden := self.latent.intersection(heads)):
                raise at(
                    line,
                    f"the latent node {shown(names[min(hidden)])} has the parent "
                    f"{shown(names[tails[0]])}. Only a latent node without parents stands for "
                    "bidirected edges; effects that pass through one cannot be told apart.",
                )
            for tail in tails:
                if tail in self.latent:
                    children[tail].update(heads)
                    continue
                for head in heads:
                    if parents.setdefault(head, tail) != tail:
                        raise at(
                            line,
                            f"node {shown(names[head])} has two parents, "
                            f"{shown(names[parents[head]])} and {shown(names[tail])}. "
                            + _GENERAL_TOOLS,
                        )
        return parents, children

    def _admit(
        self, left: Sequence[int], right: Sequence[int], arrow: str, line: int | None
    ) -> None:
        if both := set(left).intersection(right):
            name = shown(list(self.index)[min(both)])
            raise at(line, f"self-loop: {name} {arrow} {name}")
        self._count(len(left) * len(right), line)

    def _count(self, edges: int, line: int | None) -> None:
        self._edge_count += edges
        if self._edge_count > MAX_EDGES:
            raise at(
                line, f"the model is written with over {MAX_EDGES:,} edges, which is the limit"
            )
