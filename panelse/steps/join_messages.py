"""What a join says of its matches: its notes, and the errors for too many or none."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from panelse.common.messages import Note, counted
from panelse.engine.batch import Ints
from panelse.errors import DataError
from panelse.formula.functions.rows import days_between
from panelse.steps.data import as_positions, describe_row
from panelse.steps.join_conditions import Sides
from panelse.steps.join_search import Ranks

_OURS, _THEIRS = 0, 1
_GLANCE = 10_000  # rows among which examples are sought


def _examples(sides: Sequence[Sides], rows: Ints, side: int = _OURS) -> str:
    """The keys of three of these rows, which differ in the first key if any do."""
    columns = {
        (it.condition.ours, it.condition.theirs)[side].text: it.written[side] for it in sides
    }
    rows = rows[:_GLANCE]
    keys = pl.DataFrame({str(i): it.values.gather(rows) for i, it in enumerate(columns.values())})
    is_new, is_new_first = keys.select(
        all=pl.struct(pl.all()).is_first_distinct(), first=pl.first().is_first_distinct()
    )
    chosen = dict.fromkeys([*rows[is_new_first.to_numpy()][:3], *rows[is_new.to_numpy()][:3]])
    return "; ".join(describe_row(int(row), columns.items()) for row in sorted([*chosen][:3]))


def several_matches(sides: Sequence[Sides], counts: Ranks, other: str) -> DataError:
    rows = np.flatnonzero(counts > 1)
    return DataError(
        f"{len(rows):,} of our rows {'matches' if len(rows) == 1 else 'match'} several in {other}, "
        f"and would be repeated: {_examples(sides, rows)}. Leave one row for each key there with "
        "distinct(), choose the nearest with closest(), or allow repeats with matches='many'."
    )


def no_matches(sides: Sequence[Sides], other: str) -> DataError:
    ours, theirs = (np.arange(min(len(it), _GLANCE)) for it in (sides[0].ours, sides[0].theirs))
    hints = "".join(f" {note.text}" for note in notes_on_near_misses(sides, ours))
    return DataError(
        f"No row matches any in {other}. Ours have {_examples(sides, ours)}. Theirs have "
        f"{_examples(sides, theirs, _THEIRS) or 'no rows'}.{hints or ' Check the conditions.'}"
    )


def note_on_share(sides: Sequence[Sides], unmatched: Ints, other: str) -> Note:
    total = len(sides[0].ours)
    if not len(unmatched):
        return Note(f"All {counted(total, 'row')} (100%) matched in {other}.")
    matched = total - len(unmatched)
    share = min(matched / total, 0.999)
    return Note(
        f"{matched:,} of {counted(total, 'row')} ({share:.1%}) matched in {other}. Among those "
        f"that did not: {_examples(sides, unmatched)}."
    )


def notes_on_near_misses(sides: Sequence[Sides], unmatched: Ints) -> Iterator[Note]:
    """Text is compared as written, so spaces, case or leading zeros may keep rows apart."""
    trimmed = pl.first().str.strip_chars()
    mends = {
        "outer spaces were trimmed": ("strip", trimmed),
        "letter case were ignored": ("upper", trimmed.str.to_uppercase()),
        "leading zeros were ignored": ("number", trimmed.str.replace("^0+([0-9]+)$", "$1")),
    }
    for it in sides:
        if it.condition.sign != "==" or it.ours.dtype != pl.String:
            continue
        ours, theirs = it.ours.gather(unmatched).drop_nulls(), it.theirs.unique()
        ours = ours.filter(~ours.is_in(theirs.implode()))
        for change, (function, mend) in mends.items():
            mended, known = (side.to_frame().select(mend).to_series() for side in (ours, theirs))
            if count := int((would_match := mended.is_in(known.implode())).sum()):
                rows, keys = counted(count, "more row"), (it.condition.ours, it.condition.theirs)
                condition = " == ".join(f"{function}({key.text})" for key in keys)
                yield Note(f"{rows} would find their key if {change}: {condition}.")
            ours = ours.filter(~would_match)


def note_on_distances(sides: Sides, ours: Ints | None, theirs: Ints) -> Note:
    one = sides.ours if ours is None else sides.ours.gather(ours)
    pairs = pl.LazyFrame({"ours": one, "theirs": sides.theirs.gather(as_positions(theirs))})
    apart = pl.col("ours").to_physical().cast(pl.Float64) - pl.col("theirs").to_physical()
    if one.dtype == pl.Datetime:
        apart = days_between(pl.col("ours"), pl.col("theirs"))
    distances = pairs.select(apart=apart.abs()).drop_nulls().collect(engine="streaming")
    median, largest = distances.select(a=pl.median("apart"), b=pl.max("apart")).row(0)
    unit = " days" if one.dtype.is_temporal() else ""
    return Note(
        f"The distance to the closest {sides.condition.theirs.text} is {median:,.6g}{unit} at the "
        f"median, and {largest:,.6g}{unit} at most."
    )
