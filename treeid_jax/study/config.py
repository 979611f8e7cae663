"""A study's config: reading it, checking it, and saying what is wrong with it."""

import os
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from treeid_jax.errors import ModelError, naming
from treeid_jax.field.bounds import DEFAULT_ERROR
from treeid_jax.files import clean, decode, read_bytes
from treeid_jax.limits import (
    MAX_ACYCLIC_CENSUS_NODES,
    MAX_BATCH_GRAPH_NODES,
    MAX_CENSUS_NODES,
    MAX_CONFIG_BYTES,
    MAX_CYCLIC_CENSUS_NODES,
    MAX_NODES,
    MAX_SAMPLES,
)
from treeid_jax.names import printable

Setting = TypeVar("Setting")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _distinct(values: list[Any]) -> list[Any]:
    if not values or len(set(values)) < len(values):
        raise ValueError("a list must have at least one value, and none twice")
    return values


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Swept = Annotated[list[Setting], BeforeValidator(_as_list), AfterValidator(_distinct)]
Count = Annotated[int, BeforeValidator(_whole)]  # so that 1e6 is a number of samples
Chance = Annotated[float, Field(ge=0, le=1)]
Samples = Annotated[Count, Field(ge=1, le=MAX_SAMPLES)]
Tree = Literal["recursive", "uniform", "path", "star", "binary"]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class RandomModels(_Section):
    family: Literal["random"]
    nodes: Swept[Annotated[Count, Field(ge=2, le=MAX_NODES)]]
    tree: Swept[Tree] = ["recursive"]
    density: Swept[Chance] | None = None
    missing: Swept[Annotated[Count, Field(ge=0)]] | None = None
    root_density: Swept[Chance] | None = None
    samples: Swept[Samples]

    @model_validator(mode="after")
    def _check_confounding(self) -> Self:
        if (self.density is None) == (self.missing is None):
            raise ValueError("give either density or missing")
        free = min(self.nodes) - (self.root_density is not None)
        if self.missing and max(self.missing) > (pairs := free * (free - 1) // 2):
            raise ValueError(
                f"missing = {max(self.missing)} is more than the {pairs} pairs "
                f"to choose from with nodes = {min(self.nodes)}"
            )
        return self


class CensusModels(_Section):
    family: Literal["census"]
    nodes: Swept[Annotated[Count, Field(ge=2, le=MAX_CENSUS_NODES)]]


class GraphModels(_Section):
    family: Literal["graphs"]
    nodes: Swept[Annotated[Count, Field(ge=2, le=MAX_BATCH_GRAPH_NODES)]]
    arrows: Swept[Chance]
    feedback: Swept[Chance] = [0.0]
    density: Swept[Chance]
    samples: Swept[Samples]


class GraphCensusModels(_Section):
    family: Literal["graph_census"]
    nodes: Swept[Annotated[Count, Field(ge=2, le=MAX_ACYCLIC_CENSUS_NODES)]]
    cyclic: Swept[bool] = [False]

    @model_validator(mode="after")
    def _check_cyclic(self) -> Self:
        if True in self.cyclic and max(self.nodes) > MAX_CYCLIC_CENSUS_NODES:
            raise ValueError(
                f"with cyclic = true the limit is {MAX_CYCLIC_CENSUS_NODES} nodes, "
                f"not {max(self.nodes)}"
            )
        return self


class FileModels(_Section):
    family: Literal["files"]
    path: str
    lavaan_defaults: bool | None = None


class Config(_Section):
    seed: Annotated[int, Field(ge=0)] = 0
    method: Literal["auto", "spanning", "walk", "peel"] = "auto"
    error: Annotated[float, Field(gt=0, lt=1)] = DEFAULT_ERROR
    models: Annotated[
        RandomModels | CensusModels | GraphModels | GraphCensusModels | FileModels,
        Field(discriminator="family"),
    ]

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        family = self.models.family
        if self.method not in ("auto", *METHODS[family]):
            raise ValueError(
                f"method {self.method!r} cannot take the family {family!r}. Leave out method, or "
                f"give {' or '.join(map(repr, METHODS[family]))}"
            )
        return self


METHODS = {  # the first is the default
    "random": ("spanning", "walk"),
    "census": ("spanning", "walk"),
    "graphs": ("peel",),
    "graph_census": ("peel",),
    "files": ("auto", "spanning", "walk", "peel"),
}

_FAMILIES: dict[str, type[_Section]] = {
    "random": RandomModels,
    "census": CensusModels,
    "graphs": GraphModels,
    "graph_census": GraphCensusModels,
    "files": FileModels,
}


def read_config(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[Config, Path]:
    """The config, and the folder from which a relative path in it starts."""
    if isinstance(source, Mapping):
        return _validated(_as_in_toml(source)), Path()
    with naming(source):
        text = clean(decode(read_bytes(Path(source), MAX_CONFIG_BYTES)).text)
        try:
            return _validated(tomllib.loads(text)), Path(source).parent
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ModelError(f"not valid TOML: {error}") from None


def _as_in_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_in_toml(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_as_in_toml, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _validated(content: dict[str, Any]) -> Config:
    try:
        return Config.model_validate(content)
    except ValidationError as error:
        raise ModelError(printable("; ".join(map(_complaint, error.errors())))) from None


def _complaint(error: Mapping[str, Any]) -> str:
    path = [part for part in error["loc"] if isinstance(part, str)]
    section: type[_Section] = Config
    if len(path) > 1:
        section = _FAMILIES[path.pop(1)]  # pydantic names the family as a step of the path
    key = ".".join(path)
    match error["type"]:
        case "extra_forbidden":
            known = list(section.model_fields)
            close = get_close_matches(path[-1].lower(), known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
            return f"unknown key {key} ({hint})"
        case "missing":
            return f"the key {key} is missing"
        case "union_tag_not_found" | "union_tag_invalid":
            given = error["input"].get("family")
            found = (
                f"but the keys are {', '.join(error['input'])}"
                if given is None
                else f"not {given!r}"
            )
            return f"models.family must be one of {', '.join(_FAMILIES)}, {found}"
    message = error["msg"].removeprefix("Value error, ")
    given = "" if isinstance(error["input"], dict) else f" = {error['input']!r}"
    return f"{key}{given}: {message[0].lower()}{message[1:]}" if key else message
