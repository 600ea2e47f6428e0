"""Every pair of kinds, in every spelling and storage, meets as plain Python says, or is refused."""

import operator
import random
from datetime import UTC, date, datetime, time, timedelta
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pytest

import panelse

TICK = timedelta(microseconds=1)


class Form(NamedTuple):
    """One way to store the values of one family. `dtype` is None for a column of a CSV file."""

    family: str
    stored: list[Any]
    meanings: list[Any]  # a time is the first and the last moment that it covers
    dtype: Any


def spans(starts, following):
    return [(start, following(start) - TICK) for start in starts]


def months_later(count):
    def following(start):
        year, month = divmod(12 * start.year + start.month - 1 + count, 12)
        return datetime(year, month + 1, 1)

    return following


DAYS = [datetime(*it) for it in [(2001, 1, 1), (2001, 3, 31), (2001, 10, 15), (2002, 11, 30)]]
MONTHS = [datetime(*it, 1) for it in [(2001, 1), (2001, 3), (2001, 10), (2002, 11)]]
QUARTERS = [datetime(*it, 1) for it in [(2001, 1), (2001, 4), (2001, 10), (2002, 7)]]
YEARS = [datetime(year, 1, 1) for year in (2000, 2001, 2002, 2003)]
INSTANTS = [DAYS[0] + timedelta(hours=7.5), DAYS[1] + timedelta(hours=16), *DAYS[2:]]
CLOCKS = [time(7, 30), time(9, 5), time(16), time(23, 59)]
WHOLE, FRACTIONS, TRUTHS = [0, 1, 17, 1004], [0.1, 1.0, 12.1, 17.0], [False, True, True, False]
LONG = [2**53 + step for step in range(4)]
WORDS = ["ALL", "Birch", "alder", "b c"]


