"""What the graph alone settles, by bit masks: the cuts of the peel that need no arithmetic."""

from typing import NamedTuple

import numpy as np

from treeid_jax.backends import models_last
from treeid_jax.backends.arrays import Array, fold, for_range, materialize, namespace
from treeid_jax.methods.masks import positions

LARGEST_SIZE = 64


class Screened(NamedTuple):
    """Matrices [parent, child], and one [j, i]."""

    open: Array  # the edges that are left for the field
    infinite: Array  # those that appear in no equation; all others have one value
    tied: Array  # whether a[pa j, i] ≠ 0
    any_open: Array


@models_last
def screen(directed: Array, bidirected: Array, *, whole_nodes: bool) -> Screened:
    """With `whole_nodes`, a node lends as under the half-trek criterion."""
    xp, size = namespace(directed), len(directed)
    word = np.dtype(f"u{max(2, 1 << (size - 1).bit_length() - 3)}")
    bits, zero = word.type(1) << positions(size, directed.ndim - 1).astype(word), word.type(0)

    def union(chosen: Array, sets: Array) -> Array:
        """For each column, of the sets in its chosen rows."""
        return fold("bitwise_or", sets & (0 - chosen.astype(word)))

    def packed(flags: Array) -> Array:
        return union(flags, bits[:, None])

    def members(sets: Array) -> Array:
        return (sets & bits[:, None]) != 0

    def close(k: Array, state: tuple[Array]) -> tuple[Array]:
        (reached,) = state
        return (reached | (reached[k] & (0 - ((reached >> xp.asarray(k, word)) & 1))),)

    parents, confounded = materialize((packed(directed), packed(bidirected) | bits))
    (descendants,) = for_range(size, close, (packed(directed.swapaxes(0, 1)) | bits,))
    missing = ~members(confounded)
    correlated = materialize(union(~missing, descendants[:, None]))  # of j: each v with a[v, j] ≠ 0
    tied = (parents[:, None] & correlated) != 0
    involved = materialize(union(missing, correlated[:, None]))

    def cut(_: Array, state: tuple[Array]) -> tuple[Array]:
        (left,) = state
        busy = tied & (left != 0)[:, None] if whole_nodes else (left[:, None] & correlated) != 0
        lends = missing & ~busy  # [j, i]
        reached = left & correlated[:, None]
        alone = union(lends & (reached & (reached - 1) == 0), reached)
        # Parents that all lend give a matrix with a diagonal of its own, so of full rank.
        return (xp.where(left & ~alone & ~packed(lends) == 0, zero, left & ~alone),)

    start = parents if whole_nodes else parents & involved
    (left,) = materialize(for_range(size, cut, (start,)))
    any_open = fold("logical_or", left != 0)
    return Screened(members(left), members(parents & ~involved), tied, any_open)
