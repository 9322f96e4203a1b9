"""The page in a real browser. With STILLWELL_SCREENSHOTS set to a folder, each state is kept."""

import os
import re
import signal
import time
from pathlib import Path

import pytest

from stillwell.demo.history import write_history
from stillwell_sim import Fault, LevelTransmitter, TcpWire, scenario
from support.browser import DESKTOP, PHONE, browser
from support.live import FAST, POWER, WELL, bus_table
from support.stations import RunningDaemon, stillwell, wait_until, write_station

NAME = "<b>=1+1"
HANGING = Path(__file__).parents[1] / "support/hanging.py"
RIVER = WELL.replace("well", "staff").replace("address = 1", "address = 2")


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("chromium")) as opened:
        yield opened


def address_of(daemon):
    daemon.wait_for_log("status page on")
    return re.search(r"status page on (\S+)", daemon.log)[1]


def is_greyed(tab):
    styles = "[...document.querySelectorAll('#glance, #cards')].map((own) => getComputedStyle(own))"
    return tab.value(f"{styles}.every((style) => style.filter === 'grayscale(1)')")


def look(tab, state):
    """At both sizes, all that matters is on the first screen, and nothing sticks out."""
    for device, size in (("phone", PHONE), ("desktop", DESKTOP)):
        tab.resize(size)
        wait_until(lambda size=size: tab.value("document.documentElement.scrollWidth") <= size[0])
        for selector in ("#age", "#verdict", "#glance"):
            assert 0 < tab.box(selector)["bottom"] <= size[1]
        if folder := os.environ.get("STILLWELL_SCREENSHOTS"):
            tab.screenshot(Path(folder) / f"{state}-{device}.png")
    assert tab.value("document.querySelectorAll('b').length") == 0


def test_a_healthy_station_a_storm_a_hang_a_dead_sensor_and_a_stopped_daemon(tmp_path, tab):
    hang = tmp_path / "hang"
    well = LevelTransmitter(lambda: 0.75)
    with TcpWire({1: well, 2: LevelTransmitter(lambda: 8.25)}) as wire:
        station = write_station(
            tmp_path,
            bus_table("b", wire),
            WELL,
            RIVER,
            f"[flow.'{NAME}']\nupstream = 'well'\ndatum = 1\nspill_min_duration = 0\n{POWER}",
            f"[flow.brook]\nupstream = 'staff'\ndatum = 0.25\nspills = false\n{POWER}",
            f"[alarm.'{NAME}']\nsensor = 'well'\nabove = 1.1",
            "[web]\nport = 0",
            station=FAST,
        )
        stillwell("logbook", "note", station, NAME)
        with RunningDaemon(station, through=("-P", HANGING, hang)) as daemon:
            address = address_of(daemon)
            tab.open(address + "#span=60")
            tab.wait_for(f"{NAME} 0 L/s ✓ not spilling 0.250 m below the crest", "#glance")
            tab.wait_for("brook 8.00 m³/s ✓ flowing stage 8.250 m", "#glance")
            tab.wait_for("Measuring as it should", "#verdict")
            tab.wait_for(f"note · {NAME}", "#events")
            assert "pill" not in tab.text("#cards section:nth-child(2)")
            assert re.match(r"Last reading \d+ s ago", tab.text("#age"))
            look(tab, "healthy")

            well.level = lambda: 1.25
            tab.wait_for(f"{NAME} 250 L/s ▲ SPILLING 0.250 m above the crest", "#glance")
            tab.wait_for(f"Alarm: {NAME}", "#glance")
            tab.wait_for(f"Spill {NAME}: still running", "#events")
            assert f"Alarm {NAME}: raised" in tab.text("#events")
            assert "Measuring as it should" in tab.text("#verdict")
            look(tab, "storm")

            # The page's threads still answer, with the figures from before the recorder hung.
            assert not is_greyed(tab)
            hang.touch()
            try:
                tab.wait_for("recorder has stood still", "#verdict")
                assert is_greyed(tab)
                look(tab, "hung")
            finally:
                hang.unlink()
            wait_until(lambda: not is_greyed(tab))

            well.fault = Fault.SILENCE
            tab.wait_for("does not answer", "#verdict")
            tab.wait_for("Failure", "#verdict")
            tab.wait_for(f"{NAME} no value ✕ not measured, spill unknown", "#glance")
            tab.wait_for(f"Alarms {NAME} ! unknown raised when last known", "#cards")
            assert f"Alarm: {NAME} (when last known)" in tab.text("#glance")
            assert "no reply from address 1" in tab.text("#cards")
            assert "to an unknown time" in tab.text("#cards")
            assert "`" not in tab.text()
            assert "250 L/s" not in tab.text("#glance") + tab.text("#cards")
            look(tab, "dead-sensor")

            # A process that is frozen answers nothing, as when the network is lost.
            daemon.process.send_signal(signal.SIGSTOP)
            try:
                tab.wait_for("No connection", "#verdict")
            finally:
                daemon.process.send_signal(signal.SIGCONT)
            tab.wait_for("Failure", "#verdict")
    tab.wait_for("No connection to the station The figures below are old", "#verdict")
    assert is_greyed(tab)
    look(tab, "stopped")
    assert [url for url in tab.requests if not url.startswith(("http://127.0.0.1:", "data:"))] == []


