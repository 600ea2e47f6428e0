"""Joins against a search through all pairs of rows, and their checks."""

import operator
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

import panelse
from panelse.common import limits
from panelse.steps import join_search

SIGNS = {
    "==": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
    "<=": operator.le,
    "<": operator.lt,
}


def side(random, rows, names, scale):
    def column(high):
        values = (scale * random.integers(high, size=rows)).tolist()
        return [None if random.random() < 0.1 else it for it in values]

    key, *others = names
    return pl.DataFrame({key: column(3), **{it: column(12) for it in others}}).with_row_index(
        key + "_row"
    )


def holds(sign, ours, theirs, is_open=False):
    return ours is not None and (is_open if theirs is None else SIGNS[sign](ours, theirs))


@pytest.mark.parametrize("seed", range(150))
def test_a_join_equals_a_search_through_all_pairs(seed, monkeypatch):
    monkeypatch.setattr(join_search, "_AT_ONCE", 7)
    random = np.random.default_rng(seed)
    scale = [1, 0.1, 10**12][seed % 3]
    ours, theirs = (side(random, random.integers(15, 70), it, scale) for it in ("kab", "juv"))
    texts, tests = (["k == j"], [("==", "k", "j", False)]) if seed % 4 else ([], [])
    if random.random() < 0.3:
        texts, tests = (
            [*texts, "between(a, u, v)"],
            [*tests, (">=", "a", "u", True), ("<=", "a", "v", True)],
        )
    for _ in range(random.integers(0 if texts else 1, 3)):
        tests.append(
            (random.choice(list(SIGNS)[1:]), random.choice([*"ab"]), random.choice([*"uv"]), False)
        )
        texts.append("{1} {0} {2}".format(*tests[-1]))
    is_closest = texts[-1][0] in "ab" and texts[-1][1] == " " and random.random() < 0.5
    texts[-1] = f"closest({texts[-1]})" if is_closest else texts[-1]

    pairs = []
    for row in ours.to_dicts():
        found = [
            it
            for it in theirs.to_dicts()
            if all(holds(s, row[a], it[b], o) for s, a, b, o in tests)
        ]
        if is_closest and found:
            distances = [abs(row[tests[-1][1]] - it[tests[-1][2]]) for it in found]
            found = [it for it, far in zip(found, distances, strict=True) if far == min(distances)]
        pairs += [(row["k_row"], it["j_row"]) for it in found] or [(row["k_row"], None)]

    def joined(keywords):
        step = f"join(other, {', '.join(texts)}, {keywords})"
        return panelse.prepare(ours, step, tables={"other": theirs}).data

    assert joined("how='anti'")["k_row"].to_list() == [a for a, b in pairs if b is None]
    matched = [pair for pair in pairs if pair[1] is not None]
    alone = [(None, it) for it in theirs["j_row"] if it not in {b for _, b in pairs}]
    for how, expected in {"left": pairs, "inner": matched, "full": pairs + alone}.items():
        if matched:
            assert joined(f"how={how}, matches=many").select("k_row", "j_row").rows() == expected
    if len(pairs) > ours.height or not matched:
        with pytest.raises(panelse.DataError, match="several" if matched else "No row matches"):
            joined("how='left'")


def join(ours, theirs, conditions="k", **options):
    """Each side has the key k. Gives the number of their row that each of ours matched."""
    other = pl.DataFrame({"k": theirs}).with_row_index("row")
    result = panelse.prepare(
        pl.DataFrame({"k": ours}), f"join(other, {conditions})", tables={"other": other}, **options
    )
    return result.data["row"].to_list(), " ".join(result.notes)


LONG = 2**62 + 1


