"""`estimate`: the formulas applied to data."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.data.covariances import check_positive_definite, read_covariances
from treeid_jax.data.observations import read_observations
from treeid_jax.errors import FormulaWarning, ModelError
from treeid_jax.estimation.bootstrap import Resampled, bootstrap, resample_normal, resample_rows
from treeid_jax.formulas.evaluate import Guard
from treeid_jax.formulas.program import Atom, Value
from treeid_jax.formulas.solve import formula_of
from treeid_jax.identify import identify
from treeid_jax.methods.plan import check_seed
from treeid_jax.model.model import Model
from treeid_jax.model.parameters import Slot
from treeid_jax.names import Edge, shown_edge
from treeid_jax.results.presentation import VERDICT_WORDS
from treeid_jax.results.result import Result
from treeid_jax.results.tables import html_table, html_text, text_table

_FEWEST_RESAMPLES = 20
_CHECK_RESAMPLES = 200  # for the warnings, where no intervals are made
_GENEROUS_SAMPLE = 10_000  # stands in for an unknown sample size, for the warnings alone


@dataclass(frozen=True, repr=False)
class Estimate:
    """The answer of `estimate`. Its dictionaries are by `(parent, child)`.

    Attributes:
        values: no, one or two numbers for each edge, aligned as by `Result.solve`.
        intervals: `(low, high)` for each value; none where the sample size is unknown.
        warnings: for the edges whose values are lacking or should not be trusted, why.
        sample_size: the number of rows used, or as given.
        notes: what the reader of the data dropped or assumed.
    """

    result: Result
    values: dict[Edge, tuple[float, ...]]
    intervals: dict[Edge, tuple[tuple[float, float], ...]]
    warnings: dict[Edge, tuple[str, ...]]
    level: float
    sample_size: int | None
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `treeid estimate --json` prints."""
        content = self.result.to_dict()
        for entry, edge in zip(content["edges"], self.values, strict=True):
            entry["values"] = list(self.values[edge])
            entry["intervals"] = [list(interval) for interval in self.intervals[edge]]
            entry["warnings"] = list(self.warnings.get(edge, ()))
        content["notes"] += self.notes
        return content | {"level": self.level, "sample_size": self.sample_size}

    def __repr__(self) -> str:
        return "\n\n".join([text_table(*self._cells(), right=(3,)), *self._footnotes()])

    def _repr_html_(self) -> str:
        header, rows = self._cells()
        table = html_table(header, [list(map(html_text, row)) for row in rows])
        lines = (*self._footnotes(), *self.notes, *warning_lines(self))
        return table + "".join(f"<p>{html_text(line)}</p>" for line in lines)

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        rows = []
        for edge, verdict in self.result.verdicts.items():
            values, intervals = self.values[edge], self.intervals[edge]
            for k in range(max(1, len(values))):
                rows.append(
                    [
                        shown_edge(edge) if k == 0 else "",
                        VERDICT_WORDS[verdict] if k == 0 else "",
                        str(k + 1) if len(values) == 2 else "",
                        f"{values[k]:.6g}" if values else "",
                        "[{:.4g}, {:.4g}]".format(*intervals[k]) if intervals else "",
                        "see warning" if edge in self.warnings and k == 0 else "",
                    ]
                )
        return ["edge", "verdict", "solution", "value", f"{100 * self.level:g}% interval", ""], rows

    def _footnotes(self) -> Iterator[str]:
        if any(len(values) == 2 for values in self.values.values()):
            yield (
                "Both solutions fit the data equally well. Among edges that follow from the same "
                "cycle, values with the same number belong together."
            )
        if self.sample_size:
            yield f"Sample size: {self.sample_size:,}."
        else:
            yield "There are no intervals, since the sample size is not known."


