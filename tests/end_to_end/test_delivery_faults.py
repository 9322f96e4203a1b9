"""Drawn faults between a real daemon and a real Mosquitto: everything arrives, and ends true."""

import json
import os
import random
import time
from contextlib import ExitStack, suppress
from itertools import pairwise

import pytest

from stillwell_sim import LevelTransmitter, TcpWire
from support.commands import command_json
from support.delivery import payloads
from support.live import POWER, WELL, bus_table
from support.mosquitto import Mosquitto, Subscriber
from support.relay import Relay
from support.sparkplug import Host
from support.stations import RunningDaemon, wait_until, write_station

SEEDS = range(int(os.environ.get("STILLWELL_SEEDS", "1")))
POINT = f"""
[flow.q]
upstream = "well"
spill_min_duration = 0.2
sample_every = "2 m3"
{POWER}
[alarm.high0]
sensor = "well"
above = 0.5
"""
PUBLISHERS = """
[publisher.samples]
kind = "mqtt"
url = "{url}"
protocol = "5"
[publisher.summaries]
kind = "mqtt"
url = "{url}"
prefix = "metered"
period = "1 s"
[publisher.host]
kind = "sparkplug"
url = "{url}"
group = "sewers"
primary_host = "scada"
"""


class Trial:
    def __init__(self, stack, folder, seed):
        self.chance = random.Random(seed)
        self.stack = stack
        self.level = 1.0
        self.alarm = 0
        wire = stack.enter_context(TcpWire({1: LevelTransmitter(lambda: self.level)}))
        self.broker = stack.enter_context(Mosquitto(folder, denied=[]))
        self.link = stack.enter_context(Relay(self.broker.port))
        self.samples = stack.enter_context(Subscriber(self.broker.port, "stillwell/#", "reader"))
        self.metered = stack.enter_context(Subscriber(self.broker.port, "metered/#"))
        self.host = stack.enter_context(Host(self.broker.port))
        parts = (bus_table("b", wire), WELL, POINT, PUBLISHERS.format(url=self.link.url))
        settings = 'interval = "200 ms"\nclock = "trusted"\nstatus_interval = 1'
        self.station = write_station(folder, *parts, station=settings)
        self.start()

    def start(self):
        self.daemon = RunningDaemon(self.station)
        self.stack.callback(self.daemon.kill)
        starts = self.daemon.log.count("journal in")
        wait_until(lambda: self.daemon.log.count("journal in") > starts)

    def flow(self):
        """Long enough for a spill and an alarm to start or to end."""
        self.level = -0.1 if self.level > 0 else 1.0
        time.sleep(self.chance.uniform(0.6, 1.2))

    def outage(self):
        self.link.is_down = True
        self.flow()
        self.link.is_down = False

    def short_connections(self):
        self.link.closes_after_greeting = self.chance.choice([2, 5])
        self.link.cut()

    def refusals(self):
        topic = self.chance.choice(["alarm/#", "spill/#", "history", "flow/#", "status"])
        self.broker.deny(f"stillwell/test/{topic}")
        self.flow()
        self.flow()
        self.broker.deny()

    def broker_restart(self):
        self.broker.stop()
        self.flow()
        self.broker.start()

    def dead_host(self):
        self.host.die_unnoticed()
        self.flow()
        self.host.be_noticed()
        self.flow()
        self.host.come_online()

    def kill(self):
        self.daemon.kill()
        self.start()

    def reload(self):
        text = self.station.read_text()
        self.station.write_text(text.replace(f"high{self.alarm}", f"high{self.alarm + 1}"))
        self.alarm += 1
        self.daemon.reload()

    def last_status(self):
        return next(iter(payloads(self.samples, "status")[-1:]), {})


def keys_of(events):
    return {(own["id"], own["revision"]) for own in events if "revision" in own}


@pytest.mark.parametrize("seed", SEEDS)
def test_everything_arrives_and_what_is_retained_ends_true(tmp_path, seed):
    with ExitStack() as stack:
        trial = Trial(stack, tmp_path, seed)
        wait_until(lambda: payloads(trial.samples, "flow/q") and trial.host.current)
        faults = [
            trial.outage, trial.short_connections, trial.refusals, trial.broker_restart,
            trial.dead_host, trial.kill, trial.reload,
        ]  # fmt: skip
        trial.chance.shuffle(faults)
        for fault in faults:
            fault()
            trial.flow()
        trial.level = 1.0
        wait_until(lambda: trial.last_status().get("alarms") == {f"high{trial.alarm}": True})
        wait_until(lambda: trial.last_status().get("points", {}).get("q", {}).get("spilling"))

        stored = command_json("export", trial.station)
        events = [
            own["fields"] for own in command_json("export", trial.station, "--what", "events")
        ]
        flow_ids = {own["id"] for own in stored}
        assert len(events) > 10

        def missed_by_json():
            got = payloads(trial.samples)
            got_ids = {own["id"] for own in got if own.get("kind") == "flow"}
            return (flow_ids - got_ids) | (keys_of(events) - keys_of(got))

        def missed_by_host():
            names = ("event/spill", "event/alarm", "event/sampler", "event/daily")
            got = [json.loads(text) for name in names for text in trial.host.all_of(name)]
            return (flow_ids - set(trial.host.all_of("flow/q/id"))) | (
                keys_of(events) - keys_of(got)
            )

        def all_summaries():
            got = payloads(trial.metered)
            by_start = {own["start"]: own for own in got if own.get("kind") == "flow-summary"}
            row = [by_start[start] for start in sorted(by_start)]
            is_joined = all(a["end"] == b["start"] for a, b in pairwise(row))
            spans = (
                row and row[0]["start"] <= stored[0]["time"] and row[-1]["end"] > stored[-1]["time"]
            )
            return is_joined and spans and keys_of(got) >= keys_of(events) and row

        for missed in (missed_by_json, missed_by_host):
            with suppress(AssertionError):
                wait_until(lambda missed=missed: not missed(), 90)
            assert missed() == set()
        row = wait_until(all_summaries, 120)
        added = sum((own["flow"] or 0) * own["coverage"] for own in row)
        assert row[-1]["volume"] == pytest.approx(added, abs=1e-3)

        def is_retained_true():
            retained = trial.broker.retained()
            expected = {"spBv1.0/STATE/scada"}
            for root, own in (
                ("stillwell", "flow/q level/well"),
                ("metered", "summary/q summary/well"),
            ):
                paths = f"status health spill/q alarm/high{trial.alarm} {own}".split()
                expected |= {f"{root}/test/{path}" for path in paths}
            retained = {topic: own for topic, own in retained.items() if "/daily/" not in topic}
            return retained.keys() == expected and all(
                retained[f"{root}/test/status"]["online"]
                and retained[f"{root}/test/spill/q"]["event"] == "start"
                and retained[f"{root}/test/alarm/high{trial.alarm}"]["active"]
                for root in ("stillwell", "metered")
            )

        wait_until(is_retained_true, 120)
        names = ("spill/q/active", f"alarm/high{trial.alarm}/active", "flow/q/flow")
        wait_until(lambda: [trial.host.current.get(name) for name in names] == [True, True, 1.0])
        assert not trial.host.breaches
        assert "Traceback" not in trial.daemon.log
