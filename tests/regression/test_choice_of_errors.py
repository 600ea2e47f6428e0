"""The choice of standard error changes no estimate, in any model."""

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.options.models import MODELS
from tests.helpers import close, figures, make_panel

# Some firms first appear after their state's law, and so are never seen untreated.
DATA = (
    make_panel(firms=60, years=9, fill=0.95)
    .with_columns(state=pl.col("firm") % 10)
    .with_columns(law=pl.col("state").replace_strict({0: 1993, 1: 1993, 2: 1996}, default=None))
    .filter((pl.col("firm") < 150) | (pl.col("year") > 1994))
)
CHOICES = [
    {"cluster": "firm"},
    {"cluster": "state"},
    {"cluster": "firm,year"},
    {"cluster": "ind^year", "se": "cluster-max"},
    {"se": "cluster:firm+region", "psd": "repair", "ssc": "min"},
    {"entity": "firm", "time": "year", "se": "dk:auto,nw,dka"},
    {"se": "jackknife:state"},
]
OUTCOMES = {"logit": "flag", "probit": "flag", "poisson": "count", "ologit": "rating"}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", ["z", "sunab(law, year)", "winsor(z, 0.1, by=year)"])
def test_every_choice_gives_the_same_estimates_from_the_same_rows(model, term):
    effects = "| state + year" if MODELS[model].absorbs_effects else "+ C(state) + C(year)"
    formula = f"{OUTCOMES.get(model, 'y')} ~ {term} + x {effects}"
    formula += " | endog ~ z1 + z2" * (model == "gmm")
    expected = panelse.fit(DATA, formula, model=model, se="white").tidy()
    for choice in CHOICES:
        found = panelse.fit(DATA, formula, model=model, **choice).tidy()
        for rows in found.partition_by("method"):
            assert rows.select("term", "n_obs").equals(expected.select("term", "n_obs")), choice
            close(rows["estimate"], expected["estimate"])


@pytest.mark.parametrize("term", ["lag(x)", "cumsum(x)", "mean(x, window=-2:0)"])
def test_the_clusters_of_one_time_series_do_not_cut_its_lags(term):
    x, y = np.random.default_rng(0).normal(size=(2, 60))
    series = pl.DataFrame({"t": range(60), "block": np.arange(60) // 10, "x": x, "y": y})
    plain, clustered, within = (
        panelse.fit(series, f"y ~ {term}", time="t", se="white", **options)
        for options in ({}, {"cluster": "block"}, {"entity": "block"})
    )
    close(figures(clustered, field="estimate"), figures(plain, field="estimate"))
    assert figures(within, field="estimate")[0] != figures(plain, field="estimate")[0]
    assert "pass --entity block" in " ".join(clustered.notes)


def test_a_cluster_with_time_in_it_is_not_taken_for_the_entity_of_a_lag():
    with pytest.raises(panelse.PanelseError, match="Pass --entity"):
        panelse.fit(DATA, "y ~ lag(x)", time="year", cluster="firm^year")
