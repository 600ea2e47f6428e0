"""What the workbook reader does not tell of an .xlsx sheet: its extent, and its merged cells."""

import html
import posixpath
import re
import zipfile
from functools import reduce

from panelse.common.records import record

_VALUED_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>(?!</)')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})([0-9]+):[A-Z]{1,3}([0-9]+)"')
# The reader makes room for every cell up to the last, filled or not.
_MOST_AREA, _MOST_EMPTY = 20_000_000, 20


@record
class SheetFacts:
    stray: str | None = None  # a cell so far out that the sheet would not fit in memory
    merged: tuple[tuple[int, range], ...] = ()  # a column as the reader counts, and its rows


def sheet_facts(archive: zipfile.ZipFile, name: str) -> SheetFacts:
    if (part := _parts(archive).get(name)) not in archive.namelist():
        return SheetFacts()
    content = archive.read(str(part))
    last_row, count = dict[bytes, bytes](), 0
    for cell in _VALUED_CELL.finditer(content):
        last_row[cell[1]] = cell[2]
        count += 1
    if not count:
        return SheetFacts()
    widest, lowest = max(last_row, key=_number), max(last_row, key=lambda it: int(last_row[it]))
    width, height, first = _number(widest), int(last_row[lowest]), min(map(_number, last_row))
    if width * height > max(_MOST_AREA, _MOST_EMPTY * count):
        column = widest if width > 2 * len(last_row) else lowest
        return SheetFacts(stray=(column + last_row[column]).decode())
    merged = (
        (_number(column) - first, range(int(top), int(bottom) + 1))
        for column, top, bottom in _MERGED.findall(content)
        if top != bottom and column in last_row
    )
    return SheetFacts(merged=tuple(merged))


def _number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("@"), letters, 0)


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name, and the member of the archive that holds it."""

    def tags(member: str, tag: str) -> list[dict[str, str]]:
        text = archive.read(member).decode(errors="replace") if member in archive.namelist() else ""
        found = re.findall(rf"<(?:\w+:)?{tag}((?:\s+[\w:]+=\"[^\"]*\")+)", text)
        return [dict(re.findall(r'(\w+)="([^"]*)"', attributes)) for attributes in found]

    links = tags("xl/_rels/workbook.xml.rels", "Relationship")
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        html.unescape(sheet.get("name", "")): targets.get(sheet.get("id"), "").lstrip("/")
        for sheet in tags("xl/workbook.xml", "sheet")
    }
