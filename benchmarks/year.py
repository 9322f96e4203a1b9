"""Start, status page and reports, with a year of samples at 1 Hz in the journal."""

import time
from datetime import date, timedelta
from urllib.request import ProxyHandler, build_opener

from benchmarks.history import fill_journal, stored_bytes
from benchmarks.page import measure
from benchmarks.rig import (
    DAEMON,
    Plant,
    Watched,
    best_seconds,
    listening,
    polled_station,
)
from stillwell.demo.processes import free_port
from support.mosquitto import Mosquitto
from support.stations import stillwell, wait_until

CYCLES = 365 * 86400


def run(folder):
    port = free_port()
    arrivals = []
    with (
        Mosquitto(folder) as broker,
        Plant() as plant,
        listening(
            broker.port, lambda at, topic, _: topic.endswith("cycle") and arrivals.append(at)
        ),
    ):
        web = f"[web]\nport = {port}"
        station = polled_station(folder, plant, broker.url, 1, 1, extra=web, spare_sensors=1)
        fill_journal(station, CYCLES, 1)
        size = stored_bytes(folder / "state")
        with Watched(*DAEMON, station) as daemon:
            wait_until(lambda: arrivals)
            time.sleep(1)
            opener = build_opener(ProxyHandler({}))
            page = best_seconds(
                lambda: opener.open(f"http://127.0.0.1:{port}/status.json").read(), 1
            )
            memory = daemon.mebibytes
            measure(daemon, port, "point=p0")
    print(f"journal {size / 2**20:.0f} MiB, {size / CYCLES:.1f} bytes a cycle")
    print(f"first sample after {arrivals[0] - daemon.started:.2f} s")
    print(f"status in {1000 * page:.0f} ms; {memory:.1f} MiB resident")
    day = date.fromtimestamp(time.time()) - timedelta(days=100)  # noqa: DTZ012
    one_day = ("--from", day, "--to", day + timedelta(days=1))
    for title, options in (
        ("a day's report", one_day),
        ("the same as HTML", (*one_day, "--format", "html")),
        ("the year's report", ()),
    ):
        seconds = best_seconds(lambda given=options: stillwell("report", station, *given), 3)
        print(f"{title}: {seconds:.2f} s")
