"""The daemon as a process, between simulated sensors and a real Mosquitto."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from stillwell_sim import Fault, LevelTransmitter, PtyWire, TcpWire, modbus_models, sdi12
from stillwell_sim.iio import IioFolder
from support.live import FAST, POWER, bus_table, good, next_flow, publisher
from support.stations import OVERFLOW, RunningDaemon, wait_until, write_station


@pytest.mark.parametrize("over", ["tcp", "rtu"])
def test_published_flows_give_table_4_of_the_overflow_guide(tmp_path, broker, subscriber, over):
    device = LevelTransmitter(lambda: 1.0)
    with TcpWire({1: device}) if over == "tcp" else PtyWire({1: device}, tmp_path / "rtu") as wire:
        sensor = '[sensor.well]\ndriver = "modbus"\nbus = "b"\naddress = 1\nregister = 0'
        point = '[flow.spill]\nupstream = "well"\ndatum = 2.1\n' + OVERFLOW
        with RunningDaemon(
            write_station(
                tmp_path, bus_table("b", wire), sensor, point, publisher(broker), station=FAST
            )
        ):
            dry = next_flow(subscriber, "spill", good)
            assert (dry["flow"], dry["regime"], dry["volume"]) == (0, "dry", 0)
            for head, flow in [
                (0.15, 0.0207),
                (0.2, 0.0355),
                (0.3, 0.0722),
                (0.4, 0.1134),
                (0.5, 0.1549),
            ]:
                device.level = lambda head=head: 2.1 + head
                record = next_flow(
                    subscriber, "spill", lambda record, head=head: record["head"] == head
                )
                assert record["flow"] == pytest.approx(flow, abs=6e-5)
                assert record["low"] < flow < record["high"]
            assert record["volume"] > 0
    subscriber.wait_for(
        lambda message: message.topic.endswith("/status") and not message.json["online"]
    )


LEVEL = 1.5
LOOP = "\nspan = 4\nchannel = "
LINK_FAULTS = {
    Fault.SILENCE: "no-reply",
    Fault.BAD_CRC: "bad-reply",
    # Before the late replies, after which a driver may be asking its device what it is.
    Fault.SHORT: "bad-reply",
    Fault.LATE: "no-reply",
}
FAILS = {Fault.FAILURE: "device-fault"}
LOOP_FAULTS = {Fault.BROKEN_LOOP: "broken-loop"}
# Each driver's simulator, its keys, and the flag that each fault must give.
DRIVERS = {
    "modbus": (
        LevelTransmitter,
        "\nregister = 0",
        {**LINK_FAULTS, **FAILS, Fault.WRONG_FUNCTION: "bad-reply"},
    ),
    "vegapuls-c": (modbus_models.VegapulsC, "\ndatum = 3", FAILS),
    "fmr20": (modbus_models.Fmr20, "\ndatum = 3", FAILS),
    "keller-30": (modbus_models.Keller30, "", FAILS),
    "level-troll": (modbus_models.LevelTroll, "", {**FAILS, Fault.SILENCE: "no-reply"}),
    "campbell": (modbus_models.CampbellLogger, "\nchannel = 2", FAILS),
    "waveshare-ai8": (modbus_models.WaveshareAi8, LOOP + "2", LOOP_FAULTS | FAILS),
    "adam-4117": (modbus_models.Adam4117, LOOP + "1", LOOP_FAULTS | FAILS),
    "moxa-e1240": (modbus_models.MoxaE1240, LOOP + "1", LOOP_FAULTS),
    "iio": (
        modbus_models.WaveshareAi8,
        '\nspan = 4\nshunt = 150\ndevice = "iio:device*"',
        LOOP_FAULTS | FAILS,
    ),
    # Its replies name their sensor, so a late one is waited for, and is still the right one.
    "ott-pls": (sdi12.OttPls, "", LINK_FAULTS | FAILS | {Fault.LATE: None}),
    "ott-pls 500": (sdi12.OttPls500, "", FAILS),
    "ott-rls": (sdi12.OttRls, "\ndatum = 3", {Fault.FAILURE: "lost-echo"}),
    "sdi12": (sdi12.PlainSensor, "\nvalue = 4", FAILS),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_fault_gives_its_flag_no_wrong_value_and_recovery(
    tmp_path, broker, subscriber, driver
):
    model, keys, faults = DRIVERS[driver]
    device = model(lambda: LEVEL)
    bus = ""
    keys = f'driver = "{driver.split()[0]}"{keys}'
    if driver == "iio":
        wire = IioFolder(device, tmp_path / "iio:device3")
    elif isinstance(device, sdi12.Sdi12Sensor):
        device.seconds = 0
        wire = PtyWire({"0": device}, tmp_path / "line", sdi12.sdi12_framing("uart"))
        bus = bus_table("b", wire, "uart")
        keys += '\nbus = "b"'
    else:
        wire = PtyWire({1: device}, tmp_path / "line")
        bus = bus_table("b", wire)
        keys += '\nbus = "b"\naddress = 1'
    station = write_station(
        tmp_path,
        bus,
        "[sensor.well]",
        keys,
        '[flow.q]\nupstream = "well"',
        POWER,
        publisher(broker),
        station=FAST,
    )

    def expect(flag):
        next_flow(subscriber, "q", lambda record: flag in record["flags"] if flag else good(record))

    with RunningDaemon(station), ExitStack() as plug:
        expect("no-reply")
        plug.enter_context(wire)
        for fault, flag in faults.items():
            expect(None)
            device.fault = fault
            expect(flag)
            device.fault = None
        expect(None)
        plug.close()
        expect("no-reply")
        plug.enter_context(wire)
        expect(None)
    for record in (message.json for message in subscriber.messages if "/flow/" in message.topic):
        assert record["flow"] == (None if record["flags"] else pytest.approx(LEVEL, abs=1e-3)), (
            record
        )


def test_a_stuck_or_drifting_sensor_is_caught_and_its_fallback_takes_over(
    tmp_path, broker, subscriber
):
    ripples = iter(range(10**6))
    main = LevelTransmitter(lambda: LEVEL + next(ripples) % 2 / 1000)
    spare = LevelTransmitter(lambda: LEVEL)
    main.drift_rate = 5
    with TcpWire({1: main, 2: spare}) as wire:
        sensors = [
            f'[sensor.{name}]\ndriver = "modbus"\nbus = "b"\nregister = 0\naddress = {keys}'
            for name, keys in (
                ("well", '1\nstuck_after = 0.5\nmax_rate = 0.05\nfallback = "spare"'),
                ("spare", "2"),
            )
        ]
        station = write_station(
            tmp_path,
            bus_table("b", wire),
            *sensors,
            '[flow.q]\nupstream = "well"',
            POWER,
            publisher(broker),
            station=FAST,
        )
        with RunningDaemon(station):
            for fault, flag in ((Fault.STUCK, "stuck"), (Fault.DRIFT, "rate-of-change")):
                next_flow(subscriber, "q", good)
                main.fault = fault
                flags = [flag, "fallback"]
                record = next_flow(subscriber, "q", lambda own, flags=flags: own["flags"] == flags)
                assert record["flow"] == LEVEL
                main.fault = None
    checked = subscriber.wait_for(
        lambda message: message.topic.endswith("level/well") and message.json["flags"] == ["stuck"]
    ).json
    assert (checked["level"], checked["raw"]) == (None, pytest.approx(LEVEL, abs=0.002))


def test_a_plugin_of_each_kind_from_another_package(tmp_path):
    # The package is the example in the documentation, as it stands there.
    page = (Path(__file__).parents[2] / "docs/plugins.md").read_text("utf-8")
    (tmp_path / "package").mkdir()
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / "package" / name).write_text(text, encoding="utf-8")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path / "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *options, tmp_path / "package"], check=True
    )
    (tmp_path / "level.txt").write_text("250")
    station = write_station(
        tmp_path,
        '[sensor.well]\ndriver = "text-file"\nfile = "level.txt"\nunit = "mm"',
        '[flow.q]\nupstream = "well"\nspill_min_duration = 0.2',
        'law = "sutro-weir"\nwidth = 0.5\nbase_height = "3 cm"',
        '[publisher.log]\nkind = "text-log"\nfile = "out/log.txt"',
        '[output.loop]\nkind = "current-loop"\npoint = "q"\nspan = "100 L/s"\nfile = "out/mA"',
        station=FAST,
    )
    written = tmp_path / "out/log.txt"
    with RunningDaemon(station, env={**os.environ, "PYTHONPATH": str(tmp_path / "site")}) as daemon:
        daemon.wait_for_log("cannot be written; check its folder")
        daemon.wait_for_log("takes no current; check the converter")
        written.parent.mkdir()
        written.touch()
        # 0.62 × 0.5 × √(2 × 9.81 × 0.03) × (0.25 − 0.01) = 0.05708
        wait_until(lambda: "flow q 1 0.0571" in written.read_text())
        wait_until(lambda: 'spill q {"point": "q", "event": "start"' in written.read_text())
        # 4 + 16 × 0.5708
        current = tmp_path / "out/mA"
        wait_until(lambda: current.exists() and current.read_text() == "13.13")
    assert current.read_text() == "3.60"
