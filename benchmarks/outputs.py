"""What the Modbus server costs: unset, set, polled, and among clients that misbehave."""

import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from benchmarks.rig import DAEMON, Plant, Watched, listening, polled_station
from stillwell.demo.processes import free_port
from support.mosquitto import Mosquitto
from support.plc import Plc, request
from support.stations import wait_until

POINTS = 3
INTERVAL = 0.1
SECONDS = 10
MOST_MEBIBYTES = 2
# What a station with no output loads all the same: the contract, and the daemon's side of it.
UNSET = """
import sys, tracemalloc
import stillwell.daemon.service
assert not any("modbus_server" in name for name in sys.modules), "the server is loaded"
for name in [name for name in sys.modules if ".outputs" in name]:
    del sys.modules[name]
tracemalloc.start()
import stillwell.daemon.outputs.running
print(tracemalloc.get_traced_memory()[0])
"""


def _poll(port, is_over):
    with Plc(port) as plc:
        while not is_over.wait(INTERVAL):
            plc.read(0, 120)


def _flood(port, is_over):
    with Plc(port) as plc:
        while not is_over.is_set():
            plc.socket.sendall(request(0, 120) * 20)
            assert all(plc.reply() for _ in range(20))


def _misbehave(port, is_over):
    """Half a request, another protocol, and requests whose replies are never read."""
    while not is_over.wait(0.05):
        with ExitStack() as stack, suppress(ConnectionError):
            for data in (request(0, 120)[:7], b"GET / HTTP/1.1\r\n\r\n", request(0, 120) * 200):
                stack.enter_context(Plc(port)).socket.sendall(data)
            is_over.wait(0.2)


CASES = {
    "not set": None,
    "polled at 10 Hz": [_poll],
    "flooded, and sent rubbish": [_poll, _flood, _flood, _flood, _misbehave],
}


@contextmanager
def _clients(tasks, port):
    is_over = threading.Event()
    threads = [threading.Thread(target=task, args=(port, is_over)) for task in tasks]
    for thread in threads:
        thread.start()
    try:
        yield
        assert all(thread.is_alive() for thread in threads), "a client has failed"
    finally:
        is_over.set()
        for thread in threads:
            thread.join()


def _measure(folder, tasks):
    port = free_port()
    blocks = ", ".join(f"p{number} = {40 * number}" for number in range(POINTS))
    table = f'[output.plc]\nkind = "modbus-server"\nport = {port}\npoints = {{ {blocks} }}'
    arrivals = []
    with (
        Mosquitto(folder) as broker,
        Plant() as plant,
        listening(broker.port, lambda *m: m[1].endswith("cycle") and arrivals.append(m)),
    ):
        extra = table if tasks else ""
        own = folder / str(plant.port)
        station = polled_station(own, plant, broker.url, POINTS, INTERVAL, extra=extra)
        with Watched(*DAEMON, station) as process:
            wait_until(lambda: len(arrivals) > 20)
            with _clients(tasks or [], port):
                first, cpu = len(arrivals), process.cpu_seconds
                time.sleep(SECONDS)
                cpu, steady = process.cpu_seconds - cpu, arrivals[first:]
                memory, threads = process.mebibytes, process.threads
    heads = [float(re.search(rb'"head":([\d.]+)', payload)[1]) for _, _, payload in steady]
    polls = [plant.replied_at[round(1000 * head)] for head in heads]
    lateness = 1000 * (np.diff(polls).max() - INTERVAL)
    missed = round((polls[-1] - polls[0]) / INTERVAL) + 1 - len(polls)
    return memory, 100 * cpu / SECONDS, threads, lateness, missed


def run(folder):
    runs = [[_measure(folder, tasks) for tasks in CASES.values()] for _ in range(3)]
    medians = np.median(runs, axis=0)
    unset = medians[0][0]
    for name, (memory, cpu, threads, lateness, missed) in zip(CASES, medians, strict=True):
        print(
            f"  {name:26} {memory:5.1f} MiB ({memory - unset:+.2f}), {cpu:4.1f} % of a core, "
            f"{threads:.0f} threads, latest poll {lateness:.0f} ms late, {missed:.0f} missed"
        )
    contract = int(subprocess.check_output([sys.executable, "-c", UNSET])) / 2**20
    print(f"  not set, none of the server is loaded; the plugin contract takes {contract:.2f} MiB")
    added = medians[:, 0].max() - unset
    assert added < MOST_MEBIBYTES, f"the server adds {added:.1f} MiB"