@pytest.mark.parametrize(
    ("ours", "theirs", "note"),
    [
        (["001004", "000007"], [8, 1004], "read as numbers"),
        ([1004.0, 7.0], ["8", "001004"], "read as numbers"),
        (pl.Series([4, 7], dtype=pl.Int8), pl.Series([8, 4], dtype=pl.UInt64), ""),
        (pl.Series([4, 7], dtype=pl.Float32), [8, 4], ""),
        ([LONG, LONG + 1], [str(LONG + 2), str(LONG)], "read as numbers"),
        ([date(2001, 12, 31), date(2002, 1, 1)], [20011230, 20011231], "read as dates"),
        (["31dec2001", "01jan2002"], ["2001-12-30", "2001-12-31"], "read as dates"),
        (["2001Q4", "2002Q1"], [datetime(2001, 7, 1), datetime(2001, 10, 1)], "read as dates"),
        (["a", "B "], ["B", "a"], "outer spaces"),
        (["a", "b"], ["B", "a"], "letter case"),
        (["1", "02"], ["2", "1"], "leading zeros"),
        ([1.0, float("nan")], [float("nan"), 1.0], ""),
        (["a", None], [None, "a"], ""),
    ],
)
def test_keys_meet_as_a_person_means_them(ours, theirs, note):
    rows, notes = join(ours, theirs)
    assert rows == [1, None] and note in notes and "1 of 2 rows (50.0%)" in notes


def test_packed_dates_are_days_apart_and_not_thousands():
    rows, notes = join([20011203, 20020201], [200112, 200201], "closest(k >= k), columns=row")
    assert rows == [0, 1] and "16.5 days at the median, and 31 days at most" in notes


def test_a_text_files_ids_are_numbers_unless_one_has_a_leading_zero(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("gvkey,x\n001004,1\n012000,2\n")
    (tmp_path / "b.csv").write_text("GVKEY,y\n1004,3\n7,4\n")
    assert panelse.prepare("a.csv", "join('b.csv', gvkey)").data.rows() == [
        ("001004", 1, 3),
        ("012000", 2, None),
    ]
    full = panelse.prepare("a.csv", "join('b.csv', gvkey, how='full')").data
    assert full.rows() == [(1004, 1, 3), (12000, 2, None), (7, None, 4)]
    assert panelse.prepare("a.csv", "append('b.csv')").data["gvkey"].to_list() == [
        1004,
        12000,
        1004,
        7,
    ]


@pytest.mark.parametrize(
    ("ours", "theirs", "conditions", "message"),
    [
        (
            [1, 2, 3],
            [1, 1, 2, 2],
            "k",
            "2 of our rows match several.*k 1; k 2.*distinct.*closest.*many",
        ),
        ([5], [1, 1], "closest(k > k), columns=row", "1 of our rows matches several"),
        ([1, 2], [3], "k", "Ours have k 1; k 2. Theirs have k 3"),
        (["a"], ["A"], "k", r"No row matches.*upper\(k\) == upper\(k\)"),
        ([1], ["1", "X9"], "k", "holds text such as 'X9'"),
        ([date(2001, 1, 1)], [17], "k", "dates such as 2001-01-01.*numbers such as 17"),
        ([1], [1], "k >= k", "would add 'k'.*prefix="),
        ([1], [1], "row == k", "no column 'row'.*left side is of our rows"),
        (["a"], ["a"], "closest(k >= k), columns=row", "numbers or dates"),
    ],
)
def test_a_doubtful_join_is_refused(ours, theirs, conditions, message):
    with pytest.raises(panelse.DataError, match=message):
        join(ours, theirs, conditions)


def test_a_vast_result_is_refused_before_it_is_built():
    count = 200_000  # their 40 billion pairs could never be formed
    with pytest.raises(panelse.DataError, match=f"would make {count * (count + 1) // 2:,} rows"):
        join(range(count), range(count), "k >= k, columns=row, matches='many'")
    assert count * count > limits.JOIN_ROWS
    assert join(range(count), range(count), "closest(k >= k), columns=row")[0] == list(range(count))


def test_a_share_just_below_all_is_not_rounded_up():
    assert "(99.9%)" in join(range(5000), range(4999))[1]
