"""A shortcut: two chords of one component, at a point where the sweeps are cheap.

It settles only what non-zero values prove, so it cannot err, and its point need not be uniform.
Two chords that disagree prove `two_cycles`; a lone chord with c ≠ 0 and no pole proves
`two_roots`. That is most of what the screen leaves, at a third of the cost of `examine`.
"""

import operator
from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array, for_range, materialize, namespace, put, take
from treeid_jax.field.arithmetic import Field
from treeid_jax.methods import graph, masks
from treeid_jax.methods.graph import UNDECIDED
from treeid_jax.verdicts import Reason

LARGEST_SIZE = 64
_ENTRY_MASK = np.uint64(2**32 // LARGEST_SIZE**2 - 1)  # Σ then fits 32 bits with no reduction


class _Tree(NamedTuple):
    """A spanning tree of one component, a node for each step of its growth."""

    visited: Array
    discovered: Array
    node: Array  # [steps]
    via: Array  # [steps] the earlier node that it hangs on
    chords: Array  # [steps] masks of its other earlier neighbours
    step: Array  # [nodes] when each was added


def probe(
    parents: Array, bidirected: Array, edges: Array, reasons: Array, omega: Array, *, field: Field
) -> Array:
    """`reasons`, with the first undecided component decided if its two chords allow."""
    xp, add, multiply = namespace(parents), field.add, field.multiply
    undecided = materialize(masks.pack(reasons == UNDECIDED))
    tree = _grow(edges, masks.singleton(masks.lowest(undecided), undecided))
    omega = graph.restrict((omega & _ENTRY_MASK).astype(np.uint32), bidirected)
    a = graph.sweep(parents, omega, operator.add)
    sigma = graph.sweep(parents, materialize(a.T), operator.add)

    def equation(i: Array, j: Array) -> tuple[Array, ...]:
        """The factors of u_i and u_j in the equation of the edge {i, j}, and its right side."""
        p, q = materialize((take(parents, i), take(parents, j)))
        entries = (take(a, q, i), take(a, p, j), take(sigma, p, q))
        return materialize(tuple(entry.astype(np.uint64) for entry in entries))

    # At each step, u = (alpha t + beta) / gamma.
    own, other, constant = equation(tree.node, tree.via)
    earlier = materialize(take(tree.step, tree.via).astype(np.int32))

    def carry(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        k = step + 1
        alpha, beta, gamma = (take(part, earlier[k]) for part in state)
        moved = (
            field.negate(multiply(other[k], alpha)),
            field.subtract(multiply(constant[k], gamma), multiply(other[k], beta)),
            multiply(own[k], gamma),
        )
        return tuple(put(part, k, value) for part, value in zip(state, moved, strict=True))

    ones = xp.ones(len(parents), np.uint64)
    alpha, beta, gamma = for_range(len(parents) - 1, carry, (ones, 0 * ones, ones))

    def chord(step: Array, j: Array) -> tuple[Array, Array]:
        """c and d of the chord from the node of a step to node j."""
        i, step_j = materialize((take(tree.node, step), take(tree.step, j).astype(np.int32)))
        factor_i, factor_j, right = equation(i, j)
        (alpha_i, beta_i, gamma_i), (alpha_j, beta_j, gamma_j) = (
            materialize((take(alpha, k), take(beta, k), take(gamma, k))) for k in (step, step_j)
        )
        weight_i, weight_j = materialize((multiply(factor_i, gamma_j), multiply(factor_j, gamma_i)))
        c = add(multiply(weight_i, alpha_i), multiply(weight_j, alpha_j))
        known = add(multiply(weight_i, beta_i), multiply(weight_j, beta_j))
        return materialize((c, field.subtract(multiply(right, multiply(gamma_i, gamma_j)), known)))

    # The first chord and the last: two that lie close together agree more often.
    steps, anywhere = xp.arange(len(parents), dtype=np.int32), ~xp.zeros_like(undecided)
    _, first_step, first_end = masks.first_edge(tree.chords, anywhere)
    first = xp.where((steps == first_step)[:, None], masks.singleton(first_end, undecided), 0)
    several, from_last, last_end = masks.first_edge(
        materialize(tree.chords ^ first)[::-1], anywhere
    )
    c, d = chord(first_step, first_end)
    last_c, last_d = chord(len(parents) - 1 - from_last, last_end)

    unused = steps >= xp.bitwise_count(tree.visited[0]).astype(np.int32)
    finite = (materialize(add(multiply(alpha, d), multiply(beta, c)) != 0) | unused).all()
    found = graph.first_true(
        (several & (multiply(c, last_d) != multiply(last_c, d)), Reason.TWO_CYCLES),
        (~several & (c != 0) & finite, Reason.TWO_ROOTS),
        otherwise=UNDECIDED,
    )
    return xp.where(masks.unpack(tree.visited), materialize(found), reasons)


def _grow(edges: Array, start: Array) -> _Tree:
    """Unlike `graph.search`, this keeps the order of the steps, and no levels."""
    xp = namespace(edges)
    nodes = xp.arange(len(edges), dtype=np.uint8)

    def visit(k: Array, tree: _Tree) -> _Tree:
        frontier = tree.discovered & ~tree.visited
        growing = masks.nonempty(frontier)
        node = xp.where(growing, masks.lowest(frontier), 0)
        around = xp.where(growing, take(edges, node), 0)
        earlier = around & tree.visited
        via = xp.where(masks.nonempty(earlier), masks.lowest(earlier), node)
        return _Tree(
            visited=tree.visited | xp.where(growing, masks.singleton(node, start), 0),
            discovered=tree.discovered | around,
            node=put(tree.node, k, node),
            via=put(tree.via, k, via),
            chords=put(tree.chords, k, earlier & ~masks.singleton(via, start)),
            step=xp.where(growing & (nodes == node.astype(np.uint8)), xp.uint8(k), tree.step),
        )

    node, via = xp.zeros((2, len(edges)), np.int32)
    empty = _Tree(0 * start, start, node, via, xp.zeros_like(edges), xp.zeros_like(nodes))
    return for_range(len(edges), visit, empty)
