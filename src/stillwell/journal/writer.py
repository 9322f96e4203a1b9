"""The journal's one writer. Whatever the disk does, it goes on numbering cycles."""

import errno
import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stillwell.errors import InputError
from stillwell.journal import facts, ledger, migration, salvage
from stillwell.journal.batch import Context
from stillwell.journal.books import Books
from stillwell.journal.cursor import Cursor, Cursors
from stillwell.journal.entries import Message
from stillwell.journal.lock import FolderLock
from stillwell.journal.reader import JournalReader, Live
from stillwell.journal.recovery import recover
from stillwell.journal.retention import Needed, Retention, file_size_for
from stillwell.journal.samples import SampleLog
from stillwell.journal.schema import EVENTS_PER_CYCLE, FILE_NAME, is_lack_of_room
from stillwell.journal.settings import JournalSettings
from stillwell.journal.store import Store
from stillwell.journal.tail import read_tail
from stillwell.journal.timeline import Timeline
from stillwell.kernel.loader import Kernel, interpreted_kernel
from stillwell.record import Correction, Cycle, Event
from stillwell.status import JournalStatus

log = logging.getLogger(__name__)

# Seconds.
_RETRY_PERIOD = 2.0
_CHECK_PERIOD = 2.0
_TRIM_PERIOD = 60.0


