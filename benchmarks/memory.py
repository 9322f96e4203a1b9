"""Resident memory with a two-level point, the page and the Modbus server, all in use."""

import json
import os
import time
from unittest.mock import patch

from benchmarks.page import get, is_serving
from benchmarks.rig import DAEMON, Plant, Watched, listening, polled_station
from stillwell.demo.processes import free_port
from support.mosquitto import Mosquitto
from support.plc import Plc
from support.stations import OVERFLOW, wait_until

SECONDS = 20
TABLES = """
[flow.spill]
upstream = "s0"
downstream = "s1"
{law}
[web]
port = {page}
[output.plc]
kind = "modbus-server"
port = {registers}
points = {{ spill = 100 }}
"""


def kernel_of(port):
    return json.loads(get(port, "status.json"))["kernel"]


def measure(folder, kernel, environment):
    page = free_port()
    registers = free_port()
    tables = TABLES.format(law=OVERFLOW, page=page, registers=registers)
    with Mosquitto(folder) as broker, Plant() as plant, listening(broker.port, lambda *_: None):
        own = folder / str(plant.port)
        station = polled_station(
            own, plant, broker.url, 0, 1, extra=tables, spare_sensors=2, layout="per-point"
        )
        with patch.dict(os.environ, environment), Watched(*DAEMON, station) as daemon:
            wait_until(lambda: is_serving(page) and kernel_of(page) == kernel, 300)
            with Plc(registers) as plc:
                for _ in range(SECONDS):
                    plc.read(100, 20)
                    now = time.time()
                    history = f"history.json?point=spill&from={now - 3600}&to={now}"
                    for route in ("", "status.json", "metrics", history):
                        get(page, route)
                    time.sleep(1)
            return daemon.mebibytes


def run(folder):
    first_start = {"STILLWELL_CACHE_DIR": str(folder / "empty"), "PATH": ""}
    cases = (
        ("the kernel and the table cached", "compiled", {}),
        ("after a first start, with no C compiler or linker", "compiled", first_start),
        ("interpreted", "interpreted", {"STILLWELL_KERNEL": "interpreted"}),
    )
    for title, kernel, environment in cases:
        print(f"  {measure(folder, kernel, environment):.1f} MiB: {title}", flush=True)
