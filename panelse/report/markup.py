"""A grid as Markdown, or as HTML for a notebook."""

import html
import re

from panelse.report.grid import Cell, Grid, plain
from panelse.wording import printable


def _escape(text: str) -> str:
    text = html.escape(printable(text).strip(), quote=False)
    return re.sub(r"[\\`*_\[\]|~$#!@^]", r"\\\g<0>", text)


def to_markdown(grid: Grid) -> str:
    def row(cells: list[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    headings = [_escape(": ".join(filter(None, heading))) for heading in grid.headings]
    sides = [":--" if i in grid.left else "--:" for i in range(len(headings))]
    body = ([_escape(plain(cell)) for cell in cells] for cells in grid.rows)
    paragraphs = [
        f"**{_escape(grid.title)}**" if grid.title else "",
        "\n".join(map(row, [headings, sides, *body])) if headings else "",
        *map(_escape, [grid.caption, *grid.footer]),
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def to_html(grid: Grid, notes: list[str]) -> str:
    def cell(tag: str, content: Cell, side: str, span: int = 1) -> str:
        text = html.escape(printable(plain(content))).replace("$", "<span>$</span>")  # no MathJax
        return f'<{tag} colspan="{span}" style="text-align: {side}">{text}</{tag}>'

    def row(tag: str, cells: list[Cell]) -> str:
        return "".join(
            cell(tag, c, "left" if i in grid.left else "right") for i, c in enumerate(cells)
        )

    count = len(grid.headings)
    rows = [
        cell("th", " · ".join(filter(None, [grid.title, grid.caption])), "left", count),
        "".join(cell("th", group, "center", len(span)) for group, span in grid.spans()),
        row("th", [title for _, title in grid.headings]),
        *(row("td", list(cells)) for cells in grid.rows),
        *(cell("td", text, "left", count) for text in [*grid.footer, *notes]),
    ]
    return "<table>\n" + "".join(f"<tr>{cells}</tr>\n" for cells in rows) + "</table>\n"
