"""Commands say what they do, and what they cannot."""

import csv
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.live import POWER
from support.simulated import SimulatedStation
from support.stations import CHECKOUT, offline_station, stillwell, stillwell_json, write_station


def test_reset_before_a_first_run_says_so(tmp_path):
    done = stillwell("reset", offline_station(tmp_path, POWER), "spill", status=2)
    assert "run the station first" in done.stderr


def test_reset_prints_its_total_and_export_picks_levels_and_events(tmp_path, monkeypatch):
    path = write_station(
        tmp_path,
        "[sensor.well]\n[sensor.other]",
        f'[flow.spill]\nupstream = "well"\ndatum = 1\n{POWER}',
        '[alarm.high]\nsensor = "other"\nabove = 1',
    )
    with monkeypatch.context() as patch:
        site = SimulatedStation(path, patch).start()
        site.run(20, 1.5, 0)
        site.reset("spill")
        site.run(30, 1.5, 2)
        site.kill()
    # Half a cubic metre a second, for the 30 s since the last reset.
    assert "stands at 15.000 m³" in stillwell("reset", path, "spill").stdout
    levels = stillwell_json("export", path, "--what", "levels", "--point", "spill")
    assert [level["sensor"] for level in levels] == ["well"] * 50
    text = stillwell("export", path, "--what", "events").stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [json.loads(row["fields"]) for row in rows] == [event.fields for event in site.events]
    assert {row["kind"] for row in rows} == {"spill", "alarm"}
    events = stillwell_json("export", path, "--what", "events", "--point", "spill")
    assert [event["kind"] for event in events] == ["spill"]


def test_a_gauging_appended_without_a_time_is_warned_of(tmp_path):
    gauging = shutil.copy(CHECKOUT / "configs/river/gauging.csv", tmp_path)
    done = stillwell("gauging", gauging, "--stage", "0.62", "--append", tmp_path / "all.csv")
    assert "add --time" in done.stderr


def test_a_report_from_the_journal_says_that_a_files_options_do_nothing(tmp_path):
    done = stillwell("report", offline_station(tmp_path, POWER), "--timezone", "UTC", status=2)
    assert "warning: --timezone is for the file that --levels names" in done.stderr


def test_a_report_from_the_first_year_of_all_is_refused(tmp_path):
    station = offline_station(tmp_path, POWER, station='timezone = "Europe/Paris"')
    assert "leave it out" in stillwell("report", station, "--from", "0001", status=2).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="writes to /dev/full")
def test_a_full_disk_is_an_error_and_no_crash(tmp_path):
    command = ["-m", "stillwell", "table", offline_station(tmp_path, POWER), "spill"]
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(
            [sys.executable, "-u", *command], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2
    assert done.stderr.startswith("error: a disk is full")
