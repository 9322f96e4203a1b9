"""The commissioning page, followed on the simulator, and then the pages about a running station.

Only the ports differ from the page, since tests share the machine.
"""

import json
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from stillwell.demo.processes import free_port
from support.manual import Command, blocks, commands, enter, shows
from support.stations import CHECKOUT, RunningDaemon, wait_until

STATION = Path("station.toml")
RELOAD = Command("stillwell reload station.toml")  # as the unit does it
# What only looks may be typed again, as a reader would on a busy machine.
REPEATABLE = ("stillwell probe", "stillwell status", "stillwell report", "mbpoll")


def type_in(command):
    deadline = time.monotonic() + 60 * command.line.startswith(REPEATABLE)
    while True:
        status, output = enter(command)
        if status == 0 and shows(output, command.sample):
            return output
        assert time.monotonic() < deadline, f"{command.line}\n{output}"
        time.sleep(0.5)


def start(running, module, arguments):
    command = [sys.executable, "-m", module, *arguments]
    process = running.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    running.callback(process.kill)
    return process


def scan(command):
    """Stopped with Ctrl-C once it has found the radar, since silent addresses take 35 s."""
    with ExitStack() as running:
        process = start(running, "stillwell", command.words[1:])
        output = ""
        while not shows(output, command.sample) or "address 4:" not in output:
            line = process.stdout.readline()
            assert line, output
            output += line
        process.send_signal(signal.SIGINT)


def fill_in(page):
    (shown,) = blocks(page, "toml")
    written = tomllib.loads(STATION.read_text("utf-8"))
    edited = tomllib.loads(shown)
    assert written.keys() == edited.keys()
    for section in ("bus", "sensor", "flow", "publisher"):
        (before,) = written[section].values()
        (after,) = edited[section].values()
        assert before.keys() == after.keys()
    STATION.write_text(shown, "utf-8")


def commission(page, serial, running):
    """Returns the daemon, and what each command printed."""
    printed = {}
    for command in commands(page):
        match command.words:
            case ["sudo" | "cd" | "systemctl", *_]:
                pass
            case ["stillwell-sim", *options]:
                start(running, "stillwell_sim", [*options, "--port", "0", "--serial", serial])
                wait_until(serial.exists)
            case ["stillwell", "init", *_]:
                type_in(command)
                fill_in(page)
            case ["stillwell", "probe", _, "--scan", _]:
                scan(command)
            case ["stillwell", "probe", _, _, "--staff", _]:
                found = re.search(r'^datum = ".*"', type_in(command), re.MULTILINE)[0]
                STATION.write_text(
                    STATION.read_text("utf-8").replace('datum = "?"', found), "utf-8"
                )
            case ["stillwell", "run", _]:
                daemon = running.enter_context(RunningDaemon(STATION))
                daemon.wait_for_log("health: ok")
            case _:
                printed[command.words[0]] = type_in(command)
    return daemon, printed


def operate(page, daemon):
    for command in commands(page):
        match command.words:
            case ["systemctl", "stop", _]:
                daemon.process.terminate()
                daemon.process.wait(60)
            case ["systemctl", "reload", _]:
                type_in(RELOAD)
            case ["systemctl", *_]:
                pass
            case _:
                type_in(command)


def test_from_an_empty_folder_to_a_live_flow_and_a_report(tmp_path, monkeypatch, broker):
    for program in ("mosquitto_sub", "mbpoll"):
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not installed; .ci/run installs it")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    serial = tmp_path / "rtu"
    places = {"/tmp/stillwell-sim-rtu": serial, "1883": broker.port}
    places |= {"8080": free_port(), "5502": free_port()}

    def page(name):
        text = (CHECKOUT / f"docs/{name}.md").read_text("utf-8")
        return re.sub(rf"(?:{'|'.join(places)})\b", lambda found: str(places[found[0]]), text)

    with ExitStack() as running:
        daemon, printed = commission(page("commissioning"), serial, running)
        # The guide's law at 0.30 m of head on 400 mm. The radar's noise is worth 0.0007 m³/s.
        assert json.loads(printed["mosquitto_sub"])["flow"] == pytest.approx(0.0722, abs=0.004)
        assert "Mill Lane pumping station" in Path("report.html").read_text("utf-8")

        with STATION.open("a", encoding="utf-8") as file:
            file.writelines(blocks(page("modbus-server"), "toml"))
        type_in(RELOAD)
        for name in ("modbus-server", "health", "mqtt", "logbook", "operations"):
            operate(page(name), daemon)
    assert Path("flows.csv").read_text("utf-8").count(",overflow,") > 0
