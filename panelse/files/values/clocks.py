"""Times of day that are written as text, such as 7:30, 16:00:00 or 4:05 pm."""

import re

import polars as pl

_CLOCK = r"(?i)^([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9])(?:[.,]([0-9]{1,9}))?)? ?([ap]m)?$"


def is_clock(text: str) -> bool:
    return re.match(_CLOCK, text) is not None


def read_clocks(texts: pl.Series) -> pl.Series:
    """As times of day, with null for any other text."""
    parts = pl.lit(texts).cast(pl.String).str.strip_chars().str.extract_groups(_CLOCK).struct
    hour, minute, second = (parts[position].cast(pl.Int64) for position in range(3))
    noon = parts[4].str.to_lowercase()
    hour = pl.when(noon.is_null()).then(hour).otherwise(hour % 12 + 12 * (noon == "pm"))
    fraction = parts[3].str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    seconds = 3_600 * hour + 60 * minute + second.fill_null(0)
    return pl.select((seconds * 10**9 + fraction).cast(pl.Time)).to_series()


def in_order_of_clocks(texts: pl.Series) -> pl.Series:
    """Times of day as text that sorts as they do: 07:30:00. Any other text is as it was."""
    times = read_clocks(texts) if len(texts) and is_clock(str(texts[0])) else None
    if times is None or times.has_nulls():
        return texts.cast(pl.String)
    return times.dt.to_string("%H:%M:%S%.f")


def one_spelling_of_clocks(texts: pl.Series) -> dict[str, str]:
    """For each of some distinct texts that spells the time of an earlier one, that one."""
    if (ordered := in_order_of_clocks(texts)).n_unique() == len(texts):
        return {}
    first = dict(zip(ordered.reverse(), texts.reverse(), strict=True))
    return {text: first[it] for text, it in zip(texts, ordered, strict=True) if text != first[it]}
