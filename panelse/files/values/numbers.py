"""Columns used as numbers, all as 64-bit floats."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from panelse.common.messages import Note, listed, printable, quoted
from panelse.errors import DataError
from panelse.files.table import Scanned, Table, field
from panelse.files.values import patterns
from panelse.options import Reading
from panelse.options.missing import na_flag

_TRUTH = {"true": 1.0, "false": 0.0}


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null)


def type_name(dtype: pl.DataType) -> str:
    return f"{dtype.base_type().__name__.lower()} values"


def trimmed(column: pl.Expr) -> pl.Expr:
    return column.cast(pl.String).str.strip_chars()


def is_missing(text: pl.Expr, na: Sequence[str]) -> pl.Expr:
    return text.is_null() | text.str.contains(f"^{patterns.MISSING}$") | text.is_in(list(na))


def numeric_codes(na: Sequence[str]) -> list[float]:
    number = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return [float(code) for code in na if re.fullmatch(number, code)]


def without_codes(number: pl.Expr, na: Sequence[str], stored: pl.DataType | None = None) -> pl.Expr:
    """Blank the numbers that --na lists. A column `stored` in 32 bits holds them rounded."""
    codes = pl.Series(numeric_codes(na), dtype=pl.Float64)
    if stored is not None and stored.is_float():
        codes = codes.cast(stored).cast(pl.Float64)
    is_code = number.cast(pl.Float64).is_in(codes.to_list())
    return pl.when(~is_code).then(number) if len(codes) else number


def cast(text: pl.Expr, decimal: str) -> pl.Expr:
    """Most text needs no more than this, which is many times faster than `parse`."""
    simple = text if decimal == "." else text.str.replace_many([".", ","], ["?", "."])
    return simple.cast(pl.Float64, strict=False)


def parse(text: pl.Expr, decimal: str) -> pl.Expr:
    """1,234.5, $12, (12.3), 4.5%, −7 and TRUE as numbers; null for anything else."""
    signs = (
        text.str.replace_many(patterns.FULL_WIDTH)
        .str.replace_all(patterns.MINUS, "-")
        .str.extract_groups(patterns.SIGNS)
        .struct
    )
    sign, digits = signs[0] + signs[1], signs[2]
    percent, bracket = signs[3] + signs[5], signs[4] + signs[6]
    balanced = (sign + bracket).is_in(["", "+", "-", "()"]) & (percent != "%%")
    plain = digits.str.replace_all(f"[^0-9eE+{decimal}-]", "").str.replace(",", ".", literal=True)
    size = plain.cast(pl.Float64, strict=False)
    # Moving the point keeps 2.8% equal to 0.028, which dividing would not.
    share = (plain + "e-2").cast(pl.Float64, strict=False).fill_null(size / 100)
    size = pl.when(percent == "%").then(share).otherwise(size)
    return (
        pl.when(balanced & digits.str.contains(patterns.digits(decimal)))
        .then(pl.when(sign.is_in(["-", "("])).then(-size).otherwise(size))
        .otherwise(text.str.to_lowercase().replace_strict(_TRUTH, default=None))
    )


def read_numbers(
    table: Table, scanned: Scanned, positions: Sequence[int], reading: Reading
) -> tuple[dict[int, pl.Expr], str | None]:
    """An expression for each column, and the decimal mark if any had to be parsed from text."""
    schema = scanned.frame.collect_schema()
    found: dict[int, pl.Expr] = {}
    texts = []
    for position in positions:
        column, dtype = pl.col(field(position)), schema[field(position)]
        if is_text(dtype):
            texts.append(position)
        elif dtype.is_numeric() or dtype == pl.Boolean:
            found[position] = column.cast(pl.Float64)
        else:
            name = quoted(table.names[position].strip())
            held = "dates or times" if dtype.is_temporal() else type_name(dtype)
            raise DataError(
                f"The column {name} holds {held}, where numbers are needed. "
                "Compare it with a value, or make dummies of it with C()."
            )
    decimal = None
    if texts:
        decimal = reading.decimal or _decimal_mark(table, scanned, texts)
        for position in texts:
            found[position] = _from_text(table, scanned, position, decimal, table.codes(position))
    found = {at: without_codes(v, table.codes(at), schema[field(at)]) for at, v in found.items()}
    return found, decimal


def spelled_numbers(
    name: str | None, decimal: str | None, values: pl.Series, notes: list[Note]
) -> pl.Series:
    """The numbers that some distinct values spell, and null for those that spell none."""
    if values.dtype.is_temporal():
        raise DataError("number() takes text, not dates. Use year() or the like, or date - date.")
    if not is_text(values.dtype):
        return values.cast(pl.Float64)
    texts = values.cast(pl.String)
    if decimal is None:
        scanned = Scanned(texts.to_frame(field(0)).lazy(), len(texts), "value")
        table = Table("number()", [name or "its argument"], lambda *_, **__: scanned, lambda _: [])
        decimal = _decimal_mark(table, scanned, [0])
    numbers = pl.select(parse(trimmed(pl.lit(texts)), decimal)).to_series()
    strays = texts.filter(numbers.is_null() & ~pl.select(is_missing(pl.lit(texts), ())).to_series())
    if len(strays):
        text = "number() left missing the text that spells no number"
        notes.append(Note(f"{text}, such as {listed(map(quoted, strays[:3]))}."))
    return numbers


def refuse_named_codes(table: Table, scanned: Scanned, numbers: Mapping[int, pl.Expr]) -> None:
    """Stop where a column holds a number that the file's own prose gives for a missing value."""
    if not (codes := patterns.codes_in_prose(table.remarks.prose)):
        return
    schema = scanned.frame.collect_schema()
    for position, number in numbers.items():
        is_code = number.is_in(numeric_codes(codes))
        if is_text(schema[field(position)]):  # a footnote's mark, which reads as a negative number
            is_code |= number.is_not_null() & trimmed(pl.col(field(position))).is_in(codes)
        if found := scanned.find(position, is_code):
            raise DataError(
                f"{table.label} says in a note that {listed(codes, last='or')} means missing, "
                f"and the column {quoted(table.names[position].strip())} holds "
                f"{str(found[1]).strip()} in {found[0]}. If that is a real number, leave the note "
                f"out with --skip-lines. Otherwise pass {na_flag(codes)}"
            )


