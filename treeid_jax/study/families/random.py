"""The `random` family."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from treeid_jax.methods import masks
from treeid_jax.methods.graph import Graphs
from treeid_jax.study.families import Generated, draws, models_per_chunk
from treeid_jax.study.families.pairs import pair_count, to_masks
from treeid_jax.study.planner import Planner


@dataclass(frozen=True)
class Sample:
    settings: dict[str, Any]
    seed: int
    method: str

    @property
    def models(self) -> int:
        return int(self.settings["samples"])

    classifications = models

    @property
    def chunks(self) -> int:
        return len(self._starts)

    def error_bound(self, planner: Planner) -> float:
        return self.models * planner.for_trees(self.settings["nodes"]).error_bound

    def part(self, index: int) -> Generated:
        first = self._starts[index]
        count = min(self._starts.step, self.models - first)
        return Generated(self.block, self.settings["nodes"], first, count)

    def block(self, first: int, count: int) -> Graphs:
        """A block of models. The method has no bearing on it."""
        bits = draws.bits_for(self.seed, self.settings, first)
        settings, nodes = self.settings, self.settings["nodes"]
        parents = np.tile(masks.positions(masks.padded_size(nodes), 1), (count, 1))
        parents[:, 1:nodes] = draws.trees(settings["tree"], nodes, count, bits)

        pairs = pair_count(nodes - ("root_density" in settings))
        if "density" in settings:
            confounded = draws.with_chance(settings["density"], pairs, count, bits)
        else:
            confounded = draws.all_but(settings["missing"], pairs, count, bits)
        if "root_density" in settings:
            with_root = draws.with_chance(settings["root_density"], nodes - 1, count, bits)
            confounded = np.concatenate([with_root, confounded])
        return Graphs(parents, to_masks(confounded, nodes))

    @property
    def _starts(self) -> range:
        step = models_per_chunk(self.settings["nodes"], self.models, self.method)
        return range(0, self.models, step)
