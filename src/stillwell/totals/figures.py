"""The figures of an hour, a day, a spill or a total, from their sums."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from stillwell.journal.format1 import FLAGS_UNKNOWN
from stillwell.record import (
    COVERAGE_FACTOR,
    LEVEL_HOURS,
    Hour,
    Spill,
    Sums,
    added,
    iso_time,
    merged_hours,
)
from stillwell.status import PointDay, PointPeriod, RainDay, Total, Volume, WellDay, WellPeriod
from stillwell.totals import sums as keys
from stillwell.totals.calendar import DAY, HOUR, Calendar
from stillwell.totals.rain import rain_day
from stillwell.totals.wells import sums as well_sums

_SYSTEMATIC = ("upstream", "downstream", "model", "parameter")
# The bias is judged from readings that are noisy themselves, which finds only part of it.
_NOISE_BIAS_MARGIN = 1.5
# Two pieces of a spill that are wet on both sides of a gap this short are one, for spill days.
LONGEST_DROPOUT = 3 * HOUR
# The spills of this long before a day can decide whether it is a spill day.
SPILL_LOOK_BACK = DAY + LONGEST_DROPOUT


class Period(NamedTuple):
    """In seconds since 1970."""

    start: float
    end: float

    def touches(self, other: "Period") -> bool:
        # A spill that is cut short at its only reading has no length.
        return self.start < other.end and (self.end > other.start or self.start >= other.start)

    def seconds_within(self, other: "Period") -> float:
        return max(min(self.end, other.end) - max(self.start, other.start), 0.0)


@dataclass
class SpillFigures(Volume):
    """A spill, as its messages and the report give it. It has no `end` while it runs."""

    start: str
    end: str | None
    duration: float | None
    peak: float | None
    cut_short: bool
    flags: dict[str, float]
    flag_volumes: dict[str, float]
    lost_seconds: float  # within it, without a measured flow
    clock_doubt_seconds: float


def volume_of(sums: Sums) -> Volume:
    """Each systematic source has added up linearly over time. Only here do they combine."""
    if sums.get("covered", 0) <= 0:
        return Volume(None, None, None, at_least=False)
    volume = sums.get("volume", 0.0)
    variance = max(sums.get("variance", 0), 0) + sum(sums.get(key, 0) ** 2 for key in _SYSTEMATIC)
    half_width = COVERAGE_FACTOR * math.sqrt(variance)
    skew = sums.get("skew", 0)
    unreal = sums.get("doubtful", 0) + _NOISE_BIAS_MARGIN * sums.get("noise_bias", 0)
    low = round(volume - unreal - max(half_width - skew, 0), 6) + 0.0
    if not sums.get("reversible"):
        low = max(low, 0.0)
    if sums.get("bounded", 0) > 0:
        return Volume(round(volume, 6), low, None, at_least=True)
    high = volume + max(math.hypot(half_width, sums.get(keys.UNSEEN, 0)) + skew, 0)
    return Volume(round(volume, 6), low, round(high, 6), at_least=False)


def share_of(seconds: float, length: float) -> float:
    return round(min(seconds / max(length, 1e-3), 1.0), 6)


def total_of(sums: Sums, length: float) -> Total:
    return Total(
        **vars(volume_of(sums)),
        coverage=share_of(sums.get("covered", 0), length),
        interpolated_seconds=round(sums.get("interpolated", 0), 3),
    )


def _clock_doubt(sums: Sums) -> float:
    return round(sums.get(keys.SECONDS_UNDER + keys.UNSYNCED, 0.0), 3)


def point_period(sums: Sums, length: float, has_spills: bool) -> PointPeriod:
    """`has_spills` is false where flow is no spill, as in a river."""
    total = total_of(sums, length)
    outside = None
    if has_spills and total.volume is not None and FLAGS_UNKNOWN not in sums:
        # The volume is net of what flowed back, and that of the spills is not.
        forward = total.volume - min(sums.get(keys.VOLUME_UNDER + keys.BACKFLOW, 0.0), 0.0)
        outside = round(max(forward - sums.get(keys.SPILLED, 0.0), 0.0), 5)
    wait = sums.get("longest_wait")
    return PointPeriod(
        **vars(total),
        peak=None if total.volume is None else sums.get("peak", 0),
        flags=keys.under_flags(sums, keys.SECONDS_UNDER, 3),
        flag_volumes=keys.under_flags(sums, keys.VOLUME_UNDER, 6),
        clock_doubt_seconds=_clock_doubt(sums),
        spill_coverage=share_of(sums.get("watched", 0), length),
        volume_outside_spills=outside,
        longest_wait=None if wait is None else round(wait, 3),
    )


def latest_versions(spills: Iterable[Spill]) -> list[Spill]:
    """In order of time. Of those with the same point and key, the last given stands."""
    by_key = {(spill.point, spill.key): spill for spill in spills}
    return sorted(by_key.values(), key=lambda spill: spill.start)


def period_of(spill: Spill) -> Period:
    return Period(round(spill.start, 3), round(spill.end, 3))


def gap_after(spill: Spill) -> Period:
    """The time after a spill that was cut short, in which it is not known whether it went on."""
    return Period(spill.end, max(spill.unknown_until or spill.end, spill.end))


def joined_across_dropouts(spills: Sequence[Spill]) -> list[Period]:
    periods: list[Period] = []
    resumes_at: float | None = None
    for spill in spills:
        if resumes_at is not None and abs(spill.start - resumes_at) < 0.01:
            periods[-1] = Period(periods[-1].start, period_of(spill).end)
        else:
            periods.append(period_of(spill))
        gap = gap_after(spill)
        resumes_at = gap.end if spill.cut_short and gap.end - gap.start <= LONGEST_DROPOUT else None
    return periods


def is_spill_day(day: Period, spills: Sequence[Spill]) -> bool:
    """In France, one spill shorter than 24 h is one spill day, even across midnight."""
    return any(
        period.touches(day) and (period.start >= day.start or period.end - period.start >= DAY)
        for period in joined_across_dropouts(spills)
    )


def point_day(
    calendar: Calendar, day: date, sums: Sums, spills: Sequence[Spill], has_spills: bool
) -> PointDay:
    """`spills` are the point's, in order, from SPILL_LOOK_BACK before the day."""
    bounds = Period(*calendar.bounds(day))
    seconds = sum(period_of(spill).seconds_within(bounds) for spill in spills)
    lost = sums.get("lost", 0.0) + sum(gap_after(spill).seconds_within(bounds) for spill in spills)
    is_known = sums.get("watched", 0) > 0 or any(period_of(own).touches(bounds) for own in spills)
    return PointDay(
        **vars(point_period(sums, bounds.end - bounds.start, has_spills)),
        date=day.isoformat(),
        spill_seconds=round(seconds, 3) if is_known else None,
        spill_day=is_spill_day(bounds, spills) if is_known else None,
        spill_lost_seconds=round(lost, 3) if is_known or lost else None,
    )


