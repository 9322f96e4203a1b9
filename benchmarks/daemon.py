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
# In turn, and their median, since a shared machine's speed wanders.
RUNS = 3
# The points, the interval, the seconds measured, and the layouts that are set beside the floor.
LOADS = ((100, 0.1, 15, ("cycle", "per-point")), (10, 1, 30, ("cycle",)))


class Costs(NamedTuple):
    microseconds: float  # of CPU, for each sample
    mebibytes: float
    p99: float
    start: float
    missed: int
    daily_mebibytes: float

    def __str__(self):
        return (
            f"{self.microseconds:6.1f} µs a sample, {self.mebibytes:5.1f} MiB, "
            f"p99 {self.p99:5.1f} ms, start {self.start:.2f} s, {self.missed:.0f} polls missed, "
            f"{self.daily_mebibytes:.0f} MiB a day"
        )


def replied_at(plant, payload):
    content = json.loads(payload)
    record = content[-1] if isinstance(content, list) else content
    assert abs(record["flow"] / (0.381 * record["head"] ** 1.58) - 1) < 0.01, record
    return plant.replied_at[round(1000 * record["head"])]


def measure(folder, points, interval, seconds, floor=False, **station):
    # Those that carry the last point's flow, which is the last of its cycle to go.
    messages = []
    last = f"p{points - 1}"

    def take(arrival, topic, payload):
        if topic.endswith(("/cycle", f"/flow/{last}")) and f'"{last}"'.encode() in payload:
            messages.append((arrival, payload))

    with Mosquitto(folder) as broker, Plant() as plant, listening(broker.port, take):
        if floor:
            command = (*FLOOR, folder, plant.port, broker.port, points, interval)
        else:
            own = folder / str(plant.port)
            command = (*DAEMON, polled_station(own, plant, broker.url, points, interval, **station))
        with Watched(*command) as process:
            wait_until(lambda: messages)
            time.sleep(3 + interval / 2)
            first = len(messages)
            cpu_before = process.cpu_seconds
            written_before = process.bytes_written
            time.sleep(seconds)
            cpu = process.cpu_seconds - cpu_before
            written = process.bytes_written - written_before
            steady = messages[first:]
            memory = process.mebibytes
    arrivals = np.array([arrival for arrival, _ in steady])
    polls = np.array([replied_at(plant, payload) for _, payload in steady])
    return Costs(
        1e6 * cpu / (len(steady) * points),
        memory,
        1000 * np.percentile(arrivals - polls, 99),
        messages[0][0] - process.started,
        round((polls[-1] - polls[0]) / interval) + 1 - len(steady),
        written / 2**20 * 86400 / seconds,
    )


def run(folder):
    for points, interval, seconds, layouts in LOADS:
        runs = {name: [] for name in ("floor", *layouts)}
        for _ in range(RUNS):
            runs["floor"].append(measure(folder, points, interval, seconds, floor=True))
            for layout in layouts:
                runs[layout].append(measure(folder, points, interval, seconds, layout=layout))
        costs = {name: Costs(*np.median(own, axis=0)) for name, own in runs.items()}
        floor = costs["floor"]
        print(f"{points} points at {1 / interval:g} Hz\n  {'floor':9} {floor}")
        for layout in layouts:
            own = costs[layout]
            print(
                f"  {layout:9} {own}\n  {'':9} CPU {own.microseconds / floor.microseconds:.2f} "
                f"times the floor, p99 {own.p99 / floor.p99:.2f} times",
                flush=True,
            )
    costs = measure(folder, 1, 1, 180, spare_sensors=1, extra="[web]\nport = 0")
    print(f"two sensors and a point at 1 Hz, with the status page\n  {costs}")
