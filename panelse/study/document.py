"""Reads a study file's TOML, and checks its version."""

import re
import tomllib
from pathlib import Path

from panelse.common.messages import BACKSLASHES, opening, printable
from panelse.errors import UsageError

VERSION = 1
_MOST_BYTES = 1 << 20


def read_document(path: Path) -> dict[str, object]:
    """The file's keys, less `version`."""
    label = printable(str(path))
    with opening(str(path), f"{label} is a folder. Name a study file."), path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise UsageError(f"{label} is too large to be a study file. Is it the data?")
    try:
        document = tomllib.loads(content.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise UsageError(f"{label}, line {line}: this is not UTF-8. Save it as UTF-8.") from error
    except ValueError as error:
        advice = _on_backslashes(content.decode("utf-8-sig"), str(error))
        raise UsageError(f"{label} is not valid TOML. {error}.{advice}") from error
    except RecursionError as error:
        raise UsageError(
            f"{label} nests its lists or tables too deeply. Write each table as [[table]]."
        ) from error

    version = document.pop("version", VERSION)
    if type(version) is not int or version < 1:
        raise UsageError(f"{label}: version takes a whole number. Write version = {VERSION}.")
    if version > VERSION:
        raise UsageError(
            f"{label} has a version above {VERSION}, which is the latest that this panelse reads. "
            "Upgrade panelse."
        )
    return document


def _on_backslashes(text: str, error: str) -> str:
    """Advice, if the error lies in a line such as file = "C:\\Users\\data.csv"."""
    place = re.search(r"at line ([0-9]+)", error)
    line = text.rstrip().split("\n")[: int(place[1]) if place else None][-1].strip()
    if not re.search(r'"[^"]*\\', line):
        return ""
    mended = re.sub(r"\\+", "/", line)
    return f" {BACKSLASHES}: {printable(mended)}"
