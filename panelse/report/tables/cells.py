"""What a table's cell holds, and how numbers are written in it."""

import math
import re

from panelse.common.records import record

DASH = "–"
STARS_LEGEND = "* p<0.10, ** p<0.05, *** p<0.01"


@record
class Figure:
    """A number in a cell. Figures in a column line up on the decimal point, unless `centred`."""

    text: str
    values: tuple[float, ...]  # behind the text, at full precision; an interval has two
    stars: str = ""
    centred: bool = False

    @property
    def typeset(self) -> str:
        """With true minus signs in place of hyphens."""
        return self.text.replace("-", "−")

    def split(self) -> tuple[str, str]:
        """What stands before the decimal point, and from it on."""
        match = re.match(r"\D*[\d,]*", self.text)
        assert match is not None
        return match[0], self.text[match.end() :]


Cell = str | Figure


def fixed(value: float, decimals: int, significant: int = 0) -> str:
    """With so many decimals, or more if that is what it takes to show `significant` digits."""
    if significant and value:
        needed = significant - 1 - math.floor(math.log10(abs(value)))
        if needed > max(decimals, 7):
            return f"{value:.2e}"
        decimals = max(decimals, needed)
    return f"{value:.{max(decimals, 2)}e}" if abs(value) >= 1e10 else f"{value:z.{decimals}f}"


def figure(value: float | None, decimals: int, significant: int = 0) -> Cell:
    if value is None or not math.isfinite(value):
        return DASH
    return Figure(fixed(value, decimals, significant), (value,))


def count(value: int, centred: bool = False) -> Figure:
    return Figure(f"{value:,}", (value,), centred=centred)


def probability(value: float, decimals: int = 3) -> Cell:
    decimals = max(decimals, 1)
    if value < 10.0**-decimals:
        return Figure("<" + fixed(10.0**-decimals, decimals), (value,))
    return figure(value, decimals)


def plain(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.text + cell.stars


def stars(p_value: float) -> str:
    return "".join("*" for level in (0.10, 0.05, 0.01) if p_value < level)
