"""The text around a table's numbers: the user's own rows and headings, and the footer."""

from collections.abc import Collection, Iterator, Sequence

from panelse.common.messages import counted, quoted
from panelse.errors import UsageError
from panelse.options import Options, all_of, split_list
from panelse.regression.results import ModelResult
from panelse.report.tables.view import View
from panelse.sample.estimation_sample import GroupName


def own_rows(models: Sequence[ModelResult], view: View) -> dict[str, list[str]]:
    """Each --row, with a cell for each of the table's columns, whose models are given."""
    return {
        name: _spread(
            cells * len(models) if len(cells) == 1 else cells, models, f"--row {quoted(name)}"
        )
        for name, cells in view.display.row.items()
    }


def headings(models: Sequence[ModelResult], view: View) -> list[str]:
    """For each column its --heading, its group of --by, or both."""
    given, groups = view.display.heading, [view.group_name(model.heading) for model in models]
    # One text may list several, as in All,Early. In prose a space follows the comma.
    if len(given) == 1 and len(models) > 1 and (models[-1].number > 1 or ", " not in given[0]):
        given = split_list(given)
    if not given:
        return groups
    if len(given) == len(models):
        return [own or group for own, group in zip(given, groups, strict=True)]
    pairs = zip(_spread(given, models, "--heading"), groups, strict=True)
    return [", ".join(filter(None, pair)) for pair in pairs]


def in_order(levels: Collection[str]) -> list[str]:
    """Ascending, as numbers if all are."""
    try:
        return sorted(levels, key=float)
    except ValueError:
        return sorted(levels)


def level_names(column: str, levels: Sequence[str], view: View) -> dict[str, str]:
    """For each level of a column of --by, its --heading or else its name as a group."""
    given = view.display.heading
    given = split_list(given) if len(given) == 1 < len(levels) else given
    if given and len(given) != len(levels):
        raise UsageError(
            f"--heading has {counted(len(given), 'text')}, but {column} has "
            f"{counted(len(levels), 'value')}. Give one for each."
        )
    names = given or [view.group_name(GroupName.of([(column, level)])) for level in levels]
    return dict(zip(levels, names, strict=True))


def _spread(texts: Sequence[str], models: Sequence[ModelResult], what: str) -> list[str]:
    """One text for each column, or for each formula if those make several columns."""
    if len(texts) == len(models):
        return list(texts)
    if len(texts) == models[-1].number:
        return [texts[model.number - 1] for model in models]
    raise UsageError(
        f"{what} has {counted(len(texts), 'cell')}, but the table has "
        f"{counted(len(models), 'column')}. Give one for each."
    )


def conditions(options: Options) -> Iterator[str]:
    """The footer lines that say which rows were used."""
    if condition := all_of(options.reading.filter):
        yield f"File filtered to {condition}"
    if condition := all_of(options.sampling.where):
        yield f"Rows where {condition}"


def comparison(model: ModelResult, view: View) -> Iterator[str]:
    """The footer line that says which two of many groups a difference compares."""
    if model.compared:
        first, last = map(view.group_name, model.compared)
        yield f"Difference: {last} minus {first}"


def conventions(options: Options, view: View) -> Iterator[str]:
    """The footer lines on weights, marginal effects and --like."""
    if options.sampling.weights:
        yield f"Weighted by {view.name(options.sampling.weights)}"
    if options.modelling.margins:
        yield "Average marginal effects"
    if options.inference.like:
        yield f"Conventions of {options.inference.like}"
