"""The data-generating processes of Thompson, of Petersen, and of Gow, Ormazabal and Taylor."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from panelse.common.messages import quoted, suggestion
from panelse.common.records import record
from panelse.engine.batch import Batch, Dimension, Floats, Ints
from panelse.engine.levels import Levels
from panelse.engine.rows import Rows
from panelse.errors import UsageError
from panelse.options.commands import Share, Simulating
from panelse.panel.roles import Panel
from panelse.sample.design import Design
from panelse.sample.estimation_sample import Sample

FIRM, YEAR = ("firm",), ("year",)
PANEL = Panel((FIRM, YEAR), FIRM, YEAR)
_MOST_ROWS = 20_000_000

Random = np.random.Generator


def ar1(shocks: Floats, rho: float, stationary: bool = False) -> Floats:
    """An AR(1) along the first axis. It starts from zero or, if `stationary`, has variance 1."""
    series = shocks.copy()
    if stationary:
        series[1:] *= np.sqrt(1 - rho**2)
    for period in range(1, len(series) if rho else 0):
        series[period] += rho * series[period - 1]
    return series


@record
class Scenario:
    design: str
    firms: int
    periods: int
    rho: float = 0.0
    firm_share: tuple[float, float] = (0.0, 0.0)  # of the regressor's variance, and the error's
    time_share: tuple[float, float] = (0.0, 0.0)
    absorb: tuple[str, ...] = ()

    @property
    def terms(self) -> tuple[str, ...]:
        return ("x",) if self.design == "components" else ("x1", "x2")

    def draw(self, random: Random) -> Floats:
        """The regressors and then the error, each over rows sorted by firm and then year."""
        shape = self.periods, self.firms
        variables = _DESIGNS[self.design](self, random)
        return np.array([np.broadcast_to(v, shape).T for v in variables]).reshape(
            len(variables), -1
        )

    @cached_property
    def keys(self) -> dict[Dimension, Ints]:
        firm, year = np.divmod(np.arange(self.firms * self.periods), self.periods)
        return {FIRM: firm, YEAR: year}

    @cached_property
    def _levels(self) -> dict[Dimension, Levels]:
        periods = np.arange(self.periods)
        return {FIRM: Levels.of(self.keys[FIRM]), YEAR: Levels.of(self.keys[YEAR], periods)}

    def sample(self, random: Random) -> Sample:
        """One simulated sample.

        The error serves as y, so that the true slopes are zero, as `fit` tests.
        """
        batch = Batch(self.draw(random), self.keys)
        design = Design.plain([*self.terms, "y"], tuple((name,) for name in self.absorb))
        return Sample.of(Rows.of(batch, self._levels), design, PANEL)


# Each gives arrays that broadcast to periods × firms.
def _independent(scenario: Scenario, random: Random) -> list[Floats]:
    return list(random.standard_normal((3, scenario.periods, scenario.firms)))


def _firm_and_time(scenario: Scenario, random: Random) -> list[Floats]:
    common = random.standard_normal((2, scenario.periods, 1))
    own = ar1(random.standard_normal((scenario.periods, 2, scenario.firms)), 0.9)
    return [common[0], own[:, 0], common[1] + own[:, 1]]


def _persistent(scenario: Scenario, random: Random) -> list[Floats]:
    """Thompson's Panel C. As printed, the design does not give his results: see the manual."""
    loading = random.normal(1.0, 0.5, scenario.firms)
    factors = ar1(random.standard_normal((scenario.periods, 2, 1)), scenario.rho or 0.5)
    x2, u = random.standard_normal((2, scenario.firms))
    return [loading * factors[:, 0], x2, loading * factors[:, 1] + u]


def _components(scenario: Scenario, random: Random) -> list[Floats]:
    variables = []
    for deviation, firm, time in zip((1, 2), scenario.firm_share, scenario.time_share, strict=True):
        shocks = random.standard_normal((scenario.periods, scenario.firms))
        total = np.sqrt(max(1 - firm - time, 0)) * ar1(shocks, scenario.rho, stationary=True)
        total += np.sqrt(firm) * random.standard_normal(scenario.firms)
        total += np.sqrt(time) * random.standard_normal((scenario.periods, 1))
        variables.append(deviation * total)
    return variables


_DESIGNS: dict[str, Callable[[Scenario, Random], list[Floats]]] = {
    "thompson-a": _independent,
    "thompson-b": _firm_and_time,
    "thompson-c": _persistent,
    "components": _components,
}


def make_scenario(design: str, chosen: Simulating) -> Scenario:
    """A scenario from a user's options, checked."""
    if design not in _DESIGNS:
        raise UsageError(f"There is no design {quoted(design)}. {suggestion(design, _DESIGNS)}")
    usual_firms, usual_periods = (500, 10) if design == "components" else (50, 25)
    firms = usual_firms if chosen.firms is None else int(chosen.firms)
    periods = usual_periods if chosen.periods is None else int(chosen.periods)
    if min(firms, periods) < 2 or firms * periods > _MOST_ROWS:
        raise UsageError(
            f"--firms and --periods are 2 or more, and make up to {_MOST_ROWS:,} rows."
        )
    rho, firm_share, time_share = chosen.rho, _pair(chosen.firm_share), _pair(chosen.time_share)
    if design != "components" and (rho or any(firm_share + time_share)):
        raise UsageError("--rho, --firm-share and --time-share go with the design components.")
    if any(firm + time > 1 + 1e-12 for firm, time in zip(firm_share, time_share, strict=True)):
        raise UsageError("--firm-share and --time-share must not add up to more than 1.")
    effects = tuple(dict.fromkeys(chosen.absorb))
    if not set(effects) <= {"firm", "year"}:
        raise UsageError("--absorb takes firm or year.")
    return Scenario(design, firms, periods, rho, firm_share, time_share, effects)


def _pair(share: Share) -> tuple[float, float]:
    try:
        values = np.array(
            share.split(",") if isinstance(share, str) else share, dtype=float
        ).ravel()
    except ValueError:
        values = np.empty(0)
    if len(values) not in (1, 2) or not ((values >= 0) & (values <= 1)).all():
        raise UsageError(f"A share is one or two numbers from 0 to 1, not {quoted(share)}.")
    return float(values[0]), float(values[-1])
