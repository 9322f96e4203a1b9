"""The daemon as a process, through midnights, steps of the clock, reboots and power cuts."""

import time

import pytest

from support.live import good, seconds
from support.stations import stillwell, wait_until

DAY = 86400


def is_near_true_time(record):
    return abs(seconds(record["time"]) - time.time()) < 600


def pass_midnight(site):
    """The first start takes long on a busy machine, so the clock is put near midnight after it."""
    site.box.set_time("2026-03-01T23:59:57Z")
    wait_until(lambda: site.messages("daily/q"))


def test_a_reboot_is_bridged_and_the_day_that_it_ends_is_sent(site):
    site.box.set_time("2026-03-01T23:58:00Z")
    with site.running() as daemon:
        daemon.wait_for_log("spill q: start")
    site.box.reboot()
    site.box.set_time("2026-03-02T00:00:30Z")
    with site.running():
        (daily,) = wait_until(lambda: site.messages("daily/q"))
    report = site.agreed_report()
    (spill,) = report["spills"]
    until_midnight = seconds("2026-03-02T00:00Z") - seconds(spill["start"])
    assert (daily["date"], daily["volume"]) == ("2026-03-01", pytest.approx(until_midnight))
    assert report["volume"] == pytest.approx(spill["duration"])


@pytest.mark.parametrize("evidence", ["a time service", "the journal"])
def test_a_spill_is_joined_across_a_reboot_once_the_time_arrives(site, evidence):
    with site.running() as daemon:
        assert good(site.flow())
        daemon.wait_for_log("spill q: start")
    site.box.reboot()
    if evidence == "a time service":
        site.box.start_time_service()
    else:
        site.box.set_error(-7200)
    with site.running():
        assert site.flow()["flags"] == ["clock-unsynced"]
        site.box.synchronise(60)
        site.flow(good)
        # A spill that ends before the books are corrected has its end revised.
        site.status(lambda status: not status["rebuilding"])
        site.set_level(-1)
        total = site.status()["points"]["q"]["total"]
    report = site.agreed_report()
    (spill,) = report["spills"]
    assert total["volume"] == report["volume"] == pytest.approx(spill["duration"], abs=1)
    assert spill["duration"] > 60
    assert [event["event"] for event in site.messages("spill/q")] == ["start", "end"]


def test_a_power_cut_invents_no_volume_and_no_sampler_pulse(site):
    site.add("exponent = 1", 'sample_every = "0.5 m3"\n[journal]\nsync_interval = "1 h"')
    with site.running() as daemon:
        before = site.measure(10)["volume"]
        daemon.kill()
    site.device.level = lambda: -1
    site.box.reboot()
    site.box.set_error(600)
    with site.running():
        published = site.flow()["volume"]
        total = site.status()["points"]["q"]["total"]
    measured = site.agreed_report()["volume"]
    assert before <= total["volume"] == measured <= published <= measured + 12.5
    assert total["low"] < measured < total["high"]
    pulses = {event["id"]: event["pulses"] for event in site.messages("sampler/q")}
    assert sum(pulses.values()) == int(measured / 0.5)


@pytest.mark.parametrize("meanwhile", ["a reload", "a restart"])
def test_the_time_corrects_the_whole_boot_and_fires_nothing_twice(site, meanwhile):
    later = "[[flow.q.rating]]\nfrom = 2026-06-01\nlaw = 'power'\ncoefficient = 1\nexponent = 1"
    site.change('law = "power"\ncoefficient = 1\nexponent = 1', f"sample_every = 0.3\n{later}")
    site.add("exponent = 1", "[[flow.q.rating]]\nlaw = 'power'\ncoefficient = 0.5\nexponent = 1")
    site.box.set_error(1000 - time.time())
    site.box.start_time_service()
    if meanwhile == "a restart":
        with site.running():
            site.measure(10)
    with site.running() as daemon:
        assert site.measure(10)["flow"] == 0.5
        stillwell("reset", site.station, "q")
        daemon.wait_for_log("request:")
        if meanwhile == "a reload":
            site.reload()
        assert site.report()["clock_doubt_seconds"] > 1
        site.box.synchronise()
        site.flow(good)
        # A spill that ends before the books are corrected has its end revised.
        site.status(lambda status: not status["rebuilding"])
        site.set_level(-1)
        status = site.status()["points"]["q"]
    report = site.agreed_report()
    rows = site.exported()
    assert [int(row["id"]) for row in rows] == list(range(1, len(rows) + 1))
    assert all(map(is_near_true_time, rows))
    assert (rows[0]["flags"], rows[0]["flow"]) == ("clock-restamped", "1.0")
    assert (report["clock_doubt_seconds"], status["total"]["volume"]) == (0, report["volume"])
    assert report["volume"] == pytest.approx(report["spill_seconds"], abs=1)
    assert status["resettable"]["volume"] < report["volume"] - 1
    assert is_near_true_time({"time": status["resettable"]["since"]})
    numbers = list({event["id"]: event["number"] for event in site.messages("sampler/q")}.values())
    assert numbers == sorted(set(numbers))
    spills = {
        (event["id"], event["revision"]): event["event"] for event in site.messages("spill/q")
    }
    assert (list(spills.values()), site.messages("daily/q")) == (["start", "end"], [])


