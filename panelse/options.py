"""Every option, in small frozen groups. A field is named as its flag is."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self, get_args, get_origin

from panelse import limits
from panelse.errors import UsageError
from panelse.wording import listed, quoted, suggestion

ModelName = Literal["ols", "gmm", "logit", "probit", "poisson", "ologit", "tobit"]
Correction = Literal["each", "min", "none"]
Show = Literal["t", "se", "p", "ci"]
Package = Literal["reghdfe", "areg", "xtreg", "fixest"]

# What --like sets, unless it is given too. Its other conventions have no flag of their own.
_LIKE: dict[str, dict[str, object]] = {
    "reghdfe": {"ssc": "min", "psd": "repair"},
    "areg": {"keep_singletons": True},
    "xtreg": {"keep_singletons": True},
    "fixest": {"ssc": "min", "psd": "repair"},
}
SET_BY_LIKE = frozenset(name for preset in _LIKE.values() for name in preset)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def split_list(items: Iterable[str], separator: str = ",") -> tuple[str, ...]:
    """Split at each separator that stands outside backticks and brackets."""
    parts = []
    for item in items:
        depth, start = 0, 0
        for token in re.finditer(rf"`[^`]*`|[][(){re.escape(separator)}]", item):
            depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
            if token[0] == separator and depth <= 0:
                parts.append(item[start : token.start()])
                start = token.end()
        parts.append(item[start:])
    return tuple(part.strip() for part in parts)


@dataclass(frozen=True)
class Group:
    """Tidies lists and checks choices and ranges, for the command line and Python alike."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if option.type == tuple[str, ...]:
                if option.metadata.get("defines") and isinstance(value, Mapping):
                    value = [f"`{name}` = {_joined(text)}" for name, text in value.items()]
                several = isinstance(value, Iterable) and not isinstance(value, str)
                value = tuple(map(str, value if several else [value]))
                if option.metadata.get("commas", True):
                    value = tuple(filter(None, split_list(value)))
                object.__setattr__(self, option.name, value)
            elif get_origin(option.type) is Literal and value not in get_args(option.type):
                choices = listed(get_args(option.type), last="or")
                raise UsageError(f"{flag(option.name)} takes {choices}, not {quoted(value)}.")
            elif "range" in option.metadata and value is not None:
                low, high = option.metadata["range"]
                if not (isinstance(value, numbers.Integral) and low <= value <= high):
                    raise UsageError(
                        f"{flag(option.name)} takes a whole number from {low:,} to {high:,}, "
                        f"not {quoted(value)}."
                    )
                object.__setattr__(self, option.name, int(value))


def _joined(text: object) -> str:
    return " + ".join(map(str, text)) if isinstance(text, list | tuple) else str(text)


def whole(default: int | None, low: int, high: int) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def whole_texts() -> Any:
    """A flag that may repeat, and whose values are not split at commas."""
    return field(default=(), metadata={"commas": False})


def definitions() -> Any:
    """Texts of the form name = value. From Python they may come as a dict."""
    return field(default=(), metadata={"commas": False, "defines": True})


def all_of(conditions: Sequence[str]) -> str | None:
    """Conditions as one, to show. Each is parsed by itself."""
    if len(conditions) <= 1:
        return next(iter(conditions), None)
    return " & ".join(f"({condition})" for condition in conditions)


