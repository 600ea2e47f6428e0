"""Columns that name things: firms, periods, categories. Their values are compared as written."""

from collections.abc import Callable, Sequence

import polars as pl

from panelse.common.wording import Note, listed, quoted
from panelse.errors import DataError
from panelse.files import marks
from panelse.files.numbers import is_missing, is_text, trimmed, type_name, without_codes

Distinct = Callable[[pl.LazyFrame], pl.Series]

_NUMBER_OR_DATE = r"^[-+]?[0-9][-0-9/.,:+TZQqMm ]*$|^[0-9]{1,2}[- ]?[A-Za-z]{3}[- ]?[0-9]{2,4}$"


def read_labels(
    frame: pl.LazyFrame,
    column: str,
    name: str,
    na: Sequence[str],
    distinct: Distinct,
    notes: list[Note],
) -> pl.Expr:
    """The column with outer spaces trimmed and every missing value null."""
    stored, dtype = pl.col(column), frame.collect_schema()[column]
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

    text = trimmed(pl.col("written"))
    as_number = text.cast(pl.Float64, strict=False)
    listed_code = as_number.is_not_null() & without_codes(as_number, na).is_null()
    values = (
        distinct(frame.select(written=stored))
        .cast(pl.String)
        .to_frame()
        .with_columns(
            padded=text != pl.col("written"),
            always=is_missing_id(text, na),
            among_numbers=is_missing(text, na) | listed_code,
            numeric=text.str.contains(_NUMBER_OR_DATE),
        )
    )
    if values.select((pl.col("numeric") | pl.col("among_numbers")).all()).item():
        missing = values.filter("among_numbers")
    else:
        gone = pl.col("always") | (pl.col("among_numbers") & pl.col("numeric"))
        missing = values.filter(gone)
        if kept := sorted(values.filter(pl.col("among_numbers") & ~gone)["written"]):
            words = all(map(marks.is_missing, kept))
            cure = f"--na {','.join([*na, *map(str.strip, kept)])}" if words else "--where"
            notes.append(
                Note(
                    f"In {name}, {listed(map(quoted, kept))} stood among other text, and so "
                    f"counted as written, not as missing. {cure} can drop such rows."
                )
            )
    # As an Enum, text is whole numbers underneath, and a missing value falls outside it.
    names = values.join(missing, on="written", how="anti").select(text.unique().sort()).to_series()
    notes += _look_alikes(names, name)
    labels = trimmed(stored) if values["padded"].any() else stored.cast(pl.String)
    return labels.cast(pl.Enum(names), strict=False)


def is_missing_id(text: pl.Expr, na: Sequence[str]) -> pl.Expr:
    """Missing even among text. --na can add the usual words, but CRSP's B and C stay tickers."""
    words = [word for word in na if marks.is_missing(word)]
    return text.str.contains(f"^(?:{marks.MISSING_ID})$") | text.is_in(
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
    text = "look alike, but count as different. If they are one, mend the file."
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
