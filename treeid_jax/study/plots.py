"""A study's figures, each as PNG and PDF."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from treeid_jax.drawing.figures import figure_style, save_figure
from treeid_jax.results.presentation import VERDICT_WORDS
from treeid_jax.study.summary import Summary
from treeid_jax.study.tally import REASONS, VERDICTS

_AXES = {
    "density": "chance that a pair is confounded",
    "missing": "missing bidirected edges",
    "root_density": "chance of confounding with the root",
    "nodes": "nodes",
}
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#000000",
)  # Okabe-Ito
_MARKERS = "os^Dv<>PX"
_DASHES = ("-", "--", ":", "-.")
_REASON_STYLES = (  # in the order of REASONS; orange is for two values, and grey for many
    ("#08519c", ""),
    ("#6baed6", ""),
    ("#009e73", ""),
    ("#c6dbef", "////"),
    ("#c6dbef", "...."),
    ("#e69f00", ""),
    ("#e0e0e0", ""),
    ("#525252", ""),
)
_MOST_BARS = 60
_MOST_LINES = 28  # fewer than the pairs of a marker and dashes
_LEGEND_LETTERS = 125  # across the figure


def write_plots(summary: Summary, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    with figure_style():
        for name, figure in _figures(summary):
            for extension in ("png", "pdf"):
                save_figure(figure, folder / f"{name}.{extension}")


def _figures(summary: Summary) -> Iterator[tuple[str, Figure]]:
    for axis in [name for name in _AXES if name in summary.swept] or ["nodes"]:
        others = [name for name in summary.swept if name != axis]
        lines = defaultdict(list)
        for row in sorted(summary.rows, key=lambda row: row[axis]):
            lines[tuple(row[name] for name in others)].append(row)
        for suffix, page in _pages(list(lines), _MOST_LINES):
            yield f"shares_by_{axis}{suffix}", _shares({k: lines[k] for k in page}, axis, others)

    for suffix, page in _pages(range(len(summary.rows)), _MOST_BARS):
        rows = [summary.rows[k] for k in page]
        labels = [_label(summary.swept or ["nodes"], row) for row in rows]
        reasons = {r.label: [row[f"share_reason_{r.label}"] for row in rows] for r in REASONS}
        yield f"reasons{suffix}", _bars(labels, reasons, _REASON_STYLES, "reason", "parameters")
        counts = [summary.cycle_lengths[k] for k in page]
        if lengths := sorted(set().union(*counts)):
            shares = {str(k): [c[k] / max(1, c.total()) for c in counts] for k in lengths}
            styles = [
                (colour, "") for colour in colormaps["viridis"](np.linspace(0, 1, len(lengths)))
            ]
            unit = "parameters that take a cycle"
            yield f"cycle_lengths{suffix}", _bars(labels, shares, styles, "shortest cycle", unit)


def _pages(items: Sequence[Any], most: int) -> Iterator[tuple[str, Sequence[Any]]]:
    for page, first in enumerate(range(0, len(items), most), start=1):
        yield f"_{page}" if page > 1 else "", items[first : first + most]


def _shares(
    lines: dict[tuple[Any, ...], list[dict[str, Any]]], axis: str, others: list[str]
) -> Figure:
    longest = max(len(_label(others, rows[0])) for rows in lines.values())
    columns = min(4, max(1, _LEGEND_LETTERS // (longest + 10)))
    figure = Figure(figsize=(7.5, 4.6 + 0.18 * -(-len(lines) // columns)), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True)
    hues, dashes = (
        list(dict.fromkeys(key[part] for key in lines)) for part in (np.s_[:1], np.s_[1:])
    )
    colours = (
        _COLOURS
        if len(hues) <= len(_COLOURS)
        else colormaps["viridis"](np.linspace(0, 0.9, len(hues)))
    )
    for unit, row_of_panels in zip(("models", "parameters"), panels, strict=True):
        for verdict, panel in zip(VERDICTS, row_of_panels, strict=True):
            for key, rows in lines.items():
                column = f"share_{unit}_{verdict.label}"
                share, low, high = (
                    np.array([r[column + s] for r in rows]) for s in ("", "_low", "_high")
                )
                hue, dash = hues.index(key[:1]), dashes.index(key[1:])
                panel.errorbar(
                    [row[axis] for row in rows],
                    share,
                    yerr=np.maximum(0, [share - low, high - share]),
                    color=colours[hue],
                    marker=_MARKERS[(hue + dash) % len(_MARKERS)],
                    linestyle=_DASHES[dash % len(_DASHES)],
                    label=_label(others, rows[0]),
                    markersize=3,
                    linewidth=1.1,
                    elinewidth=0.7,
                )
            panel.set_title(f"{VERDICT_WORDS[verdict]} {unit}")
            top = min(max(panel.get_ylim()[1], 0.001), 1.03)
            panel.set_ylim(-0.03 * top, top)
            panel.yaxis.set_major_formatter(PercentFormatter(1))
            panel.grid(color="0.92")
    _scale_axis(panels[0, 0], sorted({row[axis] for rows in lines.values() for row in rows}), axis)
    sampled = "samples" in next(iter(lines.values()))[0]
    panels[1, 1].set_xlabel(_AXES[axis] + (" (bars: 95% intervals)" if sampled else ""))
    if others:
        entries = panels[0, 0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=columns, handlelength=3)
    return figure


def _scale_axis(panel: Any, values: list[float], axis: str) -> None:
    if axis == "nodes" and len(values) <= 8:
        if values[-1] >= 8 * values[0]:
            panel.set_xscale("log")
        panel.set_xticks(values, [str(value) for value in values])
        panel.xaxis.set_minor_locator(NullLocator())
    elif axis in ("nodes", "missing"):
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _bars(
    labels: list[str], parts: dict[str, list[float]], styles: Sequence[Any], title: str, unit: str
) -> Figure:
    figure = Figure(
        figsize=(7.5, 1.4 + 0.17 * len(labels) + 0.04 * len(parts)), layout="constrained"
    )
    panel, left = figure.subplots(), np.zeros(len(labels))
    for (name, shares), (colour, hatch) in zip(parts.items(), styles, strict=True):
        if any(shares):
            style = {"color": colour, "hatch": hatch, "edgecolor": "#08306b", "linewidth": 0}
            panel.barh(labels, shares, left=left, label=name, **style)
            left += shares
    panel.set(xlim=(0, 1), ylim=(len(labels) - 0.4, -0.6), xlabel=f"share of {unit}")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(
        loc="outside lower center", ncols=7, title=title, columnspacing=1, handletextpad=0.4
    )
    return figure


def _label(names: list[str], row: dict[str, Any]) -> str:
    return ", ".join(f"{name} {row[name]}" for name in names)