@dataclass(frozen=True)
class Reading(Group):
    """What settles a file that can be read two ways, and which of its rows are read."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    na: tuple[str, ...] = ()
    date_format: str | None = None
    filter: tuple[str, ...] = whole_texts()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sheet is not None:
            object.__setattr__(self, "sheet", str(self.sheet))
        names = {"tab": "\t", "\\t": "\t", "space": " ", "semicolon": ";", "pipe": "|"}
        names |= {"comma": ",", "point": ".", "dot": "."}
        for option in ("separator", "decimal"):
            mark = getattr(self, option)
            object.__setattr__(self, option, names.get(mark, mark))
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal takes point or comma, not {quoted(self.decimal)}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise UsageError("--separator takes one character, or tab, space, semicolon or pipe.")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError) as error:
            raise UsageError(
                f"--encoding {quoted(self.encoding)} is unknown. Try utf-8, cp1252 or utf-16."
            ) from error


@dataclass(frozen=True)
class Sampling(Group):
    """Which rows are used, and how they form a panel."""

    cluster: tuple[str, ...] = ()
    entity: str | None = None
    time: str | None = None
    time_step: str | None = None
    where: tuple[str, ...] = whole_texts()
    weights: str | None = None
    keep_singletons: bool = False
    let: tuple[str, ...] = definitions()
    set: tuple[str, ...] = definitions()


@dataclass(frozen=True)
class Modelling(Group):
    model: ModelName = "ols"
    left: float | None = None
    right: float | None = None
    gmm_weights: Literal["robust", "cluster"] = "robust"
    margins: bool = False
    first_stage: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model != "tobit" and (self.left, self.right) != (None, None):
            raise UsageError("--left and --right go with --model tobit.")
        if not self.is_linear and self.gmm_weights != "robust":
            raise UsageError("--gmm-weights goes with --model gmm, or with instruments.")
        if self.margins and not self.bounds:
            raise UsageError("--margins goes with --model logit, probit or poisson.")
        if not self.censoring[0] < self.censoring[1]:
            raise UsageError("--left (0 unless given; -inf for none) must lie below --right.")

    @property
    def is_linear(self) -> bool:
        return self.model in ("ols", "gmm")

    @property
    def bounds(self) -> tuple[int, ...]:
        """In the models that absorb effects, the outcomes that only an infinite one would fit."""
        return {"poisson": (0,), "logit": (0, 1), "probit": (0, 1)}.get(self.model, ())

    @property
    def censoring(self) -> tuple[float, float]:
        return self.left or 0.0, math.inf if self.right is None else self.right


@dataclass(frozen=True)
class Inference(Group):
    se: tuple[str, ...] = ()
    lags: int | None = whole(None, 0, limits.LAGS)
    ssc: Correction = "each"
    psd: Literal["blank", "repair"] = "blank"
    dist: Literal["auto", "t", "normal"] = "auto"
    level: float = 0.95
    test: tuple[str, ...] = whole_texts()
    reps: int | None = whole(None, 1, limits.REPS)
    seed: int = whole(2011, 0, 2**63)
    wild_weights: Literal["rademacher", "webb"] = "rademacher"
    like: Package | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.like is not None and self.like not in get_args(Package):
            choices = listed(get_args(Package), last="or")
            raise UsageError(f"--like takes {choices}, not {quoted(self.like)}.")
        if not (isinstance(self.level, numbers.Real) and 0 < float(self.level) < 1):
            raise UsageError(f"--level lies between 0 and 1, as in 0.95, not {self.level}.")

    @property
    def default_lags(self) -> int:
        return 2 if self.lags is None else self.lags


@dataclass(frozen=True)
class Display(Group):
    show: Show = "t"
    stars: bool = False
    digits: int | None = whole(None, 0, 15)
    label: Mapping[str, str] = field(default_factory=dict)
    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    layout: Literal["methods", "models"] = "methods"

    def __post_init__(self) -> None:
        super().__post_init__()
        given: Any = [self.label] if isinstance(self.label, str) else self.label
        if not isinstance(given, Mapping):
            given = dict(map(self._split_label, given))
        object.__setattr__(self, "label", dict(given))

    @staticmethod
    def _split_label(text: str) -> tuple[str, str]:
        name = split_list([text], "=")[0]  # a term may hold its own '=', as in I(a == 1)
        rest = text.lstrip()[len(name) :].lstrip()
        if not name or not rest.startswith("="):
            raise UsageError(f"--label takes name=Text, not {quoted(text)}.")
        return name, rest[1:]


@dataclass(frozen=True)
class Running(Group):
    threads: int | None = whole(None, 1, 4096)
    workers: int | None = whole(None, 1, 4096)
    scheduler: str | None = None
    strict: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers and self.scheduler:
            raise UsageError("--workers starts a cluster and --scheduler joins one. Choose one.")


GROUPS = (Reading, Sampling, Modelling, Inference, Display, Running)


@dataclass(frozen=True)
class Options:
    reading: Reading
    sampling: Sampling
    modelling: Modelling
    inference: Inference
    display: Display
    running: Running

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Sort flat keywords into their groups. None stands for the default."""
        owner = {option.name: group for group in GROUPS for option in fields(group)}
        given: dict[type, dict[str, Any]] = {group: {} for group in GROUPS}
        for name, value in [*_LIKE.get(str(keywords.get("like")), {}).items(), *keywords.items()]:
            if name not in owner:
                raise UsageError(f"There is no option {quoted(name)}. {suggestion(name, owner)}")
            if value is not None:
                given[owner[name]][name] = value
        return cls(*(group(**values) for group, values in given.items()))

    def as_keywords(self) -> dict[str, Any]:
        found = {
            name: value for group in vars(self).values() for name, value in vars(group).items()
        }
        return found | {"where": all_of(self.sampling.where), "filter": all_of(self.reading.filter)}
