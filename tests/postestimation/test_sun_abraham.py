"""sunab() against a regression on explicit dummies."""

import numpy as np
import polars as pl
import pytest

import panelse
from tests.brute_force import any_shared, least_squares, pair_weights, sandwich
from tests.helpers import close, dummies, figures, make_panel, same_results

COHORTS = {0: 1994, 1: 1997, 2: 1999, 3: None, 4: 2050}
DATA = make_panel(firms=45, years=11, fill=0.9, gap=1).with_columns(
    cohort=pl.col("ind").replace_strict(COHORTS)
)
FORMULA = "y ~ sunab(cohort, year) + x | firm + year"


def by_hand(data, weights=None):
    """The names, the averaging matrix, and the regression's coefficients, bread and scores."""
    w = data[weights].to_numpy() if weights else np.ones(len(data))
    cohort, year = data["cohort"].fill_null(9999).to_numpy(), data["year"].to_numpy()
    cells = sorted(
        {(t - c, c) for c, t in zip(cohort, year, strict=True) if c < 2050 and t - c != -1}
    )
    d = np.column_stack([(cohort == c) & (year - c == k) for k, c in cells])
    x = np.column_stack([d, data["x"], dummies(data, "firm"), dummies(data, "year")[:, 1:]])
    times, sizes = np.array(cells)[:, 0], w @ d
    shares = {f"sunab(cohort, year)[{k}]": sizes * (times == k) for k in sorted(set(times))}
    shares |= {"x": np.append(0 * sizes, 1), "ATT": sizes * (times >= 0)}
    average = np.array([np.pad(it / it.sum(), (0, x.shape[1] - len(it))) for it in shares.values()])
    return list(shares), average, *least_squares(x, data["y"].to_numpy(), w)


@pytest.mark.parametrize("weights", [None, "w"])
def test_each_sandwich_is_that_of_explicit_dummies(weights, batching):
    names, average, b, bread, scores = by_hand(DATA, weights)
    firm, year = DATA["firm"].to_numpy(), DATA["year"].to_numpy()
    pairs = {
        "cluster:firm": any_shared(firm),
        "cluster:firm+year": any_shared(firm, year),
        "thompson:2": pair_weights("thompson", 2, firm, year, "none", 1),
    }
    options = {"cluster": "firm,year", "ssc": "none", "weights": weights}
    found = panelse.fit(DATA, FORMULA, se=list(pairs), keep_degenerate=True, **options)
    assert list(found.terms()) == names
    for method, weight in pairs.items():
        variances = (average @ sandwich(bread, scores, weight) @ average.T).diagonal()
        close(figures(found, method, "estimate"), average @ b)
        close(figures(found, method), np.sqrt(np.where(variances > 0, variances, np.nan)), 1e-6)
    (warning,) = (note for note in found.notes if "degenerate" in note)
    assert "under cluster:firm+year and thompson:2 is too small" in warning


def test_the_jackknife_refits_with_the_shares_held_fixed():
    _, average, b, *_ = by_hand(DATA)
    count, moves = average.any(axis=0).sum(), []  # of the cells and x
    for firm in DATA["firm"].unique():
        others = by_hand(DATA.filter(pl.col("firm") != firm))[2]
        moves.append(average[:, :count] @ (others[:count] - b[:count]))
    expected = np.sqrt((len(moves) - 1) / len(moves) * np.sum(np.square(moves), axis=0))
    found = panelse.fit(DATA, FORMULA, se="jackknife:firm,jackknife:year")
    close(figures(found, "jackknife:firm"), expected, 1e-6)
    assert found.tidy().filter(method="jackknife:year", term="ATT")["std_error"][0] is None


def test_event_time_counts_periods_however_they_are_written():
    def month(column):
        return (pl.col(column) - 1990 + 7) // 12 * 100 + (pl.col(column) - 1990 + 7) % 12 + 200_101

    expected = panelse.fit(DATA, FORMULA, cluster="firm")
    packed = DATA.with_columns(year=month("year"), cohort=month("cohort"))
    dated = DATA.with_columns(year=pl.date("year", 12, 31), cohort=pl.date("cohort", 12, 31))
    for data in (packed, dated):
        found = panelse.fit(data, FORMULA, cluster="firm")
        assert found.terms() == expected.terms()
        same_results(found, expected)


def test_entities_never_seen_untreated_are_dropped_with_a_note():
    is_early = pl.col("firm") < 105
    data = DATA.with_columns(cohort=pl.when(is_early).then(1985).otherwise("cohort"))
    found = panelse.fit(data, FORMULA, cluster="firm")
    same_results(found, panelse.fit(DATA.filter(~is_early), FORMULA, cluster="firm"))
    assert "never seen untreated" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("cohort", "message"),
    [
        (pl.col("cohort").fill_null(0), r"sunab\(ifelse\(cohort == 0, NA, cohort\), year\)"),
        (pl.when(pl.col("year") >= pl.col("cohort")).then("cohort"), r"min\(cohort, by=firm\)"),
        (pl.col("cohort").clip(None, 1999).fill_null(1999), '--where "year < 1999"'),
        (pl.lit(2050), "No row is treated"),
    ],
)
def test_a_cohort_that_would_mislead_is_refused_with_its_mend(cohort, message):
    with pytest.raises(panelse.DataError, match=message):
        panelse.fit(DATA.with_columns(cohort=cohort), FORMULA, cluster="firm")


def attempt(data, formula=FORMULA, **options):
    return panelse.fit(data, formula, cluster="firm", se="cluster", **options)


