"""The values of --na: for every column, as in B,C or for one, as in ret=-66,-99."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence

from panelse.options.declaration import split_list

_COLUMN = re.compile(r"\s*(`[^`]+`|[^\W\d][\w. ]*?)\s*=(.+)", re.DOTALL)


def one_code_each(given: Iterable[str] | Mapping[str, object]) -> Iterator[str]:
    """Each value by itself, after its column and = if it has one."""
    if isinstance(given, Mapping):
        for name, codes in given.items():
            each = codes if isinstance(codes, list | tuple | set) else [codes]
            yield from (f"`{name}`={_whole(str(code))}" for code in each)
        return
    for phrase in given:
        match = _COLUMN.fullmatch(phrase)
        start, values = (f"{match[1]}=", match[2]) if match else ("", phrase)
        codes = list(filter(None, split_list([values])))
        if len(codes) > 1 and " " in codes[0]:  # a message, such as Datastream's, may hold a comma
            codes.append(_whole(values.strip()))
        yield from (start + code for code in codes)


def by_column(codes: Iterable[str]) -> dict[str | None, list[str]]:
    """The values for each column's name, and under None those for all columns."""
    found: dict[str | None, list[str]] = {None: []}
    for code in codes:
        match = _COLUMN.fullmatch(code)
        column, value = (match[1].strip("`"), match[2]) if match else (None, code)
        found.setdefault(column, []).append(re.sub(r"^`(.*)`$", r"\1", value, flags=re.DOTALL))
    return found


def na_flag(values: Sequence[str], column: str | None = None) -> str:
    """The flag that makes these values missing in every column or in one, as a shell takes it."""
    word = ",".join(map(_whole, values))
    if column:
        word = f"{column}={word}" if column.isidentifier() else f"`{column}`={word}"
    return f"--na{'=' if word.startswith('-') else ' '}{shlex.quote(word)}"


def _whole(value: str) -> str:
    """Backticks keep a value from being split at a comma, or taken for a column's."""
    return f"`{value}`" if re.search(r"[,=]|^[^()]*[()][^()]*$", value) else value
