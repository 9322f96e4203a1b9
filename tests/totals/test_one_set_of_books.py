"""Whatever happens to the box, every view of a figure agrees, and with a truth kept here."""

import os
import random
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from stillwell.daemon.clock import Service
from support.live import POWER
from support.simulated import SimulatedStation
from support.stations import write_station

STEP, MAX_GAP, SYNC_INTERVAL, DAY = 4, 300, 10, 86400
# 83 and 127 put an announced day into the gap after a spill.
SEEDS = sorted({*range(int(os.environ.get("STILLWELL_SEEDS", "12"))), 83, 127})
CLOCK_ERRORS = (3, 60, 240, 7200, 3 * DAY, 30 * DAY, 3650 * DAY)
COMPARED = (
    "volume",
    "low",
    "high",
    "peak",
    "coverage",
    "spill_seconds",
    "spill_day",
    "spill_coverage",
    "clock_doubt_seconds",
    "volume_outside_spills",
    "spill_lost_seconds",
)


@dataclass
class Sample:
    time: float
    boot: int
    flow: float | None  # equal to the level, by the law
    id: int
    may_be_lost: bool = False


def assert_agree(one, other):
    assert {key: one[key] for key in COMPARED} == pytest.approx(
        {key: other[key] for key in COMPARED}, abs=2e-3
    )


