"""Where kernels run: NumPy on the host, or JAX on a device.

A kernel is a function of one model's arrays, which a backend maps over a tile of models. One that
is marked `models_last` takes the whole tile, with the models on the last axis of every array.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from treeid_jax.backends.arrays import Array, combine_trees, materialize, namespace, vmap

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def models_last(kernel: Kernel) -> Kernel:
    """Every operation of such a kernel is a vector instruction across models. `vmap` would move
    them to the front."""
    kernel.models_last = True  # type: ignore[attr-defined]
    return kernel


def over_tile(
    kernel: Callable[..., Any],
    models: Sequence[Array],
    shared: Sequence[Array],
    static: dict[str, Hashable],
) -> Any:
    """Run a kernel on arrays of either library that have the models first."""
    if not hasattr(kernel, "models_last"):
        return vmap(lambda *model: kernel(*model, *shared, **static), *models)
    moveaxis = namespace(models[0]).moveaxis
    results = kernel(*materialize(tuple(moveaxis(a, 0, -1) for a in models)), *shared, **static)
    return combine_trees(lambda arrays: moveaxis(arrays[0], -1, 0), [materialize(results)])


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
    """Runs kernels with NumPy. Nothing is imported or compiled."""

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
        with np.errstate(over="ignore"):  # unsigned arithmetic wraps round by design
            return over_tile(kernel, models, shared, static)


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
