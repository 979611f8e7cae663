"""Reading users' files however they were saved, and writing ours so that none is left half done."""

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from treeid_jax.errors import ModelError, naming
from treeid_jax.names import as_text

File: TypeAlias = str | os.PathLike[str] | IO[Any]

PARTIAL_SUFFIX = ".partial"

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950, 850)),
    "gb18030",
    "mac_roman",
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_LINE_END = re.compile("\r+\n|[\r\x85\u2028\u2029]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MARKDOWN_FENCE = re.compile(r"(\s*)```[^\n`]*(\n(?s:.*)\n)```\s*")


class Decoded(NamedTuple):
    text: str
    notes: tuple[str, ...]


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None))


@contextmanager
def reading(file: File, limit: int, encoding: str | None) -> Iterator[tuple[bytes, str | None]]:
    """The bytes of a path or an open file, and their encoding where it is known.

    Errors inside the block name the file. An open file is read from where it stands.
    """
    if not is_file(file):
        raise ModelError(f"a path or an open file is needed, not a {type(file).__name__}")
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    with naming(name if isinstance(name, str | os.PathLike) else "the open file"):
        if isinstance(file, str | os.PathLike):
            yield read_bytes(Path(file), limit), encoding
            return
        try:
            is_text = isinstance(file.read(0), str)
            content = read_stream(file, limit)
        except UnicodeError as error:
            raise ModelError(f"opened in the wrong encoding; open it with 'rb': {error}") from None
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot be read: {error}") from None
        yield content, "utf-8" if is_text else encoding


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        check_size(path.stat().st_size, limit)
        with path.open("rb") as stream:
            return read_stream(stream, limit)
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from error


def read_stream(stream: IO[Any], limit: int) -> bytes:
    content = bytearray()
    while block := stream.read(2**20):
        content += block.encode(errors="surrogateescape") if isinstance(block, str) else block
        check_size(len(content), limit)
    return bytes(content)


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ModelError(f"the input is larger than the limit of {limit // 2**20:,} MiB")


def decode(content: bytes, encoding: str | None = None, expected: Sequence[str] = ()) -> Decoded:
    """The text of a file. A code page can only be guessed, and a note says when it was.

    Words that are `expected` in the text make the guess a good one.
    """
    encoding = encoding or _marked_encoding(content)
    try:
        return Decoded(content.decode(encoding or "utf-8"), ())
    except LookupError as error:
        raise ModelError(f"unknown encoding {encoding!r}") from error
    except UnicodeError as error:
        if encoding:
            raise ModelError(f"the file is cut off, or is not {encoding} text: {error}") from error
    if text := _with_stray_bytes(content):
        return Decoded(text, ("The file is UTF-8 but for a few bytes, which were read as cp1252.",))
    guess = _code_page_with(expected, content) or _guess_code_page(content)
    note = f"The file is not UTF-8 and was read as {guess}. If names look wrong, give its encoding."
    return Decoded(content.decode(guess), (note,))


def clean(text: str) -> str:
    """Text with one spelling of line ends, spaces and accented letters, and no code fence."""
    text = _LINE_END.sub("\n", text.removesuffix("\x1a")).replace("\ufeff", "")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ModelError(f"line {line}: control character {control[0]!r}; this is not a text file")
    fenced = _MARKDOWN_FENCE.fullmatch(text)
    return as_text(fenced[1] + fenced[2] if fenced else text)


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: the zero bytes of its ASCII characters fall on one side.
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(content[:4096]) // 16):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _with_stray_bytes(content: bytes) -> str | None:
    """The text, if most of what lies outside ASCII is UTF-8: two editors have been at the file."""
    text, valid = (content.decode(errors=errors) for errors in ("surrogateescape", "ignore"))
    if len(valid) - len(valid.encode("ascii", "ignore")) <= len(text) - len(valid):
        return None
    return _STRAY_BYTE.sub(
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def _code_page_with(words: Sequence[str], content: bytes) -> str | None:
    telling = {word.casefold() for word in words if not word.isascii()}
    if not telling:
        return None
    texts = {page: content[: 2**16].decode(page, "ignore").casefold() for page in _CODE_PAGES}
    found = {page: sum(word in text for word in telling) for page, text in texts.items()}
    ranked = sorted(filter(found.get, found), key=found.__getitem__, reverse=True)
    return next((page for page in ranked if _decodes(content, page)), None)


def _guess_code_page(content: bytes) -> str:
    """Western European, unless whole words lie outside ASCII, as in other scripts they do."""
    sample = b"\n".join(line for line in content[: 2**16].splitlines() if not line.isascii())
    candidates = ["cp1252", "cp1250"]
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        pages = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "euc_kr"]
        guesses = from_bytes(sample, cp_isolation=pages)
        candidates = [*(guess.encoding for guess in guesses), "cp1251", *candidates]
    return next((page for page in candidates if _decodes(content, page)), "latin-1")


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True
