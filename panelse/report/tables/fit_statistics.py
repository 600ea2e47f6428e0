"""The fit statistics below a model's estimates, under the names that --stats gives them."""

from collections.abc import Iterator

from panelse.formula.terms import TermName
from panelse.methods.result import MethodResult
from panelse.regression.results import ModelResult
from panelse.report.tables.cells import Cell, Figure, count, figure, probability
from panelse.report.tables.view import View

_DEFAULT = (
    *("n", "regressions", "clusters", "first_stage_f", "r2", "adj_r2", "within_r2", "pseudo_r2"),
    *("log_likelihood", "left_censored", "right_censored", "hansen_j", "hansen_j_p"),
)
_IN_ROWS = ("n", "r2", "pseudo_r2")
_SHARES = {
    "r2": ("r2", "R²"),
    "adj_r2": ("adjusted_r2", "Adjusted R²"),
    "within_r2": ("within_r2", "Within R²"),
    "pseudo_r2": ("pseudo_r2", "Pseudo-R²"),
}


def chosen_stats(view: View) -> tuple[str, ...]:
    default = _IN_ROWS if view.display.layout == "rows" else _DEFAULT
    return tuple(dict.fromkeys(view.display.stats)) or default


def statistic_cells(
    stat: str, model: ModelResult, column: MethodResult, view: View
) -> Iterator[tuple[str, Cell]]:
    """The rows that a stat makes for this estimate: none if the model lacks it.

    f makes none either, since it stands among the tests.
    """
    if stat == "n":
        yield "Observations", count(column.n_obs, centred=True)
    elif not column.groups:
        yield from _of_pooled(stat, model, column, view)
    elif stat == "regressions":
        yield "Regressions", count(column.groups.used, centred=True)
    elif stat == "r2":
        yield "Mean R²", figure(column.groups.mean_r2, 3)
    elif stat == "mean" and column.n_obs == model.n_obs:  # or it would be of other rows
        yield from _of_pooled(stat, model, column, view)


def _of_pooled(
    stat: str, model: ModelResult, column: MethodResult, view: View
) -> Iterator[tuple[str, Cell]]:
    found = model.statistics
    match stat:
        case "clusters":
            for name, clusters in model.clusters.items():
                yield (
                    TermName(f"Clusters ({view.name(name)})", name.parts),
                    count(clusters, centred=True),
                )
        case "first_stage_f":
            for name, f in column.first_stage_f.items():
                yield first_stage_name(name, view), figure(f, 2)
        case "mean" if model.outcome_mean is not None:
            yield "Outcome mean", view.amount(model.outcome_mean)
        case "rmse" if model.rmse is not None:
            yield "Root MSE", view.amount(model.rmse)
        case "vif" if model.vif is not None:
            yield "Largest VIF", figure(model.vif, 2)
        case _ if stat in _SHARES and _SHARES[stat][0] in found:
            key, title = _SHARES[stat]
            yield title, figure(found[key], 3)
        case "log_likelihood" if stat in found:
            yield "Log-likelihood", Figure(f"{found[stat]:,.2f}", (found[stat],), centred=True)
        case "left_censored" | "right_censored" if stat in found:
            yield stat.replace("_", "-").capitalize(), count(int(found[stat]), centred=True)
        case "hansen_j" if stat in found:
            yield f"Hansen's J ({found['hansen_j_df']} df)", figure(found[stat], 3)
        case "hansen_j_p" if stat in found:
            yield "p-value of J", probability(found[stat])


def is_share(stat: str) -> bool:
    return stat in _SHARES


def first_stage_name(regressor: TermName, view: View) -> TermName:
    return TermName(f"First-stage F ({view.name(regressor)})", regressor.parts)
