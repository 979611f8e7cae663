"""Algorithm 1: a shortest identifying cycle, by layered products and self-reduction.

The controller runs on the host and sends the tests of a whole tile of graphs to the device at
once. A matrix of 2×2 blocks is kept as its block rows: [size, 2, 2 · columns].
"""

from typing import NamedTuple

import numpy as np

from treeid_jax.backends import Backend
from treeid_jax.backends.arrays import Array, for_range, materialize, namespace, take, vmap
from treeid_jax.field.arithmetic import Field
from treeid_jax.field.points import Points
from treeid_jax.methods import masks


class Cycles(NamedTuple):
    length: Array  # [graphs], 0 where no cycle is identifying
    nodes: Array  # [graphs, size]; the first `length` are the cycle
    product: Array  # [graphs, trials, 2, 2] the product of its weights, from its first node


def shortest_identifying_cycles(
    weights: Array, edges: Array, longest: Array, points: Points, backend: Backend
) -> Cycles:
    """For each graph, look among the cycles of up to `longest` edges."""
    count, size = len(edges), points.size
    degree = np.asarray(np.bitwise_count(edges).sum(axis=-1).max(), np.int32)
    identity = np.eye(2 * size, dtype=np.uint64).reshape(size, 2, size, 2)

    def extended(product: Array, layer: int) -> Array:
        shared = (points.labels[layer - 1], degree)
        return backend.call(add_layer, product, weights, edges, shared=shared, field=points.field)

    def each_trial(blocks: Array) -> Array:
        return np.repeat(blocks[:, None], points.trials, axis=1)

    # Lines 1 to 5: the product for t + 1 extends the one for t.
    length, start = np.zeros(count, np.int32), np.zeros(count, np.int32)
    product = each_trial(np.broadcast_to(identity.reshape(size, 2, -1), (count, size, 2, 2 * size)))
    layer = 0
    while ((length == 0) & (longest > layer)).any():
        layer += 1
        product = extended(product, layer)
        closes = np.asarray(backend.call(identifying_diagonal, product))
        first = (length == 0) & closes.any(axis=1)
        length[first], start[first] = layer, closes[first].argmax(axis=1)

    # Line 7: suffixes[m] sums the walks of m edges from each node to the start.
    suffixes = [each_trial(identity.transpose(2, 0, 1, 3)[start])]
    for layer in range(1, length.max()):
        suffixes.append(extended(suffixes[-1], layer))

    # Go to the first neighbour from which the walk so far can still be closed identifyingly.
    nodes, node = np.zeros((count, size + 1), np.int32), start.copy()
    nodes[:, 0] = start
    prefix = each_trial(np.broadcast_to(np.eye(2, dtype=np.uint64), (count, 2, 2)))
    for remaining in reversed(range(length.max())):
        tested = backend.call(
            next_steps, prefix, node, suffixes[remaining], weights, edges, field=points.field
        )
        possible, prefixes = map(np.asarray, tested)
        moving = np.flatnonzero(length > remaining)
        node[moving] = possible[moving].argmax(axis=1)
        prefix[moving] = prefixes[moving, :, node[moving]]
        nodes[moving, length[moving] - remaining] = node[moving]
    return Cycles(length, nodes[:, :size], prefix)


def add_layer(
    product: Array, weights: Array, edges: Array, labels: Array, degree: Array, *, field: Field
) -> Array:
    """Ŵ_t · product, where Ŵ_t has the block `labels[j] · weights[i, j]` for each edge {i, j}.

    Only those blocks are multiplied: round k takes every node's k-th neighbour.
    """
    xp = namespace(edges)
    nodes = xp.arange(len(edges), dtype=np.int32)

    def add_neighbours(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, unused = state
        present = masks.nonempty(unused)
        neighbour = materialize(xp.where(present, masks.lowest(unused), 0))

        def one_trial(total: Array, product: Array, weights: Array, labels: Array) -> Array:
            label = xp.where(present, take(labels, neighbour), 0)[:, None, None]
            blocks = materialize(field.multiply(take(weights, nodes, neighbour), label))
            return field.add(total, field.matmul(blocks, materialize(take(product, neighbour))))

        total = vmap(one_trial, total, product, weights, labels)
        return total, unused & ~masks.singleton(neighbour, unused)

    return for_range(degree, add_neighbours, (xp.zeros_like(product), edges))[0]


def identifying_diagonal(product: Array) -> Array:
    """The test of line 5 for every node: does it lie on an identifying closed walk?"""
    size = product.shape[1]
    nodes = namespace(product).arange(size, dtype=np.int32)
    blocks = product.reshape(-1, size, 2, size, 2).transpose(0, 1, 3, 2, 4)
    return _identifying(vmap(lambda trial: take(trial, nodes, nodes), blocks))


def next_steps(
    prefix: Array, node: Array, suffix: Array, weights: Array, edges: Array, *, field: Field
) -> tuple[Array, Array]:
    """For every next node at once: can the walk go there, and what is its product if it does?"""
    leaving = vmap(lambda trial: take(trial, node), weights)
    prefixes = materialize(field.matmul(prefix[:, None], materialize(leaving)))
    closed = materialize(field.matmul(prefixes, suffix))
    return _identifying(closed) & masks.unpack(take(edges, node)), prefixes


def _identifying(blocks: Array) -> Array:
    """Whether a block is, in any trial, not a multiple of the identity."""
    b, d, a, c = blocks[..., 0, 0], blocks[..., 0, 1], blocks[..., 1, 0], blocks[..., 1, 1]
    return ((a != 0) | (d != 0) | (b != c)).any(axis=0)
