"""Which number the text in a cell is. Whole columns are converted at once, by PyArrow."""

import re
from collections.abc import Callable, Iterator, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.errors import ModelError
from treeid_jax.names import printable

_MISSING = {"", ".", "na", "nan", "n/a", "#n/a", "<na>", "null", "#null!", "none"}
_MISSING |= {f".{letter}" for letter in ascii_lowercase}  # Stata's
_TRUTHS = {"true": 1.0, "false": 0.0}
_ANSWERS = {"yes": 1.0, "no": 0.0}  # only in a column without numbers: elsewhere "no" may be a gap
_SPACES = "[ \u00a0\u2009\u202f'\u2019]"
_MINUS = "\u2212\u2013"
_GROUP = {".": ",", ",": "."}


def _number_pattern(point: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{_GROUP[point]}]|{_SPACES})[0-9]{{3}})+)"
    return rf"^[-+{_MINUS}]?(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?$"


_NUMBER = {point: _number_pattern(point) for point in _GROUP}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_ANY_NUMBER.match(cell))


def is_word(cell: Any) -> bool:
    return not (is_number(cell) or is_missing(cell))


def to_numbers(
    columns: Sequence[Any],
    where: Callable[[int, int], str],
    delimiter: str | None,
    decimal: str | None,
) -> Array:
    """Floats `[rows, columns]`, with NaN for a missing value. One decimal mark must fit all cells.

    Args:
        columns: each a chunked Arrow array of trimmed text, or a list of such text and numbers.
        where: the place of a row and a column, for messages.
    """
    values = np.full((len(columns[0]), len(columns)), np.nan)
    texts = [_texts(column, values[:, k]) for k, column in enumerate(columns)]
    point = _decimal_mark(texts, where, delimiter, decimal)
    for column, start, chunk in _chunks(texts):
        part = values[start : start + len(chunk), column]
        np.copyto(part, _floats(chunk, point), where=np.isnan(part))
    for row, column in np.argwhere(np.isinf(values)).tolist():
        raise ModelError(f"{where(row, column)}: the value is infinite")
    return values


def _texts(column: Any, values: Array) -> Any:
    """The text that should be numbers, with nulls for the rest, which is entered in `values`."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(column, list):
        values[:] = [np.nan if isinstance(cell, str) else cell for cell in column]
        column = pa.chunked_array([[c if isinstance(c, str) else "" for c in column]], pa.string())
    lowered = pc.ascii_lower(column)
    meanings = dict.fromkeys(_MISSING, np.nan) | _TRUTHS | _ANSWERS
    found = pc.index_in(lowered, pa.array(list(meanings)))
    if found.null_count or not np.isnan(values).all():
        found = pc.if_else(pc.less(found, len(meanings) - len(_ANSWERS)), found, None)
    if found.null_count == len(found):
        return column
    meant = pa.array(list(meanings.values())).take(found).to_numpy()
    np.copyto(values, meant, where=np.isnan(values))
    return pc.if_else(found.is_null(), column, None)


def _chunks(texts: list[Any]) -> Iterator[tuple[int, int, Any]]:
    for column, text in enumerate(texts):
        start = 0
        for chunk in text.chunks:
            yield column, start, chunk
            start += len(chunk)


def _decimal_mark(
    texts: list[Any], where: Callable[[int, int], str], delimiter: str | None, decimal: str | None
) -> str:
    import pyarrow.compute as pc

    def first(pattern: str, matching: bool) -> tuple[str, str] | None:
        for column, start, chunk in _chunks(texts):
            k = pc.index(pc.match_substring_regex(chunk, pattern), matching).as_py()
            if k >= 0:
                return where(start + k, column), printable(chunk[k].as_py()[:40])
        return None

    misfits = {point: first(_NUMBER[point], False) for point in decimal or _NUMBER}
    points = [point for point, misfit in misfits.items() if not misfit]
    if not points:
        if word := first(_ANY_NUMBER.pattern, False):
            hint = ", and its column has more than yes and no" * (word[1].lower() in _ANSWERS)
            raise ModelError(f"{word[0]}: '{word[1]}' is not a number{hint}")
        clash = " and ".join(f"'{text}' ({at})" for at, text in filter(None, misfits.values()))
        raise ModelError(f"no one decimal mark, of '{decimal or '.,'}', fits all numbers: {clash}")
    if len(points) > 1 and (marked := first("[,.]" if delimiter == ";" else ",", True)):
        raise ModelError(
            f"{marked[0]}: '{marked[1]}' may have a decimal mark or a thousands separator. "
            "Say which is the decimal mark with --decimal (in Python, decimal=)."
        )
    return points[0]


def _floats(texts: Any, point: str) -> Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    if point == ",":
        texts = pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", ".")
    try:
        floats = texts.cast(pa.float64())
    except pa.ArrowInvalid:
        texts = pc.replace_substring_regex(texts, f"{_SPACES}|,", "")
        floats = pc.replace_substring_regex(texts, f"[{_MINUS}]", "-").cast(pa.float64())
    return floats.to_numpy(zero_copy_only=False)
