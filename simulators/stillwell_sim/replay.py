"""Recorded levels, played back in real time."""

import csv
import math
from bisect import bisect_right
from datetime import datetime
from pathlib import Path


class Replay:
    """A CSV file with a header, then rows of time (ISO 8601, or seconds) and level in metres."""

    def __init__(self, path: Path) -> None:
        self._seconds: list[float] = []
        self._levels: list[float] = []
        rows = csv.reader(path.read_text(encoding="utf-8-sig", errors="replace").splitlines())
        for line, row in enumerate(rows, 1):
            if line == 1 or not any(row):
                continue
            try:
                is_number = row[0].replace(".", "", 1).isdigit()
                moment = float(row[0]) if is_number else datetime.fromisoformat(row[0]).timestamp()
                level = float(row[1])
            except (ValueError, IndexError):
                moment = math.nan
                level = math.nan
            last = self._seconds[-1] if self._seconds else -math.inf
            if not (math.isfinite(level) and moment > last):
                raise ValueError(
                    f"{path}: line {line}: write a later time, a comma, and a level in m"
                )
            self._seconds.append(moment)
            self._levels.append(level)
        if len(self._seconds) < 2:
            raise ValueError(f"{path}: it needs a header, then two rows or more of time and level")

    def level(self, elapsed: float) -> float:
        """Straight lines between rows, starting again at the end."""
        moment = self._seconds[0] + elapsed % (self._seconds[-1] - self._seconds[0])
        after = min(bisect_right(self._seconds, moment), len(self._seconds) - 1)
        start, end = self._seconds[after - 1 : after + 1]
        low, high = self._levels[after - 1 : after + 1]
        return low + (high - low) * (moment - start) / (end - start)
