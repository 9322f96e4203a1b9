"""Alarms on a sensor, a flow or a well."""

import math
from dataclasses import dataclass, field

import numpy as np

from stillwell.kernel.common import INTERVALS_OF_GRACE
from stillwell.station.model import StationFile
from stillwell.station.settings import AlarmSettings, FlowAlarm, SensorAlarm
from stillwell.station.well_alarms import WellAlarm
from stillwell.totals.rain_counter import Count, CounterState, RainRules, fall_until
from stillwell.totals.wells.alarms import seconds_between_looks


@dataclass
class RecentRain:
    """What an alarm on rain remembers."""

    counter: CounterState = field(default_factory=CounterState)
    falls: list[list[float]] = field(default_factory=list)  # each a monotonic time and a depth
    known_since: float = math.inf  # the monotonic time since which nothing has been missed

    def move_clocks(self, shift: float) -> None:
        self.counter.move_clocks(shift)
        self.falls = [[clock + shift, depth] for clock, depth in self.falls]
        self.known_since += shift

    def depth_within(self, seconds: float, rules: RainRules, record: np.void) -> tuple[float, bool]:
        """Take in a reading. Returns the rain of the last `seconds`, and if it is a bound."""
        count = Count(*record[["clock", "step", "level", "flags"]].tolist())
        clock, step, reading, _ = count
        last_clock = self.counter.clock
        fall = fall_until(rules, self.counter, count)
        if math.isnan(reading):
            return math.nan, False
        if fall is None or fall.seconds > max(seconds, 1.5 * step):
            # Nothing says how much of it fell within the time that is watched.
            self.known_since = clock
        else:
            if fall.depth:
                self.falls.append([clock, fall.depth])
            has_missed_readings = clock - last_clock > fall.seconds + 1e-3
            if fall.fault or has_missed_readings:
                self.known_since = clock
        self.falls = [[then, depth] for then, depth in self.falls if then > clock - seconds]
        total = round(sum(depth for _, depth in self.falls), 8)
        return total, clock - self.known_since < seconds


@dataclass
class AlarmState:
    """It outlives a reload and a restart."""

    active: bool | None = None  # when last known
    passed_at: float | None = None  # the monotonic time since which the limit has been passed
    settings: str = ""  # those that `passed_at` is for
    rain: RecentRain | None = None
    known_at: float | None = None  # the monotonic time of the last value that could decide it


class Alarm:
    """An unknown value neither raises nor clears it."""

    def __init__(self, settings: AlarmSettings, state: AlarmState) -> None:
        self.settings = settings
        self.state = state
        self.limit = settings.above if settings.above is not None else settings.below or 0.0
        self._hysteresis = 0.1 * abs(self.limit)
        if settings.hysteresis is not None:
            self._hysteresis = settings.hysteresis
        if state.settings != repr(settings):
            state.settings = repr(settings)
            state.passed_at = None
            state.rain = None
            state.known_at = None

    def update(self, clock: float, value: float, is_lower_bound: bool = False) -> bool:
        """Returns whether it has changed."""
        state = self.state
        # A bound under the limit says nothing of which side the true value is on.
        if math.isnan(value) or (is_lower_bound and value <= self.limit):
            if state.known_at is not None and state.known_at > clock:
                state.known_at = None  # it is of an earlier boot
            return False
        state.known_at = clock
        was_active = state.active
        excess = value - self.limit if self.settings.above is not None else self.limit - value
        if excess <= 0:
            state.passed_at = None
            state.active = bool(was_active) and -excess < self._hysteresis
        else:
            if state.passed_at is None:
                state.passed_at = clock
            if clock - state.passed_at >= self.settings.delay:
                state.active = True
        return state.active != was_active

    def is_blind(self, station: StationFile, clock: float) -> bool:
        """Whether its state is only the last that was known. A reading or two may be missed."""
        if self.state.known_at is None:
            return True
        patience = INTERVALS_OF_GRACE * max(_seconds_between_values(self.settings, station), 1.0)
        return abs(clock - self.state.known_at) > patience


def _seconds_between_values(alarm: AlarmSettings, station: StationFile) -> float:
    if isinstance(alarm, WellAlarm):
        return max(station.period(station.wells[alarm.well].sensor), seconds_between_looks(alarm))
    if isinstance(alarm, FlowAlarm):
        return station.period(station.points[alarm.point].settings.upstream)
    assert isinstance(alarm, SensorAlarm)
    return station.period(alarm.sensor)
