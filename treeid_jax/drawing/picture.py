"""`draw`: the tree with its verdicts, its confounding and its identifying cycles."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch

from treeid_jax.backends.arrays import Array
from treeid_jax.drawing import geometry
from treeid_jax.drawing.figures import figure_style, render, save_figure
from treeid_jax.drawing.labels import Labels, lay_out_labels
from treeid_jax.errors import ModelError
from treeid_jax.identify import identify
from treeid_jax.model.model import Model
from treeid_jax.results.presentation import VERDICT_WORDS
from treeid_jax.results.result import Result
from treeid_jax.verdicts import Verdict

_EXTENSIONS = (".png", ".svg", ".pdf")
_MOST_LABELS = 300
_MOST_ARCS = 10_000
_LARGEST_INCHES = 100
_MARGIN = 0.2

# Each verdict has its own dashes and mark, so colour is never needed to tell them apart.
_VERDICTS: dict[Verdict, tuple[str, dict[str, Any]]] = {
    Verdict.IDENTIFIABLE: ("1", {"color": "#005a9c", "linestyle": "solid", "linewidth": 2.2}),
    Verdict.TWO_IDENTIFIABLE: (
        "2",
        {"color": "#c05500", "linestyle": (0, (3, 1)), "linewidth": 2.2},
    ),
    Verdict.UNIDENTIFIABLE: (
        "∞",
        {"color": "#333333", "linestyle": (0, (1, 1.4)), "linewidth": 1.6},
    ),
}
_CONFOUNDED: dict[str, Any] = {"color": "#666666", "linestyle": (0, (5, 3)), "linewidth": 0.7}
_MISSING: dict[str, Any] = {"color": "#444444", "linestyle": "solid", "linewidth": 0.7}
_CYCLES: tuple[dict[str, Any], ...] = (
    {"color": "#ffe08a", "linewidth": 8},
    {"color": "#58b394", "linewidth": 3.5},
)


class Picture(Figure):
    """A figure that notebooks show without pyplot."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return render(self, "png"), {"width": round(100 * self.get_figwidth())}


