"""The table of steps, and the way from a step's text to the step."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from panelse.common.messages import quoted, suggestion
from panelse.common.stata_and_r import our_step
from panelse.errors import DataError, PanelseError, UsageError, within
from panelse.files.table import NoColumnError
from panelse.formula.tokens import Tokens, mistake
from panelse.options.declaration import flag
from panelse.steps.append import Append
from panelse.steps.base import Step
from panelse.steps.collapse import Collapse
from panelse.steps.columns import Panel, Rename, Select
from panelse.steps.complete import Complete
from panelse.steps.controls import Balance, Match
from panelse.steps.join import Join
from panelse.steps.reading import OF_FIRST_FILE
from panelse.steps.regressions import Fit, Groups
from panelse.steps.reshape import Long, Wide
from panelse.steps.rows import Distinct, Drop, Keep
from panelse.steps.syntax import StepParser
from panelse.steps.variables import Each, Let

STEPS: Mapping[str, type[Step]] = {
    "let": Let,
    "each": Each,
    "keep": Keep,
    "drop": Drop,
    "select": Select,
    "rename": Rename,
    "panel": Panel,
    "distinct": Distinct,
    "join": Join,
    "append": Append,
    "collapse": Collapse,
    "long": Long,
    "wide": Wide,
    "complete": Complete,
    "fit": Fit,
    "groups": Groups,
    "balance": Balance,
    "match": Match,
}
_SORTS = ("sort", "gsort", "arrange", "sort_values")


class Written(NamedTuple):
    """A step as the user wrote it."""

    step: Step
    name: str
    text: str
    label: str | None

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Makes any error name the step, and point at a column that it lacks."""
        with within(f"{place} ({self.name})"):
            try:
                yield
            except MemoryError:
                raise DataError(
                    "There is not enough memory for this step. Let a join bring fewer columns "
                    "with columns=, or leave out rows and columns in an earlier step."
                ) from None
            except NoColumnError as error:
                raise self._with_caret(error, error.name) from None
            except DataError as error:
                advises_flag = any(flag(name) in str(error) for name in OF_FIRST_FILE)
                if advises_flag and any(other.is_path for other in self.step.others):
                    advice = "That holds for a first file only, so prepare any other by itself."
                    error.args = (f"{str(error).rstrip('.')}. {advice}",)
                raise

    def _with_caret(self, error: PanelseError, name: str) -> PanelseError:
        tokens = Tokens(self.text)
        tokens.take()
        while tokens.next.kind != "end":
            if tokens.next.text == name and not (tokens.sees_call() or tokens.sees_assignment()):
                error.args = mistake(self.text, tokens.next.start, str(error)).args
                break
            tokens.take()
        return error


def parse_step(text: object) -> Written:
    if not isinstance(text, str):
        raise UsageError(f'Give each step as text, such as "keep(at > 0)", not {quoted(text)}.')
    # The first word is judged before the rest, which may be in another language.
    word = re.match(r"\s*(\w*)\s*(\(?)", text)
    assert word is not None
    if word[1] not in STEPS or not word[2]:
        raise mistake(text, word.start(1), _not_a_step(word[1]))
    parser, kind = StepParser(text), STEPS[word[1]]
    parser.step, parser.takes_label = parser.tokens.take().text, kind.changes_rows
    parser.tokens.expect("(")
    step = kind.parse(parser)
    parser.tokens.expect(")", "Expected ',' or ')' here.")
    parser.tokens.finish("The step has ended. Give each step by itself.")
    return Written(step, word[1], text.strip(), parser.keywords.get("label"))


def _not_a_step(name: str) -> str:
    if name in STEPS:
        return f"A step's arguments go in brackets, as in {STEPS[name].usage}."
    if not name:
        return "Expected a step here, such as keep(at > 0)."
    hint = f"Write {ours}." if (ours := our_step(name)) else suggestion(name, STEPS)
    if name in _SORTS:
        hint = "None is needed: lags, windows and distinct() go by time, not by the rows' order."
    return f"There is no step {quoted(name)}. {hint}"
