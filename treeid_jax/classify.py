"""`classify`: verdicts for any number of models of one size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treeid_jax.backends import Backend
from treeid_jax.backends.arrays import Array
from treeid_jax.backends.threads import map_on_lanes
from treeid_jax.errors import ModelError, naming
from treeid_jax.field.arithmetic import MERSENNE_61
from treeid_jax.field.bounds import DEFAULT_ERROR
from treeid_jax.methods import layout
from treeid_jax.methods.findings import Decisions
from treeid_jax.methods.plan import Plan, make_plan
from treeid_jax.model.checks import as_array, as_flags
from treeid_jax.model.model import Model
from treeid_jax.verdicts import tree_verdicts

_BLOCK_CELLS = 2**22  # models times nodes squared; with fewer, the threads wait on each other


@dataclass(frozen=True, eq=False)
class Batch:
    """The answer of `classify`. The arrays are [models, nodes], in the order of the input.

    Attributes:
        verdicts: int8; -1 for a root, else the value of a `Verdict`.
        reasons: int8; -1 for a root, else the value of a `Reason`.
        cycle_lengths: with `walk`, the length of the shortest identifying cycle in each node's
            component, and 0 where there is none or none is needed. None with `spanning`.
        error_bound: the chance that any verdict of the whole batch is wrong is at most this.
        model_error_bound: the same for any one model.
        trials: the number of random points used.
    """

    verdicts: NDArray[np.int8]
    reasons: NDArray[np.int8]
    cycle_lengths: NDArray[np.int16] | None
    error_bound: float
    model_error_bound: float
    trials: int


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
    plan = make_plan(nodes, method=method, seed=seed, error=error, prime=prime, trials=trials)
    verdicts, reasons = np.empty((2, count, nodes), np.int8)
    lengths = np.empty((count, nodes), np.int16) if method == "walk" else None
    backends = lanes(device)
    step = block_size(plan, backends[0])
    step = min(step, max(step // 4, -(-count // len(backends)), 1))  # some work for every lane

    def classify_block(first: int, backend: Backend) -> None:
        block = slice(first, first + step)
        decisions = decide_block(parents[block], bidirected[block], plan, backend, first)
        reasons[block], verdicts[block] = decisions.reasons, tree_verdicts(decisions.reasons)
        if lengths is not None:
            lengths[block] = decisions.cycle_lengths

    for _ in map_on_lanes(classify_block, range(0, count, step), backends):
        pass
    bound = min(1.0, count * plan.error_bound)
    return Batch(verdicts, reasons, lengths, bound, plan.error_bound, plan.points.trials)


def block_size(plan: Plan, backend: Backend) -> int:
    """How many models one thread takes at a time. This is what bounds the memory."""
    size = plan.points.size
    return max(backend.tile(size, _BLOCK_CELLS), _BLOCK_CELLS // size**2)


def decide_block(
    parents: Array, bidirected: Array, plan: Plan, backend: Backend, first: int = 0
) -> Decisions:
    """Check and decide a block of models, of which the first has the index `first`."""
    nodes = parents.shape[1]
    bidirected = as_flags(bidirected, "bidirected")
    _check_bidirected(bidirected, first)
    if parents.min() < -1 or parents.max() >= nodes:
        _refuse(parents, ((parents < -1) | (parents >= nodes)).any(axis=1), first)
    order = None
    if (parents >= np.arange(nodes)).any():
        parents = parents.astype(np.int32)
        order, cyclic = layout.ancestral_order(parents)
        if cyclic.any():
            _refuse(parents, cyclic, first)
        parents, bidirected = layout.reorder(parents, bidirected, order)

    def in_input_order(values: Array) -> Array:
        return values[:, :nodes] if order is None else layout.restore(values[:, :nodes], order)

    reasons, lengths = plan.decide(layout.to_graphs(parents, bidirected), backend)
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


def _check_bidirected(bidirected: Array, first: int) -> None:
    loops, one_way = np.diagonal(bidirected, 0, 1, 2), bidirected > bidirected.transpose(0, 2, 1)
    if loops.any():
        model, node = np.argwhere(loops)[0]
        raise ModelError(
            f"bidirected[{first + model}, {node}, {node}] is true: a self-loop at node {node}"
        )
    if one_way.any():
        model, i, j = np.argwhere(one_way)[0]
        raise ModelError(
            f"bidirected is not symmetric: [{first + model}, {i}, {j}] is true, "
            f"but [{first + model}, {j}, {i}] is false"
        )


def _refuse(parents: Array, faulty: Array, first: int) -> None:
    """Raise `Model`'s own complaint about the first faulty row."""
    row = int(faulty.argmax())
    with naming(f"parents[{first + row}]"):
        Model.from_parents(parents[row])
