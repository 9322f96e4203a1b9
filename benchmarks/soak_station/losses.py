"""Checks that nothing is lost or invented. Each complains of what is wrong, and sums itself up."""

import json
from bisect import bisect_left
from collections import defaultdict
from itertools import pairwise

from benchmarks.soak_station.evidence import EVENT_KINDS, differ, key_of, seconds_of
from benchmarks.soak_station.site import BUS_OF, POINTS
from stillwell_sim.scenario import RADAR_HEIGHT

# Seconds.
_LONGEST_REPLY = 4.5  # from a reading to its record: a measurement, and three late answers
_ONE_POLL = 0.3  # one that takes longer is a stall
_RECOVERY = 5.0  # after a fault: a timeout, `retry_after` and the next poll
_LONGEST_WAIT = 5.0  # between two readings, unless something explains it
# Metres: half of the last digit that is sent or stored.
_RESOLUTION = {"tank": 5.1e-4}
_USUAL_RESOLUTION = 6e-6
_CLOCK_FLAGS = {"clock-unsynced", "clock-restamped"}
_OWN_CHOICE = {"excluded", "stuck", *_CLOCK_FLAGS}
_KINDS = {
    **dict.fromkeys(BUS_OF.values(), "sensor fault"),
    "clock": "clock step",
    "logbook": "logbook entry",
}


def _timeless(record):
    """Without what a setting of the clock may change."""
    flags = [flag for flag in record["flags"] if flag not in _CLOCK_FLAGS]
    return record | {"time": None, "flags": flags, "quality": record["quality"] == "bad"}


def every_sample_arrives(evidence, complain):
    stored = {key_of(record): record for record in evidence.exported}
    if len(stored) != len(evidence.exported):
        complain("an id is in the journal twice")
    for key in sorted(stored.keys() - evidence.copies.keys()):
        complain(f"never delivered: {stored[key]}")
    for key, copies in evidence.copies.items():
        if key not in stored:
            complain(f"delivered, but not in the journal: {copies[0]}")
            continue
        as_stamped = [
            own for own in (*copies, stored[key]) if "clock-restamped" not in own["flags"]
        ]
        if len({own["time"] for own in as_stamped}) > 1:
            complain(f"one id has two times: {as_stamped}")
        for copy in copies:
            if _timeless(copy) != _timeless(stored[key]):
                complain(f"{copy} is stored as {stored[key]}")
    repeats = sum(len(copies) - 1 for copies in evidence.copies.values())
    return f"{len(stored):,} samples, and {repeats:,} duplicates"


def ids_and_volumes_only_rise(evidence, complain):
    for name, records in evidence.series.items():
        for before, after in pairwise(records):
            is_same_boot = before["moment"].boot == after["moment"].boot
            if after["id"] <= before["id"] or (is_same_boot and after["id"] != before["id"] + 1):
                complain(f"{name}: id {after['id']} follows {before['id']}")
            if after.get("volume", 0) < before.get("volume", 0):
                complain(f"{name}: the volume goes back from {before} to {after}")
    return f"{len(evidence.series)} sensors and points"


def times_are_the_boxs(evidence, complain):
    """Live, the clock as it was then; once corrected, as it was at some later time."""
    settings = evidence.settings
    ends = [*(own.since for own in settings[1:]), float("inf")]
    for record in evidence.exported:
        key = key_of(record)
        clock = evidence.moments[key].clock
        for copy in (record, *evidence.copies.get(key, ())):
            is_restamped = "clock-restamped" in copy["flags"]
            offsets = [
                own.offset
                for own, end in zip(settings, ends, strict=True)
                if clock < end + 1 and (is_restamped or own.since < clock + _LONGEST_REPLY)
            ]
            if all(differ(seconds_of(copy["time"]) - clock, own, 0.15) for own in offsets):
                complain(f"measured at {clock}: {copy}")
    return f"{len(settings) - 1} settings of the clock"


def levels_are_the_simulators(evidence, complain):
    """Each level is one that was given, and each that was given in peace is a level."""
    count = 0
    for name, given in evidence.given.items():
        clocks = [clock for clock, _ in given]
        resolution = _RESOLUTION.get(name, _USUAL_RESOLUTION)
        taken = set()
        for record in evidence.series[name]:
            if set(record["flags"]) - _OWN_CHOICE or record["raw"] is None:
                if record["level"] is not None:
                    complain(f"a level in spite of its flags: {record}")
                continue
            clock = record["moment"].clock
            near = range(
                bisect_left(clocks, clock - _LONGEST_REPLY), bisect_left(clocks, clock + 1)
            )
            same = [at for at in near if not differ(record["raw"], given[at][1], resolution)]
            for at in same:
                # A driver may ask a device several things in one poll.
                first = bisect_left(clocks, clocks[at] - _ONE_POLL)
                taken.update(range(first, bisect_left(clocks, clocks[at] + _ONE_POLL)))
            count += 1
            if not same:
                complain(f"never given: {record}")
            # The logbook corrects the tank, and the check of its weir covers that.
            level = RADAR_HEIGHT - record["raw"] if name == "lower" else record["raw"]
            if name != "tank" and record["level"] and differ(record["level"], level, 2e-5):
                complain(f"not the level of its reading: {record}")
        for at, (clock, value) in enumerate(given):
            if at in taken or clock > evidence.unplugged_at - _LONGEST_REPLY:
                continue
            was_stalled = evidence.was_stalled(clock - 1, clock + 1)
            if not (was_stalled or _is_explained(evidence, name, clock)):
                complain(f"{name} gave {value} at {clock}, which is in no record")
    return f"{count:,} levels"


