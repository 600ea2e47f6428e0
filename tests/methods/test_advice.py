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
