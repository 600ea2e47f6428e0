"""Random chains of steps against pandas, on data with missing keys, repeats and gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelse
from panelse.steps.catalogue import STEPS, parse_step

COLUMNS = ["id", "t", "g", "x", "y"]


def messy(random, rows=120):
    frame = pd.DataFrame(
        {
            "id": random.choice(["a", "b", "B", "c7", "007", "e"], rows).astype(object),
            "t": random.choice([1, 2, 3, 4, 5, 7, 8, 9, 12], rows).astype(float),
            "g": random.integers(3, size=rows).astype(float),
            "x": random.normal(size=rows).round(1),
            "y": random.uniform(size=rows),
        }
    )
    return frame.mask(random.random(frame.shape) < 0.08)


def keep(frame, other, random):
    cut = random.uniform(-1.5, 0)
    return [f"keep(x > {cut:.2f})"], frame[frame["x"] > round(cut, 2)]


def drop(frame, other, random):
    mean = frame.groupby("g")["y"].transform("mean")
    return ["drop(y > mean(y, by=g) + 0.3)"], frame[~(frame["y"] > mean + 0.3)]


def each(frame, other, random):
    filled = {it: frame[it].fillna(0) - frame["x"] for it in "xy"}
    return ["each(x + columns('y*'), fill(_, 0) - x + 0 * y)", "let(x = y - 0.1)"], frame.assign(
        y=filled["y"] + 0 * frame["y"], x=filled["y"] + 0 * frame["y"] - 0.1
    )


def swap(frame, other, random):
    steps = ["rename(x = y, y = x)", "select(id, t, 'g*', x, z = y)", "rename(y = z)"]
    return steps, frame.rename(columns={"x": "y", "y": "x"})[COLUMNS]


def distinct(frame, other, random):
    which = random.choice(["first", "last"])
    ranked = frame.sort_values("x", ascending=which == "first", kind="stable")
    return [f"distinct(id, t, {which}=x, ties='first')"], ranked.drop_duplicates(
        ["id", "t"]
    ).sort_index()


def exact_repeats(frame, other, random):
    return ["append(other, other)", "distinct()"], pd.concat([frame, other]).drop_duplicates()


def append(frame, other, random):
    return ["append(other)"], pd.concat([frame, other])


def cells(frame):
    """One row for each id and t, with the steps that leave those."""
    steps = ["drop(missing(id) | missing(t))", "distinct(id, t, ties='first')"]
    return steps, frame.dropna(subset=["id", "t"]).drop_duplicates(["id", "t"])


def lagged(frame, periods):
    earlier = frame[["id", "t", "x"]].assign(t=frame["t"] + periods)
    return frame[["id", "t"]].merge(earlier, how="left")["x"].to_numpy()


def lags(frame, other, random):
    (steps, frame), k = cells(frame), random.choice([-1, 1, 2, 6])
    window = pd.DataFrame({it: lagged(frame, it) for it in (1, 2, 3)}).sum(axis=1, min_count=1)
    steps += ["panel(id, t, step=1)"]
    steps += [f"let(y = fill(sum(x, window=-3:-1, min_rows=1), y), x = fill(lag(x, {k}), x))"]
    return steps, frame.assign(
        y=np.where(window.isna(), frame["y"], window),
        x=np.where(np.isnan(lagged(frame, k)), frame["x"], lagged(frame, k)),
    )


def join(frame, other, random):
    how = random.choice(["left", "inner", "full"])
    ours, theirs = frame.assign(a=range(len(frame))), other.assign(b=range(len(other)))
    theirs = theirs[["id", "t", "y", "b"]].rename(columns={"y": "o_y"})
    pairs = ours.merge(theirs.dropna(subset=["id", "t"]), on=["id", "t"])
    parts = [pairs, ours[~ours["a"].isin(pairs["a"])], theirs[~theirs["b"].isin(pairs["b"])]]
    joined = pd.concat(parts[: ["inner", "left", "full"].index(how) + 1]).sort_values(["a", "b"])
    steps = [f"join(other, id, t, how='{how}', matches='many', columns=y, prefix='o_')"]
    steps += ["let(y = fill(o_y, y))", "select(id, t, g, x, y)"]
    return steps, joined.assign(y=joined["o_y"].fillna(joined["y"]))[COLUMNS]


def anti(frame, other, random):
    known = set(other[["id", "t", "g"]].dropna().itertuples(index=False))
    is_known = [it in known for it in frame[["id", "t", "g"]].itertuples(index=False)]
    return ["join(other, id, t, g, how='anti')"], frame[~np.array(is_known)]


def collapse(frame, other, random):
    groups = frame.groupby(["id", "t"])
    made = {"g": groups.size() % 3, "x": groups["x"].median(), "y": groups["y"].sum(min_count=1)}
    step = "collapse(g = count() % 3, x = median(x), y = sum(y), by=id^t)"
    ids = frame["id"].dropna()
    ordered = pd.DataFrame(made).reset_index()
    assert not ids.str.isdigit().all()  # which would sort as numbers
    return [step], ordered


def reshape(frame, other, random):
    steps, frame = cells(frame)
    steps += ["wide(g, x + y, from=t, by=id)", "long(g = 'g_*', x = 'x_*', y = 'y_*', into=t)"]
    grid = pd.MultiIndex.from_product([frame["id"].unique(), sorted(frame["t"].unique())])
    return steps, frame.set_index(["id", "t"]).reindex(grid).rename_axis(["id", "t"]).reset_index()


def complete(frame, other, random):
    steps, frame = cells(frame)
    parts = []
    for row in frame.itertuples():
        later = frame.loc[(frame["id"] == row.id) & (frame["t"] > row.t), "t"]
        gap = np.arange(row.t + 1, later.min() if len(later) else 0)
        parts += [frame.loc[[row.Index]], pd.DataFrame({"id": row.id, "t": gap})]
    return [*steps, "complete(id, t, step=1)"], pd.concat(parts)


MOVES = [
    keep,
    drop,
    each,
    swap,
    distinct,
    exact_repeats,
    append,
    lags,
    join,
    anti,
    collapse,
    reshape,
    complete,
]


@pytest.mark.parametrize("seed", range(60))
def test_a_random_chain_equals_pandas(seed, tmp_path):
    random = np.random.default_rng(seed)
    start, other = messy(random), messy(random, 40)
    steps, expected = [], start
    for move in random.choice(MOVES, 6):
        more, after = move(expected, other, random)
        if len(after) > 20:
            steps, expected = steps + more, after.reset_index(drop=True)
    if seed % 2:  # from a file, whose columns are all text at first
        start.astype({"t": "Int64", "g": "Int64"}).to_csv(
            start := tmp_path / "start.csv", index=False
        )
    result = panelse.prepare(start, *steps, tables={"other": other})
    found = result.data.with_columns(pl.exclude("id").cast(pl.Float64))
    assert found.columns == COLUMNS, steps
    assert found["id"].to_list() == expected["id"].replace({np.nan: None}).to_list(), steps
    np.testing.assert_allclose(found.drop("id"), expected[COLUMNS[1:]].astype(float), 1e-9, 1e-12)
    stages = result.tidy()
    assert stages["rows"][-1] == len(expected) == 120 + stages["change"].sum()


PIECES = (
    "id t g x y d other 'x*' '*' _ , , , , , = = == >= < + - ^ ~ ( ) 0 1 -1:0 'a' `x` NA 2001-01-31"
)
PIECES += (
    " by= into= from= how= 'full' matches='many' label= last= columns= prefix= step= span='all'"
)
PIECES += " mean( count( lag( closest( between( fill( year( upper( first( window= among= date("
SOUP = st.lists(st.sampled_from(PIECES.split()), max_size=10).map(" ".join)


@settings(max_examples=500)
@given(
    st.one_of(st.text(), st.builds("{}({})".format, st.sampled_from(list(STEPS)), SOUP | st.text()))
)
def test_any_text_is_a_step_or_a_usage_error_with_a_caret(text):
    try:
        assert parse_step(text).name in STEPS
    except panelse.UsageError as error:
        assert str(error).endswith("^") or text.startswith(("fit", "groups"))


NAMES = st.sampled_from(["id", "t", "g", "x", "d", "none", "flag"])
FORMS = "lag({})|fill({}, {})|max({}, by={})|({} - {})|({} >= {})|year({})|text({})|carry({}, 1)"
FORMS += (
    "|count({}, among={})|ifelse({}, {}, NA)|first({}, by={})|rank({})|number({})|least({}, {})"
)
VALUES = st.recursive(
    NAMES,
    lambda inner: st.builds(str.format, st.sampled_from(FORMS.split("|")), inner, NAMES),
    max_leaves=3,
)
TEMPLATES = [
    *("let(x = {0})", "keep({0})", "each({2} + {3}, fill(_, {0}))", "distinct({2}, last={0})"),
    *("collapse(x = max({0}), by={2})", "wide({2}, from={3}, by=id^t)", "complete({2}, {3})"),
    *("join(other, {0} == {1}, matches='many', prefix='o_')", "panel({2}, {3})", "append(other)"),
    *(
        "join(other, {2}, closest({0} < {3}), matches='many', prefix='c_')",
        "rename({2} = {3}, {3} = {2})",
    ),
    *(
        "join(other, between({2}, {3}, {0}), how='anti')",
        "long(v = '{2}*', into=k)",
        "fit(y ~ I({0}))",
    ),
    "join(other, {2}, {3} > {3}, how='full', matches='many', prefix='f_')",
]
ANY_STEP = st.builds(str.format, st.sampled_from(TEMPLATES), VALUES, VALUES, NAMES, NAMES)
TYPED = (
    pl.DataFrame(messy(np.random.default_rng(0), 30))
    .with_columns(d=pl.date(2001, pl.col("t").cast(pl.Int8), 28), none=None, flag=pl.col("x") > 0)
    .unique(["id", "t"], maintain_order=True, keep="first")
)


@settings(max_examples=400)
@given(st.lists(ANY_STEP, min_size=1, max_size=2))
def test_any_steps_on_any_types_give_rows_or_an_error_that_names_the_step(steps):
    try:
        result = panelse.prepare(TYPED, *steps, tables={"other": TYPED}, entity="id", time="t")
    except panelse.PanelseError as error:
        assert str(error).startswith(("Step 1", "Step 2")), steps
    else:
        assert result.data.height == result.tidy()["rows"][-1]
