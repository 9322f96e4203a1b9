"""Feeds a link with summaries. They are made from the journal, so its cursor is that of cycles.

A cycle counts as delivered once the summaries that it completes are accepted.
"""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from stillwell.daemon.delivery.backlog import Backlog
from stillwell.daemon.delivery.feed import MOST_CYCLES_READ, READ_ERRORS, CycleFeed, Parcel
from stillwell.daemon.delivery.plan import Plan, Supplies
from stillwell.daemon.delivery.stream import Stream
from stillwell.journal.batch import Batch
from stillwell.journal.timeline import Timeline
from stillwell.publishers.contract import Link, Present, Summary
from stillwell.record import Cycle
from stillwell.totals.summaries import Summariser, longest_delay

_FIRST_LOOK_BACK = 16  # cycles
_LONGEST_LOOK_BACK = 2**22
# Seconds. Summaries that are overdue by more than this and a period go as backlog.
_OVERDUE = 60.0


def _parts(batch: Batch, seconds: float) -> Iterator[Batch]:
    """Each about this long, so that none completes too many summaries."""
    extent = batch.extent()
    count = batch.count
    if extent.latest - extent.earliest > seconds:
        count = max(1, int(count * seconds / (extent.latest - extent.earliest)))
    for first in range(batch.first, batch.last + 1, count):
        yield batch.part(first, first + count - 1)


class _Move(NamedTuple):
    """Cycles whose time, or the doubt of it, has changed."""

    first: int
    # Where they were, in seconds since 1970.
    start: float
    end: float


def _moves(before: Timeline, now: Timeline) -> Iterator[_Move]:
    """In order. Only a later fact of its boot moves a stretch, so each has an end."""
    for fact, following in zip(before.clocks, now.clocks[1:], strict=False):
        placement = before.placement(fact.sequence, fact.boot)
        if placement and placement != now.placement(fact.sequence, fact.boot):
            offset = placement.offset
            yield _Move(fact.sequence, fact.clock + offset, following.clock + offset)


class Follower:
    """A summariser, and the last cycle that it has had."""

    def __init__(self, plan: Plan, supplies: Supplies, backlog: Backlog) -> None:
        period = plan.settings.summary_seconds
        assert period is not None
        self.summariser = Summariser(period, plan.calendar, plan.rules, supplies.kernel())
        self.last = 0
        self.period = period
        self._backlog = backlog
        self._kernel = supplies.kernel
        self._channel_count = len(plan.origin.channels.sensors) + len(plan.origin.channels.points)

    def lead_in(self, last: int) -> None:
        """Go through enough cycles, up to this one, for what follows to be whole."""
        self.last = self._start_of_lead_in(last) - 1
        while self.last < last:
            self.read(last, MOST_CYCLES_READ)

    def _start_of_lead_in(self, last: int) -> int:
        distance = _FIRST_LOOK_BACK
        newest = None
        while distance < min(last, _LONGEST_LOOK_BACK):
            batches = self._backlog.batches(last - distance, last)
            if first_batch := next(batches, None):
                if newest is None:
                    newest = [first_batch, *batches][-1].extent().latest
                oldest = first_batch.extent().earliest
                # Nothing is joined across a step back of the time.
                if not newest - self.summariser.memory_seconds < oldest <= newest:
                    break
            distance *= 2
        return max(last - distance, 1)

    def read(self, last: int, wanted: float) -> list[Summary]:
        """Go on towards the cycle `last`, until about this many summaries are complete."""
        summaries: list[Summary] = []
        self.summariser.use_kernel(self._kernel())
        first = self.last + 1
        seconds = self.period * max(1.0, wanted / max(self._channel_count, 1))
        for batch in self._backlog.batches(first, last):
            for part in _parts(batch, seconds):
                summaries += self.summariser.add(self._backlog.journal.timeline, part)
                self.last = part.last
                if len(summaries) >= wanted or self.last - first >= MOST_CYCLES_READ:
                    return summaries
        self.last = last
        return summaries


