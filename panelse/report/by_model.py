"""The journal table: a column for each model, with statistics in parentheses below."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from panelse.methods.column import Column
from panelse.options import Options
from panelse.panel.design import INTERCEPT
from panelse.report.by_method import conventions, estimator_name, first_stage_name, measures
from panelse.report.grid import STARS_LEGEND, Cell, Figure, Grid, figure
from panelse.report.view import View, by_estimate, test_name
from panelse.results import ModelResult


@dataclass(frozen=True)
class Entry:
    """One estimate of one model. Fama–MacBeth's stands beside the pooled one."""

    title: str
    model: ModelResult
    columns: Mapping[str, Column]

    @property
    def first(self) -> Column:
        return next(iter(self.columns.values()))


def entries_of(models: Sequence[ModelResult]) -> list[Entry]:
    estimates = [(model, columns) for model in models for columns in by_estimate(model).values()]
    return [Entry(f"({i})", *estimate) for i, estimate in enumerate(estimates, start=1)]


def shown_terms(models: Sequence[ModelResult], view: View) -> list[str]:
    terms = dict.fromkeys(model.terms[i] for model in models for i in view.shown(model.terms))
    return sorted(terms, key=lambda term: term == INTERCEPT)


def model_grid(models: Sequence[ModelResult], view: View, options: Options) -> Grid:
    entries = entries_of(models)
    phrases: dict[str, str] = {}
    for asked, column in (item for entry in entries for item in entry.columns.items()):
        # :auto may choose another lag in each model.
        phrases[asked] = column.phrase if phrases.get(asked) in (None, column.phrase) else asked
    one_each = all(len(entry.columns) == 1 for entry in entries)
    # With one method to a column its line needs no name: the legend gives it.
    lines = {"": list(phrases)} if one_each else {f"  {v}": [k] for k, v in phrases.items()}

    def pick(entry: Entry, methods: list[str]) -> str | None:
        return next((asked for asked in methods if asked in entry.columns), None)

    def estimate(entry: Entry, term: str) -> Cell:
        if term not in entry.model.terms:
            return ""
        place = entry.model.terms.index(term)
        cell = view.amount(entry.first.estimate[place])
        return view.starred(cell, entry.first, place) if one_each else cell

    def statistic(entry: Entry, term: str, methods: list[str]) -> Cell:
        if term not in entry.model.terms or not (asked := pick(entry, methods)):
            return ""
        column, place = entry.columns[asked], entry.model.terms.index(term)
        cell = view.cell(column, place)
        if isinstance(cell, Figure):
            text = cell.text if view.display.show == "ci" else f"({cell.text})"
            cell = Figure(text + "†" * column.repaired)
        return cell if one_each else view.starred(cell, column, place)

    rows: list[list[Cell]] = []
    endogenous = {name for model in models for name in model.first_stage_f}
    for term in sorted(shown_terms(models, view), key=lambda term: term not in endogenous):
        rows.append([view.name(term), *(estimate(entry, term) for entry in entries)])
        rows += [[name, *(statistic(e, term, it) for e in entries)] for name, it in lines.items()]

    tests: list[list[Cell]] = []
    for text in dict.fromkeys(text for model in models for text in model.tests):
        found = [entry.model.tests.get(text, {}) for entry in entries]
        for name, methods in lines.items():
            each = [by.get(pick(e, methods) or "") for e, by in zip(entries, found, strict=True)]
            if present := [test for test in each if test]:
                values, p_values = zip(*map(view.test_cells, each), strict=True)
                title = ", ".join(filter(None, [test_name(text, present), name.strip()]))
                tests += [[title, *values], ["  p-value", *p_values]]

    facts = [dict(_facts(entry, entries, view, options)) for entry in entries]
    summary = [[name, *(fact.get(name, "") for fact in facts)] for name in _merged(facts)]
    headings = [("", ""), *((view.name(entry.model.outcome), entry.title) for entry in entries)]
    legend = _legend(entries, list(phrases.values()) if one_each else [], view, options)
    return Grid(
        "", headings, [rows, summary, tests], [legend, *[STARS_LEGEND] * view.display.stars]
    )


def _merged(facts: Sequence[Mapping[str, Cell]]) -> list[str]:
    """The names of all, each kept after the one that it follows in its own entry."""
    names: list[str] = []
    for fact in facts:
        place = 0
        for name in fact:
            if name not in names:
                names.insert(place, name)
            place = names.index(name) + 1
    return names


def _facts(
    entry: Entry, entries: Sequence[Entry], view: View, options: Options
) -> Iterator[tuple[str, Cell]]:
    def estimator(it: Entry) -> str:
        groups = it.first.groups
        return (
            f"FM ({view.name(groups.dimension)})" if groups else estimator_name(it.model, options)
        )

    model, groups = entry.model, entry.first.groups
    if any(estimator(other) != "OLS" for other in entries):
        yield "Estimator", estimator(entry)
    for effect in dict.fromkeys(effect for other in entries for effect in other.model.effects):
        name = " × ".join(map(view.name, effect.split("^")))
        yield f"{name[0].upper()}{name[1:]} effects", "Yes" if effect in model.effects else "No"
    yield "Observations", f"{entry.first.n_obs:,}"
    if groups:
        yield "Regressions", f"{groups.used:,}"
        yield "Mean R²", figure(groups.mean_r2, 3)
    else:
        for name, count in model.clusters.items():
            yield f"Clusters ({view.name(name)})", f"{count:,}"
        for name, f in entry.first.first_stage_f.items():
            yield first_stage_name(name, view), figure(f, 2)
        yield from measures(model, percent=False)


def _legend(entries: Sequence[Entry], phrases: list[str], view: View, options: Options) -> str:
    columns = [column for entry in entries for column in entry.columns.values()]
    caption = view.caption(columns)
    place = "brackets" if view.display.show == "ci" else "parentheses"
    first = caption if view.display.show in ("t", "p") else caption.capitalize()
    sentences = [f"{first} in {place}" + (f" ({'; '.join(phrases)})." if phrases else ".")]
    if periods := dict.fromkeys(entry.model.period for entry in entries if entry.model.period):
        sentences.append(f"Lag unit: {', '.join(periods)}.")
    if options.sampling.weights:
        sentences.append(f"Weighted by {view.name(options.sampling.weights)}.")
    sentences += [f"{sentence}." for sentence in conventions(options)]
    if any(column.repaired for column in columns):
        sentences.append("† Negative eigenvalues set to zero.")
    return " ".join(sentences)
