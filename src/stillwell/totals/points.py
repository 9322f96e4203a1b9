"""Runs the kernel's integrator for every point, and makes hours and spills of what it gives."""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from stillwell.journal import format1
from stillwell.kernel import total_rows as kernel
from stillwell.kernel.common import INTERVALS_OF_GRACE
from stillwell.kernel.loader import Kernel
from stillwell.record import Hour, Records, Spill, Sums, added
from stillwell.totals import sums as keys
from stillwell.totals.rules import PointRules
from stillwell.totals.state import FORMAT1_BOOT, Integrator, PointState, SpillShares
from stillwell.totals.sums import sums_from_row, sums_to_row, without_extent

_INTEGRATOR_FIELDS = [own.name for own in fields(Integrator)]
_CLOCK_FIELDS = ("record_clock", "head_clock", "flow_clock", "spill_clock", "stop_clock")

_FIGURES_AT_ONCE = 64

# By the number of its wet readings: how much more than its measured volume a spill may have
# carried, since its peak can lie between two of them. From drawn spills: see docs/uncertainty.md.
_UNSEEN_SHARES = {1: 2.5, 2: 2.0, 3: 0.8, 4: 0.35, 5: 0.2}


@dataclass
class Output:
    """What has ended, for the caller to take away."""

    hours: list[Hour] = field(default_factory=list)
    started: list[Spill] = field(default_factory=list)
    ended: list[Spill] = field(default_factory=list)
    resumed: list[Spill] = field(default_factory=list)  # cut short; now its gap has an end too

    @property
    def is_empty(self) -> bool:
        return not (self.hours or self.started or self.ended or self.resumed)


def boot_number(boot: str) -> int:
    return zlib.crc32(boot.encode())


def spill_key(boot: int, mark: int) -> str:
    return format1.spill_key(mark / 1000) if boot == FORMAT1_BOOT else f"{boot:08x}-{mark}"


def _doubt(volume: float, readings: int) -> Sums:
    """What few readings add to the interval of this much of a spill."""
    volume = abs(volume)
    doubt = {keys.UNSEEN: _UNSEEN_SHARES[readings] * volume}
    if readings == 1:
        # It may be a false echo.
        doubt |= {"doubtful": volume, keys.VOLUME_UNDER + keys.SINGLE_READING: volume}
    return doubt


def _rows(rules: Mapping[str, PointRules], phase: float) -> tuple[Records, Records]:
    rows = np.zeros(len(rules), kernel.TOTAL)
    thresholds: list[tuple[float, ...]] = []
    for row, own in zip(rows, rules.values(), strict=True):
        row["max_gap"] = own.max_gap or 0.0
        row["gap_cap"] = own.gap_cap
        row["step"] = own.step
        row["spill_start"] = own.spill_start
        row["spill_end"] = own.spill_end if own.spills else math.inf
        row["min_duration"] = own.spill_min_duration
        row["first_period"] = len(thresholds)
        row["period_count"] = len(own.ratings)
        thresholds += map(tuple, own.ratings)
    rows["span"] = kernel.HOUR
    rows["phase"] = phase
    rows["hour_start"] = math.nan
    return rows, np.array(thresholds, kernel.THRESHOLD)


