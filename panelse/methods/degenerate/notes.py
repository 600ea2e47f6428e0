"""What a table says of its degenerate terms."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from panelse.common.messages import Note, listed, suggest_methods
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Ints, Mask, dimension_name
from panelse.formula.terms import INTERCEPT, TermName
from panelse.methods.base import Method
from panelse.methods.cluster import Cluster
from panelse.methods.context import Context
from panelse.methods.degenerate.check import degenerate_terms
from panelse.methods.resampling.wild import Wild
from panelse.methods.result import MethodResult

Terms = Mapping[str, Collection[str]]  # by column


@record
class Degenerate:
    """The terms that are degenerate in one dimension, and what that did to the columns."""

    dimension: str
    terms: Sequence[TermName]
    blank: Terms  # that have no standard error
    misleading: Terms  # that have one which is too small
    sound: Terms  # that have one to go by
    elsewhere: Terms  # that would have one under a method that is not in the table
    bases: Mapping[TermName, str]  # the C() whose base level is the cause, for each such term

    def note(self, shown: Collection[str]) -> Note | None:
        if not (terms := [term for term in self.terms if term in shown]):
            return None
        blank, misleading = (
            listed(column for column, own in columns.items() if set(terms) & set(own))
            for columns in (self.blank, self.misleading)
        )
        sentences = [
            f"Clustering by {self.dimension} is degenerate for {_named(terms)}: whatever the data, "
            "the model forces the scores to sum to about zero within clusters.",
            f"So there is no standard error under {blank}." if blank else "",
            f"The standard error under {misleading} is too small." if misleading else "",
            self._advice(terms),
        ]
        return Note(" ".join(filter(None, sentences)))

    def _advice(self, terms: Sequence[TermName]) -> str:
        if factors := dict.fromkeys(self.bases[term] for term in terms if term in self.bases):
            return (
                f"The base level of {listed(factors)} lies in one cluster: give ref= a level that "
                "spans several."
            )
        serving = {**self.sound, **self.elsewhere}
        serving = {method: own for method, own in serving.items() if set(terms) <= set(own)}
        return suggest_methods(list(serving)[:2], self.sound) if serving else ""


def find_degenerate(
    context: Context, methods: Sequence[Method], columns: Mapping[str, MethodResult]
) -> list[Degenerate]:
    """For each dimension in which one of these methods takes the clusters to be independent."""
    each = ((method.on_calendar(context), columns[method.label]) for method in methods)
    pooled = [(method, column) for method, column in each if method.clusters and not column.groups]
    dimensions = dict.fromkeys(it for method, _ in pooled for it in method.clusters)
    return [
        _in_dimension(context, dimension, pooled)
        for dimension in dimensions
        if degenerate_terms(context, dimension).any()
    ]


def _in_dimension(
    context: Context, dimension: Dimension, pooled: Sequence[tuple[Method, MethodResult]]
) -> Degenerate:
    terms = context.terms_at(degenerate_terms(context, dimension))
    blank, misleading, sound = (dict[str, Collection[str]]() for _ in range(3))
    for method, column in pooled:
        failing = context.terms_at(method.failing(context, dimension))
        (blank if method.withholds(context) else misleading)[column.method] = failing
        # Time can be given up for the entity. To give up a group of entities hides its shocks.
        if context.is_time(dimension) or dimension in method.clusters:
            fails = np.any([method.failing(context, it) for it in method.clusters], axis=0)
            sound[column.method] = context.terms_at(np.isfinite(column.std_error) & ~fails)
    elsewhere = {
        it: own for it, own in _alternatives(context, dimension).items() if it not in sound
    }
    bases = _caused_by_bases(context, dimension, terms)
    return Degenerate(dimension_name(dimension), terms, blank, misleading, sound, elsewhere, bases)


def notes_on_degenerate(found: Iterable[Degenerate], shown: Collection[str]) -> list[Note]:
    return [note for each in found if (note := each.note(shown))]


def _named(terms: Sequence[TermName]) -> str:
    """As a list, in which many levels of one C() make one item."""
    counts = Counter(term.stem for term in terms)
    names = (f"{n} terms of {it.stem}" if (n := counts[it.stem]) > 2 else it for it in terms)
    return listed(dict.fromkeys(names))


def _alternatives(context: Context, dimension: Dimension) -> Terms:
    """For time, clustering by the entity. Otherwise `wild`, where that holds its size."""
    if context.is_time(dimension):
        entity = context.sample.panel.entity
        return {Cluster((entity,)).label: context.derived.terms} if entity else {}
    if not context.fit.is_ols:
        return {}
    wild = Wild((dimension,))
    return {wild.label: context.terms_at(~wild.failing(context, dimension))}


def _caused_by_bases(
    context: Context, dimension: Dimension, terms: Sequence[TermName]
) -> dict[TermName, str]:
    """The terms that compare a level of several clusters with a base level of one."""
    design, found = context.sample.design, dict[TermName, str]()
    for factor, base in design.bases.items():
        levels = {term: dict(design.parts.get(term, ())).get(factor) for term in terms}
        if not (own := {term: code for term, code in levels.items() if code is not None}):
            continue
        if next(iter(own)).parts[0].variable == dimension_name(dimension):
            continue  # C(year) by year is common, and needs no pass to see
        is_spread = _spans_clusters(context, (factor,), dimension)
        if not is_spread[base] and (spread := [it for it in own if is_spread[own[it]]]):
            found |= dict.fromkeys([*spread, INTERCEPT], factor)
    return found


def _spans_clusters(context: Context, factor: Dimension, dimension: Dimension) -> Mask:
    """For each level, whether it has rows in several clusters."""
    size = context.count(factor)

    def extremes(batch: Batch) -> list[tuple[Ints, Ints]]:
        lowest, highest = np.full(size, np.iinfo(np.intp).max), np.full(size, -1)
        np.minimum.at(lowest, batch.keys[factor], batch.keys[dimension])
        np.maximum.at(highest, batch.keys[factor], batch.keys[dimension])
        return [(lowest, highest)]

    lowest, highest = zip(*context.rows.keys_only().fold(extremes), strict=True)
    return np.asarray(np.min(lowest, axis=0) < np.max(highest, axis=0))
