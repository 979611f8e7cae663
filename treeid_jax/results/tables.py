"""Tables as plain text and as HTML. A cell is always text, never markup."""

import html
from collections.abc import Collection, Sequence

from rich.cells import cell_len


def text_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[int] = ()
) -> str:
    """Aligned columns that are never wrapped or cut, so a formula can be copied whole."""
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    rule[-1] = rule[-1][:40]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return space + cell if column in right else cell + space

    return "\n".join(
        "  ".join(padded(*cell) for cell in enumerate(row)).rstrip()
        for row in (header, rule, *rows)
    )


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Cells must come from `html_text` or `html_math`."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align:left">{c}</{tag}>' for c in cells) + "</tr>"
        )

    body = "\n".join(row("td", cells) for cells in rows)
    return f"<table>\n<thead>{row('th', header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def html_text(text: str) -> str:
    # A delimiter in an element of its own cannot start math; the classes say so too.
    escaped = html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
    return f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'


def html_math(latex: str) -> str:
    return rf"\(\displaystyle {html.escape(latex)}\)"
