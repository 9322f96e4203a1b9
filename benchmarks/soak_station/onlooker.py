"""Reads the page, the metrics, the registers and the process's costs while the station runs."""

import http.client
import json
import math
import re
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from benchmarks.soak_station.site import POINT_BLOCKS, POINTS, SENSOR_BLOCKS, WELL_BLOCK
from support.plc import Plc

_LOOKS_BETWEEN_HISTORIES = 5


class Look(NamedTuple):
    """What each view showed at about one monotonic time."""

    clock: float
    page: dict
    metrics: dict  # by name, with its labels
    registers: dict  # by block


class Usage(NamedTuple):
    clock: float
    mebibytes: float
    threads: int
    descriptors: int


class RefusedError(Exception):
    """The page answered, but not with 200."""


class Onlooker(threading.Thread):
    """It looks once a second."""

    def __init__(self, station):
        super().__init__(daemon=True)
        self.looks = []
        self.usage = []
        self.failures = []  # each a monotonic start and end, and the error
        self._station = station
        self._is_over = threading.Event()

    def get(self, route):
        port = self._station.web_port
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request("GET", route)
            response = connection.getresponse()
            text = response.read().decode("utf-8-sig")
        if response.status != 200:
            raise RefusedError(f"{route}: {response.status} {text}")
        return text

    def _metrics(self):
        found = re.findall(r"^stillwell_(.+) (\S+)$", self.get("/metrics"), re.MULTILINE)
        return {name: _known(float(value)) for name, value in found}

    def _registers(self):
        with Plc(self._station.plc_port) as plc:
            blocks = {name: plc.point(first) for name, first in POINT_BLOCKS.items()}
            blocks |= {name: plc.sensor(first) for name, first in SENSOR_BLOCKS.items()}
            blocks["well"] = plc.well(WELL_BLOCK)
            blocks["station"] = plc.station(0)
        return {
            name: {key: _known(value) for key, value in block.items()}
            for name, block in blocks.items()
        }

    def look(self):
        page = json.loads(self.get("/now.json"))
        return Look(time.monotonic(), page, self._metrics(), self._registers())

    def _usage(self):
        folder = Path(f"/proc/{self._station.daemon.process.pid}")
        status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
        mebibytes = int(status["VmRSS"].split()[0]) / 1024
        descriptors = len(list((folder / "fd").iterdir()))
        return Usage(time.monotonic(), mebibytes, int(status["Threads"]), descriptors)

    def run(self):
        views = [*(f"point={name}" for name in POINTS), "well=station", "sensor=gauge"]
        while not self._is_over.wait(1):
            start = time.monotonic()
            # A process that has just ended has no figures.
            with suppress(OSError, KeyError):
                self.usage.append(self._usage())
            try:
                self.looks.append(self.look())
                turn, rest = divmod(len(self.looks), _LOOKS_BETWEEN_HISTORIES)
                if not rest:
                    json.loads(self.get(f"/history.json?{views[turn % len(views)]}"))
                    json.loads(self.get("/status.json"))
                    self.get("/healthz")
            except Exception as error:
                self.failures.append((start, time.monotonic(), repr(error)))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._is_over.set()
        self.join()


def _known(number):
    return None if math.isnan(number) else number
