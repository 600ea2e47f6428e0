"""Tables as HTML: a page that needs no other file, or a piece for a notebook."""

import html
from collections.abc import Iterator, Sequence

from panelse.common.messages import printable
from panelse.report.tables.cells import Cell, Figure
from panelse.report.tables.grid import Exhibit, Grid, Span

_PAGE_STYLE = """\
body { margin: 2em 1em; font: 16px/1.3 "Times New Roman", Times, serif; color: #000; }
.panelse { margin: 0 auto 3em; }"""
_TABLE_STYLE = """\
.panelse { display: table; break-inside: avoid; }
.panelse figcaption { font-weight: bold; text-align: center; margin-bottom: 0.6em; }
.panelse figcaption, .panelse p { width: 0; min-width: max(100%, 22em); }
.panelse p { margin: 0.3em 0 0; font-size: 0.85em; text-align: left; }
.panelse table { width: 100%; border-collapse: collapse; border-block: 2px solid; }
.panelse p + table, .panelse table + table { margin-top: 1em; }
.panelse caption { font-style: italic; text-align: left; padding-bottom: 0.2em; }
.panelse tbody { border-top: 1px solid; }
.panelse th, .panelse td { padding: 0.12em 0.9em; font-weight: normal; vertical-align: bottom; }
.panelse .left { text-align: left; max-width: 20em; padding-left: 1.5em; text-indent: -1em; }
.panelse .center { text-align: center; max-width: 9em; }
.panelse .right { text-align: right; max-width: 9em; }
.panelse .number { white-space: nowrap; max-width: none; font-variant-numeric: tabular-nums; }
.panelse .indented { text-indent: 0; }
.panelse .ruled { border-bottom: 1px solid; padding-bottom: 0.15em; }
.panelse sup { display: inline-block; width: 0; line-height: 0; font-size: 0.7em; }"""


def to_page(exhibits: Sequence[Exhibit]) -> str:
    title = exhibits[0].title if len(exhibits) == 1 and exhibits[0].title else "Tables"
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(printable(title))}</title>",
        f"<style>\n{_PAGE_STYLE}\n{_TABLE_STYLE}\n</style>",
        "</head>",
        "<body>",
        *(line for exhibit in exhibits for line in _figure(exhibit)),
        "</body>",
        "</html>",
    ]
    return "\n".join(lines) + "\n"


def for_notebook(exhibits: Sequence[Exhibit], notes: Sequence[str]) -> str:
    lines = [f"<style>\n{_TABLE_STYLE}\n</style>"]
    lines += [line for exhibit in exhibits for line in _figure(exhibit)]
    lines += [f"<p>Note: {_text(note)}</p>" for note in notes]
    return "\n".join(lines) + "\n"


def _figure(exhibit: Exhibit) -> Iterator[str]:
    yield '<figure class="panelse">'
    if exhibit.title:
        yield f"<figcaption>{_text(exhibit.title)}</figcaption>"
    for grid in exhibit.grids:
        if grid.headings:
            yield from _table(grid, exhibit.subtitle(grid))
        else:
            yield f"<p><strong>{_text(grid.title)}</strong></p>"
        yield from (f"<p>{_text(line)}</p>" for line in grid.footer)
    yield "</figure>"


def _table(grid: Grid, subtitle: str) -> Iterator[str]:
    sides = [grid.side(column) for column in range(len(grid.headings))]
    yield "<table>"
    if subtitle:
        yield f"<caption>{_text(subtitle)}</caption>"
    yield "<thead>"
    yield from (f"<tr>{''.join(map(_heading, spans))}</tr>" for spans in grid.head())
    yield "</thead>"
    for section in filter(None, grid.sections):
        yield "<tbody>"
        yield from (f"<tr>{''.join(map(_cell, row, sides))}</tr>" for row in section)
        yield "</tbody>"
    yield "</table>"


def _heading(span: Span) -> str:
    text = f'<div class="ruled">{_text(span.text)}</div>' if span.is_ruled else _text(span.text)
    colspan = f' colspan="{len(span.columns)}"' if len(span.columns) > 1 else ""
    return f'<th class="{span.side}"{colspan}>{text}</th>'


def _cell(cell: Cell, side: str) -> str:
    if isinstance(cell, Figure):
        stars = f"<sup>{cell.stars}</sup>" if cell.stars else ""
        return f'<td class="{side} number">{_text(cell.typeset)}{stars}</td>'
    style = f"{side} indented" if cell.startswith("  ") else side
    return f'<td class="{style}">{_text(cell.strip())}</td>'


def _text(text: str) -> str:
    """Escaped text. A notebook's MathJax would take what lies between two dollars for a formula."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")
