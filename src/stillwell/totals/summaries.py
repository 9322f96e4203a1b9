"""A summary of each point and sensor for each period, made from stored cycles.

Points go through the one integrator, so their means add up to their volumes. A summary is given
once nothing more can be added to it. Which ones a run of cycles completes therefore does not
depend on how it is cut, nor on what came more than `memory_seconds` before it.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from stillwell.formats.precision import significant
from stillwell.journal.batch import Batch
from stillwell.journal.timeline import Timeline
from stillwell.kernel.loader import Kernel
from stillwell.kernel.total_rows import max_gap_at
from stillwell.publishers.contract import Summary
from stillwell.record import (
    QUALITY_NAMES,
    VOLUME_PLACES,
    Cycle,
    Flag,
    Hour,
    Quality,
    Records,
    Sums,
    added,
    flag_names,
    iso_time,
)
from stillwell.totals import sums as keys
from stillwell.totals.bookkeeper import first_clock, placement_of
from stillwell.totals.calendar import DAY, HOUR, Calendar
from stillwell.totals.figures import Period, share_of, volume_of
from stillwell.totals.rain_counter import Count, CounterState, RainRules, fall_until
from stillwell.totals.rules import Rules
from stillwell.totals.state import TotalsState
from stillwell.totals.station import StationTotals

# Every time zone is a whole number of these from UTC.
_QUARTER_HOUR = 900
# A longer gap has one summary for all of it.
_MOST_EMPTY_PERIODS = 300
# Seconds. What reaches no further back into a period that is closed goes into the next.
_SLACK = 5.0
# Seconds. A point's summaries wait this long, or a period, for a gap in its flow to be bridged.
_PATIENCE = 10.0
_PROVISIONAL = "provisional"
_OF_SPILLS_ALONE = {keys.FROM, keys.UNTIL, "watched", "lost", "longest_wait"}
_WHOLE = 0.999  # of a period
_DOUBTFUL_TIME = int(Flag.CLOCK_UNSYNCED | Flag.CLOCK_RESTAMPED)
_ROUNDING = 10.0 ** (1 - VOLUME_PLACES)


@dataclass(frozen=True)
class Periods:
    """They start afresh with each of the station's days, whose last one may be shorter."""

    seconds: int
    calendar: Calendar

    def around(self, moment: float) -> Period:
        day = self.calendar.day_of(moment)
        day_start, day_end = self.calendar.bounds(day)
        if self.seconds <= HOUR or self.seconds % HOUR:
            start = day_start + (moment - day_start) // self.seconds * self.seconds
            return Period(start, min(start + self.seconds, day_end))
        # By the local clock, which gains or loses an hour on two days of the year.
        first = datetime.combine(day, time(self.calendar.start_hour), self.calendar.zone)
        cuts = [(first + timedelta(seconds=own)).timestamp() for own in range(0, DAY, self.seconds)]
        return Period(
            max(cut for cut in cuts if cut <= moment),
            min(cut for cut in (*cuts, day_end) if cut > moment),
        )


@dataclass
class _Series:
    """The periods of one point or sensor that have yet to be given."""

    measures: str | None  # None for a point
    given_until: float
    open: dict[Period, Sums] = field(default_factory=dict)
    counter: CounterState = field(default_factory=CounterState)
    # m³, of a point: what has been given so far, and what its running total had before that.
    volume: float = 0.0
    volume_before: float | None = None
    last_published: tuple[str, float] = ("", -math.inf)  # a boot, and a running total in it
    most_published: float = math.inf  # of late


def longest_delay(rules: Rules) -> float:
    """The most seconds after its end that a summary waits, while the station runs."""
    gaps = [own.max_gap or max_gap_at(own.step, own.gap_cap) for own in rules.points.values()]
    return max([_SLACK, *gaps, *(own.step for own in rules.gauges.values())])


def _rounded(value: float | None) -> float | None:
    return None if value is None else significant(value)


