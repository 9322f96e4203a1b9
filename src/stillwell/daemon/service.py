"""The daemon: starts the parts of a station, watches them, and swaps them at a reload."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stillwell.daemon import memory, systemd
from stillwell.daemon.delivery.connection import PublisherThread
from stillwell.daemon.delivery.plan import Supplies, plan_for
from stillwell.daemon.delivery.status_pace import News
from stillwell.daemon.health.judge import Judge, Surroundings
from stillwell.daemon.health.measuring import is_overdue
from stillwell.daemon.outputs.running import Outputs
from stillwell.daemon.polling.cycles import CycleGatherer
from stillwell.daemon.preparation import Preparation
from stillwell.daemon.reading_tap import ReadingTap
from stillwell.daemon.recorder import Recorder, refuse_later_states
from stillwell.daemon.reload import Prepared, Reloader
from stillwell.daemon.requests import Inbox, ResendRequest
from stillwell.formats.records_json import flow_objects
from stillwell.journal import ledger
from stillwell.journal.questions import Answerer, Desk
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import interpreted_kernel, ready_kernel
from stillwell.record import LEVEL, Cycle, Records, iso_time
from stillwell.station.model import StationFile
from stillwell.status import HUNG, ClockStatus, Health, Status, as_json
from stillwell.totals.present import alarms_status
from stillwell.version import __version__

if TYPE_CHECKING:
    from stillwell.web.history.books import OpenBooks
    from stillwell.web.routes import StatusPage

log = logging.getLogger(__name__)

# Seconds. A flapping sensor must not turn the status into a stream.
_SHORTEST_STATUS_PERIOD = 1.0
_USUAL_PATIENCE = 120.0
_LEAST_BUS_PATIENCE = 5.0
_PUBLISHER_PATIENCE = 180.0
# The journal's upkeep is done in slices this long, with as long a rest after each.
_UPKEEP_SLICE = 0.05
_UPKEEP_AT_STOP = 2.0
_GIVE_BACK_PERIOD = 5.0
_WAIT_FOR_LOCK = 0.5
# Sealing a block would otherwise hold the interpreter while a live cycle waits to go out.
_PUBLISHERS_HEAD_START = 0.002


@contextmanager
def opened_daemon(station: StationFile) -> Iterator["Daemon"]:
    """It holds the state folder until the block ends."""
    gatherer = CycleGatherer(station)
    folder = station.settings.state_folder
    refuse_later_states(folder)
    with closing(Journal(folder, station.journal, ledger.boot_id())) as journal:
        yield Daemon(station, journal, gatherer)
    log.info("stopped")


class Daemon:
    """A running station. Its main thread owns the recorder and the journal."""

    def __init__(self, station: StationFile, journal: Journal, gatherer: CycleGatherer) -> None:
        self.station = station
        self._journal = journal
        self._gatherer = gatherer
        self._inbox = Inbox(journal.folder)
        self._tap = ReadingTap(lambda: self.station, self._hurry)
        self._reloader = Reloader(self._wake)
        self._publishers: dict[str, PublisherThread] = {}
        self._leaving: list[PublisherThread] = []  # those that the last reload removed
        self._page: StatusPage | None = None
        # Held while the recorder or the journal changes, and by the page's threads to read them.
        self._lock = threading.Lock()
        self._stopping = False

        # Before the recorder, so that what it announces as it catches up is owed to them.
        self._take_cursors()
        may_compile = station.settings.kernel == "auto"
        kernel = ready_kernel() if may_compile else interpreted_kernel()
        self._recorder = Recorder(station, journal, kernel, self._deliver)
        self._judge = Judge(station, self._recorder, journal)
        self._outputs = Outputs(station, self._recorder, journal, lambda: self._judge.verdict)
        self._preparation = Preparation(self._recorder, may_compile, self._wake)

        # Monotonic times.
        self._started = time.monotonic()
        self._alive_at = self._started
        self._status_sent = -math.inf
        self._chores_at = -math.inf
        self._give_back_at = self._started
        # What the status was last sent for.
        self._faults: object = None
        self._links: object = None
        self._verdict_sent = self._judge.verdict
        self._last_status: Status | None = None

    def stop(self) -> None:
        """Make `run` return. Safe in a signal handler."""
        self._stopping = True
        self._wake()

    def reload(self) -> None:
        """Read the station file again. Safe in a signal handler."""
        self._reloader.is_asked = True
        self._wake()

    def _wake(self) -> None:
        self._gatherer.interrupt()

    def _hurry(self, sensor: str) -> None:
        for poller in self._gatherer.pollers:
            poller.hurry(sensor)

    def _answerers(self) -> dict[str, Answerer]:
        """What a command can ask: see journal/questions.py."""
        return {
            "status": self._status_with_flows,
            "readings": self._tap.readings,
            "logbook": self._follow_logbook,
            "reload": self._reloader.reload_and_wait,
        }

    def _follow_logbook(self) -> int:
        with self._lock:
            self._recorder.follow_logbook()
            return self._recorder.logbook.last_entry

    def run(self) -> None:
        log.info("station %s: journal in %s", self.station.settings.id, self._journal.folder)
        desk = Desk(self._journal.folder, self._answerers())
        try:
            self._start_parts()
            self._preparation.wait_briefly()
            systemd.notify("READY=1")
            self._record_until_stopped()
        finally:
            systemd.notify("STOPPING=1")
            desk.close()
            self._stop_polling()
            self._outputs.stop()
            with self._lock:
                self._recorder.finish(_UPKEEP_AT_STOP)
            self._stop_publishers()

    def _record_until_stopped(self) -> None:
        watchdog = systemd.watchdog_seconds()
        chore_period = min(1.0, (watchdog or 4) / 4)
        has_upkeep = False
        while not self._stopping:
            with self._lock:
                self._preparation.poll()
            if prepared := self._reloader.poll(self.station):
                self._swap(prepared)
            readings = self._gatherer.next_readings(_UPKEEP_SLICE if has_upkeep else chore_period)
            self._tap.offer(readings)
            last_event = self._journal.last_event
            with self._lock:
                self._recorder.record(readings)
                if self._judge.is_due:
                    self._judge.look(self._surroundings())
                self._outputs.show()
            if self._journal.is_due_for_sealing:
                time.sleep(_PUBLISHERS_HEAD_START)
            with self._lock:
                self._journal.maintain()
                # Readings that wait come first.
                has_upkeep = not self._gatherer.drained or self._recorder.work(_UPKEEP_SLICE)
            if self._journal.last_event != last_event:
                for publisher in self._publishers.values():
                    publisher.wake()
            self._alive_at = time.monotonic()
            if self._alive_at >= self._chores_at:
                self._chores_at = self._alive_at + 0.9 * chore_period
                self._do_chores(watchdog)

    def _surroundings(self) -> Surroundings:
        return Surroundings(
            publishers={name: own.status() for name, own in self._publishers.items()},
            outputs=self._outputs.status(),
            is_reload_refused=bool(self._reloader.problem),
            have_tables_failed=bool(self._preparation.problem),
        )

    def _deliver(self, sequence: int, cycle: Cycle) -> None:
        for publisher in self._publishers.values():
            publisher.offer(sequence, cycle)
        self._outputs.take(cycle)

    def _take_cursors(self) -> None:
        for name in self.station.publishers:
            self._journal.cursor(name)
            self._journal.cursor(name, of_events=True)

    def _follow_publishers(self) -> None:
        """Bring them in line with the station file, and wait for none."""
        station = self.station
        self._leaving = [
            own for name, own in self._publishers.items() if name not in station.publishers
        ]
        for publisher in self._leaving:
            publisher.begin_stop()
        supplies = Supplies(
            self._journal,
            self._recorder.new_rerating,
            lambda: self._recorder.kernel,
            self._status_if_hung,
        )
        publishers = {}
        for name in station.publishers:
            plan = plan_for(station, name, self._journal.folder)
            if name in self._publishers:
                publishers[name] = self._publishers[name]
                publishers[name].use_plan(plan, as_json(self.status()))
            else:
                publishers[name] = PublisherThread(plan, supplies)
                publishers[name].set_status(self._short_status(self._judge.verdict))
                publishers[name].start()
        self._publishers = publishers

    def _start_parts(self) -> None:
        station = self.station
        self._follow_publishers()
        with self._lock:
            self._outputs.use_station(station)
        self._gatherer.start()
        if station.web:
            from stillwell.web.routes import StatusPage

            self.status()  # so that there is a last one, should the recorder hang
            self._page = StatusPage(self, station.web)

    def _stop_polling(self) -> None:
        self._gatherer.stop()
        with self._lock:
            while not self._gatherer.drained:
                self._recorder.record(self._gatherer.next_readings(0.0))
        if self._page:
            self._page.close()
            self._page = None

    def _stop_publishers(self) -> None:
        for publisher in self._publishers.values():
            publisher.begin_stop()
        for publisher in (*self._publishers.values(), *self._leaving):
            publisher.stop()

    def _swap(self, prepared: Prepared) -> None:
        station = prepared.station
        self._stop_polling()
        with self._lock:
            for name in self.station.publishers.keys() - station.publishers.keys():
                self._journal.release_cursors(name)
            self.station = station
            self._take_cursors()
            self._recorder.use_station(station, prepared.tables)
            self._judge.use_station(station)
            self._gatherer = CycleGatherer(station)
        self._start_parts()
        log.info("reloaded %s", station.path)

    def _take_requests(self) -> None:
        for request in self._inbox.take():
            if isinstance(request, ResendRequest):
                if publisher := self._publishers.get(request.publisher):
                    publisher.send_again(request.first, request.last)
                    if request.events:
                        publisher.send_again(*request.events, of_events=True)
                    log.info("request: a range goes again to %s", request.publisher)
            elif request.point in self.station.points:
                with self._lock:
                    self._recorder.reset_total(request.point)
                log.info("request: the resettable total of %s is reset", request.point)

    def _do_chores(self, watchdog: float | None) -> None:
        if watchdog and not self.stalled(watchdog):
            systemd.notify("WATCHDOG=1")
        self._take_requests()
        self._follow_logbook()
        if self._alive_at >= self._give_back_at:
            self._give_back_at = self._alive_at + _GIVE_BACK_PERIOD
            memory.give_back()
        if self._page:
            self._page.remember()
        if self._publishers:
            self._offer_status()

    def _offer_status(self) -> None:
        faults = [self._journal.alarms, self._settings_problem, self._outputs.status()]
        statuses = [publisher.status() for publisher in self._publishers.values()]
        links = [(own.connected, own.problem) for own in statuses]
        verdict = self._judge.verdict
        is_new_state = verdict.state != self._verdict_sent.state
        news = News.NONE
        if self._recorder.has_news or faults != self._faults or is_new_state:
            news = News.URGENT
        elif (
            self._recorder.has_sensor_news or links != self._links or verdict != self._verdict_sent
        ):
            news = News.CHANGE
        period = _SHORTEST_STATUS_PERIOD
        if news is News.NONE:
            period = self.station.settings.status_interval
        if time.monotonic() - self._status_sent >= 0.85 * period:
            self._status_sent = time.monotonic()
            self._faults = faults
            self._links = links
            self._verdict_sent = verdict
            self._recorder.clear_news()
            status = as_json(self.status())
            for publisher in self._publishers.values():
                publisher.set_status(status, news)

    @property
    def _settings_problem(self) -> str | None:
        return self._reloader.problem or self._preparation.problem

    @property
    def latest_flows(self) -> Records:
        return self._recorder.latest_flows

    def open_books(self) -> "OpenBooks":
        """For one request to the page, which closes them."""
        from stillwell.web.history.books import OpenBooks

        reader = self._journal.reader()
        with self._lock:
            recorder = self._recorder
            new_amending = recorder.new_amending if recorder.has_tables else None
            return OpenBooks.of(reader, recorder.books, new_amending)

    def stalled(self, patience: float = _USUAL_PATIENCE) -> list[str]:
        """The loops that have stopped making progress."""
        now = time.monotonic()
        late = [
            poller.name
            for poller in self._gatherer.pollers
            if now - poller.tick > max(patience, _LEAST_BUS_PATIENCE)
        ]
        late += [
            f"publisher.{name}"
            for name, publisher in self._publishers.items()
            if now - publisher.alive_at > _PUBLISHER_PATIENCE
        ]
        if now - self._alive_at > patience:
            late.append("recorder")
        return late

    def status(self) -> Status:
        """While the recorder hangs, it is the last that was made, with the verdict `HUNG`."""
        status = self._status_unless_hung()
        if status is None:
            assert self._last_status is not None
            return replace(self._last_status, health=HUNG)
        return status

    def _status_unless_hung(self) -> Status | None:
        while not self._lock.acquire(timeout=_WAIT_FOR_LOCK):
            if self._judge.verdict is HUNG:
                return None
        try:
            self._last_status = self._new_status()
            return self._last_status
        finally:
            self._lock.release()

    def _short_status(self, health: Health) -> dict[str, Any]:
        """What can be said without the recorder."""
        return {
            "station": self.station.settings.id,
            "version": __version__,
            "time": iso_time(time.time()),
            "health": as_json(health),
        }

    def _status_if_hung(self) -> dict[str, Any] | None:
        return self._short_status(HUNG) if self._judge.verdict is HUNG else None

    def _status_with_flows(self) -> dict[str, Any]:
        """Each point has its last `record` too, or None if that is not current."""
        status = self._status_unless_hung()
        if status is None or status.health is HUNG:
            return self._short_status(HUNG)
        answer = as_json(status)
        flows = self.latest_flows
        channels = self.station.channels
        now = time.monotonic()
        current = [
            row
            for row, own in enumerate(flows[: len(channels.points)])
            if own["id"] and not is_overdue(now - own["clock"], own["step"])
        ]
        cycle = Cycle(channels, np.empty(0, LEVEL), flows[current])
        records = {own["point"]: own for own in flow_objects(cycle)}
        for name, point in answer["points"].items():
            point["record"] = records.get(name)
            rules = self._recorder.books.rules.points.get(name)
            point["spills_counted"] = bool(rules and rules.spills)
        return answer

    def _new_status(self) -> Status:
        recorder = self._recorder
        totals = recorder.totals_status()
        alarms = alarms_status(recorder.books, self.station, time.monotonic())
        return Status(
            station=self.station.settings.id,
            version=__version__,
            time=iso_time(time.time()),
            health=self._judge.verdict,
            uptime=round(time.monotonic() - self._started),
            kernel=recorder.kernel.mode,
            preparing=not recorder.has_tables,
            rebuilding=recorder.books.is_rebuilding,
            clock=ClockStatus(recorder.clock.synchronised, recorder.clock.steps),
            settings_problem=self._settings_problem,
            polls_missed=sum(poller.polls_missed for poller in self._gatherer.pollers),
            sensors=recorder.health.status(),
            journal=self._journal.status(),
            publishers={name: own.status() for name, own in self._publishers.items()},
            outputs=self._outputs.status(),
            points=totals.points,
            wells=totals.wells,
            rain=totals.rain,
            logbook=recorder.logbook.status(time.time()),
            alarms=alarms.now,
            blind_alarms=alarms.blind,
        )
