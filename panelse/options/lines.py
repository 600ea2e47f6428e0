"""Lists of line numbers, as --skip-lines and --keep-lines take them."""

import re
from collections.abc import Iterable

from panelse.common.messages import quoted
from panelse.common.records import record
from panelse.errors import UsageError

_END = 2**40


@record
class Lines:
    spans: tuple[range, ...] = ()

    @staticmethod
    def parse(items: Iterable[str], flag: str) -> "Lines":
        """Each item is a line, a range such as 2-5, one without an end such as 40-, or all."""
        spans = []
        for item in items:
            match = re.fullmatch(
                r"([0-9]{1,12})(-([0-9]{1,12})?)?", "1-" if item == "all" else item
            )
            first = int(match[1]) if match else 0
            last = first if not (match and match[2]) else int(match[3] or _END)
            if not 0 < first <= last:
                raise UsageError(
                    f"{flag} takes line numbers from 1, as in 2 or 5-7 or 40-, not {quoted(item)}."
                )
            spans.append(range(first, last + 1))
        return Lines(tuple(spans))

    def __contains__(self, line: int) -> bool:
        return any(line in span for span in self.spans)

    def __bool__(self) -> bool:
        return bool(self.spans)

    def next_outside(self, line: int) -> int:
        """The first line from this one on that is not in the list."""
        for span in sorted(self.spans, key=lambda span: span.start):
            line = span.stop if line in span else line
        return line


def spell_lines(lines: Iterable[int]) -> str:
    """As the flags take them: 2,5-7."""
    runs: list[list[int]] = []
    for line in sorted(lines):
        if runs and runs[-1][1] == line - 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
