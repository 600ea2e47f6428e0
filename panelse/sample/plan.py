"""Compiles a formula, with all that the options add to it, into the columns of its sample."""

import operator
from collections.abc import Iterator, Mapping
from functools import reduce

import polars as pl

from panelse.common.records import record
from panelse.engine.batch import OFFSET, Dimension, dimension_name, part_column
from panelse.errors import UsageError
from panelse.files.columns import Use
from panelse.formula.compiler import Compiler
from panelse.formula.operations import Derive
from panelse.formula.tree import (
    Chain,
    Factor,
    Formula,
    Node,
    Term,
    has_group_statistic,
    operands,
    term_name,
)
from panelse.options import Options
from panelse.panel.roles import Panel
from panelse.panel.variables import COUNTED, KEPT
from panelse.sample.design import all_terms, cells_of, key_of
from panelse.sample.first_pass import WEIGHT, SampleColumns
from panelse.sample.staggered import Staggered

DATE_RANK = "date rank"  # as which a sample carries the place of each date in its calendar
NUMBER = "row number"  # as which a sample that is to be saved carries it


@record
class SampleNeeds:
    """What the methods and outputs ask of a sample beyond the formula."""

    dimensions: tuple[Dimension, ...] = ()
    periods: bool = False
    saving: bool = False
    dates: bool = False  # each row's own, where a period merges several


@record
class Plan:
    formula: Formula
    compiler: Compiler
    dimensions: tuple[Dimension, ...]
    fields: SampleColumns
    values: Mapping[str, pl.Expr]  # of the fields that are numbers
    factors: Mapping[Factor, str]
    slopes: Mapping[Dimension, Mapping[Dimension, str]]  # effect → slope → its variable as written
    staggered: Staggered | None


def add_condition(compiler: Compiler, where: Node | None) -> None:
    """Adds --where before all else. Statistics use the rows that its plain conditions keep."""
    if where is None:
        return
    conditions = list(_conditions(where))
    plain = [compiler.finite(it) != 0 for it in conditions if not has_group_statistic(it)]
    compiler.operations.append(Derive(COUNTED, pl.all_horizontal(True, *plain)))
    others = [compiler.finite(it) != 0 for it in conditions if has_group_statistic(it)]
    compiler.operations.append(Derive(KEPT, pl.all_horizontal(COUNTED, *others)))


def _conditions(node: Node) -> Iterator[Node]:
    """The parts of a condition that & joins."""
    if isinstance(node, Chain) and node.rest[0][0] == "&":
        for operand in operands(node):
            yield from _conditions(operand)
    else:
        yield node


def make_plan(
    formula: Formula, compiler: Compiler, needs: SampleNeeds, panel: Panel, options: Options
) -> Plan:
    """Compiles each term's numeric part, with the outcome last. Dummies are made later."""

    def product(factors: Term) -> pl.Expr:
        return reduce(operator.mul, (compiler.number(factor.node) for factor in factors))

    terms = all_terms(formula)
    numeric = [part for term in terms if (part := tuple(f for f in term if not f.categorical))]
    numbers = {f"v{position}": term_name(term) for position, term in enumerate(numeric)}
    values = dict(zip(numbers, map(product, numeric), strict=True))

    carried: dict[str, str] = {}
    if formula.offsets:
        carried[OFFSET] = " + ".join(factor.written for factor in formula.offsets)
        values[OFFSET] = reduce(operator.add, (product((factor,)) for factor in formula.offsets))
        if options.modelling.kind.is_linear:
            values[f"v{len(numeric) - 1}"] -= values[OFFSET]
    slopes: dict[Dimension, dict[Dimension, str]] = {}
    for effect, factor in formula.slopes:
        slope = (f"{dimension_name(effect)}[{factor.written}]",)
        slopes.setdefault(effect, {})[slope] = factor.written
    # Margins need the factors of each product by themselves.
    parts = [f for term in numeric[:-1] for f in term] if options.modelling.margins else []
    for factor in [*parts, *(factor for _, factor in formula.slopes)]:
        carried[part_column(factor.written)] = factor.written
        values[part_column(factor.written)] = product((factor,))
    if needs.saving:
        carried[NUMBER] = "the row"
    if weight := options.sampling.weights:
        values[WEIGHT] = compiler.number(compiler.node(weight))

    categorical = [factor for term in terms for factor in term if factor.categorical]
    staggered = _staggered(formula, panel, options)
    factors = {
        it: compiler.read(it.node, staggered.labels)
        if staggered and it.staggered
        else compiler.column(it.node, Use.LABEL)
        for it in categorical
    }
    dimensions = (*panel.clusters, *needs.dimensions, *formula.effects)
    dimensions += tuple(staggered.entities if staggered else ())
    labels = {name: compiler.label(name) for dimension in dimensions for name in dimension}
    if panel.time and (compiler.lagged or needs.periods):
        dimensions += (panel.time,)
    if panel.entity and compiler.lagged:
        dimensions += (panel.entity,)
    keys: dict[Dimension, str] = {
        (name,): labels.get(name) or compiler.label(name) for d in dimensions for name in d
    }
    keys |= {key_of(factor): factors[factor] for factor in categorical}
    fields = SampleColumns(numbers, keys, weight, carried)
    return Plan(formula, compiler, dimensions, fields, values, factors, slopes, staggered)


def _staggered(formula: Formula, panel: Panel, options: Options) -> Staggered | None:
    """Its entity is --entity, or else a fixed effect or the cluster that has no time in it."""
    if not ((factor := formula.staggered) and factor.staggered):
        return None
    if options.modelling.margins:
        raise UsageError("sunab() averages coefficients, and takes no --margins.")
    entities = [panel.entity] if panel.entity else []
    if not options.sampling.entity:
        time = {factor.staggered[1], *(panel.time or ())}
        entities = [it for it in (*formula.effects, *entities) if not time.intersection(it)]
    groupings = [*formula.effects, *(it for it in cells_of(formula) if it != key_of(factor))]
    time_step, date_format = options.sampling.time_step, options.reading.date_format
    return Staggered(factor, entities, groupings, time_step, date_format)
