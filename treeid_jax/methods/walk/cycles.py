"""Algorithm 1: a shortest identifying cycle, by layered products and self-reduction.

The controller runs on the host and sends the tests of a whole tile of graphs to the device at
once. A matrix of 2×2 blocks is kept as its block rows: [size, 2, columns].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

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
    degree = np.asarray(np.bitwise_count(edges).sum(axis=1).max(), np.int32)
    on_diagonal = np.eye(size, dtype=np.uint64)

    def extended(kernel: Callable[..., Any], product: Array, layer: int, *more: Array) -> Any:
        shared = (points.labels[layer - 1], degree, *more)
        return backend.call(kernel, product, weights, edges, shared=shared, field=points.field)

    def each_trial(blocks: Array) -> Array:
        return np.repeat(blocks[:, None], points.trials, axis=1)

    # Lines 1 to 5: the product for t + 1 extends the one for t. Of each block, only its image of
    # a random vector is kept: a multiple of the identity is what leaves every direction as it is.
    length, start = np.zeros(count, np.int32), np.zeros(count, np.int32)
    product = np.repeat((on_diagonal[:, None] * points.direction[:, None])[None], count, axis=0)
    layer = 0
    while ((length == 0) & (longest > layer)).any():
        layer += 1
        product, closes = extended(add_and_test_layer, product, layer, points.direction)
        closes = np.asarray(closes)
        first = (length == 0) & closes.any(axis=1)
        length[first], start[first] = layer, closes[first].argmax(axis=1)

    # Line 7: suffixes[m] sums the walks of m edges from each node to the start.
    suffixes = [each_trial(on_diagonal[start][..., None, None] * np.eye(2, dtype=np.uint64))]
    for layer in range(1, length.max()):
        suffixes.append(extended(add_layer, suffixes[-1], layer))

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
    nodes = xp.arange(edges.shape[1], dtype=np.int32)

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


def add_and_test_layer(product: Array, *arrays: Array, field: Field) -> tuple[Array, Array]:
    """With the test of line 5 for every node: does it lie on an identifying closed walk?"""
    weights, edges, labels, degree, direction = arrays
    product = add_layer(product, weights, edges, labels, degree, field=field)
    nodes = namespace(product).arange(product.shape[1], dtype=np.int32)
    images = vmap(lambda trial: take(trial, nodes[:, None], np.arange(2), nodes[:, None]), product)
    crossed = field.multiply(images, direction[:, None, ::-1, 0])
    return product, (crossed[..., 0] != crossed[..., 1]).any(axis=0)


def next_steps(
    prefix: Array, node: Array, suffix: Array, weights: Array, edges: Array, *, field: Field
) -> tuple[Array, Array]:
    """For every next node at once: can the walk go there, and what is its product if it does?"""
    leaving = vmap(lambda trial: take(trial, node), weights)
    prefixes = materialize(field.matmul(prefix[:, None], materialize(leaving)))
    closed = materialize(field.matmul(prefixes, suffix))
    return _identifying(closed) & masks.unpack(take(edges.T, node)), prefixes


def _identifying(blocks: Array) -> Array:
    """Whether a block is, in any trial, not a multiple of the identity."""
    b, d, a, c = blocks[..., 0, 0], blocks[..., 0, 1], blocks[..., 1, 0], blocks[..., 1, 1]
    return ((a != 0) | (d != 0) | (b != c)).any(axis=0)