def test_history_by_keyboard_and_by_mouse_in_the_units_of_the_station_file(tmp_path, tab):
    write_history(tmp_path / "state", scenario.ragging_well(), time.time())
    with TcpWire({1: LevelTransmitter(lambda: 0.9144)}) as wire:
        station = write_station(
            tmp_path,
            bus_table("b", wire),
            WELL.replace("well", "wet_well"),
            f"[flow.overflow]\nupstream = 'wet_well'\ndatum = '7 ft'\n{POWER}",
            "[web]\nport = 0\nlevel_unit = 'feet'\nflow_unit = 'cfs'",
            station=FAST,
        )
        with RunningDaemon(station) as daemon:
            tab.resize(DESKTOP)
            tab.open(address_of(daemon))
            tab.wait_for("overflow 0 ft³/s ✓ not spilling 4.00 ft below the crest", "#glance")
            tab.wait_for("simulated history", "#history")

            def tab_to(name):
                for _ in range(30):
                    tab.press("Tab")
                    if name in tab.value(
                        "[document.activeElement.id, document.activeElement.innerText]"
                    ):
                        return
                pytest.fail(f"Tab does not reach {name}")

            tab_to("Month")
            tab.press("Enter")
            tab.wait_for("cleared of rags", "#events")
            tab_to("charts")
            tab.press("ArrowLeft")
            tab.press("ArrowLeft")
            tab.press("ArrowLeft")
            # The simulated duty pump works between 0.5 and 1.2 m.
            tab.wait_for("2.79 ft (1.64 to 3.94 ft)", "#spoken")
            month = tab.text("#range")
            tab.press("+")
            wait_until(lambda: tab.text("#range") != month)
            tab.value("history.back()")
            tab.wait_for("cleared of rags", "#events")
            wait_until(lambda: tab.value("document.querySelector('#charts').ariaBusy") == "false")

            # The largest storm began 4.6 days ago, and none lies within a day of it.
            plot = tab.box(".u-over")
            left, right = (plot["right"] - plot["width"] * ago / 31 for ago in (5, 4))
            tab.mouse("mouseMoved", left, plot["top"] + 9)
            assert "simulated" in tab.text("figure:last-child .readout")
            tab.mouse("mousePressed", left, plot["top"] + 9, "left")
            tab.mouse("mouseMoved", right, plot["top"] + 9, "left")
            tab.mouse("mouseReleased", right, plot["top"] + 9, "left")
            wait_until(lambda: tab.text("#events").count("Spill overflow") == 1)
            tab.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
            tab_to("csv")
            tab.press("Enter")
            [saved] = wait_until(lambda: list(tmp_path.glob("test_*_history.csv")))
            rows = wait_until(lambda: saved.read_text("utf-8-sig"))
            assert 24 <= rows.count(",overflow,,flow,ft³/s,") <= 27
            assert not tab.errors