def estimate(
    model: Model | Result,
    data: Any = None,
    *,
    cov: Any = None,
    sample_size: int | None = None,
    resamples: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Estimate:
    """Estimate the identifiable coefficients, with percentile bootstrap intervals.

    Each entry of the estimate's `warnings` is also issued as a `FormulaWarning`.

    Args:
        model: a model, or what `identify` returned for it.
        data: a CSV, TSV, xlsx or Parquet file, a data frame or a dictionary of columns, matched
            by name; or an array with its columns in `model.nodes` order.
        cov: in place of `data`, a covariance matrix: a file, a data frame or an array.
        sample_size: the number of observations behind `cov`. The intervals then assume normality.
        resamples: how many to draw; 0 for no intervals.
        level: the intervals' nominal coverage.
        seed: fixes the resamples.
        decimal: "." or ","; needed only where the numbers in a file leave it open.
        encoding: of the file; by default it is told from the bytes.

    Raises:
        ModelError: a column is missing or not numeric, there are too few rows, or the matrix is
            no covariance matrix.
    """
    result = model if isinstance(model, Result) else identify(model, seed=seed)
    names, program = result.model.nodes, result._analysis.program
    _check_options(len(names), data, cov, sample_size, resamples, level, decimal)
    check_seed(seed)
    generator = np.random.default_rng(seed)
    if cov is None:
        given = read_observations(data, names, encoding, decimal)
    else:
        given = read_covariances(cov, names, encoding, decimal)
    notes, sample_size = given.notes, sample_size or given.sample_size
    if given.sample_size not in (None, sample_size):
        notes += (f"Used the sample size {sample_size:,}, not the file's {given.sample_size:,}.",)
    with_intervals = bool(resamples and (cov is None or sample_size))
    count = resamples if with_intervals else _CHECK_RESAMPLES
    if cov is None:
        rows = given.values
        with np.errstate(over="ignore", invalid="ignore"):
            sigma = np.atleast_2d(
                np.cov(rows - rows[0], rowvar=False)
            )  # a constant becomes exactly 0
        check_positive_definite(sigma, names, "the data's covariances cannot be used")
        sample_size, samples = len(rows), resample_rows(rows, count, generator)
    else:
        sigma = given.values
        samples = resample_normal(sigma, sample_size or _GENEROUS_SAMPLE, count, generator)

    solution = result._analysis.solve(result._edge_answers, sigma)
    resampled = bootstrap(program, sigma, solution.values, samples)
    doubts = _doubts(result, resampled, sample_size)
    for node, problem in solution.problems.items():
        doubts[node].insert(0, problem)
    nodes = {edge: known._slot for edge, known in result.edges.items()}
    drawn = resampled.values if with_intervals else {}
    found = Estimate(
        result,
        values={edge: solution.values.get(node, ()) for edge, node in nodes.items()},
        intervals={edge: _intervals(drawn.get(node), level) for edge, node in nodes.items()},
        warnings={edge: tuple(doubts[node]) for edge, node in nodes.items() if doubts[node]},
        level=float(level),
        sample_size=None if sample_size is None else int(sample_size),
        notes=notes,
    )
    for line in warning_lines(found):
        warnings.warn(line, FormulaWarning, stacklevel=2)
    return found


def warning_lines(found: Estimate) -> list[str]:
    return [
        f"{shown_edge(edge)}: {text}" for edge, texts in found.warnings.items() for text in texts
    ]


def _intervals(draws: Array | None, level: float) -> tuple[tuple[float, float], ...]:
    if draws is None or not len(defined := draws[np.isfinite(draws).all(axis=1)]):
        return ()
    low, high = np.quantile(defined, [(1 - level) / 2, (1 + level) / 2], axis=0).tolist()
    return tuple(zip(low, high, strict=True))


def _doubts(result: Result, resampled: Resampled, sample_size: int | None) -> dict[Slot, list[str]]:
    """A node's value is as doubtful as the weakest formula on the way to it."""
    doubts, weak = defaultdict(list), resampled.weak
    weakest: dict[Atom, Guard] = {g.step: g for g in sorted(weak, key=lambda g: -weak[g])}
    for step in result._analysis.program.steps:
        if found := [weakest[atom] for atom in (step.target, *step.atoms()) if atom in weakest]:
            weakest[step.target] = min(found, key=weak.__getitem__)
    assumed = "" if sample_size else f", even with {_GENEROUS_SAMPLE:,} observations"
    for node in resampled.values:
        if found := [weakest[v] for v in (Value(node, k) for k in range(3)) if v in weakest]:
            guard = min(found, key=weak.__getitem__)
            doubts[node].append(
                f"the {guard.cause.value} of {formula_of(result.model, node, guard.step)} is "
                f"too near zero to trust: {resampled.weak[guard]:.1f} standard errors{assumed}"
            )
        if sample_size and (lost := np.isnan(resampled.values[node]).any(axis=1).mean()) >= 0.01:
            doubts[node].append(
                f"{lost:.0%} of the resamples have no real solution and are left out"
            )
    return doubts


def _check_options(
    nodes: int, data: Any, cov: Any, sample_size: Any, resamples: Any, level: Any, decimal: Any
) -> None:
    if (data is None) == (cov is None):
        raise ModelError("give either data or a covariance matrix (--data or --cov)")
    if sample_size is not None and cov is None:
        raise ModelError("a sample size goes with a covariance matrix; data has its own")
    if sample_size is not None and not (
        isinstance(sample_size, Integral) and nodes < int(sample_size) < 2**62
    ):
        raise ModelError(
            f"the sample size must be a whole number above {nodes}, not {sample_size!r}"
        )
    if not isinstance(resamples, Integral) or (resamples and int(resamples) < _FEWEST_RESAMPLES):
        raise ModelError(f"resamples must be 0 or at least {_FEWEST_RESAMPLES}, not {resamples!r}")
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level must be between 0 and 1, not {level!r}")
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {decimal!r}")
