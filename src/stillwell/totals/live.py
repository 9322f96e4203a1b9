"""The books of a running station: kept up to date, saved, corrected and announced."""

import logging
import math
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import date, timedelta

from stillwell.computer.amending import Amending
from stillwell.computer.computer import Memory
from stillwell.journal.batch import Batch, Context
from stillwell.journal.books import REBUILD_KEY
from stillwell.journal.facts import BreakFact, CorrectionFact
from stillwell.journal.reader import JournalReader
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import Kernel
from stillwell.logbook.corrections import Corrections
from stillwell.record import Cycle, Hour, Spill
from stillwell.station.model import StationFile
from stillwell.totals.announcer import Announcer
from stillwell.totals.booked import BOOKED_KEY, Booked, booked_in, first_amended_chapter
from stillwell.totals.bookkeeper import Bookkeeper
from stillwell.totals.calendar import Calendar
from stillwell.totals.dailies import Dailies, days_of
from stillwell.totals.figures import SPILL_LOOK_BACK, DayBook, latest_versions
from stillwell.totals.live_state import LIVE_KEY, Review, saved_live_state
from stillwell.totals.rain import is_dry_day
from stillwell.totals.rebuild import days_to_review, rebuild, review_spills
from stillwell.totals.replay import Replay, first_stale_chapter, keeper_for
from stillwell.totals.rules import rules_of
from stillwell.totals.samplers import Samplers
from stillwell.totals.state import STATE_KEY, TotalsState, first_state, format1_totals, saved_state
from stillwell.totals.subjects import removal_events
from stillwell.totals.watch import Watch

log = logging.getLogger(__name__)

# Seconds for which days are held back while the clock is in doubt. The time usually comes sooner.
_WAIT_FOR_THE_TIME = 600.0

NewAmending = Callable[[JournalReader, Corrections], Amending]


def _starting_state(journal: Journal, reader: JournalReader) -> TotalsState:
    if state := saved_state(reader.store):
        return state
    if format1_totals(reader.store) or not journal.last_sequence:
        return first_state(reader)
    # The measuring does not wait for the books to be made again from the samples.
    journal.books.add([], {REBUILD_KEY: "0"})
    return TotalsState(sequence=journal.last_sequence, is_partial=True)