class PointTotals:
    """It works on the states that it is given, and brings them up to date at each `flush`."""

    def __init__(
        self, rules: Mapping[str, PointRules], phase: float, states: dict[str, PointState]
    ) -> None:
        self.names = tuple(rules)
        self.output = Output()
        self._states = [states.setdefault(name, PointState()) for name in rules]
        self._rows, self._thresholds = _rows(rules, phase)
        # Sums of the present spill that the kernel has no place for.
        self._spill_extras: list[Sums] = []
        for row, state in zip(self._rows, self._states, strict=True):
            for name in _INTEGRATOR_FIELDS:
                row[name] = getattr(state.integrator, name)
            row["volume"] = state.total.get("volume", 0.0)
            self._spill_extras.append(sums_to_row(state.spill, row["spill"]))
        self._figures = np.zeros(_FIGURES_AT_ONCE, kernel.FIGURE)
        self._progress = np.zeros(2, np.int64)

    def _figures_of(self, form: Kernel, flows: Records) -> Iterator[np.void]:
        """Each is written over once the next is asked for."""
        first = 0
        self._progress[kernel.NEXT_FLOW] = first
        while first < len(flows):
            arguments = (flows, self._rows, self._thresholds, self._figures, self._progress)
            for index in range(form.call("add_up", *arguments)):
                yield self._figures[index]
            reached = self._progress.item(kernel.NEXT_FLOW)
            if reached == first:
                # One record can bridge more hours than there is room for.
                self._figures = np.zeros(2 * len(self._figures), kernel.FIGURE)
            first = reached

    def use_span(self, seconds: float) -> None:
        """Add up over spans of this length, which must divide an hour, in place of hours."""
        self._rows["span"] = seconds

    def count_volumes(self, form: Kernel, flows: Records) -> None:
        """Give the records their running volumes, and keep no other figure."""
        for _ in self._figures_of(form, flows):
            pass

    def add(self, form: Kernel, flows: Records) -> None:
        """The same, and put the hours and spills that end into `output`."""
        for figure in self._figures_of(form, flows):
            channel = int(figure["channel"])
            self._take(channel, int(figure["kind"]), float(figure["time"]), figure["total"])

    def _take(self, channel: int, kind: int, time: float, row: np.void) -> None:
        state = self._states[channel]
        if kind == kernel.HOUR_CLOSED:
            self._close_hour(channel, row)
        elif kind == kernel.SPILL_STARTED:
            self._credit_spill(channel, row)
            self.output.started.append(self._spill(channel, row, time, is_running=True))
        elif kind == kernel.HEAD_RETURNED:
            self._end_gap(state, time)
        else:
            self._end_spill(channel, row, time, cut_short=kind == kernel.SPILL_CUT_SHORT)

    def enter(self, hour: Hour, state: PointState) -> None:
        """Every hour passes here, so a total is always the sum of its days."""
        self.output.hours.append(hour)
        state.total = added(state.total, without_extent(hour.sums))
        state.since_reset = added(state.since_reset, without_extent(hour.sums))
        if state.since is None:
            state.since = hour.sums.get(keys.FROM, hour.start)

    def _enter_part(self, channel: int, start: float, sums: Sums) -> None:
        self.enter(Hour("point", self.names[channel], start, sums), self._states[channel])

    def _shares(self, channel: int, row: np.void) -> SpillShares:
        state = self._states[channel]
        key = spill_key(int(row["spill_boot"]), int(row["spill_mark"]))
        if state.shares.key != key:
            state.shares = SpillShares(key)
        return state.shares

    def _open_sums(self, row: np.void) -> Sums:
        sums = sums_from_row(row["hour"])
        sums[keys.FROM] = float(row["hour_from"])
        sums[keys.UNTIL] = float(row["hour_until"])
        if row["stage"] == kernel.CONFIRMED and row["hour_in_spill"]:
            sums[keys.SPILLED] = float(row["hour_in_spill"])
        return sums

    def _close_hour(self, channel: int, row: np.void) -> None:
        start = float(row["hour_start"])
        self._enter_part(channel, start, self._open_sums(row))
        if volume := float(row["hour_in_spill"]):
            shares = self._shares(channel, row)
            if row["stage"] == kernel.ON_TRIAL:
                _add_share(shares.uncredited, start, volume)
            if row["wet_readings"] <= max(_UNSEEN_SHARES):
                _add_share(shares.early, start, volume)

    def _credit_spill(self, channel: int, row: np.void) -> None:
        shares = self._shares(channel, row)
        for start, volume in shares.uncredited:
            self._enter_part(channel, start, {keys.SPILLED: volume})
        shares.uncredited = []

    def _spill(self, channel: int, row: np.void, end: float, is_running: bool = False) -> Spill:
        start = round(float(row["spill_time"]), 3)
        sums = sums_from_row(row["spill"])
        if row["spill_boot"] == FORMAT1_BOOT:
            sums |= self._spill_extras[channel]
        readings = int(row["wet_readings"])
        if readings in _UNSEEN_SHARES:
            sums = added(sums, _doubt(sums.get("volume", 0.0), readings))
        if readings == 1:
            seconds = max(end - start, float(row["head_step"]))
            sums[keys.SECONDS_UNDER + keys.SINGLE_READING] = seconds
        key = spill_key(int(row["spill_boot"]), int(row["spill_mark"]))
        return Spill(self.names[channel], key, start, round(end, 3), sums, is_running)

    def _end_spill(self, channel: int, row: np.void, end: float, cut_short: bool) -> None:
        spill = replace(self._spill(channel, row, end), cut_short=cut_short)
        readings = int(row["wet_readings"])
        if readings in _UNSEEN_SHARES:
            volume = spill.sums.get("volume", 0.0)
            for start, share in self._shares(channel, row).early:
                doubt = _doubt(share, readings)
                if readings == 1 and volume:
                    flag = keys.SECONDS_UNDER + keys.SINGLE_READING
                    doubt[flag] = spill.sums[flag] * share / volume
                self._enter_part(channel, start, doubt)
        self.output.ended.append(spill)
        self._states[channel].unfinished = spill if cut_short else None

    def _end_gap(self, state: PointState, time: float) -> None:
        if state.unfinished:
            self.output.resumed.append(replace(state.unfinished, unknown_until=round(time, 3)))
            state.unfinished = None

    def _last_head_time(self, row: np.void) -> float:
        return float(row["spill_time"] + (row["head_clock"] - row["spill_clock"]))

    def break_off(self, name: str) -> None:
        """End the spill of a point of which no later record is to be joined to the last."""
        channel = self.names.index(name)
        row = self._rows[channel]
        if row["stage"] == kernel.CONFIRMED:
            self._end_spill(channel, row, self._last_head_time(row), cut_short=True)
        state = self._states[channel]
        if state.unfinished and row["record_time"] > state.unfinished.end + 0.01:
            self._end_gap(state, float(row["record_time"]))
        state.unfinished = None
        row["stage"] = kernel.NO_SPILL
        row["stop_clock"] = math.inf

    def set_boot(self, boot: str) -> None:
        self._rows["boot"] = boot_number(boot)

    def move_clocks(self, shift: float) -> None:
        for name in _CLOCK_FIELDS:
            self._rows[name] += shift

    def flush(self) -> None:
        """Hand over the open hours as they stand, and bring the states up to date."""
        for channel in np.flatnonzero(~np.isnan(self._rows["hour_start"])).tolist():
            self._close_hour(channel, self._rows[channel])
        self._rows["hour_start"] = math.nan
        self._rows["hour_in_spill"] = 0.0
        self._rows["hour"] = 0
        # As a later start would have it, so that a replay gives the very same numbers.
        self._rows["volume"] = [state.total.get("volume", 0.0) for state in self._states]
        columns = [self._rows[name].tolist() for name in _INTEGRATOR_FIELDS]
        for channel, state in enumerate(self._states):
            state.integrator = Integrator(*(column[channel] for column in columns))
            state.spill = {}
            if state.integrator.stage != kernel.NO_SPILL:
                state.spill = sums_from_row(self._rows[channel]["spill"])
            if state.integrator.spill_boot == FORMAT1_BOOT:
                state.spill |= self._spill_extras[channel]

    def open_hours(self) -> list[Hour]:
        return [
            Hour("point", name, float(row["hour_start"]), self._open_sums(row))
            for name, row in zip(self.names, self._rows, strict=True)
            if not math.isnan(row["hour_start"])
        ]

    def open_spills(self) -> list[Spill]:
        """Those still running, and those cut short by a gap that still lasts."""
        spills = []
        for channel, (row, state) in enumerate(zip(self._rows, self._states, strict=True)):
            if state.unfinished:
                spills.append(replace(state.unfinished, unknown_until=float(row["record_time"])))
            if row["stage"] == kernel.CONFIRMED:
                spills.append(self._spill(channel, row, self._last_head_time(row), is_running=True))
        return spills

    def last_times(self) -> dict[str, float]:
        return dict(zip(self.names, self._rows["record_time"].tolist(), strict=True))

    def settled_times(self) -> dict[str, float]:
        """Up to when no later record can add to each point's volume."""
        times = {}
        for name, row in zip(self.names, self._rows, strict=True):
            step = max(row["step"], row["head_step"])
            max_gap = row["max_gap"] or kernel.max_gap_at(step, row["gap_cap"])
            time = float(row["record_time"])
            if math.isfinite(time) and 0 < row["record_clock"] - row["flow_clock"] <= max_gap:
                time -= float(row["record_clock"] - row["flow_clock"])
            times[name] = time
        return times

    def present(self, channel: int, clock: float) -> "Present":
        row = self._rows[channel]
        oldest = clock - INTERVALS_OF_GRACE * max(row["step"], 1.0)
        spilling = None
        if row["head_clock"] == row["record_clock"] >= oldest:
            spilling = bool(row["stage"] == kernel.CONFIRMED)
        bound = None
        if row["flow_is_bound"] and row["flow_clock"] == row["record_clock"] >= oldest:
            bound = float(row["rates"][kernel.VOLUME])
        return Present(spilling, bound)


@dataclass(frozen=True)
class Present:
    """What a point's last record says, if that is fresh."""

    spilling: bool | None
    flow_at_least: float | None


def _add_share(shares: list[list[float]], start: float, volume: float) -> None:
    if shares and shares[-1][0] == start:
        shares[-1][1] += volume
    else:
        shares.append([start, volume])
