"""Node names as they are drawn: their text, their fonts and the boxes round them."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

from treeid_jax.backends.arrays import Array
from treeid_jax.names import Name, listed, printable

_POINTS = 10
_LONGEST = 80
_DEFAULT_FAMILY = "DejaVu Sans"


class Labels(NamedTuple):
    texts: list[str]
    font: FontProperties
    half: Array  # [nodes, 2]: half the width and height of each box, in inches


def lay_out_labels(names: Sequence[Name], labelled: bool) -> Labels:
    if not labelled:
        return Labels([], FontProperties(), np.full((len(names), 2), 0.025))
    texts = [printable(str(name)) for name in names]
    texts = [text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…" for text in texts]
    families, lacking = _fonts_for(set("".join(texts)))
    if lacking:
        unreadable = listed([text for text in texts if lacking.intersection(text)])
        warnings.warn(
            f"No installed font has the letters of {unreadable}. Install one, such as Noto Sans, "
            "or draw to SVG, which keeps names as text.",
            stacklevel=4,
        )
    font = FontProperties(family=families, size=_POINTS)
    with warnings.catch_warnings(action="ignore"):
        widths = [
            text_to_path.get_text_width_height_descent(t, font, ismath=False)[0] for t in texts
        ]
    return Labels(texts, font, np.array([[max(0.17, w / 144 + 0.1), 0.17] for w in widths]))


def _fonts_for(letters: set[str]) -> tuple[list[str], set[str]]:
    """The default font and others that fill its gaps, and the letters that none has."""
    families = []
    upright = (
        font for font in fontManager.ttflist if font.style == "normal" and font.weight == 400
    )
    for font in sorted(upright, key=lambda font: (font.name != _DEFAULT_FAMILY, font.name)):
        if letters and "Last Resort" not in font.name:  # that one draws boxes
            covered = {chr(code) for code in FT2Font(font.fname).get_charmap()} & letters
            families += [font.name] if covered else []
            letters = letters - covered
    return families or [_DEFAULT_FAMILY], letters
