"""What is wrong around the measuring: links, outputs, the disk, the logbook and wells' methods."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from stillwell.daemon.health.concerns import USUAL_HOLD, Concern, Key
from stillwell.logbook.standing import overdue_warning
from stillwell.status import FAILURE, LogbookStatus, OutputStatus, PublisherStatus, WellNow
from stillwell.totals.wells import reasons

# Seconds for which each must last.
_LINK_DELAY = 15.0
_BACKLOG_DELAY = 60.0
_OUTPUT_DELAY = 5.0
_ROOM_DELAY = 120.0  # the first estimates of a run are rough
# Cycles that can be on their way without being a backlog.
ON_THEIR_WAY = 2
# A disk is filling when it has less free than both of these.
_LEAST_FREE_SHARE = 0.1
_LEAST_FREE_BYTES = 2**30
_LEAST_DAYS_OF_ROOM = 2.0
# Seconds for which a well's reason must last. Those that are left out pass by themselves.
_WELL_DELAYS = {
    reasons.CONTACT_CONTRADICTED: 60.0,
    reasons.VARIABLE_SPEED: 60.0,
    reasons.STORAGE: 60.0,
    reasons.LEVEL_HELD: 600.0,
    reasons.FLOW_UNKNOWN: 600.0,
    reasons.PUMPS_UNSEEN: 7200.0,  # a well must first be watched through a cycle
}
# Such a reason may show only while a pump runs.
_WELL_HOLD = 3600.0


class Links:
    """Follows each publisher's backlog."""

    def __init__(self) -> None:
        self._last: dict[str, int] = {}
        self._grown_from: dict[str, int] = {}

    def concerns(self, publishers: Mapping[str, PublisherStatus]) -> Iterator[Concern]:
        for name, own in publishers.items():
            if name not in self._last or own.backlog < self._last[name]:
                self._grown_from[name] = own.backlog
            self._last[name] = own.backlog
            delay = _LINK_DELAY
            # The problem is not quoted, since its numbers change.
            if not own.connected:
                what = "is not connected, so its backlog grows: check the network and the broker"
            elif own.problem:
                what = "cannot deliver everything: see its `problem` in the status"
            elif own.backlog > self._grown_from[name] + ON_THEIR_WAY:
                what = "has a growing backlog: check the link, or set a `period` or a `deadband`"
                delay = _BACKLOG_DELAY
            else:
                continue
            text = f'publisher "{name}" {what}'
            yield Concern(Key("publisher", name, "link"), text, delay=delay, hold=USUAL_HOLD)


def of_outputs(outputs: Mapping[str, OutputStatus]) -> Iterator[Concern]:
    for name, own in outputs.items():
        if not own.working:
            text = f'output "{name}" does not work: see its `problem` in the status'
            yield Concern(Key("output", name, "down"), text, delay=_OUTPUT_DELAY, hold=USUAL_HOLD)


def of_journal(alarms: list[str]) -> Iterator[Concern]:
    if alarms:
        text = f"see to the disk: {'; and '.join(alarms)}"
        yield Concern(Key("station", "", "journal"), text, hold=USUAL_HOLD)


def of_room(folder: Path, days_of_room: float | None) -> Iterator[Concern]:
    """`days_of_room` is None where nothing is to be delivered."""
    if days_of_room is not None and days_of_room < _LEAST_DAYS_OF_ROOM:
        text = (
            "the journal has room for less than two days of outage: deliver any backlog, free "
            "some of the disk, or raise `max_size`"
        )
        yield Concern(Key("station", "", "room"), text, delay=_ROOM_DELAY, hold=USUAL_HOLD)
    try:
        disk = shutil.disk_usage(folder)
    except OSError:
        return  # the journal has its own alarm
    if disk.free < min(_LEAST_FREE_SHARE * disk.total, _LEAST_FREE_BYTES):
        text = "the disk is nearly full: free some space, or lower the journal's `max_size`"
        yield Concern(Key("station", "", "disk"), text, hold=USUAL_HOLD)


def of_logbook(logbook: LogbookStatus) -> Iterator[Concern]:
    if logbook.problem:
        text = f"the logbook is not applied in full: {logbook.problem}"
        yield Concern(Key("station", "", "logbook"), text)
    for name, standing in logbook.sensors.items():
        if standing.check_overdue:
            text = f"{overdue_warning(name, standing)}; enter one with `stillwell logbook check`"
            yield Concern(Key("sensor", name, "check"), text)


def of_well(name: str, well: WellNow) -> Iterator[Concern]:
    """Where its level is read, but its method gives no figure."""
    for reason in well.reasons:
        key = Key("well", name, reason)
        if reason == reasons.SLOW_READINGS and well.pumped_flow is None:
            text = f'well "{name}" cannot be measured so slowly: shorten its sensor\'s `interval`'
            yield Concern(key, text, FAILURE, hold=USUAL_HOLD)
        elif reason in _WELL_DELAYS:
            text = f'well "{name}" lacks figures, and needs looking at: {reasons.MEANINGS[reason]}'
            yield Concern(key, text, delay=_WELL_DELAYS[reason], hold=_WELL_HOLD)
