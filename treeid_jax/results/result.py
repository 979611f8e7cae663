"""`Result`: the verdicts, reasons and formulas for one model."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from treeid_jax.errors import FormulaWarning
from treeid_jax.formulas.build import build_program
from treeid_jax.formulas.notation import Json, Latex, Sympy, Text
from treeid_jax.formulas.program import Covariance, Program
from treeid_jax.formulas.solve import solve
from treeid_jax.methods.evidence import Evidence
from treeid_jax.methods.graph import path_to_base
from treeid_jax.model.model import Model
from treeid_jax.names import Edge, Name, shown_edge
from treeid_jax.results import presentation
from treeid_jax.verdicts import Reason, Verdict


@dataclass(frozen=True)
class Coefficient:
    """What is known about the coefficient of one edge. Each node stands for the edge into it.

    Attributes:
        instrument: the instrument, if the reason is `INSTRUMENT`.
        via: the node whose coefficient gives this one, if it is not found directly.
        cycles: the identifying cycles of unconfounded pairs in its component: none, one or two.
            With `walk`, the first is a shortest one.
    """

    parent: Name
    child: Name
    verdict: Verdict
    reason: Reason
    instrument: Name | None
    via: Name | None
    cycles: tuple[tuple[Name, ...], ...]
    _result: "Result" = field(repr=False, compare=False)
    _node: int = field(repr=False, compare=False)

    @property
    def path(self) -> tuple[Name, ...]:
        """The nodes along which the value comes here, from where it is found. Empty without one."""
        if self.verdict == Verdict.UNIDENTIFIABLE:
            return ()
        path = path_to_base(self._result._evidence.via, self._node)
        return tuple(self._result.model.nodes[node] for node in reversed(path))

    @property
    def formulas(self) -> tuple[str, ...]:
        """No, one or two formulas as text. They may use the named steps of the result."""
        steps = self._result._program.by_node.get(self._node, [])
        return tuple(Text(self._result.model).expression(step.expression) for step in steps)

    @property
    def explanation(self) -> str:
        """The reason in a sentence."""
        return presentation.explanation(self._result.model, self._result._evidence, self._node)


class SympyProgram(NamedTuple):
    """The formulas for SymPy, in the manner of `sympy.cse`.

    Attributes:
        covariances: the symbol of each covariance that is used, by its pair of nodes.
        steps: `(symbol, expression)` in order; an expression uses only earlier symbols.
        coefficients: for each edge, the symbols of its no, one or two values.
    """

    covariances: dict[Edge, Any]
    steps: list[tuple[Any, Any]]
    coefficients: dict[Edge, tuple[Any, ...]]


@dataclass(frozen=True, repr=False)
class Result:
    """The answer of `identify`. `str(result)` is the table that `treeid identify` prints.

    Attributes:
        error_bound: the chance that any verdict is wrong is at most this.
        trials: the number of random points used.
    """

    model: Model
    method: str
    seed: int
    error_bound: float
    trials: int
    _evidence: Evidence

    @cached_property
    def edges(self) -> dict[Edge, Coefficient]:
        """All that is known about each `(parent, child)`, in the model's order."""
        names, evidence = self.model.nodes, self._evidence
        cycles = {
            node: tuple(tuple(names[v] for v in cycle) for cycle in anchor.cycles)
            for node, anchor in evidence.anchors.items()
        }
        return {
            edge: Coefficient(
                *edge,
                verdict=reason.verdict,
                reason=reason,
                instrument=names[evidence.instruments[node]]
                if reason == Reason.INSTRUMENT
                else None,
                via=names[evidence.via[node]] if reason.verdict and evidence.depth[node] else None,
                cycles=cycles.get(evidence.start[node], ()),
                _result=self,
                _node=node,
            )
            for edge, (node, reason) in zip(
                self.model.directed_edges, evidence.reasons.items(), strict=True
            )
        }

    @property
    def verdicts(self) -> dict[Edge, Verdict]:
        """The verdict of each `(parent, child)`."""
        return {edge: coefficient.verdict for edge, coefficient in self.edges.items()}

    @property
    def reasons(self) -> dict[Edge, Reason]:
        """The reason of each `(parent, child)`."""
        return {edge: coefficient.reason for edge, coefficient in self.edges.items()}

    def solve(self, sigma: Any) -> dict[Edge, tuple[Any, ...]]:
        """No, one or two values for each edge, at a covariance matrix in `model.nodes` order.

        A labelled data frame is read by its labels. Within a component, the first values form one
        solution and the second values the other. Integers or fractions give fractions, unless a
        square root is irrational. Where a formula fails, a `FormulaWarning` names the edge and
        the cause; other edges keep their values.

        Raises:
            ModelError: the matrix has the wrong shape, is not symmetric, or is not finite.
        """
        solution = solve(self.model, self._program, sigma)
        for edge, known in self.edges.items():
            if problem := solution.problems.get(known._node):
                warnings.warn(f"{shown_edge(edge)}: {problem}", FormulaWarning, stacklevel=2)
        return {edge: solution.values.get(known._node, ()) for edge, known in self.edges.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `treeid identify --json` prints. Names are given as text."""
        evidence, names = self._evidence, list(map(str, self.model.nodes))
        text, json = Text(self.model), Json(self.model)

        def describe(known: Coefficient) -> dict[str, Any]:
            steps = self._program.by_node.get(known._node, [])
            return {
                "parent": str(known.parent),
                "child": str(known.child),
                "verdict": known.verdict.label,
                "reason": known.reason.label,
                "explanation": known.explanation,
                "instrument": None if known.instrument is None else str(known.instrument),
                "via": None if known.via is None else str(known.via),
                "start": names[evidence.start[known._node]] if steps else None,
                "formulas": list(known.formulas),
                "steps": [text.atom(step.target) for step in steps],
            }

        return {
            "nodes": names,
            "method": self.method,
            "seed": self.seed,
            "trials": self.trials,
            "error_bound": self.error_bound,
            "edges": [describe(known) for known in self.edges.values()],
            "cycles": [
                {"start": names[node], "nodes": [names[v] for v in cycle], "length": len(cycle)}
                for node, anchor in evidence.anchors.items()
                for cycle in anchor.cycles
            ],
            "steps": [
                {"name": text.atom(target), "expression": json.expression(expression)}
                for target, expression in self._program.steps
            ],
            "notes": list(self.model.notes),
        }

    def to_latex(self) -> str:
        """All steps as an `align*` environment, for a document that loads amsmath."""
        latex = Latex(self.model)
        lines = [f"{latex.atom(t)} &= {latex.expression(e)}" for t, e in self._program.steps]
        return "\\begin{align*}\n" + " \\\\\n".join(lines or [r"\text{none}"]) + "\n\\end{align*}"

    def to_sympy(self) -> SympyProgram:
        """The formulas as SymPy expressions. Needs the `sympy` extra."""
        sympy, names, program = Sympy(self.model), self.model.nodes, self._program
        return SympyProgram(
            {
                (names[i], names[j]): sympy.covariance(Covariance(i, j))
                for i, j in program.covariances
            },
            [(sympy.atom(target), sympy.expression(e)) for target, e in program.steps],
            {
                edge: tuple(
                    sympy.atom(step.target) for step in program.by_node.get(known._node, [])
                )
                for edge, known in self.edges.items()
            },
        )

    def __repr__(self) -> str:
        report = presentation.as_text(self.model, self._evidence, self._program)
        return f"{report}\n\n{presentation.assurance(self.error_bound, self.method, self.seed)}"

    def _repr_html_(self) -> str:
        report = presentation.as_html(self.model, self._evidence, self._program)
        return (
            f"{report}\n<p>{presentation.assurance(self.error_bound, self.method, self.seed)}</p>"
        )

    @cached_property
    def _program(self) -> Program:
        return build_program(self.model.parents, self._evidence)
