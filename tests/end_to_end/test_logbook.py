"""Commands beside a real daemon that holds a serial port."""

import json
import subprocess
import sys

import pytest

from stillwell.errors import InputError
from stillwell.journal.questions import ask
from stillwell_sim import LevelTransmitter, PtyWire
from support.commands import command
from support.live import POWER, WELL, bus_table, next_flow, publisher
from support.logbook import enter
from support.stations import RunningDaemon, wait_until, write_station

SLOW = WELL.replace("well", "slow").replace("address = 1", 'address = 2\ninterval = "1 h"')


def test_the_daemon_imports_no_templates():
    script = "import sys, stillwell.daemon.service; sys.exit('jinja2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_probe_a_check_and_a_hold_go_through_the_daemon(tmp_path, broker, subscriber):
    levels = {1: 0.52, 2: 0.7}
    devices = {at: LevelTransmitter(lambda at=at: levels[at]) for at in levels}
    state = tmp_path / "state"
    with PtyWire(devices, tmp_path / "line") as wire:
        point = f'[flow.q]\nupstream = "well"\ndatum = 0.1\nspill_min_duration = 0\n{POWER}'
        parts = (bus_table("b", wire), WELL, SLOW, point, publisher(broker))
        station = write_station(tmp_path, *parts, station='interval = "200 ms"\nclock = "trusted"')
        assert ask(state, "status") is None
        with RunningDaemon(station):
            next_flow(subscriber, "q", lambda record: record["flow"] == pytest.approx(0.42))
            wait_until(lambda: ask(state, "status")["sensors"]["slow"]["level"])
            levels[2] = 0.8
            sensors = json.loads(command("probe", station, "--json"))["sensors"]
            assert [own["level"] for own in sensors.values()] == pytest.approx([0.52, 0.8])
            assert all(own["through_daemon"] for own in sensors.values())

            assert "daemon has taken it up" in enter("check", station, "well", "--staff", "50 cm")
            next_flow(subscriber, "q", lambda record: record["flow"] == pytest.approx(0.4))
            standing = ask(state, "status")["logbook"]["sensors"]["well"]
            assert (standing["correction"], standing["check_overdue"]) == (-0.02, False)

            enter("hold", station, "well")
            next_flow(subscriber, "q", lambda record: record["flags"] == ["excluded"])
            enter(
                "exclude", station, "well", "--from", "yesterday", "--to", "now", "--why", "trial"
            )
            subscriber.wait_for(
                lambda own: own.topic.endswith("spill/q") and own.json["event"] == "withdrawn", 60
            )
            with pytest.raises(InputError, match="older than this command"):
                ask(state, "weather")
        assert ask(state, "status") is None
