"""Whether a table's keys fit its formulas, as far as that shows without the data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from panelse.commands.check_terms import all_names, check_hypotheses, check_patterns
from panelse.common.messages import counted, quoted, suggestion
from panelse.errors import UsageError
from panelse.formula.restrictions import parse_hypothesis
from panelse.options import Display, Keywords, pick
from panelse.study.inheritance import texts
from panelse.study.tables import StudyTable


def check_table(table: StudyTable) -> None:
    _check_cells(table)
    check_hypotheses(table.foreseen, table.own_hypotheses)
    check_patterns(table.foreseen, replace(table.view, display=table.display_for(())))


def _check_cells(table: StudyTable) -> None:
    """Of its own rows and headings, where the number of columns is known."""
    works, display = table.regressions, table.display
    if not works or any(work.may_add_columns for work in works):
        return
    count = sum(len(work.formulas) for work in works)
    given = {f"row {name!r}": cells for name, cells in display.row.items()}
    if display.heading:
        given["heading"] = display.heading
    for name, cells in given.items():
        if len(cells) not in (1, count):
            cells_given, columns = counted(len(cells), "cell"), counted(count, "column")
            raise UsageError(
                f"{name} has {cells_given}, but the table has {columns}. Give one each."
            )


def notes_on_idle_names(top: Keywords, tables: Sequence[StudyTable]) -> Iterator[str]:
    """A table ignores an inherited name that it lacks, but one that all lack is likely mistyped."""
    formulas = [formula for table in tables for formula in table.foreseen]

    def note(key: str, name: str) -> str:
        hint = suggestion(name, all_names(formulas))
        return f"{key} at the top names {quoted(name)}, which no table has. {hint}"

    for key in ("keep", "drop"):
        heirs = [table for table in tables if key not in table.own]
        for pattern in getattr(pick(Display, {key: top.get(key)}), key) if heirs else ():
            if not any(it.may_show(pattern, heir.view) for heir in heirs for it in heir.foreseen):
                yield note(key, pattern)
    for hypothesis in map(parse_hypothesis, texts(top, "test")):
        if lacking := min((formula.lacks(hypothesis) for formula in formulas), key=len):
            yield note("test", lacking[0])
