"""Tables as a Word document, through python-docx."""

import io
import re
import zipfile
from collections.abc import Sequence

import docx
from docx.document import Document
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT, WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Inches, Pt, RGBColor
from docx.table import _Cell as WordCell
from docx.text.paragraph import Paragraph

from panelse.common.messages import printable
from panelse.report.tables.cells import Cell, Figure
from panelse.report.tables.grid import Exhibit, Grid, Side
from panelse.report.writers.page_layout import LINE, Setting, ems, set_on_page

_SIDES = {
    "left": WD_ALIGN_PARAGRAPH.LEFT,
    "center": WD_ALIGN_PARAGRAPH.CENTER,
    "right": WD_ALIGN_PARAGRAPH.RIGHT,
}
_HEAVY, _LIGHT = 8, 4  # rules, in eighths of a point
_PADDING = 2  # points, on each side of a cell
_KEPT_TOGETHER = 45  # rows; a longer table has to break across pages


def to_word(exhibits: Sequence[Exhibit]) -> bytes:
    document = _new_document()
    number = 0
    for exhibit in exhibits:
        if exhibit.title:
            number += 1
            _add_title(document, exhibit.title, number)
        for grid in exhibit.grids:
            _add_grid(document, grid, exhibit)
    document.save(saved := io.BytesIO())
    return _undated(saved)


def _new_document() -> Document:
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    for section in document.sections:
        section.left_margin = section.right_margin = Inches(1)
    for name in ("Normal", "Caption"):
        style = document.styles[name]
        style.font.name, style.font.size = "Times New Roman", Pt(11)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1
    return document


def _add_title(document: Document, title: str, number: int) -> None:
    """Its number is a field, which Word counts anew in whichever paper it is pasted into."""
    paragraph = document.add_paragraph(style="Caption")
    if not re.match(r"Table [A-Z]*\.?[0-9IVX]", title):
        paragraph.add_run("Table ")
        field = _child(paragraph.paragraph_format.element, "fldSimple", instr="SEQ Table")
        field.append(paragraph.add_run(str(number)).element)
        title = f". {title}"
    paragraph.add_run(printable(title))
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_before = Pt(12)
    paragraph.paragraph_format.space_after = Pt(6)


def _add_grid(document: Document, grid: Grid, exhibit: Exhibit) -> None:
    """Its subtitle, as many tables as the page's width makes of it, and its footer."""
    if subtitle := exhibit.subtitle(grid):
        paragraph = document.add_paragraph()
        paragraph.add_run(printable(subtitle)).italic = True
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_after = Pt(3)
    for number, setting in enumerate(set_on_page(grid, exhibit) if grid.headings else ()):
        if number:
            document.add_paragraph()  # or Word would join the two tables
        _add_table(document, setting)
    for line in grid.footer:
        paragraph = document.add_paragraph()
        paragraph.add_run(printable(line)).font.size = Pt(9)
        paragraph.paragraph_format.space_before = Pt(2)
        paragraph.paragraph_format.keep_with_next = True
    document.add_paragraph()


def _add_table(document: Document, setting: Setting) -> None:
    """It fills the line, as its title and notes do."""
    grid, head = setting.grid, setting.grid.head()
    stretch = LINE / setting.width
    widths = [(width + setting.gap) * stretch for width in setting.widths()]
    table = document.add_table(len(head) + len(grid.rows), len(widths))
    table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    _set_padding(table._tbl.tblPr)  # python-docx has no interface to padding and rules
    rows = [row.cells for row in table.rows]
    for column, width in enumerate(widths):
        table.columns[column].width = Pt(width)
        for cells in rows:
            cells[column].width = Pt(width)

    for number, (spans, cells) in enumerate(zip(head, rows, strict=False)):
        _child(table.rows[number]._tr.get_or_add_trPr(), "tblHeader")
        for span in spans:
            cell = cells[span.columns[0]].merge(cells[span.columns[-1]])
            above = _HEAVY if number == 0 else 0
            side: Side = "left" if span.side == "left" else "center"
            _fill(cell, span.text, side, setting, above, _LIGHT if span.is_ruled else 0)

    points = [_decimal_point(grid.cells(i), width, setting) for i, width in enumerate(widths)]
    for (row, opens), cells in zip(grid.ruled_rows(), rows[len(head) :], strict=True):
        above = _LIGHT if opens else 0
        below = _HEAVY if cells is rows[-1] else 0
        for column, (content, cell) in enumerate(zip(row, cells, strict=True)):
            side = "left" if column in grid.left else "center"
            paragraph = _fill(cell, content, side, setting, above, below)
            if _lines_up(content):  # in a table, Word goes to a decimal stop without a tab
                paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT
                stops = paragraph.paragraph_format.tab_stops
                stops.add_tab_stop(Pt(points[column]), WD_TAB_ALIGNMENT.DECIMAL)


def _lines_up(cell: Cell) -> bool:
    return isinstance(cell, Figure) and len(cell.values) == 1 and not cell.centred


def _decimal_point(cells: Sequence[Cell], width: float, setting: Setting) -> float:
    """Where it lies, in points, when the column's figures are centred as a block."""
    parts = [cell.split() for cell in cells if isinstance(cell, Figure) and _lines_up(cell)]
    before = max((ems(whole) for whole, _ in parts), default=0)
    after = max((ems(fraction) for _, fraction in parts), default=0)
    hanging = setting.gap - 1
    return (width + (before - after - hanging) * setting.size) / 2 - _PADDING


def _fill(
    cell: WordCell, content: Cell, side: Side, setting: Setting, above: int, below: int
) -> Paragraph:
    """`above` and `below` are the weights of its rules."""
    if above or below:
        borders = _child(cell._tc.get_or_add_tcPr(), "tcBorders")
        for edge, weight in (("top", above), ("bottom", below)):
            if weight:
                _child(borders, edge, val="single", sz=str(weight), color="000000")
    cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    paragraph: Paragraph = cell.paragraphs[0]
    paragraph.alignment = _SIDES[side]
    paragraph.paragraph_format.keep_with_next = len(setting.grid.rows) <= _KEPT_TOGETHER
    text = content.typeset if isinstance(content, Figure) else content
    if side == "left":  # a long name's further lines are indented
        paragraph.paragraph_format.left_indent = Pt(setting.size)
        paragraph.paragraph_format.first_line_indent = Pt(0 if text[:1] == " " else -setting.size)
    paragraph.add_run(printable(text.strip()))
    if isinstance(content, Figure) and content.stars:
        paragraph.add_run(content.stars).font.superscript = True
    for run in paragraph.runs:
        run.font.size = Pt(setting.size)
    # An empty cell is as tall as its paragraph's mark.
    mark = _child(paragraph._p.get_or_add_pPr(), "rPr")
    _child(mark, "sz", val=str(2 * setting.size))
    return paragraph


def _set_padding(properties: BaseOxmlElement) -> None:
    margins = OxmlElement("w:tblCellMar")
    for edge, points in (("top", 1), ("left", _PADDING), ("bottom", 1), ("right", _PADDING)):
        _child(margins, edge, w=str(20 * points), type="dxa")
    properties.insert_element_before(margins, "w:tblLook")


def _child(parent: BaseOxmlElement, tag: str, **attributes: str) -> BaseOxmlElement:
    named = {qn(f"w:{name}"): value for name, value in attributes.items()}
    child: BaseOxmlElement = OxmlElement(f"w:{tag}", named)
    parent.append(child)
    return child


def _undated(saved: io.BytesIO) -> bytes:
    """The archive without the time of day, so that a rerun gives the same bytes."""
    undated = io.BytesIO()
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