class Journal:
    """Stores cycles, facts and events, numbers them, and keeps the publishers' cursors.

    One thread writes. A failing disk raises nothing: what it will not take waits in memory, where
    readers find it, and `status` has an alarm.
    """

    def __init__(self, state_dir: Path, settings: JournalSettings, boot: str) -> None:
        self.folder = state_dir.absolute()
        self.boot = boot
        self._settings = settings
        self._folder_lock = FolderLock(self.folder)
        self._take_folder()
        file_size = file_size_for(self.folder, settings.max_size)
        self.books = Books(self.folder, file_size)
        try:
            # All that can refuse a later release's format comes before anything is written.
            lap = read_tail(self.folder)
            ledger.newest_entry(self.folder, lap.accounts)
            self.timeline = Timeline(facts.read_facts(self.folder))
            self.books.open()
            account, counters, unsealed = recover(self.folder, lap, self.books, boot)
        except BaseException:
            self.books.close()
            self._folder_lock.release()
            raise

        self._counters = counters
        self._kernel = interpreted_kernel()
        self._cursors = Cursors(account.cursors)
        self._samples = SampleLog(self.folder, file_size, unsealed)
        self._retention = Retention(self.folder, settings.max_size, self._samples, self.books)
        self._retention.dropped.update(account.dropped)
        self._serial = max(account.serial, lap.number)
        self._lap = 0
        self._facts_path = self.folder / facts.FILE_NAME
        self._facts_written = len(self.timeline.facts)
        self._failure: Exception | None = None  # of the samples; the books have their own
        self._is_failing = False
        self._upkeep: Iterator[None] | None = None
        self._upkeep_generation = -1
        self.is_salvaging = bool(salvage.unsalvaged(self.folder))
        self.first_unbooked = 0  # older samples may be dropped; the bookkeeper moves it on
        stored_event = self.books.read(lambda store: store.last_message_number, 0)
        # Above any that the last process gave, stored or not.
        self.last_event = max(
            stored_event, self.last_sequence * EVENTS_PER_CYCLE + EVENTS_PER_CYCLE // 2
        )
        self._last_event_numbered = self.last_event
        # By kind and name, the last event that corrects no older one. It is replaced whole.
        self.standing_events: dict[tuple[str, str], Message] = {}
        self._uncommitted: list[Message] = self.books.read(Store.standing_messages, [])
        self._note_standing()
        self.opening_timeline = self.timeline

        # Monotonic times.
        self._opened_at = time.monotonic()
        self._sync_at = self._opened_at + settings.sync_interval
        self._check_at = self._opened_at + _CHECK_PERIOD
        self._trim_at = self._check_at
        self._retry_at = self._opened_at + _RETRY_PERIOD
        self._first_of_run = self.last_sequence + 1
        self._seal()
        self._note_failures()

    def _take_folder(self) -> None:
        try:
            self._folder_lock.take()
        except OSError as error:
            has_run_here = (self.folder / FILE_NAME).exists()
            if not (has_run_here or is_lack_of_room(error) or error.errno == errno.EROFS):
                raise InputError(
                    f"{self.folder}: cannot keep the journal here ({error}); give this user "
                    "write access, or choose another state_dir"
                ) from error

    def use_kernel(self, kernel: Kernel) -> None:
        self._kernel = kernel

    @property
    def last_sequence(self) -> int:
        return self._counters.sequence

    def published_volumes(self) -> dict[str, float]:
        return dict(self._counters.counts().volumes)

    def last_cycle_with_events_delivered(self) -> int:
        return self._needed().events.pairs[0][0] // EVENTS_PER_CYCLE

    def reader(self) -> JournalReader:
        """A new reader, for the thread that asks."""
        return JournalReader(self.folder, Live(lambda: self.timeline, self._samples.unsealed))

    def cursor(self, publisher: str, of_events: bool = False) -> Cursor:
        """What `publisher` has still to deliver. A new one begins with what comes next."""
        first = (self.last_event if of_events else self.last_sequence) + 1
        cursor, is_new = self._cursors.take(publisher, of_events, first)
        if is_new:
            # Or a crash would make it new again, and skip what came meanwhile.
            self._write_account()
        return cursor

    def release_cursors(self, publisher: str) -> None:
        """Its place is kept in case it comes back, but no sample is kept for it."""
        self._cursors.release(publisher)

    # Writing

    def append(self, context: Context, cycle: Cycle) -> int:
        """Number a cycle and store it. Once this returns, it may be published."""
        self._counters.number(self._kernel, cycle)
        try:
            self._samples.add(context, self.last_sequence, cycle)
        except OSError as error:
            self._fail(error)
        if not self._counters.is_covered:
            self._write_account()
        return self.last_sequence

    def add_fact(self, fact: facts.Fact) -> None:
        self.timeline = Timeline([*self.timeline.facts, fact])
        if not self._failure:
            try:
                self._write_facts()
            except OSError as error:
                self._fail(error)

    def announce(self, event: Event, silently: bool = False) -> None:
        """Number an event. Publishers see it after the next `commit`."""
        number = max(self._last_event_numbered, self.last_sequence * EVENTS_PER_CYCLE) + 1
        self._last_event_numbered = number
        message = Message(number, event)
        self.books.announce(message)
        self._uncommitted.append(message)
        if silently:
            self._cursors.pass_over_event(number)

    def commit(self) -> None:
        """Force events and entries to disk, behind the samples that they were made from."""
        if self.books.has_unwritten:
            self._write_account()
            self.books.write()
        if self._uncommitted:
            self._note_standing()
        self.last_event = self._last_event_numbered

    def _note_standing(self) -> None:
        self.standing_events = self.standing_events | {
            (own.event.kind, own.event.name): own
            for own in self._uncommitted
            if not isinstance(own.event, Correction)
        }
        self._uncommitted = []

    def events_after(self, number: int, most: int = 50) -> list[Message]:
        committed = self.last_event
        return [own for own in self.books.messages_after(number, most) if own.number <= committed]

    def _write_facts(self) -> None:
        if not self._facts_path.exists():
            self._facts_written = 0
        if unwritten := list(self.timeline.facts[self._facts_written :]):
            facts.append_facts(self.folder, unwritten)
            self._facts_written += len(unwritten)

    def _account(self, is_final: bool = False) -> ledger.Account:
        self._serial += 1
        account = ledger.Account(
            serial=self._serial,
            sequence=self.last_sequence,
            counts=self._counters.counts(),
            boot=self.boot,
            lap=self._lap if self._samples.tail else 0,
            cursors=self._cursors.saved(),
            dropped=dict(self._retention.dropped),
        )
        if not is_final:
            account.ahead = ledger.CYCLES_AHEAD
            account.volume_ceilings = self._counters.new_ceilings()
        return account

    def _write_account(self) -> None:
        """Raise the ceilings, and force them to disk with every cycle so far."""
        self._sync_at = time.monotonic() + self._settings.sync_interval
        if tail := self._samples.tail:
            try:
                tail.add_account(self._account().text())
                tail.sync()
            except OSError as error:
                self._fail(error)
        else:
            # If even this fails, the alarm is raised already and the measuring matters more.
            with suppress(OSError):
                ledger.write_ledger(self.folder, self._account())

    def _fail(self, error: Exception) -> None:
        self._failure = error
        self._retry_at = time.monotonic() + _RETRY_PERIOD
        if self._samples.tail:
            self._samples.stop_writing()
            self._write_account()

    def _seal(self) -> None:
        try:
            self._folder_lock.take()
            self._write_facts()
            self._lap = self._serial + 1
            self._samples.seal(self._lap)
            # The lap is about to write over the last account in the tail.
            ledger.write_ledger(self.folder, self._account())
            self._failure = None
            self._write_account()
        except (OSError, InputError) as error:
            self._fail(error)

    # Upkeep

    @property
    def is_due_for_writing(self) -> bool:
        """Whether `maintain` should come now. Otherwise it can wait for a second."""
        return self._samples.is_due_for_sealing or self._is_due_for_flush(time.monotonic())

    def maintain(self) -> None:
        """Do what is due."""
        now = time.monotonic()
        if self._samples.is_due_for_sealing:
            if self._failure:
                self._hold()
            else:
                self._seal()
                self._trim_at = now
        elif self._is_due_for_flush(now):
            # Between two cycles, where the flush holds up no record.
            self._write_account()
        if now >= self._check_at:
            self._check_at = now + _CHECK_PERIOD
            self._check_in_place()
        if (self._failure or self.books.failure) and now >= self._retry_at:
            self._retry_at = now + _RETRY_PERIOD
            self._retry()
        if now >= self._trim_at:
            self._trim_at = now + _TRIM_PERIOD
            self._trim()
        self._note_failures()

    def _is_due_for_flush(self, now: float) -> bool:
        # At once for an event that has been delivered, so that a kill seldom repeats one.
        if self._counters.runs_low or self._cursors.have_moved(of_events=True):
            return True
        tail = self._samples.tail
        if tail is None or now < self._sync_at:
            return False
        return not tail.is_synced or self._cursors.have_moved(of_events=False)

    def _check_in_place(self) -> None:
        self.books.check_in_place()
        if tail := self._samples.tail:
            try:
                tail.check_in_place()
                self._write_facts()
            except OSError as error:
                self._fail(error)

    def _needed(self) -> Needed:
        return Needed(
            self._cursors.owed(False, self.last_sequence),
            self._cursors.owed(True, self.last_event),
            self.first_unbooked,
        )

    def _trim(self) -> None:
        try:
            self._retention.trim(self._needed())
        except sqlite3.Error as error:
            self.books.report(error)
        except OSError as error:
            log.debug("nothing could be dropped: %s", error)

    def _retry(self) -> None:
        if any(error and is_lack_of_room(error) for error in (self._failure, self.books.failure)):
            self._trim()
        if self._failure:
            self._seal()
        if self.books.failure:
            self.books.retry()

    def _hold(self) -> None:
        """Keep what waits within its bound: what was delivered goes first, then the oldest."""
        self._samples.hold()
        needed = self._needed()
        while self._samples.holds_too_much:
            held = self._samples.held
            delivered = [
                b for b in held if not needed.cycles.touches(b.extent.first, b.extent.last)
            ]
            if not delivered and self._failure and is_lack_of_room(self._failure):
                with suppress(OSError):
                    if self._retention.drop_file(needed, even_undelivered=True):
                        self._retention.alarm = (
                            "the disk is full; the oldest samples are being dropped"
                        )
                        self._seal()
                        continue
            block = (delivered or held)[0]
            self._samples.drop_held(block)
            self._retention.dropped["unwritten_cycles"] += (
                block.extent.last - block.extent.first + 1
            )

    def _note_failures(self) -> None:
        alarm = self._disk_alarm()
        if alarm and not self._is_failing:
            log.error("%s", alarm)
        elif self._is_failing and not alarm:
            log.info("the journal is being written again")
        self._is_failing = alarm is not None

    def work(self) -> bool:
        """Take one short step of a salvage or a migration. Returns whether there is more to do."""
        if self.books.failure or self._failure:
            return False
        if self._upkeep_generation != self.books.generation:
            self._upkeep_generation = self.books.generation
            self._upkeep = self._slow_work()
        if self._upkeep is None:
            return False
        try:
            next(self._upkeep)
        except StopIteration:
            self._upkeep = None
        except (sqlite3.Error, OSError) as error:
            self._upkeep_generation = -1
            self.books.report(error)
        return self._upkeep is not None

    def _slow_work(self) -> Iterator[None]:
        self.is_salvaging = bool(salvage.unsalvaged(self.folder))
        yield from self.books.salvage_cycles()
        self.is_salvaging = False
        for step, _ in enumerate(migration.move_cycles(self.books, self._samples)):
            if step % 20 == 0:
                self._trim()
            yield

    # State

    def _disk_alarm(self) -> str | None:
        if error := self._failure or self.books.failure:
            return (
                f"the journal cannot be written ({error}); live values go on, and samples wait in "
                "memory; free some space, or replace the disk"
            )
        return None

    @property
    def alarms(self) -> list[str]:
        alarms = (self._disk_alarm(), self.books.damage, self._retention.alarm)
        return [alarm for alarm in alarms if alarm]

    def status(self) -> JournalStatus:
        dropped = dict(self._retention.dropped)
        if self.books.unwritten_events:
            dropped["unwritten_events"] = self.books.unwritten_events
        try:
            return JournalStatus(self._retention.used(), self._days_of_room(), dropped, self.alarms)
        except OSError:
            return JournalStatus(None, None, dropped, self.alarms)

    def _days_of_room(self) -> float | None:
        """How long an outage can last before undelivered cycles are dropped."""
        cycles = self.last_sequence + 1 - self._first_of_run
        samples = self._samples
        if not cycles or not samples.tail:
            return None
        if samples.sealed_cycles >= 100:
            cycle_bytes = samples.sealed_bytes / samples.sealed_cycles
        else:
            # A block takes about a quarter of what its cycles take in the tail.
            cycle_bytes = (samples.tail.size + samples.sealed_bytes) / cycles / 4
        owed = self._needed().cycles.count(self.last_sequence)
        cycles_a_day = cycles * 86400 / max(time.monotonic() - self._opened_at, 1)
        return round(max(self._retention.room() / cycle_bytes - owed, 0) / cycles_a_day, 1)

    def close(self) -> None:
        self._seal()
        if self.books.failure:
            self.books.retry()
        self.books.write()
        self._samples.stop_writing()
        with suppress(OSError):
            ledger.write_ledger(self.folder, self._account(is_final=True))
        self.books.close()
        self._folder_lock.release()
