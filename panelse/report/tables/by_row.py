"""The robustness table: the journal table turned on its side, with a row for each model."""

from collections.abc import Sequence

from panelse.regression.results import ModelResult
from panelse.report.tables.annotations import headings
from panelse.report.tables.by_model import Journal, entries_of
from panelse.report.tables.grid import Grid, Row
from panelse.report.tables.view import View


def row_grid(models: Sequence[ModelResult], view: View) -> Grid:
    journal = Journal(entries_of(models), view)
    terms = list(journal.estimates())
    facts = [*journal.estimators(), *journal.facts(), *journal.tests()]
    rows: list[Row] = []
    for i, name in enumerate(_names(journal.models, view), start=1):
        rows.append([f"({i}) {name}", *(it[0][i] for it in terms), *(it[i] for it in facts)])
        for line in zip(*(it[1:] for it in terms), strict=True):
            if any(cells := [it[i] for it in line]):
                rows.append([line[0][0], *cells, *[""] * len(facts)])
    titles = [str(row[0]).strip() for row in [*(it[0] for it in terms), *facts]]
    titles[len(terms) :] = ["N" if it == "Observations" else it for it in titles[len(terms) :]]
    return Grid("", [("", title) for title in ("", *titles)], [rows], list(journal.footer()))


def _names(models: Sequence[ModelResult], view: View) -> list[str]:
    """Each row's heading or else its formula, with its group of --by.

    Formulas that differ only in their outcomes go by the outcomes' labels, if all have one.
    """
    given, names = headings(models, view), [model.formula for model in models]
    labels = [view.label(model.outcome) or "" for model in models]
    if all(labels) and len({formula.partition("~")[2].strip() for formula in names}) == 1:
        names = labels
    if view.display.heading or len({model.formula for model in models}) == 1:
        return [own or name for own, name in zip(given, names, strict=True)]
    return [", ".join(filter(None, pair)) for pair in zip(names, given, strict=True)]
