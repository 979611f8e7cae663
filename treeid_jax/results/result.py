"""`Result`: the verdicts, reasons and formulas for one model."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from treeid_jax.errors import ModelError
from treeid_jax.formulas.program import Program
from treeid_jax.methods import quantities
from treeid_jax.methods.freedom import NotRational
from treeid_jax.model.model import Model
from treeid_jax.names import Edge, Name, as_text, listed, shown
from treeid_jax.results import export, presentation
from treeid_jax.results.analysis import Analysis
from treeid_jax.results.parts import Coefficient, Defined, Effect, values_of
from treeid_jax.results.repair import diagnosis
from treeid_jax.verdicts import Reason, Verdict, verdict_of


@dataclass(frozen=True, repr=False)
class Result:
    """The answer of `identify`. `str(result)` is what `treeid identify` prints.

    Its dictionaries are by `(parent, child)`, for each free edge whose ends have a scale.

    Attributes:
        error_bound: the chance that any verdict is wrong is at most this, but for numbers of
            values found by algebra.
        trials: the number of random points used.
    """

    model: Model
    method: str
    seed: int
    error_bound: float
    trials: int
    _analysis: Analysis
    _asked: tuple[Edge, ...]  # the effects to report

    @cached_property
    def edges(self) -> dict[Edge, Coefficient]:
        """All that is known about each edge."""
        analysis, names = self._analysis, self.model.variables
        named = {
            id(account.cycles): tuple(tuple(names[v] for v in cycle) for cycle in account.cycles)
            for account in {id(each.cycles): each for each in analysis.accounts.values()}.values()
        }
        return {
            edge: Coefficient(
                *edge,
                verdict=verdict_of(count),
                reason=account.reason,
                instrument=None if account.instrument is None else names[account.instrument],
                via=None if account.via is None else names[account.via],
                cycles=named[id(account.cycles)],
                solutions=count,
                explanation=account.explanation,
                _analysis=analysis,
                _slot=slot,
            )
            for (edge, count), (slot, account) in zip(
                self.solutions.items(), analysis.accounts.items(), strict=True
            )
        }

    @property
    def solutions(self) -> dict[Edge, int | None]:
        """Each edge's number of values: 0 for infinitely many, None if finite but not counted."""
        names = self.model.variables
        return {(names[s.tail], names[s.head]): n for s, n in self._analysis.solutions.items()}

    @property
    def verdicts(self) -> dict[Edge, Verdict]:
        return {edge: verdict_of(count) for edge, count in self.solutions.items()}

    @property
    def reasons(self) -> dict[Edge, Reason]:
        return {edge: coefficient.reason for edge, coefficient in self.edges.items()}

    @property
    def degrees_of_freedom(self) -> int:
        """The number of distinct covariances, less the rank of their Jacobian."""
        return self._analysis.degrees_of_freedom

    @property
    def diagnosis(self) -> list[str]:
        """Which parameters move together, how many constraints are missing, and likely causes."""
        return diagnosis(self._analysis.model, self._analysis.directions)

    @property
    def notes(self) -> tuple[str, ...]:
        """The model's notes, and then what the method had to leave out."""
        return (*self.model.notes, *presentation.limitations(self))

    @cached_property
    def effects(self) -> dict[Edge, Effect]:
        """By `(cause, outcome)`: those that `identify` was asked for, or that the model marks."""
        found = {}
        for pair in self._asked:
            with suppress(ModelError):  # `notes` says why
                found[pair] = self.effect(*pair)
        return found

    @cached_property
    def defined(self) -> dict[str, Defined]:
        """The quantities that lavaan's := defines, but for any that `notes` names."""
        found, analysis = {}, self._analysis
        for name in analysis.model.defined:
            try:
                answer = analysis.answer(quantities.defined(analysis.model, name))
            except (NotRational, ZeroDivisionError, ModelError):
                continue
            found[name] = Defined(analysis, answer, name)
        return found

    def effect(self, cause: Name, outcome: Name) -> Effect:
        """The total effect of one node on another.

        Raises:
            ModelError: a node is unknown, or latent without a scale; or the effect is undefined.
        """
        ends = effect_ends(self.model, cause, outcome)
        answer = self._analysis.answer(quantities.effect(self._analysis.model, *ends))
        return Effect(self._analysis, answer, *(self.model.variables[node] for node in ends))

    def solve(self, sigma: Any) -> dict[Edge, tuple[Any, ...]]:
        """Each edge's real values at a covariance matrix in `model.nodes` order.

        A labelled data frame is read by its labels. Among edges that have two values for the same
        reason, the first values form one solution and the second values the other. Integers or
        fractions give fractions, unless a value is irrational. Where a value is lacking, a
        `FormulaWarning` names the edge and the cause; other edges keep their values.

        Raises:
            ModelError: the matrix has the wrong shape, is not symmetric, or is not finite.
        """
        values = values_of(self._analysis, self._analysis.edge_answers, sigma)
        return dict(zip(self.solutions, values, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """What `treeid identify --json` prints. Names are given as text."""
        return export.as_dict(self)

    def to_latex(self) -> str:
        """All steps as an `align*` environment, for a document that loads amsmath."""
        return export.as_latex(self)

    def to_sympy(self) -> export.SympyProgram:
        """The formulas as SymPy expressions. Needs the `sympy` extra."""
        return export.as_sympy(self)

    def __repr__(self) -> str:
        return presentation.as_text(self)

    def _repr_html_(self) -> str:
        return presentation.as_html(self)

    @cached_property
    def _program(self) -> Program:
        return self._analysis.program_with([effect._answer for effect in self.effects.values()])


def effect_ends(model: Model, cause: Name, outcome: Name) -> tuple[int, int]:
    places = {as_text(name): node for node, name in enumerate(model.variables)}
    for name in (cause, outcome):
        if as_text(name) not in places:
            raise ModelError(f"unknown node {shown(name)}; the nodes are {listed(model.variables)}")
        if not model.has_scale[places[as_text(name)]]:
            raise ModelError(
                f"{shown(name)} is latent and has no scale, so its effects have no size"
            )
    if as_text(cause) == as_text(outcome):
        raise ModelError(f"an effect needs two nodes, but {shown(cause)} is given as both")
    return places[as_text(cause)], places[as_text(outcome)]