def _is_explained(evidence, sensor, clock):
    targets = (BUS_OF[sensor], "daemon")
    return evidence.acts_near(clock, clock + _LONGEST_REPLY, targets, _RECOVERY)


def gaps_have_a_cause(evidence, complain):
    """No moment is unmeasured, nor any reading bad, unless a fault explains it."""
    explained = 0
    late = 0
    for name in BUS_OF:
        records = [
            own for own in evidence.series[name] if own["moment"].clock < evidence.unplugged_at
        ]
        moments = [own["moment"].clock for own in records if set(own["flags"]) - _OWN_CHOICE]
        clocks = [*(own["moment"].clock for own in records), evidence.unplugged_at]
        for before, after in pairwise(clocks):
            moments += range(round(before + _LONGEST_WAIT), round(after))
        for clock in moments:
            if _is_explained(evidence, name, clock):
                explained += 1
            elif evidence.was_stalled(clock - _RECOVERY, clock):
                late += 1
            else:
                complain(f"{name} has no reading at {clock}")
    return f"{explained:,} in faults, {late} while the machine held the simulators up"


def events_come_once(evidence, complain):
    stored = {}
    for event in evidence.exported_events:
        fields = event["fields"]
        if stored.setdefault((fields["id"], fields["revision"]), fields) != fields:
            complain(f"stored in two forms: {fields}")
    texts = (value for name, value, _ in evidence.sparkplug if name.startswith("event/") and value)
    receivers = {
        "samples": evidence.payloads("stillwell", *EVENT_KINDS),
        "summaries": evidence.payloads("summaries", *EVENT_KINDS),
        "Sparkplug": map(json.loads, texts),
    }
    for receiver, events in receivers.items():
        heard = set()
        for event in events:
            key = (event["id"], event["revision"])
            heard.add(key)
            if event != stored.get(key):
                complain(f"{receiver} had {event}, but the journal has {stored.get(key)}")
        for key in sorted(stored.keys() - heard):
            complain(f"{receiver} never had {stored[key]}")
    states = defaultdict(list)
    for event in stored.values():
        if "alarm" in event and event["revision"] == 1:
            states[event["alarm"]].append(event)
    for before, after in (pair for events in states.values() for pair in pairwise(events)):
        if before["active"] == after["active"]:
            complain(f"{after} changes nothing")
    number = 0
    for pulse in (event for event in stored.values() if "pulses" in event):
        number += pulse["pulses"]
        if pulse["number"] != number:
            complain(f"{pulse} should be number {number}")
    return f"{len(stored)} events, at each of three receivers"


def sparkplug_has_every_sample(evidence, complain):
    fields = defaultdict(dict)
    heard = set()
    stored = {key_of(record): _timeless(record) for record in evidence.exported}
    for metric, value, _ in evidence.sparkplug:
        if not metric.startswith(("flow/", "level/", "value/")):
            continue
        _, name, field = metric.split("/")
        fields[name][field] = value
        # The id is the last field of a record.
        if field == "id" and value is not None:
            own = fields.pop(name)
            heard.add((name, value))
            record = stored.get((name, value), {})
            if any(own[key] != record.get(key) for key in own.keys() - {"flags", "quality"}):
                complain(f"{name}: {own} is stored as {record}")
    for key in sorted(stored.keys() - heard):
        complain(f"the host never had {key}, measured at {evidence.moments[key].clock}")
    for breach in evidence.breaches:
        complain(f"out of sequence: {' '.join(breach.split())[:300]}")
    return f"{len(heard):,} samples"


def the_backup_is_whole(evidence, complain):
    backups = [act for act in evidence.acts if act.what == "backup"]
    if not backups:
        return "none was made"
    flows = [record for record in evidence.exported if record["kind"] == "flow"]
    due = sum(evidence.moments[key_of(own)].clock < backups[-1].start - 1 for own in flows)
    restored = list(map(_timeless, evidence.restored))
    if len(restored) < due or restored != list(map(_timeless, flows[: len(restored)])):
        complain(f"{len(restored)} flows were restored; they should be the first {due} or more")
    return f"{len(restored):,} flows restored"


def the_trouble_was_felt(evidence, complain):
    """So that no other check passes for lack of anything to look at."""
    for name in POINTS:
        if not any(record["flow"] for record in evidence.series[name]):
            complain(f"{name} never flowed")
    for kind, events in evidence.latest_events.items():
        if not events:
            complain(f"there was no {kind} event")
    counts = defaultdict(int)
    for act in evidence.acts:
        counts[_KINDS.get(act.target, act.what)] += 1
    return ", ".join(f"{what} {count}" for what, count in sorted(counts.items()))


CHECKS = (
    the_trouble_was_felt,
    every_sample_arrives,
    sparkplug_has_every_sample,
    ids_and_volumes_only_rise,
    times_are_the_boxs,
    levels_are_the_simulators,
    gaps_have_a_cause,
    events_come_once,
    the_backup_is_whole,
)
