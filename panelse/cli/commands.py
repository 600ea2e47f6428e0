"""The commands: their arguments and help. Each hands its work to the function of its name."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

import panelse
from panelse.cli.output import deliver, deliver_steps, deliver_study
from panelse.report.atomic_write import as_path

if TYPE_CHECKING:
    from panelse.report.report import Report

_FILE = (
    "The data: CSV, Parquet, Arrow, Stata, SAS, SPSS, R, JSON lines or Excel. - reads standard "
    "input."
)
_FORMULA = "y ~ x1 + x2 | fixed effects | endogenous ~ instruments"
File = Annotated[str, Argument(metavar="FILE", help=_FILE)]
Formula = Annotated[str, Argument(metavar="FORMULA", help=_FORMULA)]
Formulas = Annotated[list[str], Argument(metavar="FORMULA...", help=_FORMULA)]
Terms = Annotated[
    str,
    Argument(
        metavar="TERMS", help=('The variables, as in "roa + log(at)", or a regression formula.')
    ),
]
Steps = Annotated[
    list[str] | None,
    Argument(metavar="STEP...", help='Each in quotes, as in "keep(at >= 10)".'),
]
StudyFile = Annotated[str, Argument(metavar="STUDY", help="A TOML file that lists the tables.")]
Paper = Annotated[str, Argument(metavar="PAPER", help=("The paper: thompson, petersen or gow."))]
Design = Annotated[
    str,
    Argument(
        metavar="DESIGN",
        help=("The data-generating process: thompson-a, thompson-b, thompson-c or components."),
    ),
]


def fit(file: File, formulas: Formulas, **flags: object) -> None:
    """Estimate a regression, with every standard error side by side.

    \b
    Examples:
      panelse fit data.parquet "roa ~ lnhhi + pb" --cluster firm year
      panelse fit data.csv "roa ~ lag(pb) | firm + year" --cluster firm -o table.tex
      panelse fit data.dta "ret ~ beta" --time month --se fm,fm-nw:6 --show se
      panelse fit data.csv "y ~ x" "y ~ x | firm" --se cluster:firm --layout models
      panelse fit data.csv "sw(y1, y2) ~ x + csw0(a, b)" --cluster firm --layout rows
    """
    deliver(lambda **options: panelse.fit(file, formulas, **options), flags, file)


def summary(file: File, terms: Terms, **flags: object) -> None:
    """Summarise variables, their correlations or their differences.

    Each listed term is described on the rows where it is not missing. A formula's variables are
    described on that regression's sample.

    \b
    Examples:
      panelse summary data.parquet "roa + log(at) + pb"
      panelse summary data.parquet "roa ~ log(at) + pb | firm" --correlations
      panelse summary data.parquet "roa + pb" --by big --difference --cluster firm
      panelse summary data.parquet "roa" --by year treated -o means.png
    """
    deliver(lambda **options: panelse.summary(file, terms, **options), flags, file)


def prepare(file: File, steps: Steps = None, **flags: object) -> None:
    """Run data steps in order, and print the sample-selection table.

    \b
    Steps:
      let(roa = ib / at)                   each(at + lt, winsor(_, 0.01), suffix='_w')
      keep(at >= 10, label='Small firms')  drop(missing(sic))
      select(a, 'ret*', new = old)         rename(new = old)
      panel(gvkey, fyear)                  distinct(gvkey, fyear, last=datadate)
      append('funda_*.csv')                join('ccm.csv', gvkey, between(date, start, end))
      long(inc = 'inc*', into=year)        wide(ret, from=decile, by=month)
      complete(gvkey, fyear)               collapse(roa = mean(roa), n = count(), by=sic^fyear)
      fit(y ~ x | firm, prefix='m_')       groups(ret ~ mkt, by=permno, window=60)
      balance(treated ~ a + b, moments=2)  match(treated ~ a + b, caliper=0.05)

    \b
    Examples:
      panelse prepare funda.csv "keep(at >= 10)" "let(roa = ib / at)" --save firms.parquet
      panelse prepare msf.csv "join('factors.csv', date)" --save - | panelse fit - "ret ~ mkt"
    """
    deliver_steps(file, steps or [], flags)


def run(study: StudyFile, **flags: object) -> None:
    """Make all of a paper's tables from a study file.

    The tables go to the study's own output files, unless -o or --format sends them elsewhere.

    \b
    Examples:
      panelse run study.toml
      panelse run study.toml --format tidy
    """
    deliver_study(as_path(study), flags)


def groups(file: File, formula: Formula, **flags: object) -> None:
    """Fit least squares in each group, or in rolling windows.

    \b
    Examples:
      panelse groups data.csv "acc ~ d_rev + ppe" --by sic2 fyear --save jones.csv
      panelse groups crsp.csv "ret ~ mkt" --by permno --time month --window 60
    """
    deliver(lambda **options: panelse.groups(file, formula, **options), flags, file)


def methods(**flags: object) -> None:
    """List the methods that --se takes, and what each is robust to.

    \b
    Example:
      panelse methods
    """

    def job() -> "Report":
        from panelse.commands.methods import list_methods
        from panelse.report.report import Report

        return Report(list_methods())

    deliver(job, flags)


def describe(file: File, **flags: object) -> None:
    """Show how a file is read: its columns and its panel.

    \b
    Examples:
      panelse describe compustat.csv
      panelse describe crsp.csv --entity permno --time date --na ret=B,C
    """
    deliver(lambda **options: panelse.describe(file, **options), flags, file)


def diagnose(file: File, formula: Formula, **flags: object) -> None:
    """Advise which standard error suits a model and its data.

    \b
    Example:
      panelse diagnose data.parquet "roa ~ lnhhi + pb" --cluster firm year
    """
    deliver(lambda **options: panelse.diagnose(file, formula, **options), flags, file)


def placebo(file: File, formula: Formula, **flags: object) -> None:
    """Count how often a random regressor is significant in a model.

    \b
    Example:
      panelse placebo data.parquet "roa ~ pb" --cluster firm year --kind time
    """
    deliver(lambda **options: panelse.placebo(file, formula, **options), flags, file)


def simulate(design: Design, **flags: object) -> None:
    """Count how often each method rejects a true null in simulation.

    \b
    Examples:
      panelse simulate thompson-b --firms 50 --periods 25
      panelse simulate components --firm-share 0.5 --se ols,cluster:firm,fm
    """
    deliver(lambda **options: panelse.simulate(design, **options), flags)


def replicate(paper: Paper, **flags: object) -> None:
    """Rerun a paper's Monte Carlo tables beside its published values.

    The draws, level and distribution are the paper's own unless given. --se keeps some methods.

    \b
    Examples:
      panelse replicate thompson
      panelse replicate petersen --table 1 --reps 500
    """
    deliver(lambda **options: panelse.replicate(paper, **options), flags)


COMMANDS = {
    command.__name__: command
    for command in (
        fit,
        summary,
        prepare,
        run,
        groups,
        methods,
        describe,
        diagnose,
        placebo,
        simulate,
        replicate,
    )
}
