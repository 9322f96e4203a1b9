"""The example with every kind of instrument, as a process beside the simulator and a broker."""

import re
import urllib.request
from collections import defaultdict

import pytest

from stillwell_sim import Fault, LiveWell, TcpWire, WetWell, scenario
from support.commands import exported
from support.stations import CHECKOUT, RunningDaemon, stillwell, stillwell_json, wait_until

# The sewer runs at 3.2 % of its full flow, so at 0.455 of its full speed of 1.339 m/s.
VALUES = {"duty": 1, "assist": 1, "float": 1, "gauge": 0, "magmeter": 0.055, "speed": 0.609}


@pytest.fixture
def wire():
    well = LiveWell(WetWell(level=2.4, daily_swing=0, held=True))
    with TcpWire(scenario.station_devices(well, noise=0)) as running:
        yield running


@pytest.fixture
def station(tmp_path, wire, broker):
    text = (CHECKOUT / "configs/all-instruments.toml").read_text()
    for old, new in {
        "port = 5020": f"port = {wire.port}",
        "mqtt://127.0.0.1:1883": broker.url,
        "[web]": "[web]\nport = 0",
        'interval = "1 s"': 'interval = "200 ms"\nclock = "trusted"\nstate_dir = "state"',
        'interval = "10 s"': 'interval = "400 ms"',
        'rain = "gauge"': 'rain = "gauge"\nswitch_debounce = 0.5\nspill_min_duration = 0.5',
    }.items():
        assert old in text
        text = text.replace(old, new)
    path = tmp_path / "station.toml"
    path.write_text(text)
    return path


def values_heard(subscriber):
    by_sensor = defaultdict(dict)
    for message in list(subscriber.messages):
        records = message.json if message.topic.endswith("/history") else []
        for record in [message.json] if "/value/" in message.topic else records:
            if "value" in record:
                by_sensor[record["sensor"]][record["id"]] = record
    return by_sensor


def test_check_has_no_doubt_and_probe_reads_each_instrument(station):
    assert stillwell("check", station).stdout.endswith("is valid.\n")
    probed = stillwell_json("probe", station)
    assert {name: probed["sensors"][name]["value"] for name in VALUES} == pytest.approx(
        VALUES, 0.01
    )
    flows = {name: point["flow"] for name, point in probed["points"].items()}
    assert flows == pytest.approx({"inlet": 0.012, "rising_main": 0.055, "overflow": 0.072}, 0.01)


def test_every_value_outlasts_an_outage_and_a_kill(station, wire, broker, subscriber):
    def latest(topic, condition):
        seen = len(subscriber.messages)
        whole_topic = f"stillwell/ps14/{topic}"

        def matching():
            records = (own.json for own in subscriber.messages[seen:] if own.topic == whole_topic)
            return list(filter(condition, records))

        return wait_until(matching)[-1]

    with RunningDaemon(station) as daemon:
        speed = latest("value/speed", lambda record: True)
        assert (speed["measures"], speed["quality"]) == ("velocity", "good")
        assert latest("flow/inlet", lambda record: True)["flow"] == pytest.approx(0.012, 0.01)
        broker.stop()
        wait_until(lambda: len(exported(station, "--what", "values")) > 100)
        daemon.kill()
    broker.start()
    with RunningDaemon(station) as daemon:
        for unit in (14, 15):
            wire.devices[unit].fault = Fault.FAILURE
        for unit in (12, 13):
            wire.devices[unit].fault = Fault.SILENCE
        assert latest("flow/rising_main", lambda own: own["quality"] == "bad")["flow"] is None
        inlet = latest("flow/inlet", lambda own: "fallback" in own["flags"])
        assert inlet["flow"] == pytest.approx(0.012, 0.01)
        latest("flow/overflow", lambda own: own["flow"] is None)
        (address,) = set(re.findall(r"http://\S+", daemon.log.rpartition("journal in")[-1]))

        def metrics():
            with urllib.request.urlopen(f"{address}metrics", timeout=30) as answer:
                return answer.read().decode()

        for line in (
            'stillwell_spilling{point="overflow"} 1.0',
            'stillwell_contact_on{sensor="float"} 1.0',
            'stillwell_contact_on{sensor="duty"} NaN',
            'stillwell_velocity_metres_per_second{sensor="speed"} NaN',
        ):
            wait_until(lambda line=line: line in metrics())
        assert 'level_metres{sensor="float"}' not in metrics()
        rows = exported(station, "--what", "values")
        stored = {(row["sensor"], int(row["id"])): row["value"] for row in rows}

        def have_all_arrived():
            heard = values_heard(subscriber)
            return all(number in heard[name] for name, number in stored)

        wait_until(have_all_arrived)
    heard = values_heard(subscriber)
    assert heard.keys() == VALUES.keys()
    for (name, number), value in stored.items():
        assert heard[name][number]["value"] == (float(value) if value else None)
    levels = {m.topic.rpartition("/")[-1] for m in subscriber.messages if "/level/" in m.topic}
    assert levels == {"wet_well", "wet_well_probe", "depth"}
