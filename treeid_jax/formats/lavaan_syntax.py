"""The grammar of lavaan's and semopy's model syntax: from text to formulas and equations."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from treeid_jax.errors import ModelError, at, naming
from treeid_jax.formats.arithmetic import NUMBER
from treeid_jax.formats.tokens import LETTER, TILDES, Token, Tokens
from treeid_jax.model.sketch import exact_number
from treeid_jax.names import shown

_TILDE = f"[{TILDES}]"
_PATTERN = re.compile(
    rf"""(?P<skip>\s+|[\#!][^\n]*)
    |(?P<operator>{_TILDE}\*{_TILDE}|[=<{TILDES}][^\S\n]*{_TILDE}|{_TILDE}|:=|==|<=?|>=?|\|)
    |(?P<number>{NUMBER})
    |(?P<word>{LETTER}+)
    |(?P<string>"[^"\n]*"|'[^'\n]*')
    |(?P<symbol>\*\*|[][{{}}%$&\-+*/^(),;?:=])""",
    re.VERBOSE,
)
_OUTSIDE = {
    "<~": "composites",
    "~*~": "scaling factors",
    "|": "thresholds",
    **dict.fromkeys(("<", ">", "<=", ">=", "lower", "upper"), "inequalities"),
    "efa": "exploratory factors",
    "group": "groups",
    "level": "levels",
    "block": "blocks",
    "class": "latent classes",
}
COMMANDS = {  # semopy's, each with what to do instead
    "DEFINE": "; for a latent node, use =~ or --latent",
    "START": "; remove it, since starting values change no verdict",
    "BOUND": "",
    "CONSTRAINT": "; write a == b or a == 1",
}
_CONTINUING = ("+", "-", "*", "**", "/", "^", ")", ",")
_LOOKAHEAD = 1000  # tokens; a longer side is taken for terms


class Term(NamedTuple):
    name: str | None  # None for a 0 or a 1: the intercept, or no indicator
    value: Fraction | None
    freed: bool  # by NA*
    label: str | None
    line: int


class Formula(NamedTuple):
    left: list[Term]
    operator: str  # ~, ~~ or =~
    right: list[Term]


class Equation(NamedTuple):
    left: str
    operator: str  # == or :=
    right: str
    line: int


def statements(text: str) -> Iterator[Formula | Equation]:
    tokens = Tokens(_PATTERN, text)
    while tokens.ahead.kind != "end":
        if not tokens.accept(";"):
            yield _statement(tokens)


def outside(line: int, what: str, where: str) -> ModelError:
    return at(line, f"{what} are not supported ({where})")


def _statement(tokens: Tokens) -> Formula | Equation:
    """Only the operator tells whether terms or arithmetic stand before it."""
    left = [tokens.take()]
    if tokens.sees(":") and (kind := _OUTSIDE.get(left[0].text.lower())):
        raise outside(left[0].line, kind, f"{left[0].text}:")
    if tokens.sees("(") and (command := left[0].text) in COMMANDS:
        raise at(left[0].line, f"semopy's {command}(...) is not supported{COMMANDS[command]}")
    while tokens.ahead.kind != "operator" and not _at_end(tokens) and len(left) < _LOOKAHEAD:
        left.append(tokens.take())
    if tokens.ahead.kind == "operator" and not re.search(_TILDE, tokens.ahead.text):
        line, operator = tokens.ahead.line, _operator(tokens)
        return Equation(_joined(left), operator, _arithmetic(tokens, operator), line)
    tokens.put_back(left)
    return _formula(tokens)


def _operator(tokens: Tokens) -> str:
    token = tokens.take()
    operator = re.sub(_TILDE, "~", "".join(token.text.split()))
    if operator in _OUTSIDE:
        raise outside(token.line, _OUTSIDE[operator], f"the operator {operator}")
    return operator


def _formula(tokens: Tokens) -> Formula:
    left = _terms(tokens)
    if tokens.ahead.kind != "operator" or tokens.ahead.text in ("==", ":="):
        raise tokens.unexpected("~, ~~ or =~")
    operator = _operator(tokens)
    if any(term.name is None or term.value is not None or term.label for term in left):
        raise at(left[-1].line, f"only names may stand before {operator}")
    right = _terms(tokens)
    if not _at_end(tokens):
        raise tokens.unexpected("+ or the end of the formula")
    return Formula(left, operator, right)


def _terms(tokens: Tokens) -> list[Term]:
    terms = [_term(tokens)]
    while tokens.accept("+", ","):
        terms.append(_term(tokens))
    return terms


def _term(tokens: Tokens) -> Term:
    value, freed, label = None, False, None
    while True:
        token = _factor(tokens)
        if tokens.accept("?") or (token.kind == "start" and tokens.accept("*")):
            continue  # a starting value leaves the parameter free
        if not tokens.accept("*"):
            break
        if token.kind == "number":
            value = _value(token) * (1 if value is None else value)
        elif token.text == "NA":
            freed = True
        else:
            label = "".join(token.text.split()) or None
    if tokens.sees(":"):
        raise outside(token.line, "interactions", f"{shown(token.text)}:; give the product a name")
    if token.text == ".":
        raise at(token.line, "the dot for all other variables is not supported; name them")
    if token.kind == "word":
        return Term(token.text, value, freed, label, token.line)
    if token.kind == "number" and (constant := _value(token)) in (0, 1):
        return Term(None, value if constant else constant, freed, label, token.line)
    raise at(token.line, f"expected a name, not {shown(token.text)}")


def _factor(tokens: Tokens) -> Token:
    """A name, a number, a quoted label, or a call that stands for one of those."""
    if tokens.sees("("):
        return _argument(tokens)
    sign = "-" if tokens.accept("-") else ""
    if tokens.ahead.kind not in (("number",) if sign else ("word", "number", "string")):
        raise tokens.unexpected("a name")
    token = tokens.take()
    if token.kind == "string":
        return token._replace(text=token.text[1:-1])
    if token.kind == "number":
        divisor = f"/{tokens.take().text}" if tokens.accept("/") else ""
        return token._replace(text=sign + token.text + divisor)
    if not tokens.sees("(") or tokens.ahead.first_in_line:
        return token
    if token.text in _OUTSIDE:
        raise outside(token.line, _OUTSIDE[token.text], f"{token.text}(...)")
    if token.text not in ("start", "label", "equal", "c"):
        raise at(
            token.line,
            f"{token.text}(...) is not supported; numbers, labels, start(...), label(...) and "
            "equal(...) are",
        )
    argument = _argument(tokens)
    return argument._replace(kind="start") if token.text == "start" else argument


def _argument(tokens: Tokens) -> Token:
    opening = tokens.open("(")
    argument = _factor(tokens)
    if tokens.sees(","):
        raise outside(opening.line, "several groups", "a modifier with several values")
    if not tokens.close(")", opening):
        raise tokens.unexpected("')'")
    return argument


def _value(token: Token) -> Fraction:
    with naming(f"line {token.line}"):
        return exact_number(token.text)


def _arithmetic(tokens: Tokens, operator: str) -> str:
    """The text up to the end of a statement, which may run over several lines."""
    taken: list[Token] = []
    unfinished, depth = True, 0
    while unfinished or not _at_end(tokens) or tokens.sees(*_CONTINUING):
        ahead = tokens.ahead
        in_call = depth > 0 and not re.search(f"{_TILDE}|:=", ahead.text)
        if ahead.kind == "end" or (ahead.kind == "operator" and not in_call):
            raise tokens.unexpected(f"the rest of the arithmetic after {operator}")
        taken.append(tokens.take())
        depth += (ahead.text == "(") - (ahead.text == ")")
        unfinished = ahead.kind == "symbol" and ahead.text not in ")]}"
    return _joined(taken)


def _joined(tokens: list[Token]) -> str:
    return " ".join(token.text for token in tokens)


def _at_end(tokens: Tokens) -> bool:
    return tokens.ahead.first_in_line or tokens.sees(";")
