"""One model's results as plain values. Reports are made from these alone."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from panelse.common.messages import Note
from panelse.common.records import record
from panelse.formula.terms import TermName
from panelse.methods.degenerate.notes import Degenerate, notes_on_degenerate
from panelse.methods.persistence import persistence_note
from panelse.methods.result import MethodResult
from panelse.options import Options
from panelse.postestimation.binscatter import Binscatter
from panelse.postestimation.effective_clusters import Concentrated, concentration_note
from panelse.postestimation.wald import ALL_SLOPES, Wald, all_zero, note_on_untested
from panelse.regression.common_regressors import CommonRegressors
from panelse.sample.parsed_options import ParsedOptions

DIFFERENCE = "difference"


@record
class ModelResult:
    formula: str
    outcome: TermName
    variables: tuple[TermName, ...]  # all that the formula made, those dropped too
    terms: tuple[TermName, ...]
    bases: Mapping[str, str]  # each C() as it was written, and its base level
    columns: Mapping[str, MethodResult]  # under each method's label as it was asked for
    tests: Mapping[str, Mapping[str, Wald]]  # hypothesis → method → test
    n_obs: int
    dropped: Mapping[str, int]
    clusters: Mapping[TermName, int]
    effects: Mapping[TermName, int]
    period: str | None  # the unit of a lag, if one was used
    statistics: Mapping[str, float]
    first_stage_f: Mapping[TermName, float]
    notes: tuple[Note, ...]
    setup: ParsedOptions
    estimator: str  # as a table names it
    outcome_mean: float | None
    rmse: float | None
    group: str | None  # under --by: as in big=1, or DIFFERENCE
    concentrated: Sequence[Concentrated]
    degenerate: Sequence[Degenerate]
    few_periods: Mapping[str, float]  # the slopes with few effective periods, and those
    slopes: int  # how many of the terms, from the first, stand for regressors
    vif: float | None  # the largest among the regressors
    common: CommonRegressors | None = None  # if no column allows for common shocks
    binscatter: Binscatter | None = None
    compared: tuple[str, str] | None = None  # of a difference among more than two groups
    number: int = 1  # of the formula or study column that it comes from

    @property
    def options(self) -> Options:
        return self.setup.options

    def position_of(self, term: TermName) -> int | None:
        """Where the model has a term, in whichever spelling."""
        return self._positions.get(term.canonical)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {term.canonical: position for position, term in enumerate(self.terms)}

    def noting_weaknesses(self, shown: Collection[TermName]) -> "ModelResult":
        """With notes on the terms shown whose standard errors are in doubt."""
        notes = self.common.note(shown) if self.common else []
        noted = {(term, each.dimension) for each in self.degenerate for term in each.terms}
        found = [each for each in self.concentrated if (each.term, each.dimension) not in noted]
        if found := [each for each in found if each.term in shown]:
            ran = [result.name for result in self.columns.values()]
            notes.append(concentration_note(found, ran, is_ols=self.estimator == "OLS"))
        if few := {term: periods for term, periods in self.few_periods.items() if term in shown}:
            notes.append(persistence_note(few, self.columns))
        blanks = notes_on_degenerate(self.degenerate, shown)  # first, as they explain empty cells
        return replace(self, notes=(*blanks, *self.notes, *notes))

    def testing_all_slopes(self) -> "ModelResult":
        """With the test that --stats f asks for, unless the model has no slope."""
        if not self.slopes:
            return self
        found = {asked: all_zero(column, self.slopes) for asked, column in self.columns.items()}
        notes = (*self.notes, *note_on_untested(ALL_SLOPES, found))
        return replace(self, tests={**self.tests, ALL_SLOPES: found}, notes=notes)

    @property
    def heading(self) -> str:
        return "Difference" if self.group == DIFFERENCE else self.group or ""

    @property
    def distinct_columns(self) -> dict[str, MethodResult]:
        """Each method's result once. dk:auto may have chosen the same lag as a dk:3 beside it."""
        first = {column.method: asked for asked, column in reversed(list(self.columns.items()))}
        return {asked: c for asked, c in self.columns.items() if first[c.method] == asked}
