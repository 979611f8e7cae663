"""Graphviz DOT. dagitty shares the header `digraph`, so its arrows and flags are read too."""

import re

from treeid_jax.errors import at
from treeid_jax.formats.statements import StatementReader, token_pattern
from treeid_jax.formats.tokens import Token
from treeid_jax.model.attributes import Attributes, orient
from treeid_jax.model.model import Model
from treeid_jax.model.sketch import Sketch
from treeid_jax.names import Name


def read(text: str) -> Sketch:
    reader = _Reader(text)
    sketch = reader.read()
    sketch.rename(reader.labels)
    return sketch


def write(model: Model) -> str:
    quoted = {name: _quote(str(name)) for name in model.nodes}
    lines = [
        *(f"{quoted[name]}{_label(str(name))}" for name in model.nodes),
        *(f"{quoted[a]} -> {quoted[b]}" for a, b in model.directed_edges),
        *(
            f"{quoted[a]} -> {quoted[b]} [dir=both, style=dashed]"
            for a, b in model.bidirected_edges
        ),
    ]
    return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


class _Reader(StatementReader):
    pattern = token_pattern(r'"(?:\\(?s:.)|[^"\\])*+"')

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.strict = self.tokens.ahead.text.lower() == "strict"
        self.defaults: dict[str, Attributes] = {"graph": {}, "node": {}, "edge": {}}
        self.labels: dict[int, Name] = {}
        self.numbered: set[int] = set()
        self.subgraphs: dict[str, list[int]] = {}
        self.meanings: dict[tuple[int, int], str] = {}

    def unquote(self, content: str) -> str:
        return re.sub(r'\\(?:(["\\])|\n)', r"\1", content)

    def keyword(self, word: str) -> bool:
        if found := (kind := word.lower()) in self.defaults:
            self.defaults = {**self.defaults, kind: self.defaults[kind] | self.attributes()}
        return found

    def group(self) -> list[int]:
        outer = self.defaults
        members = super().group()
        self.defaults = outer
        return members

    def operand(self, token: Token, name: str) -> list[int]:
        if token.kind == "word" and name.lower() == "subgraph":
            return self._subgraph()
        nodes = [self._node(token, name)]
        while self.tokens.accept(","):  # Graphviz reads `a -> b, c` as two edges
            nodes.append(self._node(self.tokens.ahead, self.name()))
        return nodes

    def describe(self, nodes: list[int], attributes: Attributes, first: Token) -> None:
        """A numbered node is named by its label, as causal-learn writes them."""
        super().describe(nodes, attributes, first)
        if attributes.get("label", "") not in ("", r"\N"):
            self.labels.update(
                dict.fromkeys(self.numbered.intersection(nodes), attributes["label"])
            )

    def connect(
        self, left: list[int], arrow: Token, right: list[int], attributes: Attributes
    ) -> None:
        super().connect(left, arrow, right, attributes)
        if self.strict and arrow.text == "->":
            meaning = self.orient("->", attributes, arrow.line)
            if any(
                self.meanings.setdefault((a, b), meaning) != meaning for a in left for b in right
            ):
                raise at(
                    arrow.line,
                    "a strict graph merges this edge with an earlier one of another kind. "
                    "Remove 'strict' to keep both.",
                )

    def orient(self, arrow: str, attributes: Attributes, line: int) -> str:
        return orient(arrow, self.defaults["edge"] | attributes, line)

    def _node(self, token: Token, name: str) -> int:
        new = name not in self.sketch.index
        (node,) = super().operand(token, name)
        if new:
            super().describe([node], self.defaults["node"], token)
            if name.isdecimal():
                self.numbered.add(node)
        while self.tokens.accept(":"):  # a port only says where the edge is drawn
            self.name()
        return node

    def _subgraph(self) -> list[int]:
        if self.tokens.sees("{"):
            return self.group()
        name = self.name()  # a subgraph that is opened again keeps its nodes
        self.subgraphs[name] = list(dict.fromkeys([*self.subgraphs.get(name, []), *self.group()]))
        return self.subgraphs[name]


def _quote(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _label(text: str) -> str:
    """Graphviz would draw `&lt;` as `<`, and take a leading % for a node without a name."""
    altered = "&" in text or text.startswith("%")
    return f" [label={_quote(text.replace('&', '&amp;'))}]" if altered else ""
