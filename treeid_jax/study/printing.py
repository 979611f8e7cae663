"""A study's results, and its size before it is run, as text."""

from math import floor, log10
from typing import Any

from treeid_jax.results.presentation import VERDICT_WORDS, rounded_up
from treeid_jax.results.tables import text_table
from treeid_jax.study.design import Design
from treeid_jax.study.summary import Summary
from treeid_jax.study.tally import VERDICTS

_WEAKEST_TO_PUBLISH = 1e-3


def results(summary: Summary) -> str:
    settings = [name for name in summary.settings if name != "samples"]
    sampled = "samples" in summary.settings

    def table(unit: str) -> str:
        header = [*settings, "models", *(VERDICT_WORDS[verdict] for verdict in VERDICTS)]
        rows = [
            [
                *(str(row[name]) for name in settings),
                f"{row['models']:,}",
                *(_share(row, f"share_{unit}_{verdict.label}", sampled) for verdict in VERDICTS),
            ]
            for row in summary.rows
        ]
        title = f"Percent of {unit}" + (", with 95% intervals" if sampled else "")
        return f"{title}\n{text_table(header, rows, right=range(len(header)))}"

    return "\n\n".join(
        [table("models"), table("parameters"), _bound(summary.manifest["error_bound"])]
    )


def size(design: Design) -> str:
    outline, columns = design.outline(), ("models", "classifications", "chunks")
    settings = [name for name in outline[0]["settings"] if name != "samples"]
    rows = [
        [*(str(entry["settings"][name]) for name in settings), *(f"{entry[c]:,}" for c in columns)]
        for entry in outline
    ]
    totals = [f"{sum(entry[column] for entry in outline):,}" for column in columns]
    rows.append(["all", *[""] * (len(settings) - 1), *totals])
    header = [*settings, *columns]
    table = text_table(header, rows, right=range(len(header)))
    return f"{table}\n\n{_bound(design.error_bound)}"


def weak_bound(outline: list[dict[str, Any]]) -> str | None:
    """A warning, if the chance of a wrong verdict may be too high for the counts to be cited."""
    bound = min(1.0, sum(entry["error_bound"] for entry in outline))
    if bound <= _WEAKEST_TO_PUBLISH:
        return None
    classifications = sum(entry["classifications"] for entry in outline)
    exponent = floor(log10(_WEAKEST_TO_PUBLISH / classifications))
    return (
        f"the study's error bound of {rounded_up(bound)} is too weak to publish. With "
        f"error = 1e{exponent} at the top of the config it is at most {_WEAKEST_TO_PUBLISH}."
    )


def _share(row: dict[str, Any], column: str, sampled: bool) -> str:
    share, low, high = (100 * row[column + suffix] for suffix in ("", "_low", "_high"))
    return f"{share:.2f} [{low:5.2f}, {high:5.2f}]" if sampled else f"{share:.4f}"


def _bound(error_bound: float) -> str:
    return (
        f"The chance that any verdict of the study is wrong is at most {rounded_up(error_bound)}."
    )
