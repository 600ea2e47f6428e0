"""A grid as a booktabs tabular that compiles under pdflatex, whatever its text holds."""

import re
import unicodedata
from collections.abc import Sequence

from panelse.report.grid import Cell, Figure, Grid
from panelse.report.terminal import natural_width, split_blocks, wrap
from panelse.wording import printable

_PAGE = 84  # characters of the terminal layout that fit a line of 6.5 inches at 11 pt

_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",  # after \\, these two would be taken for its arguments
    "*": "{*}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "-": "{-}",  # never half of a dash
    "–": "--",
    "—": "---",
    "−": "$-$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "²": "$^2$",
    "³": "$^3$",
    "†": r"$^\dagger$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "…": r"\dots{}",
    "’": "'",
    "£": r"\pounds{}",
    "€": r"\texteuro{}",
    "¥": r"\textyen{}",
    "\u00a0": "~",
    "✓": r"$\surd$",
}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O"}
_LETTERS |= {"ł": "l", "Ł": "L", "ı": "i"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


def escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character.isascii():
        return character
    if character in _LETTERS:
        return f"{{\\{_LETTERS[character]}}}"
    if character in _GREEK_CAPITALS or ("α" <= character <= "ω" and character not in "ςο"):
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and marks and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}]"  # plain pdflatex has no glyph for it


def to_latex(grid: Grid) -> str:
    if not grid.headings:
        paragraphs = [rf"\textbf{{{escape(grid.title)}}}", *map(escape, grid.footer)]
        return "\n".join(f"\\noindent {paragraph}\n" for paragraph in paragraphs)
    blocks = split_blocks(grid, _PAGE)
    comment = f"% {printable(grid.title)}\n" * bool(grid.title)
    tabulars = [_tabular(block, last=block is blocks[-1]) for block in blocks]
    return comment.encode("ascii", "backslashreplace").decode() + "\n\\medskip\n".join(tabulars)


def _tabular(grid: Grid, last: bool) -> str:
    count = len(grid.headings)
    sides = "".join("l" if i in grid.left else "r" for i in range(count))
    lines = [rf"\noindent\begin{{tabular}}{{{sides}}}", r"\toprule"]
    if grid.caption and count > 1:
        lines.append(rf" & \multicolumn{{{count - 1}}}{{c}}{{{escape(grid.caption)}}} \\")
    spans = list(grid.spans())
    if any(group for group, _ in spans):
        lines.append(_row([rf"\multicolumn{{{len(s)}}}{{c}}{{{escape(g)}}}" for g, s in spans]))
        lines.append(" ".join(rf"\cmidrule(lr){{{s.start + 1}-{s.stop}}}" for g, s in spans if g))
    table = [[title for _, title in grid.headings], *grid.rows]
    columns = [_column([row[i] for row in table], i in grid.left) for i in range(count)]
    rows = iter(zip(*columns, strict=True))
    lines.append(_row(next(rows)))
    for section in filter(None, grid.sections):
        lines += [r"\midrule", *(_row(next(rows)) for _ in section)]
    lines.append(r"\bottomrule")
    width = max(int(1.2 * natural_width(grid)), 60)  # in the smaller type
    for line in (line for text in grid.footer if last for line in wrap(text, width)):
        lines.append(rf"\multicolumn{{{count}}}{{l}}{{\rlap{{\footnotesize {escape(line)}}}}} \\")
    return "\n".join([*lines, r"\end{tabular}"]) + "\n"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _column(cells: Sequence[Cell], left: bool) -> list[str]:
    """Phantom digits and marks line the figures up on the decimal point."""

    def parts(cell: Figure) -> tuple[str, int, str]:
        number = cell.text.rstrip(")]%")
        marks = escape(cell.text[len(number) :]) + (f"$^{{{cell.stars}}}$" if cell.stars else "")
        return number, len(Figure(number).split()[1]), marks

    figures = [parts(cell) for cell in cells if isinstance(cell, Figure)]
    longest = max((decimals for _, decimals, _ in figures), default=0)
    widest = max((marks for *_, marks in figures), key=len, default="")

    def text(cell: Cell) -> str:
        if isinstance(cell, str):
            body = (r"\quad " if cell.startswith("  ") else "") + escape(cell.strip())
            return body if left or not cell else rf"\multicolumn{{1}}{{c}}{{{body}}}"
        number, decimals, marks = parts(cell)
        body = re.sub(r"\{-\}", "$-$", escape(" ".join(number.split())))
        padding = "0" * (longest - decimals)
        if marks == widest and not padding:
            return body + marks
        return body + (rf"\rlap{{{marks}}}" if marks else "") + rf"\phantom{{{padding}{widest}}}"

    return list(map(text, cells))