class Trial:
    def __init__(self, box, seed):
        self.box = box
        self.chance = random.Random(seed)
        self.samples = []
        self.has_right_time = {}  # by boot
        self.reset_after = None  # a sample's time
        self.volume_published = 0.0
        self.level = 0.5

    def flow(self):
        self.level = self.chance.choice([-0.2, 0.005, 0.3, 1.0, 1.0, None, self.level])
        for _ in range(self.chance.choice([1, 2, 4, 10, 30, 90])):
            self.read()

    def read(self, settle=True):
        box = self.box
        box.read([self.level], settle)
        (record,) = box.published[-1][1].flows
        flow = None if self.level is None else max(self.level, 0)
        self.samples.append(
            Sample(box.true_time, box.boots, flow, int(record["id"]), box.disk_fails)
        )
        self.has_right_time[box.boots] = box.error == 0 and box.recorder.clock.synchronised
        assert record["volume"] >= self.volume_published
        self.volume_published = record["volume"]

    def step_clock(self):
        self.box.error = self.chance.choice([-1, 1]) * self.chance.choice(CLOCK_ERRORS)
        # Sometimes the next fault comes before the books have caught up with this one.
        self.read(settle=self.chance.random() < 0.6)

    def set_clock_right(self):
        self.box.error = 0
        if self.box.service is Service.WAITING or self.chance.random() < 0.3:
            self.box.service = Service.SYNCHRONISED
        self.read(settle=self.chance.random() < 0.6)

    def late_service(self):
        if self.box.service is Service.ABSENT:
            self.box.service = Service.WAITING

    def reload(self):
        self.box.reload(*self.chance.choice([("", ""), ("[flow.q]", "# changed\n[flow.q]")]))

    def restart(self):
        self.chance.choice([self.box.stop, self.box.kill])()
        self.box.true_time += self.chance.choice([1, 30, 400])
        self.box.start()

    def reboot(self):
        box = self.box
        outage = self.chance.choice([25, 60, 120, 1000, 3 * DAY])
        if self.chance.random() < 0.5:
            box.stop()
            box.reboot(outage)
        else:
            for sample in self.samples:
                sample.may_be_lost |= sample.time > box.true_time - SYNC_INTERVAL
            box.cut_power(outage)
        # A saved clock is slow by the outage. With none saved, it starts in 1970.
        box.error = self.chance.choice([0, 0, -outage, 1000 - box.true_time])
        box.service = self.chance.choice([Service.ABSENT, Service.WAITING])
        box.start()
        self.read()

    def reset(self):
        self.box.reset("q")
        self.reset_after = self.box.true_time

    def full_disk(self):
        self.box.disk_fails = True
        self.flow()
        self.chance.choice([self.flow, self.reset, self.reload, self.set_clock_right])()
        self.flow()
        self.box.disk_fails = False
        for _ in range(3):
            self.read()
        assert self.box.journal.alarms == []
        for sample in self.samples:
            sample.may_be_lost &= sample.boot < self.box.boots

    def true_pieces(self, kept):
        """Each trapezoid, and whether it is sure: across a reboot, only with two right clocks."""
        for before, after in pairwise(sample for sample in kept if sample.flow is not None):
            boots = range(before.boot, after.boot + 1)
            is_sure = len(boots) == 1 or all(self.has_right_time.get(boot) for boot in boots)
            if not is_sure:
                yield before, after, False
            elif after.time - before.time <= MAX_GAP:
                yield before, after, True

    def check(self):
        box = self.box
        self.read()
        stored = {int(record["id"]) for record in box.stored_flows()}
        assert len({sample.id for sample in self.samples}) == len(self.samples)
        assert {sample.id for sample in self.samples if not sample.may_be_lost} <= stored
        pieces = list(self.true_pieces([sample for sample in self.samples if sample.id in stored]))

        def true_range(pieces):
            mean = [((a.flow + b.flow) / 2, b.time - a.time, is_sure) for a, b, is_sure in pieces]
            least = sum(flow * seconds for flow, seconds, is_sure in mean if is_sure)
            return least - 0.01, least + 0.01 + sum(
                flow * MAX_GAP for flow, _, is_sure in mean if not is_sure
            )

        status, report, again = box.status("q"), box.report("q"), box.report("q", recompute=True)
        least, most = true_range(pieces)
        assert least <= (status.total.volume or 0) <= most
        for key in ("volume", "low", "high"):
            assert getattr(status.total, key) == pytest.approx(report[key], abs=1e-4)
        if self.reset_after:
            least, most = true_range([own for own in pieces if own[1].time > self.reset_after])
            assert least <= (status.resettable.volume or 0) <= most
        days = {day["date"]: day for day in report["days"] if day["flags"] or day["coverage"]}
        again_days = {day["date"]: day for day in again["days"]}
        for date, day in days.items():
            assert_agree(day, again_days[date])
        assert again["volume"] == pytest.approx(report["volume"], abs=1e-4)
        times = [[(s["start"], s["end"]) for s in own["spills"]] for own in (report, again)]
        assert times[0] == times[1]
        if status.today.date in days or status.today.volume:
            assert_agree(vars(status.today), days[status.today.date])
        if box.recorder.clock.synchronised:
            if not all(self.has_right_time.values()):
                # A spill that runs on across a false step is corrected at each save.
                box.recorder.save()
                box.take_events()
            self.check_dailies(report, before=status.today.date)
            sent = box.last_dailies()
            assert [
                date for date in days if "2026" < date < status.today.date and date not in sent
            ] == []
        if all(self.has_right_time.values()):
            self.check_true_days(pieces, days)

    def check_dailies(self, report, before):
        days = {day["date"]: day for day in report["days"]}
        for date, daily in self.box.last_dailies().items():
            if date < before and date in days:
                assert_agree(daily, days[date])
            elif date < before:
                assert daily["volume"] is None

    def check_true_days(self, pieces, days):
        volumes = defaultdict(float)
        for before, after, _ in pieces:
            cut = min(max(after.time // DAY * DAY, before.time), after.time)
            at_cut = before.flow + (after.flow - before.flow) * (cut - before.time) / (
                after.time - before.time
            )
            volumes[before.time // DAY] += (before.flow + at_cut) / 2 * (cut - before.time)
            volumes[after.time // DAY] += (at_cut + after.flow) / 2 * (after.time - cut)
        for day, volume in volumes.items():
            date = f"{datetime.fromtimestamp(day * DAY, UTC):%Y-%m-%d}"
            assert (days.get(date, {}).get("volume") or 0) == pytest.approx(volume, abs=0.01)

    def check_events(self):
        box = self.box
        report = box.report("q")
        self.check_dailies(report, before="9999")
        numbers = [pulse["number"] for pulse in box.said("sampler")]
        assert numbers == sorted(set(numbers))
        assert sum(pulse["pulses"] for pulse in box.said("sampler")) * 20 <= self.volume_published
        last_word = {fields["spill"]: fields for fields in box.said("spill")}
        told = [
            (s["start"], s["end"], s["volume"]) for s in last_word.values() if s["event"] == "end"
        ]
        assert sorted(told) == sorted(
            (s["start"], s["end"], s["volume"]) for s in report["spills"] if s["end"]
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_every_view_agrees(tmp_path, monkeypatch, seed):
    point = '[flow.q]\nupstream = "well"\nsample_every = "20 m3"\nspill_min_duration = 6\n' + POWER
    path = write_station(tmp_path, "[sensor.well]", point, station=f"interval = {STEP}")
    box = SimulatedStation(path, monkeypatch, "2026-03-01T23:53:00Z").start()
    trial = Trial(box, seed)
    actions = [trial.flow] * 4 + [trial.set_clock_right] * 2
    actions += [
        trial.step_clock,
        trial.late_service,
        trial.reload,
        trial.restart,
        trial.reboot,
        trial.reset,
        trial.full_disk,
    ]
    for _ in range(30):
        action = trial.chance.choice(actions)
        print(action.__name__, box.true_time, box.error, box.service)
        action()
        if trial.chance.random() < 0.4:
            trial.check()
    trial.check()
    box.stop()
    trial.check_events()
