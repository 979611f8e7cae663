"""Sets of nodes as bit masks: arrays whose last axis holds the words, lowest bit first.

A graph is one mask per node. Its size is 8, 16, 32 or a multiple of 64, so that up to 64 nodes
a mask is a single word.
"""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from treeid_jax.backends.arrays import Array, materialize, namespace, take


def padded_size(nodes: int) -> int:
    """The size that a model is padded to. There are few, since each is compiled separately."""
    power = max(8, 1 << (nodes - 1).bit_length())
    step = power if power <= 128 else max(64, power // 8)
    return -(-nodes // step) * step


def word_type(size: int) -> np.dtype:
    return np.dtype(f"<u{min(size, 64) // 8}")


def from_flags(flags: NDArray[np.bool_]) -> NDArray[np.unsignedinteger]:
    """`pack` on the host, where NumPy has a far faster way."""
    words = np.packbits(flags, axis=None, bitorder="little").view(word_type(flags.shape[-1]))
    return words.reshape(*flags.shape[:-1], -1)


def pack(flags: Array) -> Array:
    xp, word = namespace(flags), word_type(flags.shape[-1])
    bits = flags.reshape(*flags.shape[:-1], -1, 8 * word.itemsize).astype(word)
    return xp.sum(bits << np.arange(8 * word.itemsize, dtype=word), axis=-1, dtype=word)


def unpack(masks: Array, dtype: DTypeLike = bool) -> Array:
    bits = masks[..., None] >> np.arange(_width(masks), dtype=masks.dtype)
    return (bits & 1).astype(dtype).reshape(*masks.shape[:-1], -1)


def nonempty(masks: Array) -> Array:
    return (masks != 0).any(axis=-1)


def singleton(node: Array, like: Array) -> Array:
    xp, width = namespace(like), _width(like)
    bit = xp.ones((), like.dtype) << (node & (width - 1)).astype(like.dtype)
    if like.shape[-1] == 1:
        return bit[..., None]
    here = (node // width)[..., None] == np.arange(like.shape[-1], dtype=node.dtype)
    return xp.where(here, bit[..., None], 0)


def identity(rows: Array) -> Array:
    """The graph of the same size in which each node has only itself."""
    return singleton(namespace(rows).arange(len(rows), dtype=np.int32), rows)


def lowest(masks: Array) -> Array:
    """The first node of each set, or the size of the graph where a set is empty."""
    xp, width, words = namespace(masks), _width(masks), masks.shape[-1]
    trailing_zeros = xp.bitwise_count(~masks & (masks - 1)).astype(np.int32)
    offsets = np.arange(words, dtype=np.int32) * width
    return xp.where(masks != 0, offsets + trailing_zeros, words * width).min(axis=-1)


def first_edge(rows: Array, among: Array) -> tuple[Array, Array, Array]:
    """The first edge of a graph that leaves each set in `among`: whether there is one, its ends."""
    xp = namespace(rows)
    tail = lowest(among & materialize(pack(nonempty(rows))))
    found = tail < len(rows)
    tail = materialize(xp.where(found, tail, 0))
    return found, tail, materialize(xp.where(found, lowest(take(rows, tail)), 0))


def transpose(rows: Array) -> Array:
    """Reverse every edge, by swapping the off-diagonal quarters of ever smaller blocks."""
    xp, width, words = namespace(rows), _width(rows), rows.shape[-1]
    blocks = rows.reshape(words, width, words).transpose(2, 0, 1)
    half = width // 2
    while half:
        low = rows.dtype.type(sum(1 << bit for bit in range(width) if not bit & half))
        pairs = blocks.reshape(words, words, -1, 2, half)
        upper, lower = pairs[..., 0, :], pairs[..., 1, :]
        change = ((upper >> half) ^ lower) & low
        blocks = xp.stack([upper ^ (change << half), lower ^ change], axis=-2)
        half //= 2
    return blocks.reshape(words, words, width).transpose(0, 2, 1).reshape(rows.shape)


def _width(masks: Array) -> int:
    return int(8 * masks.dtype.itemsize)
