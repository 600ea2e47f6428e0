"""What every plot shares: its style, its panels, and the way to an image's bytes."""

import io
import logging
import os
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from panelse.common.messages import printable
from panelse.errors import UsageError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = 24
MARKS = "os^Dv<>p"
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.usetex": False,
    "svg.hashsalt": "panelse",  # so that a rerun gives the same bytes
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def _cache_folder() -> Iterator[None]:
    """Gives matplotlib a cache folder.

    Without a home folder it would warn, and leave one behind.
    """
    if "MPLCONFIGDIR" in os.environ or os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        yield
        return
    with tempfile.TemporaryDirectory(prefix="panelse-") as folder:
        os.environ["MPLCONFIGDIR"] = os.fspath(Path(folder))
        try:
            yield
        finally:
            del os.environ["MPLCONFIGDIR"]


def to_image(draw: Callable[["Figure"], None], format: str) -> bytes:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    image = io.BytesIO()
    with _cache_folder(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        matplotlib = import_extra("matplotlib", "plot", "Drawing a plot")
        with matplotlib.rc_context(_STYLE):
            figure = import_extra("matplotlib.figure", "plot", "").Figure(layout="constrained")
            draw(figure)
            figure.savefig(image, format=format, dpi=150, metadata=_UNDATED.get(format))
    return image.getvalue()


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width)


def add_title(figure: "Figure", title: str) -> None:
    figure.suptitle(wrapped(title, int(11.5 * figure.get_figwidth())))


def panels_for(
    figure: "Figure",
    titles: Sequence[str],
    height: float,
    sharex: bool = False,
    sharey: bool = True,
) -> list["Axes"]:
    if not 0 < len(titles) <= _PANELS:
        raise UsageError(f"A plot shows from 1 to {_PANELS} terms. Choose them with --keep.")
    across = 2 if len(titles) == 4 else min(len(titles), 3)
    down = -(-len(titles) // across)
    figure.set_size_inches(max(5.5, 2.0 + 2.6 * across), 0.8 + down * height)
    axes = list(figure.subplots(down, across, squeeze=False, sharey=sharey, sharex=sharex).flat)
    for spare in axes[len(titles) :]:
        spare.remove()
    for panel, title in zip(axes, titles, strict=False):
        panel.set_title(wrapped(title, 30 if across > 1 else 50), fontweight="bold")
        panel.locator_params(axis="x", nbins=4)
    return axes[: len(titles)]


def name_rows(panel: "Axes", names: Sequence[str]) -> None:
    panel.set_yticks(range(len(names)), [wrapped(name, 40) for name in names])
    panel.set_ylim(len(names) - 0.5, -0.5)