@pytest.mark.parametrize(
    ("time", "cohort"),
    [
        (pl.date("year", 12, 31), pl.col("cohort")),
        (pl.date("year", 6, 30), pl.col("cohort").cast(float)),
        (pl.col("year"), pl.date("cohort", 3, 15)),
        (pl.col("year").cast(float), pl.col("cohort") * 10_000 + 315),
        (pl.col("year") * 100 + 12, pl.date("cohort", 12, 1)),
        (pl.format("12/31/{}", "year"), pl.date("cohort", 3, 4)),
    ],
)
def test_the_cohort_and_the_time_may_be_spelled_in_two_ways(time, cohort):
    same_results(attempt(DATA.with_columns(year=time, cohort=cohort)), attempt(DATA))


@pytest.mark.parametrize("days_before", [0, 1, 200, 500, 1_090])
@pytest.mark.parametrize("spelling", [pl.Date, pl.String])
def test_event_time_0_is_the_first_wave_from_the_cohorts_date(days_before, spelling):
    def wave(column):
        return pl.date(3 * pl.col(column) - 4_000, 3, 1)

    law = wave("cohort") - pl.duration(days=days_before)
    found = attempt(DATA.with_columns(year=wave("year").cast(spelling), cohort=law.cast(spelling)))
    assert found.terms() == attempt(DATA).terms() and "counts as treated" not in str(found.notes)
    same_results(found, attempt(DATA))


def test_a_row_that_comes_before_its_cohorts_date_in_the_same_year_gets_a_note():
    data = DATA.with_columns(year=pl.date("year", 6, 30), cohort=pl.date("cohort", 9, 1))
    same_results(found := attempt(data), attempt(DATA))
    assert "a row of 1994-06-30 counts as treated from 1994-09-01" in " ".join(found.notes)


@pytest.mark.parametrize("zero", ["0", "0.0", "0.00", "-0"])
def test_a_cohort_of_zero_is_refused_however_it_is_written(zero, tmp_path):
    DATA.with_columns(pl.col("cohort").cast(str).fill_null(zero)).write_csv(tmp_path / "zero.csv")
    with pytest.raises(panelse.DataError, match="ifelse"):
        attempt(tmp_path / "zero.csv")


@pytest.mark.parametrize(
    ("effects", "lacking"),
    [
        ("", ["each entity", "each period"]),
        ("| firm", ["each period"]),
        ("| region + year", ["each entity"]),
        ("| firm + era", ["each period"]),
        ("| firm + region^year", []),
        ("| ind + year", []),
        ("+ C(ind) + C(year)", []),
    ],
)
def test_lacking_or_coarse_effects_get_a_note(effects, lacking):
    found = attempt(DATA, f"y ~ sunab(cohort, year) {effects}", let="era = year > 1995")
    notes = " ".join(note for note in found.notes if "no difference in differences" in note)
    assert [it for it in ("each entity", "each period") if it in notes] == lacking


def with_zeros(condition):
    """Counts that are zero where the condition holds, and positive elsewhere."""
    return DATA.with_columns(y=pl.when(condition).then(0).otherwise(1 + pl.col("count")))


def test_zeros_in_a_cell_without_a_dummy_are_not_separated():
    for cell in ((2050, 1995), (1997, 1996)):  # untreated, beside other untreated rows
        data = with_zeros((pl.col("cohort") == cell[0]) & (pl.col("year") == cell[1]))
        found = attempt(data, model="poisson")
        # Without its time −1 a cohort has nothing to compare with, which is separation.
        assert (figures(found, field="n_obs") == len(data)).all() == (cell[0] == 2050)
    data = with_zeros((pl.col("cohort") == 2050) & (pl.col("year") == 1995))
    as_missing = data.with_columns(pl.col("cohort").replace(2050, None))
    same_results(attempt(data, model="poisson"), attempt(as_missing, model="poisson"), 1e-6)


def test_untreated_cells_that_are_separated_only_together_are_dropped():
    data = with_zeros((pl.col("cohort").fill_null(2050) == 2050) & (pl.col("year") == 2000))
    found = attempt(data, model="poisson")
    assert figures(found, field="n_obs")[0] == len(data.filter(pl.col("y") > 0))
    assert "ATT" not in found.terms() and "x" in found.terms()


@pytest.mark.parametrize("model", ["poisson", "logit"])
@pytest.mark.parametrize(("year", "lost"), [(1999, ["[2]", "ATT"]), (1994, ["[-3]"])])
def test_a_mean_over_a_separated_cell_is_left_out(model, year, lost):
    data = make_panel(firms=200, years=11, fill=1.0, gap=1).with_columns(
        cohort=pl.col("ind").replace_strict(COHORTS), y=1 * (pl.col("w") > 1.6)
    )
    is_cell = (pl.col("cohort") == 1997) & (pl.col("year") == year)
    separated = data.with_columns(y=pl.when(is_cell).then(0).otherwise("y"))
    whole, found = (attempt(it, model=model) for it in (data, separated))
    missing = [term for term in whole.terms() if term not in found.terms()]
    assert [term.removeprefix("sunab(cohort, year)") for term in missing] == lost
    assert any("effects are infinite" in note and lost[-1] in note for note in found.notes)


def test_diagnose_shows_the_means_and_not_the_cells():
    found = panelse.diagnose(DATA, FORMULA, cluster="firm,year")
    rows = found.tidy().filter(dimension="firm", statistic="inflation")
    assert rows["term"].to_list() == list(attempt(DATA).terms()) and " ATT " in found.to_text()
    alone = panelse.diagnose(DATA, FORMULA, cluster="firm").tidy().filter(statistic="inflation")
    fitted = panelse.fit(DATA, FORMULA, cluster="firm", ssc="none")
    close(alone["value"], (figures(fitted, "cluster:firm") / figures(fitted, "white")) ** 2)
