import numpy as np
import polars as pl
import pytest

import panelse
from tests.helpers import PANEL, close, figures, make_panel, same_results


def looked_up(data, column, periods):
    """The column so many years earlier, by dictionary."""
    values = {(row["firm"], row["year"]): row[column] for row in data.iter_rows(named=True)}
    return pl.Series(
        [values.get((firm, year - periods)) for firm, year in data.select("firm", "year").rows()]
    )


def test_lags_follow_the_calendar_across_gaps(batching):
    data = make_panel(gap=5, fill=0.9)
    by_hand = data.with_columns(
        a=looked_up(data, "x", 2),
        b=looked_up(data, "z", -1),
        c=data["w"].log() - looked_up(data, "w", 1).log(),
    )
    result = panelse.fit(data, "y ~ lag(x, 2) + lead(z) + diff(log(w))", **PANEL)
    same_results(result, panelse.fit(by_hand, "y ~ a + b + c"))


def test_lags_are_taken_before_where_and_before_incomplete_rows_go(batching):
    data = make_panel().with_columns(y=pl.when(pl.col("year") != 1997).then("y"))
    by_hand = data.with_columns(a=looked_up(data, "x", 1)).filter(pl.col("year") >= 1995)
    result = panelse.fit(data, "y ~ lag(x)", where="year >= 1995", **PANEL)
    same_results(result, panelse.fit(by_hand, "y ~ a"))


def test_a_lag_of_a_repeated_cell_is_an_error():
    data = make_panel(order="firm")
    with pytest.raises(panelse.DataError, match=f"firm 100, year {data[0, 'year']} has 2 rows"):
        panelse.fit(pl.concat([data, data.head(1)]), "y ~ lag(x)", **PANEL)


@pytest.mark.parametrize("by", ["", ", by=year", ", by=year^flag"])
def test_winsor_clips_at_the_quantiles_of_the_kept_rows(by, batching):
    data = make_panel().with_columns(y=pl.when(pl.col("region") > 0).then("y"))
    kept = data.filter(pl.col("w") > 1).to_pandas().assign(everything=0)
    groups = kept.groupby(by[5:].split("^") if by else "everything")["x"]
    kept["a"] = groups.transform(lambda x: np.clip(x, *np.quantile(x, [0.1, 0.9])))
    result = panelse.fit(data, f"y ~ winsor(x, 0.1{by})", where="w > 1")
    same_results(result, panelse.fit(kept, "y ~ a"))


def test_dummies_come_from_the_sample_and_sort_as_numbers(batching):
    data = make_panel().with_columns(
        size=pl.col("region").replace_strict({0: "1", 1: "10", 2: "9", 3: "2"})
    )
    result = panelse.fit(data, "y ~ C(size)", where="region > 0", se="ols")
    assert result.terms() == ("C(size)[9]", "C(size)[10]", "Intercept")
    mean = dict(data.group_by("size").agg(pl.col("y").mean()).rows())
    close(
        figures(result, field="estimate"),
        [mean["9"] - mean["2"], mean["10"] - mean["2"], mean["2"]],
    )


def test_too_many_dummies_are_refused():
    with pytest.raises(panelse.DataError, match=r"2,000.*\|"):
        panelse.fit(make_panel(firms=250), "y ~ C(x)")


def test_all_methods_share_one_sample_and_drops_are_explained(batching):
    row = pl.int_range(pl.len())
    data = make_panel().with_columns(
        x=pl.when(row >= 3).then("x"),
        firm=pl.when(~row.is_between(2, 6)).then("firm"),
        w=pl.when(row == 50).then(0).otherwise("w"),
    )
    options = {"cluster": "firm", "weights": "w"}
    result = panelse.fit(data, "y ~ x", **options)
    same_results(result, panelse.fit(data.drop_nulls().filter(pl.col("w") > 0), "y ~ x", **options))
    assert result.notes[0] == (
        f"Dropped 8 of {data.height} rows: "
        "4 with firm missing, 3 with x missing and 1 with zero weight."
    )
    with pytest.raises(panelse.DataError, match="strict"):
        panelse.fit(data, "y ~ x", strict=True)


def test_neither_where_nor_advice_fails_a_strict_run():
    result = panelse.fit(make_panel(), "y ~ x", cluster="firm,year", where="z > -2", strict=True)
    assert any("Only" in note for note in result.notes)


@pytest.mark.parametrize("stored_as_text", [False, True])
@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("year >= 1995 & exchange == 'NYSE'", (pl.col("year") >= 1995) & (pl.col("ind") < 2)),
        ('!(exchange == "NYSE") | x > 1', (pl.col("ind") >= 2) | (pl.col("x") > 1)),
        ("day <= '1995-06-30'", pl.col("year") <= 1995),
        ("day > 1995-06-30", pl.col("year") > 1995),
        ("stamp <= '1995-06-30'", pl.col("year") <= 1995),
        ("packed < '1995Q2'", pl.col("year") < 1995),
        ("day <= '1995Q2'", pl.col("year") <= 1995),
        ("day == '1995-06' | stamp > '1999-06-30 17:00'", pl.col("year").is_in([1995, 2000, 2001])),
        ("firm > '99' & ind < '2'", pl.col("ind") < 2),
        ("exchange != 'MAR21' & x > 0", pl.col("x") > 0),
        ("exchange == home", pl.col("ind") < 2),
        ("long == 1234567890123456789", pl.col("ind") == 0),
    ],
)
def test_where_compares_numbers_text_and_dates(where, expected, stored_as_text):
    data = make_panel().with_columns(
        exchange=pl.when(pl.col("ind") < 2).then(pl.lit("NYSE")).otherwise(pl.lit("AMEX")),
        home=pl.lit("NYSE"),
        day=pl.date("year", 6, 30),
        stamp=pl.datetime("year", 6, 30, 16),
        packed=pl.col("year") * 10_000 + 630,
        long=pl.col("ind") + 1234567890123456789,
    )
    result = panelse.fit(data.cast(pl.String) if stored_as_text else data, "y ~ x", where=where)
    same_results(result, panelse.fit(data.filter(expected), "y ~ x"))


def test_negative_weights_are_refused():
    with pytest.raises(panelse.DataError, match="negative"):
        panelse.fit(make_panel(), "y ~ x", weights="z")
