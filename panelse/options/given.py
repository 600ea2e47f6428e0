"""The options of one call, sorted from flat keywords into their sets."""

from collections.abc import Mapping, Sized
from typing import Self, TypeVar

from panelse.common.messages import Note, quoted, suggestion
from panelse.common.records import record
from panelse.errors import UsageError
from panelse.options.commands import TAKES
from panelse.options.data import Reading, Sampling, Splitting, all_of
from panelse.options.declaration import OptionSet, flag
from panelse.options.estimation import Inference, Modelling
from panelse.options.output import Display, Execution

Keywords = Mapping[str, object]
Some = TypeVar("Some", bound=OptionSet)

# Programs written for version 0.1 may pass these to any of its Python functions, with a warning.
TAKEN_EVERYWHERE = frozenset(
    [
        *("sheet", "encoding", "separator", "decimal", "na", "date_format"),
        *("cluster", "entity", "time", "time_step", "where", "weights", "keep_singletons"),
        *("model", "left", "right", "gmm_weights"),
        *("se", "lags", "ssc", "psd", "dist", "level", "test", "reps", "seed", "wild_weights"),
        *("show", "stars", "digits", "label", "keep", "drop", "layout"),
        *("threads", "workers", "scheduler", "strict"),
    ]
)


def pick(kind: type[Some], keywords: Keywords) -> Some:
    """The set of options that these keywords give. None stands for the default."""
    names = [declared.name for declared in kind.declared()]
    return kind(**{name: keywords[name] for name in names if keywords.get(name) is not None})


def _differs(value: object, default: object) -> bool:
    return (
        len(value) > 0
        if isinstance(value, Sized) and not isinstance(value, str)
        else value != default
    )


@record
class Options:
    """The sets that commands share."""

    reading: Reading
    sampling: Sampling
    modelling: Modelling
    inference: Inference
    display: Display
    execution: Execution
    splitting: Splitting
    given: frozenset[str] = frozenset()  # set by the user, and not by default, --like or a study

    @classmethod
    def of(cls, command: str, keywords: Keywords) -> Self:
        known = [declared.name for declared in TAKES[command]]
        for name in keywords:
            if name not in known and name not in TAKEN_EVERYWHERE:
                hint = suggestion(name, known)
                raise UsageError(f"There is no option {quoted(name)} for {command}. {hint}")
        given = {name: value for name, value in keywords.items() if value is not None}
        defaults = {declared.name: declared.default for declared in TAKES[command]}
        own = frozenset(name for name, it in given.items() if _differs(it, defaults.get(name)))
        given = {**pick(Inference, {"like": given.get("like")}).conventions.flags, **given}
        return cls(
            reading=pick(Reading, given),
            sampling=pick(Sampling, given),
            modelling=pick(Modelling, given),
            inference=pick(Inference, given),
            display=pick(Display, given),
            execution=pick(Execution, given),
            splitting=pick(Splitting, given),
            given=own,
        )

    def unused(self, reasons: Mapping[str, str]) -> list[Note]:
        """A note for each option in `reasons` that the user gave, saying why it has no effect."""
        names = sorted(self.given & reasons.keys())
        return [Note(f"{flag(name)} has no effect: {reasons[name]}.") for name in names]

    def as_keywords(self) -> dict[str, object]:
        parts = [part for part in vars(self).values() if isinstance(part, OptionSet)]
        found = {it.name: getattr(part, it.name) for part in parts for it in part.declared()}
        return found | {"where": all_of(self.sampling.where), "filter": all_of(self.reading.filter)}
