"""Finds the rows that are called a total or a mean, and whose numbers prove them to be one."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

from panelse.engine.batch import Floats, Mask
from panelse.files.table import PLACE, Scanned, Table, field, unsure_of
from panelse.files.values.numbers import parse, trimmed
from panelse.files.values.patterns import decimal_marks, is_missing
from panelse.options import Reading

_MEANS = "mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|平均值?"
_TOTALS = "(?:sub-?)?total(?:s|e|es)?|totaal|sum|summe|suma|(?:ins)?gesamt|all|[合总總小][计計]"
NAMES_A_TOTAL = rf"(?i)\b(?:{_TOTALS}|{_MEANS})\b"
LABEL_COLUMNS = 3  # a row's label is among its first cells
_COMPARED_COLUMNS = 12
_TICKERS = "ALL|SUM|AVG"
_BARE = rf"(?i)^\W*(?:(?:grand )?(?:{_TOTALS}|{_MEANS})\W*)?$"
_TELLING_DIGITS = 2.5  # in all, of the numbers that add up


def without_totals(
    table: Table, reading: Reading, may_have_totals: Callable[[], bool] = lambda: True
) -> Table:
    """The table without its rows of totals. `may_have_totals` is a cheap first test."""
    total_lines = cache(lambda: _total_lines(table, reading) if may_have_totals() else [])

    def scan(positions: Sequence[int], numbers: Collection[int]) -> Scanned:
        lines, scanned = total_lines(), table.scan(positions, numbers)
        if not lines:
            return scanned
        guess = f"line {lines[0]} skipped as a total"
        if len(lines) > 1:
            guess = f"{len(lines):,} lines skipped as totals, from line {lines[0]}"
        table.remarks.guesses = list(dict.fromkeys([*table.remarks.guesses, guess]))
        frame = scanned.placed().filter(~pl.col(PLACE).is_in(lines))
        return replace(scanned, frame=frame, height=scanned.height - len(lines))

    return replace(table, scan=scan)


def _total_lines(table: Table, reading: Reading) -> list[int]:
    labels = range(min(LABEL_COLUMNS, len(table.names)))
    heads = enumerate(table.heads(range(min(len(table.names), 100))))
    columns = [position for position, head in heads if _has_numbers(head)][-_COMPARED_COLUMNS:]
    if not columns:
        return []
    label = pl.concat_str((trimmed(pl.col(field(i))).fill_null("") for i in labels), separator="\t")
    is_last = pl.int_range(pl.len()) == pl.len() - 1
    is_named = label.str.contains(NAMES_A_TOTAL) | (is_last & label.str.starts_with("\t"))
    rows = table.scan(sorted({*labels, *columns}), ()).placed()
    rows = rows.with_columns(label=label.str.replace_all(r"\t[^\p{L}\t]*", ""), is_named=is_named)
    if not rows.select(pl.col("is_named").any()).collect().item():
        return []
    frame, decimal = rows.collect(), reading.decimal or table.decimal or "."
    named = frame.filter("is_named")
    is_mean = named["label"].str.contains(rf"(?i)\b(?:{_MEANS})\b").to_numpy()
    votes = [
        _votes(frame[field(i)], frame["is_named"].to_numpy(), is_mean, decimal) for i in columns
    ]
    has_value, fits, fits_several, digits = np.sum(votes, axis=0)
    lines, names = named[PLACE].to_numpy(), named["label"].to_numpy()
    is_open = np.array([line not in reading.kept_lines for line in lines.tolist()])
    adds_up = fits_several >= np.clip(has_value, 1, 2)
    # ALL and Total SA are firms too, and small numbers add up by chance. So it takes many digits, a
    # bare word, the last row, or several such rows that all add up.
    is_last_row = lines == frame[PLACE][-1]
    is_ticker = named["label"].str.contains(f"^(?:{_TICKERS})(?:\t|$)").to_numpy()
    is_bare = named["label"].str.contains(_BARE).to_numpy() & ~is_ticker
    are_subtotals = adds_up.sum() > 1 and (fits >= np.clip(has_value, 1, 2)).all()
    is_telling = (digits >= _TELLING_DIGITS) | is_bare | are_subtotals
    is_open &= is_telling | (is_last_row & adds_up) | np.isin(names, names[is_telling & adds_up])
    is_proved = is_open & adds_up & (is_telling | ~is_ticker)
    if is_proved.any():  # then a subtotal of a single row is one too
        is_proved |= is_open & (fits >= np.clip(has_value, 1, 2))
    is_doubtful = is_open & ~is_proved & ((fits_several > 0) | np.isin(names, names[is_proved]))
    if is_doubtful.any():
        doubt = "such a row may be a total, but only some of the numbers add up"
        raise unsure_of(table.label, lines[is_doubtful].tolist(), doubt)
    proved: list[int] = lines[is_proved].tolist()
    return proved


def _has_numbers(head: pl.Series) -> bool:
    cells = [cell for cell in head.head(30).to_list() if cell and not is_missing(cell)]
    return 2 * sum(bool(decimal_marks(cell)) for cell in cells) > len(cells)


def _votes(column: pl.Series, is_named: Mask, is_mean: Mask, decimal: str) -> list[Mask | Floats]:
    """For each named row: whether it has a number here, and whether that is the sum or the mean
    of some rows, and of several. Then how many digits agree with that of several.

    The rows may be those above it or below it, up to the next named row; all that are not named;
    or all the others, since some of those may only be named like a total.
    """
    text = trimmed(pl.lit(column))
    decimals = text.str.extract(rf"{re.escape(decimal)}([0-9]+)").str.len_chars().fill_null(0)
    values, decimals_of = pl.select(a=parse(text, decimal), b=decimals).to_numpy().T
    unit, positions = 10.0 ** -decimals_of.max(), np.flatnonzero(is_named)
    is_counted = np.isfinite(values)

    def by_run(parts: Floats) -> Floats:
        runs = np.bincount(np.cumsum(is_named), parts * ~is_named, len(positions) + 1)
        unnamed, others = np.full(len(positions), runs.sum()), parts.sum() - parts[positions]
        return np.array([runs[:-1], runs[1:], unnamed, others])

    sums, counts = by_run(np.where(is_counted, values, 0.0)), by_run(1.0 * is_counted)
    own = values[positions]
    expected = np.where(is_mean, sums / np.maximum(counts, 1), sums)
    # Each number was rounded. That slack must be small beside the total, or any number would fit.
    slack = np.where(is_mean, unit, unit * np.sqrt(counts))
    slack = np.maximum(slack, 0.5 * 10.0 ** -decimals_of[positions])
    slack = np.where(slack < 0.01 * np.abs(own), slack, 0.0) + 1e-9 * np.abs(own)
    fits = (np.abs(own - expected) <= slack) & (own != 0)
    has_value = np.isfinite(own) & (own != 0)
    fits_several = (fits & (counts > 1)).any(axis=0)
    digits = np.log10(np.where(fits_several, np.abs(own) / unit, 1.0))
    return [has_value, (fits & (counts > 0)).any(axis=0), fits_several, digits]
