"""CSV and JSON at full precision."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from panelse.wording import printable

Records = tuple[Sequence[str], Sequence[Sequence[Any]]]  # a header, and rows


def strict(value: Any) -> Any:
    """Plain Python values, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_csv(records: Records) -> str:
    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return strict(value)
        text = printable(value)
        # The apostrophe keeps a spreadsheet from running the text as a formula.
        return "'" + text if re.match(r"\s*(?!-[0-9.]+(e-?[0-9]+)?$)[-=+@]", text) else text

    header, rows = records
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in [header, *rows])
    return text.getvalue()


def to_json(document: Mapping[str, Any]) -> str:
    return json.dumps(strict(document), indent=2, allow_nan=False, default=str) + "\n"
