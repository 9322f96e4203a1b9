"""Reads a changed station file beside the measuring, and says whether it can be taken up."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from stillwell.computer.plan import plan_computer
from stillwell.daemon.background import in_background
from stillwell.errors import InputError
from stillwell.kernel.loader import interpreted_kernel
from stillwell.station.buses import open_buses
from stillwell.station.doubts import doubts_of, worded
from stillwell.station.model import StationFile
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables_apart
from stillwell.tables.table import Table

log = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """A station file that is ready to run."""

    station: StationFile
    tables: list[Table]


def log_doubts(station: StationFile) -> None:
    for doubt in worded(station, doubts_of(station)):
        log.warning("%s", doubt)


def prepare_again(running: StationFile) -> Prepared:
    station = read_station_file(running.path)
    has_moved = station.settings.state_folder != running.settings.state_folder
    if has_moved or station.journal != running.journal:
        raise InputError(
            f"{station.path}: a change of state folder or of [journal] needs a restart"
        )
    open_buses(station)
    log_doubts(station)
    _, requests = plan_computer(station, interpreted_kernel())
    return Prepared(station, prepare_tables_apart(requests))


class Reloader:
    """One reload at a time. One that is asked for meanwhile follows it."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.is_asked = False
        self.problem: str | None = None
        self._wake = wake
        self._preparing: Future[Prepared] | None = None
        # Commands that wait for the next reload, and for the one in hand.
        self._next_askers: deque[Future[None]] = deque()
        self._askers: list[Future[None]] = []

    def reload_and_wait(self) -> bool:
        """For another thread. Raises what the file was refused for."""
        outcome: Future[None] = Future()
        self._next_askers.append(outcome)
        self.is_asked = True
        self._wake()
        outcome.result()
        return True

    def poll(self, running: StationFile) -> Prepared | None:
        """Start what is asked for, and give what has become ready."""
        if self._preparing is None:
            # What the last poll gave is in force by now.
            while self._askers:
                self._askers.pop().set_result(None)
            if self.is_asked:
                self.is_asked = False
                while self._next_askers:
                    self._askers.append(self._next_askers.popleft())
                self._preparing = in_background(
                    "reload", lambda: prepare_again(running), self._wake
                )
            return None
        if not self._preparing.done():
            return None
        finished = self._preparing
        self._preparing = None
        if failure := finished.exception():
            log.error(
                "the station file is not reloaded, and the old settings stay in force:\n%s", failure
            )
            # Not the error itself, which could quote a secret that was put in the file by mistake.
            self.problem = "the station file has errors; see the log"
            while self._askers:
                self._askers.pop().set_exception(failure)
            return None
        self.problem = None
        return finished.result()
