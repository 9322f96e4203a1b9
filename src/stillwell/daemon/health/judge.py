"""Looks the station over about once a second, and keeps the verdict."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stillwell.daemon.health import upkeep
from stillwell.daemon.health.concerns import USUAL_HOLD, Concern, Key, Steadier
from stillwell.daemon.health.measuring import Measuring
from stillwell.daemon.recorder import Recorder
from stillwell.journal.writer import Journal
from stillwell.station.model import StationFile
from stillwell.status import (
    ATTENTION,
    FAILURE,
    HANGING,
    HUNG,
    OK,
    Health,
    OutputStatus,
    PublisherStatus,
)

log = logging.getLogger(__name__)

# Seconds without a look after which the recorder is taken to hang.
_HANGS_AFTER = 10.0
# Seconds between two looks: at the readings, at them while all is well and nothing changes, at the
# disk and the logbook, and at wells' methods.
_PERIOD = 0.9
_CALM_PERIOD = 9.5
_UPKEEP_PERIOD = 10.0
_WELL_PERIOD = 30.0
_STARTING = "the station is starting, and has not measured everything yet: wait a moment"


class Surroundings(NamedTuple):
    """What only the daemon knows."""

    publishers: dict[str, PublisherStatus]
    outputs: dict[str, OutputStatus]
    reload_problem: str | None
    tables_problem: str | None
    polls_missed: int = 0


def _of_station(fault: str, text: str, state: str = ATTENTION, hold: float = 0.0) -> Concern:
    return Concern(Key("station", "", fault), text, state, hold=hold)


class Judge:
    """Any thread may ask for the `verdict`. The rest needs the daemon's lock."""

    def __init__(self, station: StationFile, recorder: Recorder, journal: Journal) -> None:
        self._recorder = recorder
        self._journal = journal
        self._verdict = Health(ATTENTION, [_STARTING])
        self._looked_at = time.monotonic()
        self._calm_until = -math.inf
        self._calm_signs: object = None
        self._steadier = Steadier()
        self._measuring = Measuring(station, self._looked_at, None)
        self._links = upkeep.Links()
        # What takes longer to find, and when it was looked for.
        self._of_upkeep: list[Concern] = []
        self._upkeep_at = -math.inf
        self._corrections: object = None
        self._of_wells: list[Concern] = []
        self._wells_at = -math.inf

    @property
    def verdict(self) -> Health:
        return HUNG if time.monotonic() - self._looked_at > _HANGS_AFTER else self._verdict

    def use_station(self, station: StationFile) -> None:
        self._looked_at = time.monotonic()
        self._measuring = Measuring(station, self._looked_at, self._measuring)
        self._calm_until = -math.inf
        self._upkeep_at = -math.inf
        self._wells_at = -math.inf
        names: dict[str, Mapping[str, object]] = {
            "sensor": station.sensors,
            "flow": station.points,
            "well": station.wells,
            "alarm": station.alarms,
            "publisher": station.publishers,
            "output": station.outputs,
        }
        self._steadier.keep_only(lambda key: key.table == "station" or key.name in names[key.table])

    @property
    def is_due(self) -> bool:
        return bool(self._measuring.untried) or time.monotonic() - self._looked_at >= _PERIOD

    def _signs(self, around: Surroundings) -> object:
        """They are quick to find, and any change of them calls for a whole look."""
        recorder = self._recorder
        return (
            recorder.health.changes,
            recorder.latest_flows["flags"].tobytes(),
            recorder.clock.synchronised,
            recorder.books.is_incomplete,
            id(recorder.logbook.corrections),
            self._journal.alarms,
            [
                (own.connected, own.problem, max(own.backlog, upkeep.ON_THEIR_WAY))
                for own in around.publishers.values()
            ],
            around.outputs,
            around.reload_problem,
        )

    def _is_none_overdue(self, now: float) -> bool:
        measuring = self._measuring
        if now < measuring.first_overdue_at:
            return True
        return now - self._recorder.health.oldest_clock() < measuring.least_overdue_age

    def look(self, around: Surroundings) -> None:
        now = time.monotonic()
        signs = self._signs(around)
        if now < self._calm_until and signs == self._calm_signs and self._is_none_overdue(now):
            self._looked_at = now
            return
        recorder = self._recorder
        flows = recorder.latest_flows if recorder.has_tables else None
        self._look_at_upkeep(now, bool(around.publishers))
        concerns = [
            *self._of_daemon(around, now),
            *self._measuring.concerns(recorder.health.last_readings(), flows, now),
            *self._of_wells,
            *self._links.concerns(around.publishers),
            *upkeep.of_outputs(around.outputs),
            *upkeep.of_journal(self._journal.alarms),
            *self._of_upkeep,
        ]
        self._steadier.see(concerns, now)
        verdict = self._steadier.verdict()
        untried = self._measuring.untried
        untried -= {key for key in untried if self._steadier.is_shown(key)}
        if untried and recorder.has_tables and verdict.state != FAILURE:
            verdict = Health(ATTENTION, [_STARTING, *verdict.reasons])
        if verdict.state != self._verdict.state:
            level = logging.INFO if verdict.state == OK else logging.WARNING
            log.log(level, "health: %s", "; ".join([verdict.state, *verdict.reasons]))
        self._verdict = verdict
        self._looked_at = now
        is_calm = verdict.state == OK and not concerns and not untried
        self._calm_until = now + _CALM_PERIOD if is_calm else -math.inf
        self._calm_signs = signs

    def _of_daemon(self, around: Surroundings, now: float) -> Iterator[Concern]:
        recorder = self._recorder
        if now - self._looked_at > _HANGS_AFTER:
            yield _of_station("recorder", HANGING, FAILURE, USUAL_HOLD)
        if around.tables_problem:
            text = "the tables could not be built, so no flow is worked out: see the log"
            yield _of_station("tables", text, FAILURE)
        elif not recorder.has_tables:
            text = "the station is starting, and flows will follow once its tables are built: wait"
            yield _of_station("tables", text)
        if around.reload_problem:
            text = (
                "a reload was refused, so the old settings are in force: see the log or run "
                "`stillwell check`, correct the station file, and reload"
            )
            yield _of_station("reload", text)
        if not recorder.clock.synchronised:
            text = "the clock is in doubt, so times may be wrong: check the time service"
            yield _of_station("clock", text)
        if recorder.books.is_incomplete:
            text = "the totals are being added up again, and are unknown until then: wait"
            yield _of_station("totals", text)

    def _look_at_upkeep(self, now: float, has_publishers: bool) -> None:
        logbook = self._recorder.logbook
        if now - self._upkeep_at >= _UPKEEP_PERIOD or logbook.corrections is not self._corrections:
            self._upkeep_at = now
            self._corrections = logbook.corrections
            days_of_room = self._journal.status().days_of_room if has_publishers else None
            self._of_upkeep = [
                *upkeep.of_room(self._journal.folder, days_of_room),
                *upkeep.of_logbook(logbook.status(time.time())),
            ]
        if now - self._wells_at >= _WELL_PERIOD:
            self._wells_at = now
            wells = self._recorder.books.keeper.totals.wells
            self._of_wells = [
                concern
                for name, well in wells.items()
                for concern in upkeep.of_well(name, well.look())
            ]
