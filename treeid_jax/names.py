"""Node names in messages and other plain text."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import TypeAlias

Name: TypeAlias = Hashable
Edge: TypeAlias = tuple[Name, Name]

_BARE = re.compile(r"[\w.]+")


def as_text(name: Name) -> str:
    """The form in which names are compared: 1 is "1", and accents and spaces have one spelling."""
    return unicodedata.normalize("NFC", str(name)).replace("\xa0", " ")


def shown(name: Name) -> str:
    """The name as it is if it is a plain word, else quoted, with control characters spelt out."""
    text = str(name)
    if _BARE.fullmatch(text):
        return text
    if '"' in text:  # only then could two names, or a name and its surroundings, be confused
        text = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{printable(text)}"'


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shown_edge(edge: Edge) -> str:
    return f"{shown(edge[0])} -> {shown(edge[1])}"


def listed(names: Sequence[Name], separator: str = ", ", most: int = 12) -> str:
    return abridged([shown(name) for name in names], separator, most)


def joined(items: Sequence[str], total: int = 0, most: int = 16) -> str:
    """As in prose: a, b and c. `total` counts the items, if only the first are given."""
    if (more := max(total, len(items)) - len(items[:most])) > 0:
        items = [*items[:most], f"{more:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def abridged(items: Sequence[str], separator: str = ", ", most: int = 12) -> str:
    if len(items) > most:
        items = [*items[: most - 2], f"... ({len(items) - most + 1} more)", items[-1]]
    return separator.join(items)