def test_a_time_service_that_turns_up_late_is_evidence_against_the_time_before_it(site):
    site.box.set_error(-3 * DAY)
    with site.running():
        assert good(site.measure(5))
        site.box.start_time_service()
        site.flow(lambda record: record["flags"] == ["clock-unsynced"])
        assert site.exported()[0]["flags"] == "clock-unsynced"
        site.box.synchronise()
        site.flow(good)
    assert all(map(is_near_true_time, site.exported()))
    assert site.agreed_report()["volume"] == pytest.approx(site.time_measured())


def test_a_time_service_outranks_a_journal_that_is_in_the_future(site):
    site.box.set_error(400 * DAY)
    with site.running():
        site.flow()
    site.box.reboot()
    site.box.synchronise()
    with site.running():
        assert good(site.flow())


@pytest.mark.parametrize("leap", [30 * DAY, 3650 * DAY, -3650 * DAY])
def test_a_leap_that_comes_back_is_flagged_and_changes_no_day(site, leap):
    site.box.synchronise()
    with site.running():
        site.measure(3)
        site.box.set_error(leap)
        flagged = site.flow(lambda record: not is_near_true_time(record))
        site.box.set_error(0)
        site.flow(lambda record: good(record) and is_near_true_time(record))
    assert flagged["flags"] == ["clock-unsynced"]
    assert all(map(is_near_true_time, site.exported()))
    assert site.agreed_report()["volume"] == pytest.approx(site.time_measured())


def test_a_step_changes_no_volume_and_no_duration_in_any_view(site):
    site.box.synchronise()
    began = time.monotonic()
    with site.running():
        site.measure(5)
        site.box.set_error(240)
        site.measure(5)
    report = site.agreed_report()
    assert report["volume"] == pytest.approx(report["spills"][0]["duration"])
    assert report["volume"] < time.monotonic() - began


def test_a_step_back_across_midnight_corrects_the_day_with_a_higher_revision(site):
    site.box.set_time("2026-03-01T23:00:00Z")
    site.box.synchronise(site.box.error)
    with site.running():
        pass_midnight(site)
        site.box.set_time("2026-03-01T23:59:58Z")
        wait_until(lambda: len(site.messages("daily/q")) > 1)
    site.agreed_report()
    dailies = site.messages("daily/q")
    assert [own["revision"] for own in dailies] == list(range(1, len(dailies) + 1))
    assert dailies[-1]["volume"] > dailies[0]["volume"]
    assert {own["id"] for own in dailies} == {"daily/q/2026-03-01"}


def test_a_spill_confirmed_after_midnight_and_a_new_day_start_each_correct_the_day(site):
    site.change("spill_min_duration = 0.3", "spill_min_duration = 5")
    site.box.set_time("2026-03-01T23:00:00Z")
    with site.running() as daemon:
        pass_midnight(site)
        daemon.wait_for_log("spill q: start")
        wait_until(lambda: site.messages("daily/q")[-1]["spill_day"])
        site.add("[station]", "day_start = 23")
        site.set_level(-1)
        site.reload()
    assert site.agreed_report()["spill_days"] == 1
    assert site.messages("daily/q")[-1]["revision"] > 1
