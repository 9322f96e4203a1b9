"""What a reload keeps, and what `--recompute` can put right, with the daemon as a process."""

import random
from functools import partial

import pytest

from support.commands import command_json
from support.stations import stillwell


@pytest.mark.parametrize("event", ["a reload", "a restart", "a kill", "a reboot"])
@pytest.mark.parametrize(
    ("check", "flag"), [("stuck_after = 1", "stuck"), ('max_rate = "1 mm/s"', "rate-of-change")]
)
def test_a_sensor_that_has_failed_a_check_stays_failed(site, event, check, flag):
    site.add("register = 0", check)
    with site.running() as daemon:
        site.measure(3)
        if flag == "rate-of-change":
            site.device.level = lambda: 3.0
        failed = site.flow(lambda record: record["flags"] == [flag])
        if event == "a reload":
            site.reload()
            site.measure(3)
        elif event == "a kill":
            daemon.kill()
    if event == "a reboot":
        site.box.reboot()
    if event != "a reload":
        with site.running():
            site.measure(3)
    assert {row["flow"] for row in site.exported() if int(row["id"]) >= failed["id"]} == {""}
    assert site.agreed_report()["volume"] == pytest.approx(failed["volume"])


@pytest.mark.parametrize(
    ("given", "wrong", "right", "head"),
    [
        (12, 'unit = "mA"\nspan = 4', 'unit = "mA"\nspan = 2', 1.0),
        (1200, 'unit = "mA"\nspan = 4\nscale = 1', 'unit = "mA"\nspan = 4\nscale = 0.01', 2.0),
        (2, "offset = 0", "offset = -0.5", 1.5),
        (2, 'unit = "m"', 'unit = "ft"', 0.6096),
        (98.1, 'unit = "mbar"', 'unit = "mbar"\ndensity = 1250', 0.8),
    ],
)
def test_recompute_applies_a_corrected_conversion(site, given, wrong, right, head):
    site.device.level = lambda: given
    site.add("register = 0", wrong)
    with site.running():
        site.measure(3)
    site.change(wrong, right)
    rows = [row for row in site.exported("--recompute") if row["flags"] != "no-reply"]
    assert {(float(row["head"]), row["quality"]) for row in rows} == {(head, "good")}


def test_recompute_follows_a_renamed_sensor_and_the_interval_then_in_force(site):
    with site.running():
        site.measure(5)
        site.change("[sensor.well]", "[sensor.probe]")
        site.change('upstream = "well"', 'upstream = "probe"')
        site.reload()
        site.measure(5)
    site.change('interval = "100 ms"', 'interval = "1 h"')
    assert site.agreed_report()["volume"] == pytest.approx(site.time_measured())
    assert (
        'sensor "well" are taken as those of "probe"'
        in stillwell("report", site.station, "--recompute").stderr
    )

    site.change("[sensor.probe]", "[sensor.other]")
    site.change('[flow.q]\nupstream = "probe"', '[flow.r]\nupstream = "other"')
    site.change("address = 1", "address = 2")
    figures = command_json("report", site.station, "--recompute")
    assert figures["points"]["r"]["volume"] is None
    assert 'no stored sensor is known to be "other"' in figures["not_recomputed"][0]["reason"]


def test_hours_and_spills_outlive_their_samples_and_recompute_names_what_is_gone(site):
    site.change('"100 ms"', '"10 ms"')
    site.add("exponent = 1", '[journal]\nmax_size = "200 kB"')
    site.device.level = partial(random.Random(1).uniform, 1, 1.1)
    with site.running():
        site.measure(900)
    before = site.report()
    oldest, *others = sorted((site.state / "samples").iterdir())
    assert others
    oldest.unlink()
    assert site.report() == before
    again = command_json("report", site.station, "--recompute")
    (gone,) = again["not_recomputed"]
    assert (gone["start"], gone["end"]) == (
        before["spills"][0]["start"],
        site.exported()[0]["time"],
    )
    assert "Not recomputed from" in stillwell("report", site.station, "--recompute").stdout
