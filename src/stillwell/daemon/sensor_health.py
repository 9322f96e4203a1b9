"""Follows each sensor's state, and logs its changes."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stillwell.drivers import Reading
from stillwell.kernel.common import quality_of
from stillwell.record import QUALITY_NAMES, Channels, Flag, Records, flag_names, iso_time
from stillwell.status import SensorStatus

log = logging.getLogger(__name__)

_NOT_READ_YET = -1
_OWN_FLAGS = ~int(Flag.CLOCK_UNSYNCED)
# A sensor that keeps changing state gets this many log lines a minute, and a count in the status.
_LINES_A_MINUTE = 6
_LATEST = np.dtype([("flags", "<i8"), ("level", "<f8"), ("time", "<f8"), ("clock", "<f8")])


class LastReading(NamedTuple):
    """Of one sensor. Its monotonic `clock` is NaN until it has been read."""

    name: str
    flags: int
    value: float
    clock: float
    failures: int


@dataclass
class _Notes:
    detail: str = ""
    failures: int = 0
    last_good: str | None = None
    logged_minute: float = 0.0
    logged_lines: int = 0

    def may_log(self) -> bool:
        minute = time.monotonic() // 60
        if minute != self.logged_minute:
            self.logged_minute = minute
            self.logged_lines = 0
        self.logged_lines += 1
        return self.logged_lines <= _LINES_A_MINUTE


class SensorHealth:
    """Each sensor's latest state, and its count of failures."""

    def __init__(self, channels: Channels) -> None:
        self.changes = 0  # of any sensor's flags
        self._notes: dict[str, _Notes] = {}
        self._latest = np.zeros(0, _LATEST)
        # The last cycle's channels and flags. While they repeat, only the last records matter.
        self._state: tuple[bytes, bytes] | None = None
        self._unnoted: Records | None = None
        self.use_sensors(channels)

    def use_sensors(self, channels: Channels) -> None:
        names = channels.sensors
        self._measures = dict(zip(names, channels.measures, strict=False))
        self._note_latest()
        self._state = None
        earlier = dict(zip(self._notes, self._latest.tolist(), strict=True))
        unread = (_NOT_READ_YET, math.nan, math.nan, math.nan)
        self._latest = np.array([earlier.get(name, unread) for name in names], _LATEST)
        self._notes = {name: self._notes.get(name) or _Notes() for name in names}

    def update(self, levels: Records, readings: Sequence[tuple[str, Reading]]) -> bool:
        """Take in one cycle's level records and the readings behind them. True on any change."""
        state = (levels["channel"].tobytes(), levels["flags"].tobytes())
        if state == self._state:
            self._unnoted = levels
            return False
        self._state = state
        self._note_latest()
        channels = levels["channel"].astype(np.intp)
        flags = levels["flags"] & _OWN_FLAGS
        changed = np.flatnonzero(self._latest["flags"][channels] != flags).tolist()
        for index in changed:
            name, reading = readings[index]
            bits = int(flags[index])
            before = self._latest[channels[index]]
            notes = self._notes[name]
            notes.detail = reading.detail
            was_known = not math.isnan(before["level"])
            is_first = before["flags"] == _NOT_READ_YET
            if math.isnan(levels[index]["level"]) and (was_known or is_first):
                if not bits & Flag.EXCLUDED:
                    notes.failures += 1
                notes.last_good = iso_time(before["time"]) if was_known else None
            if notes.may_log():
                text = ", ".join(flag_names(bits)) or "good"
                if reading.detail:
                    text += f": {reading.detail}"
                log.log(logging.WARNING if bits else logging.INFO, "sensor %s: %s", name, text)
            before["flags"] = bits
        self._unnoted = levels
        self.changes += len(changed)
        return bool(changed)

    def _note_latest(self) -> None:
        if (levels := self._unnoted) is not None:
            self._latest["level"][levels["channel"]] = levels["level"]
            self._latest["time"][levels["channel"]] = levels["time"]
            self._latest["clock"][levels["channel"]] = levels["clock"]
            self._unnoted = None

    def oldest_clock(self) -> float:
        """Of the sensors' last readings, if one cycle has given them all. Otherwise −∞."""
        levels = self._unnoted
        if levels is None or len(levels) < len(self._notes):
            return -math.inf
        return min(levels["clock"].tolist())

    def last_readings(self) -> list[LastReading]:
        self._note_latest()
        return [
            LastReading(name, flags, level, clock, notes.failures)
            for (name, notes), (flags, level, _, clock) in zip(
                self._notes.items(), self._latest.tolist(), strict=True
            )
        ]

    def status(self) -> dict[str, SensorStatus]:
        self._note_latest()
        sensors = {}
        for (name, notes), latest in zip(self._notes.items(), self._latest.tolist(), strict=True):
            flags, level, read_at, _ = latest
            is_known = not math.isnan(level)
            measures = self._measures.get(name, "level")
            sensors[name] = SensorStatus(
                quality=QUALITY_NAMES[quality_of(level, flags)],
                flags=flag_names(max(0, flags)),
                level=round(level, 5) if is_known and measures == "level" else None,
                detail=notes.detail,
                failures=notes.failures,
                last_good=iso_time(read_at) if is_known else notes.last_good,
                measures=measures,
                value=level if is_known and measures != "level" else None,
            )
        return sensors
