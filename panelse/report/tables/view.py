"""Applies the display options: which terms are shown, their labels, and their statistics."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from panelse.common.messages import find_name, quoted, suggestion
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.formula.terms import EstimateName, TermName, named, read_terms, same_as
from panelse.formula.tree import term_name
from panelse.methods.result import MethodResult
from panelse.options import Display
from panelse.postestimation.wald import Wald
from panelse.regression.results import ModelResult
from panelse.report.tables.cells import DASH, Cell, Figure, figure, plain, probability, stars
from panelse.sample.estimation_sample import GroupName
from panelse.sample.parsed_options import ParsedOptions


def matching(pattern: str, terms: Sequence[TermName]) -> list[TermName]:
    """The terms so named, or those that a pattern with * covers."""
    if found := named(pattern, terms):
        return found
    from fnmatch import fnmatchcase

    pattern = re.sub(r"[\[?]", r"[\g<0>]", pattern)
    covered = {term.canonical for term in terms if fnmatchcase(term, pattern)}
    return [term for term in terms if term.canonical in covered]


def no_match(flag: str, pattern: str, terms: Sequence[str]) -> UsageError:
    return UsageError(f"{flag} {quoted(pattern)} matches no term. {suggestion(pattern, terms)}")


def by_estimate(model: ModelResult) -> dict[str | None, dict[str, MethodResult]]:
    """Columns that share an estimate: the pooled one (None), then each Fama–MacBeth dimension."""
    groups: dict[str | None, dict[str, MethodResult]] = {None: {}}
    for asked, column in model.distinct_columns.items():
        groups.setdefault(column.groups.dimension if column.groups else None, {})[asked] = column
    return {key: columns for key, columns in groups.items() if columns}


@record
class View:
    display: Display
    level: float
    sets: Mapping[str, Sequence[str]]  # the terms of each --set, as written
    file_labels: Mapping[str, str]

    @staticmethod
    def of(display: Display, setups: Sequence[ParsedOptions]) -> "View":
        sets: dict[str, list[str]] = defaultdict(list)
        for setup in setups:
            for name, terms in setup.names.sets.items():
                sets[name] += [it for it in map(term_name, terms) if it not in sets[name]]
        labels = {name: text for it in reversed(setups) for name, text in it.file_labels.items()}
        level = setups[0].options.inference.level if setups else 0.95
        return View(display, level, dict(sets), labels)

    def matching(self, pattern: str, terms: Sequence[TermName]) -> list[TermName]:
        """The terms that one item of --keep or --drop covers. A --set stands for its terms."""
        if pattern not in self.sets:
            return matching(pattern, terms)
        return [term for member in self.sets[pattern] for term in named(member, terms)]

    def patterns(self) -> list[tuple[str, str]]:
        """Each item of --keep and --drop, after its flag."""
        flags = {"--keep": self.display.keep, "--drop": self.display.drop}
        return [(flag, pattern) for flag, patterns in flags.items() for pattern in patterns]

    def check(self, variables: Iterable[TermName]) -> None:
        known = list(dict.fromkeys(variables))
        for flag, pattern in self.patterns():
            if not self.matching(pattern, known):
                raise no_match(flag, pattern, known)

    def shown(self, terms: Sequence[TermName]) -> list[int]:
        """The positions of the terms to show, in the model's order."""
        chosen = set(self.as_kept(terms))
        return [position for position, term in enumerate(terms) if term in chosen]

    def as_kept(self, terms: Sequence[TermName]) -> list[TermName]:
        """The terms to show, in the order of --keep."""
        keep, drop = self.display.keep, self.display.drop
        kept = [term for it in keep for term in self.matching(it, terms)] if keep else terms
        kept = [*kept, *(term for term in terms if isinstance(term, EstimateName))]
        dropped = {term for pattern in drop for term in self.matching(pattern, terms)}
        return [term for term in dict.fromkeys(kept) if term not in dropped]

    def label(self, term: str) -> str | None:
        """The label of a term, a column, a --set or a group, if it has one."""
        for labels in (self.display.label, self.file_labels):
            if key := find_name(term, labels):
                return labels[key]
        if not isinstance(term, TermName):
            return None
        for key, text in self.display.label.items():
            if len(meant := read_terms(key)) == 1 and same_as(meant[0], [term]):
                return text
        # A dummy takes the label of its variable.
        part, *others = term.parts
        if not others and part.variable and part.level is not None:
            label = self.label(read_terms(part.variable)[0])
            return label and f"{label} = {part.level}"
        return None

    def name(self, term: str) -> str:
        """Its label, or else as it was written. An interaction takes the labels of its parts."""
        if (label := self.label(term)) is not None:
            return label
        parts = [TermName.of_parts([it]) for it in term.parts] if isinstance(term, TermName) else []
        if len(parts) > 1 and term == ":".join(parts) and any(map(self.label, parts)):
            return " × ".join(map(self.name, parts))
        return re.sub(r"`([^`]+)`", r"\1", term) if term != "`Intercept`" else term

    def group_name(self, group: str) -> str:
        """As in big=1, unless that or its columns have labels."""
        if (label := self.display.label.get(group)) or not isinstance(group, GroupName):
            return label or group
        return ", ".join(
            f"{label} = {value}" if (label := self.label(name)) else f"{name}={value}"
            for name, value in group.values
        )

    def caption(self, columns: Sequence[MethodResult]) -> str:
        normal = all(c.df is None and not c.own_p_value for c in columns)
        return {
            "t": "z-statistics" if normal else "t-statistics",
            "se": "standard errors",
            "p": "p-values",
            "ci": f"{self.level * 100:g}% confidence intervals",
        }[self.display.show]

    def amount(self, value: float) -> Cell:
        """A number in the units of a coefficient, with enough digits not to read as zero."""
        digits = self.display.digits
        return figure(value, 4, 2) if digits is None else figure(value, digits, 1)

    @property
    def decimals(self) -> int:
        return 3 if self.display.digits is None else self.display.digits

    def values(self, column: MethodResult, position: int) -> list[float]:
        match self.display.show:
            case "t":
                return [column.statistic[position]]
            case "se":
                return [column.std_error[position]]
            case "p":
                return [column.p_value[position]]
        return list(column.interval[:, position])

    def cell(self, column: MethodResult, position: int) -> Cell:
        values = self.values(column, position)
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
        return Figure(f"[{low}, {high}]", tuple(values))

    def starred(self, cell: Cell, column: MethodResult, position: int) -> Cell:
        if self.display.stars and isinstance(cell, Figure):
            return replace(cell, stars=stars(column.p_value[position]))
        return cell

    def test_cells(self, test: Wald | None) -> tuple[Cell, Cell]:
        if test is None:
            return "", ""
        return figure(test.statistic, self.decimals), probability(test.p_value, self.decimals)


def test_name(text: str, tests: Sequence[Wald]) -> str:
    kinds = dict.fromkeys(
        "F" if test.df else "χ²" for test in tests if not math.isnan(test.statistic)
    )
    return f"{' or '.join(kinds) or ('F' if tests[0].df else 'χ²')}: {text}"
