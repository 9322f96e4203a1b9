import json
import re
import socket
from contextlib import ExitStack
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest

from stillwell_sim import LevelTransmitter, TcpWire
from support.live import FAST, POWER, WELL, bus_table
from support.stations import RunningDaemon, wait_until, write_station

NAME = '<b>=1+1"'
open_url = build_opener(ProxyHandler({})).open


@pytest.fixture
def address(tmp_path):
    with TcpWire({1: LevelTransmitter(lambda: 0.25)}) as wire:
        point = f"[flow.'{NAME}']\nupstream = 'well'\nspill_min_duration = 0\n{POWER}"
        parts = (bus_table("b", wire), WELL, point, "[web]\nport = 0")
        with RunningDaemon(write_station(tmp_path, *parts, station=FAST)) as daemon:
            daemon.wait_for_log("spill ")
            yield re.search(r"status page on (\S+)", daemon.log)[1]


def get(url):
    with open_url(url, timeout=20) as response:
        return response.read().decode()


def test_downloads_and_refusals(address):
    wait_until(lambda: len(json.loads(get(address + "status.json"))["points"][NAME]["recent"]) > 1)
    with open_url(address + "report.html", timeout=200) as response:
        assert re.fullmatch(
            r'attachment; filename="test_[-\d_]+_report.html"',
            response.headers["Content-Disposition"],
        )
        report = response.read().decode()
    assert ("&lt;b&gt;=1+1" in report, NAME in report) == (True, False)
    assert ",flow,L/s,250" in get(f"{address}history.csv?point={quote(NAME)}")
    assert "Permission is hereby granted" in get(address + "uplot/LICENSE")
    with pytest.raises(HTTPError) as refused:
        for _ in range(1000):
            get(f"{address}history.json?sensor=well&from=0&to=9")
    assert refused.value.code == 429
    assert 0 < int(refused.value.headers["Retry-After"]) <= 60
    assert "120 a minute" in refused.value.read().decode()
    assert get(address + "healthz") == "ok\n"


def test_the_other_routes_and_clients_that_say_nothing(address):
    def last_id():
        return json.loads(get(address + "status.json"))["points"][NAME]["record"]["id"]

    with ExitStack() as idle:
        for _ in range(40):
            client = socket.create_connection(("127.0.0.1", urlsplit(address).port))
            idle.enter_context(client).send(b"GET /")
        assert get(address + "healthz") == "ok\n"
        metrics = get(address + "metrics")
        assert 'stillwell_flow_cubic_metres_per_second{point="<b>=1+1\\""} 0.25\n' in metrics
        first = last_id()
        wait_until(lambda: last_id() > first + 3)
    for path, body, code in (("state/journal.sqlite", None, 404), ("", b"", 501)):
        with pytest.raises(HTTPError) as refused, open_url(address + path, body):
            pass
        assert refused.value.code == code
