"""The daemon as a process, through outages, crashes, a full disk, clock steps and reloads."""

import itertools
import os
import random
import resource
import signal
import socket
import time
from pathlib import Path

import pytest

from stillwell.cache import cache_folder
from stillwell.kernel.loader import library_name
from stillwell_sim import LevelTransmitter, TcpWire
from support.box import Box
from support.commands import command_json, exported
from support.delivery import flows
from support.live import FAST, POWER, WELL, bus_table, good, next_flow, publisher, seconds
from support.relay import relay
from support.stations import RunningDaemon, stillwell, wait_until, write_station

POINT = '[flow.q]\nupstream = "well"\n' + POWER


@pytest.fixture
def wire():
    with TcpWire({1: LevelTransmitter(lambda: 0.5)}) as serving:
        yield serving


@pytest.fixture
def station(tmp_path, wire, broker):
    return write_station(
        tmp_path, bus_table("b", wire), WELL, POINT, publisher(broker), station=FAST
    )


def status(subscriber, condition):
    return subscriber.wait_for(
        lambda m: m.topic.endswith("/status") and "journal" in m.json and condition(m.json), 60
    ).json


def first_alarm(subscriber):
    """Of the journal."""
    return status(subscriber, lambda found: found["journal"]["alarms"])["journal"]["alarms"][0]


def test_nothing_is_lost_to_a_stopped_broker_a_dead_link_and_sigkill(
    tmp_path, wire, broker, subscriber
):
    reads = itertools.count(1)
    chance = random.Random(7)
    kills = 8
    wire.devices[1].level = lambda: next(reads) / 1000
    with relay(broker.port) as (url, swallowing):
        link = f'[publisher.scada]\nkind = "mqtt"\nurl = "{url}"\nkeepalive = 1'
        station = write_station(
            tmp_path, bus_table("b", wire), WELL, POINT, link, station=FAST.replace("100", "40")
        )
        trouble = {1: broker.stop, 3: broker.start, 4: swallowing.set, 7: swallowing.clear}
        for run in range(kills):
            with RunningDaemon(station) as daemon:
                wait_until(lambda: daemon.log.count("journal in") > run)  # noqa: B023
                time.sleep(chance.uniform(0.2, 0.6))
                if run in trouble:
                    trouble[run]()
                time.sleep(chance.uniform(0, 0.9))
                daemon.kill()
        with RunningDaemon(station):
            newest = next_flow(subscriber, "q", lambda record: True)["id"]
            wait_until(
                lambda: {record["id"] for record in flows(subscriber)} >= set(range(1, newest))
            )
    by_id = {}
    for record in flows(subscriber):
        assert by_id.setdefault(record["id"], record) == record
    in_order = [by_id[number] for number in range(1, newest)]
    assert all(
        before["volume"] <= after["volume"] for before, after in itertools.pairwise(in_order)
    )
    # The n-th reading is n millimetres. A kill may take the one in hand, and no more.
    millimetres = [round(record["head"] * 1000) for record in in_order if good(record)]
    assert millimetres[-1] - len(millimetres) <= kills + sum(
        not good(record) for record in in_order
    )


def test_a_damaged_journal_does_not_stop_the_measuring(station, subscriber):
    with RunningDaemon(station):
        next_flow(subscriber, "q", lambda record: record["id"] >= 5)
    before = exported(station)[-1]
    with (station.parent / "state/journal.sqlite").open("r+b") as journal:
        journal.write(b"\xff" * 100)
    assert "cannot be read" in stillwell("export", station, status=2).stderr
    with RunningDaemon(station) as daemon:
        assert "set aside" in first_alarm(subscriber)
        daemon.wait_for_log("were salvaged")
        assert "another Stillwell" in stillwell("run", station, status=2).stderr
    rows = exported(station)
    assert [int(row["id"]) for row in rows] == list(range(1, len(rows) + 1))
    assert float(rows[int(before["id"])]["volume"]) >= float(before["volume"])


