"""A report's figures: each point's days, spills and counts, each well's days, and the rain."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from stillwell.errors import InputError
from stillwell.record import Hour, Spill, Sums, added, iso_time, merged_hours
from stillwell.reports.dry_weather import dry_weather
from stillwell.reports.regulators.england import edm_counts
from stillwell.reports.sources import Findings
from stillwell.reports.unmeasured import gaps_of
from stillwell.reports.wells import well_figures
from stillwell.station.model import StationFile
from stillwell.status import PointDay, RainDay, as_json
from stillwell.totals import sums as keys
from stillwell.totals.calendar import HOUR, Calendar, seconds_of
from stillwell.totals.figures import (
    SPILL_LOOK_BACK,
    Period,
    gap_after,
    is_spill_day,
    latest_versions,
    period_of,
    point_day,
    point_period,
    spill_figures,
    well_period,
)
from stillwell.totals.rain import is_dry_day, rain_day, rain_period

MOST_DAYS = 40_000


class Scope(NamedTuple):
    """What a report is asked for. The period is on the boundaries of days, or endless."""

    calendar: Calendar
    period: Period
    hourly: bool


def _days(scope: Scope, hours: list[Hour]) -> dict[date, Sums]:
    """Every day from the first to the last, measured or not."""
    calendar = scope.calendar
    start, end = scope.period
    by_day: dict[date, list[Sums]] = defaultdict(list)
    for hour in hours:
        by_day[calendar.day_of(hour.start)].append(hour.sums)
    if not by_day and not math.isfinite(end - start):
        return {}
    first = calendar.day_of(start) if math.isfinite(start) else min(by_day)
    last = calendar.day_of(end - 1e-3) if math.isfinite(end) else max(by_day)
    if (last - first).days > MOST_DAYS:
        raise InputError(
            f"from {first} to {last} is past the limit of {MOST_DAYS:,} days; give --from and --to"
        )
    days = (first + timedelta(days=offset) for offset in range((last - first).days + 1))
    return {day: added(*by_day.get(day, ())) for day in days}


def _spills_by_day(calendar: Calendar, spills: Sequence[Spill]) -> dict[date, list[Spill]]:
    """Those that have a bearing on each."""
    by_day: dict[date, list[Spill]] = defaultdict(list)
    for spill in spills:
        for day in calendar.days_touched(spill.start, gap_after(spill).end + SPILL_LOOK_BACK):
            by_day[day].append(spill)
    return by_day


def _is_single(spill: Spill) -> bool:
    return keys.SECONDS_UNDER + keys.SINGLE_READING in spill.sums


def _edm_count(spills: Sequence[Spill], period: Period) -> int:
    return sum(period.start <= time < period.end for time in edm_counts(map(period_of, spills)))


def _listed(spill: Spill, within: Period) -> dict[str, Any]:
    """Whole, even where it crosses an edge of the period."""
    period = period_of(spill)
    lost_after = None
    if spill.unknown_until is not None:
        lost_after = round(gap_after(spill).end - spill.end, 3)
    elif not spill.cut_short:
        lost_after = 0.0
    return vars(spill_figures(spill)) | {
        "duration": round(period.end - period.start, 3),
        "lost_after_seconds": lost_after,
        "began_before_period": period.start < within.start,
        "ended_after_period": period.end > within.end,
        "seconds_in_period": round(period.seconds_within(within), 3),
    }


def _extent_of(calendar: Calendar, days: Sequence[date]) -> Period:
    if not days:
        return Period(0, 0)
    return Period(calendar.start_of(days[0]), calendar.bounds(days[-1])[1])


def _by_month(days: Iterable[date]) -> dict[str, list[date]]:
    """Empty unless they are of several months."""
    months = {month: list(own) for month, own in groupby(days, lambda day: f"{day:%Y-%m}")}
    return months if len(months) > 1 else {}


def _counts(days: Sequence[PointDay], spills: Sequence[Spill], period: Period) -> dict[str, Any]:
    counts = {
        "spill_count": sum(period_of(spill).touches(period) for spill in spills),
        "spill_seconds": round(sum(day.spill_seconds or 0 for day in days), 3),
        "spill_lost_seconds": round(sum(day.spill_lost_seconds or 0 for day in days), 3),
        "spill_days": sum(bool(day.spill_day) for day in days),
        "edm_count": _edm_count(spills, period),
    }
    return dict.fromkeys(counts) if all(day.spill_seconds is None for day in days) else counts


def _point(
    scope: Scope, hours: list[Hour], spills: list[Spill], has_spills: bool
) -> dict[str, Any]:
    calendar = scope.calendar
    sums = _days(scope, hours)
    near = _spills_by_day(calendar, spills)
    by_day = {
        day: point_day(calendar, day, own, near[day], has_spills) for day, own in sums.items()
    }
    days = list(by_day.values())
    listed = [spill for spill in spills if period_of(spill).touches(scope.period)]
    extent = _extent_of(calendar, list(sums))
    counts = _counts(days, spills, scope.period)
    counts["resting_on_single_readings"] = None
    if counts["spill_count"] is not None:
        sure = [spill for spill in spills if not _is_single(spill)]
        sure_near = _spills_by_day(calendar, sure)
        sure_days = sum(is_spill_day(Period(*calendar.bounds(day)), sure_near[day]) for day in sums)
        counts["resting_on_single_readings"] = {
            "spill_count": sum(map(_is_single, listed)),
            "spill_days": counts["spill_days"] - sure_days,
            "edm_count": max(counts["edm_count"] - _edm_count(sure, scope.period), 0),
        }
    figures = {
        **vars(point_period(added(*sums.values()), extent.end - extent.start, has_spills)),
        "days": [{"date": day.date, **vars(day)} for day in days],
        "spills": [_listed(spill, scope.period) for spill in listed],
        **counts,
        "has_spills": has_spills,
        "gaps": gaps_of(hours, extent, time.time()),
        "months": [],
    }
    for month, own in _by_month(sums).items():
        part = _extent_of(calendar, own)
        total = point_period(added(*map(sums.__getitem__, own)), part.end - part.start, has_spills)
        own_counts = _counts([by_day[day] for day in own], spills, part)
        if own_counts["spill_count"] and figures["months"]:
            # So that the months add up, a spill counts in the first that it touches.
            own_counts["spill_count"] = sum(part.start <= one.start < part.end for one in spills)
        figures["months"].append({"month": month, **vars(total), **own_counts})
    if not has_spills:
        figures["dry_weather"] = dry_weather(calendar, hours, days)
    if scope.hourly:
        figures["hours"] = [
            {"start": iso_time(hour.start), **vars(point_period(hour.sums, HOUR, has_spills))}
            for hour in hours
        ]
    return figures


def _well_months(calendar: Calendar, sums: Mapping[date, Sums]) -> list[dict[str, Any]]:
    months = []
    for month, days in _by_month(sums).items():
        start, end = _extent_of(calendar, days)
        total = well_period(added(*map(sums.__getitem__, days)), end - start)
        months.append({"month": month, **as_json(total)})
    return months


class _Gauge:
    """A rain gauge's hours, of which those from before the period only tell dry days."""

    def __init__(self, scope: Scope, hours: list[Hour]) -> None:
        self._scope = scope
        self._hours = [own for own in hours if scope.period.start <= own.start < scope.period.end]
        self._by_day: dict[date, list[Hour]] = defaultdict(list)
        for hour in hours:
            self._by_day[scope.calendar.day_of(hour.start)].append(hour)

    def day(self, day: date) -> RainDay:
        return rain_day(self._scope.calendar, day, self._by_day[day])

    def was_dry(self, spill: Mapping[str, Any]) -> bool | None:
        start = seconds_of(spill["start"])
        return is_dry_day(self._scope.calendar.day_of(start), self.day)

    def figures(self) -> dict[str, Any]:
        calendar = self._scope.calendar
        days = list(_days(self._scope, self._hours))
        figures = {
            **vars(rain_period(self._hours, *_extent_of(calendar, days))),
            "days": [{"date": day.isoformat(), **vars(self.day(day))} for day in days],
            "months": [],
        }
        for month, own in _by_month(days).items():
            hours = [hour for day in own for hour in self._by_day[day]]
            rain = rain_period(hours, *_extent_of(calendar, own))
            figures["months"].append({"month": month, **vars(rain)})
        if self._scope.hourly:
            figures["hours"] = [
                {
                    "start": iso_time(own.start),
                    **vars(rain_period([own], own.start, own.start + HOUR)),
                }
                for own in self._hours
            ]
        return figures