def forms():
    def family(name, values, meanings, **ways):
        for way, (write, dtype) in ways.items():
            yield f"{name}-{way}", Form(name, list(map(write, values)), meanings, dtype)

    def spelled(pattern):
        return lambda value: value.strftime(pattern)

    def packed(pattern):
        return lambda value: int(value.strftime(pattern))

    def quarter(pattern):
        return lambda value: pattern.format(value.year, (value.month + 2) // 3)

    def same(value):
        return value

    text, csv = pl.String, None
    yield from family(
        "whole", WHOLE, WHOLE, int=(same, pl.Int32), float=(float, pl.Float32), csv=(str, csv),
        padded=("{:06}".format, csv), digits=(str, text),
    )  # fmt: skip
    yield from family("long", LONG, LONG, int=(same, pl.Int64), csv=(str, csv))
    yield from family(
        "fraction", FRACTIONS, FRACTIONS, double=(same, pl.Float64), single=(same, pl.Float32),
        csv=("{:.2f}".format, csv),
    )  # fmt: skip
    yield from family(
        "truth", TRUTHS, TRUTHS, typed=(same, pl.Boolean), csv=(str, csv),
        capitals=(lambda it: str(it).upper(), csv),
    )  # fmt: skip
    yield from family(
        "day", DAYS, spans(DAYS, lambda it: it + timedelta(days=1)),
        typed=(datetime.date, pl.Date), midnight=(same, pl.Datetime("ns")),
        iso=(spelled("%Y-%m-%d"), csv), text=(spelled("%Y-%m-%d"), text),
        american=(spelled("%m/%d/%Y"), csv), stata=(spelled("%d%b%Y"), csv),
        packed=(packed("%Y%m%d"), pl.Int64), packed_csv=(spelled("%Y%m%d"), csv),
    )  # fmt: skip
    yield from family(
        "month", MONTHS, spans(MONTHS, months_later(1)), iso=(spelled("%Y-%m"), csv),
        stata=(lambda it: f"{it.year}m{it.month}", csv), packed=(packed("%Y%m"), pl.Int64),
    )  # fmt: skip
    yield from family(
        "quarter", QUARTERS, spans(QUARTERS, months_later(3)), upper=(quarter("{}Q{}"), csv),
        lower=(quarter("{}q{}"), text),
    )  # fmt: skip
    yield from family("year", YEARS, spans(YEARS, months_later(12)), int=(packed("%Y"), pl.Int64))
    yield from family(
        "instant", INSTANTS, [(it, it) for it in INSTANTS], typed=(same, pl.Datetime("ms")),
        fine=(same, pl.Datetime("ns")), csv=(spelled("%Y-%m-%d %H:%M:%S"), csv),
        zoned=(lambda it: it.replace(tzinfo=UTC), pl.Datetime("us", "UTC")),
    )  # fmt: skip
    yield from family(
        "clock", CLOCKS, CLOCKS, typed=(same, pl.Time), csv=(lambda it: f"{it.hour}:{it:%M}", csv),
        noon=(spelled("%I:%M %p"), text),
    )  # fmt: skip
    yield from family("text", WORDS, WORDS, csv=(same, csv), typed=(same, pl.Categorical))


FORMS = dict(forms())
NUMBERS = {"whole", "long", "fraction", "truth"}
TIMES = {"day", "month", "quarter", "year", "instant"}
ALL_PAIRS = list(combinations_with_replacement(FORMS, 2))
SIGNS = {"==": operator.eq, "<": operator.lt, ">=": operator.ge, ">": operator.gt}


def must_meet(one, other):
    families = {FORMS[one].family, FORMS[other].family}
    return len(families) == 1 or families <= NUMBERS or families <= TIMES


def are_spelled_apart(one, other):
    """Two texts are keys as they are written, and then 001004 is not 1004."""
    return {one, other} == {"whole-padded", "whole-digits"}


# All pairs that the table has, and a seeded part of the others.
PAIRS = [pair for pair in ALL_PAIRS if must_meet(*pair)]
PAIRS += random.Random(0).sample([pair for pair in ALL_PAIRS if not must_meet(*pair)], 60)


def answer(sign, one, i, other, j):
    """What plain Python says. None where only a refusal can be right."""
    a, b, families = one.meanings[i], other.meanings[j], {one.family, other.family}
    if families <= TIMES:
        is_within = a[0] <= b[0] <= b[1] <= a[1] or b[0] <= a[0] <= a[1] <= b[1]
        return {"==": is_within, "<": a[1] < b[0], ">=": a[1] >= b[0], ">": a[0] > b[1]}[sign]
    if families == {"clock", "instant"}:
        return SIGNS[sign](*(it if isinstance(it, time) else it[0].time() for it in (a, b)))
    if len(families) == 1 or families <= NUMBERS:
        return SIGNS[sign](a, b)
    # A packed date is a number until it meets a date, and text equals only its own spelling.
    a, b = (
        form.meanings[at] if form.family in NUMBERS else form.stored[at]
        for form, at in ((one, i), (other, j))
    )
    a, b = (int(it) if isinstance(it, str) and it.isdigit() else it for it in (a, b))
    if all(isinstance(it, int | float) for it in (a, b)):
        return SIGNS[sign](a, b)
    return False if sign == "==" and "text" in families else None


def store(form, name, path):
    """A file with the column `name`, and each row's number."""
    rows = pl.DataFrame({f"{name}_row": range(4), name: pl.Series(form.stored, dtype=form.dtype)})
    rows = rows.with_columns(one=1)
    rows.write_csv(path) if form.dtype is None else rows.write_parquet(path)
    return path


def attempt(is_required, *arguments):
    try:
        return panelse.prepare(*arguments).data
    except panelse.PanelseError:
        if is_required:
            raise
        return None


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_two_columns_compare_and_join_as_their_meanings_do(first, second, tmp_path):
    one, other, is_required = FORMS[first], FORMS[second], must_meet(first, second)
    ours, theirs = store(one, "a", tmp_path / "a"), store(other, "b", tmp_path / "b").as_posix()
    cells = [(i, j) for i in range(4) for j in range(4)]
    every = f"join('{theirs}', one, matches='many')"
    lets = ", ".join(f"t{number} = a {sign} b" for number, sign in enumerate(SIGNS))
    if (rows := attempt(is_required, ours, every, f"let({lets})")) is not None:
        for number, sign in enumerate(SIGNS):
            expected = [answer(sign, one, i, other, j) for i, j in cells]
            assert rows[f"t{number}"].to_list() == expected, sign
    for sign in ("==", "<"):
        expected = [(i, j) for i, j in cells if answer(sign, one, i, other, j)]
        step = f"join('{theirs}', a {sign} b, how='inner', matches='many', columns=b_row)"
        must_match = is_required and expected and not are_spelled_apart(first, second)
        if (rows := attempt(must_match, ours, step)) is not None:
            assert rows.select("a_row", "b_row").rows() == expected, sign


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_stacked_columns_have_a_group_for_each_meaning(first, second, tmp_path):
    one, other = FORMS[first], FORMS[second]
    ours, theirs = store(one, "a", tmp_path / "a"), store(other, "a", tmp_path / "b").as_posix()
    steps = [f"append('{theirs}')", "distinct(a, first=a_row, ties='first')"]
    if (rows := attempt(first == second, ours, *steps)) is not None:
        meanings = {*one.meanings, *other.meanings}
        if {one.family, other.family} == {"day", "instant"}:  # a day and its midnight are one
            meanings = {start for start, _ in meanings}
        assert rows.height == len(meanings) * (1 + are_spelled_apart(first, second))


def literal(form, position):
    value = form.stored[position]
    if isinstance(value, date | time | str):
        is_number = isinstance(value, str) and form.family in NUMBERS - {"truth"}
        return value if is_number else f"'{value}'"
    return str(value)


@pytest.mark.parametrize("name", FORMS)
def test_a_column_is_ordered_and_looked_up_as_its_meanings_are(name, tmp_path):
    form = FORMS[name]
    path, meanings = store(form, "a", tmp_path / "a"), form.meanings
    rows = panelse.prepare(
        path,
        f"let(listed = a in ({literal(form, 1)}, {literal(form, 3)}))",
        f"let(later = a > {literal(form, 1)}, least = a == min(a), most = a == max(a))",
    ).data
    assert rows["listed"].to_list() == [it in meanings[1::2] for it in meanings]
    assert rows["later"].to_list() == [it > meanings[1] for it in meanings]
    assert rows["least"].to_list() == [it == min(meanings) for it in meanings]
    assert rows["most"].to_list() == [it == max(meanings) for it in meanings]
    last = panelse.prepare(path, "distinct(one, last=a, ties='first')").data
    assert last["a_row"].item() == np.argmax([it == max(meanings) for it in meanings])


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("substr(end, 1, 2) == '20'", [1, 0, 0]),
        ("substr(end, 1, 1) >= '2'", [1, 1, 0]),
        ("text(end) in ('2001', 'E')", [0, 1, 0]),
        ("substr(day, 1, 7) == '2001'", [0, 0, 0]),
        ("ret == '17'", [0, 0, 1]),
    ],
)
def test_what_a_function_of_text_gives_meets_quotes_as_written(condition, expected, tmp_path):
    (path := tmp_path / "data.csv").write_text(
        "end,day,ret\n20010331,2001-01-31,0.5\nE,2001-02-28,B\n19991231,2002-01-31,17\n"
    )
    assert panelse.prepare(path, f"let(z = {condition})").data["z"].to_list() == expected
