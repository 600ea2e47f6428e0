"""Tables as LaTeX that needs booktabs alone, and that a person can edit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from panelse.common.messages import printable
from panelse.report.tables.cells import Cell, Figure
from panelse.report.tables.grid import Exhibit, Grid, Span
from panelse.report.writers.latex_text import escape
from panelse.report.writers.page_layout import Setting, box_width, paginate, set_on_page

_SIZES = {11: "", 10: r"\small", 9: r"\footnotesize", 8: r"\scriptsize"}
_STARS = r"\def\sym#1{\makebox[0pt][l]{$^{#1}$}}% stars hang, so that digits line up"
_LEAST_NOTE = 14  # ems


def to_latex(exhibits: Sequence[Exhibit]) -> str:
    labels: list[str] = []
    tables = []
    for exhibit in exhibits:
        if exhibit.title:
            labels.append(_label(exhibit.title, labels))
            lines = list(_floats(exhibit, labels[-1]))
        else:
            lines = [line for grid in exhibit.grids for line in _bare(grid, exhibit)]
        tables.append("\n".join(lines).lstrip() + "\n")
    return "\n\\bigskip\n".join(tables)


def _floats(exhibit: Exhibit, label: str) -> Iterator[str]:
    """The table as floats. A float cannot break across pages, so a long table takes several."""
    grids = [replace(grid, panel=exhibit.subtitle(grid)) for grid in exhibit.grids]
    blocks = [block for grid in grids for block in set_on_page(grid, exhibit)]
    caption = rf"\caption{{{escape(exhibit.title)}}}\label{{{label}}}"
    for page in paginate(blocks):
        yield from (r"\begin{table}[htbp]", r"\centering", caption)
        for block in page:
            yield from (r"\par\medskip", *_comment(block.grid))
            yield from _filling(block) if len(blocks) > 1 else _natural(block)
        yield r"\end{table}"
        caption = r"\tablename~\thetable{} (continued)"


def _bare(grid: Grid, exhibit: Exhibit) -> Iterator[str]:
    """The table without a float, for a paper that adds its own."""
    if not grid.headings:
        paragraphs = [rf"\textbf{{{escape(grid.title)}}}", *map(escape, grid.footer)]
        yield from (f"\\noindent {paragraph}\n" for paragraph in paragraphs)
        return
    yield from _comment(grid)
    pieces = [piece for page in paginate(set_on_page(grid, exhibit)) for piece in page]
    for piece in pieces:
        if piece is not pieces[0] or grid is not exhibit.grids[0]:
            yield r"\par\medskip"
        yield from _natural(piece)


def _comment(grid: Grid) -> list[str]:
    text = f"% {printable(grid.title)}".encode("ascii", "backslashreplace").decode()
    return [text] if grid.title else []


def _label(title: str, taken: Sequence[str]) -> str:
    stem = "tab:" + ("-".join(re.findall("[a-z0-9]+", title.lower())[:6]) or "table")
    labels = (f"{stem}-{number}" for number in range(2, len(taken) + 3))
    return next(label for label in (stem, *labels) if label not in taken)


def _natural(setting: Setting) -> Iterator[str]:
    """One tabular of its own width, with its name and notes as rows."""
    width = max(0.92 * setting.width, _LEAST_NOTE)
    row = rf"\multicolumn{{{len(setting.grid.headings)}}}{{@{{}}p{{{width:.0f}em}}@{{}}}}"
    yield from _opening(setting)
    yield rf"\begin{{tabular}}{{{_sides(setting.grid)}}}"
    if panel := setting.grid.panel:
        yield rf"{row}{{\textit{{{escape(panel)}}}}} \\"
    yield from _rows(setting)
    if setting.grid.footer:
        yield rf"{row}{{{_notes(setting)}\par\vspace{{-\baselineskip}}}} \\"
    yield r"\end{tabular}}"


def _filling(setting: Setting) -> Iterator[str]:
    """The panels of one table fill the line, and so are equally wide."""
    if panel := setting.grid.panel:
        yield rf"\noindent\parbox{{\linewidth}}{{\textit{{{escape(panel)}}}}}\par\smallskip"
    yield from _opening(setting)
    yield rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{_sides(setting.grid)}}}"
    yield from _rows(setting)
    yield r"\end{tabular*}}\par\smallskip"
    if setting.grid.footer:
        yield rf"\noindent\parbox{{\linewidth}}{{{_notes(setting)}}}"


def _opening(setting: Setting) -> Iterator[str]:
    yield rf"\noindent{{{_SIZES[setting.size]}\setlength{{\tabcolsep}}{{{setting.gap / 2:g}em}}%"
    if setting.grid.has_stars:
        yield _STARS


def _sides(grid: Grid) -> str:
    return "".join(grid.side(column)[0] for column in range(len(grid.headings)))


def _notes(setting: Setting) -> str:
    notes = setting.grid.footer
    return rf"{_SIZES[min(setting.size, 9)]}\raggedright " + "\\par\n  ".join(map(escape, notes))


def _rows(setting: Setting) -> Iterator[str]:
    grid = setting.grid
    yield r"\toprule"
    for spans in grid.head():
        yield _row([_heading(span, setting) for span in spans])
        if ruled := [span.columns for span in spans if span.is_ruled]:
            yield " ".join(rf"\cmidrule(lr){{{span.start + 1}-{span.stop}}}" for span in ruled)
    for section in filter(None, grid.sections):
        yield r"\midrule"
        for row in section:
            yield _row([_cell(cell, column, setting) for column, cell in enumerate(row)])
    yield r"\bottomrule"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading(span: Span, setting: Setting) -> str:
    text = _stacked(setting.head_lines(span), span.side)
    if len(span.columns) == 1 and (not text or span.side == setting.grid.side(span.columns[0])):
        return text
    return rf"\multicolumn{{{len(span.columns)}}}{{c}}{{{text}}}"


def _cell(cell: Cell, column: int, setting: Setting) -> str:
    if isinstance(cell, Figure):
        number = escape(cell.text).replace("-", "$-$")
        return number + rf"\sym{{{cell.stars}}}" if cell.stars else number
    indent = r"\quad " if cell.startswith("  ") else ""
    return indent + _stacked(setting.lines(cell.strip(), column), setting.grid.side(column))


def _stacked(lines: Sequence[str], side: str) -> str:
    """A text of several lines, of which the last stands level with the row."""
    text = escape(" ".join(lines))
    if len(lines) == 1:
        return text
    shape = {
        "left": r"\raggedright\hangindent=1em",
        "center": r"\centering",
        "right": r"\raggedleft",
    }
    return rf"\parbox[b]{{{box_width(lines):.1f}em}}{{{shape[side]}\strut {text}\strut}}"
