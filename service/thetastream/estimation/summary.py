"""Paragraphs and tables of figures, as text and as HTML. Names in them stay text."""

import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from thetastream.estimation.wording import figure
from thetastream.printing import printable

FIGURES = ("estimate", "std. error", "95% from", "to")
#: Text is wrapped to fit a terminal of the usual width.
_WIDTH = 80


class Table(NamedTuple):
    """The first column holds names, and the others figures."""

    header: Sequence[str]
    rows: list[Sequence[str]]


Block = str | Table


def row_of(
    name: str, value: float | None, error: float | None, interval: Sequence[float] | None
) -> Sequence[str]:
    numbers = value, error, *(interval or (None, None))
    return [name, *("unknown" if x is None else figure(x, error) for x in numbers)]


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(
        _text_table(block) if isinstance(block, Table) else textwrap.fill(printable(block), _WIDTH)
        for block in blocks
    )


def _text_table(table: Table) -> str:
    lines = [list(map(printable, row)) for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
        for name, *figures in lines
    )


def as_html(blocks: Iterable[Block]) -> str:
    parts = (_html_table(b) if isinstance(b, Table) else f"<p>{_safe(b)}</p>" for b in blocks)
    # Without these classes, a notebook would typeset what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        name, *figures = map(_safe, cells)
        rest = "".join(f'<{tag} style="text-align: right">{x}</{tag}>' for x in figures)
        return f'<tr><th style="text-align: left">{name}</th>{rest}</tr>'

    body = "".join(row(cells, "td") for cells in table.rows)
    return f"<table><thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table>"


def _safe(text: str) -> str:
    return escape(printable(text))
