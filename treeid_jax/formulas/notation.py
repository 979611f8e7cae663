"""Programs as text, LaTeX, JSON and SymPy. Each notation says only how it spells the parts."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import prod
from typing import Any, Generic, TypeVar

from treeid_jax.errors import import_extra
from treeid_jax.formulas.program import (
    Atom,
    Covariance,
    Intermediate,
    Ratio,
    Root,
    Sum,
    Value,
    term,
    total,
    upper,
)
from treeid_jax.model.model import Model
from treeid_jax.names import printable, shown

Written = TypeVar("Written")


class Notation(ABC, Generic[Written]):
    def __init__(self, model: Model) -> None:
        self.model = model

    def expression(self, expression: Sum | Ratio | Root) -> Written:
        match expression:
            case Sum(terms):
                return self.sum([(factor, list(map(self.atom, atoms))) for factor, atoms in terms])
            case Ratio(numerator, denominator):
                parts = self.expression(numerator), self.expression(denominator)
                return self.ratio(*parts, _is_atom(numerator), _is_atom(denominator))
            case Root(sign, a, e, _, discriminant):
                radical = self.sqrt(self.atom(discriminant))
                above = self.sum([(-1, [self.atom(e)]), (sign, [radical])])
                return self.ratio(above, self.expression(total(term(a, factor=2))), False, False)

    def atom(self, atom: Atom) -> Written:
        if isinstance(atom, Covariance):
            return self.covariance(atom)
        return self.value(atom) if isinstance(atom, Value) else self.intermediate(atom)

    @abstractmethod
    def covariance(self, entry: Covariance) -> Written: ...

    @abstractmethod
    def value(self, value: Value) -> Written: ...

    @abstractmethod
    def intermediate(self, variable: Intermediate) -> Written: ...

    @abstractmethod
    def sum(self, terms: Sequence[tuple[int, list[Written]]]) -> Written: ...

    @abstractmethod
    def ratio(self, above: Written, below: Written, bare_above: bool, bare_below: bool) -> Written:
        """`bare` marks a side that needs no parentheses."""

    @abstractmethod
    def sqrt(self, square: Written) -> Written: ...


class Text(Notation[str]):
    times = "*"

    def covariance(self, entry: Covariance) -> str:
        return f"cov({self.name(entry.row)}, {self.name(entry.column)})"

    def value(self, value: Value) -> str:
        return f"coef{value.branch or ''}({self.name(value.node)})"

    def intermediate(self, variable: Intermediate) -> str:
        return f"{variable.letter}{variable.number}"

    def sum(self, terms: Sequence[tuple[int, list[str]]]) -> str:
        written = "".join(
            (" - " if factor < 0 else " + ")
            + self.times.join([str(abs(factor)), *atoms] if abs(factor) > 1 else atoms)
            for factor, atoms in terms
        )
        return ("-" if terms[0][0] < 0 else "") + written[3:]

    def ratio(self, above: str, below: str, bare_above: bool, bare_below: bool) -> str:
        return f"{above if bare_above else f'({above})'} / {below if bare_below else f'({below})'}"

    def sqrt(self, square: str) -> str:
        return f"sqrt({square})"

    def name(self, node: int) -> str:
        return shown(self.model.nodes[node])


class Latex(Text):
    """Math mode that LaTeX with amsmath, MathJax and KaTeX all read."""

    times = r"\,"

    def covariance(self, entry: Covariance) -> str:
        return rf"\sigma_{{{self.name(entry.row)},{self.name(entry.column)}}}"

    def value(self, value: Value) -> str:
        branch = f"^{{({value.branch})}}" if value.branch else ""
        parent = self.model.parents[value.node]
        return rf"\lambda_{{{self.name(parent)}\to{self.name(value.node)}}}{branch}"

    def intermediate(self, variable: Intermediate) -> str:
        letter = r"\Delta" if variable.letter == "D" else variable.letter
        return f"{letter}_{{{variable.number}}}"

    def ratio(self, above: str, below: str, bare_above: bool, bare_below: bool) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def sqrt(self, square: str) -> str:
        return rf"\sqrt{{{square}}}"

    def name(self, node: int) -> str:
        # MathJax does not expand escapes inside \text, so special characters stand outside it.
        runs = re.findall(r"[^\\{}$&#%_^~<>|\"`]+|.", printable(str(self.model.nodes[node])))
        return "".join(_LATEX_SPECIALS.get(run, rf"\text{{{run}}}") for run in runs)


_LATEX_SPECIALS = {
    **{character: f"\\{character}" for character in "{}$&#%_"},
    **{character: f"{{{character}}}" for character in "<>|"},
    "\\": r"{\backslash}",
    "^": r"{\hat{\ }}",
    "~": r"{\sim}",
    '"': r"\text{''}",
    "`": r"{\grave{\ }}",
}


class Json(Notation[Any]):
    """Nested lists with the operator first."""

    def covariance(self, entry: Covariance) -> Any:
        return ["cov", str(self.model.nodes[entry.row]), str(self.model.nodes[entry.column])]

    def value(self, value: Value) -> Any:
        return ["step", Text(self.model).value(value)]

    def intermediate(self, variable: Intermediate) -> Any:
        return ["step", Text(self.model).intermediate(variable)]

    def sum(self, terms: Sequence[tuple[int, list[Any]]]) -> Any:
        products = [atoms if factor == 1 else [factor, *atoms] for factor, atoms in terms]
        return _operation("+", [_operation("*", product) for product in products])

    def ratio(self, above: Any, below: Any, bare_above: bool, bare_below: bool) -> Any:
        return ["/", above, below]

    def sqrt(self, square: Any) -> Any:
        return ["sqrt", square]


class Sympy(Notation[Any]):
    """Symbols are made directly, never parsed, and carry names only if all names are plain."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.sympy = import_extra("sympy", extra="sympy", feature="Export to SymPy")
        names = [str(name) for name in model.nodes]
        plain = all(name.isascii() and name.isalnum() for name in names)
        self.labels = names if plain else [str(node) for node in range(len(names))]

    def covariance(self, entry: Covariance) -> Any:
        row, column = upper(entry)
        return self.sympy.Symbol(f"sigma_{self.labels[row]}_{self.labels[column]}")

    def value(self, value: Value) -> Any:
        branch = f"__{value.branch}" if value.branch else ""
        return self.sympy.Symbol(f"lambda_{self.labels[value.node]}{branch}")

    def intermediate(self, variable: Intermediate) -> Any:
        return self.sympy.Symbol(f"{variable.letter}{variable.number}")

    def sum(self, terms: Sequence[tuple[int, list[Any]]]) -> Any:
        return self.sympy.Add(*(prod(atoms, start=factor) for factor, atoms in terms))

    def ratio(self, above: Any, below: Any, bare_above: bool, bare_below: bool) -> Any:
        return above / below

    def sqrt(self, square: Any) -> Any:
        return self.sympy.sqrt(square)


def _is_atom(expression: Sum) -> bool:
    return [(factor, len(atoms)) for factor, atoms in expression.terms] == [(1, 1)]


def _operation(operator: str, operands: list[Any]) -> Any:
    return operands[0] if len(operands) == 1 else [operator, *operands]
