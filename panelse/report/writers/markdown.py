"""Tables as Markdown."""

import html
import re
from collections.abc import Sequence

from panelse.common.messages import printable
from panelse.report.tables.cells import plain
from panelse.report.tables.grid import Exhibit, Grid


def to_markdown(exhibits: Sequence[Exhibit]) -> str:
    paragraphs = []
    for exhibit in exhibits:
        paragraphs.append(_bold(exhibit.title))
        for grid in exhibit.grids:
            paragraphs += [_bold(exhibit.subtitle(grid)), _table(grid)]
            paragraphs += map(_escape, [grid.caption, *grid.footer])
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _table(grid: Grid) -> str:
    if not grid.headings:
        return ""
    headings = [": ".join(filter(None, heading)) for heading in grid.headings]
    for column, subheading in enumerate(grid.subheadings):
        headings[column] += f" {subheading}"
    sides = [":--" if column in grid.left else "--:" for column in range(len(headings))]
    body = ([_escape(plain(cell)) for cell in cells] for cells in grid.rows)
    rows = [list(map(_escape, headings)), sides, *body]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)


def _bold(text: str) -> str:
    return f"**{_escape(text)}**" if text else ""


def _escape(text: str) -> str:
    text = html.escape(printable(text).strip(), quote=False)
    return re.sub(r"[\\`*_\[\]|~$#!@^]", r"\\\g<0>", text)
