"""No note advises what the command has done already."""

import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, make_panel

FEW = make_panel(firms=8)
BIENNIAL = make_panel().with_columns(pl.col("year") * 2)


def negative_variance():
    """The first seeded panel in which Thompson's variance comes out negative."""
    panels = (make_panel(seed, firms=6, years=6) for seed in range(100))
    return next(
        data
        for data in panels
        if "negative" in " ".join(panelse.fit(data, "y ~ x + z", se="thompson:3", **PANEL).notes)
    )


@pytest.mark.parametrize(
    ("data", "formula", "before", "after", "advice"),
    [
        (FEW, "y ~ x", {"se": "cluster:firm"}, {"se": "cluster:firm,jackknife:firm"}, "--se jack"),
        (FEW, "y ~ x", {"se": "thompson"}, {"se": "thompson,block-jackknife"}, "--se block"),
        (
            make_panel(firms=3),
            "y ~ x",
            {"se": "wild:firm"},
            {"wild_weights": "webb", "level": 0.99},
            "webb",
        ),
        (None, "y ~ x + z", {"se": "thompson:3"}, {"se": "thompson:3,dka"}, "--se dka"),
        (FEW, "y ~ x | endog ~ w", {}, {"first_stage": True}, "--first-stage"),
    ],
)
def test_advice_goes_once_it_is_taken(data, formula, before, after, advice):
    data = negative_variance() if data is None else data
    assert advice in " ".join(panelse.fit(data, formula, **PANEL, **before).notes)
    assert advice not in " ".join(panelse.fit(data, formula, **PANEL, **before | after).notes)


def test_a_method_that_all_leaves_out_does_not_point_to_those_that_it_ran():
    notes = " ".join(panelse.fit(FEW, "flag ~ x", model="logit", se="all", **PANEL).notes)
    assert "hc1 cannot run" in notes and "Use white" not in notes
    with pytest.raises(panelse.DataError, match="Use white"):
        panelse.fit(FEW, "flag ~ x", model="logit", se="hc1")


def test_a_time_step_that_was_given_is_not_asked_for():
    (note,) = panelse.fit(BIENNIAL, "y ~ lag(x, 2)", time_step=1, **PANEL).notes[1:]
    assert "lengthen --time-step" in note


def test_the_note_on_weak_instruments_goes_by_the_f_that_the_table_shows():
    data = make_panel(firms=200).with_columns(weak=pl.col("year") % 2)
    data = data.with_columns(endog=pl.col("endog") + pl.col("year") % 4)
    for se in ("ols", "cluster:year"):
        result = panelse.fit(data, "y ~ x | endog ~ weak", cluster="year", se=se)
        (line,) = (it for it in result.to_text().splitlines() if "First-stage F" in it)
        f, notes = line.split()[-1], [note for note in result.notes if "Weak" in note]
        assert (float(f) < 10) == (se != "ols") == bool(notes)
        assert all(f"{f} under {se}" in note for note in notes)


def test_a_perfect_first_stage_has_no_f():
    result = panelse.fit(make_panel(), "y ~ x | endog ~ I(2 * endog)")
    (line,) = (it for it in result.to_text().splitlines() if "First-stage F" in it)
    assert line.split()[-2:] == ["–", "–"] and "fit endog exactly" in result.notes[-1]


def test_a_first_stage_has_the_mean_of_its_own_outcome():
    data, formula = make_panel(), "y ~ x + offset(w) | endog ~ z1"
    text = panelse.fit(data, formula, first_stage=True, stats="mean", layout="models").to_text()
    (line,) = (it for it in text.splitlines() if "Outcome mean" in it)
    assert line.split()[-2:] == [f"{data[name].mean():.4f}" for name in ("y", "endog")]


def test_headings_say_which_errors_they_stand_over():
    data = make_panel()
    assert "OLS" not in panelse.fit(data, "flag ~ x", model="logit").to_text()
    options = {"cluster": "ind,year", "se": "cluster,thompson,block-jackknife"}
    assert "+year, " not in panelse.fit(data, "y ~ x", **options).to_text()
    by_firm = panelse.fit(data, "y ~ x", entity="firm", **options).to_text()
    assert "firm+year, L=2" in by_firm and "firm+year, q=" in by_firm
