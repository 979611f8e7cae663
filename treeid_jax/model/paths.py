"""Searches in graphs that are given as lists."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def reachable(
    neighbours: Sequence[Sequence[int]], starts: Iterable[int], stop: int | None = None
) -> dict[int, None]:
    """The starts and all they lead to, nearest first. `stop` is reached, but leads nowhere."""
    found = dict.fromkeys(starts)
    waiting = list(found)
    for node in waiting:
        new = [] if node == stop else [v for v in neighbours[node] if v not in found]
        found.update(dict.fromkeys(new))
        waiting += new
    return found


def connected(links: Iterable[Sequence[Item]]) -> list[list[Item]]:
    """The groups that arise when the items of each link belong together."""
    groups: dict[Item, list[Item]] = {}
    for link in links:
        for item in link:
            smaller, larger = sorted(
                (groups.setdefault(item, [item]), groups.setdefault(link[0], [link[0]])), key=len
            )
            if smaller is not larger:
                larger += smaller
                groups.update(dict.fromkeys(smaller, larger))
    return list({id(group): group for group in groups.values()}.values())
