"""A zone's offset at each of a file's times, through the changes of its clocks."""

import math
from datetime import UTC, datetime, tzinfo

import numpy as np

from stillwell.errors import InputError
from stillwell.files.account import DEFAULT
from stillwell.files.table_file import TableFile
from stillwell.files.timestamps import DAY
from stillwell.files.zones import StatedZone
from stillwell.record import Floats

_QUARTER_HOUR = 900
_HOUR = 3600
# Rows of several series may be logged this far out of order.
_JITTER = 60


def _both_offsets(zone: tzinfo, local: Floats) -> tuple[Floats, Floats]:
    """At each local time, the offset before a change of the clocks, and the one after it.

    The first is greater for a time that comes twice, and less for one that is skipped.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        offsets = np.full(len(local), fixed.total_seconds())
        return offsets, offsets
    quarters, places = np.unique(local // _QUARTER_HOUR, return_inverse=True)
    starts = [datetime.fromtimestamp(quarter * _QUARTER_HOUR, UTC) for quarter in quarters]
    first, second = (
        np.array([s.timestamp() - s.replace(tzinfo=zone, fold=fold).timestamp() for s in starts])
        for fold in (0, 1)
    )
    return first[places], second[places]


def _as_option(offset: float) -> str:
    hours, minutes = divmod(round(abs(offset) / 60), 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours}" + (f":{minutes:02}" if minutes else "")


class ZoneClock:
    """Follows the rows of one zone, in the order in which they were logged."""

    def __init__(self, table: TableFile, stated: StatedZone) -> None:
        if stated.zone is None:
            raise InputError(
                f'{table.path}: "{stated.text}" is not a zone that can be read ({stated.origin}); '
                "give it with --timezone, such as Europe/Paris or UTC+1"
            )
        self._table = table
        self._stated = stated
        self._zone = stated.zone
        # Of the two rows before this batch.
        self._last_times = np.full(2, math.nan)
        self._last_offsets = np.full(2, math.nan)
        self._previous = -math.inf  # the last time within an hour that comes twice
        self._shares_times = False  # as the rows of several tags do
        self._is_repeating = False  # in the second pass through such an hour
        self._has_sprung = False  # the stamps were seen to skip the hour in spring
        self._unrepeated: tuple[int, float] | None = None  # a line, and the winter's offset

    def offsets(self, local: Floats, lines: np.ndarray) -> Floats:
        first, second = _both_offsets(self._zone, local)
        if rival := self._stated.rival:
            self._check_rival(first, _both_offsets(rival, local), lines)
        if self._zone.utcoffset(None) is not None:
            return first
        if (skipped := first < second).any():
            raise InputError(
                f"{self._table.path}: line {lines[skipped][0]}: this time does not exist in "
                f"{self._zone}, where the clocks went forward; if the logger stays on winter "
                f"time, say so with --timezone {_as_option(first[skipped][0])}"
            )
        times = np.concatenate([self._last_times, local])
        for index in np.flatnonzero(first > second):
            earlier, before, time = times[index : index + 3]
            if self._is_second_time(time, before, earlier):
                first[index] = second[index]
        offsets = np.concatenate([self._last_offsets, first])
        self._watch_changes(times, offsets, lines)
        self._last_times = times[-2:]
        self._last_offsets = offsets[-2:]
        return first

    def _is_second_time(self, time: float, before: float, earlier: float) -> bool:
        """When the clocks go back, an hour comes twice: again from where the stamps turn back."""
        has_left = before != self._previous and not before > time
        if has_left or abs(time - self._previous) > DAY / 2:
            self._shares_times = before == earlier
            self._is_repeating = False
            is_twin = False
        else:
            # A file sorted by its local times has the two readings of each side by side.
            is_twin = time == self._previous and not self._shares_times
            self._is_repeating |= time < self._previous - _JITTER
        self._previous = time
        return self._is_repeating or is_twin

    def _watch_changes(self, times: Floats, offsets: Floats, lines: np.ndarray) -> None:
        """A logger that ignores the change of clocks steps evenly through it."""
        steps = np.diff(times)
        changes = np.diff(offsets)
        for at in np.flatnonzero((np.abs(changes[1:]) > 0) & (steps[1:] > 0)) + 1:
            usual = steps[at - 1] if steps[at - 1] > 0 else steps[at]
            if changes[at] > 0 and steps[at] > _HOUR:
                self._has_sprung |= usual <= _HOUR and steps[at] <= _HOUR + 1.5 * usual
            elif changes[at] < 0 and steps[at] <= min(1.5 * usual, _HOUR):
                self._unrepeated = self._unrepeated or (lines[at - 1], offsets[at + 1])

    def _check_rival(self, own: Floats, rival: tuple[Floats, Floats], lines: np.ndarray) -> None:
        if (differs := (own != rival[0]) & (own != rival[1])).any():
            zones = (self._zone, self._stated.rival)
            raise InputError(
                f"{self._table.path}: line {lines[differs][0]}: its time would be read in "
                f"{self._zone}, but {self._stated.rival_text}; settle it with "
                + " or ".join(f"--timezone {zone}" for zone in zones)
            )

    def finish(self) -> None:
        self._table.account.tell("time", f"zone {self._zone} ({self._stated.origin})")
        if self._unrepeated is None:
            return
        line, winter = self._unrepeated
        if self._has_sprung or self._stated.origin != DEFAULT:
            reason = "gap of an hour, where the clocks went back and no time is repeated"
            self._table.skipped.add(reason, line)
            return
        raise InputError(
            f"{self._table.path}: line {line}: the clocks went back in {self._zone}, but no time "
            "is repeated; if the logger stays on winter time, say so with "
            f"--timezone {_as_option(winter)}, or else give --timezone {self._zone}"
        )
