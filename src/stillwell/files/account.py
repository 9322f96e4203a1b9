"""What was read from a file, and what was passed over."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwell.files.columns import Column, listed

# Where a unit, a zone or a choice came from. Any other origin starts with "file".
OPTION = "option"
SETTING = "setting"
DEFAULT = "default"
IN_HEADER = "file: header"
ABOVE_HEADER = "file: above the header"
IN_CELLS = "file: cells"


class Tally(NamedTuple):
    """How often something was met, and where first."""

    times: int
    line: int
    example: str


class Skipped:
    """What was passed over or put right, by reason."""

    def __init__(self) -> None:
        self.tallies: dict[str, Tally] = {}

    def add(self, reason: str, line: int, example: str = "", count: int = 1) -> None:
        first = self.tallies.get(reason) or Tally(0, line, example.strip()[:60])
        self.tallies[reason] = Tally(first.times + count, first.line, first.example)

    def add_lines(self, reason: str, lines: NDArray[np.int64], example: str = "") -> None:
        """Count each of these lines. There may be none."""
        if len(lines):
            self.add(reason, lines[0], example, len(lines))

    def count(self, reason: str) -> int:
        return self.tallies[reason].times if reason in self.tallies else 0

    def messages(self, path: Path) -> list[str]:
        messages = []
        for reason, tally in self.tallies.items():
            message = f"{path}: {tally.times} {reason}; the first is on line {tally.line}"
            messages.append(f"{message}: {tally.example!r}" if tally.example else message)
        return messages


class Account:
    """Gathers the one line that tells what was read."""

    def __init__(self) -> None:
        self._facts: dict[str, dict[str, None]] = {}
        self.used: set[str] = set()  # labels of columns
        self.unused_series: list[str] = []

    def tell(self, subject: str, fact: str) -> None:
        self._facts.setdefault(subject, {})[fact] = None

    def use(self, *columns: Column) -> None:
        self.used.update(column.label for column in columns)

    def is_used(self, column: Column) -> bool:
        return column.label in self.used

    def line(self, path: Path, columns: Iterable[Column], other_sheets: list[str]) -> str:
        parts = [f"{subject} {', '.join(facts)}" for subject, facts in self._facts.items()]
        # A role that has two columns, one under each of two headers.
        parts = [part.replace(", = ", ", also ") for part in parts]
        unused = dict.fromkeys(c.header for c in columns if c.header and not self.is_used(c))
        for kind, names in (
            ("columns", list(unused)),
            ("series", self.unused_series),
            ("sheets", other_sheets),
        ):
            if names:
                parts.append(f"unused {kind}: {listed(names, 30)}")
        return f"read {path}: {'; '.join(parts)}"
