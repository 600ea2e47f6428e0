import numpy as np
import polars as pl
import pytest

import panelse
from tests.helpers import close, dummies, make_panel, matrix

DATA = make_panel(firms=40).with_columns(
    treated=1.0 * ((pl.col("firm") < 102) & (pl.col("year") > 1995))
)


def shares(cluster):
    """Of treated, after x and explicit dummies."""
    root = np.sqrt(DATA["w"].to_numpy())
    others = (
        np.hstack([matrix(DATA, "x"), dummies(DATA, "firm"), dummies(DATA, "year")]) * root[:, None]
    )
    treated = DATA["treated"].to_numpy() * root
    squares = (treated - others @ np.linalg.lstsq(others, treated)[0]) ** 2
    return squares @ dummies(DATA, cluster) / squares.sum()


def notes_on(formula, **options):
    result = panelse.fit(DATA, formula, cluster="firm", **options)
    return [note for note in result.notes if "effective clusters" in note]


def test_one_note_names_the_term_and_its_effective_clusters_and_is_only_advice():
    (note,) = notes_on("y ~ treated + x | firm + year", weights="w", strict=True)
    assert note.startswith(
        f"treated has {1 / np.sum(shares('firm') ** 2):.1f} effective clusters of firm."
    )
    assert "See --se wild" in note
    assert "--se" not in notes_on("y ~ treated", se="cluster,wild")[0]
    assert notes_on("count ~ treated", model="poisson")


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {}), ("y ~ x + treated", {"drop": "treated"}), ("y ~ x + C(firm)", {})],
)
def test_spread_terms_hidden_terms_and_dummies_get_no_note(formula, options):
    assert not notes_on(formula, **options)


def test_the_figure_does_not_depend_on_units_or_on_nearly_collinear_neighbours():
    def effective(formula):
        found = panelse.diagnose(DATA, formula, cluster="firm").tidy()
        return found.filter(statistic="effective_clusters")["value"][0]

    plain = effective("y ~ treated + I(year - 1995) + I((year - 1995) ** 2)")
    close(effective("y ~ I(1e6 * treated + 7) + year + I(year ** 2)"), plain, 1e-6)


def test_diagnose_shows_the_figure_and_the_largest_clusters(batching):
    result = panelse.diagnose(
        DATA, "y ~ treated + x | firm + year", cluster="firm,year", weights="w"
    )
    for cluster in ("firm", "year"):
        found = dict(
            result.tidy()
            .filter(dimension=cluster, term="treated")
            .select("statistic", "value")
            .rows()
        )
        expected, labels = shares(cluster), np.unique(DATA[cluster])
        close(found["effective_clusters"], 1 / np.sum(expected**2))
        for place in np.argsort(-expected)[:3]:
            close(found[f"share[{labels[place]}]"], expected[place])
            assert f"{labels[place]} ({expected[place]:.1%})" in result.to_text()
