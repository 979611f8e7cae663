"""Where kernels run: NumPy on the host, or JAX on a device.

A kernel is a function of one model's arrays. A backend maps it over a tile of models.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Protocol

import numpy as np

from treeid_jax.backends.arrays import Array, combine_trees, vmap


class Backend(Protocol):
    def tile(self, size: int, cells: int) -> int:
        """How many models of a size go into one call, for a kernel best run on so many cells."""

    def keep(self, array: Array) -> Array:
        """Move an array that several calls will read to where they run."""

    def call(
        self,
        kernel: Callable[..., Any],
        *models: Array,
        shared: tuple[Array, ...] = (),
        **static: Hashable,
    ) -> Any:
        """`kernel(*one_model, *shared, **static)` for each model along the leading axis."""


class Host:
    """Runs kernels with NumPy, a model at a time. Nothing is imported or compiled."""

    def tile(self, size: int, cells: int) -> int:
        return 1

    def keep(self, array: Array) -> Array:
        return array

    def call(
        self,
        kernel: Callable[..., Any],
        *models: Array,
        shared: tuple[Array, ...] = (),
        **static: Hashable,
    ) -> Any:
        bound = partial(kernel, **static)
        with np.errstate(over="ignore"):  # unsigned arithmetic wraps round by design
            return vmap(lambda *model: bound(*model, *shared), *models)


def in_tiles(function: Callable[..., Any], tile: int, *models: Array) -> Any:
    """Apply `function` to tiles of exactly `tile` models, and join its results on the host."""
    count = len(models[0])
    results = [
        function(*(_filled(array[start : start + tile], tile) for array in models))
        for start in range(0, count, tile)
    ]
    return combine_trees(lambda parts: np.concatenate(parts)[:count], results)


def _filled(array: Array, length: int) -> Array:
    """Repeat the last model, so that no batch size needs a compilation of its own."""
    if len(array) == length:
        return array
    return np.concatenate([array, np.repeat(array[-1:], length - len(array), axis=0)])