def test_on_a_full_disk_live_values_go_on_with_an_alarm(station, subscriber):
    # A limit on the size of files fails writes as a full disk does, and needs no root.
    with RunningDaemon(station) as daemon:
        next_flow(subscriber, "q", good)
        unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (8192, unlimited[1]))
        assert "cannot be written" in first_alarm(subscriber)
        during = next_flow(subscriber, "q", good)["id"]
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
        daemon.wait_for_log("written again")
    assert [int(row["id"]) for row in exported(station)][:during] == list(range(1, during + 1))


def test_a_boot_in_1970_and_steps_either_way_change_no_volume(station, subscriber):
    station.write_text(station.read_text().replace("trusted", "auto"))
    box = Box(station.parent)
    began = time.time()
    box.set_error(1000 - began)

    def is_good_and_on_the_boxs_time(record):
        return good(record) and abs(seconds(record["time"]) - time.time() - box.error) < 600

    with box.run(station):
        first = next_flow(subscriber, "q", lambda record: record["id"] > 3)
        assert (first["time"][:4], first["flags"], first["quality"]) == (
            "1970",
            ["clock-unsynced"],
            "uncertain",
        )
        for error in (0, 7200, -7200, 0):
            box.set_error(error)
            next_flow(subscriber, "q", is_good_and_on_the_boxs_time)
    rows = exported(station)
    times = [seconds(row["time"]) for row in rows]
    assert (rows[0]["flags"], began < times[0] < time.time()) == ("clock-restamped", True)
    assert float(rows[-1]["volume"]) == pytest.approx(0.5 * (times[-1] - times[0]), abs=0.01)
    assert command_json("report", station)["points"]["q"]["volume"] == pytest.approx(
        float(rows[-1]["volume"]), abs=1e-4
    )


def test_sighup_takes_a_good_file_keeps_the_old_for_a_bad_one_and_logs_the_change(
    station, subscriber
):
    original = station.read_text()
    with RunningDaemon(station) as daemon:
        before = next_flow(subscriber, "q", lambda record: record["volume"] > 0)
        station.write_text(original.replace("coefficient", "coeficient"))
        daemon.process.send_signal(signal.SIGHUP)
        status(subscriber, lambda found: found["settings_problem"])
        assert next_flow(subscriber, "q", good)["flow"] == 0.5
        station.write_text(original.replace("coefficient = 1", "coefficient = 3"))
        daemon.process.send_signal(signal.SIGHUP)
        assert (
            next_flow(subscriber, "q", lambda record: record["flow"] == 1.5)["volume"]
            > before["volume"]
        )
        assert daemon.log.count("connected") == 1
    assert [
        change["settings"] for change in command_json("export", station, "--what", "settings")
    ] == [original, station.read_text()]
    assert {row["flow"] for row in exported(station)} == {"0.5", "1.5"}
    assert {row["flow"] for row in exported(station, "--recompute")} == {"1.5"}


def test_a_time_range_is_sent_again_to_one_of_two_publishers(station, broker, subscriber):
    station.write_text(
        station.read_text()
        + "\n"
        + publisher(broker).replace("scada", "archive")
        + '\nlayout = "cycle"'
    )
    with RunningDaemon(station):
        next_flow(subscriber, "q", lambda record: record["id"] > 8)
        rows = exported(station)
        span = ["--from", rows[2]["time"], "--to", rows[5]["time"]]
        assert [record["id"] for record in command_json("export", station, *span)] == [3, 4, 5]
        stillwell("export", station, *span, "--resend", "archive")
        wait_until(
            lambda: [record["id"] for record in flows(subscriber, "history")][-3:] == [3, 4, 5]
        )
    assert flows(subscriber, "cycle")


def test_the_watchdog_is_fed_only_while_every_bus_makes_progress(tmp_path):
    # Reading a pipe that nobody writes to blocks for ever, like a hung driver.
    folder = tmp_path / "iio"
    folder.mkdir()
    for name, value in (("raw", 12000), ("scale", 0.125)):
        (folder / f"in_voltage0_{name}").write_text(str(value))
    station = write_station(
        tmp_path,
        '[sensor.well]\ndriver = "iio"\ndevice = "iio"\nshunt = 150\nspan = 4',
        station=FAST,
    )
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        address = f"stillwell-test-{os.getpid()}"
        systemd.bind(f"\0{address}")
        systemd.settimeout(30)
        with RunningDaemon(
            station, env={**os.environ, "NOTIFY_SOCKET": f"@{address}", "WATCHDOG_USEC": "1000000"}
        ):
            assert [systemd.recv(100) for _ in range(3)] == [
                b"READY=1",
                b"WATCHDOG=1",
                b"WATCHDOG=1",
            ]
            os.mkfifo(folder / "pipe")
            (folder / "pipe").rename(folder / "in_voltage0_raw")
            systemd.settimeout(2)
            with pytest.raises(TimeoutError):
                for _ in range(200):
                    systemd.recv(100)


