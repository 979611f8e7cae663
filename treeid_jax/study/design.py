"""A config, spelt out as combinations and chunks."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from treeid_jax.backends import Backend
from treeid_jax.methods.plan import Plan, make_plan
from treeid_jax.study.config import CensusModels, Config, RandomModels, read_config
from treeid_jax.study.families import Combination, Part, census, own, random
from treeid_jax.study.tally import Tally


class Place(NamedTuple):
    combination: int
    chunk: int


@dataclass(frozen=True)
class Chunk:
    """All that is needed to do one piece of a study, on any machine."""

    place: Place
    part: Part
    plan: Plan

    def run(self, backend: Backend) -> Tally:
        return self.part.tally(self.plan, backend)


@dataclass(frozen=True)
class Design:
    config: Config
    combinations: list[Combination]
    fingerprint: str  # equal for two configs exactly if they ask for the same counts

    def chunk(self, place: Place) -> Chunk:
        combination = self.combinations[place.combination]
        return Chunk(place, combination.part(place.chunk), self._plan(combination))

    def places(self) -> Iterator[Place]:
        for number, combination in enumerate(self.combinations):
            yield from (Place(number, index) for index in range(combination.chunks))

    @property
    def error_bound(self) -> float:
        return min(1.0, sum(entry["error_bound"] for entry in self.outline()))

    def outline(self) -> list[dict[str, Any]]:
        """What a dry run shows and the manifest keeps of each combination."""
        return [
            {
                "settings": each.settings,
                "models": each.models,
                "classifications": each.classifications,
                "chunks": each.chunks,
                "error_bound": min(1.0, each.classifications * self._plan(each).error_bound),
            }
            for each in self.combinations
        ]

    def _plan(self, combination: Combination) -> Plan:
        config, nodes = self.config, combination.settings["nodes"]
        return make_plan(nodes, method=config.method, seed=config.seed, error=config.error)


def design_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Design:
    config, folder = read_config(source)
    models, identity = config.models, config.model_dump(exclude_none=True)
    combinations: list[Combination]
    if isinstance(models, RandomModels):
        combinations = [*random.combinations(models, config.seed, config.method)]
    elif isinstance(models, CensusModels):
        combinations = [census.Census(nodes, config.method) for nodes in models.nodes]
    else:
        path = folder / os.path.expanduser(models.path)
        found, identity["models"]["path"] = own.combinations(path, models.lavaan_defaults)
        identity["models"].setdefault("lavaan_defaults", False)  # as format 1 stored its absence
        combinations = [*found]
    fingerprint = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    design = Design(config, combinations, fingerprint)
    design.outline()  # refuses a size or an error that the method cannot meet
    return design
