"""What a trial leaves for the checks."""

import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from benchmarks.soak_station.onlooker import Look

EVENT_KINDS = ("spill", "daily", "alarm", "sampler")
_RECORD_TOPICS = ("flow", "level", "value", "history")


class Moment(NamedTuple):
    """When a record was measured."""

    boot: str
    clock: float  # monotonic, and so the same as the simulators'


@dataclass
class Standstill:
    """The views once every wire is unplugged, so that no total can move."""

    look: Look
    command: dict  # what `stillwell status` says
    published: dict  # the last status on MQTT
    sparkplug: dict  # the status there
    history: dict  # by point: the rows of the page's CSV, in hours
    report: dict
    date: str


@dataclass
class Evidence:
    """Times are monotonic unless they come from the daemon."""

    acts: list
    settings: list  # of the box's clock
    given: dict  # by sensor, what the simulator sent
    steady_from: float  # from here on the daemon is not stopped, nor are its books corrected
    unplugged_at: float
    stalls: list  # each a start and an end, between which the simulators could not run
    looks: list
    look_failures: list
    usage: list
    log: str
    messages: list  # all that the JSON subscriber had
    sparkplug: list  # all that the host had
    breaches: list  # of Sparkplug's rules
    standstill: Standstill
    moments: dict  # by a record's key
    exported: list  # every record
    exported_events: list
    restored: list  # the flow records of the last backup
    logbook: dict
    report: dict
    recomputed: dict

    def payloads(self, prefix, *kinds):
        """Each record, summary or event on these topics, in the order of arrival."""
        for message in self.messages:
            parts = message.topic.split("/")
            if parts[0] == prefix and parts[2] in kinds and message.payload:
                content = json.loads(message.payload)
                yield from content if isinstance(content, list) else [content]

    @cached_property
    def copies(self):
        """By key, each copy of a record that was delivered."""
        found = defaultdict(list)
        for record in self.payloads("stillwell", *_RECORD_TOPICS):
            found[key_of(record)].append(record)
        return dict(found)

    def _boot_starts(self):
        """What puts each boot's clock on one line of time.

        An outage is as long as the times say. If those are in doubt, or go back, it has no length.
        """
        starts = {}
        flows = [record for record in self.exported if record["kind"] == "flow"]
        flows.sort(key=lambda record: self.moments[key_of(record)].clock)
        last = None
        last_elapsed = 0.0
        for record in flows:
            boot, clock = self.moments[key_of(record)]
            if boot not in starts:
                outage = 0.0
                if last and "clock-unsynced" not in record["flags"]:
                    outage = max(seconds_of(record["time"]) - seconds_of(last["time"]), 0.0)
                starts[boot] = last_elapsed + outage - clock
            last = record
            last_elapsed = starts[boot] + clock
        return starts

    @cached_property
    def series(self):
        """By point or sensor, the delivered records.

        Each also has its `moment`, its corrected time in `seconds`, and the time `elapsed` so far.
        """
        found = defaultdict(list)
        starts = self._boot_starts()
        for stored in self.exported:
            key = key_of(stored)
            moment = self.moments[key]
            known = {
                "moment": moment,
                "seconds": seconds_of(stored["time"]),
                "elapsed": starts[moment.boot] + moment.clock,
            }
            if key in self.copies:
                found[key[0]].append(self.copies[key][0] | known)
        return found

    @cached_property
    def latest_events(self):
        """By kind and id, the highest revision."""
        found = {kind: {} for kind in EVENT_KINDS}
        for kind, latest in found.items():
            for event in sorted(self.payloads("stillwell", kind), key=lambda own: own["revision"]):
                latest[event["id"]] = event
        return found

    def was_stalled(self, start, end):
        return any(since < end and start < until for since, until in self.stalls)

    def acts_near(self, start, end, targets, after=0.0):
        """Those under way between two times, or over for less than `after` seconds."""
        return [
            act
            for act in self.acts
            if act.target in targets and act.start <= end and start <= act.end + after
        ]


def key_of(record):
    """No point of this station has the name of a sensor."""
    return record.get("point") or record["sensor"], record["id"]


def seconds_of(written):
    return datetime.fromisoformat(written).timestamp()


def differ(first, second, within=0.0, share=0.0):
    """Unknown equals only unknown."""
    if first is None or second is None:
        return first is not second
    return abs(first - second) > within + share * abs(second)
