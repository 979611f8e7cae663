"""Which number the text in a cell is."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.errors import ModelError
from treeid_jax.names import printable

_MISSING = {"", ".", "na", "nan", "n/a", "#n/a", "<na>", "null", "none"}
_TRUTHS = {"true": 1, "false": 0}
_SPACES = "[ \u00a0\u2009\u202f'\u2019]"


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{re.escape(group)}|{_SPACES})[0-9]{{3}})+)"
    point = re.escape(point)
    return re.compile(
        rf"[-+\u2212]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    point: str.maketrans({**dict.fromkeys(_SPACES + group), point: ".", "\u2212": "-"})
    for point, group in (".,", ",.")
}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def to_numbers(
    cells: Sequence[Any], where: Callable[[int], str], delimiter: str | None, decimal: str | None
) -> Array:
    """Floats, with NaN for a missing value. One decimal mark must fit all the cells."""
    cells = [_TRUTHS.get(cell.lower(), cell) if isinstance(cell, str) else cell for cell in cells]
    texts = {k: c for k, c in enumerate(cells) if isinstance(c, str) and not is_missing(c)}
    misfit = {
        point: next((k for k, text in texts.items() if not _NUMBER[point].fullmatch(text)), None)
        for point in (decimal or ".,")
    }
    points = [point for point, k in misfit.items() if k is None]
    if not points:
        k = next((k for k, text in texts.items() if not is_number(text)), None)
        if k is not None:
            raise ModelError(f"{where(k)}: '{printable(texts[k][:40])}' is not a number")
        clash = " and ".join(f"'{texts[k]}' ({where(k)})" for k in misfit.values() if k is not None)
        raise ModelError(f"no one decimal mark, of '{decimal or '.,'}', fits all numbers: {clash}")
    if len(points) > 1:
        marks = ",." if delimiter == ";" else ","
        for k, text in texts.items():
            if any(mark in text for mark in marks):
                raise ModelError(
                    f"{where(k)}: '{text}' may have a decimal mark or a thousands separator. "
                    "Say which is the decimal mark with --decimal (in Python, decimal=)."
                )
    values = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], float)
    values[list(texts)] = [float(text.translate(_TO_PLAIN[points[0]])) for text in texts.values()]
    if np.isinf(values).any():
        raise ModelError(f"{where(int(np.isinf(values).argmax()))}: the value is infinite")
    return values
