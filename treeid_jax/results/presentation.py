"""A result in words and tables, for terminals and notebooks."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, Context

from treeid_jax.formulas.notation import Latex, Text
from treeid_jax.formulas.program import Program, Step, Value
from treeid_jax.methods.evidence import Evidence
from treeid_jax.model.model import Model, shown_edge_into
from treeid_jax.names import abridged, shown
from treeid_jax.results.tables import html_math, html_table, html_text, text_table
from treeid_jax.verdicts import Reason, Verdict

VERDICT_WORDS = {
    Verdict.IDENTIFIABLE: "identifiable",
    Verdict.TWO_IDENTIFIABLE: "2-identifiable",
    Verdict.FINITE: "finite",
    Verdict.UNIDENTIFIABLE: "unidentifiable",
}

_WITHOUT_EVIDENCE = {
    Reason.NO_CYCLE: "There is no instrument, and too few pairs are free of confounding: "
    "infinitely many values fit the covariances.",
    Reason.TRIVIAL_CYCLES: "There is no instrument, and the equations of the unconfounded pairs "
    "repeat one another: infinitely many values fit the covariances.",
}
_FROM_CYCLES = {
    Reason.TWO_ROOTS: "The unconfounded pairs round {0} give a quadratic equation, and both of "
    "its roots fit the covariances.",
    Reason.POLE: "The unconfounded pairs round {0} give a quadratic equation, but its second root "
    "would make this coefficient infinite.",
    Reason.TWO_CYCLES: "The unconfounded pairs round {0} and round {1} give two quadratic "
    "equations that share only one root.",
    Reason.DOUBLE_ROOT: "The unconfounded pairs round {0} give a quadratic equation whose two "
    "roots coincide.",
}


def explanation(model: Model, evidence: Evidence, node: int) -> str:
    reason = evidence.reasons[node]
    parent, child = shown(model.nodes[model.parents[node]]), shown(model.nodes[node])
    if reason in _WITHOUT_EVIDENCE:
        return _WITHOUT_EVIDENCE[reason]
    if node in evidence.anchors:
        rings = ([*cycle, cycle[0]] for cycle in evidence.anchors[node].cycles)
        names = ([shown(model.nodes[v]) for v in ring] for ring in rings)
        return _FROM_CYCLES[reason].format(*(abridged(ring, " - ") for ring in names))
    if evidence.instruments.get(node) == model.parents[node]:
        return f"{parent} is uncorrelated with the error of {child}, so regression gives the value."
    if reason == Reason.INSTRUMENT:
        return (
            f"{shown(model.nodes[evidence.instruments[node]])} is an instrument: it is correlated "
            f"with {parent}, but not with the error of {child}."
        )
    edge, via = shown_edge_into(model, evidence.via[node]), shown(model.nodes[evidence.via[node]])
    return f"Follows from {edge}, as {via} and {child} are not confounded."


def assurance(error_bound: float, method: str, seed: int) -> str:
    bound = rounded_up(error_bound)
    return (
        f"The chance that any verdict is wrong is at most {bound} (method {method}, seed {seed})."
    )


def rounded_up(bound: float) -> str:
    return f"{float(Context(2, ROUND_CEILING).create_decimal(repr(bound))):.2g}"


def as_text(model: Model, evidence: Evidence, program: Program) -> str:
    if not evidence.reasons:
        return "The model has no directed edge, so there is nothing to identify."
    text = Text(model)

    def line(step: Step) -> str:
        return f"{text.atom(step.target)} = {text.expression(step.expression)}"

    rows = []
    for node, cells in _rows(model, evidence):
        first, *second = [line(step) for step in program.by_node.get(node, [])] or [""]
        rows += [(*cells, first), *(("", "", "", formula) for formula in second)]
    sections = [text_table(("edge", "verdict", "reason", "formula"), rows)]
    if shared := [f"  {line(step)}" for step in _shared_steps(program)]:
        sections.append("\n".join(["where", *shared]))
    why: dict[str, list[str]] = {}
    for node in sorted(evidence.reasons, key=lambda v: evidence.depth[v]):
        why.setdefault(explanation(model, evidence, node), []).append(shown_edge_into(model, node))
    sections.append("\n".join(f"{abridged(edges)}: {words}" for words, edges in why.items()))
    return "\n\n".join(sections)


def as_html(model: Model, evidence: Evidence, program: Program) -> str:
    latex = Latex(model)

    def lines(steps: list[Step]) -> str:
        return "<br>".join(html_math(f"{latex.atom(t)} = {latex.expression(e)}") for t, e in steps)

    rows = [
        (
            *map(html_text, cells),
            lines(program.by_node.get(node, [])),
            html_text(explanation(model, evidence, node)),
        )
        for node, cells in _rows(model, evidence)
    ]
    parts = [html_table(("edge", "verdict", "reason", "formula", "why"), rows)]
    if shared := _shared_steps(program):
        parts.append(
            f"<details><summary>{len(shared)} named steps</summary>{lines(shared)}</details>"
        )
    return "\n".join([*parts, *(f"<p>{html_text(note)}</p>" for note in model.notes)])


def _rows(model: Model, evidence: Evidence) -> Iterator[tuple[int, tuple[str, str, str]]]:
    for node, reason in evidence.reasons.items():
        yield node, (shown_edge_into(model, node), VERDICT_WORDS[reason.verdict], reason.label)


def _shared_steps(program: Program) -> list[Step]:
    return [step for step in program.steps if not isinstance(step.target, Value)]
