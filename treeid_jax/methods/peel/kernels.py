"""The peel and the Jacobian in the field, for one model.

A row belongs to a node i, its owner, and stands for a vector u over the parents of i. Its values
are [trials, 2 · size]: u · a[pa i, :], and then u itself among all nodes. A test counts as non-zero
if it is so in any trial.
"""

from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import (
    Array,
    any_by_group,
    for_range,
    materialize,
    namespace,
    on_rows,
    put,
    take,
)
from treeid_jax.field.arithmetic import Field

_ROUNDS = 2  # in one call; the controller then drops the rows and the models that are done


class Peeled(NamedTuple):
    values: Array
    alive: Array
    unfinished: Array


class Directions(NamedTuple):
    free: Array  # [rows] the free columns of the Jacobian's echelon form
    kernel: Array  # [rows, trials, rows]: for each free row, a combination of rows in the kernel
    moving: Array  # [rows, size]: the parents of its owner whose edge has infinitely many values


def parent_rows(
    directed: Array, bidirected: Array, paths: Array, omega: Array, *, field: Field
) -> Array:
    """The row of each node as a parent, up to a factor, from (I - Λᵀ) a = Ω."""
    xp, size = namespace(directed), len(directed)
    diagonal = np.eye(size, dtype=bool)
    left = xp.where(diagonal, 1, xp.where(directed, field.negate(paths), 0)).transpose(2, 0, 1)
    right = xp.where(bidirected | diagonal, omega, 0).transpose(2, 0, 1)
    rows, nodes = xp.concatenate([right, left], axis=2), np.arange(size, dtype=np.int32)

    def clear_column(k: Array, state: tuple[Array]) -> tuple[Array]:
        return (_clear(state[0], nodes != xp.asarray(k, np.int32), k, size + k, field),)

    return for_range(size, clear_column, (rows,))[0]


def peel(
    values: Array, owner: Array, alive: Array, missing: Array, tied: Array, *, field: Field
) -> Peeled:
    """Rounds in which each node that has a lender loses a row.

    Node j does not lend to i while it has rows and `tied[j, i]` holds.
    """
    size = len(missing)
    rows = np.arange(len(owner), dtype=np.int32)
    member = owner[:, None] == np.arange(size, dtype=owner.dtype)

    def cuts(values: Array, alive: Array) -> Array:
        nonzero = (values[..., :size] != 0).any(axis=1) & alive[:, None]
        has_rows = (member & alive[:, None]).any(axis=0)
        busy = any_by_group(nonzero, owner, size) | (tied & has_rows[:, None])
        return nonzero & take(missing & ~busy.T, owner)

    def one_round(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, alive = state
        usable = cuts(values, alive)
        candidates = member & usable.any(axis=1)[:, None]
        active = take(candidates.any(axis=0), owner) & alive
        pivot = take(candidates.argmax(axis=0).astype(np.int32), owner)
        column = take(usable.argmax(axis=1).astype(np.int32), pivot)
        factors = take(values.transpose(0, 2, 1), rows, column)
        chosen = active & (pivot != rows) & (factors != 0).any(axis=1)
        arrays = (values, factors, take(values, pivot), take(factors, pivot))
        return on_rows(chosen, values, field.cancel, *arrays), alive & ~(active & (pivot == rows))

    values, alive = materialize(for_range(_ROUNDS, one_round, (values, alive)))
    return Peeled(values, alive, cuts(values, alive).any())


def jacobian(
    values: Array,
    owner: Array,
    alive: Array,
    missing: Array,
    pair_weights: Array,
    mix: Array,
    *,
    field: Field,
) -> Directions:
    """The kernel of J, as that of Jᵀ D J with a random diagonal D.

    That matrix has only a row for each unknown, and acts like a positive semidefinite one: where
    a diagonal entry is zero, so is its row. So the elimination needs no search for pivots.
    """
    xp, size, count = namespace(values), len(missing), len(owner)
    rows = np.arange(count, dtype=np.int32)
    same = (owner[:, None] == owner) & alive & alive[:, None]
    slopes = xp.where((take(missing, owner) & alive[:, None])[:, None], values[..., :size], 0)
    weighted = materialize(field.multiply(slopes, take(pair_weights.transpose(1, 0, 2), owner)))

    def at_owners(array: Array) -> Array:
        return take(array.transpose(2, 1, 0), owner)

    def add_own_node(k: Array, state: tuple[Array]) -> tuple[Array]:
        def products(others: Array) -> Array:
            return field.sum(field.multiply(others, weighted[k]), axis=2)

        (gram,) = state
        return (put(gram, k, on_rows(same[k], gram[k].T, products, slopes).T),)

    def clear_column(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        work, free = state
        pivotal = (work[k, :, k] != 0).any()
        below = pivotal & (rows > xp.asarray(k, np.int32))
        return _clear(work, below, k, k, field), put(free, k, alive[k] & ~pivotal)

    across = field.multiply(at_owners(weighted).transpose(2, 1, 0), at_owners(slopes))
    (gram,) = for_range(count, add_own_node, (xp.where(alive, across, 0),))
    identity = xp.broadcast_to(np.eye(count, dtype=np.uint64)[:, None], gram.shape)
    start = (xp.concatenate([gram, identity], axis=2), xp.zeros_like(alive))
    work, free = for_range(count, clear_column, start)
    kernel = xp.where(free[:, None, None], work[..., count:], 0)

    # A coordinate is zero on the kernel if it is zero on a random vector of it.
    drawn = materialize(field.sum(field.multiply(kernel, mix.T[..., None]), axis=0))
    parts = materialize(field.multiply(values[..., size:], drawn.T[..., None]))

    def add_part(k: Array, state: tuple[Array]) -> tuple[Array]:
        return (on_rows(same[k], state[0], lambda so_far: field.add(so_far, parts[k]), state[0]),)

    (drift,) = for_range(count, add_part, (xp.zeros_like(parts),))
    return Directions(free, kernel, (drift != 0).any(axis=1))


def _clear(rows: Array, among: Array, pivot: Array, column: Array, field: Field) -> Array:
    """Make a column zero in some rows, by the pivot's row."""
    factors, pivot_row = rows[:, :, column], rows[pivot]

    def cancel(rows: Array, factors: Array) -> Array:
        return field.cancel(rows, factors, pivot_row, pivot_row[:, column])

    return on_rows(among & (factors != 0).any(axis=1), rows, cancel, rows, factors)
