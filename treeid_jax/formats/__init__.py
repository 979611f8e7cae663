"""Models from text and files, and back. A new format needs a module and a line in each table."""

import os
from collections.abc import Callable
from pathlib import Path

from treeid_jax.errors import ModelError, naming
from treeid_jax.files import check_size, clean, decode, read_bytes
from treeid_jax.formats import dagitty, dagitty_old, dot, fasttreeid, json_model, lavaan, tetrad
from treeid_jax.formats.detect import detect, unwrap
from treeid_jax.limits import MAX_MODEL_BYTES
from treeid_jax.model.model import Model, check_model, with_notes
from treeid_jax.model.sketch import Sketch

READERS: dict[str, Callable[[str], Sketch]] = {
    "dagitty": dagitty.read,
    "dagitty-old": dagitty_old.read,
    "lavaan": lavaan.read,
    "dot": dot.read,
    "tetrad": tetrad.read,
    "fasttreeid": fasttreeid.read,
    "json": json_model.read,
}
WRITERS: dict[str, Callable[[Model], str]] = {
    "dagitty": dagitty.write,
    "dot": dot.write,
    "json": json_model.write,
}
_SUFFIXES = {".dagitty": "dagitty", ".dag": "dagitty", ".dot": "dot", ".gv": "dot", ".json": "json"}


def parse(text: str, *, format: str | None = None, lavaan_defaults: bool | None = None) -> Model:
    """Read a model from text. What the reader had to assume is in the model's `notes`.

    Args:
        format: "dagitty", "dagitty-old", "lavaan", "dot", "tetrad", "fasttreeid" or "json".
            By default it is told from the text.
        lavaan_defaults: whether to add the covariances that lavaan's `sem()` adds to lavaan text.
            By default they are added if the text has factors.

    Raises:
        ModelError: the text is not a model; the message gives the line.
    """
    if not isinstance(text, str):
        raise ModelError(f"a model's text is needed, not a {type(text).__name__}; see load")
    if format is not None and format not in READERS:
        raise ModelError(f"unknown format {format!r}; the formats are {', '.join(READERS)}")
    check_size(len(text), MAX_MODEL_BYTES)
    text = unwrap(clean(text))
    if not text.strip():
        raise ModelError("the model is empty")
    format = format or detect(text)
    sketch = lavaan.read(text, lavaan_defaults) if format == "lavaan" else READERS[format](text)
    if lavaan_defaults and format != "lavaan":
        sketch.note(f"lavaan's defaults were not added, since the model is in the format {format}.")
    return sketch.model()


def load(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    lavaan_defaults: bool | None = None,
    encoding: str | None = None,
) -> Model:
    """Read a model from a file, as `parse` does. `encoding` is told from the bytes by default."""
    with naming(path):
        content = read_bytes(Path(path), MAX_MODEL_BYTES)
        return parse_bytes(
            content, format=format, lavaan_defaults=lavaan_defaults, encoding=encoding
        )


def parse_bytes(
    content: bytes, *, format: str | None, lavaan_defaults: bool | None, encoding: str | None
) -> Model:
    text, notes = decode(content, encoding)
    return with_notes(parse(text, format=format, lavaan_defaults=lavaan_defaults), notes)


def dumps(model: Model, format: str = "dagitty") -> str:
    """A model as "dagitty", "dot" or "json" text, which `parse` reads back to an equal model."""
    check_model(model)
    if format not in WRITERS:
        raise ModelError(f"cannot write the format {format!r}, only {', '.join(WRITERS)}")
    return WRITERS[format](model)


def save(model: Model, path: str | os.PathLike[str], *, format: str | None = None) -> None:
    """Write a model to a file in UTF-8, by default in the format of the file's extension."""
    format = format or _SUFFIXES.get(Path(path).suffix.lower())
    if format is None:
        raise ModelError(f"{path}: give a format, or one of the extensions {', '.join(_SUFFIXES)}")
    Path(path).write_bytes(dumps(model, format).encode())
