"""CPU, memory, latency, start and disk writes, beside the floor."""

import json
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.rig import DAEMON, Plant, Watched, listening, polled_station
from support.mosquitto import Mosquitto
from support.stations import wait_until

FLOOR = (sys.executable, Path(__file__).with_name("floor.py"))


class Costs(NamedTuple):
    microseconds: float  # of CPU, for each sample
    mebibytes: float
    p99: float
    start: float
    missed: int
    daily_mebibytes: float

    def __str__(self):
        return (
            f"{self.microseconds:6.1f} µs a sample, {self.mebibytes:5.1f} "
            f"MiB, p99 {self.p99:5.1f} ms, "
            f"start {self.start:.2f} s, {self.missed:.0f} polls missed, "
            f"{self.daily_mebibytes:.0f} MiB a day"
        )


def measure(folder, points, interval, seconds, floor=False, **station):
    # Those that carry the last point's flow, which is the last of its cycle to go.
    messages = []

    def take(arrival, topic, payload):
        if topic.endswith(("/cycle", f"/flow/p{points - 1}")):
            messages.append((arrival, topic, payload))

    with Mosquitto(folder) as broker, Plant() as plant, listening(broker.port, take):
        if floor:
            command = (*FLOOR, folder, plant.port, broker.port, points, interval)
        else:
            own = folder / str(plant.port)
            command = (*DAEMON, polled_station(own, plant, broker.url, points, interval, **station))
        with Watched(*command) as process:
            wait_until(lambda: messages)
            time.sleep(3 + interval / 2)
            first, cpu, written = len(messages), process.cpu_seconds, process.bytes_written
            time.sleep(seconds)
            cpu, written = process.cpu_seconds - cpu, process.bytes_written - written
            steady, memory = messages[first:], process.mebibytes
    latencies = []
    for arrival, _, payload in steady:
        content = json.loads(payload)
        record = content[-1] if isinstance(content, list) else content
        assert abs(record["flow"] / (0.381 * record["head"] ** 1.58) - 1) < 0.01, record
        latencies.append(1000 * (arrival - plant.replied_at[round(1000 * record["head"])]))
    return Costs(
        1e6 * cpu / (len(steady) * points),
        memory,
        np.percentile(latencies, 99),
        messages[0][0] - process.started,
        round((steady[-1][0] - steady[0][0]) / interval) + 1 - len(steady),
        written / 2**20 * 86400 / seconds,
    )


def run(folder):
    for points, interval in ((100, 0.1), (10, 1)):
        # In turn, and the median of three, since a shared machine's speed wanders.
        runs = [measure(folder, points, interval, 15, floor) for floor in (True, False) * 3]
        floor, own = (Costs(*np.median(runs[first::2], axis=0)) for first in (0, 1))
        print(f"{points} points at {1 / interval:g} Hz\n  floor     {floor}\n  Stillwell {own}")
        ratios = own.microseconds / floor.microseconds, own.p99 / floor.p99
        print("  CPU {:.2f} times the floor, p99 {:.2f} times".format(*ratios), flush=True)
    costs = measure(folder, 1, 1, 180, spare_sensors=1, extra="[web]\nport = 0")
    print(f"two sensors and a point at 1 Hz, with the status page\n  Stillwell {costs}")
