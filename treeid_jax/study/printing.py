"""A study's results, and its size before it is run, as text."""

from typing import Any

from treeid_jax.results.presentation import VERDICT_WORDS, rounded_up
from treeid_jax.results.tables import text_table
from treeid_jax.study.design import Design
from treeid_jax.study.summary import Summary
from treeid_jax.study.tally import VERDICTS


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


def _share(row: dict[str, Any], column: str, sampled: bool) -> str:
    share, low, high = (100 * row[column + suffix] for suffix in ("", "_low", "_high"))
    return f"{share:.2f} [{low:5.2f}, {high:5.2f}]" if sampled else f"{share:.4f}"


def _bound(error_bound: float) -> str:
    return (
        f"The chance that any verdict of the study is wrong is at most {rounded_up(error_bound)}."
    )