def draw(model: Model | Result, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw a model, or what `identify` returned for it, as a Matplotlib figure.

    With a `path` that ends in .png, .svg or .pdf, the picture is also saved there.
    """
    file = None if path is None else Path(path)
    if file and file.suffix.lower() not in _EXTENSIONS:
        raise ModelError(f"{file}: the extension must be one of {', '.join(_EXTENSIONS)}")
    if file and (not file.parent.is_dir() or file.is_dir()):
        raise ModelError(
            f"{file}: " + ("this is a folder" if file.is_dir() else "its folder does not exist")
        )
    result = model if isinstance(model, Result) else identify(model)
    with figure_style():
        figure = _Canvas(result).finish()
    if file:
        save_figure(figure, file)
    return figure


class _Canvas:
    def __init__(self, result: Result) -> None:
        self.result, self.model = result, result.model
        self.labelled = len(self.model.nodes) <= _MOST_LABELS
        self.labels: Labels = lay_out_labels(self.model.nodes, self.labelled)
        self.boxes = geometry.place(
            self.model.parents, self.labels.half, 0.95 if self.labelled else 0.25
        )
        self.figure = Picture()
        self.axes: Axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()
        self.legend: list[Line2D] = []
        self.extent = [self.boxes.centre - self.boxes.half, self.boxes.centre + self.boxes.half]

    def finish(self) -> Figure:
        self._tree()
        self._confounding()
        self._cycles()
        self._nodes()
        points = np.concatenate(self.extent)
        low, high = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
        size = (high - low) * min(1, _LARGEST_INCHES / (high - low).max())
        width, below = max(size[0], 4.2), 0.1 + 0.2 * len(self.legend)
        height = size[1] + below
        self.figure.set_size_inches(width, height)
        self.axes.set_position(
            ((1 - size[0] / width) / 2, below / height, size[0] / width, size[1] / height)
        )
        self.axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        if self.legend:
            self.figure.legend(handles=self.legend, loc="lower left", handlelength=4)
        return self.figure

    def _tree(self) -> None:
        reasons = {c._slot.head: c.reason for c in self.result.edges.values()}
        for verdict, (mark, style) in _VERDICTS.items():
            children = [node for node, reason in reasons.items() if reason.verdict == verdict]
            lines = [geometry.straight(self.boxes, self.model.parents[v], v) for v in children]
            heads = [geometry.arrowhead(line, 0.13 if self.labelled else 0.08) for line in lines]
            shafts = [
                np.array([line[0], head[1:].mean(axis=0)])
                for line, head in zip(lines, heads, strict=True)
            ]
            self._lines(shafts, style, f"{VERDICT_WORDS[verdict]} ({mark})", zorder=4, heads=heads)
            for tail, head in lines if self.labelled else ():
                badge = {
                    "boxstyle": "circle,pad=0.2",
                    "facecolor": "white",
                    "edgecolor": style["color"],
                }
                x, y = (tail + head) / 2
                self.axes.text(x, y, mark, ha="center", va="center_baseline", bbox=badge, zorder=6)

    def _confounding(self) -> None:
        bidirected, nodes = self.model.bidirected, len(self.model.nodes)
        inverted = nodes > 3 and 2 * np.count_nonzero(bidirected) > nodes * (nodes - 1)
        shown = np.triu(~bidirected if inverted else bidirected, 1)
        if (count := np.count_nonzero(shown)) > _MOST_ARCS:
            kind = "missing" if inverted else "bidirected"
            self.legend.append(
                Line2D([], [], alpha=0, label=f"{count:,} {kind} edges are not drawn")
            )
            return
        arcs = [
            geometry.arc(self.boxes, i, j, -1 if inverted else 1) for i, j in np.argwhere(shown)
        ]
        if not inverted:
            heads = [geometry.arrowhead(end, 0.08) for arc in arcs for end in (arc, arc[::-1])]
            self._lines(arcs, _CONFOUNDED, "bidirected edge: confounded", zorder=3, heads=heads)
        elif arcs:
            self._lines(
                arcs, _MISSING, "missing edge: NOT confounded (all other pairs are)", zorder=3
            )
        else:
            self.legend.append(
                Line2D([], [], alpha=0, label="no edge is missing: all pairs are confounded")
            )

    def _cycles(self) -> None:
        anchors = {a.start: a for a in self.result._analysis.accounts.values()}.values()
        for k, name in enumerate(
            ("identifying cycle of missing edges", "second identifying cycle")
        ):
            cycles = [anchor.cycles[k] for anchor in anchors if len(anchor.cycles) > k]
            arcs = [
                geometry.arc(self.boxes, i, j, -1) for c in cycles for i, j in pairwise([*c, c[0]])
            ]
            self._lines(arcs, _CYCLES[k], name, zorder=1 + k)

    def _nodes(self) -> None:
        if not self.labelled:
            x, y = self.boxes.centre.T
            self.axes.scatter(x, y, s=9, color="black", zorder=5)
            self.legend.append(Line2D([], [], alpha=0, label="there are too many nodes to name"))
            return
        for text, centre, half in zip(self.labels.texts, *self.boxes, strict=True):
            corner, (width, height) = tuple(centre - half), 2 * half
            rounded = "round,pad=0,rounding_size=0.1"
            self.axes.add_patch(
                FancyBboxPatch(corner, width, height, rounded, facecolor="white", zorder=5)
            )
            self.axes.text(
                centre[0],
                centre[1],
                text,
                fontproperties=self.labels.font,
                parse_math=False,
                ha="center",
                va="center_baseline",
                zorder=6,
            )

    def _lines(
        self,
        lines: list[Array],
        style: dict[str, Any],
        label: str,
        zorder: int,
        heads: list[Array] | None = None,
    ) -> None:
        if not lines:
            return
        self.extent += lines
        self.axes.add_collection(LineCollection(lines, zorder=zorder, **style))
        if heads:
            self.axes.add_collection(
                PolyCollection(heads, color=style["color"], linewidth=0, zorder=zorder)
            )
        self.legend.append(Line2D([], [], label=label, **style))
