"""`stillwell-sim` as a process, alone and under the example station files."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from stillwell.demo.processes import embedded_broker, subscription
from stillwell_sim import TcpWire
from stillwell_sim.cli import DEFAULT_PORT, DEFAULT_SERIAL

CONFIGS = Path(__file__).parents[2] / "configs"
TABLE_4_FLOW = 0.0722  # Vazquez et al. 2014: D = 0.4 m, head 0.30 m


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def simulator(serial, *options):
    return started("stillwell_sim", "--port", 0, "--serial", serial, *options)


def listening_port(process):
    return int(process.stderr.readline().rpartition(":")[2])


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_holds_a_level_on_both_wires_and_stops_cleanly(tmp_path, stop):
    serial = tmp_path / "rtu"
    with simulator(serial, "--level", 2.4, "--noise", 0, "--json") as process:
        port = listening_port(process)
        truth = json.loads(process.stdout.readline())
        assert truth["overflow"] == pytest.approx(TABLE_4_FLOW, abs=5e-5)
        for client in ModbusTcpClient("127.0.0.1", port=port), ModbusSerialClient(str(serial)):
            with client:
                assert client.read_holding_registers(3).registers == [2400]
        process.send_signal(stop)
        assert process.wait(60) == 0
        assert "Traceback" not in process.stderr.read()
    assert not serial.is_symlink()


def refusal(serial, *options):
    with simulator(serial, *options) as process:
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 2
    assert "Traceback" not in errors
    return errors


def test_a_port_in_use_is_explained(tmp_path):
    with TcpWire({}) as taken:
        assert f"port {taken.port} is in use" in refusal(tmp_path / "rtu", "--port", taken.port)


def test_a_file_at_the_serial_path_is_left_alone(tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    assert "--serial" in refusal(path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    "option",
    [
        ("--level", "nan"),
        ("--noise", "2mm"),
        ("--port", "70000"),
        ("--lateness", "inf"),
        ("--fault", "modbus-1:silence:20:10"),
    ],
)
def test_bad_options_are_named(tmp_path, option):
    assert f"argument {option[0]}: write" in refusal(tmp_path / "rtu", *option)


@pytest.mark.parametrize(
    ("example", "default", "topic", "expected"),
    [
        ("overflow-tcp.toml", f"port = {DEFAULT_PORT}", "flow/+", {"overflow": TABLE_4_FLOW}),
        (
            "weir-rtu.toml",
            f'"{DEFAULT_SERIAL}"',
            "cycle",
            {"overflow": TABLE_4_FLOW, "inlet": 0.012},
        ),
    ],
)
def test_example_files_measure_the_true_flows(tmp_path, example, default, topic, expected):
    station = shutil.copytree(CONFIGS, tmp_path / "configs") / example
    text = station.read_text()
    serial = tmp_path / "rtu"
    assert default in text
    with (
        simulator(serial, "--level", 2.4, "--noise", 0) as sim,
        embedded_broker() as broker_port,
        subscription(broker_port, [f"stillwell/+/{topic}"]) as messages,
    ):
        text = text.replace(f"port = {DEFAULT_PORT}", f"port = {listening_port(sim)}")
        text = text.replace(str(DEFAULT_SERIAL), str(serial))
        station.write_text(text.replace(":1883", f":{broker_port}"))
        with started("stillwell", "run", station) as daemon:
            flows = {}
            for _ in range(30):
                payload = json.loads(messages.get(timeout=120).payload)
                records = payload if isinstance(payload, list) else [payload]
                flows |= {each["point"]: each["flow"] for each in records if each.get("flow")}
                if flows.keys() == expected.keys():
                    break
            daemon.terminate()
            assert daemon.wait(60) == 0
    assert flows == pytest.approx(expected, rel=0.01)
