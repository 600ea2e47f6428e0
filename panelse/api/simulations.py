"""The functions that run Monte Carlo experiments on simulated panels."""

from typing import Never

from panelse.api.keywords import FilePath, Texts, given_in, with_keywords_described
from panelse.options import Options, pick
from panelse.options.commands import Share, Simulating
from panelse.options.estimation import Correction, Distribution, Psd, WildWeights
from panelse.report.report import Report


@with_keywords_described
def simulate(
    design: str,
    *,
    # Data
    firms: int | None = None,
    periods: int | None = None,
    rho: float = 0.0,
    firm_share: Share = 0.0,
    time_share: Share = 0.0,
    save: FilePath | None = None,
    # Model
    absorb: Texts = (),
    # Errors
    se: Texts = (),
    lags: int | None = None,
    ssc: Correction = "each",
    psd: Psd = "blank",
    dist: Distribution = "auto",
    level: float = 0.95,
    reps: int | None = None,
    seed: int = 2011,
    wild_weights: WildWeights = "rademacher",
    # Running
    threads: int | None = None,
    **unknown: Never,
) -> Report:
    """Count how often each method rejects a true null. `save` writes one panel instead.

    `design` is thompson-a, thompson-b, thompson-c or components.

    >>> found = simulate("thompson-b", se="white", reps=100).tidy()
    >>> found["rejection_rate"].min() > 0.2
    True
    """
    given = given_in(locals(), "design")
    from panelse.commands.simulate import simulate_design

    return Report(simulate_design(design, pick(Simulating, given), Options.of("simulate", given)))


@with_keywords_described
def replicate(
    paper: str,
    *,
    se: Texts = (),
    ssc: Correction = "each",
    psd: Psd = "blank",
    dist: Distribution = "auto",
    reps: int | None = None,
    seed: int = 2011,
    level: float | None = None,
    table: int | None = None,
    threads: int | None = None,
    **unknown: Never,
) -> Report:
    """Rerun the Monte Carlo tables of thompson, petersen or gow beside their published values.

    The draws, level and distribution are the paper's own unless given.

    >>> replicate("petersen", table=1, reps=5).tidy().columns[-4:]
    ['value', 'published', 'tolerance', 'differs']
    """
    options = Options.of("replicate", given_in(locals(), "paper"))
    from panelse.commands.replicate import replicate_paper

    return Report(replicate_paper(paper, table, level, options))