def _verdict(is_known: bool, coverage: float, sums: Sums) -> dict[str, Any]:
    flags = list(keys.under_flags(sums, keys.SECONDS_UNDER, 3))
    quality = Quality.GOOD
    if not is_known:
        quality = Quality.BAD
    elif flags or coverage < _WHOLE:
        quality = Quality.UNCERTAIN
    return {"coverage": coverage, "quality": QUALITY_NAMES[quality], "flags": flags}


def _point_fields(sums: Sums, length: float, total: float | None) -> dict[str, Any]:
    seconds = sums.get("covered", 0.0)
    figures: dict[str, float | None] = dict.fromkeys(("flow", "low", "high", "peak"))
    volume = volume_of(sums)
    if volume.low is not None:
        flow = sums.get("volume", 0.0) / seconds
        figures["flow"] = flow
        figures["low"] = min(volume.low / seconds, flow)
        figures["high"] = None if volume.high is None else max(volume.high / seconds, flow)
        figures["peak"] = max(sums.get("peak", 0.0), flow)
    return {
        **{name: _rounded(value) for name, value in figures.items()},
        "at_least": volume.at_least,
        "volume": None if total is None else round(total, VOLUME_PLACES) + 0.0,
        **_verdict(volume.low is not None, share_of(seconds, length), sums),
    }


def _sensor_fields(sums: Sums, length: float, measures: str) -> dict[str, Any]:
    known = sums.get("known", 0)
    readings = sums.get("readings", 0)
    coverage = 0.0
    figures: dict[str, float | None] = dict.fromkeys(("mean", "lowest", "highest", "u_systematic"))
    if known:
        # A reading can fall on either side of a cut, so one fewer than expected is no gap.
        expected = length * readings / sums["steps"] if sums["steps"] else readings
        coverage = share_of(known, readings if readings >= expected - 1 else expected)
        figures["mean"] = sums["total"] / known
        figures["lowest"] = sums["lowest"]
        figures["highest"] = sums["highest"]
        figures["u_systematic"] = sums["u_systematic"] / known
    if measures == "rain":
        figures = dict.fromkeys(figures) | {"mean": sums.get(keys.DEPTH)}
    fields: dict[str, Any] = {name: _rounded(value) for name, value in figures.items()}
    mean = fields.pop("mean")
    head = {"level": mean} if measures == "level" else {"measures": measures, "value": mean}
    return head | fields | _verdict(mean is not None, coverage, sums)


def _reading_sums(records: Records) -> Sums:
    known = records[~np.isnan(records["level"])]
    sums = {"readings": float(len(records)), "steps": float(records["step"].sum())}
    for flag in flag_names(int(np.bitwise_or.reduce(records["flags"]))):
        sums[keys.SECONDS_UNDER + flag] = 1.0
    if len(known):
        sums["known"] = len(known)
        sums["total"] = float(known["level"].sum())
        sums["lowest"] = float(known["level"].min())
        sums["highest"] = float(known["level"].max())
        sums["u_systematic"] = float(np.nansum(known["u_systematic"]))
    return sums


def _rain_sums(rules: RainRules, counter: CounterState, records: Records, start: float) -> Sums:
    sums: Sums = {}
    fields = ["clock", "time", "step", "level", "flags"]
    for clock, moment, step, reading, flags in records[fields].tolist():
        fall = fall_until(rules, counter, Count(clock, step, reading, flags))
        if fall:
            sums = added(sums, {keys.DEPTH: fall.depth})
            if fall.fault:
                sums[keys.SECONDS_UNDER + fall.fault] = 1.0
            if fall.depth and moment - fall.seconds < start - 1.5 * step:
                sums[keys.SECONDS_UNDER + keys.UNTIMED] = 1.0
    return sums


