"""Makes the station's status, for any thread, and says what it can while the recorder hangs."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stillwell.daemon.health.judge import Judge, Surroundings
from stillwell.daemon.health.measuring import is_overdue
from stillwell.daemon.recorder import Recorder
from stillwell.formats.records_json import flow_objects
from stillwell.journal.writer import Journal
from stillwell.record import LEVEL, Cycle, iso_time
from stillwell.status import HUNG, ClockStatus, Status, as_json
from stillwell.totals.present import alarms_status
from stillwell.version import __version__

_WAIT_FOR_LOCK = 0.5


class Reporter:
    """It takes the daemon's lock itself."""

    def __init__(
        self,
        recorder: Recorder,
        journal: Journal,
        judge: Judge,
        lock: threading.Lock,
        surroundings: Callable[[], Surroundings],
    ) -> None:
        self._recorder = recorder
        self._journal = journal
        self._judge = judge
        self._lock = lock
        self._surroundings = surroundings
        self._started = time.monotonic()
        self._last: Status | None = None

    def status(self) -> Status:
        """While the recorder hangs, it is the last that was made, with the verdict `HUNG`."""
        status = self._unless_hung()
        if status is None:
            assert self._last is not None
            return replace(self._last, health=HUNG)
        return status

    def whole(self) -> dict[str, Any]:
        return as_json(self.status())

    def short(self) -> dict[str, Any]:
        """What can be said without the recorder's help."""
        return {
            "station": self._recorder.station.settings.id,
            "version": __version__,
            "time": iso_time(time.time()),
            "health": as_json(self._judge.verdict),
        }

    def short_if_hung(self) -> dict[str, Any] | None:
        return self.short() if self._judge.verdict is HUNG else None

    def with_flows(self) -> dict[str, Any]:
        """Each point has its last `record` too, or None if that is not current."""
        status = self._unless_hung()
        if status is None or status.health is HUNG:
            return self.short() | {"health": as_json(HUNG)}
        answer = as_json(status)
        flows = self._recorder.latest_flows
        channels = self._recorder.station.channels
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

    def _unless_hung(self) -> Status | None:
        while not self._lock.acquire(timeout=_WAIT_FOR_LOCK):
            if self._judge.verdict is HUNG:
                return None
        try:
            self._last = self._new_status()
            return self._last
        finally:
            self._lock.release()

    def _new_status(self) -> Status:
        recorder = self._recorder
        around = self._surroundings()
        totals = recorder.totals_status()
        alarms = alarms_status(recorder.books, recorder.station, time.monotonic())
        return Status(
            station=recorder.station.settings.id,
            version=__version__,
            time=iso_time(time.time()),
            health=self._judge.verdict,
            uptime=round(time.monotonic() - self._started),
            kernel=recorder.kernel.mode,
            preparing=not recorder.has_tables,
            rebuilding=recorder.books.is_rebuilding,
            clock=ClockStatus(recorder.clock.synchronised, recorder.clock.steps),
            settings_problem=around.reload_problem or around.tables_problem,
            polls_missed=around.polls_missed,
            sensors=recorder.health.status(),
            journal=self._journal.status(),
            publishers=around.publishers,
            outputs=around.outputs,
            points=totals.points,
            wells=totals.wells,
            rain=totals.rain,
            logbook=recorder.logbook.status(time.time()),
            alarms=alarms.now,
            blind_alarms=alarms.blind,
        )
