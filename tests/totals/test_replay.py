"""Books that are made again, or late, come to what they would have been."""

import time

import numpy as np
import pytest

from stillwell.daemon import preparation
from stillwell.daemon.clock import Service
from stillwell.record import Flag
from support.live import POWER
from support.simulated import SimulatedStation
from support.stations import stillwell, stillwell_json, write_station

POINT = '[flow.q]\nupstream = "well"\n' + POWER


def station(folder, monkeypatch, *parts, interval=1):
    path = write_station(folder, "[sensor.well]", *parts, station=f"interval = {interval}")
    return SimulatedStation(path, monkeypatch)


def test_levels_stored_before_a_kill_get_their_flows_once_the_tables_come(tmp_path, monkeypatch):
    box = station(tmp_path, monkeypatch, POINT).start(with_tables=False)
    box.run(10, 0.5)
    box.kill()
    box.start()
    box.run(11, 0.5)
    box.stop()
    assert len(box.stored_flows()) == 21
    assert box.report("q")["volume"] == pytest.approx(0.5 * 20)


def test_a_table_that_fails_to_build_is_tried_again_and_loses_no_flow(tmp_path, monkeypatch):
    outcomes = [MemoryError("killed")]
    build = preparation.prepare_tables_apart

    def failing_once(requests):
        if outcomes:
            raise outcomes.pop()
        return build(requests)

    monkeypatch.setattr(preparation, "prepare_tables_apart", failing_once)
    box = station(tmp_path, monkeypatch, POINT).start(with_tables=False)
    preparing = preparation.Preparation(box.recorder, False, lambda: None)
    problems = set()
    while not box.recorder.has_tables:
        box.read([0.5])
        time.sleep(0.02)
        preparing.poll()
        problems.add(preparing.problem)
    box.stop()
    assert any("could not be built" in problem for problem in problems if problem)
    assert preparing.problem is None
    assert box.report("q")["volume"] == pytest.approx(0.5 * (box.journal.last_sequence / 2 - 1))


def test_a_renamed_point_starts_anew_and_the_old_one_keeps_its_figures(tmp_path, monkeypatch):
    box = station(tmp_path, monkeypatch, POINT).start()
    box.run(21, 0.5)
    box.reload("[flow.q]", "[flow.weir]")
    box.run(21, 1.0)
    assert box.status("weir").total.volume == pytest.approx(20)
    box.stop()
    assert 'also has figures for "q"' in stillwell("report", box.path).stderr
    former = box.path.with_name("former.toml")
    former.write_text(box.path.read_text().replace("[flow.weir]", "[flow.q]"))
    assert stillwell_json("report", former)["points"]["q"]["volume"] == pytest.approx(10)
    assert [own["event"] for own in box.said("spill") if own["point"] == "q"] == ["start", "end"]
    assert box.report("weir", recompute=True)["volume"] == pytest.approx(10 + 0.75 + 20)


def test_the_time_moves_hours_whose_samples_are_gone(tmp_path, monkeypatch):
    journal = '[journal]\nmax_size = "200 kB"'
    box = station(tmp_path, monkeypatch, POINT, journal)
    box.error = -3 * 86400
    box.service = Service.WAITING
    box.start()
    levels = np.random.default_rng(0).uniform(0.4, 0.6, 9000).round(5)
    for level in levels[:-5]:
        box.read([level])
        box.deliver()
    assert len(box.stored_flows()) < 8000
    box.error = 0
    box.service = Service.SYNCHRONISED
    for level in levels[-5:]:
        box.read([level])
    total = box.status("q").total.volume
    box.stop()
    report = box.report("q")
    (day,) = report["days"]
    (spill,) = report["spills"]
    assert day["date"] == "2026-03-01"
    assert spill["start"] == "2026-03-01T12:00:01.000Z"
    assert [total, day["volume"]] == pytest.approx([np.trapezoid(levels)] * 2, abs=0.01)


def test_a_wells_day_is_the_same_after_the_clock_is_set(tmp_path, monkeypatch):
    days = []
    for error in (0, -3 * 86400):
        (folder := tmp_path / str(error)).mkdir()
        box = station(folder, monkeypatch, POINT, '[well.w]\nsensor = "well"\narea = 3', interval=2)
        box.error = error
        box.service = Service.WAITING if error else Service.SYNCHRONISED
        box.start()
        # 3 m² filled at 30 L/s, and emptied by a pump of 90 L/s.
        for second in range(0, 3000, 2):
            if second == 2000:
                box.error = 0
                box.service = Service.SYNCHRONISED
            phase = second % 300
            box.read([-3 + min(0.01 * phase, 0.02 * (300 - phase))])
        box.stop()
        days += box.report("w")["days"]
    right, corrected = days
    assert (right["starts"], right["volume"]) == (10, pytest.approx(90, rel=0.1))
    assert corrected == right


def test_readings_of_the_same_millisecond_each_get_the_rating_of_their_true_time(
    tmp_path, monkeypatch
):
    ratings = (
        '[flow.q]\nupstream = "well"\n'
        '[[flow.q.rating]]\nlaw = "power"\ncoefficient = 0.5\nexponent = 1\n'
        f"[[flow.q.rating]]\nfrom = 2026-01-01\n{POWER}"
    )
    box = station(tmp_path, monkeypatch, ratings)
    box.error = 1000 - box.true_time
    box.service = Service.WAITING
    box.start()
    box.run(5, 1.0)
    box.true_time -= 1
    box.run(5, 1.0)
    box.error = 0
    box.service = Service.SYNCHRONISED
    box.run(2, 1.0)
    box.stop()
    assert box.report("q")["volume"] == pytest.approx(10)


@pytest.mark.parametrize("reboots", [False, True])
def test_a_kill_does_not_make_a_point_forget_its_spill_switch(tmp_path, monkeypatch, reboots):
    parts = (
        '[sensor.well]\n[sensor.float]\nmeasures = "contact"\n[flow.q]\nupstream = "well"',
        f'spill_switch = "float"\nswitch_patience = 60\n{POWER}',
    )
    box = SimulatedStation(write_station(tmp_path, *parts), monkeypatch).start()
    box.run(5, -0.5, 0)
    box.run(100, 0.5, 0)
    assert box.stored_flows()[-1]["flags"] == Flag.SWITCH_DISAGREES
    for _ in range(2):
        box.kill()
        if reboots:
            box.reboot(2)
        box.start()
        box.run(2, 0.5, 0)
    assert [own["flags"] for own in box.stored_flows()[-4:]] == [Flag.SWITCH_DISAGREES] * 4