def test_spills_alarms_and_sampler_pulses_survive_a_crash_and_precede_the_backlog(
    tmp_path, wire, broker, subscriber
):
    extras = (
        'spill_min_duration = 0.3\nsample_every = "200 l"\n'
        '[alarm.high]\nsensor = "well"\nabove = 0.4'
    )
    station = write_station(
        tmp_path, bus_table("b", wire), WELL, POINT + extras, publisher(broker), station=FAST
    )
    broker.stop()
    with RunningDaemon(station) as daemon:
        daemon.wait_for_log("spill q: start")
        daemon.kill()
    with RunningDaemon(station) as daemon:
        wait_until(lambda: daemon.log.count("sensor well: good") == 2)
        wire.devices[1].level = lambda: -0.1
        daemon.wait_for_log("spill q: end")
        broker.start()
        subscriber.wait_for(lambda message: message.topic.endswith("history"), 60)
        stillwell("reset", station, "q")
        totals = status(
            subscriber, lambda found: found["points"]["q"]["resettable"]["volume"] == 0
        )["points"]["q"]
        live = command_json("report", station)["points"]["q"]
    topics = [message.topic.split("/", 2)[2] for message in subscriber.messages]
    assert max(at for at, topic in enumerate(topics) if topic == "spill/q") < topics.index(
        "history"
    )
    events = {
        kind: [m.json for m in subscriber.messages if f"/{kind}/" in m.topic]
        for kind in ("spill", "alarm", "sampler")
    }
    start, end = events["spill"]
    assert (start["event"], end["event"], start["start"], end["peak"]) == (
        "start",
        "end",
        end["start"],
        0.5,
    )
    assert end["volume"] == pytest.approx(totals["total"]["volume"])
    assert totals["total"]["low"] < end["volume"] < totals["total"]["high"]
    assert [alarm["active"] for alarm in events["alarm"]] == [True, False]
    assert sum(pulse["pulses"] for pulse in events["sampler"]) == int(end["volume"] / 0.2)

    # The same levels give the same report from a file.
    levels = tmp_path / "levels.csv"
    levels.write_text(
        "time,well\n"
        + "".join(f"{row['time']},{row['raw']}\n" for row in exported(station, "--what", "levels"))
    )
    offline = command_json("report", station, "--levels", levels)["points"]["q"]
    for key in ("volume", "low", "high", "spill_seconds", "edm_count"):
        assert offline[key] == pytest.approx(live[key], abs=0.003)
    assert offline["spills"][0]["start"] == live["spills"][0]["start"] == end["start"]


@pytest.mark.compiled
def test_a_first_start_keeps_the_readings_taken_while_it_prepares(station, subscriber, tmp_path):
    # With no path, neither a C compiler nor a linker can be run.
    cold = {**os.environ, "STILLWELL_CACHE_DIR": str(tmp_path / "cold"), "PATH": ""}
    # All that the cache holds is a library that a power cut has truncated.
    library = tmp_path / "cold" / library_name()
    library.parent.mkdir()
    library.write_bytes((cache_folder() / library.name).read_bytes()[:20_000])
    with RunningDaemon(station, env=cold) as daemon:
        daemon.wait_for_log("kernel: compiled", 240)
        status(subscriber, lambda found: found["kernel"] == "compiled")
        loaded = Path(f"/proc/{daemon.process.pid}/maps").read_text()
    assert str(library) in loaded
    assert [name for name in ("llvmlite", "/scipy/", "libcrypto") if name in loaded] == []
    levels = exported(station, "--what", "levels")
    rated = exported(station)
    assert [row["time"] for row in rated] == [row["time"] for row in levels]
    assert {row["flow"] for row in rated} == {"0.5"}
