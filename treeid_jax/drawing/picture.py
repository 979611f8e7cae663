"""`draw`: a model with its verdicts, its confounding and its identifying cycles."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from treeid_jax.drawing.canvas import Canvas
from treeid_jax.drawing.figures import figure_style, render, save_figure
from treeid_jax.errors import ModelError
from treeid_jax.identify import identify
from treeid_jax.model.model import Model
from treeid_jax.results.result import Result

_EXTENSIONS = (".png", ".svg", ".pdf")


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
        figure = Canvas(result, Picture()).finish()
    if file:
        save_figure(figure, file)
    return figure
