"""The daemon: starts the parts of a station, watches them, and swaps them at a reload."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from stillwell.daemon import memory, systemd
from stillwell.daemon.delivery.plan import Supplies
from stillwell.daemon.delivery.publishers import Publishers, Signs
from stillwell.daemon.delivery.status_pace import News
from stillwell.daemon.health.judge import Judge, Surroundings
from stillwell.daemon.outputs.running import Outputs
from stillwell.daemon.polling.cycles import CycleGatherer
from stillwell.daemon.preparation import Preparation
from stillwell.daemon.reading_tap import ReadingTap
from stillwell.daemon.recorder import Recorder, refuse_later_states
from stillwell.daemon.reload import Prepared, Reloader
from stillwell.daemon.reporter import Reporter
from stillwell.daemon.requests import Inbox, ResendRequest
from stillwell.journal import ledger
from stillwell.journal.questions import Answerer, Desk
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import interpreted_kernel, ready_kernel
from stillwell.record import Cycle, Records
from stillwell.station.model import StationFile
from stillwell.status import Status

if TYPE_CHECKING:
    from stillwell.web.history.books import OpenBooks
    from stillwell.web.routes import StatusPage

log = logging.getLogger(__name__)

# Seconds.
_USUAL_PATIENCE = 120.0
_LEAST_BUS_PATIENCE = 5.0
# The journal's upkeep is done in slices this long, with as long a rest after each.
_UPKEEP_SLICE = 0.05
_UPKEEP_AT_STOP = 2.0
_GIVE_BACK_PERIOD = 5.0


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
        self._page: StatusPage | None = None
        # Held while the recorder or the journal changes, and by the page's threads to read them.
        self._lock = threading.Lock()
        self._stopping = False

        supplies = Supplies(
            journal,
            lambda: self._recorder.new_rerating(),
            lambda: self._recorder.kernel,
            lambda: self._reporter.short_if_hung(),
        )
        self._publishers = Publishers(supplies)
        # Before the recorder, which announces things as it catches up.
        self._publishers.take_cursors(station)
        may_compile = station.settings.kernel == "auto"
        kernel = ready_kernel() if may_compile else interpreted_kernel()
        self._recorder = Recorder(
            station, journal, kernel, self._deliver, self._publishers.let_go_first
        )
        self._judge = Judge(station, self._recorder, journal)
        self._outputs = Outputs(station, self._recorder, journal, lambda: self._judge.verdict)
        self._preparation = Preparation(self._recorder, may_compile, self._wake)
        self._reporter = Reporter(
            self._recorder, journal, self._judge, self._lock, self._surroundings
        )

        # Monotonic times.
        self._alive_at = time.monotonic()
        self._chores_at = -math.inf
        self._give_back_at = self._alive_at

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
            "status": self._reporter.with_flows,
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
            self._publishers.stop()

    def _record_until_stopped(self) -> None:
        watchdog = systemd.watchdog_seconds()
        chore_period = min(1.0, (watchdog or 4) / 4)
        has_upkeep = False
        while not self._stopping:
            with self._lock:
                self._preparation.poll()
            if prepared := self._reloader.poll(self.station):
                self._swap(prepared)
                has_upkeep = True
            self._publishers.release()
            readings = self._gatherer.next_readings(_UPKEEP_SLICE if has_upkeep else chore_period)
            self._tap.offer(readings)
            with self._lock:
                self._recorder.record(readings)
                if self.station.outputs:
                    self._publishers.release()
                    self._outputs.show()
            self._alive_at = time.monotonic()
            has_chores = self._alive_at >= self._chores_at
            has_long_work = has_upkeep or self._journal.is_due_for_writing
            if has_long_work:
                self._publishers.let_go_first()
            elif not (has_chores or self._judge.is_due):
                continue
            around = self._surroundings()
            has_upkeep = self._keep_house(around)
            if has_chores:
                self._chores_at = time.monotonic() + 0.9 * chore_period
                self._do_chores(watchdog, around)

    def _keep_house(self, around: Surroundings) -> bool:
        """Returns whether there is more upkeep to do."""
        with self._lock:
            if self._judge.is_due:
                self._judge.look(around)
            self._journal.maintain()
            # Readings that wait come first.
            return not self._gatherer.drained or self._recorder.work(_UPKEEP_SLICE)

    def _surroundings(self) -> Surroundings:
        return Surroundings(
            publishers=self._publishers.status(),
            outputs=self._outputs.status(),
            reload_problem=self._reloader.problem,
            tables_problem=self._preparation.problem,
            polls_missed=sum(poller.polls_missed for poller in self._gatherer.pollers),
        )

    def _deliver(self, sequence: int, cycle: Cycle) -> None:
        self._publishers.offer(sequence, cycle)
        self._outputs.take(cycle)

    def _start_parts(self) -> None:
        station = self.station
        self._publishers.use_station(station, self._reporter.whole, self._reporter.short)
        with self._lock:
            self._outputs.use_station(station)
        self._gatherer.start()
        if station.web:
            from stillwell.web.routes import StatusPage

            self.status()  # so that there is a last one, should the recorder hang
            self._page = StatusPage(self, station.web)

    def _stop_polling(self) -> None:
        self._publishers.release()
        self._gatherer.stop()
        with self._lock:
            while not self._gatherer.drained:
                self._recorder.record(self._gatherer.next_readings(0.0))
        if self._page:
            self._page.close()
            self._page = None

    def _swap(self, prepared: Prepared) -> None:
        station = prepared.station
        self._stop_polling()
        with self._lock:
            self.station = station
            self._publishers.take_cursors(station)
            self._recorder.use_station(station, prepared.tables)
            self._judge.use_station(station)
            self._gatherer = CycleGatherer(station)
        self._start_parts()
        log.info("reloaded %s", station.path)

    def _take_requests(self) -> None:
        for request in self._inbox.take():
            if isinstance(request, ResendRequest):
                if self._publishers.send_again(request):
                    log.info("request: a range goes again to %s", request.publisher)
            elif request.point in self.station.points:
                with self._lock:
                    self._recorder.reset_total(request.point)
                log.info("request: the resettable total of %s is reset", request.point)

    def _do_chores(self, watchdog: float | None, around: Surroundings) -> None:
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
            self._offer_status(around)

    def _offer_status(self, around: Surroundings) -> None:
        recorder = self._recorder
        signs = Signs(
            self._judge.verdict,
            faults=(
                self._journal.alarms,
                around.reload_problem,
                around.tables_problem,
                around.outputs,
            ),
            links=[(own.connected, own.problem) for own in around.publishers.values()],
        )
        news = News.NONE
        if recorder.has_news:
            news = News.URGENT
        elif recorder.has_sensor_news:
            news = News.CHANGE
        self._publishers.offer_status(signs, news, self._status_with_the_news)

    def _status_with_the_news(self) -> dict[str, Any]:
        self._recorder.clear_news()
        return self._reporter.whole()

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
        late += [f"publisher.{name}" for name in self._publishers.stalled()]
        if now - self._alive_at > patience:
            late.append("recorder")
        return late

    def status(self) -> Status:
        return self._reporter.status()
