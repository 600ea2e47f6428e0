"""The display options at work: which terms are shown, under what names, with which figures."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from panelse.errors import UsageError
from panelse.formula.tree import Names, term_name
from panelse.methods.column import Column
from panelse.methods.wald import Wald
from panelse.options import Display
from panelse.report.grid import DASH, Cell, Figure, figure, plain, probability, stars
from panelse.results import ModelResult
from panelse.wording import find_term, quoted, suggestion


def named(name: str, terms: Sequence[str]) -> list[str]:
    """A term, or all the dummies of C(ind)."""
    if term := find_term(name, terms):
        return [term]
    stems = {term: re.sub(r"\[.*?\](?=:|$)", "", term) for term in terms}
    stem = find_term(name, set(stems.values()))
    return [term for term in terms if stems[term] == stem]


def matching(pattern: str, terms: Sequence[str]) -> list[str]:
    """The terms so named, those of a range such as lag(x, 1:3), or what a pattern covers."""
    if found := named(pattern, terms):
        return found
    if shifts := re.fullmatch(r"(.*,)\s*(-?[0-9]{1,3})\s*:\s*(-?[0-9]{1,3})\s*\)", pattern):
        periods = range(int(shifts[2]), int(shifts[3]) + 1)
        return [term for k in periods for term in named(f"{shifts[1]} {k})", terms)]
    from fnmatch import fnmatchcase

    return [term for term in terms if fnmatchcase(term, re.sub(r"[\[?]", r"[\g<0>]", pattern))]


def by_estimate(model: ModelResult) -> dict[str | None, dict[str, Column]]:
    """Columns that share an estimate: the pooled one (None), then each Fama–MacBeth dimension."""
    groups: dict[str | None, dict[str, Column]] = {None: {}}
    for asked, column in model.distinct_columns.items():
        groups.setdefault(column.groups.dimension if column.groups else None, {})[asked] = column
    return {key: columns for key, columns in groups.items() if columns}


@dataclass(frozen=True)
class View:
    display: Display
    level: float
    names: Names = field(default_factory=Names)

    def _matching(self, pattern: str, terms: Sequence[str]) -> list[str]:
        """As `matching`, and a --set stands for its terms."""
        if pattern not in self.names.sets:
            return matching(pattern, terms)
        members = map(term_name, self.names.sets[pattern])
        return [term for member in members for term in named(member, terms)]

    def check(self, models: Sequence[ModelResult]) -> None:
        known = list(dict.fromkeys(name for model in models for name in model.variables))
        for flag, patterns in (("--keep", self.display.keep), ("--drop", self.display.drop)):
            for pattern in patterns:
                if not self._matching(pattern, known):
                    hint = suggestion(pattern, known)
                    raise UsageError(f"{flag} {quoted(pattern)} matches no term. {hint}")

    def shown(self, terms: Sequence[str]) -> list[int]:
        keep, drop = self.display.keep, self.display.drop
        kept = (
            {term for pattern in keep for term in self._matching(pattern, terms)} if keep else terms
        )
        dropped = {term for pattern in drop for term in self._matching(pattern, terms)}
        return [i for i, term in enumerate(terms) if term in kept and term not in dropped]

    def name(self, term: str) -> str:
        """Its label. An interaction takes those of its parts."""
        labels = self.display.label
        if key := find_term(term, labels):
            return labels[key]
        parts = re.findall(r"(?:`[^`]*`|\[[^]]*\]|[^:])+", term)
        if len(parts) > 1 and any(find_term(part, labels) for part in parts):
            return " × ".join(map(self.name, parts))
        return re.sub(r"`([^`]+)`", r"\1", term) if term != "`Intercept`" else term

    def caption(self, columns: Sequence[Column]) -> str:
        normal = all(c.df is None and not c.own_p_value for c in columns)
        return {
            "t": "z-statistics" if normal else "t-statistics",
            "se": "standard errors",
            "p": "p-values",
            "ci": f"{self.level * 100:g}% confidence intervals",
        }[self.display.show]

    def amount(self, value: float) -> Cell:
        """A figure in the units of a coefficient, where a tiny one must not read as zero."""
        digits = self.display.digits
        return figure(value, 4, 2) if digits is None else figure(value, digits, 1)

    @property
    def decimals(self) -> int:
        return 3 if self.display.digits is None else self.display.digits

    def values(self, column: Column, place: int) -> list[float]:
        match self.display.show:
            case "t":
                return [column.statistic[place]]
            case "se":
                return [column.std_error[place]]
            case "p":
                return [column.p_value[place]]
        return list(column.interval[:, place])

    def cell(self, column: Column, place: int) -> Cell:
        values = self.values(column, place)
        if not all(map(math.isfinite, values)):
            return DASH
        match self.display.show:
            case "t":
                return figure(values[0], self.decimals)
            case "p":
                return probability(values[0], self.decimals)
            case "se":
                return self.amount(values[0])
        low, high = (plain(self.amount(value)) for value in values)
        return Figure(f"[{low}, {high}]")

    def starred(self, cell: Cell, column: Column, place: int) -> Cell:
        if self.display.stars and isinstance(cell, Figure):
            return Figure(cell.text, stars(column.p_value[place]))
        return cell

    def test_cells(self, test: Wald | None) -> tuple[Cell, Cell]:
        if test is None:
            return "", ""
        return figure(test.statistic, self.decimals), probability(test.p_value, self.decimals)


def test_name(text: str, tests: Sequence[Wald]) -> str:
    return f"{'F' if tests[0].df else 'χ²'}: {text}"
