"""`Model`: a mixed graph whose directed edges form a tree or a forest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treeid_jax.errors import ModelError, naming
from treeid_jax.limits import check_node_count
from treeid_jax.model.attributes import as_attributes, is_set, orient
from treeid_jax.model.checks import as_array, as_flags, check_bidirected, check_forest, check_names
from treeid_jax.model.columns import axis_labels, in_node_order
from treeid_jax.model.sketch import Sketch
from treeid_jax.names import Edge, Name, as_text, shown_edge
from treeid_jax.verdicts import ROOT

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A linear causal model. Build one with a `from_` method, `parse` or `load`.

    Two models are equal if they have the same edges and, as text, the same names in the same order.

    Attributes:
        nodes: the names, in the model's order.
        parents: the position of each node's parent, -1 for a root.
        bidirected: a read-only symmetric boolean matrix of the confounded pairs.
        notes: what a reader had to assume, or wants the user to know.
    """

    nodes: tuple[Name, ...]
    parents: tuple[int, ...]
    bidirected: NDArray[np.bool_]
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_node_count(len(self.parents))
        if len(self.nodes) != len(self.parents):
            raise ModelError(f"there are {len(self.nodes)} names for {len(self.parents)} nodes")
        check_names(self.nodes)
        check_forest(self.nodes, self.parents)
        bidirected = as_flags(as_array(self.bidirected, "bidirected"), "bidirected").copy()
        check_bidirected(self.nodes, bidirected)
        bidirected.flags.writeable = False
        object.__setattr__(self, "bidirected", bidirected)

    @classmethod
    def from_parents(
        cls, parents: ArrayLike, bidirected: Any = (), *, names: Sequence[Name] | None = None
    ) -> "Model":
        """From each node's parent, -1 for a root. The nodes are named 0, 1, ... by default.

        `bidirected` holds pairs of positions, or is a symmetric boolean matrix.
        """
        array = as_array(parents, "parents")
        check_node_count(array.size)
        if array.ndim != 1 or array.dtype.kind not in "iu":
            raise ModelError(
                f"parents must be a list of integers, not {array.dtype} of shape {array.shape}"
            )
        nodes = tuple(range(len(array)) if names is None else names)
        return cls(nodes, tuple(array.tolist()), _matrix_of(bidirected, len(array)))

    @classmethod
    def from_edges(
        cls,
        directed: Iterable[Edge],
        bidirected: Iterable[Edge] = (),
        *,
        nodes: Iterable[Name] | None = None,
        latent: Iterable[Name] = (),
    ) -> "Model":
        """From pairs of names: `(parent, child)` and confounded pairs.

        `nodes` lists all nodes in order. Without it, they are those of the directed edges, in
        order of appearance, so a misspelt name in `bidirected` is refused.
        """
        sketch = Sketch()
        arrows, latent = _pairs(directed, "directed"), list(latent)
        for name in dict.fromkeys(chain(*arrows)) if nodes is None else nodes:
            sketch.declare(name)
        known = partial(sketch.known, remedy="; if it is meant, list it in `nodes`")
        causes = {parent for parent, _ in arrows}  # a latent one need not be listed in `nodes`
        sketch.latent.update(sketch.node(v) if v in causes else known(v)[0] for v in latent)
        for parent, child in arrows:
            sketch.directed(known(parent), known(child))
        for left, right in _pairs(bidirected, "bidirected"):
            sketch.bidirected(known(left), known(right))
        return cls(*sketch.parts())

    @classmethod
    def from_matrices(
        cls, directed: ArrayLike, bidirected: ArrayLike, *, names: Sequence[Name] | None = None
    ) -> "Model":
        """From SEMID's L and O: `directed[i, j]` is 1 for i -> j; O may fill one triangle only.

        Data frames are read by their labels, which are then the default names.
        """
        titles, labels = axis_labels(directed, ())
        if given := titles or labels or list(() if names is None else names):
            directed, bidirected = in_node_order(directed, given), in_node_order(bidirected, given)
            names = given if names is None else names
        arrows, pairs = as_array(directed, "directed"), as_array(bidirected, "bidirected")
        if arrows.ndim != 2 or arrows.shape[0] != arrows.shape[1] or pairs.shape != arrows.shape:
            raise ModelError(
                "directed and bidirected must be square matrices of one size, "
                f"not of the shapes {arrows.shape} and {pairs.shape}"
            )
        check_node_count(len(arrows))
        arrows, pairs = as_flags(arrows, "directed"), as_flags(pairs, "bidirected")
        if not np.tril(pairs, -1).any() or not np.triu(pairs, 1).any():
            pairs = pairs | pairs.T
        nodes = tuple(range(len(arrows)) if names is None else names)
        if len(nodes) != len(arrows):
            raise ModelError(f"there are {len(nodes)} names for {len(arrows)} nodes")
        # More edges than nodes cannot be a forest, and the first few show where it fails.
        edges = [(nodes[i], nodes[j]) for i, j in np.argwhere(arrows)[: len(nodes) + 1]]
        return cls(nodes, cls.from_edges(edges, nodes=nodes).parents, pairs)

    @classmethod
    def from_networkx(cls, graph: "nx.DiGraph", bidirected: Any = ()) -> "Model":
        """From a `DiGraph` or `MultiDiGraph`.

        Confounding is given by edges with `bidirected=True`, nodes with `latent=True`, or the
        second argument: an undirected graph or pairs of names. Graphviz's `dir`, `arrowhead` and
        `arrowtail` mean what they do in DOT.
        """
        if not hasattr(graph, "is_directed") or not graph.is_directed():
            raise ModelError(f"a directed networkx graph is needed, not a {type(graph).__name__}")
        arrows: list[Edge] = []
        pairs = _pairs(
            bidirected.edges() if hasattr(bidirected, "edges") else bidirected, "bidirected"
        )
        for tail, head, values in graph.edges(data=True):
            with naming(f"the edge {shown_edge((tail, head))}"):
                arrow = orient("->", as_attributes(values))
            edge = (head, tail) if arrow == "<-" else (tail, head)
            (pairs if arrow == "<->" else arrows).append(edge)
        latent = [v for v, values in graph.nodes.items() if is_set(as_attributes(values), "latent")]
        return cls.from_edges(arrows, pairs, nodes=graph.nodes, latent=latent)

    def to_networkx(self) -> "nx.MultiDiGraph":
        """A `MultiDiGraph` in which each confounded pair is one edge with `bidirected=True`."""
        import networkx as nx

        graph: nx.MultiDiGraph = nx.MultiDiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.directed_edges, bidirected=False)
        graph.add_edges_from(self.bidirected_edges, bidirected=True)
        return graph

    @property
    def directed_edges(self) -> list[Edge]:
        """`(parent, child)` for each node that has a parent, in the model's order."""
        pairs = zip(self.parents, self.nodes, strict=True)
        return [(self.nodes[parent], child) for parent, child in pairs if parent != ROOT]

    @property
    def bidirected_edges(self) -> list[Edge]:
        """Each confounded pair once."""
        pairs = np.argwhere(np.triu(self.bidirected)).tolist()
        return [(self.nodes[i], self.nodes[j]) for i, j in pairs]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return (
            f"<Model: {len(self.nodes)} nodes, {len(self.directed_edges)} directed and "
            f"{np.count_nonzero(self.bidirected) // 2} bidirected edges>"
        )

    def _key(self) -> tuple[object, ...]:
        return tuple(map(as_text, self.nodes)), self.parents, self.bidirected.tobytes()


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"a Model is needed, not a {type(model).__name__}; see parse and load")


