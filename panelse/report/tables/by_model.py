"""The journal table: a column for each model, with statistics in parentheses below."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from panelse.common.records import record
from panelse.formula.terms import INTERCEPT, EstimateName, TermName, distinct_terms, same_as
from panelse.methods.result import MethodResult
from panelse.regression.results import ModelResult
from panelse.report.tables.annotations import (
    comparison,
    conditions,
    conventions,
    headings,
    own_rows,
)
from panelse.report.tables.cells import STARS_LEGEND, Cell, Figure
from panelse.report.tables.fit_statistics import chosen_stats, statistic_cells
from panelse.report.tables.grid import Grid, Row
from panelse.report.tables.indicators import indicator_rows
from panelse.report.tables.view import View, by_estimate, test_name


@record
class Entry:
    """One estimate of one model. Fama–MacBeth's stands beside the pooled one."""

    title: str
    model: ModelResult
    columns: Mapping[str, MethodResult]

    @property
    def first(self) -> MethodResult:
        return next(iter(self.columns.values()))


def entries_of(models: Sequence[ModelResult]) -> list[Entry]:
    estimates = [(model, columns) for model in models for columns in by_estimate(model).values()]
    return [Entry(f"({i})", *estimate) for i, estimate in enumerate(estimates, start=1)]


def shown_terms(models: Sequence[ModelResult], view: View) -> list[TermName]:
    """The terms in the formulas' order, so that a term keeps its row where a model dropped it."""
    written = [name for model in models for name in (*model.variables, *model.terms)]
    shown = {term.canonical for term in view.as_kept(list(dict.fromkeys(written)))}
    shown &= {term.canonical for model in models for term in model.terms}
    terms = [term for term in distinct_terms(written) if term.canonical in shown]
    return sorted(terms, key=lambda term: (isinstance(term, EstimateName), term == INTERCEPT))


def _sharing_labels(
    terms: Sequence[TermName], models: Sequence[ModelResult], view: View
) -> list[list[TermName]]:
    """The terms of each row. Those with one --label share it, unless a model has two of them."""
    by_label = replace(view, file_labels={})
    alike: dict[str, list[TermName]] = defaultdict(list)
    for term in terms:
        alike[by_label.name(term)].append(term)
    rows = []
    for term in terms:
        sharing = alike[by_label.name(term)]
        if any(sum(it.position_of(one) is not None for one in sharing) > 1 for it in models):
            rows.append([term])
        elif term is sharing[0]:
            rows.append(sharing)
    return rows


def _position_of(terms: Sequence[TermName], model: ModelResult) -> int | None:
    return next((it for it in map(model.position_of, terms) if it is not None), None)


def model_grid(models: Sequence[ModelResult], view: View) -> Grid:
    journal = Journal(entries_of(models), view)
    titles = [(view.name(entry.model.outcome), entry.title) for entry in journal.entries]
    subheadings = headings(journal.models, view)
    return Grid(
        title="",
        headings=[("", ""), *titles],
        subheadings=["", *subheadings] if any(subheadings) else (),
        sections=[
            [row for rows in journal.estimates() for row in rows],
            [*journal.estimators(), *indicator_rows(journal.models, view), *journal.facts()],
            list(journal.tests()),
        ],
        footer=list(journal.footer()),
    )


