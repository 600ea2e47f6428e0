"""The output formats: which one a file's name asks for, and how each is written.

The writers are imported late, so that a run waits only for those that it uses.
"""

import io
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from panelse.common.messages import listed, quoted
from panelse.errors import UsageError, import_extra
from panelse.options.declaration import flag
from panelse.version import __version__

if TYPE_CHECKING:
    from panelse.report.contents import Contents

WIDTH = 80
IMAGES = ("png", "svg", "pdf")
_BINARY = ("docx", "xlsx", "parquet", *IMAGES)
_TEXT = {
    "tex": "latex",
    "html": "html",
    "md": "markdown",
    "txt": "table",
    "csv": "csv",
    "json": "json",
}
_EXTRAS = {
    "docx": ("docx", "word", "Writing a Word file"),
    "xlsx": ("xlsxwriter", "excel", "Writing an Excel file"),
}


# The options that shape a table, and those of them that each of the other formats takes.
_SHAPING = (
    "show",
    "stars",
    "digits",
    "label",
    "keep",
    "drop",
    "layout",
    "stats",
    "row",
    "heading",
    "title",
    "note",
)
_OF_PLOTS = ("binscatter",)
_TAKEN_BY = {
    "csv": ("show", "label", "keep", "drop", "layout"),
    "json": _OF_PLOTS,
    **dict.fromkeys(["tidy", "parquet"], ("keep", "drop")),
    **dict.fromkeys(IMAGES, ("label", "keep", "drop", "title", "heading", *_OF_PLOTS)),
}


def notes_on_unused(
    contents: "Contents", given: Collection[str], formats: Collection[str]
) -> list[str]:
    """A note on the options that were given, but that none of these formats uses."""
    taken = {name for format in formats for name in _TAKEN_BY.get(format, _SHAPING)}
    taken |= set(() if set(formats) <= set(IMAGES) else contents.takes)
    names = (name for name in (*_SHAPING, *_OF_PLOTS) if name in given and name not in taken)
    if not (unused := list(map(flag, names))):
        return []
    verb = "has" if len(unused) == 1 else "have"
    return [
        f"{listed(unused)} {verb} no effect on the format {listed(sorted(formats), last='or')}."
    ]


def format_of(path: Path, given: str | None = None) -> str:
    """The format of an output file. A missing extra fails here, before any work is done."""
    extension = path.suffix[1:].lower()
    if extension in _EXTRAS:
        import_extra(*_EXTRAS[extension])
    if extension in _BINARY:
        return extension
    if found := given or _TEXT.get(extension):
        return found
    known = listed((f".{name}" for name in [*_TEXT, *_BINARY]), limit=20, last="or")
    raise UsageError(f"The format of {quoted(path)} is unknown. End it in {known}.")


def render(contents: "Contents", format: str) -> bytes:
    """A file's bytes. Each writer is imported only when it is asked for."""
    match format:
        case "docx":
            from panelse.report.writers.word import to_word

            return to_word(contents.exhibits())
        case "xlsx":
            from panelse.report.writers.excel import to_workbook

            return to_workbook(contents.exhibits())
        case "parquet":
            contents.frame().write_parquet(saved := io.BytesIO())
            return saved.getvalue()
        case _ if format in IMAGES:
            from panelse.report.plots.canvas import to_image

            return to_image(contents.draw, format)
    text = render_text(contents, format)
    # Without a byte-order mark, Excel reads é or ² in the computer's own code page.
    return text.encode("utf-8-sig" if format == "csv" and not text.isascii() else "utf-8")


def render_text(contents: "Contents", format: str, width: int = WIDTH) -> str:
    match format:
        case "table":
            from panelse.report.writers.terminal import to_lines

            return "".join(f"{text}\n" for text, _ in to_lines(contents.exhibits(), width))
        case "latex":
            from panelse.report.writers.latex import to_latex

            return to_latex(contents.exhibits())
        case "markdown":
            from panelse.report.writers.markdown import to_markdown

            return to_markdown(contents.exhibits())
        case "html":
            from panelse.report.writers.html import to_page

            return to_page(contents.exhibits())
        case "json":
            from panelse.report.writers.csv_json import to_json

            head = {"schema": 1, "version": __version__}
            return to_json({**head, **contents.document(), "notes": contents.notes})
        case "csv":
            return contents.table_csv()
        case "tidy":
            return contents.tidy_csv()
    known = listed([*_TEXT.values(), "tidy"], last="or")
    raise UsageError(f"There is no format {quoted(format)}. Use {known}.")
