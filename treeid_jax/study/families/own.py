"""The `files` family: the user's own models, from a folder or a JSON Lines file."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from treeid_jax.backends import Backend
from treeid_jax.backends.arrays import Array
from treeid_jax.classify import decide_block
from treeid_jax.errors import ModelError, naming
from treeid_jax.files import clean, decode, read_bytes
from treeid_jax.formats import json_model, load, parse
from treeid_jax.formats.tokens import numbered_lines
from treeid_jax.limits import MAX_DATA_BYTES
from treeid_jax.methods.plan import Plan
from treeid_jax.model.model import Model, with_notes
from treeid_jax.study.families import models_per_block
from treeid_jax.study.tally import Tally
from treeid_jax.verdicts import ROOT, Reason, Verdict, tree_verdicts

_CLUTTER = ("Thumbs.db", "desktop.ini")
_LABELS = {ROOT: "root", **{int(reason): reason.label for reason in Reason}}


class Entry(NamedTuple):
    """A model in few bytes, since all are read before the study starts."""

    number: int
    name: str
    nodes: tuple[str, ...]
    parents: tuple[int, ...]
    packed: bytes
    notes: tuple[str, ...]

    def bidirected(self) -> Array:
        nodes = len(self.nodes)
        bits = np.unpackbits(np.frombuffer(self.packed, np.uint8), count=nodes * nodes)
        return bits.reshape(nodes, nodes).view(bool)


@dataclass(frozen=True)
class Collection:
    """Models of one size: a combination, or a part of one."""

    entries: list[Entry]

    @property
    def settings(self) -> dict[str, Any]:
        return {"nodes": len(self.entries[0].nodes)}

    @property
    def models(self) -> int:
        return len(self.entries)

    classifications = count = models

    @property
    def chunks(self) -> int:
        return -(-self.models // models_per_block(self.settings["nodes"]))

    def part(self, index: int) -> "Collection":
        step = models_per_block(self.settings["nodes"])
        return Collection(self.entries[index * step : (index + 1) * step])

    def tally(self, plan: Plan, backend: Backend) -> Tally:
        parents = np.array([entry.parents for entry in self.entries])
        bidirected = np.array([entry.bidirected() for entry in self.entries])
        reasons, lengths = decide_block(parents, bidirected, plan, backend)
        tally = Tally()
        tally.add(reasons, lengths)
        columns = (reasons.tolist(), tree_verdicts(reasons).tolist())
        for k, (entry, why, verdicts) in enumerate(zip(self.entries, *columns, strict=True)):
            worst = (Verdict.UNIDENTIFIABLE, Verdict.TWO_IDENTIFIABLE)
            tally.rows.append(
                {
                    "index": entry.number,
                    "name": entry.name,
                    "verdict": next(
                        (v for v in worst if v in verdicts), Verdict.IDENTIFIABLE
                    ).label,
                    "nodes": list(entry.nodes),
                    "verdicts": verdicts,
                    "reasons": [_LABELS[reason] for reason in why],
                    "cycle_lengths": None if lengths is None else lengths[k].tolist(),
                    "notes": list(entry.notes),
                }
            )
        return tally

    def model(self, position: int) -> Model:
        entry = self.entries[position]
        return Model.from_parents(entry.parents, entry.bidirected(), names=entry.nodes)


def combinations(path: Path, lavaan_defaults: bool | None) -> tuple[list[Collection], str]:
    """The models by size, and a digest that changes if any of them does."""
    by_size: dict[int, list[Entry]] = defaultdict(list)
    shared: dict[Any, Any] = {}  # most models repeat their names and notes
    digest = hashlib.sha256()
    read = _folder if path.is_dir() else _json_lines
    for number, (name, model) in enumerate(read(path, lavaan_defaults)):
        nodes, packed = tuple(map(str, model.nodes)), np.packbits(model.bidirected).tobytes()
        nodes, notes = shared.setdefault(nodes, nodes), shared.setdefault(model.notes, model.notes)
        name = name.encode(errors="replace").decode()  # a file's name need not be valid text
        by_size[len(nodes)].append(Entry(number, name, nodes, model.parents, packed, notes))
        digest.update(ascii((name, nodes, model.parents, packed)).encode())
    if not by_size:
        raise ModelError(f"{path} holds no model")
    return [Collection(by_size[size]) for size in sorted(by_size)], digest.hexdigest()


def _folder(folder: Path, lavaan_defaults: bool | None) -> Iterator[tuple[str, Model]]:
    for name in sorted(path.relative_to(folder).as_posix() for path in _files(folder, set())):
        yield name, load(folder / name, lavaan_defaults=lavaan_defaults)


def _files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Links are followed. A study's results, which may lie among its models, are passed over."""
    if folder.resolve() in seen:
        raise ModelError(f"{folder} is reached twice, through a link")
    seen.add(folder.resolve())
    for path in folder.iterdir():
        if path.name.startswith(".") or path.name in _CLUTTER:
            continue
        if not path.is_dir():
            yield path
        elif not ((path / "manifest.json").is_file() and (path / "chunks").is_dir()):
            yield from _files(path, seen)


def _json_lines(path: Path, lavaan_defaults: bool | None) -> Iterator[tuple[str, Model]]:
    with naming(path):
        text, notes = decode(read_bytes(path, MAX_DATA_BYTES))
        if text.lstrip().startswith("["):
            raise ModelError("this is a JSON array; JSON Lines has one model on each line")
        for number, line in numbered_lines(clean(text)):
            if not line:
                continue
            content = json_model.loads(line, number)
            fields = content if isinstance(content, dict) else {"model": content}
            name = str(fields.pop("name", None) or fields.pop("id", f"line {number}"))
            with naming(f"line {number}"):
                if "model" in fields:
                    model = parse(fields.pop("model"), lavaan_defaults=lavaan_defaults)
                    if fields:
                        model = with_notes(model, [json_model.ignored(list(fields))])
                else:
                    model = json_model.from_object(fields).model()
            yield name, with_notes(model, notes)
