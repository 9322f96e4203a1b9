"""Sends each day's figures when it ends, and again whenever they change."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date

from stillwell.record import EARLIEST_PLAUSIBLE, Spill
from stillwell.status import PointDay, RainDay, WellDay
from stillwell.totals.announcer import Announcer, daily_id
from stillwell.totals.calendar import HOUR, Calendar
from stillwell.totals.figures import DayBook, gap_after
from stillwell.totals.live_state import LiveState
from stillwell.totals.points import Output
from stillwell.totals.rules import Rules

# A day is sent this long after its end even if its point or well has not been read since.
_PATIENCE = 2 * HOUR


def days_of(calendar: Calendar, spill: Spill) -> set[date]:
    """Those whose figures it changes, but for the middle of a gap."""
    return {*calendar.days_touched(spill.start, spill.end), calendar.day_of(gap_after(spill).end)}


def _figures_of(
    book: DayBook, rules: Rules, name: str, said: Mapping[str, object]
) -> PointDay | WellDay | RainDay:
    """`said` is its last `daily`, which tells what it is if its day is now empty."""
    if ("well", name) in book.sums or "well" in said:
        return book.well(name)
    if ("rain", name) in book.sums or "sensor" in said:
        return book.rain(name)
    return book.point(name, name not in rules.points or rules.points[name].spills)


class Dailies:
    """A day is owed from when anything in it changes until it is announced.

    Every `daily` goes out through `send`, and the announcer drops one that says nothing new. It is
    called for a day that has ended (`send_due`), for one that was announced and is open again
    (`correct_open_days`), and for each day whose books have been made again (`LiveBooks`).
    """

    def __init__(
        self,
        state: LiveState,
        announcer: Announcer,
        book_of: Callable[[date], DayBook],
        after_rain_day: Callable[[str, date], None],
    ) -> None:
        self._state = state
        self._announcer = announcer
        self._book_of = book_of
        self._after_rain_day = after_rain_day
        self._next_due = -math.inf
        self._gaps_noted: dict[str, tuple[str, float]] = {}  # by point: a spill's key, and a time

    def owe(self, day: date, names: Iterable[str]) -> None:
        owed = self._state.owed_days
        owed[day.isoformat()] = sorted({*owed.get(day.isoformat(), ()), *names})
        self._next_due = -math.inf

    def note(self, calendar: Calendar, news: Output) -> None:
        by_start: dict[float, set[str]] = {}
        for hour in news.hours:
            by_start.setdefault(hour.start, set()).add(hour.name)
        for start, names in by_start.items():
            self.owe(calendar.day_of(start), names)
        for spill in (*news.started, *news.ended, *news.resumed):
            for day in days_of(calendar, spill):
                self.owe(day, [spill.point])
        for spill in news.resumed:
            self.note_gap(calendar, spill)

    def note_gap(self, calendar: Calendar, spill: Spill) -> None:
        """A step of the clock can put a day that was announced into the gap after a spill."""
        name = spill.point
        gap = gap_after(spill)
        key, noted_until = self._gaps_noted.get(name, ("", gap.start))
        self._gaps_noted[name] = (spill.key, gap.end)
        start = max(noted_until if key == spill.key else gap.start, EARLIEST_PLAUSIBLE)
        if start < gap.end:
            for day in calendar.days_touched(start, gap.end):
                if self._announcer.last_said(daily_id(name, day.isoformat())):
                    self.owe(day, [name])

    def is_due(self, now: float) -> bool:
        return now >= self._next_due

    def send_due(
        self, calendar: Calendar, rules: Rules, now: float, booked: Mapping[str, float]
    ) -> None:
        """`booked` says up to when each point and well has been added up."""
        self._next_due = math.inf
        for written, names in sorted(self._state.owed_days.items()):
            day = date.fromisoformat(written)
            end = calendar.bounds(day)[1]
            if now >= end:
                is_late = now >= end + _PATIENCE
                ready = [name for name in names if is_late or booked.get(name, end) >= end]
                self.send(calendar, rules, day, ready)
            if written in self._state.owed_days:
                self._next_due = min(self._next_due, max(end, now + 0.5))

    def correct_open_days(self, calendar: Calendar, rules: Rules) -> None:
        """Those that were announced, and have been opened again by a step of the clock."""
        for written, names in sorted(self._state.owed_days.items()):
            said = [name for name in names if self._announcer.last_said(daily_id(name, written))]
            self.send(calendar, rules, date.fromisoformat(written), said)

    def send(
        self,
        calendar: Calendar,
        rules: Rules,
        day: date,
        names: list[str],
        quiet_until: float | None = None,
    ) -> None:
        """A day that ended by `quiet_until` is noted but not published, unless it was before."""
        if not names:
            return
        written = day.isoformat()
        book = self._book_of(day)
        end = calendar.bounds(day)[1]
        is_quiet = quiet_until is not None and end <= quiet_until
        names_with_hours = {name for _, name in book.sums}
        for name in names:
            said = self._announcer.last_said(daily_id(name, written)) or {}
            is_empty = name not in names_with_hours
            # A day of 1970 is no day. It is sent once the clock has put it where it belongs.
            if not said and (is_empty or end < EARLIEST_PLAUSIBLE):
                continue
            is_latest = written >= self._state.latest_days.get(name, "")
            if is_latest:
                self._state.latest_days[name] = "" if is_empty else written
            figures = _figures_of(book, rules, name, said)
            self._announcer.day(name, figures, end, is_latest, is_quiet)
            if isinstance(figures, RainDay):
                self._after_rain_day(name, day)
        if left := [name for name in self._state.owed_days.pop(written, ()) if name not in names]:
            self._state.owed_days[written] = left