def well_period(sums: Sums, length: float) -> WellPeriod:
    pumped = total_of(well_sums.pumped_sums(sums), length)
    inflow = volume_of(well_sums.inflow_sums(sums))
    timed = sums.get(well_sums.TIMED, 0.0) + well_sums.unchecked_seconds(sums)
    running = well_sums.measured_run_seconds(sums)

    def while_running(volume: float | None) -> float | None:
        return volume / running if volume is not None and running > 0 else None

    return WellPeriod(
        **vars(pumped),
        inflow_volume=inflow.volume,
        inflow_low=inflow.low,
        inflow_high=inflow.high,
        starts=round(sums.get(well_sums.STARTS, 0)) if timed > 0 else None,
        run_seconds=round(sums.get(well_sums.RUN_SECONDS, 0), 1) if timed > 0 else None,
        pump_flow=while_running(pumped.volume),
        pump_flow_low=while_running(pumped.low),
        pump_flow_high=while_running(pumped.high),
        clock_doubt_seconds=_clock_doubt(sums),
        inflow_at_least=inflow.at_least,
        run_coverage=share_of(timed, length),
        flags=well_sums.flags_of(sums),
        least_time_to_spill=well_sums.least_time_to_spill(sums),
        meter_ratio=well_sums.meter_ratio(sums),
        pumps=well_sums.pump_periods(sums),
    )


def well_day(calendar: Calendar, day: date, sums: Sums) -> WellDay:
    start, end = calendar.bounds(day)
    return WellDay(**vars(well_period(sums, end - start)), date=day.isoformat())


def spill_figures(spill: Spill) -> SpillFigures:
    sums = spill.sums
    has_flow = "peak" in sums or sums.get("covered", 0) > 0
    volume = volume_of(sums)
    if has_flow and spill.is_running:
        # At its first reading a spill has carried nothing yet, which is known.
        volume = volume_of(sums | {"covered": 1.0})
    return SpillFigures(
        **vars(volume),
        start=iso_time(spill.start),
        end=None if spill.is_running else iso_time(spill.end),
        duration=None if spill.is_running else round(spill.end - spill.start, 3),
        peak=float(f"{sums.get('peak', 0):.7g}") if has_flow else None,
        cut_short=spill.cut_short,
        flags=keys.under_flags(sums, keys.SECONDS_UNDER, 3),
        flag_volumes=keys.under_flags(sums, keys.VOLUME_UNDER, 6),
        lost_seconds=round(sums.get("lost", 0.0), 3),
        clock_doubt_seconds=_clock_doubt(sums),
    )


class DayBook:
    """The hours and the spills around one day, by point, well and rain gauge."""

    def __init__(
        self, calendar: Calendar, day: date, hours: Iterable[Hour], spills: Iterable[Spill]
    ) -> None:
        self._calendar = calendar
        self._day = day
        start, end = calendar.bounds(day)
        parts: dict[tuple[str, str], list[Sums]] = defaultdict(list)
        self._rain_hours: dict[str, list[Hour]] = defaultdict(list)
        for hour in hours:
            if start <= hour.start < end and hour.kind != LEVEL_HOURS:
                parts[hour.kind, hour.name].append(hour.sums)
                if hour.kind == "rain":
                    self._rain_hours[hour.name].append(hour)
        self.sums = {key: added(*own) for key, own in parts.items()}
        self.spills: dict[str, list[Spill]] = defaultdict(list)
        for spill in latest_versions(spills):
            self.spills[spill.point].append(spill)

    def point(self, name: str, has_spills: bool) -> PointDay:
        sums = self.sums.get(("point", name), {})
        return point_day(self._calendar, self._day, sums, self.spills[name], has_spills)

    def rain(self, name: str) -> RainDay:
        return rain_day(self._calendar, self._day, merged_hours(self._rain_hours[name]))

    def well(self, name: str) -> WellDay:
        return well_day(self._calendar, self._day, self.sums.get(("well", name), {}))
