"""A grid as aligned text. One that is too wide continues in further blocks."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise

from rich.cells import cell_len, chop_cells

from panelse.common.messages import printable
from panelse.report.tables.cells import Cell, Figure
from panelse.report.tables.grid import Exhibit, Grid

_GAP = 3
_LEAST_NAME = 18
Line = tuple[str, str]  # text, and its rich style


def to_lines(exhibits: Sequence[Exhibit], width: int, notes: Sequence[str] = ()) -> list[Line]:
    width = max(width, 30)
    lines: list[Line] = []
    for exhibit in exhibits:
        for grid in exhibit.grids:
            if lines:
                lines.append(("", ""))
            titles = [exhibit.title if grid is exhibit.grids[0] else "", grid.panel]
            lines += [(line, "bold") for title in titles for line in wrap(title, width)]
            lines += _grid(grid, width)
    return lines + [(line, "yellow") for it in notes for line in wrap(it, width, " Note: ", "   ")]


def _grid(grid: Grid, width: int) -> list[Line]:
    def fits(block: Grid) -> bool:
        return _excess(_measure(block, width)[1], width) <= 0

    blocks = grid.split(fits) if grid.headings else []
    lines = [] if blocks else _title(grid, width, width)
    for block in blocks:
        body = _block(block, width)
        reach = max(cell_len(text) for text, _ in body)
        lines += _title(grid, reach, width) if block is blocks[0] else [("", "")]
        lines += body
    return lines + [(line, "") for text in grid.footer for line in wrap(text, width, " ", " ")]


def wrap(text: str, width: int, first: str = "", later: str = "") -> list[str]:
    """Footers break between their facts where they can."""
    text = printable(text)
    if " · " in text and max(map(len, text.split(" · "))) < width - 4:
        text = text.replace(" ", "\0").replace("\0·\0", "\0· ")
    lines = textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )
    lines = [line.replace("\0", " ").removesuffix(" ·") for line in lines]
    return [piece for line in lines for piece in chop_cells(line, width)]


def _title(grid: Grid, reach: int, width: int) -> list[Line]:
    title = wrap(grid.title, width, later="    ")
    if not grid.caption:
        return [(line, "bold") for line in title]
    if not title or cell_len(title[-1]) + 2 + cell_len(grid.caption) > reach:
        title.append("")
    title[-1] += " " * (reach - cell_len(title[-1] + grid.caption)) + grid.caption
    return [(line, "bold") for line in title]


def _aligned(cells: Sequence[Cell]) -> list[str]:
    cells = [c.text if isinstance(c, Figure) and c.centred else c for c in cells]
    parts = [cell.split() for cell in cells if isinstance(cell, Figure)]
    tails = [len(c.split()[1] + c.stars) for c in cells if isinstance(c, Figure)]
    head, tail = max((len(part[0]) for part in parts), default=0), max(tails, default=0)

    def text(cell: Cell) -> str:
        if isinstance(cell, str):
            return printable(cell).center(head + tail) if cell else ""
        before, after = cell.split()
        return before.rjust(head) + (after + cell.stars).ljust(tail)

    return list(map(text, cells))


def _measure(grid: Grid, width: int) -> tuple[list[list[str]], list[int]]:
    """Each column's texts, its title and subheading first, and its width."""
    texts = []
    for i, (_, title) in enumerate(grid.headings):
        head = [title, grid.subheadings[i]] if grid.subheadings else [title]
        texts.append([*map(printable, head), *_aligned(grid.cells(i))])
    widths = [min(max(map(cell_len, column)), width // 2 - 2) for column in texts]
    for group, span in grid.groups():
        room = sum(widths[i] for i in span) + 2 * (len(span) - 1)
        lacking = min(cell_len(printable(group)), width // 2) - room
        for step in range(lacking):
            widths[span[step % len(span)]] += 1
    # Names a little too long go on to another line, sooner than columns to another block.
    if 0 < (excess := _excess(widths, width)) <= widths[0] - _LEAST_NAME:
        widths[0] -= excess
    return texts, widths


def _excess(widths: Sequence[int], width: int) -> int:
    return 1 + sum(widths) + 2 * (len(widths) - 1) - width


def _block(grid: Grid, width: int) -> list[Line]:
    """A grid that fits the width, with its head and rules."""
    texts, widths = _measure(grid, width)
    gap = _GAP if 1 + sum(widths) + _GAP * (len(widths) - 1) <= width else 2

    def join(cells: Sequence[str], sizes: Sequence[int], sides: Sequence[str]) -> list[str]:
        """A cell too long for its column goes on below."""
        pieces = [
            [cell] if cell_len(cell) <= size else wrap(cell, size)
            for cell, size in zip(cells, sizes, strict=True)
        ]
        lines = []
        for depth in range(max(map(len, pieces))):
            line = [
                _pad(piece[depth] if depth < len(piece) else "", size, side)
                for piece, size, side in zip(pieces, sizes, sides, strict=True)
            ]
            lines.append((" " + (" " * gap).join(line)).rstrip())
        return lines

    sides = ["<" if i in grid.left else ">" for i in range(len(widths))]
    if grid.subheadings:  # long ones would push the figures to one side
        sides = [side.replace(">", "^") for side in sides]
    rows = iter(zip(*texts, strict=True))
    heading = join(next(rows), widths, sides)
    if grid.subheadings:
        heading += join(next(rows), widths, sides)
    if any(group for group, _ in grid.headings):
        spans = list(grid.groups())
        sizes = [sum(widths[i] for i in span) + gap * (len(span) - 1) for _, span in spans]
        heading[:0] = join([printable(group) for group, _ in spans], sizes, "^" * len(spans))
    rule = (" " + "─" * (sum(widths) + gap * (len(widths) - 1)), "dim")
    lines = [*((line, "bold") for line in heading), rule]
    for section in filter(None, grid.sections):
        cells = _with_names_run_on([list(next(rows)) for _ in section], widths[0])
        lines += [(line, "") for row in cells for line in join(row, widths, sides)]
        lines.append(rule)
    return lines


def _with_names_run_on(rows: list[list[str]], size: int) -> list[list[str]]:
    """A long name goes on beside the statistic below it, which so stays next to its estimate."""
    for row, below in pairwise(rows):
        if cell_len(row[0]) > size and not below[0]:
            row[0], *rest = wrap(row[0], size)
            below[0] = "  " + " ".join(rest)
    return rows


def _pad(text: str, size: int, side: str) -> str:
    padding = " " * (size - cell_len(text))
    before = {"<": 0, "^": (len(padding) + 1) // 2, ">": len(padding)}[side]
    return padding[:before] + text + padding[before:]