def with_notes(model: Model, notes: Sequence[str]) -> Model:
    """The model with these notes before its own. Without any, it is not copied."""
    return replace(model, notes=(*notes, *model.notes)) if notes else model


def shown_edge_into(model: Model, node: int) -> str:
    return shown_edge((model.nodes[model.parents[node]], model.nodes[node]))


def _pairs(edges: Any, kind: str) -> list[Edge]:
    if not isinstance(edges, Iterable):
        raise ModelError(f"the {kind} edges must be a list of pairs, not {edges!r}")
    return [_pair(edge, kind) for edge in edges]


def _pair(edge: Any, kind: str) -> Edge:
    try:
        first, second = [] if isinstance(edge, str) else list(edge)
        hash((first, second))
    except (TypeError, ValueError):
        raise ModelError(f"the {kind} edge {edge!r} is not a pair of nodes") from None
    return first, second


def _matrix_of(bidirected: Any, nodes: int) -> NDArray[np.bool_]:
    listable = isinstance(bidirected, Iterable) and not hasattr(bidirected, "shape")
    pairs = as_array(list(bidirected) if listable else bidirected, "bidirected")
    if pairs.dtype == bool:
        return pairs
    matrix = np.zeros((nodes, nodes), bool)
    if pairs.size == 0:
        return matrix
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise ModelError(
            "bidirected must hold pairs of node numbers or be a boolean matrix, "
            f"not {pairs.dtype} of shape {pairs.shape}"
        )
    if (unknown := (pairs < 0) | (pairs >= nodes)).any():
        row, column = np.argwhere(unknown)[0]
        raise ModelError(
            f"the bidirected edge {pairs[row, 0]} <-> {pairs[row, 1]} has the unknown node "
            f"{pairs[row, column]}; the nodes are 0 to {nodes - 1}"
        )
    matrix[pairs[:, 0], pairs[:, 1]] = True
    return matrix | matrix.T