def _decimal_mark(table: Table, scanned: Scanned, positions: Sequence[int]) -> str:
    """The mark that the values prove. 1,234 proves nothing, while 0,5 and 1.234,5 do."""

    def example(pattern: str) -> str | None:
        for position in positions:
            text = trimmed(pl.col(field(position)))
            if found := scanned.find(position, text.str.contains(pattern)):
                return f"{quoted(found[1])} in {table.names[position].strip()} ({found[0]})"
        return None

    def proof(mark: str, other: str) -> str | None:
        m, o, no_digit = re.escape(mark), re.escape(other), r"[^0-9.,\p{L}]*"
        forms = [
            rf"[0-9 '’\u00a0\u202f]*{m}(?:[0-9]{{1,2}}|[0-9]{{4,}}|[0-9]+[eE][-+]?[0-9]+)",
            rf"(?:0?|[0-9]{{4,}}|[0-9]+(?:[ '’\u00a0\u202f{o}][0-9]{{3}})+){m}[0-9]+",
            rf"[0-9]{{1,3}}(?:{o}[0-9]{{3}}){{2,}}",
        ]
        return example(f"^{no_digit}(?:{'|'.join(forms)}){no_digit}$")

    comma = proof(",", ".") if example(",|\\..*\\.") else None
    point = proof(".", ",")
    if point and comma:
        raise DataError(
            f"{table.label} mixes decimal marks: {point} and {comma}. Correct the file, or say "
            "which is right with --decimal."
        )
    if point or comma or table.decimal:
        return "." if point else "," if comma else str(table.decimal)
    if unsure := example(r"[0-9][.,][0-9]" if table.dots_may_group else r"[0-9],[0-9]"):
        raise DataError(
            f"{table.label}: {unsure} can be read with a decimal mark or a thousands mark. "
            "Pass --decimal point or --decimal comma."
        )
    return "."


def _from_text(
    table: Table, scanned: Scanned, position: int, decimal: str, na: Sequence[str]
) -> pl.Expr:
    """By the quick cast if that reads every value, or else by the parser, or else an error."""
    text = trimmed(pl.col(field(position)))
    missing = is_missing(text, na)
    for number in (cast(text, decimal), parse(text, decimal)):
        if (stray := scanned.find(position, number.is_null() & ~missing)) is None:
            return pl.when(~text.is_in(list(na))).then(number) if na else number
    name = table.names[position].strip()
    assert stray is not None
    line, value = stray
    share = scanned.frame.filter(~missing).head(10_000).select(number.is_not_null().mean())
    if share.collect().item() < 0.5 and not patterns.is_value(str(value)):
        spelled = name if name.isidentifier() else f"`{name}`"
        raise DataError(
            f"The column {quoted(name)} holds text, such as {quoted(value)} in {line}. "
            f"For a dummy for each value write C({spelled}); if that means missing, pass --na."
        )
    hint = " or, if it is a number, check --decimal." if patterns.decimal_marks(str(value)) else ""
    raise DataError(
        f"{table.label}, {line}: the column {quoted(name)} holds {quoted(value)}, which is not "
        f"a number. If that means missing, pass {na_flag([printable(str(value).strip())])}{hint}"
    )
