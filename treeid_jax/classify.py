"""`classify` and `classify_graphs`: verdicts for any number of models of one size."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from treeid_jax.backends import Backend
from treeid_jax.backends.arrays import Array
from treeid_jax.backends.threads import map_on_lanes
from treeid_jax.errors import ModelError, naming
from treeid_jax.field.arithmetic import MERSENNE_61
from treeid_jax.field.bounds import DEFAULT_ERROR
from treeid_jax.methods import layout
from treeid_jax.methods.findings import Decisions
from treeid_jax.methods.graph import FAULTY
from treeid_jax.methods.peel.controller import to_graphs
from treeid_jax.methods.plan import Plan, make_plan
from treeid_jax.model.checks import as_array, as_flags
from treeid_jax.model.model import Model
from treeid_jax.results.batches import Batch, GraphBatch
from treeid_jax.verdicts import graph_verdicts, tree_verdicts

_BLOCK_CELLS = 2**22  # models times nodes squared; with fewer, the threads wait on each other


def classify(
    parents: ArrayLike,
    bidirected: ArrayLike,
    *,
    seed: int = 0,
    method: str = "spanning",
    error: float = DEFAULT_ERROR,
    device: str | None = None,
    prime: int = MERSENNE_61,
    trials: int | None = None,
) -> Batch:
    """Decide every coefficient of every model, on all local devices.

    Args:
        parents: integers [models, nodes]; -1 marks a root.
        bidirected: booleans [models, nodes, nodes], symmetric and false on the diagonal.
        seed: fixes the random points.
        method: "spanning" or "walk".
        error: the accepted chance, for each model, that one of its verdicts is wrong.
        device: "cpu" or "gpu"; by default whichever JAX prefers.
        prime: 2**61 - 1, or an odd prime below 2**32.
        trials: a number of random points to use whatever `error` says.

    Raises:
        ModelError: an array or an option is not as described.
    """
    from treeid_jax.backends.device import lanes

    parents, bidirected = _checked_shapes(parents, bidirected)
    count, nodes = parents.shape
    if not isinstance(method, str) or method not in ("auto", "spanning", "walk"):
        remedy = "; for 'peel', use classify_graphs" if method == "peel" else ""
        raise ModelError(f"method must be 'spanning' or 'walk', not {method!r}{remedy}")
    method = "spanning" if method == "auto" else method
    plan = make_plan(nodes, method=method, seed=seed, error=error, prime=prime, trials=trials)
    verdicts, reasons = np.empty((2, count, nodes), np.int8)
    lengths = np.empty((count, nodes), np.int16) if method == "walk" else None

    def classify_block(block: slice, backend: Backend) -> None:
        decisions = decide_block(parents[block], bidirected[block], plan, backend, block.start)
        reasons[block], verdicts[block] = decisions.reasons, tree_verdicts(decisions.reasons)
        if lengths is not None:
            lengths[block] = decisions.cycle_lengths

    _in_blocks(classify_block, count, plan, lanes(device))
    bound = min(1.0, count * plan.error_bound)
    return Batch(verdicts, reasons, lengths, bound, plan.error_bound, plan.points.trials)


def classify_graphs(
    directed: ArrayLike,
    bidirected: ArrayLike,
    *,
    seed: int = 0,
    count: bool = True,
    error: float = DEFAULT_ERROR,
    device: str | None = None,
    prime: int = MERSENNE_61,
    trials: int | None = None,
) -> GraphBatch:
    """Decide every edge of every mixed graph, on all local devices.

    Args:
        directed: booleans [models, nodes, nodes]; `directed[k, i, j]` means i -> j. Nodes come in
            any order, and feedback is allowed.
        bidirected: of the same shape, and symmetric. Both are false on the diagonal.
        count: False skips the algebra, and leaves the edges that need it `FINITE`.
        seed, error, device, prime, trials: as for `classify`.

    Raises:
        ModelError: an array or an option is not as described.
    """
    from treeid_jax.backends.device import lanes

    directed, bidirected = as_array(directed, "directed"), as_array(bidirected, "bidirected")
    if directed.ndim != 3 or directed.shape[1] != directed.shape[2]:
        raise ModelError(
            f"directed must have the shape [models, nodes, nodes], not {directed.shape}"
        )
    if bidirected.shape != directed.shape:
        raise ModelError(
            f"bidirected must have the shape {directed.shape} to match directed, "
            f"not {bidirected.shape}"
        )
    models, nodes, _ = directed.shape
    plan = make_plan(nodes, method="peel", seed=seed, error=error, prime=prime, trials=trials)
    verdicts, solutions = np.empty(directed.shape, np.int8), np.empty(directed.shape, np.int16)

    def classify_block(block: slice, backend: Backend) -> None:
        arrows = _checked_edges(directed[block], "directed", block.start)
        pairs = _checked_edges(bidirected[block], "bidirected", block.start)
        found = plan.decide(to_graphs(arrows, pairs), backend, count=count)[:, :nodes, :nodes]
        absent = arrows.view(np.int8) - np.int8(1)  # all bits are set where there is no edge
        solutions[block] = found | absent
        verdicts[block] = graph_verdicts(found) | absent

    _in_blocks(classify_block, models, plan, lanes(device))
    bound = min(1.0, models * plan.error_bound)
    return GraphBatch(verdicts, solutions, bound, plan.error_bound, plan.points.trials)


def block_size(plan: Plan, backend: Backend) -> int:
    """How many models one thread takes at a time. This is what bounds the memory."""
    size = plan.points.size
    return max(backend.tile(size, _BLOCK_CELLS), _BLOCK_CELLS // size**2)


def decide_block(
    parents: Array, bidirected: Array, plan: Plan, backend: Backend, first: int = 0
) -> Decisions:
    """Check and decide a block of models, of which the first has the index `first`."""
    nodes = parents.shape[1]
    given = (
        bidirected if bidirected.dtype == bool else _checked_edges(bidirected, "bidirected", first)
    )
    if parents.min() < -1 or parents.max() >= nodes:
        _refuse(parents, ((parents < -1) | (parents >= nodes)).any(axis=1), first)
    parents, bidirected, order = parents.astype(np.int8 if nodes < 128 else np.int32), given, None
    if (parents.ravel() >= np.tile(np.arange(nodes, dtype=parents.dtype), len(parents))).any():
        order, cyclic = layout.ancestral_order(parents)
        if cyclic.any():
            _refuse(parents, cyclic, first)
        parents, bidirected = layout.reorder(parents, bidirected, order)

    def in_input_order(values: Array) -> Array:
        return values[:, :nodes] if order is None else layout.restore(values[:, :nodes], order)

    reasons, lengths = plan.decide(layout.to_graphs(parents, bidirected), backend)
    if reasons.min() == FAULTY:  # the kernels see that far sooner than NumPy would
        _checked_edges(given, "bidirected", first)
    return Decisions(in_input_order(reasons), None if lengths is None else in_input_order(lengths))


def _checked_shapes(parents: ArrayLike, bidirected: ArrayLike) -> tuple[Array, Array]:
    parents, bidirected = as_array(parents, "parents"), as_array(bidirected, "bidirected")
    if parents.ndim != 2:
        raise ModelError(f"parents must have the shape [models, nodes], not {parents.shape}")
    if parents.dtype.kind not in "iu":
        raise ModelError(f"parents must hold integers, not {parents.dtype}")
    expected = (*parents.shape, parents.shape[1])
    if bidirected.shape != expected:
        raise ModelError(
            f"bidirected must have the shape {expected} to match parents, not {bidirected.shape}"
        )
    return parents, bidirected


def _in_blocks(
    work: Callable[[slice, Backend], None], count: int, plan: Plan, backends: Sequence[Backend]
) -> None:
    step = block_size(plan, backends[0])
    step = min(step, max(step // 4, -(-count // len(backends)), 1))  # some work for every lane
    blocks = (slice(first, first + step) for first in range(0, count, step))
    for _ in map_on_lanes(work, blocks, backends):
        pass


def _checked_edges(edges: Array, kind: str, first: int) -> Array:
    if edges.dtype.kind in "iuf":
        for model, i, j in np.argwhere((edges != 0) & (edges != 1))[:1]:
            raise ModelError(
                f"{kind} must hold booleans, or only 0 and 1, but [{first + model}, {i}, {j}] is "
                f"{edges[model, i, j]}"
            )
    edges = as_flags(edges, kind)
    if (loops := np.diagonal(edges, 0, 1, 2)).any():
        model, node = np.argwhere(loops)[0]
        raise ModelError(
            f"{kind}[{first + model}, {node}, {node}] is true: a self-loop at node {node}"
        )
    if kind == "bidirected" and (one_way := edges > edges.transpose(0, 2, 1)).any():
        model, i, j = np.argwhere(one_way)[0]
        raise ModelError(
            f"bidirected is not symmetric: [{first + model}, {i}, {j}] is true, "
            f"but [{first + model}, {j}, {i}] is false"
        )
    return edges


def _refuse(parents: Array, faulty: Array, first: int) -> None:
    """Raise `Model`'s own complaint about the first faulty row."""
    row = int(faulty.argmax())
    with naming(f"parents[{first + row}]"):
        Model.from_parents(parents[row])