class Journal:
    """The rows of the journal table, each with a name and then a cell for each entry."""

    def __init__(self, entries: Sequence[Entry], view: View) -> None:
        self.entries, self.view = entries, view
        self.models = [entry.model for entry in entries]
        self.columns = [column for entry in entries for column in entry.columns.values()]
        self.phrases: dict[str, str] = {}
        for asked, column in (item for entry in entries for item in entry.columns.items()):
            phrase = column.legend(view.label)
            is_alike = self.phrases.get(asked) in (None, phrase)  # :auto's lags may differ
            self.phrases[asked] = phrase if is_alike else asked
        self.has_one_each = len(self.columns) == len(entries)

    def _lines(self) -> Iterator[tuple[str, list[str | None]]]:
        """The name of each line of statistics, and the method that each entry shows in it."""
        if self.has_one_each:
            yield "", [next(iter(entry.columns)) for entry in self.entries]
            return
        for asked, phrase in self.phrases.items():
            yield f"  {phrase}", [asked if asked in it.columns else None for it in self.entries]

    def estimates(self) -> Iterator[list[Row]]:
        """For each term, the row of its estimates and then the lines of their statistics."""
        terms = shown_terms(self.models, self.view)
        if self.view.display.keep:
            terms = self.view.as_kept(terms)
        else:
            endogenous = {it.canonical for model in self.models for it in model.first_stage_f}
            terms.sort(key=lambda term: term.canonical not in endogenous)
        for sharing in _sharing_labels(terms, self.models, self.view):
            positions = [_position_of(sharing, model) for model in self.models]
            estimates = map(self._estimate, self.entries, positions)
            rows: list[Row] = [[self.view.name(sharing[0]), *estimates]]
            for name, methods in self._lines():
                rows.append([name, *map(self._statistic, self.entries, positions, methods)])
            yield rows

    def _estimate(self, entry: Entry, position: int | None) -> Cell:
        if position is None:
            return ""
        cell = self.view.amount(entry.first.estimate[position])
        return self.view.starred(cell, entry.first, position) if self.has_one_each else cell

    def _statistic(self, entry: Entry, position: int | None, asked: str | None) -> Cell:
        if position is None or asked is None:
            return ""
        column = entry.columns[asked]
        cell = self.view.cell(column, position)
        if isinstance(cell, Figure):
            text = cell.text if self.view.display.show == "ci" else f"({cell.text})"
            cell = replace(cell, text=f"{text}†" if column.repaired else text)
        return cell if self.has_one_each else self.view.starred(cell, column, position)

    def estimators(self) -> Iterator[Row]:
        estimators = [
            f"FM ({self.view.name(groups.dimension)})"
            if (groups := entry.first.groups)
            else entry.model.estimator
            for entry in self.entries
        ]
        if set(estimators) != {"OLS"}:
            yield ["Estimator", *estimators]

    def facts(self) -> Iterator[Row]:
        """The methods where they differ, the user's own rows, and the fit statistics."""
        if self._errors_differ:
            yield ["Standard errors", *(it.legend(self.view.label) for it in self.columns)]
        yield from ([name, *cells] for name, cells in own_rows(self.models, self.view).items())
        for stat in chosen_stats(self.view):
            each = [self._figures(stat, entry) for entry in self.entries]
            for name in distinct_terms(name for found in each for name in found):
                own = (same_as(name, found) for found in each)
                yield [
                    name,
                    *(found[it[0]] if it else "" for found, it in zip(each, own, strict=True)),
                ]

    def _figures(self, stat: str, entry: Entry) -> dict[TermName, Cell]:
        found = statistic_cells(stat, entry.model, entry.first, self.view)
        return {name if isinstance(name, TermName) else TermName(name): it for name, it in found}

    def tests(self) -> Iterator[Row]:
        for text in dict.fromkeys(text for model in self.models for text in model.tests):
            for name, methods in self._lines():
                pairs = zip(self.models, methods, strict=True)
                each = [model.tests.get(text, {}).get(asked or "") for model, asked in pairs]
                if present := [test for test in each if test]:
                    values, p_values = zip(*map(self.view.test_cells, each), strict=True)
                    yield [
                        ", ".join(filter(None, [test_name(text, present), name.strip()])),
                        *values,
                    ]
                    yield ["  p-value", *p_values]

    @property
    def _errors_differ(self) -> bool:
        return self.has_one_each and len({column.legend() for column in self.columns}) > 1

    def footer(self) -> Iterator[str]:
        show, caption = self.view.display.show, self.view.caption(self.columns)
        legend = caption if show in ("t", "p") else caption.capitalize()
        legend += " in brackets" if show == "ci" else " in parentheses"
        if self.has_one_each and not self._errors_differ:
            legend += f" ({self.columns[0].legend(self.view.label)})"
        # What holds for some columns only names them.
        holders: dict[str, list[str]] = defaultdict(list)
        for entry in self.entries:
            options, period = entry.model.options, entry.model.period
            unit = [f"Lag unit: {period}"] if period else []
            for sentence in [*unit, *conventions(options, self.view), *conditions(options)]:
                holders[sentence].append(entry.title)
        sentences = [
            text if len(titles) == len(self.entries) else f"{', '.join(titles)}: {text}"
            for text, titles in holders.items()
        ]
        sentences += dict.fromkeys(text for it in self.models for text in comparison(it, self.view))
        if any(column.repaired for column in self.columns):
            sentences.append("† Negative eigenvalues set to zero")
        yield " ".join(f"{sentence}." for sentence in [legend, *sentences])
        if self.view.display.stars:
            yield STARS_LEGEND
