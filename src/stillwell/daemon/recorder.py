"""Takes readings through the kernel into the journal, and keeps the books in step with it."""

import logging
import math
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from stillwell.cache import digest
from stillwell.computer.adjusting import applied_live, newly_corrected, unchecked
from stillwell.computer.amending import Amending, Workshop
from stillwell.computer.plan import laws_digest, plan_computer
from stillwell.computer.replay import Rerating
from stillwell.daemon.background import in_background
from stillwell.daemon.clock import Clock
from stillwell.daemon.live_logbook import LiveLogbook
from stillwell.daemon.sensor_health import SensorHealth
from stillwell.drivers import Reading
from stillwell.journal.batch import Batch, Context
from stillwell.journal.facts import CorrectionFact, ResetFact, SettingsFact
from stillwell.journal.reader import JournalReader
from stillwell.journal.store import Store
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import Kernel
from stillwell.kernel.rounding import STAMP
from stillwell.kernel.router import ROUTER
from stillwell.logbook.corrections import Corrections
from stillwell.record import FLOW, LEVEL, Cycle, Flag, Records, struct_of
from stillwell.station.model import StationFile
from stillwell.tables.prepare import TableRequest, prepare_tables_apart
from stillwell.tables.table import Table
from stillwell.totals.booked import booked_in
from stillwell.totals.live import LiveBooks
from stillwell.totals.live_state import saved_live_state
from stillwell.totals.present import TotalsStatus, totals_status
from stillwell.totals.state import format1_totals, saved_state

log = logging.getLogger(__name__)

# Bounds what a start after a kill goes through again.
_CYCLES_BETWEEN_SAVES = 600
_SLOW_CYCLES_BETWEEN_SAVES = 60
# An event is kept until a save accounts for it, so that it is not announced again. One more
# is allowed for each point, since a storm starts them all.
_EVENTS_BETWEEN_SAVES = 50
_MOST_CYCLES_AWAITING_TABLES = 20_000

_READING = struct_of(LEVEL, ("clock", "step", "flags", "channel", "raw", "given", "given_unit"))


def refuse_later_states(folder: Path) -> None:
    """Before anything in the folder is opened for writing. Raises LaterFormatError."""
    with suppress(sqlite3.Error, OSError), closing(Store.for_reading(folder.absolute())) as store:
        format1_totals(store)
        saved_state(store)
        saved_live_state(store)
        booked_in(store)


