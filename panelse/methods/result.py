"""The result of one method for every term: a column of the table."""

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import cached_property

from panelse.common.messages import Note, listed
from panelse.common.records import record
from panelse.engine.batch import Dimension, Floats, Mask, dimension_name
from panelse.engine.distributions import confidence_limits, two_sided_p
from panelse.formula.terms import TermName

Heading = tuple[str, str]  # the group that it stands under, and its own title
COLUMNS = "{columns}"


@record
class GroupTally:
    """The regressions behind a Fama–MacBeth estimate."""

    dimension: str
    used: int
    skipped: int
    mean_r2: float


@record
class MethodResult:
    """One method's estimates and standard errors. NaN marks a value that does not exist."""

    name: str  # as dk
    method: str  # with its argument, as dk:3
    heading: Heading
    phrase: str  # as `Method.phrase`
    dimensions: tuple[Dimension, ...]
    estimate: Floats
    std_error: Floats
    statistic: Floats
    df: Floats | None  # for each term. None: the normal distribution
    n_obs: int
    level: float
    covariance: Floats | None = None
    repaired: bool = False
    withheld: Mask | None = None  # the terms that have no standard error, as they are degenerate
    groups: GroupTally | None = None
    # For a method with its own reference distribution: p-values, and the limits of the interval.
    own_p_value: Callable[[Floats], Floats] | None = None
    own_interval: Callable[[], Floats] | None = None
    details: Mapping[str, object] = field(default_factory=dict)
    first_stage_f: Mapping[TermName, float] = field(default_factory=dict)  # by endogenous regressor
    notes: tuple[Note, ...] = ()

    def legend(self, label: Callable[[str], str | None] = lambda _: None) -> str:
        """As in "clustered by firm and year", with a column's label in place of its name."""
        names = (label(name) or name for name in map(dimension_name, self.dimensions))
        return self.phrase.replace(COLUMNS, listed(names))

    def df_of(self, position: int) -> float | None:
        """A term's degrees of freedom: an int if whole, or None for the normal distribution."""
        if self.df is None or not (df := float(self.df[position])) > 0:
            return None
        return int(df) if df.is_integer() else df

    # Lazy, since importing SciPy takes longer than a paper-sized regression.
    @cached_property
    def p_value(self) -> Floats:
        return self.p_value_of(self.statistic)

    def p_value_of(self, statistic: Floats) -> Floats:
        if self.own_p_value:
            return self.own_p_value(statistic)
        return two_sided_p(statistic, self.df)

    @cached_property
    def interval(self) -> Floats:
        """The lower and upper confidence limits, as 2 × terms."""
        if self.own_interval:
            return self.own_interval()
        return confidence_limits(self.estimate, self.std_error, self.df, self.level)
