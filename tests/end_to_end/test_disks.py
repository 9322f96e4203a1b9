"""The daemon as a process, on real small file systems, and with its backups."""

import os
import shutil
import subprocess
from contextlib import suppress

import pytest

from support.delivery import flows
from support.stations import stillwell, wait_until


@pytest.fixture
def disk(site):
    """Mounts a file system of its own on the state folder, and returns how to remount it."""
    site.state.mkdir()

    def mount(options):
        command = ["mount", "-t", "tmpfs", "-o", options, "tmpfs", site.state]
        return subprocess.run(command, capture_output=True, check=False).returncode == 0

    if not mount("size=600k"):
        pytest.skip("mounting a file system needs root")
    yield mount
    subprocess.run(["umount", "--lazy", site.state], check=True)


def fill(folder):
    with suppress(OSError), (folder / "filler").open("wb", buffering=0) as filler:
        while filler.write(bytes(4096)):
            pass


def disk_alarm(status):
    return any("cannot be written" in alarm for alarm in status["journal"]["alarms"])


def assert_nothing_is_missing(site):
    ids = [int(row["id"]) for row in site.exported()]
    assert {record["id"] for record in flows(site.subscriber)} <= set(ids)
    assert site.agreed_report()["volume"] == pytest.approx(site.time_measured())
    assert list({own["id"]: own["event"] for own in site.messages("spill/q")}.values()) == ["start"]


@pytest.mark.needs_root
@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_on_a_disk_that_takes_nothing_it_measures_is_read_and_comes_back(site, disk, fault):
    with site.running() as daemon:
        daemon.wait_for_log("spill q: start")
        if fault == "read-only":
            # So that there is a log for the readers to take in.
            daemon.kill()
    if fault == "full":
        fill(site.state)
    else:
        (site.state / "journal.sqlite-shm").unlink()
        assert disk("remount,ro")
    before = site.agreed_report()["volume"]
    assert before == pytest.approx(site.time_measured())
    with site.running() as daemon:
        assert site.status(disk_alarm)["points"]["q"]["total"]["volume"] > before
        if fault == "full":
            (site.state / "filler").unlink()
        else:
            assert disk("remount,rw")
        daemon.wait_for_log("written again")
    assert_nothing_is_missing(site)


@pytest.mark.needs_root
def test_a_disk_smaller_than_max_size_loses_only_delivered_samples(site, disk, broker):
    sensors = (
        f'[sensor.s{number}]\ndriver = "modbus"\nbus = "b"\naddress = 1\nregister = 0\n'
        f'scale = 1.{number}\n[flow.p{number}]\nupstream = "s{number}"\n'
        'law = "v-notch"\nangle = 60\n'
        for number in range(8)
    )
    site.add("exponent = 1", "".join(sensors))
    site.add('kind = "mqtt"', 'layout = "cycle"')
    site.change('"100 ms"', '"10 ms"')
    site.device.level = lambda: 0.5 + int.from_bytes(os.urandom(2)) / 2**17
    with site.box.run(site.station) as daemon:
        site.daemon = daemon
        status = site.status(lambda status: status["journal"]["dropped"].get("delivered_cycles"))
        total = status["points"]["q"]["total"]["volume"]
    assert list(status["journal"]["dropped"]) == ["delivered_cycles"]
    assert site.report()["volume"] >= total
    assert "cannot be written" not in daemon.log


def test_a_deleted_journal_is_written_again(site):
    with site.running() as daemon:
        daemon.wait_for_log("spill q: start")
        for path in site.state.glob("journal.sqlite*"):
            path.unlink()
        daemon.wait_for_log("has been written again")
        site.reload()
        assert not disk_alarm(site.status())
    assert_nothing_is_missing(site)


def test_a_backup_of_a_running_station_is_restored_and_no_id_comes_twice(site, tmp_path):
    backup = tmp_path / "backup.tar"
    with site.running():
        saved = site.measure(10)
        stillwell("backup", site.station, backup)
        assert "another Stillwell" in stillwell("restore", site.station, backup, status=2).stderr
        site.measure(20)
    lost = site.exported()[-1]
    for new_card in (False, True):
        if new_card:
            shutil.rmtree(site.state)
        done = stillwell("restore", site.station, backup)
        assert ("What was there is now in" in done.stderr) is not new_card
        assert saved["id"] <= int(site.exported()[-1]["id"]) < int(lost["id"])
        with site.running():
            site.measure(3)
            wait_until(lambda: site.status()["publishers"]["scada"]["backlog"] < 100)
        assert site.agreed_report()["volume"] == pytest.approx(site.time_measured())
    times = {}
    for record in flows(site.subscriber):
        assert times.setdefault(record["id"], record["time"]) == record["time"]


def test_what_is_no_backup_of_this_station_changes_nothing(site, tmp_path):
    backup = tmp_path / "backup.tar"
    with site.running():
        site.measure(3)
    stillwell("backup", site.station, backup)
    rows = site.exported()
    whole = backup.read_bytes()
    for content in (b"", b"time,well\n", whole[:3000], whole[:-12_000]):
        backup.write_bytes(content)
        assert "cannot be restored" in stillwell("restore", site.station, backup, status=2).stderr
    assert "is no backup" in stillwell("backup", site.station, site.station, status=2).stderr
    backup.write_bytes(whole)
    site.change('id = "test"', 'id = "other"')
    assert 'of station "test"' in stillwell("restore", site.station, backup, status=2).stderr
    assert site.exported() == rows