class Recorder:
    """It lasts as long as the process: a reload changes its settings, not what it knows."""

    def __init__(
        self,
        station: StationFile,
        journal: Journal,
        kernel: Kernel,
        deliver: Callable[[int, Cycle], None],
        before_long_work: Callable[[], None] = lambda: None,
    ) -> None:
        """`before_long_work` lets a cycle that was delivered go out first."""
        self._changed = True
        self.has_sensor_news = False
        self.health = SensorHealth(station.channels)
        self.latest_flows = np.zeros(len(station.points), FLOW)
        self._journal = journal
        self._journal.use_kernel(kernel)
        self._deliver = deliver
        self._before_long_work = before_long_work

        # All of these follow from the station file.
        self.station = station
        self._channel_of: dict[str, int] = {}
        self._step_of: dict[str, float] = {}
        self._context = Context(station.channels)
        self._stamp = np.zeros(1, STAMP)
        self._computer, self.table_requests = plan_computer(station, kernel)
        self._tables: list[Table] = []
        self._awaiting_tables: deque[Records] = deque(maxlen=_MOST_CYCLES_AWAITING_TABLES)
        # Rounds stored since the last save. What the points remember of them takes the tables too.
        self._unsaved_rounds: list[Records] = []

        ROUTER.never_wait(may_compile=station.settings.kernel == "auto")
        with closing(journal.reader()) as reader:
            self.books = LiveBooks(journal, reader, station, kernel)
            self.books.memory_of_computer = lambda: self._computer.memory()
            self._computer.recall(self.books.live.memory)
            key = self._settings_fact().key
            for batch in reader.stamped(self.books.keeper.state.sequence + 1):
                self._catch_up(batch, is_todays=batch.context.settings == key)
        state = self.books.keeper.state
        self.clock = Clock(journal.boot, journal.timeline.clocks, state.clock + state.offset)
        self.logbook = LiveLogbook(journal.folder, station, self.books.corrections)
        self._applied = journal.timeline.corrections_at(journal.last_sequence + 1)
        self._saved_at = journal.last_sequence
        self._events_at_save = 0
        self._take_up_settings()

    def _catch_up(self, batch: Batch, is_todays: bool) -> None:
        self.books.catch_up(batch)
        if not (is_todays and len(batch.levels)):
            self._pass_over_awaiting()
            return
        context = batch.context
        self._follow_clock(context, float(batch.levels["clock"][0]))
        self._computer.make_levels(
            unchecked(batch.levels), applied_live(self._journal.timeline, batch)
        )
        self._computer.note_latest(batch.levels)
        # A kill can come before the tables do, and the flows of those levels are still owed.
        rounds = [cycle.levels for _, cycle in batch.cycles()]
        if len(batch.flows) or context.boot != self._journal.boot:
            if self._computer.memory().points:
                self._unsaved_rounds += (levels.copy() for levels in rounds)
            self._pass_over_awaiting()
            self._computer.note_rounds(rounds)
        else:
            self._awaiting_tables += rounds

    def _pass_over_awaiting(self) -> None:
        self._computer.note_rounds(self._awaiting_tables)
        self._awaiting_tables.clear()

    def _settings_fact(self) -> SettingsFact:
        station = self.station
        laws = laws_digest(station)
        rules = self.books.rules.to_json()
        key = digest([station.text.encode(), laws.encode(), repr(rules).encode()])
        return SettingsFact(*self._now(), key, station.text, laws, rules)

    def _now(self) -> tuple[int, str, float, float]:
        """What every fact starts with."""
        return self._journal.last_sequence + 1, self._journal.boot, time.monotonic(), time.time()

    def _take_up_settings(self) -> None:
        station = self.station
        self._channel_of = {name: channel for channel, name in enumerate(station.sensors)}
        self._step_of = {name: station.period(name) for name in station.sensors}
        self.books.use_station(station)
        fact = self._settings_fact()
        self._context = Context(station.channels, self._journal.boot, fact.key)
        self.clock.is_trusted = station.settings.clock == "trusted"
        self._watch_clock(anew=True)
        last = self._journal.timeline.settings_at(fact.sequence)
        if last is None or last.key != fact.key:
            self._journal.add_fact(fact)
            log.info("the settings are recorded in the journal")
        self.logbook.use_station(station)
        self.follow_logbook()
        if not self._awaiting_tables:
            self.save()

    def follow_logbook(self) -> None:
        """Call it every second or so."""
        if self.logbook.look(self._journal.timeline):
            self.books.use_corrections(self.logbook.corrections)
            self._changed = True
        self._changed |= self.logbook.warn_of_overdue_checks(time.time())

    def _adjustments(self, levels: Records) -> Records | None:
        adjustments = self.logbook.adjustments(levels)
        if self.logbook.applied != self._applied:
            self._computer.restart_reaches(newly_corrected(self._applied, self.logbook.applied))
            self._applied = self.logbook.applied
            self._journal.add_fact(CorrectionFact(*self._now(), self._applied))
            self.books.facts_changed()
            self._changed = True
        return adjustments

    def use_station(self, station: StationFile, tables: list[Table]) -> None:
        memory = self._computer.memory()
        self._computer, self.table_requests = plan_computer(station, self.kernel)
        self._computer.recall(memory)
        earlier = dict(zip(self.station.points, self.latest_flows, strict=True))
        self.latest_flows = np.zeros(len(station.points), FLOW)
        for channel, name in enumerate(station.points):
            if name in earlier:
                self.latest_flows[channel] = earlier[name]
        self.latest_flows["channel"] = np.arange(len(station.points))
        self.health.use_sensors(station.channels)
        self._unsaved_rounds.clear()
        if station.channels != self.station.channels:
            self._awaiting_tables.clear()
        self.station = station
        self._take_up_settings()
        self.load(tables)

    @property
    def kernel(self) -> Kernel:
        return self._computer.kernel

    def use_kernel(self, kernel: Kernel) -> None:
        self._computer.kernel = kernel
        self.books.use_kernel(kernel)
        self._journal.use_kernel(kernel)
        self._changed = True

    @property
    def has_news(self) -> bool:
        """For the status."""
        return self._changed or self.books.announcer.has_news

    def clear_news(self) -> None:
        self._changed = False
        self.has_sensor_news = False
        self.books.announcer.has_news = False

    @property
    def has_tables(self) -> bool:
        return self._computer.has_tables

    def load(self, tables: list[Table]) -> None:
        """Take the tables, and work out the flows of the levels that came before them."""
        self._computer.load(tables)
        self._tables = tables
        self._changed = True
        self._computer.catch_up_points(self._unsaved_rounds)
        must_save = bool(self._unsaved_rounds)
        self._unsaved_rounds.clear()
        while self._awaiting_tables:
            levels = self._awaiting_tables.popleft().copy()
            levels["flags"] &= ~int(Flag.CLOCK_UNSYNCED)
            self.kernel.call("stamp_levels", levels, self._stamp)
            if len(flows := self._computer.make_flows(levels, as_published=True)):
                self._store(Cycle(self._context.channels, levels[:0], flows))
        if must_save:
            self.save()

    def new_rerating(self) -> Rerating | None:
        """For any thread. None until the tables are loaded."""
        station = self.station
        tables = self._tables
        return Rerating(station, lambda _: tables) if self.has_tables else None

    def _watch_clock(self, anew: bool = False, ends_trial: bool = False) -> None:
        if anew:
            self.clock.look_again()
        fact = self.clock.update(self._journal.last_sequence + 1, ends_trial)
        if fact:
            self._journal.add_fact(fact)
            self.books.facts_changed()
            self._changed = True
        if (fact or anew) and self.clock.fact:
            context = self._context
            self._context = Context(
                context.channels, context.boot, context.settings, self.clock.fact.offset
            )
            flags = 0 if self.clock.synchronised else Flag.CLOCK_UNSYNCED
            self._stamp[0] = (self._context.offset, flags)

    def _follow_clock(self, context: Context, clock: float) -> None:
        if shift := self._computer.follow_clock(context.boot, context.offset, clock):
            self.books.watch.move_clocks(shift)
            for levels in self._unsaved_rounds:
                levels["clock"] += shift

    def _records_of(self, readings: Sequence[tuple[str, Reading]]) -> Records:
        """Column by column, since a loop over the readings would take twice as long."""
        names, answers = zip(*readings, strict=True)
        values, clocks, flags, _ = zip(*answers, strict=True)
        channels = map(self._channel_of.__getitem__, names)
        steps = map(self._step_of.__getitem__, names)
        givens = map(getattr, answers, repeat("given"), repeat(math.nan))
        units = map(getattr, answers, repeat("given_unit"), repeat(b""))
        packed = map(_READING.pack, clocks, steps, flags, channels, values, givens, units)
        return np.ndarray(len(readings), LEVEL, bytearray().join(packed))

    def record(self, readings: Sequence[tuple[str, Reading]]) -> None:
        self._watch_clock()
        if not readings:
            return
        levels = self._records_of(readings)
        self.kernel.call("stamp_levels", levels, self._stamp)
        self._follow_clock(self._context, levels["clock"].item(0))
        self._computer.make_levels(levels, self._adjustments(levels), as_published=True)
        if self.has_tables:
            flows = self._computer.make_flows(levels, as_published=True)
        else:
            flows = np.zeros(0, FLOW)
            self._awaiting_tables.append(levels)
        self._store(Cycle(self._context.channels, levels, flows))
        self.has_sensor_news |= self.health.update(levels, readings)

    def _store(self, cycle: Cycle) -> None:
        sequence = self._journal.last_sequence + 1
        self.books.add(self._context, range(sequence, sequence + 1), cycle)
        self._journal.append(self._context, cycle)
        self._deliver(sequence, cycle)
        if len(cycle.flows) == len(self.latest_flows):
            self.latest_flows = cycle.flows
        elif len(cycle.flows):
            self.latest_flows = self.latest_flows.copy()
            self.latest_flows[cycle.flows["channel"]] = cycle.flows
        if self.books.has_announcements:
            self._before_long_work()
        self.books.announce()
        events = self.books.announcer.count - self._events_at_save
        most_events = _EVENTS_BETWEEN_SAVES + len(self.latest_flows)
        most_cycles = (
            _SLOW_CYCLES_BETWEEN_SAVES if ROUTER.is_interpreting else _CYCLES_BETWEEN_SAVES
        )
        if sequence - self._saved_at >= most_cycles or events >= most_events:
            self.save()

    def reset_total(self, point: str) -> None:
        self._journal.add_fact(ResetFact(*self._now(), point))
        self.books.facts_changed()
        self.save()
        self._changed = True

    def save(self) -> None:
        self._before_long_work()
        self._saved_at = self._journal.last_sequence
        self.books.save()
        self._events_at_save = self.books.announcer.count

    def work(self, seconds: float) -> bool:
        """Spend about this long on the journal's upkeep. Returns whether there is more to do."""
        if self.books.is_unsettled:
            self._before_long_work()
        deadline = time.monotonic() + seconds
        while True:
            has_more = self.has_tables and self.books.work(self.new_amending)
            has_more |= self._journal.work()
            if not has_more or time.monotonic() >= deadline:
                return has_more

    def new_amending(self, reader: JournalReader, corrections: Corrections) -> Amending:
        todays = [request.cache_name for request in self.table_requests]
        tables = self._tables

        def prepare(requests: Sequence[TableRequest]) -> list[Table]:
            is_todays = [request.cache_name for request in requests] == todays
            return tables if is_todays else prepare_tables_apart(requests)

        start = partial(in_background, "earlier settings", when_done=lambda: None)
        return Amending(reader, corrections, Workshop(self.station, self.kernel, prepare, start))

    def finish(self, seconds: float) -> None:
        """Settle what can be in about this long, before a stop."""
        self._watch_clock(ends_trial=True)
        deadline = time.monotonic() + seconds
        while (
            self.has_tables and self.books.work(self.new_amending) and time.monotonic() < deadline
        ):
            pass
        if not self._awaiting_tables:
            self.books.announce()
            self.save()

    def totals_status(self) -> TotalsStatus:
        timeline = self._journal.timeline
        placement = timeline.placement(self._journal.last_sequence + 1, self._journal.boot)
        clock = time.monotonic()
        return totals_status(
            self.books, timeline, clock, clock + placement.offset if placement else time.time()
        )
