"""Random trees and edges.

Only a bit generator's raw output is used. NumPy keeps that the same in every version, which it
does not promise for its distributions, and a study's counts must depend on the config alone.
"""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.random import BitGenerator

from treeid_jax.backends.arrays import Array


def bits_for(seed: int, settings: dict[str, Any], first: int) -> BitGenerator:
    """For the block that starts at `first`. Other blocks and combinations have no bearing on it."""
    key = json.dumps([seed, settings, first], sort_keys=True)
    return np.random.PCG64(int.from_bytes(hashlib.sha256(key.encode()).digest()))


def trees(kind: str, nodes: int, models: int, bits: BitGenerator) -> Array:
    """[models, nodes - 1]: the parents of nodes 1, 2, ..., each before its child."""
    child = np.arange(1, nodes)
    if kind == "recursive":
        return _below(child, (models, nodes - 1), bits)
    if kind == "uniform":
        # Aldous (1990): but for its labels, which confounding ignores, this is a uniform tree.
        return np.minimum(_below(nodes, (models, nodes - 1), bits), child - 1)
    fixed = {"path": child - 1, "star": 0 * child, "binary": (child - 1) // 2}[kind]
    return np.broadcast_to(fixed, (models, nodes - 1))


def with_chance(chance: float, pairs: int, models: int, bits: BitGenerator) -> Array:
    """Independent flags [pairs, models]. A byte settles most; only ties draw 32 more bits."""
    if chance in (0, 1):
        return np.full((pairs, models), bool(chance))
    leading, rest = divmod(min(round(chance * 2**40), 2**40 - 1), 2**32)
    drawn = _raw(np.dtype("u1"), pairs * models, bits)
    flags = drawn < leading
    ties = np.flatnonzero(drawn == leading)
    flags[ties] = _raw(np.dtype("<u4"), len(ties), bits) < rest
    return flags.reshape(pairs, models)


def all_but(missing: int, pairs: int, models: int, bits: BitGenerator) -> Array:
    """Flags [pairs, models] with a uniform set of exactly `missing` false, by Floyd's sampling."""
    wanted = min(missing, pairs - missing)
    chosen, column = np.zeros(pairs * models, bool), np.arange(models)
    for last in range(pairs - wanted, pairs):
        pick = _below(last + 1, (models,), bits) * models + column
        chosen[last * models : (last + 1) * models] = chosen[pick]
        chosen[pick] = True
    return (~chosen if wanted == missing else chosen).reshape(pairs, models)


def _below(limit: Array, shape: tuple[int, ...], bits: BitGenerator) -> Array:
    """Integers under `limit`. The chance of each is within 2**-32 of uniform."""
    return _raw(np.dtype("<u4"), int(np.prod(shape)), bits).reshape(shape) * np.int64(limit) >> 32


def _raw(word: np.dtype, count: int, bits: BitGenerator) -> Array:
    raw = bits.random_raw(-(-count * word.itemsize // 8))
    return raw.astype("<u8", copy=False).view(word)[:count]
