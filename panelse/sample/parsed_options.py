"""A command's options, with their conditions, --lets and --sets parsed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from panelse.engine.batch import Dimension
from panelse.formula.expressions import parse_conditions
from panelse.formula.parser import parse_names
from panelse.formula.tree import Names, Node
from panelse.options import Options
from panelse.panel.calendar import TimeStep
from panelse.panel.roles import parse_dimensions


@dataclass(frozen=True)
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
