"""What the graph alone settles, by bit masks: the cuts of the peel that need no arithmetic."""

from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array, for_range, materialize, namespace

LARGEST_SIZE = 64


class Screened(NamedTuple):
    """Matrices [parent, child], and one [j, i]."""

    open: Array  # the edges that are left for the field
    infinite: Array  # those that appear in no equation; all others have one value
    tied: Array  # whether a[pa j, i] ≠ 0
    any_open: Array


def screen(directed: Array, bidirected: Array, *, whole_nodes: bool) -> Screened:
    """With `whole_nodes`, a node lends as under the half-trek criterion."""
    xp, size = namespace(directed), len(directed)
    word = np.dtype(f"u{max(2, 1 << (size - 1).bit_length() - 3)}")
    bits, zero = word.type(1) << np.arange(size, dtype=word), word.type(0)

    def packed(flags: Array) -> Array:
        """The set of rows that is true in each column."""
        return materialize(xp.where(flags, bits[:, None], zero).sum(axis=0, dtype=word))

    def members(sets: Array) -> Array:
        return (sets & bits[:, None]) != 0

    def union(sets: Array) -> Array:
        return xp.bitwise_or.reduce(sets, axis=0)

    def close(k: Array, state: tuple[Array]) -> tuple[Array]:
        (reached,) = state
        return (reached | xp.where((reached >> xp.asarray(k, word)) & 1 != 0, reached[k], zero),)

    parents, confounded = packed(directed), packed(bidirected) | bits
    (descendants,) = for_range(size, close, (packed(directed.T) | bits,))
    correlated = materialize(union(xp.where(members(confounded), descendants[:, None], zero)))
    missing = ~members(confounded)  # correlated[j] holds each v with a[v, j] ≠ 0
    tied = (parents[:, None] & correlated) != 0
    involved = materialize(union(xp.where(missing, correlated[:, None], zero)))

    def cut(_: Array, state: tuple[Array]) -> tuple[Array]:
        (left,) = state
        busy = tied & (left != 0)[:, None] if whole_nodes else (left[:, None] & correlated) != 0
        lends = missing & ~busy  # [j, i]
        reached = left & correlated[:, None]
        alone = union(xp.where(lends & (reached & (reached - 1) == 0), reached, zero))
        # Parents that all lend give a matrix with a diagonal of its own, so of full rank.
        lenders = union(xp.where(lends, bits[:, None], zero))
        return (xp.where(left & ~alone & ~lenders == 0, zero, left & ~alone),)

    start = parents if whole_nodes else parents & involved
    (left,) = materialize(for_range(size, cut, (start,)))
    return Screened(members(left), members(parents & ~involved), tied, (left != 0).any())
