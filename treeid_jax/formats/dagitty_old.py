"""The older export of dagitty's web tool: a block of nodes, an empty line, a block of edges."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from treeid_jax.errors import at
from treeid_jax.formats.tokens import numbered_lines
from treeid_jax.model.sketch import Sketch

NODE_LINE = r"([^\s<>{}~;\[\]\"]+)[^\S\n]+([0-9]+|[AEOSU1]+)(?:[^\S\n]+@[-+0-9.eE]+,[-+0-9.eE]+)?"


def read(text: str) -> Sketch:
    sketch, lines = Sketch(), numbered_lines(text)
    arrows: dict[tuple[int, int], int] = {}
    for number, line in _read_nodes(sketch, lines):
        words = (word for word in line.split() if not word.startswith("@"))
        ends = [sketch.known(_decoded(word, number), number)[0] for word in words]
        arrows.update(((ends[0], head), number) for head in ends[1:])
    for (tail, head), number in arrows.items():
        both_ways = (head, tail) in arrows and head != tail
        (sketch.bidirected if both_ways else sketch.directed)([tail], [head], number)
    return sketch


def _read_nodes(sketch: Sketch, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Declare the nodes, and yield the lines that follow them."""
    after_gap = False
    for number, line in lines:
        if line:
            if after_gap and _decoded(line.split()[0], number) in sketch.index:
                yield number, line
                yield from lines
                return
            if not (match := re.fullmatch(NODE_LINE, line)):
                raise at(
                    number, "expected a node as `name status @x,y`, or edges after an empty line"
                )
            node = sketch.declare(_decoded(match[1], number), number)
            if "U" in match[2]:
                sketch.latent.add(node)
        after_gap = not line
    raise at(None, "the block of edges is missing. Is the text cut off?")


def _decoded(word: str, line: int) -> str:
    try:
        return unquote(word, errors="strict")
    except UnicodeError:
        raise at(line, f"the name {word} is not URL-encoded UTF-8") from None
