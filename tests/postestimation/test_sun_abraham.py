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
    found = panelse.fit(DATA, FORMULA, se=list(pairs), **options)
    assert list(found.terms()) == names
    for method, weight in pairs.items():
        variances = (average @ sandwich(bread, scores, weight) @ average.T).diagonal()
        close(figures(found, method, "estimate"), average @ b)
        close(figures(found, method), np.sqrt(np.where(variances > 0, variances, np.nan)), 1e-6)
    (warning,) = (note for note in found.notes if "too small a standard error" in note)
    assert "so cluster:firm+year and thompson:2 may" in warning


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
