"""Parses the linear restrictions of --test, such as "a = b, 2 * c + d = 1"."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from panelse.common.messages import quoted, suggestion
from panelse.common.records import record
from panelse.engine.batch import Floats
from panelse.errors import UsageError
from panelse.formula.terms import TermName, find_term, named, read_terms
from panelse.formula.tokens import mistake
from panelse.formula.tree import Term, term_name
from panelse.options import split_list

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_PIECE = re.compile(rf"`[^`]*`|\[[^]]*\]|(?<![\w.]){_NUMBER.pattern}|.", re.DOTALL)


@record
class Hypothesis:
    """For each restriction: Σ weight × term = value."""

    text: str
    weights: tuple[dict[str, float], ...]
    values: tuple[float, ...]

    def unknown(self, terms: Sequence[TermName]) -> list[str]:
        rows, _ = self._written_out(terms)
        return [name for row in rows for name in row if find_term(name, terms) is None]

    def _written_out(self, terms: Sequence[TermName]) -> tuple[list[dict[str, float]], list[float]]:
        """With a restriction for each term of a C(ind) or a lag(x, 1:3) that stands alone."""
        rows, values = list[dict[str, float]](), list[float]()
        for row, value in zip(self.weights, self.values, strict=True):
            several = [row]
            if len(row) == 1 and not value and find_term(name := next(iter(row)), terms) is None:
                each = lags if len(lags := read_terms(name)) > 1 else [TermName(name)]
                several = [{term: 1.0} for it in each for term in named(it, terms) or [it]]
            rows, values = rows + several, values + [value] * len(several)
        return rows, values

    def matrix(self, terms: Sequence[TermName]) -> tuple[Floats, Floats]:
        """R and r of R·b = r, without the restrictions that follow from the others."""
        all_weights, values = self._written_out(terms)
        rows = np.zeros((len(values), len(terms) + 1))
        rows[:, -1] = values
        for row, weights in zip(rows, all_weights, strict=True):
            for name, weight in weights.items():
                row[terms.index(name if name in terms else find_term(name, terms) or "")] += weight
        if np.linalg.matrix_rank(rows[:, :-1]) == len(rows):
            return rows[:, :-1], rows[:, -1]
        kept: list[int] = []
        for position in range(len(rows)):
            tried = rows[[*kept, position]]
            if np.linalg.matrix_rank(tried[:, :-1]) > len(kept):
                kept.append(position)
            elif np.linalg.matrix_rank(tried) > len(kept) or not tried[-1, :-1].any():
                raise UsageError(
                    f"--test {quoted(self.text)} contradicts itself or tests nothing. "
                    "Write restrictions such as a = b."
                )
        return rows[kept, :-1], rows[kept, -1]


def not_a_term(name: str, terms: Sequence[str], flag: str = "--test") -> UsageError:
    return UsageError(
        f"{flag} names {quoted(name)}, which is not an estimated term. {suggestion(name, terms)}"
    )


def parse_hypothesis(text: str, sets: Mapping[str, Sequence[Term]] | None = None) -> Hypothesis:
    """`a` alone means a = 0, as a --set does for all its terms. `a = b = c` is two restrictions."""
    weights, values = list[dict[str, float]](), list[float]()
    for equation in split_list([text]):
        if members := (sets or {}).get(re.sub(r"\s*==?\s*0$", "", equation)):
            weights += [{term_name(term): 1.0} for term in members]
            values += [0.0] * len(members)
            continue
        parts = split_list([equation.replace("==", "\0=")], "=")  # == outside a term is = too
        sides = [side.rstrip("\0 ").replace("\0", "=") for side in parts]
        sums = [_linear(side, text) for side in (sides if len(sides) > 1 else [*sides, "0"])]
        for left in sums[:-1]:
            row = {name: left.get(name, 0) - sums[-1].get(name, 0) for name in left | sums[-1]}
            values.append(-row.pop("", 0.0))
            weights.append(row)
    return Hypothesis(text.strip(), tuple(weights), tuple(values))


def _linear(side: str, whole: str) -> dict[str, float]:
    """Each name's weight in a sum of products. The constant goes under the empty name."""
    total: dict[str, float] = {}
    weight, name, operator = 1.0, "", "*"
    pieces = _split(side)
    for position, (piece, following) in enumerate(pieces):
        where = max(whole.find(side), 0) + max(side.find(piece), 0)
        if not piece and position == 0 and following in ("+", "-"):
            weight = -1.0 if following == "-" else 1.0
            continue
        if _NUMBER.fullmatch(piece) and (float(piece) or operator == "*") and float(piece) < 1e300:
            weight = weight * float(piece) if operator == "*" else weight / float(piece)
        elif not piece or name or operator == "/" or _NUMBER.fullmatch(piece):
            raise mistake(whole, where, "Expected a linear restriction here, such as 2 * a = b.")
        else:
            name = piece
        if following in ("*", "/"):
            operator = following
        else:
            total[name] = total.get(name, 0.0) + weight
            weight, name, operator = -1.0 if following == "-" else 1.0, "", "*"
    if not np.isfinite(list(total.values())).all():
        raise mistake(whole, 0, "A number here is too large.")
    return total


def _split(side: str) -> list[tuple[str, str]]:
    """Operands, each with the operator after it. Brackets belong to a term's name."""
    pieces, start, depth = [], 0, 0
    for match in _PIECE.finditer(side):
        depth += (match[0] == "(") - (match[0] == ")")
        if depth == 0 and match[0] in ("+", "-", "*", "/"):
            pieces.append((side[start : match.start()].strip(), match[0]))
            start = match.end()
    return [*pieces, (side[start:].strip(), "")]