class SummaryFeed(CycleFeed):
    """For a publisher with a `period`."""

    def __init__(
        self, plan: Plan, supplies: Supplies, stream: Stream, backlog: Backlog, timeline: Timeline
    ) -> None:
        """`timeline` is the one by which any summaries that have been sent were made."""
        super().__init__(stream, backlog, plan.settings.backlog_rate)
        channels = plan.origin.channels
        self._new_follower = partial(Follower, plan, supplies, backlog)
        self._points = set(channels.points)
        self._sensors = set(channels.sensors)
        self._timeline = timeline
        # Seconds: how far the cycles that complete a summary can be from a moment in its period.
        self._reach = (plan.settings.summary_seconds or 0) + longest_delay(plan.rules)
        self._live: Follower | None = None
        self._behind: Follower | None = None
        self._provisional_until: dict[str, float] = {}  # by point, as sent
        self._last_due = backlog.journal.last_sequence
        # Monotonic: of the last record offered, and of the first that can complete a summary.
        self._clock = time.monotonic()
        self._due_clock = -math.inf

    def offer(self, sequence: int, cycle: Cycle) -> bool:
        records = cycle.levels if len(cycle.levels) else cycle.flows
        self._clock = max([self._clock, *records["clock"].tolist()])
        if self._clock < self._due_clock and self._timeline is self._backlog.journal.timeline:
            return False
        self._last_due = sequence
        return True

    def owed_up_to(self) -> int:
        return self._last_due

    def _is_todays(self, summary: Summary) -> bool:
        return summary.name in (self._points if summary.kind == "flow" else self._sensors)

    def present(self) -> Present:
        try:
            summariser = self._caught_up(self._last_due).summariser
        except READ_ERRORS as error:
            self._cannot_read(error)
            return Present()
        newest = summariser.newest | {(own.kind, own.name): own for own in summariser.provisional()}
        return Present(summaries=list(filter(self._is_todays, newest.values())))

    def _caught_up(self, last: int) -> Follower:
        """The live follower. If it is far behind, it leaves all up to this cycle to the backlog."""
        live = self._live
        if live is None or _OVERDUE + live.period < self._clock - self._due_clock:
            live = self._new_follower()
            live.lead_in(last)
            self._live = live
            self._look_again_after(live)
            self._is_untold = True
        return live

    def _look_again_after(self, live: Follower) -> None:
        self._due_clock = max(live.summariser.due_clock(self._backlog.journal.boot), self._clock)

    def _follow_timeline(self) -> None:
        """Summaries of cycles that have been placed at other times are made and sent again.

        So are those that they replaced at the subscriber, by being sent with the same `start`.
        """
        timeline = self._backlog.journal.timeline
        if timeline is self._timeline:
            return
        moves = list(_moves(self._timeline, timeline))
        if moves:
            ranges = [(moves[0].first, self._backlog.journal.last_sequence)]
            spans = [(move.start, move.end) for move in moves]
            # A leap to the first of them was filled with empty summaries.
            for batch in self._backlog.batches(moves[0].first - 1, moves[0].first - 1):
                spans.append((batch.extent().latest, moves[0].start))
            for start, end in spans:
                ranges += self._backlog.ranges_during(start, end + self._reach)
            for first, last in ranges:
                self._stream.cursor.restore(first, last)
                self._stream.put_back(first, last)
            self._live = None
            self._behind = None
            self._provisional_until = {}
        self._timeline = timeline

    def send_live(self, link: Link, oldest: float) -> int:
        last = self._last_due
        try:
            self._follow_timeline()
            if self._backlog.is_ready:
                self._advance(link, last)
        except READ_ERRORS as error:
            self._cannot_read(error)
            self._live = None
        if self._live and self._may_restate(link):
            self._is_untold = False
            link.restate(self.present(), self._restated)
        return self._live.last if self._live else 0

    def _advance(self, link: Link, last: int) -> None:
        live = self._caught_up(last)
        first = live.last + 1
        if first > last:
            return
        summaries: list[Summary] = []
        while live.last < last:
            summaries += live.read(last, math.inf)
        self._look_again_after(live)
        if summaries and not link.has_room():
            self._is_untold = True
            return
        newest = live.summariser.newest
        past: list[Summary] = []
        current: list[Summary] = []
        for summary in summaries:
            is_current = newest[summary.kind, summary.name] is summary and self._is_todays(summary)
            (current if is_current else past).append(summary)
        self._stream.take(first, last)
        if summaries:
            link.send_summaries(past, current, partial(self._live_settled, first, last))
        else:
            self._stream.accept(first, last)
        self._state_provisional(link, live)

    def _state_provisional(self, link: Link, live: Follower) -> None:
        """So that the last good summary does not pose as current while a sensor is dead."""
        sent_until = self._provisional_until
        waiting = live.summariser.provisional()
        new = [own for own in waiting if own.end > sent_until.get(own.name, -math.inf)]
        if new and link.has_room():
            sent_until.update((own.name, own.end) for own in new)
            link.restate(Present(summaries=new), self._restated)

    def _read(self, link: Link, first: int, last: int, records: float) -> Parcel:
        behind = self._behind
        self._behind = None
        if behind is None or behind.last != first - 1:
            behind = self._new_follower()
            behind.lead_in(first - 1)
        summaries = behind.read(last, records)
        self._behind = behind
        return Parcel(behind.last, len(summaries), partial(link.send_summaries, summaries, ()))
