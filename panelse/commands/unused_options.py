"""Notes on the options that were given, and can have no effect on this run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from panelse.common.messages import Note, quoted
from panelse.formula.terms import TermName
from panelse.formula.tree import Formula
from panelse.methods.base import Method
from panelse.options import Options
from panelse.regression.results import ModelResult
from panelse.report.tables.by_model import entries_of
from panelse.report.tables.fit_statistics import statistic_cells
from panelse.report.tables.view import View
from panelse.sample.sampler import Sampler


def unused_in_sample(sampler: Sampler, formulas: Sequence[Formula]) -> list[Note]:
    table, reasons = sampler.table, {}
    for name in {"encoding", "separator", "quotes"} - set(table.settings):
        reasons[name] = "this kind of file does not need it"
    if not table.labels:
        reasons["file_labels"] = "the file has no labels"
    if not any(formula.effects for formula in formulas):
        reasons["keep_singletons"] = "singletons arise only with fixed effects"
    if not sampler.setup.options.modelling.binscatter:
        reasons["bins"] = "it goes with --binscatter"
    return sampler.setup.options.unused(reasons)


def unused_by_methods(options: Options, methods: Sequence[Method]) -> list[Note]:
    taken = {name for method in methods for name in method.settings}
    taken |= {"ssc"} if options.inference.conventions.adjusts_likelihoods else set()
    names = {"lags", "ssc", "reps", "seed", "wild_weights"} - taken
    return options.unused(dict.fromkeys(names, "none of these standard errors uses it"))


def unused_in_table(models: Sequence[ModelResult], view: View) -> Iterator[Note]:
    """Notes on the items of --label and --stats that match nothing in the table."""
    options, entries = models[0].options, entries_of(models)
    for stat in view.display.stats if "stats" in options.given else ():
        cells = (statistic_cells(stat, entry.model, entry.first, view) for entry in entries)
        if not any((model.slopes for model in models) if stat == "f" else map(any, cells)):
            yield Note(f"--stats {stat} has no effect: these models have no such statistic.")
    names = [*view.sets, *(name for model in models for name in _names_in(model))]
    for key, text in view.display.label.items() if "label" in options.given else ():
        alone = replace(view, display=replace(view.display, label={key: text}), file_labels={})
        if all(alone.label(name) is None for name in names):
            yield Note(f"--label {quoted(key)} has no effect: the table has no such name.")


def _names_in(model: ModelResult) -> Iterator[str]:
    for term in (model.outcome, *model.variables, *model.terms, *model.effects, *model.clusters):
        yield from (term, term.stem, *(TermName.of_parts([part]) for part in term.parts))
    yield from filter(None, [model.group, model.heading, model.options.sampling.weights])
    yield from model.setup.by
    yield from (column.heading[1] for column in model.columns.values())
    yield from (column.groups.dimension for column in model.columns.values() if column.groups)
