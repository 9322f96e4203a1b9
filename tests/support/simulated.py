"""The real recorder and journal, on a machine whose time, power and disk a test commands."""

import os
import resource
import time
from contextlib import closing, contextmanager
from datetime import datetime

from stillwell.computer.plan import plan_computer
from stillwell.daemon import clock
from stillwell.daemon.recorder import Recorder
from stillwell.drivers import Flag, Reading
from stillwell.journal import tail
from stillwell.journal.reader import JournalReader
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import ready_kernel
from stillwell.reports import sources
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables
from support.reports import ALWAYS, figures_of


class SimulatedStation:
    """It has one publisher, which takes events at once and cycles when `deliver` says so."""

    def __init__(self, path, monkeypatch, start="2026-03-01T12:00:00Z"):
        self.path = path
        self.true_time = datetime.fromisoformat(start).timestamp()
        self.error = 0.0
        self.service = clock.Service.ABSENT
        self.disk_fails = False
        self.boots = 1
        self.events = []
        self.published = []
        self.recorder = None
        self._booted_at = self.true_time - 20
        self._flushed_tail = b""
        monkeypatch.setattr(time, "time", lambda: self.true_time + self.error)
        monkeypatch.setattr(time, "monotonic", lambda: self.true_time - self._booted_at)
        monkeypatch.setattr(clock, "time_service", lambda: self.service)
        monkeypatch.setattr(tail, "sync_file", self._note_flush)

    @property
    def folder(self):
        return self.path.parent / "state"

    def _note_flush(self, file):
        self._flushed_tail = os.fstat(file).st_nlink and (self.folder / "tail").read_bytes()

    @contextmanager
    def _disk(self):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]) if self.disk_fails else limits)
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    def start(self, with_tables=True):
        self.station = read_station_file(self.path)
        with self._disk():
            self.journal = Journal(self.folder, self.station.journal, f"boot {self.boots}")
            self.cursor = self.journal.cursor("scada")
            self._event_cursor = self.journal.cursor("scada", of_events=True)
            self.recorder = Recorder(
                self.station, self.journal, ready_kernel(), lambda *own: self.published.append(own)
            )
        if with_tables:
            tables = prepare_tables(self.recorder.table_requests)
            with self._disk():
                self.recorder.load(tables)
        return self

    def take_events(self):
        first = self._event_cursor.undelivered.pairs[0][0]
        for number, event in self.journal.events_after(first - 1, 10**6):
            if number in self._event_cursor.undelivered:
                self.events.append(event)
            self._event_cursor.accept(first, number)

    def deliver(self):
        self.cursor.accept(0, self.journal.last_sequence)

    def read(self, levels, settle=True):
        """One interval passes, and each sensor is read: a number, or None for no reply.

        One that is given `...` is not read.
        """
        self.true_time += self.station.settings.interval
        readings = [
            (
                name,
                Reading.failed(Flag.NO_REPLY, "")
                if level is None
                else Reading(level, time.monotonic()),
            )
            for name, level in zip(self.station.sensors, levels, strict=True)
            if level is not ...
        ]
        with self._disk():
            self.recorder.record(readings)
            self.journal.maintain()
            while settle and self.recorder.work(0):
                pass
        self.take_events()

    def run(self, seconds, *levels):
        for _ in range(round(seconds / self.station.settings.interval)):
            self.read(levels)

    def reload(self, old="", new=""):
        self.path.write_text(self.path.read_text().replace(old, new))
        self.station = read_station_file(self.path)
        tables = prepare_tables(plan_computer(self.station, ready_kernel())[1])
        with self._disk():
            self.recorder.use_station(self.station, tables)

    def reset(self, point):
        with self._disk():
            self.recorder.reset_total(point)

    def stop(self):
        with self._disk():
            self.recorder.finish(1e9)
            self.take_events()
            self.journal.close()
        self.recorder = None

    def kill(self):
        # What the kernel does for a killed process. Closing SQLite only moves committed pages.
        self.journal._samples.stop_writing()
        self.journal._folder_lock.release()
        self.journal.books.store.close()
        self.recorder = None

    def cut_power(self, seconds):
        self.kill()
        (self.folder / "tail").write_bytes(self._flushed_tail)
        self.reboot(seconds)

    def reboot(self, seconds):
        self.true_time += seconds
        self._booted_at = self.true_time - 20
        self.boots += 1

    def status(self, point):
        return self.recorder.totals_status()[0][point]

    def report(self, point, recompute=False):
        with closing(JournalReader(self.folder)) as reader:
            if recompute:
                recomputed = sources.Recomputed(self.station, reader, prepare_tables)
                findings = recomputed.around(ALWAYS, lambda _: None)
            else:
                findings = sources.from_books(self.station, reader, ALWAYS, prepare_tables)
        figures = figures_of(self.station, findings)
        return (figures["points"] | figures["wells"] | figures["rain"])[point] | {
            "not_recomputed": figures["not_recomputed"]
        }

    def stored_flows(self):
        with closing(JournalReader(self.folder)) as reader:
            return [record for batch in reader.batches(0) for record in batch.flows]

    def said(self, kind):
        """Each event once, as a subscriber that drops duplicates has them."""
        by_id = {}
        for event in self.events:
            key = (event.fields["id"], event.fields["revision"])
            assert by_id.setdefault(key, event).fields == event.fields
        return [event.fields for event in by_id.values() if event.kind == kind]

    def last_dailies(self):
        return {fields["date"]: fields for fields in self.said("daily")}
