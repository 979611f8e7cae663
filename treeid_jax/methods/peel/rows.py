"""The rows of many models in one table, from which each kernel gets those that are still alive."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from treeid_jax.backends import Backend
from treeid_jax.backends.arrays import Array
from treeid_jax.field.points import Points
from treeid_jax.methods.peel import kernels

CELLS = 2**16  # field elements in one call: few enough to stay in cache


class Bucket(NamedTuple):
    """Models with about as many rows, each filled up with dead ones."""

    models: Array
    index: Array  # [models, rows] into the table
    real: Array


@dataclass
class Rows:
    """Sorted by model and then by owner."""

    values: Array  # [rows, trials, 2 · size]
    model: Array
    owner: Array
    alive: Array
    missing: Array  # [models, size, size]
    points: Points
    backend: Backend

    @classmethod
    def of_edges(
        cls, edges: Array, bidirected: Array, parent_rows: Array, points: Points, backend: Backend
    ) -> "Rows":
        model, owner, parent = np.nonzero(edges.transpose(0, 2, 1))
        missing = ~(bidirected | np.eye(points.size, dtype=bool))
        table = (parent_rows[model, parent], model, owner.astype(np.int32))
        return cls(*table, np.ones(len(model), bool), missing, points, backend)

    def peel(self, tied: Array | None = None, among: Array | None = None) -> None:
        tied = np.zeros_like(self.missing) if tied is None else tied
        unfinished = np.ones(len(self.missing), bool) if among is None else among.copy()
        while buckets := list(self._buckets(unfinished)):
            for bucket in buckets:
                peeled = self._call(kernels.peel, bucket, tied[bucket.models])
                rows = bucket.index[bucket.real]
                self.values[rows] = peeled.values[bucket.real]
                self.alive[rows] = peeled.alive[bucket.real]
                unfinished[bucket.models] = peeled.unfinished

    def directions(self) -> Iterator[tuple[Bucket, kernels.Directions]]:
        for bucket in self._buckets(np.ones(len(self.missing), bool)):
            shared = (self.points.pair_weights, self.points.vector(bucket.index.shape[1]))
            yield bucket, self._call(kernels.jacobian, bucket, shared=shared)

    def pin(self, directions: list[tuple[Bucket, kernels.Directions]]) -> Array:
        """Drop the free rows and peel again. Gives the edges with infinitely many values."""
        infinite, pinned = np.zeros_like(self.missing), np.zeros(len(self.missing), bool)
        for bucket, found in directions:
            self.alive[bucket.index[found.free]] = False
            pinned[bucket.models] = found.free.any(axis=1)
            model, row, parent = np.nonzero(found.moving)
            infinite[bucket.models[model], parent, self.owner[bucket.index[model, row]]] = True
        self.peel(among=pinned)
        return infinite

    def varying(self) -> Array:
        """[models, parent, child]: the edges whose coordinate is not zero on all rows."""
        live, found = np.flatnonzero(self.alive), np.zeros_like(self.missing)
        row, parent = np.nonzero(self.values[live, :, self.points.size :].any(axis=1))
        found[self.model[live[row]], parent, self.owner[live[row]]] = True
        return found

    def of_model(self, model: int) -> Array:
        first, last = np.searchsorted(self.model, [model, model + 1])
        return first + np.flatnonzero(self.alive[first:last])

    def _buckets(self, wanted: Array) -> Iterator[Bucket]:
        live = np.flatnonzero(self.alive & wanted[self.model])
        counts = np.bincount(self.model[live], minlength=len(wanted))
        first, capacities = np.cumsum(counts) - counts, _capacities(counts)
        for capacity in sorted(set(capacities[counts > 0].tolist())):
            models = np.flatnonzero((capacities == capacity) & (counts > 0))
            real = np.arange(capacity) < counts[models, None]
            yield Bucket(models, live[first[models, None] + np.arange(capacity) * real], real)

    def _call(
        self, kernel: Callable[..., Any], bucket: Bucket, *more: Array, shared: Any = ()
    ) -> Any:
        models, index, real = bucket
        capacity = index.shape[1]
        side = isqrt(2 * capacity * max(capacity, self.points.size) * self.points.trials)
        arrays = (self.values[index], self.owner[index], real, self.missing[models], *more)
        tile = self.backend.tile(side, CELLS)
        return self.backend.map(kernel, *arrays, tile=tile, shared=shared, field=self.points.field)


def _capacities(counts: Array) -> Array:
    """There are few, since each is compiled separately."""
    powers = 1 << np.frexp(np.maximum(counts, 4) - 1)[1].astype(int)
    steps = np.where(powers <= 64, powers, powers // 4)
    return -(-counts // steps) * steps
