"""Writes out the models that sw() and csw() make of one formula, as R's fixest does."""

import math
import re
from collections.abc import Sequence
from itertools import accumulate, product
from typing import NamedTuple

from panelse.common import limits
from panelse.errors import UsageError
from panelse.formula.tokens import Tokens
from panelse.options import split_list

STEPWISE = ("sw", "csw", "sw0", "csw0")
_COLUMN = r"(?:`[^`]*`|[\w.]+(?:\([^()]*\))?)"


class _Call(NamedTuple):
    start: int
    end: int
    choices: list[str]


def written_out(text: str) -> list[str]:
    """Each model's formula. The leftmost call varies slowest."""
    if not (calls := _calls(text)):
        return [text]
    if (count := math.prod(len(call.choices) for call in calls)) > limits.MODELS:
        raise UsageError(f"The formula makes {count:,} models, and the limit is {limits.MODELS}.")
    formulas = []
    for chosen in product(*(call.choices for call in calls)):
        formula = text
        for call, choice in reversed(list(zip(calls, chosen, strict=True))):
            formula = _replaced(formula[: call.start], choice, formula[call.end :])
        formulas.append(formula.strip())
    return formulas


def _calls(text: str) -> list[_Call]:
    tokens, calls = Tokens(text), []
    while tokens.next.kind != "end":
        if not tokens.sees_call(*STEPWISE):
            tokens.take()
            continue
        function, choices = tokens.take(), list[str]()
        tokens.expect("(")
        while not choices or tokens.accept(","):
            choices.append(tokens.argument())
        end = tokens.next.end
        tokens.expect(")")
        if function.text.startswith("c"):
            choices = list(accumulate(choices, lambda so_far, term: f"{so_far} + {term}"))
        calls.append(_Call(function.start, end, [""] * function.text.endswith("0") + choices))
    return calls


def _combined_with_each(before: str, parts: Sequence[str], after: str) -> str:
    """^ takes no brackets, so (a + b)^year is written as a^year + b^year."""
    start = len(re.split(rf"(?:{_COLUMN}\s*\^\s*)+$", before)[0])
    end = len(after) - len(re.split(rf"^(?:\s*\^\s*{_COLUMN})+", after)[-1])
    each = (before[start:] + part.strip() + after[:end] for part in parts)
    return before[:start] + " + ".join(each) + after[end:]


def _replaced(before: str, choice: str, after: str) -> str:
    """An empty choice takes a sign beside it along, and a sum within a product gets brackets."""
    left, right = before.rstrip(), after.lstrip()
    if choice:
        is_factor = left.endswith(("*", ":", "-")) or right.startswith(("*", ":"))
        is_sum = len(parts := split_list([choice], "+")) > 1
        if is_sum and (left.endswith("^") or right.startswith("^")):
            return _combined_with_each(before, parts, after)
        return f"{before}({choice}){after}" if is_factor and is_sum else before + choice + after
    for signs in (("*", ":", "^"), ("+",)):
        if left.endswith(signs):
            return left[:-1].rstrip() + after
        if right.startswith(signs):
            return before + right[1:].lstrip()
    return left[:-1].rstrip() + after if left.endswith(("|", "-")) else f"{before}1{after}"
