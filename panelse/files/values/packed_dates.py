"""Dates that are written as one number, such as 200112, 20014 or 20011231."""

import re
from collections.abc import Sequence
from datetime import datetime

import polars as pl

from panelse.common.messages import Note, quoted
from panelse.errors import DataError
from panelse.files.values.dates import PACKED, read_dates, spells_days
from panelse.files.values.patterns import narrow

_YYYYMM_DD = re.compile(r"[12][0-9]{3}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])?")
_NEVER = "99991231"  # as databases end what has not ended


def digits_of(values: pl.Series) -> list[str]:
    return [re.sub(r"\.0*$", "", narrow(text)) for text in values.cast(pl.String)]


def guess_packing(texts: Sequence[str], name: str) -> str | None:
    """Recognises yyyymm and the other ways to pack a year and a period into one number.

    Within one year, plain numbers count the same.
    """
    years = {text[:4] for text in texts}
    several_years = len(years) > 1 and all("1800" <= year < "2200" for year in years)
    is_yyyyq = all(text.isdigit() and PACKED["yyyyq"].fullmatch(text) for text in texts)
    if is_yyyyq and (several_years or "q" in name.casefold()):
        return "yyyyq"
    if several_years and all(map(PACKED["yyyyqq"].fullmatch, texts)):
        if len(endings := {text[4:] for text in texts}) == 4:
            return "yyyyqq"
        if len(endings) > 1:
            raise DataError(
                f"The column {quoted(name)} holds numbers such as {min(texts)}, which can be "
                "quarters or months. Pass --date-format yyyyqq or --date-format yyyymm."
            )
    if several_years and all(map(PACKED["yyyyww"].fullmatch, texts)) and not spell_dates(texts):
        return "yyyyww"
    return None


def packing_note(name: str, packing: str, texts: Sequence[str]) -> Note:
    what, otherwise = "quarters", "it is a count, pass --date-format number"
    if packing == "yyyyqq":
        otherwise = "they are January to April, pass --date-format yyyymm"
    if packing == "yyyyww":
        is_iso = any(text.endswith("53") for text in texts)
        what = "ISO weeks" if is_iso else "weeks, 52 in every year"
    return Note(f"{name} was read as {packing}: {what}. If {otherwise}.")


def spell_dates(texts: Sequence[str]) -> bool:
    if len(set(map(len, texts))) > 1 or not all(map(_YYYYMM_DD.fullmatch, texts)):
        return False
    try:
        return all(datetime(int(t[:4]), int(t[4:6]), int(t[6:] or 1)) for t in texts)
    except ValueError:
        return False


def looks_packed(numbers: pl.Series) -> str | None:
    """yyyymmdd or yyyymm, if that is how all these numbers read."""
    texts = [text for text in digits_of(numbers.drop_nulls().unique()) if text != _NEVER]
    if texts and spell_dates(texts) and all("1800" <= text[:4] < "2200" for text in texts):
        return "yyyymmdd" if len(texts[0]) == 8 else "yyyymm"
    return None


def spelled_dates(
    name: str | None, date_format: str | None, values: pl.Series, notes: list[Note]
) -> pl.Series:
    """The dates that some distinct values spell, as the calendar would read them.

    A year alone stands for its first day. `name` is None if the values were computed.
    """
    texts, name = digits_of(values), name or "of an expression"
    if all(re.fullmatch("[12][0-9]{3}", text) for text in texts):
        return pl.Series([datetime(int(text), 1, 1) for text in texts], dtype=pl.Datetime("us"))
    if date_format in (*PACKED, "number") and spells_days(texts[0]):
        date_format = None  # it was given for another column
    if not date_format and (date_format := guess_packing(texts, name)):
        notes.append(packing_note(name, date_format, texts))
    return local_times(values, name, date_format)


def local_times(values: pl.Series, name: str, date_format: str | None) -> pl.Series:
    """As `read_dates`, with the clock times as they are written."""
    dates = read_dates(values, name, date_format)
    return pl.Series([date.replace(tzinfo=None) for date in dates], dtype=pl.Datetime("us"))
