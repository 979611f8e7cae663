"""`Estimate`: what `estimate` returns, and how it is printed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rich.cells import cell_len

from treeid_jax.names import Edge, shown, shown_edge
from treeid_jax.results.parts import Coefficient, Defined, Effect
from treeid_jax.results.presentation import effect_words, verdict_words
from treeid_jax.results.result import Result
from treeid_jax.results.tables import WIDTH, html_table, html_text, text_table, wrapped


class Estimated(NamedTuple):
    """The values of one quantity, `(low, high)` for each, and any reasons for doubt."""

    values: tuple[float, ...] = ()
    intervals: tuple[tuple[float, float], ...] = ()
    warnings: tuple[str, ...] = ()


class Fit(NamedTuple):
    """The likelihood-ratio test against the model that allows any covariances.

    Attributes:
        chi_square: None if there is no fit.
        p_value: None also without degrees of freedom.
        problem: why there is no fit, or what is wrong with it.
    """

    chi_square: float | None
    df: int
    p_value: float | None
    problem: str | None = None


class _Row(NamedTuple):
    name: str
    part: Coefficient | Effect | Defined
    known: Estimated


@dataclass(frozen=True, repr=False)
class Estimate:
    """The answer of `estimate`. `values`, `intervals` and `warnings` are by `(parent, child)`.

    Attributes:
        values: each edge's real values, aligned as by `Result.solve`; none if it is unidentifiable.
        intervals: `(low, high)` for each value; none where the sample size is unknown.
        warnings: for the edges whose values are lacking or should not be trusted, why.
        sample_size: the number of rows used, or as given.
        notes: what the reader of the data dropped or assumed, and what the values may lack.
        effects, defined: by `(cause, outcome)` and by name, as in the result.
        estimator: the one that was used, which is "formula" where a fit failed.
        fit: the test of fit; None where the sample size is unknown.
        fit_warning: a problem of the fit that bears on the values.
    """

    result: Result
    values: dict[Edge, tuple[float, ...]]
    intervals: dict[Edge, tuple[tuple[float, float], ...]]
    warnings: dict[Edge, tuple[str, ...]]
    level: float
    sample_size: int | None
    notes: tuple[str, ...]
    effects: dict[Edge, Estimated] = field(default_factory=dict)
    defined: dict[str, Estimated] = field(default_factory=dict)
    estimator: str = "formula"
    fit: Fit | None = None
    fit_warning: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `treeid estimate --json` prints."""
        content = self.result.to_dict()
        for key, rows in zip(("effects", "edges", "defined"), _rows(self).values(), strict=True):
            for entry, (_, _, known) in zip(content[key], rows, strict=True):
                entry["values"] = list(known.values)
                entry["intervals"] = [list(interval) for interval in known.intervals]
                entry["warnings"] = list(known.warnings)
        content["notes"] += self.notes
        return content | {
            "level": self.level,
            "sample_size": self.sample_size,
            "estimator": self.estimator,
            "fit": self.fit and self.fit._asdict(),
            "fit_warning": self.fit_warning,
        }

    def __repr__(self) -> str:
        tables = (_narrow_table(*table) for table in self._tables())
        return "\n\n".join([*tables, "\n".join(map(wrapped, self._footnotes()))])

    def _repr_html_(self) -> str:
        tables = (
            html_table(header, [list(map(html_text, row)) for row in rows])
            for header, rows in self._tables()
        )
        lines = (*self._footnotes(), *self.notes, *warning_lines(self))
        return "".join([*tables, *(f"<p>{html_text(line)}</p>" for line in lines)])

    def _tables(self) -> Iterator[tuple[list[str], list[list[str]]]]:
        for kind, rows in _rows(self).items():
            header = [kind, "verdict", "solution", "value", f"{100 * self.level:g}% interval", ""]
            if rows:
                yield header, [cells for row in rows for cells in _cells(row)]

    def _footnotes(self) -> Iterator[str]:
        most = max((len(r.known.values) for rows in _rows(self).values() for r in rows), default=0)
        if most > 1 and (most > 2 or not self.result._analysis.model.is_mixed_graph):
            yield "All solutions fit the data equally well. The first values belong together."
        elif most > 1:
            yield (
                "Both solutions fit the data equally well. Among edges that follow from the same "
                "cycle, values with the same number belong together."
            )
        if self.estimator == "ml":
            yield "The values are those of maximum likelihood."
        if not self.sample_size:
            yield "There are no intervals, since the sample size is not known."
            return
        yield f"Sample size: {self.sample_size:,}."
        if self.fit:
            yield from _test_in_words(self.fit)


def warning_lines(found: Estimate) -> list[str]:
    lines = [
        f"{'the effect of ' * (kind == 'effect')}{name}: {text}"
        for kind, rows in _rows(found).items()
        for name, _, known in rows
        for text in known.warnings
    ]
    return [found.fit_warning, *lines] if found.fit_warning else lines


def _rows(found: Estimate) -> dict[str, list[_Row]]:
    """Whoever asks for an effect came for that, so effects stand first."""
    result = found.result
    effects = ((result.effects[pair], known) for pair, known in found.effects.items())
    return {
        "effect": [_Row(effect_words(effect), effect, known) for effect, known in effects],
        "edge": [
            _Row(
                shown_edge(edge),
                result.edges[edge],
                Estimated(values, found.intervals[edge], found.warnings.get(edge, ())),
            )
            for edge, values in found.values.items()
        ],
        "defined": [_Row(shown(n), result.defined[n], known) for n, known in found.defined.items()],
    }


def _cells(row: _Row) -> Iterator[list[str]]:
    values, intervals, warnings = row.known
    for k in range(max(1, len(values))):
        yield [
            row.name if k == 0 else "",
            verdict_words(row.part) if k == 0 else "",
            str(k + 1) if len(values) > 1 else "",
            f"{values[k]:.6g}" if values else "",
            "[{:.4g}, {:.4g}]".format(*intervals[k]) if intervals else "",
            "see warning" if warnings and k == 0 else "",
        ]


def _narrow_table(header: list[str], rows: list[list[str]]) -> str:
    """A name that leaves the other columns too little room stands above its row."""
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    room = WIDTH - sum(width + 2 for width in widths[1:] if width)
    above = [cell_len(name) > room for name, *_ in rows]
    short = [["", *row[1:]] if moved else row for row, moved in zip(rows, above, strict=True)]
    title, rule, *lines = text_table(header, short, right=(3,)).split("\n")
    body = zip(rows, above, lines, strict=True)
    return "\n".join([title, rule, *(f"{wrapped(r[0])}\n{x}" if up else x for r, up, x in body)])


def _test_in_words(fit: Fit) -> Iterator[str]:
    if fit.chi_square is None:
        yield f"There is no test of fit: {fit.problem}."
        return
    if fit.p_value is None:
        yield f"With 0 degrees of freedom, fit cannot be tested (chi-square {fit.chi_square:.3f})."
    else:
        yield (
            f"Test of fit: chi-square {fit.chi_square:.3f} with {fit.df:,} "
            f"degree{'s' * (fit.df != 1)} of freedom, p = {fit.p_value:.3g}."
        )
    if fit.problem:
        yield f"But {fit.problem}."
