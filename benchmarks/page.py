"""The page's history, for a wet well with a year of hours. `year` does the same with samples."""

import json
import time
from concurrent.futures import ThreadPoolExecutor, wait
from unittest.mock import patch
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from benchmarks.rig import DAEMON, Watched, best_seconds
from stillwell.demo import history
from stillwell.demo.processes import free_port
from stillwell.demo.station import station_text
from stillwell_sim import LiveWell, PtyWire, TcpWire, scenario
from stillwell_sim.sdi12 import sdi12_framing
from support.mosquitto import Mosquitto
from support.stations import stillwell, wait_until

DAY = 86400
RANGES = {"hour": 3600, "day": DAY, "week": 7 * DAY, "month": 31 * DAY, "year": 366 * DAY}
CLIENTS = 10
YEARS_EACH = 5


def get(port, route):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/{route}") as answer:
        return answer.read()


def is_serving(port):
    try:
        return not json.loads(get(port, "status.json"))["preparing"]
    except OSError:
        return False


def measure(daemon, port, subject):
    def ask(seconds, ago=0):
        end = time.time() - ago
        return get(port, f"history.json?{subject}&from={end - seconds}&to={end}")

    def polls_missed():
        return json.loads(get(port, "status.json"))["polls_missed"]

    def refused():
        try:
            ask(5 * RANGES["year"])
        except HTTPError:
            return
        raise AssertionError("five years were served")

    wait_until(lambda: is_serving(port), 300)
    missed = polls_missed()
    before = daemon.mebibytes
    most = before
    with ThreadPoolExecutor(CLIENTS) as pool:
        asked = [pool.submit(ask, RANGES["year"]) for _ in range(CLIENTS * YEARS_EACH)]
        while wait(asked, 0.02).not_done:
            most = max(most, daemon.mebibytes)
    assert all(own.result() for own in asked)
    print(
        f"{CLIENTS} clients ask for {YEARS_EACH} years each: {polls_missed() - missed} polls "
        f"missed; {before:.1f} MiB before, and {most - before:.1f} more at most"
    )
    for name, seconds in RANGES.items():
        ago = 0 if name == "year" else 200 * DAY
        cpu = daemon.cpu_seconds
        taken = best_seconds(lambda given=(seconds, ago): ask(*given), 3)
        print(f"history of one {name}: {taken:.2f} s; CPU {(daemon.cpu_seconds - cpu) / 3:.2f} s")
    print(f"five years refused in {1000 * best_seconds(refused, 3):.0f} ms")
    began = time.monotonic()
    get(port, f"report.html?from={time.time() - RANGES['year']}")
    print(
        f"the year's report in {time.monotonic() - began:.1f} s; "
        f"{polls_missed() - missed} polls missed in all"
    )


def run(folder):
    port = free_port()
    site = scenario.ragging_well()
    well = LiveWell(site)
    with (
        Mosquitto(folder) as broker,
        TcpWire(scenario.station_devices(well)) as wire,
        PtyWire(scenario.sdi12_sensors(well), folder / "sdi12", sdi12_framing("tekbox")),
    ):
        station = folder / "station.toml"
        station.write_text(station_text(site, wire.port, broker.port, port))
        with patch.object(history, "DAYS", 366):
            history.write_history(folder / "state", site, time.time())
        stillwell("check", station, "--compile")
        well.start()
        with Watched(*DAEMON, station) as daemon:
            measure(daemon, port, "well=station")
