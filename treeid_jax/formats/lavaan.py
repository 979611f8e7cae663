"""lavaan's and semopy's model syntax, as far as it describes a path model."""

import re
from itertools import combinations, islice
from typing import NamedTuple

from treeid_jax.errors import at
from treeid_jax.formats.tokens import LETTER, TILDES, Token, Tokens
from treeid_jax.limits import check_node_count
from treeid_jax.model.sketch import Sketch
from treeid_jax.names import Name, shown

_TILDE = f"[{TILDES}]"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PATTERN = re.compile(
    rf"""(?P<skip>\s+|[\#!][^\n]*)
    |(?P<operator>{_TILDE}\*{_TILDE}|[=<{TILDES}][^\S\n]*{_TILDE}|{_TILDE}|:=|==|<=?|>=?|\|)
    |(?P<number>(?>{_NUMBER})(?!{LETTER}))
    |(?P<word>{LETTER}+)
    |(?P<string>"[^"\n]*"|'[^'\n]*')
    |(?P<symbol>[-+*/^(),;?:=])""",
    re.VERBOSE,
)
_REFUSED = {
    "=~": "defines a latent factor",
    "<~": "defines a composite",
    "==": "constrains parameters to be equal",
    "~*~": "sets a scaling factor",
    "|": "sets thresholds",
    **dict.fromkeys(("<", ">", "<=", ">="), "bounds a parameter"),
}
_CHANGES = "which changes the question: here every coefficient and covariance is free"
_NOTED_PAIRS = 20


class _Term(NamedTuple):
    name: str | None  # None for the intercept
    fixed: float | None
    label: str | None
    line: int


def read(text: str, add_defaults: bool = False) -> Sketch:
    return _Reader(text).read(add_defaults)


