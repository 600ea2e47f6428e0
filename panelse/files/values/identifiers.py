"""Columns that name things: firms, periods, categories. Their values are compared as written."""

from collections.abc import Callable, Sequence

import polars as pl

from panelse.common.messages import Note, listed, quoted
from panelse.errors import DataError
from panelse.files.table import Scanned, Table, field
from panelse.files.values import patterns
from panelse.files.values.clocks import is_clock, one_spelling_of_clocks
from panelse.files.values.dates import one_spelling_each
from panelse.files.values.numbers import is_missing, is_text, trimmed, type_name, without_codes
from panelse.options.missing import na_flag

Distinct = Callable[[pl.LazyFrame], pl.Series]

_NUMBER_OR_DATE = r"^[-+]?[0-9][-0-9/.,:+TZQqMm ]*$|^[0-9]{1,2}[- ]?[A-Za-z]{3}[- ]?[0-9]{2,4}$"
_BAND = r"^[0-9]{1,3} ?- ?[0-9]{1,3}$|[0-9]\+$"
_TRUTHS = 6  # true and false, each in capitals, in small letters or in both


def read_labels(
    table: Table,
    scanned: Scanned,
    position: int,
    date_format: str | None,
    distinct: Distinct,
    notes: list[Note],
) -> pl.Expr:
    """The column with outer spaces trimmed and every missing value null."""
    frame, name, na = scanned.frame, table.names[position].strip(), table.codes(position)
    stored, dtype = pl.col(field(position)), frame.collect_schema()[field(position)]
    if dtype.is_float():
        return without_codes(pl.when(stored.is_finite()).then(stored.cast(pl.Float64)), na, dtype)
    if dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128):
        return without_codes(stored, na)
    if dtype.is_temporal() or dtype == pl.Boolean:
        return stored
    if not (is_text(dtype) or dtype.is_numeric()):  # numbers too wide for NumPy go as text
        raise DataError(
            f"The column {quoted(name)} holds {type_name(dtype)}, not labels. "
            "Store it as text or numbers."
        )

    written = distinct(frame.select(written=stored)).cast(pl.String)
    missing, doubtful = _missing_among(written, na, table.own_na.get(position, ()))
    if doubtful:
        are_words = all(map(patterns.is_missing, doubtful))
        advice = na_flag([text.strip() for text in doubtful]) if are_words else "--where"
        text = "stood among other text, and so was read as a label and not as missing."
        notes.append(
            Note(f"In {name}, {listed(map(quoted, doubtful))} {text} {advice} can drop such rows.")
        )
    values = written.to_frame().with_columns(bare=trimmed(pl.col("written")), missing=missing)
    names = values.filter(~pl.col("missing"))["bare"].unique().sort()
    if respelled := one_label_each(names, name, date_format, notes):
        names = names.filter(~names.is_in(list(respelled)))
    is_padded = (values["bare"] != written).any()
    # As an Enum, text is whole numbers underneath, and a missing value falls outside it.
    labels = trimmed(stored) if is_padded else stored.cast(pl.String)
    labels = labels.replace(respelled) if respelled else labels
    return labels.cast(pl.Enum(names), strict=False)


def one_label_each(
    names: pl.Series, name: str, date_format: str | None, notes: list[Note]
) -> dict[str, str]:
    """For each distinct text that spells the date, time or truth of an earlier one, that one."""
    if len(names) <= _TRUTHS and names.str.contains("^(?i:true|false)$").all():
        first = {text.lower(): text for text in names.reverse()}
        return {text: first[text.lower()] for text in names if text != first[text.lower()]}
    if respelled := one_spelling_of_clocks(names) or one_spelling_each(names, name, date_format):
        pair = listed(map(quoted, next(iter(respelled.items()))))
        what = "times" if is_clock(next(iter(respelled))) else "dates"
        text = f"In {name}, {what} such as {pair} are spelled in two ways, and count as one."
        notes.append(Note(text))
    notes += _look_alikes(names.filter(~names.is_in(list(respelled))), name)
    return respelled


def _missing_among(
    written: pl.Series, na: Sequence[str], own: Sequence[str]
) -> tuple[pl.Series, list[str]]:
    """Which of a column's distinct texts are missing, and those that only might be.

    Among numbers and dates every mark of a missing value is one. Among other text, a word such as
    NA may be a name.
    """
    text = trimmed(pl.lit(written))
    as_number = text.cast(pl.Float64, strict=False)
    is_code = as_number.is_not_null() & without_codes(as_number, na).is_null()
    always, is_mark, is_numeric = pl.select(
        always=is_missing_id(text, na, own),
        is_mark=is_missing(text, na) | is_code,
        is_numeric=text.str.contains(_NUMBER_OR_DATE),
    ).get_columns()
    if (is_numeric | is_mark).all():
        is_band = text.str.contains(_BAND).any() & (text.str.to_lowercase() == "none")
        is_level = pl.select(is_band).to_series() & ~always  # the band below 1-9
        return is_mark & ~is_level, sorted(written.filter(is_level))
    missing = always | (is_mark & is_numeric)
    return missing, sorted(written.filter(is_mark & ~missing))


def is_missing_id(text: pl.Expr, na: Sequence[str], own: Sequence[str]) -> pl.Expr:
    """Missing even among text. CRSP's B and C stay tickers, unless --na names this very column."""
    words = [word for word in na if patterns.is_missing(word) or word in own]
    return text.str.contains(f"^(?:{patterns.MISSING_ID})$") | text.is_in(
        pl.Series(words, dtype=pl.String).implode()
    )


def _look_alikes(labels: pl.Series, name: str) -> list[Note]:
    """Warn where one firm may have been written in two ways, and so counts as two."""
    loose = pl.col("label").str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    loose = loose.str.replace(r"^0*([0-9]+)(?:\.0*)?$", "$1")
    alike = (
        labels.to_frame("label").with_columns(loose=loose).filter(pl.col("loose").is_duplicated())
    )
    if alike.is_empty():
        return []
    pair = alike.sort("loose", "label")["label"][:2]
    text = "look alike, but count as different. If they are the same, correct the file."
    return [Note(f"In {name}, {listed(map(quoted, pair))} {text}")]


def plain_labels(labels: pl.Series) -> pl.Series:
    """As whole numbers where that is how they were written, and else as text or as they are."""
    if not (labels.dtype == pl.Enum or labels.dtype.is_float()):
        return labels
    written = labels.cast(pl.String) if labels.dtype == pl.Enum else labels
    whole = written.cast(pl.Int64, strict=False)
    return whole if whole.cast(written.dtype).equals(written) else written


def texts_of(labels: pl.Series) -> pl.Series:
    return pl.select(as_text(pl.lit(labels), labels.dtype)).to_series()


def as_text(labels: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Labels as a user would type them. Stata stores whole ids as floats, so drop the '.0'."""
    text = labels.cast(pl.String)
    return text.str.strip_suffix(".0") if dtype.is_float() else text
