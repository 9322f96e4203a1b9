"""A rain gauge's hours, their figures, and whether a spill came on a dry day."""

import math
from collections.abc import Callable, Sequence
from datetime import date, timedelta

from stillwell.kernel.total_rows import max_gap_at
from stillwell.record import Flag, Hour, Records, Sums, added, flag_names
from stillwell.status import RainDay, RainPeriod
from stillwell.totals import sums as keys
from stillwell.totals.calendar import DAY, HOUR, Calendar, hour_start
from stillwell.totals.rain_counter import Count, CounterState, Fall, RainRules, fall_until
from stillwell.totals.rules import INFERRED_GAP_CAP

# m. The Environment Agency's limit for a dry day.
DRY_DAY_DEPTH = 0.00025
# A day may lack this long, or one reading, and still be called dry.
_LEAST_SLACK = 300.0
_LONGEST_LEAD = 366 * DAY
_PLACES = 8


class RainGauge:
    """Adds one gauge's readings up into hours. It works on the state that it is given."""

    def __init__(self, name: str, rules: RainRules, phase: float, state: CounterState) -> None:
        self.state = state
        self.last_time = -math.inf
        self._name = name
        self._rules = rules
        self._phase = phase
        self._open: Hour | None = None
        self._closed: list[Hour] = []

    def _sums_at(self, time: float) -> Sums:
        start = hour_start(time, self._phase)
        if self._open is None or self._open.start != start:
            self._closed += self.take_open_hour()
            self._open = Hour("rain", self._name, start, {keys.FROM: time, keys.UNTIL: time})
        sums = self._open.sums
        sums[keys.FROM] = min(sums[keys.FROM], time)
        sums[keys.UNTIL] = max(sums[keys.UNTIL], time)
        return sums

    def _spread(self, fall: Fall, end: float, flags: Sequence[str]) -> None:
        """Evenly over the time since the reading before."""
        moment = end - fall.seconds
        while moment < end:
            sums = self._sums_at(moment)
            assert self._open is not None
            until = min(end, self._open.start + HOUR)
            seconds = until - moment
            _add(sums, keys.DEPTH, fall.depth * seconds / fall.seconds)
            for flag in flags:
                _add(sums, keys.SECONDS_UNDER + flag, seconds)
            if not fall.fault:
                _add(sums, "covered", seconds)
                sums["longest_wait"] = max(sums.get("longest_wait", 0.0), fall.seconds)
            sums[keys.UNTIL] = max(sums[keys.UNTIL], until)
            moment = until

    def _enter_untimed(self, fall: Fall, end: float, step: float) -> None:
        """It goes to the hour in which it was learnt of."""
        sums = self._sums_at(end - 1e-3)
        assert self._open is not None
        if fall.fault:
            _add(sums, keys.SECONDS_UNDER + fall.fault, step)
        if fall.depth:
            _add(sums, keys.UNTIMED, fall.depth)
            lead = min(self._open.start - (end - fall.seconds), _LONGEST_LEAD)
            sums[keys.UNTIMED_LEAD] = max(sums.get(keys.UNTIMED_LEAD, 0.0), lead)

    def add(self, records: Records) -> list[Hour]:
        """Returns the hours that have ended."""
        fields = ["clock", "time", "step", "level", "flags"]
        for clock, time, own_step, reading, flags in records[fields].tolist():
            step = own_step if own_step > 0 else self._rules.step
            fall = fall_until(self._rules, self.state, Count(clock, step, reading, flags))
            if math.isnan(reading) and flags & Flag.EXCLUDED:
                _add(self._sums_at(time), keys.SECONDS_UNDER + flag_names(Flag.EXCLUDED)[0], step)
            if fall and 0 < fall.seconds <= max_gap_at(step, INFERRED_GAP_CAP):
                names = flag_names(flags)
                self._spread(fall, time, (*names, fall.fault) if fall.fault else names)
            elif fall:
                self._enter_untimed(fall, time, step)
            self._sums_at(time)
            self.last_time = time
        closed = self._closed
        self._closed = []
        return closed

    def open_hour(self) -> list[Hour]:
        return [self._open._replace(sums=dict(self._open.sums))] if self._open else []

    def take_open_hour(self) -> list[Hour]:
        hours = self.open_hour()
        self._open = None
        return hours


def _add(sums: Sums, key: str, amount: float) -> None:
    if amount:
        sums[key] = sums.get(key, 0.0) + amount


def rain_period(hours: Sequence[Hour], start: float, end: float) -> RainPeriod:
    """Of the hours from `start` to `end`. Rain in a gap counts if the whole gap is among them."""
    sums = added(*(hour.sums for hour in hours))
    depth = sums.get(keys.DEPTH, 0.0)
    unplaced = 0.0
    for hour in hours:
        if hour.start - hour.sums.get(keys.UNTIMED_LEAD, 0.0) >= start:
            depth += hour.sums.get(keys.UNTIMED, 0.0)
        else:
            unplaced += hour.sums.get(keys.UNTIMED, 0.0)
    covered = min(sums.get("covered", 0.0), end - start)
    is_known = covered > 0 or depth > 0
    return RainPeriod(
        depth=round(depth, _PLACES) if is_known else None,
        at_least=is_known and covered < end - start - 1.0,
        coverage=round(covered / max(end - start, 1e-3), 6),
        unplaced_depth=round(unplaced, _PLACES),
        flags=keys.under_flags(sums, keys.SECONDS_UNDER, 3),
        longest_wait=round(sums["longest_wait"], 3) if "longest_wait" in sums else None,
    )


def rain_day(calendar: Calendar, day: date, hours: Sequence[Hour]) -> RainDay:
    return RainDay(**vars(rain_period(hours, *calendar.bounds(day))), date=day.isoformat())


def was_dry(rain: RainDay) -> bool | None:
    if rain.depth is not None and rain.depth > DRY_DAY_DEPTH:
        return False
    slack = max(rain.longest_wait or 0.0, _LEAST_SLACK)
    is_whole = (1 - rain.coverage) * DAY <= slack + 1.0
    if is_whole and (rain.depth or 0.0) + rain.unplaced_depth <= DRY_DAY_DEPTH:
        return True
    return None


def is_dry_day(day: date, rain_on: Callable[[date], RainDay]) -> bool | None:
    """No more than 0.25 mm on that day, nor on the one before (Environment Agency, 2024)."""
    verdicts = {was_dry(rain_on(own)) for own in (day - timedelta(days=1), day)}
    if False in verdicts:
        return False
    return None if None in verdicts else True
