"""Models as JSON objects: by names and edges, or by a parent array."""

import json
from typing import Any

from treeid_jax.errors import ModelError, at
from treeid_jax.model.model import Model
from treeid_jax.model.sketch import Sketch
from treeid_jax.names import Name, listed, shown
from treeid_jax.verdicts import ROOT

_KEYS = ("nodes", "directed", "parents", "bidirected", "latent")


def read(text: str) -> Sketch:
    return from_object(loads(text))


def write(model: Model) -> str:
    names = {name: name if type(name) is int else str(name) for name in model.nodes}
    parts = {
        "nodes": list(names.values()),
        "directed": [[names[a], names[b]] for a, b in model.directed_edges],
        "bidirected": [[names[a], names[b]] for a, b in model.bidirected_edges],
    }
    lines = (f'  "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in parts.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def loads(text: str, first_line: int = 1) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise at(first_line + error.lineno - 1, f"not valid JSON: {error.msg}") from None
    except ValueError as error:
        raise at(first_line, str(error)) from None
    except RecursionError:
        raise at(first_line, "the JSON is nested too deeply") from None


def from_object(content: Any) -> Sketch:
    if not isinstance(content, dict):
        raise ModelError("a model in JSON must be an object")
    # "bidirected" is required so that a misspelling cannot drop every such edge.
    if "bidirected" not in content or ("parents" in content) == ("directed" in content):
        raise ModelError(
            'a model in JSON needs the key "bidirected" and either "directed" or "parents"; '
            f"this one has {listed(list(content)) or 'none'}"
        )
    sketch = Sketch()
    if unknown := [key for key in content if key not in _KEYS]:
        sketch.note(ignored(unknown))
    for name in _names(content.get("nodes", []), "nodes"):
        sketch.declare(name)
    bidirected = _pairs(content, "bidirected")
    if "parents" in content:
        _read_parents(sketch, _names(content["parents"], "parents"))
        names = dict(enumerate(sketch.index))
        if any(type(name) is int and name != position for position, name in names.items()):
            raise ModelError(
                'with "parents", a number is a position, counted from 0. Write the names in '
                '"nodes" as strings.'
            )
        bidirected = [[names.get(end, end) for end in pair] for pair in bidirected]
    else:
        for pair in _pairs(content, "directed"):
            tail, head = (sketch.known(v) if "nodes" in content else [sketch.node(v)] for v in pair)
            sketch.directed(tail, head)
    for left, right in bidirected:
        sketch.bidirected(sketch.known(left), sketch.known(right))
    for name in _names(content.get("latent", []), "latent"):
        sketch.latent.update(sketch.known(name))
    return sketch


def ignored(keys: list[str]) -> str:
    return f"These keys were ignored: {listed(keys)}."


def _read_parents(sketch: Sketch, parents: list[Any]) -> None:
    for node in range(0 if sketch.index else len(parents)):
        sketch.node(node)
    if len(sketch.index) != len(parents):
        raise ModelError(f"there are {len(sketch.index)} names for {len(parents)} nodes")
    for child, parent in enumerate(parents):
        if not isinstance(parent, int) or not ROOT <= parent < len(parents):
            raise ModelError(f'"parents" gives node {child} the unknown parent {shown(parent)}')
        if parent != ROOT:
            sketch.directed([parent], [child])


def _names(values: Any, key: str) -> list[Name]:
    if not isinstance(values, list) or any(type(value) not in (str, int) for value in values):
        raise ModelError(f'"{key}" must be a list of strings or whole numbers')
    return values


def _pairs(content: dict[str, Any], key: str) -> list[list[Any]]:
    pairs = content[key]
    if not isinstance(pairs, list) or any(not isinstance(p, list) or len(p) != 2 for p in pairs):
        raise ModelError(f'"{key}" must be a list of pairs, such as [["x", "y"]]')
    return [_names(pair, f"{key}[{k}]") for k, pair in enumerate(pairs)]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {shown(key)} is given twice")
        content[key] = value
    return content