class Summariser:
    """Give it stored cycles in order, with their times corrected."""

    def __init__(self, seconds: int, calendar: Calendar, rules: Rules, kernel: Kernel) -> None:
        """`rules` are for any cycles whose own settings are not recorded."""
        self.newest: dict[tuple[str, str], Summary] = {}  # by kind and name
        self.memory_seconds = 2 * (seconds + longest_delay(rules))
        if seconds > HOUR:
            self.memory_seconds += HOUR
        self._periods = Periods(seconds, calendar)
        self._usual_rules = rules
        self._rules = rules
        self._settings: str | None = None
        self._totals = StationTotals(
            TotalsState(), replace(rules, wells={}, gauges={}), 0.0, kernel
        )
        self._points: dict[str, _Series] = {}
        self._sensors: dict[str, _Series] = {}
        self._complete: list[Summary] = []

    def use_kernel(self, kernel: Kernel) -> None:
        self._totals.kernel = kernel

    def due_clock(self, boot: str) -> float:
        """The monotonic time, in this boot, before which no record can complete a summary."""
        all_series = [*self._points.values(), *self._sensors.values()]
        if boot != self._totals.state.boot or not all_series:
            return -math.inf
        end = min(self._periods.around(series.given_until).end for series in all_series)
        return end - self._totals.state.offset - 0.01

    def add(self, timeline: Timeline, batch: Batch) -> list[Summary]:
        """For cycles that no fact divides. Returns the summaries that they complete."""
        if len(batch.levels) or len(batch.flows):
            self._follow_settings(timeline, batch)
            self._follow_clock(timeline, batch)
            self._add_flows(batch)
            self._add_readings(batch)
        complete = sorted(self._complete, key=lambda summary: summary.end)
        self._complete = []
        return complete

    def provisional(self) -> list[Summary]:
        """In order: the periods that have waited too long for a gap to end, as they now stand."""
        found = []
        patience = max(_PATIENCE, self._periods.seconds)
        last_times = self._totals.points.last_times()
        for name, series in self._points.items():
            if last_times[name] - self._periods.around(series.given_until).end > patience:
                trial = replace(series)
                for period in sorted(own for own in series.open if own.end <= last_times[name]):
                    sums = series.open[period] | {keys.SECONDS_UNDER + _PROVISIONAL: 1.0}
                    found.append(self._summary(name, trial, period, sums))
        return found

    def _follow_settings(self, timeline: Timeline, batch: Batch) -> None:
        if batch.context.settings == self._settings:
            return
        self._settings = batch.context.settings
        fact = timeline.settings.get(self._settings)
        self._rules = Rules.from_json(fact.rules) if fact else self._usual_rules
        self._totals = self._totals.under(replace(self._rules, wells={}, gauges={}), 0.0)
        self._totals.points.use_span(math.gcd(self._periods.seconds, _QUARTER_HOUR))
        self._take_parts()
        channels = batch.context.channels
        for name in self._points.keys() - set(channels.points):
            self._end(name, self._points.pop(name))
        for name, series in list(self._sensors.items()):
            if channels.measured.get(name) != series.measures:
                self._end(name, self._sensors.pop(name))

    def _follow_clock(self, timeline: Timeline, batch: Batch) -> None:
        state = self._totals.state
        placement = placement_of(timeline, batch.context, batch.first)
        if batch.context.boot != state.boot:
            for series in self._sensors.values():
                series.counter.move_clocks(state.offset - placement.offset)
        self._totals.follow_clock(batch.context.boot, placement, first_clock(batch.records))

    def _series_at(self, name: str, measures: str | None, moment: float) -> _Series:
        all_series = self._points if measures is None else self._sensors
        series = all_series.get(name)
        if series is None:
            series = _Series(measures, self._periods.around(moment).start)
            all_series[name] = series
        elif moment < series.given_until - _SLACK:
            # The time has gone back.
            self._end(name, series)
            series.given_until = self._periods.around(moment).start
        return series

    def _enter(self, series: _Series, moment: float, sums: Sums) -> None:
        moment = max(moment, series.given_until)
        period = next(reversed(series.open), None)
        if period is None or not period.start <= moment < period.end:
            period = self._periods.around(moment)
        series.open[period] = added(series.open.get(period, {}), sums)

    def _take_parts(self) -> None:
        parts: list[Hour] = self._totals.take_output().hours
        # Those with no extent come when a spill ends, and only widen or divide what is there.
        for part in (own for own in parts if keys.FROM in own.sums):
            # A spill switch that is read again reaches back into periods that have been given.
            if "watched" in part.sums and part.sums.keys() <= _OF_SPILLS_ALONE:
                continue
            moment = part.sums[keys.FROM]
            self._enter(self._series_at(part.name, None, moment), moment, part.sums)

    def _add_flows(self, batch: Batch) -> None:
        flows = batch.flows.copy()
        names = batch.context.channels.points
        self._totals.add(Cycle(batch.context.channels, batch.levels, flows))
        self._take_parts()
        settled_times = self._totals.points.settled_times()
        for channel in np.unique(flows["channel"]).tolist():
            name = names[channel]
            if name in settled_times:
                own = flows["channel"] == channel
                series = self._series_at(name, None, float(flows["time"][own][-1]))
                self._anchor(series, batch.context.boot, batch.flows[own], flows["volume"][own])
                self._give(name, series, settled_times[name])

    @staticmethod
    def _anchor(series: _Series, boot: str, published: Records, counted: Any) -> None:
        """Tie the volume that is counted here to the point's running total.

        After a power cut or an exclusion, the published total stands still ahead of the measured
        one. So the two are known to be equal only where it moves.
        """
        last_boot, last_volume = series.last_published
        volumes = published["volume"]
        series.last_published = (boot, float(volumes[-1]))
        series.most_published = max(last_volume, float(volumes.max()))
        if series.volume_before is None:
            series.volume_before = float(volumes[0] - counted[0])
        has_moved = np.diff(volumes, prepend=last_volume if boot == last_boot else volumes[0]) != 0
        places = np.flatnonzero(has_moved & (published["flags"] & _DOUBTFUL_TIME == 0))
        if len(places):
            before = float(volumes[places[-1]] - counted[places[-1]])
            if abs(before - series.volume_before) > _ROUNDING:
                series.volume_before = before

    def _add_readings(self, batch: Batch) -> None:
        channels = batch.context.channels
        for channel in np.unique(batch.levels["channel"]).tolist():
            name = channels.sensors[channel]
            records = batch.levels[batch.levels["channel"] == channel]
            times = records["time"]
            series = self._series_at(name, channels.measured[name], float(times[0]))
            first = 0
            while first < len(records):
                period = self._periods.around(float(times[first]))
                end = max(int(np.searchsorted(times, period.end)), first + 1)
                sums = _reading_sums(records[first:end])
                if gauge := self._rules.gauges.get(name):
                    sums |= _rain_sums(gauge, series.counter, records[first:end], period.start)
                self._enter(series, period.start, sums)
                first = end
            self._give(name, series, float(times[-1]))

    def _end(self, name: str, series: _Series) -> None:
        self._give(name, series, max((period.end for period in series.open), default=-math.inf))

    def _give(self, name: str, series: _Series, until: float) -> None:
        """The summaries of the periods that end by then, each starting where the last ended."""
        while (period := self._periods.around(series.given_until)).end <= until:
            if period not in series.open:
                next_start = min((own.start for own in series.open), default=until)
                gap_end = self._periods.around(min(next_start, until)).start
                if gap_end - period.start > _MOST_EMPTY_PERIODS * self._periods.seconds:
                    period = Period(period.start, gap_end)
            series.given_until = period.end
            summary = self._summary(name, series, period, series.open.pop(period, {}))
            self._complete.append(summary)
            self.newest[summary.kind, name] = summary

    @staticmethod
    def _summary(name: str, series: _Series, period: Period, sums: Sums) -> Summary:
        length = period.end - period.start
        if series.measures is None:
            kind = "flow"
            series.volume += sums.get("volume", 0.0)
            total = None
            if series.volume_before is not None:
                total = min(series.volume_before + series.volume, series.most_published)
            figures = _point_fields(sums, length, total)
        else:
            kind = "level" if series.measures == "level" else "value"
            figures = _sensor_fields(sums, length, series.measures)
        fields = {
            "kind": f"{kind}-summary",
            "point" if series.measures is None else "sensor": name,
            "start": iso_time(period.start),
            "end": iso_time(period.end),
        }
        return Summary(kind, name, period.start, period.end, fields | figures)
