"""A figure that is saved when its block ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stillwell.errors import InputError, unwritable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PALE = "#c6dbef"
MEDIUM = "#6baed6"
DARK = "#08306b"
WARNING = "#d95f02"
_STYLE = {"axes.grid": True, "grid.alpha": 0.3, "axes.axisbelow": True, "font.size": 9}


@contextmanager
def saved_figure(path: Path, title: str, width: float, height: float) -> Iterator["Figure"]:
    try:
        import matplotlib
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need matplotlib; install Stillwell with its `plot` extra") from None
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot is saved as .png, .svg or .pdf; end its name with one")
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), layout="constrained")
        # A user's name must not be read as a formula.
        figure.suptitle(title, parse_math=False)
        yield figure
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise unwritable(path, error) from None
