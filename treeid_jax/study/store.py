"""A study's folder: its manifest and its finished chunks."""

import hashlib
import json
import platform
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from treeid_jax.errors import ModelError
from treeid_jax.files import PARTIAL_SUFFIX, write_atomically
from treeid_jax.study.columns import TREES, Columns, columns_of
from treeid_jax.study.design import Design, Place
from treeid_jax.study.lock import locked
from treeid_jax.study.tally import Tally

FORMAT_VERSION = 1

_ROW = [
    ("index", pa.int64()),
    ("name", pa.string()),
    ("verdict", pa.string()),
    ("nodes", pa.list_(pa.string())),
    ("verdicts", pa.list_(pa.int8())),
    ("reasons", pa.list_(pa.string())),
    ("cycle_lengths", pa.list_(pa.int16())),
    ("notes", pa.list_(pa.string())),
]
_BY_EDGE = [("edges", pa.list_(pa.list_(pa.string()))), ("solutions", pa.list_(pa.int16()))]
_MANIFEST = "manifest.json"
_MANIFEST_KEYS = {"config", "fingerprint", "combinations", "error_bound"}


class Finished(NamedTuple):
    place: Place
    tally: Tally
    device: str


@dataclass(frozen=True)
class Store:
    folder: Path
    manifest: dict[str, Any]

    @property
    def columns(self) -> Columns:
        return columns_of(self.manifest["config"])

    def save(self, finished: Finished) -> None:
        tally, columns = finished.tally, self.columns
        bins = range(max(tally.histogram, default=-1) + 1)
        record = {
            **finished.place._asdict(),
            **{name: tally.counts[name] for name in columns.stored},
            columns.histogram: [tally.histogram[k] for k in bins],
            "examples": json.dumps(tally.examples),
            "rows": tally.rows,
            "device": finished.device,
        }
        record["checksum"] = self._checksum(record)
        write_parquet(self._path(finished.place), pa.Table.from_pylist([record], _schema(columns)))

    def load(self, place: Place) -> Finished | None:
        """None unless the chunk is there, whole, in its place and of this study."""
        try:
            source = pa.BufferReader(self._path(place).read_bytes())
            (record,) = pq.ParquetFile(source).read(use_threads=False).to_pylist()
            if record.pop("checksum") != self._checksum(record):
                return None
        except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):
            return None
        columns = self.columns
        tally = Tally(
            Counter({name: record[name] for name in columns.stored}),
            Counter({k: count for k, count in enumerate(record[columns.histogram]) if count}),
            json.loads(record["examples"]),
            record["rows"],
        )
        in_place = Place(record["combination"], record["chunk"]) == place
        return Finished(place, tally, record["device"]) if in_place else None

    def needed(self, place: Place) -> Finished:
        if (finished := self.load(place)) is None:
            raise ModelError(
                f"the study in {self.folder} is unfinished: chunk {place.chunk} of combination "
                f"{place.combination} is missing or damaged. `treeid run` completes it."
            )
        return finished

    def stored_places(self) -> list[Place]:
        """The places that have a file, sound or not."""
        names = (path.stem.partition("-") for path in self.folder.glob("chunks/*-*.parquet"))
        places = (Place(int(a), int(b)) for a, _, b in names if a.isdecimal() and b.isdecimal())
        outline = self.manifest["combinations"]
        return [p for p in places if p[0] < len(outline) and p[1] < outline[p[0]]["chunks"]]

    def update_manifest(self, **entries: Any) -> None:
        self.manifest.update(entries)
        write_atomically(
            self.folder / _MANIFEST, json.dumps(self.manifest, indent=2).encode() + b"\n"
        )

    def _path(self, place: Place) -> Path:
        return self.folder / "chunks" / f"{place.combination:05d}-{place.chunk:07d}.parquet"

    def _checksum(self, record: dict[str, Any]) -> str:
        text = json.dumps([self.manifest["fingerprint"], record], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def row_type(columns: Columns) -> pa.StructType:
    """Of one of the user's own models."""
    return pa.struct(_ROW if columns is TREES else _ROW + _BY_EDGE)


def _schema(columns: Columns) -> pa.Schema:
    return pa.schema(
        [
            *((name, pa.int64()) for name in (*Place._fields, *columns.stored)),
            (columns.histogram, pa.list_(pa.int64())),  # parameters, by the index
            ("examples", pa.string()),
            ("rows", pa.list_(row_type(columns))),
            ("device", pa.string()),
            ("checksum", pa.string()),
        ]
    )


def write_parquet(path: Path, table: pa.Table) -> None:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    write_atomically(path, sink.getvalue().to_pybytes())


@contextmanager
def open_for_run(folder: Path, design: Design) -> Iterator[Store]:
    """Start a study or go on with it. A folder that is refused is left as it was."""
    _own_manifest(folder, design)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise ModelError(f"{folder} cannot be made a folder: {error.strerror}") from None
    with locked(folder):
        manifest = _own_manifest(folder, design)  # again, since another run may have come first
        store = Store(folder, manifest or {})
        for leftover in folder.rglob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink()
        if manifest is None:
            store.update_manifest(**_new_manifest(design))
        (folder / "chunks").mkdir(exist_ok=True)
        yield store


@contextmanager
def open_for_report(folder: Path) -> Iterator[Store]:
    if not (folder / _MANIFEST).is_file():
        raise ModelError(f"{folder} is not a study's folder: it has no {_MANIFEST}")
    manifest = _read_manifest(folder)
    with locked(folder):
        yield Store(folder, manifest)


def stored_method(folder: Path) -> str | None:
    return _read_manifest(folder)["config"]["method"] if (folder / _MANIFEST).is_file() else None


def _own_manifest(folder: Path, design: Design) -> dict[str, Any] | None:
    """The manifest if the folder holds this study, and None if it holds nothing."""
    if (folder / _MANIFEST).is_file():
        manifest = _read_manifest(folder)
        if manifest["fingerprint"] != design.fingerprint:
            changed = _differences(manifest["config"], design.config.model_dump(exclude_none=True))
            raise ModelError(
                f"{folder} holds the results of another config (it differs in "
                f"{', '.join(changed) or 'the content of the model files'}). Choose another folder."
            )
        return manifest
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise ModelError(f"{folder} is not empty and has no {_MANIFEST}. Choose another folder.")
    return None


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    old, new = ({**config, **config["models"], "models": None} for config in (old, new))
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        found = manifest["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise ModelError(f"{path} is damaged, or is not a study's manifest") from None
    if found != FORMAT_VERSION:
        raise ModelError(
            f"{path} has the format version {found}, but this release reads {FORMAT_VERSION}. "
            "Upgrade treeid_jax."
        )
    if lacking := _MANIFEST_KEYS - manifest.keys():
        raise ModelError(f"{path} is damaged: it lacks {', '.join(sorted(lacking))}")
    return manifest


def _new_manifest(design: Design) -> dict[str, Any]:
    packages = ("treeid_jax", "jax", "jaxlib", "numpy", "pyarrow")
    return {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "config": design.config.model_dump(exclude_none=True),
        "seed": design.config.seed,
        "fingerprint": design.fingerprint,
        "error_bound": design.error_bound,
        "versions": {"python": platform.python_version(), **{p: version(p) for p in packages}},
        "devices": [],
        "combinations": design.outline(),
    }
