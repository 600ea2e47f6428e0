"""A command's options, with their conditions, --lets and --sets parsed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import field

from panelse.common.records import record
from panelse.engine.batch import Dimension
from panelse.formula.definitions import columns_named, columns_of_dimension
from panelse.formula.expressions import parse_conditions
from panelse.formula.parser import parse_names
from panelse.formula.tree import Formula, Names, Node
from panelse.options import Options
from panelse.panel.calendar import TimeStep
from panelse.panel.roles import parse_dimension, parse_dimensions
from panelse.sample.design import all_terms


@record
class ParsedOptions:
    options: Options
    names: Names
    where: Node | None
    filter: Node | None
    by: Dimension  # the columns of --by, as one
    file_labels: Mapping[str, str] = field(default_factory=dict)  # known once the file is open

    @staticmethod
    def of(options: Options) -> "ParsedOptions":
        """Parses the options, so that a mistake in them is reported before any file is read."""
        sampling = options.sampling
        names = parse_names(sampling.let, sampling.set)
        parse_dimensions(sampling.cluster)
        TimeStep.parse(sampling.time_step)
        by = (name for dimension in parse_dimensions(options.splitting.by) for name in dimension)
        return ParsedOptions(
            options,
            names,
            where=parse_conditions(sampling.where, "--where", names),
            filter=parse_conditions(options.reading.filter, "--filter", names),
            by=tuple(dict.fromkeys(by)),
        )

    def columns(
        self,
        formulas: Sequence[Formula],
        is_column: Callable[[str], bool],
        clusters: Sequence[Dimension] = (),
    ) -> Iterator[str]:
        """The columns that these formulas read under these options, found without any data.

        `clusters` are those that --se names.
        """
        sampling = self.options.sampling
        nodes = [it for it in (self.where, self.filter) if it is not None]
        dimensions = [self.by, *clusters, *parse_dimensions(sampling.cluster)]
        dimensions += [parse_dimension(it) for it in (sampling.entity, sampling.time) if it]
        dimensions += [(sampling.weights,)] if sampling.weights else []
        for formula in formulas:
            factors = [factor for term in all_terms(formula) for factor in term]
            factors += [*formula.offsets, *(factor for _, factor in formula.slopes)]
            nodes += [factor.node for factor in factors]
            dimensions += formula.effects
        for node in nodes:
            yield from columns_named(node, self.names, is_column)
        for dimension in dimensions:
            yield from columns_of_dimension(dimension, self.names, is_column)