class LiveBooks:
    """Only the recorder's thread changes it."""

    def __init__(
        self, journal: Journal, reader: JournalReader, station: StationFile, kernel: Kernel
    ) -> None:
        self.live = saved_live_state(reader.store)
        # Gives what the computer remembers, which is saved with the totals.
        self.memory_of_computer: Callable[[], Memory] = lambda: self.live.memory
        self.announcer = Announcer(journal, self._weather_of)
        self.calendar = Calendar.of(station.settings)
        self.rules = rules_of(station)
        self.corrections = booked_in(reader.store).corrections
        self._journal = journal
        self._kernel = kernel
        self._has_page = station.web is not None
        self.keeper = self._keeper_for(_starting_state(journal, reader))
        self._samplers = Samplers(self.live.sampled)
        self.watch = Watch(station, self.live.alarms, self._samplers)
        self._dailies = Dailies(self.live, self.announcer, self.day_book, self._review_weather)
        self._doubted_since: float | None = None  # monotonic
        self._stored_day: tuple[object, list[Hour], list[Spill]] = (None, [], [])
        # Making the stored books again.
        self._may_be_stale = True
        self._books_generation = -1
        self._work: Iterator[None] | None = None
        self._is_recovering = False

    def _keeper_for(self, state: TotalsState) -> Bookkeeper:
        keeper = keeper_for(
            state, self._journal.timeline, self.rules, self.calendar.phase, self._kernel
        )
        keeper.keeps_levels = self._has_page
        return keeper

    def use_kernel(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self.keeper.totals.kernel = kernel

    def use_station(self, station: StationFile) -> None:
        self.calendar = Calendar.of(station.settings)
        self.rules = rules_of(station)
        self.watch = Watch(station, self.live.alarms, self._samplers)
        for event in removal_events(self._journal.standing_events.values(), station):
            self.announcer.once(event)
        self._has_page = station.web is not None
        self.keeper.keeps_levels = self._has_page
        self.keeper.usual_rules = self.rules
        self.keeper.use_rules(self.rules, self.calendar.phase)
        calendar = f"{station.settings.timezone} {station.settings.day_start}"
        if self.live.calendar not in (None, calendar):
            self._review(0)
        self.live.calendar = calendar
        self.facts_changed()

    def use_corrections(self, corrections: Corrections) -> None:
        self.corrections = corrections
        self.facts_changed()

    def facts_changed(self) -> None:
        self.keeper.apply_resets(self._journal.timeline, self._journal.last_sequence + 1)
        self._may_be_stale = True
        self._work = None

    @property
    def is_rebuilding(self) -> bool:
        return self._work is not None or self.keeper.state.is_partial

    @property
    def is_incomplete(self) -> bool:
        """Whether its figures lack what damage took, and so must not be shown."""
        return self._is_recovering or self.keeper.state.is_partial

    def add(self, context: Context, span: range, stamped: Cycle) -> None:
        """Cycles that no fact divides. Gives their flows the measured total as their `volume`."""
        timeline = self._journal.timeline
        records = timeline.corrected_records(span.start, context.boot, stamped)
        self.keeper.add_cycles(timeline, context, span, records)
        if records is not stamped:
            stamped.flows["volume"] = records.flows["volume"]
        for event in self.watch.alarm_events(context.boot, stamped, self.keeper.totals.wells):
            self.announcer.once(event)
        if (
            not self.keeper.state.is_partial
            and stamped.channels.points == self.keeper.totals.points.names
        ):
            for event in self.watch.sampler_events(context.boot, stamped):
                self.announcer.once(event)

    def catch_up(self, stamped: Batch) -> None:
        """With cycles that were stored after the last save. What was announced is not again."""
        parts = self.keeper.parts(stamped)
        if self.rules.wells:
            # An alarm on a well must see it as it stood after each cycle.
            parts = (stamped.part(own, own) for own in range(stamped.first, stamped.last + 1))
        for part in parts:
            records = Cycle(part.context.channels, part.levels, part.flows.copy())
            self.add(part.context, range(part.first, part.last + 1), records)
            self._announce_news()

    def _announce_news(self) -> None:
        if self.keeper.news.is_empty:
            return
        news = self.keeper.take_news()
        if self.keeper.state.is_partial:
            return
        self._dailies.note(self.calendar, news)
        changes = [*news.ended, *news.started]
        for spill in sorted(changes, key=lambda own: (own.start, not own.is_running)):
            if spill.is_running:
                self.announcer.spill_started(spill)
            else:
                self.announcer.spill_ended(spill)

    def _holds_days(self) -> bool:
        state = self.keeper.state
        if not state.doubted:
            self._doubted_since = None
        elif self._doubted_since is None:
            self._doubted_since = state.clock
        if (
            self._doubted_since is not None
            and state.clock - self._doubted_since < _WAIT_FOR_THE_TIME
        ):
            return True
        return self.is_unsettled

    @property
    def is_unsettled(self) -> bool:
        return self.is_rebuilding or (self._may_be_stale and not self._journal.books.failure)

    @property
    def has_announcements(self) -> bool:
        """Whether `announce` may have to wait for the disk."""
        state = self.keeper.state
        has_news = not self.keeper.news.is_empty or self._journal.books.has_unwritten
        return has_news or self._dailies.is_due(state.clock + state.offset)

    def announce(self) -> None:
        """Call it once the cycles that were added are in the journal."""
        self._announce_news()
        now = self.keeper.state.clock + self.keeper.state.offset
        if not self._holds_days() and math.isfinite(now) and self._dailies.is_due(now):
            self._dailies.send_due(self.calendar, self.rules, now, self.keeper.totals.last_times())
        self._journal.commit()

    def save(self) -> None:
        entries = self.keeper.take_entries()
        self._announce_news()
        books = self._journal.books
        books.add(entries, {})
        self._stored_day = (None, [], [])
        for spill in self.keeper.totals.open_spills():
            # After a step of the clock, it grows in a day that has no more hours.
            self._dailies.owe(self.calendar.day_of(spill.end), [spill.point])
            self._dailies.note_gap(self.calendar, spill)
        if not self.is_unsettled:
            self._dailies.correct_open_days(self.calendar, self.rules)
        books.add([], self._states(self.keeper))
        self._journal.commit()
        if not books.failure:
            self._journal.first_unbooked = self.keeper.state.sequence + 1

    def _states(self, keeper: Bookkeeper) -> dict[str, str]:
        self.live.memory = self.memory_of_computer()
        return {STATE_KEY: keeper.state_text(), LIVE_KEY: self.live.text()}

    def day_book(self, day: date) -> DayBook:
        start, end = self.calendar.bounds(day)
        books = self._journal.books
        if self._stored_day[0] != (start, end, books.generation):
            stored = (books.hours(start, end), books.spills(start - SPILL_LOOK_BACK, end))
            self._stored_day = ((start, end, books.generation), *stored)
        _, hours, spills = self._stored_day
        return DayBook(
            self.calendar,
            day,
            hours + self.keeper.unstored_hours(),
            spills + self.keeper.unstored_spills(),
        )

    def _weather_of(self, spill: Spill) -> dict[str, bool | None]:
        rules = self.rules.points.get(spill.point)
        if rules is None or (gauge := rules.rain) is None:
            return {}
        day = self.calendar.day_of(spill.start)
        return {"dry_day": is_dry_day(day, lambda own: self.day_book(own).rain(gauge))}

    def _review_weather(self, gauge: str, day: date) -> None:
        """A day's rain settles whether its spills, and those of the next, came on a dry day."""
        start = self.calendar.start_of(day)
        end = self.calendar.start_of(day + timedelta(days=2))
        stored = self._journal.books.spills(start, math.inf)
        spills = latest_versions(stored + self.keeper.unstored_spills())
        latest = {spill.point: spill for spill in spills}
        for spill in spills:
            rules = self.rules.points.get(spill.point)
            is_concerned = rules and rules.rain == gauge and start <= spill.start < end
            if is_concerned and not spill.is_running and self.announcer.was_ended(spill):
                self.announcer.spill_ended(spill, is_latest=latest[spill.point] is spill)

    # Making the stored books again

    def work(self, new_amending: NewAmending) -> bool:
        """Take one short step of what a fact or damage calls for. Returns whether there is more."""
        books = self._journal.books
        if books.generation != self._books_generation:
            self._books_generation = books.generation
            self.facts_changed()
        if not (self._may_be_stale or self._work):
            return False
        if self._may_be_stale and not books.failure:
            self.save()
        if books.failure or books.has_unwritten or self._journal.is_salvaging:
            return False
        try:
            if self._may_be_stale:
                self._may_be_stale = False
                self._work = self._settle(new_amending)
            if self._work and next(self._work, True):
                self._work = None
        except sqlite3.Error as error:
            books.report(error)
            self.facts_changed()
        self.announce()
        return self._work is not None

    def _review(
        self, first_chapter: int, quiet_until: float | None = None, is_amended: bool = False
    ) -> None:
        if earlier := self.live.review:
            first_chapter = min(first_chapter, earlier.first_chapter)
            quiet_until = quiet_until or earlier.quiet_until
            is_amended |= earlier.is_amended
        self.live.review = Review(first_chapter, quiet_until, is_amended)

    def _mark_amended(self, reader: JournalReader) -> None:
        """In one step with the note of the corrections, so that a kill forgets neither."""
        store = reader.store
        timeline = self._journal.timeline
        booked = booked_in(store)
        has_new_facts = any(
            isinstance(fact, CorrectionFact) and fact.sequence > booked.sequence
            for fact in timeline.facts
        )
        if not (has_new_facts or self.corrections.differences(booked.corrections)):
            return
        states = {BOOKED_KEY: Booked(self.corrections, self._journal.last_sequence + 1).text()}
        first = first_amended_chapter(store, timeline, self.corrections)
        if first is not None:
            self._review(first, is_amended=True)
            marked = store.state(REBUILD_KEY)
            states[REBUILD_KEY] = str(first if marked is None else min(first, marked))
            states[LIVE_KEY] = self.live.text()
        books = self._journal.books
        with books.lock, books.store.transaction():
            for key, text in states.items():
                books.store.set_state(key, text)

    def _settle(self, new_amending: NewAmending) -> Iterator[None]:
        journal = self._journal
        with closing(journal.reader()) as reader:
            self._mark_amended(reader)
            first = first_stale_chapter(reader.store, journal.timeline, self.calendar.phase)
            if first is not None:
                if first == 0:
                    self._begin_recovery(reader)
                replay = Replay(
                    reader, first, self._keeper_for, new_amending(reader, self.corrections)
                )
                self._review(replay.first)
                self.save()
                yield from rebuild(journal, replay, self._finish)
                self._adopt(replay.keeper)
        if review := self.live.review:
            yield from review_spills(
                journal, self.announcer, review, self.keeper.totals.open_spills
            )
            yield from self._review_days(review)
            self.live.review = None
            self.announcer.has_news = True
            self.save()

    def _begin_recovery(self, reader: JournalReader) -> None:
        journal = self._journal
        self._is_recovering = True
        now = journal.timeline.clocks[-1]
        time = max(now.time, self.keeper.state.clock + self.keeper.state.offset)
        delivered_to = next(reader.batches(journal.last_cycle_with_events_delivered()), None)
        self._review(
            0, delivered_to.part(0, delivered_to.first).extent().latest if delivered_to else time
        )
        journal.add_fact(BreakFact(now.sequence, now.boot, now.clock, time))

    def _finish(self, keeper: Bookkeeper) -> dict[str, str]:
        keeper.use_rules(self.rules, self.calendar.phase)
        keeper.apply_resets(self._journal.timeline, self._journal.last_sequence + 1)
        keeper.totals.flush()
        if self.keeper.state.is_partial:
            for name, point in keeper.state.points.items():
                self._samplers.skip_to(name, point.total.get("volume", 0.0))
        elif self.live.review and self.live.review.is_amended:
            for name, point in keeper.state.points.items():
                self._samplers.go_on_from(name, point.total.get("volume", 0.0))
        return self._states(keeper)

    def _adopt(self, keeper: Bookkeeper) -> None:
        log.info("the totals have been added up again, to cycle %d", keeper.state.sequence)
        keeper.totals.kernel = self._kernel
        self.keeper = keeper
        self._stored_day = (None, [], [])
        self._is_recovering = False

    def _review_days(self, review: Review) -> Iterator[None]:
        days, announced = days_to_review(self._journal, self.calendar, review)
        for spill in self.keeper.totals.open_spills():
            days |= days_of(self.calendar, spill)
        state = self.keeper.state
        now = state.clock + state.offset
        today = self.calendar.day_of(now) if math.isfinite(now) else date.min
        # Days that are left empty go first, so that the last message is of the latest true day.
        for day in sorted(days | announced.keys(), key=lambda day: (day in days, day)):
            names = {name for _, name in self.day_book(day).sums}
            said = announced.get(day, set())
            is_due = day < today and not state.doubted
            self._dailies.owe(day, names)
            due = sorted(names | said if is_due else said)
            self._dailies.send(self.calendar, self.rules, day, due, review.quiet_until)
            yield