def report_figures(station: StationFile, findings: Findings, scope: Scope) -> dict[str, Any]:
    hours: dict[tuple[str, str], list[Hour]] = defaultdict(list)
    for hour in sorted(merged_hours(findings.hours), key=lambda hour: hour.start):
        # A last record on the stroke of the hour closes the one before, and opens none.
        is_empty = hour.sums.get(keys.UNTIL) == hour.start
        is_within = scope.period.start <= hour.start < scope.period.end
        if (is_within or hour.kind == "rain") and not is_empty:
            hours[hour.kind, hour.name].append(hour)
    spills: dict[str, list[Spill]] = defaultdict(list)
    for spill in latest_versions(findings.spills):
        spills[spill.point].append(spill)
    wells = {}
    for name in station.wells:
        own = hours["well", name]
        days = _days(scope, own)
        wells[name] = well_figures(scope.calendar, days, own, scope.hourly)
        wells[name]["months"] = _well_months(scope.calendar, days)
    gauges = {name: _Gauge(scope, hours["rain", name]) for name in station.rain_gauges}
    points = {}
    for name, point in station.points.items():
        points[name] = _point(scope, hours["point", name], spills[name], point.settings.spills)
        if point.settings.rain:
            for spill in points[name]["spills"]:
                spill["dry_day"] = gauges[point.settings.rain].was_dry(spill)
    return {
        "station": station.settings.id,
        "timezone": station.settings.timezone,
        "day_start": station.settings.day_start,
        "points": points,
        "wells": wells,
        "rain": {name: gauge.figures() for name, gauge in gauges.items()},
        "not_recomputed": [
            {"start": iso_time(own.start), "end": iso_time(own.end), "reason": own.reason}
            for own in findings.shortfalls
        ],
    }
