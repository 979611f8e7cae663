"""A config, spelt out as combinations and chunks."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from treeid_jax.errors import ModelError
from treeid_jax.limits import MAX_COMBINATIONS
from treeid_jax.study.config import METHODS, Config, FileModels, read_config
from treeid_jax.study.families import Combination, Part, census, graph_census, graphs, own, random
from treeid_jax.study.families.entries import Route
from treeid_jax.study.planner import Planner


class Place(NamedTuple):
    combination: int
    chunk: int


@dataclass(frozen=True)
class Chunk:
    """All that is needed to do one piece of a study, on any machine."""

    place: Place
    part: Part
    planner: Planner


@dataclass(frozen=True)
class Design:
    config: Config
    home: Path  # where a relative path in the config starts
    combinations: list[Combination]
    fingerprint: str  # equal for two configs exactly if they ask for the same counts

    def chunk(self, place: Place) -> Chunk:
        part = self.combinations[place.combination].part(place.chunk)
        return Chunk(place, part, _planner(self.config))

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
                "error_bound": min(1.0, each.error_bound(_planner(self.config))),
            }
            for each in self.combinations
        ]

    def begun_with(self, method: str | None) -> "Design":
        """A study that the default method began on the stand-ins of latent nodes goes on so."""
        if (self.config.method, method) == ("auto", "spanning"):
            with suppress(ModelError):  # other models, which the fingerprint will tell
                return _design(self.config.model_copy(update={"method": method}), self.home)
        return self


def design_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Design:
    config, home = read_config(source)
    if config.method == "auto":
        config = config.model_copy(update={"method": METHODS[config.models.family][0]})
    return _design(config, home)


def _design(config: Config, home: Path) -> Design:
    models, identity = config.models, config.model_dump(exclude_none=True)
    combinations: list[Combination]
    if isinstance(models, FileModels):
        path = home / os.path.expanduser(models.path)
        found, digest = own.combinations(path, models.lavaan_defaults, _planner(config))
        if config.method == "auto" and all(set(each.routes) == {Route.TREES} for each in found):
            config = config.model_copy(update={"method": "spanning"})
        identity["method"], identity["models"]["path"] = config.method, digest
        identity["models"].setdefault("lavaan_defaults", False)  # as format 1 stored its absence
        combinations = [*found]
    else:
        combinations = [_generated(config, settings) for settings in _settings(config)]
    fingerprint = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    design = Design(config, home, combinations, fingerprint)
    design.outline()  # refuses a size or an error that the method cannot meet
    return design


def _settings(config: Config) -> list[dict[str, Any]]:
    swept = config.models.model_dump(exclude={"family"}, exclude_none=True)
    if (count := prod(map(len, swept.values()))) > MAX_COMBINATIONS:
        raise ModelError(
            f"the lists give {count:,} combinations; the limit is {MAX_COMBINATIONS:,}"
        )
    settings = [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
    return sorted(settings, key=lambda each: each.get("cyclic", False))


def _generated(config: Config, settings: dict[str, Any]) -> Combination:
    match config.models.family:
        case "random":
            return random.Sample(settings, config.seed, config.method)
        case "census":
            return census.Census(settings["nodes"], config.method)
        case "graphs":
            return graphs.sample(settings, config.seed)
        case _:
            return graph_census.census(settings)


def _planner(config: Config) -> Planner:
    return Planner(config.method, config.seed, config.error)
