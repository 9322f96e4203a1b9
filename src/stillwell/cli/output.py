"""How commands print. Results go to standard output, and all else to standard error."""

import json
import math
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from stillwell.errors import unwritable


def write_output(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise unwritable(path, error) from None


def note(text: str) -> None:
    print(text, file=sys.stderr)


class Progress:
    """Shows on standard error how far a task is, once it has proved slow."""

    def __init__(self) -> None:
        self._task = ""
        self._due = 0.0
        self._shown = False

    def __call__(self, task: str, done: float) -> None:
        live = sys.stderr.isatty()
        now = time.monotonic()
        if task != self._task:
            self._task = task
            self._due = now + 0.3
            self._shown = False
        if (now >= self._due and done < 1) or (self._shown and done >= 1):
            self._due = now + (0.2 if live else 5)
            self._shown = done < 1
            print(f"{task}: {done:4.0%}", end="\r" if live and done < 1 else "\n", file=sys.stderr)


def figure(value: float | None, digits: int = 4) -> str:
    """A number to so many significant digits, with no exponent; a dash for an unknown one."""
    if value is None or not math.isfinite(value):
        return "–"
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{min(max(decimals, 0), 9)}f}"


def print_columns(rows: Iterable[Sequence[str]], align: str, indent: int = 2) -> None:
    """Rows as aligned columns; `align` has a < or > for each."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        cells = (
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=False)
        )
        print((" " * indent + "  ".join(cells)).rstrip())


def _with_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_nulls(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_nulls(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(figures: Any) -> None:
    is_utf8 = (sys.stdout.encoding or "").lower().replace("-", "") == "utf8"
    print(json.dumps(_with_nulls(figures), indent=2, ensure_ascii=not is_utf8))
