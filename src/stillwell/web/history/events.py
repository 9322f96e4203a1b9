"""The event log of a range of time, and the spills to mark on its charts."""

import heapq
from collections.abc import Iterator
from typing import Any

from stillwell.errors import InputError
from stillwell.journal.facts import ClockFact, ResetFact, SettingsFact
from stillwell.journal.timeline import SMALLEST_STEP, Timeline
from stillwell.logbook.store import read_logbook
from stillwell.logbook.wording import listed
from stillwell.record import Spill
from stillwell.station.model import StationFile
from stillwell.status import as_json
from stillwell.totals.calendar import seconds_of
from stillwell.totals.figures import Period, spill_figures
from stillwell.web.history.books import OpenBooks

MOST_EVENTS = 300
# Spills that lie closer than this share of the range are marked as one.
_FINEST_MARK = 1 / 2000

# Each has a `kind` and a `time`, in seconds since 1970.
LogEvent = dict[str, Any]


def spills_in(
    books: OpenBooks, period: Period, point: str | None
) -> tuple[list[LogEvent], list[list[float]]]:
    """The newest of every point, as events, and the times of all those of one."""
    finest = (period.end - period.start) * _FINEST_MARK
    marks: dict[float, list[float]] = {}

    def marking() -> Iterator[Spill]:
        for spill in books.spills(period):
            if spill.point == point:
                place = spill.start // finest
                start, end = marks.get(place, (spill.start, spill.end))
                marks[place] = [min(start, spill.start), max(end, spill.end)]
            yield spill

    newest = heapq.nlargest(MOST_EVENTS + 1, marking(), key=lambda spill: spill.start)
    events = [
        {"kind": "spill", "time": own.start, "until": own.end, "name": own.point}
        | as_json(spill_figures(own))
        for own in newest
    ]
    return events, sorted(marks.values())


def logbook_in(station: StationFile, period: Period) -> list[LogEvent]:
    try:
        entries = listed(read_logbook(station.settings.state_folder).entries)
    except InputError:
        return []  # the status says why
    events = []
    for entry in entries:
        start = seconds_of(entry["start"])
        until = seconds_of(entry["end"] or entry["start"])
        if Period(start, until).touches(period):
            said = {key: entry[key] for key in ("number", "sensors", "what", "who", "why")}
            is_undone = bool(entry["undone_by"])
            events.append(
                {"kind": "logbook", "time": start, "until": until, "undone": is_undone, **said}
            )
    return events


def _facts(timeline: Timeline) -> Iterator[LogEvent]:
    clock: ClockFact | None = None
    settings: SettingsFact | None = None
    for fact in timeline.facts:
        event: LogEvent | None = None
        if isinstance(fact, ClockFact):
            if clock is None or clock.boot != fact.boot:
                event = {"kind": "boot", "is_first": clock is None}
            elif abs(fact.offset - clock.offset) > SMALLEST_STEP:
                event = {"kind": "clock", "step": round(fact.offset - clock.offset, 3)}
            clock = fact
        elif isinstance(fact, SettingsFact):
            if settings and (settings.text, settings.laws) != (fact.text, fact.laws):
                event = {"kind": "settings"}
            settings = fact
        elif isinstance(fact, ResetFact):
            event = {"kind": "reset", "name": fact.point}
        if event:
            yield event | {"time": timeline.time_of(fact)}


def others_in(books: OpenBooks, period: Period) -> list[LogEvent]:
    """Alarms, and what befell the station itself."""
    facts = _facts(books.reader.timeline)
    events = [event for event in facts if period.start <= event["time"] < period.end]
    for alarm in books.reader.store.last_alarms(*period, MOST_EVENTS + 1):
        active = alarm.fields["active"]
        events.append({"kind": "alarm", "time": alarm.time, "name": alarm.name, "active": active})
    return events