class _Reader:
    def __init__(self, text: str) -> None:
        self.tokens = Tokens(_PATTERN, text)
        self.sketch = Sketch()
        self.labels: dict[str, object] = {}
        self.present: dict[tuple[str, int, int], bool] = {}
        self.outcomes: set[int] = set()
        self.predictors: set[int] = set()

    def read(self, add_defaults: bool) -> Sketch:
        while self.tokens.ahead.kind != "end":
            if not self.tokens.accept(";"):
                self._formula()
        self._sem_defaults(add_defaults)
        return self.sketch

    def _formula(self) -> None:
        tokens = self.tokens
        left = self._terms()
        if tokens.ahead.kind != "operator":
            raise tokens.unexpected("~ or ~~")
        token = tokens.take()
        operator = re.sub(_TILDE, "~", "".join(token.text.split()))
        if operator in _REFUSED:
            raise at(token.line, f"the operator {operator} {_REFUSED[operator]}, {_CHANGES}")
        if operator == ":=":
            self._skip_definition()
            return
        if any(term.name is None or term.fixed is not None or term.label for term in left):
            raise at(token.line, f"only names may stand before {operator}")
        outcomes = [self.sketch.node(term.name, term.line) for term in left]
        for term in self._terms():
            for outcome, written in zip(outcomes, left, strict=True):
                self._parameter(outcome, str(written.name), operator, term)
        if not self._at_end():
            raise tokens.unexpected("+ or the end of the formula")

    def _parameter(self, node: int, name: str, operator: str, term: _Term) -> None:
        written = f"{shown(name)} {operator} {'1' if term.name is None else shown(term.name)}"
        other = -1 if term.name is None else self.sketch.node(term.name, term.line)
        key = ("~", node, other) if operator == "~" else ("~~", min(node, other), max(node, other))
        if term.label and self.labels.setdefault(term.label, key) != key:
            raise at(
                term.line,
                f"the label {shown(term.label)} is used twice, {_CHANGES}",
            )
        if term.name is None:
            if operator != "~":
                raise at(term.line, "expected a name after ~~")
            return
        is_variance = operator == "~~" and node == other
        if term.fixed or (is_variance and term.fixed is not None):
            raise at(term.line, f"{written} is fixed to {term.fixed:g}, {_CHANGES}")
        free = term.fixed is None
        if self.present.setdefault(key, free) != free:
            raise at(term.line, f"{written} is given both as free and as fixed to 0")
        if operator == "~":
            self.outcomes.add(node)
            self.predictors.add(other)
            if free:
                self.sketch.directed([other], [node], term.line)
        elif free and not is_variance:
            self.sketch.bidirected([node], [other], term.line)

    def _terms(self) -> list[_Term]:
        terms = [self._term()]
        while self.tokens.accept("+", ","):
            terms.append(self._term())
        return terms

    def _term(self) -> _Term:
        tokens, fixed, label = self.tokens, None, None
        while True:
            token = self._factor()
            if tokens.accept("?") or (token.kind == "start" and tokens.accept("*")):
                continue  # a starting value leaves the parameter free
            if not tokens.accept("*"):
                break
            if token.kind == "number":
                fixed = float(token.text)
            elif token.text != "NA":
                label = token.text
        if tokens.sees(":"):
            raise at(
                token.line, f"{shown(token.text)}: starts an interaction or a block, {_CHANGES}"
            )
        if token.kind == "word":
            return _Term(token.text, fixed, label, token.line)
        if token.kind == "number" and float(token.text) in (0, 1):
            return _Term(None, fixed, label, token.line)
        raise at(token.line, f"expected a name, not {shown(token.text)}")

    def _factor(self) -> Token:
        """A name, a number, a quoted label, or a call that stands for one of those."""
        tokens = self.tokens
        if tokens.sees("("):
            return self._argument()
        sign = "-" if tokens.accept("-") else ""
        if tokens.ahead.kind not in (("number",) if sign else ("word", "number", "string")):
            raise tokens.unexpected("a name")
        token = tokens.take()
        if token.kind == "string":
            return token._replace(text=token.text[1:-1])
        if token.kind != "word" or not tokens.sees("(") or tokens.ahead.first_in_line:
            return token._replace(text=sign + token.text)
        if token.text not in ("start", "label", "c"):
            raise at(
                token.line,
                f"{token.text}(...) is not supported; start(...) and label(...) are, "
                "since they leave a parameter free",
            )
        argument = self._argument()
        return argument._replace(kind="start") if token.text == "start" else argument

    def _argument(self) -> Token:
        opening = self.tokens.open("(")
        argument = self._factor()
        if self.tokens.sees(","):
            raise at(opening.line, "a modifier with several values is for several groups; give one")
        if not self.tokens.close(")", opening):
            raise self.tokens.unexpected("')'")
        return argument

    def _skip_definition(self) -> None:
        """Pass over the arithmetic after :=, which defines no edge."""
        tokens, unfinished = self.tokens, True
        while unfinished or not self._at_end() or tokens.sees("+", "-", "*", "/", "^", ")", ","):
            if tokens.ahead.kind in ("operator", "end"):
                raise tokens.unexpected("the rest of the definition after :=")
            token = tokens.take()
            unfinished = token.kind == "symbol" and token.text != ")"

    def _at_end(self) -> bool:
        return self.tokens.ahead.first_in_line or self.tokens.sees(";")

    def _sem_defaults(self, add: bool) -> None:
        """sem() lets all exogenous variables covary, and all outcomes that predict nothing."""
        groups = (self.predictors - self.outcomes, self.outcomes - self.predictors)
        names: list[Name] = list(self.sketch.index)
        unwritten = (
            pair
            for group in groups
            for pair in combinations(sorted(group), 2)
            if ("~~", *pair) not in self.present
        )
        noted = list(islice(unwritten, _NOTED_PAIRS + 1))
        if not noted:
            return
        pairs = ", ".join(
            f"{shown(names[a])} ~~ {shown(names[b])}" for a, b in noted[:_NOTED_PAIRS]
        )
        pairs += " and more" if len(noted) > _NOTED_PAIRS else ""
        if not add:
            self.sketch.note(
                f"The model was read as written. lavaan's sem() would add {pairs}. To add them, "
                "use --lavaan-defaults (in Python, lavaan_defaults=True)."
            )
            return
        self.sketch.note(f"Added as lavaan's sem() does: {pairs}.")
        check_node_count(len(names))
        for group in map(sorted, groups):
            for k, a in enumerate(group):
                later = [b for b in group[k + 1 :] if ("~~", a, b) not in self.present]
                self.sketch.bidirected([a], later)
