"""The status of each point, well, rain gauge and alarm, from the live books."""

from typing import NamedTuple

from stillwell.journal.facts import ResetFact
from stillwell.journal.timeline import Timeline
from stillwell.record import Sums, added, iso_time
from stillwell.station.model import StationFile
from stillwell.status import PointStatus, RainDay, Resettable, SpillTimes, WellStatus
from stillwell.totals import sums as keys
from stillwell.totals.figures import DayBook, Period, period_of, share_of, total_of
from stillwell.totals.live import LiveBooks

_SPILLS_SHOWN = 5


class TotalsStatus(NamedTuple):
    """By name."""

    points: dict[str, PointStatus]
    wells: dict[str, WellStatus]
    rain: dict[str, RainDay]


class AlarmsStatus(NamedTuple):
    """Whether each is raised, by name."""

    now: dict[str, bool | None]
    blind: dict[str, bool | None]  # those that are not known now, as they last were


def alarms_status(books: LiveBooks, station: StationFile, clock: float) -> AlarmsStatus:
    status = AlarmsStatus({}, {})
    for name, alarm in books.watch.alarms.items():
        status.now[name] = alarm.state.active
        if alarm.is_blind(station, clock):
            status.now[name] = None
            status.blind[name] = alarm.state.active
    return status


def _today(books: LiveBooks, now: float) -> DayBook:
    day = books.calendar.day_of(now)
    return DayBook(books.calendar, day, [], []) if books.is_incomplete else books.day_book(day)


def totals_status(books: LiveBooks, timeline: Timeline, clock: float, now: float) -> TotalsStatus:
    """At the monotonic time `clock`, which is `now` in seconds since 1970."""
    totals = books.keeper.totals
    book = _today(books, now)
    today = Period(*books.calendar.bounds(books.calendar.day_of(now)))
    open_sums: dict[str, Sums] = {hour.name: hour.sums for hour in totals.points.open_hours()}
    resets = {f.point: timeline.time_of(f) for f in timeline.facts if isinstance(f, ResetFact)}
    points = {}
    for channel, name in enumerate(totals.points.names):
        state = totals.state.points[name]
        own_open = open_sums.get(name, {})
        total = added(state.total, own_open)
        since_reset = added(state.since_reset, own_open)
        since = state.since or own_open.get(keys.FROM, now)
        reset_time = resets.get(name, state.reset_time)
        present = totals.points.present(channel, clock)
        if reset_time and present.spilling is not None:
            # Just after a reset the total is zero, not unknown.
            since_reset = added(since_reset, {"covered": 1e-9})
        if books.is_incomplete:
            total = {}
            since_reset = {}
        spills = [spill for spill in book.spills[name] if period_of(spill).touches(today)]
        covered_today = book.sums.get(("point", name), {}).get("covered", 0)
        points[name] = PointStatus(
            today=book.point(name, books.rules.points[name].spills),
            coverage_so_far=share_of(covered_today, now - today.start),
            total=total_of(total, now - since),
            resettable=Resettable(
                **vars(total_of(since_reset, now - (reset_time or since))),
                since=iso_time(reset_time or since),
            ),
            spilling=present.spilling,
            flow_at_least=present.flow_at_least,
            spills=[
                SpillTimes(iso_time(spill.start), None if spill.is_running else iso_time(spill.end))
                for spill in spills[-_SPILLS_SHOWN:]
            ],
        )
    wells = {
        name: WellStatus(**vars(well.figures_at(now)), today=book.well(name))
        for name, well in totals.wells.items()
    }
    return TotalsStatus(points, wells, {name: book.rain(name) for name in totals.gauges})
