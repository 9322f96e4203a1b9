"""A well in a running station: its live figures, its alarms, and one set of books."""

import json
import math
import time

import pytest

from stillwell.errors import InputError
from stillwell.station.reader import read_station_file
from stillwell.status import as_json
from stillwell.totals.present import alarms_status
from stillwell.totals.state import state_from
from stillwell_sim import Storm, scenario
from support.reports import HOUR
from support.simulated import SimulatedStation
from support.wells.plain import CONTACTS, PUMPS, Logged, steady_well, well_report, well_station

MIDNIGHT = "2026-03-01T00:00:00Z"


def started(folder, monkeypatch, keys=PUMPS, *others, step=5, start=MIDNIGHT):
    path = well_station(folder, keys, CONTACTS, *others, step=step)
    return SimulatedStation(path, monkeypatch, start).start()


def feed(box, log, first=0, last=math.inf):
    for second, row in zip(log.seconds, log.columns.T.tolist(), strict=True):
        if first <= second < last:
            box.read(row)


def now(box):
    well = box.recorder.totals_status().wells["w"]
    json.dumps(as_json(well), allow_nan=False)
    return well


def alarm(name, *keys):
    return "\n".join([f'[alarm.{name}]\nwell = "w"\nwatch = "{name}"', *keys])


def changes(box, name):
    return [own["active"] for own in box.said("alarm") if own["alarm"] == name]


def assert_same(one, other):
    assert one.keys() == other.keys()
    for key, value in one.items():
        if isinstance(value, dict):
            assert_same(value, other[key])
        elif isinstance(value, float):
            assert value == pytest.approx(other[key], rel=1e-5), key
        else:
            assert value == other[key], key


@pytest.mark.parametrize("keys", [PUMPS, ""], ids=["contacts", "inferred"])
def test_live_recomputed_and_file_figures_agree_through_a_kill_and_a_reload(
    tmp_path, monkeypatch, keys
):
    log = Logged(steady_well(storms=[Storm(HOUR, HOUR, 0.035)]), 3.5, step=10)
    box = started(tmp_path, monkeypatch, keys, step=10)
    feed(box, log, 0, 5000)
    box.kill()
    box.start()
    feed(box, log, 5000, 9000)
    box.reload("[sensor.well]", "[sensor.well]\n# no change")
    box.stop()
    box.start()
    feed(box, log, 9000)
    today = as_json(now(box).today)
    assert today["low"] < log.truth.pumped_volume < today["high"]
    assert_same(today, box.report("w")["days"][0])
    box.stop()
    assert_same(today, box.report("w")["days"][0])
    assert_same(today, box.report("w", recompute=True)["days"][0])
    assert_same(today, well_report(box.path, log.seconds + 10, *log.columns)["days"][0])


def test_the_last_daily_is_the_reports_day(tmp_path, monkeypatch):
    box = started(tmp_path, monkeypatch, step=10, start="2026-03-01T22:30:00Z")
    log = Logged(steady_well(), 2, step=10)
    feed(box, log, 0, 5500)
    assert box.last_dailies()["2026-03-01"]["volume"] == pytest.approx(54, rel=0.05)
    feed(box, log, 5500)
    sent = box.last_dailies()["2026-03-01"]
    day = box.report("w")["days"][0]
    assert_same(day, {key: sent[key] for key in day})


def test_live_figures_are_right_and_go_null_with_their_reason(tmp_path, monkeypatch):
    box = started(tmp_path, monkeypatch)
    log = Logged(steady_well(0.020, level=1.55), 1)
    feed(box, log, 0, 200)
    well = now(box)
    assert (well.inflow, well.pumped_flow, well.pumps_running) == (None, None, 1)
    assert well.reasons == ["pump-flow-unknown"]
    feed(box, log, 200, 1500)
    assert log.truths[299].running == (True, False)
    well = now(box)
    assert (well.inflow, well.pumped_flow) == pytest.approx((0.020, 0.030), rel=0.03)
    assert (well.pumps["duty"].running, well.pumps["assist"].running) == (True, False)
    assert well.reasons == []
    box.read([log.columns[0, 300], None, 0])
    well = now(box)
    assert (well.inflow, well.pumped_flow, well.pumps_running) == (None, None, None)
    assert well.reasons == ["contact-unknown"]
    box.read([None, 1, 0])
    assert (now(box).inflow, now(box).reasons) == (None, ["no-level"])
    box.read([0.8, 1, 0])
    box.true_time += 30
    assert (now(box).pumps_running, now(box).reasons) == (None, ["no-level"])


def test_time_to_spill(tmp_path, monkeypatch):
    # 3 m², level 1.60 m, crest 2.10 m: 250 s at 2 mm/s; 125 s at 12 L/s with no pump.
    keys = PUMPS + 'spill_level = 2.1\nrated_flow = "6 L/s"\nu_rated_flow = 0.01'
    alarms = (
        alarm("time-to-spill", 'below = "5 min"'),
        alarm("time-to-spill-stopped", "below = 100"),
    )
    box = started(tmp_path, monkeypatch, keys, *alarms)
    for second in range(-300, 1, 5):
        box.read([1.6 + 0.002 * second, 1, 0])
    well = now(box)
    assert well.time_to_spill == pytest.approx(250, abs=0.2)
    assert well.time_to_spill_stopped == pytest.approx(125, rel=0.03)
    for second in range(5, 120, 5):
        box.read([1.6 - 0.001 * second, 1, 0])
    assert now(box).time_to_spill is None
    assert changes(box, "time-to-spill") == [False, True, False]
    assert changes(box, "time-to-spill-stopped") == [False]


def test_a_loss_of_30_percent_raises_the_alarms_once_within_ten_cycles(tmp_path, monkeypatch):
    alarms = (
        alarm("ragging"),
        alarm("capacity", 'below = "25 L/s"\npump = "duty"'),
        alarm("run-time", "above = 150"),
        alarm("starts", "above = 10"),
    )
    box = started(tmp_path, monkeypatch, PUMPS, *alarms, step=10)
    log = Logged(steady_well(rags_at=HOUR), 1.6, step=10)
    feed(box, log, 0, HOUR)
    assert (changes(box, "ragging"), changes(box, "run-time")) == ([False], [False])
    assert changes(box, "starts") == [True]
    feed(box, log, HOUR)
    assert log.truth.starts[0] - log.truths[360].starts[0] <= 10
    box.kill()
    box.start().take_events()
    assert changes(box, "ragging") == changes(box, "capacity") == [False, True]
    assert True in changes(box, "run-time")
    duty = now(box).pumps["duty"]
    assert (duty.capacity, duty.usual_capacity) == pytest.approx((0.021, 0.030), rel=0.03)
    assert alarms_status(box.recorder.books, box.station, time.monotonic()).now["ragging"]
    box.run(300, None, 0, 0)
    alarms = alarms_status(box.recorder.books, box.station, time.monotonic())
    assert (set(alarms.now.values()), alarms.blind["ragging"]) == ({None}, True)


def test_the_demos_pump_is_found_ragged(tmp_path):
    log = Logged(scenario.ragging_well(), 0.5, step=1)
    path = well_station(tmp_path, step=1)
    path.write_text(path.read_text().replace("area = 3", "area = 1"))
    well = well_report(path, log.seconds, *log.columns)
    assert well["pumps"]["duty"]["ragging"]
    assert well["low"] < log.truth.pumped_volume < well["high"]
    assert max(log.flows) < 0.8 * (0.030 + 0.025)


def test_a_new_area_keeps_the_past_and_learns_the_pumps_again(tmp_path, monkeypatch):
    box = started(tmp_path, monkeypatch, step=10)
    log = Logged(steady_well(), 1, step=10)
    feed(box, log, 0, 1800)
    box.reload("area = 3", "area = 6")
    feed(box, log, 1800)
    half = log.truths[180].pumped_volume
    assert now(box).today.volume == pytest.approx(
        half + 2 * (log.truth.pumped_volume - half), rel=0.05
    )
    assert now(box).pumps["duty"].capacity == pytest.approx(0.060, rel=0.03)


def test_the_state_of_version_2_keeps_its_open_hour():
    class Store:
        path = "journal.sqlite"

    sums = {"volume": 5.0, "covered": 600.0}
    balance = {"running": [], "learnt": {"": 0.3}, "last": [7800, 2], "hour": 7200, "sums": sums}
    stored = {"version": 2, "chapter": None, "points": {}, "open_hours": [], "held": {"pump a": 1}}
    state = state_from(stored | {"wells": {"w": {"balance": balance, "window": None}}}, Store)
    assert (state.open_hours, state.wells) == ([("well", "w", 7200, sums)], {})


@pytest.mark.parametrize(
    ("keys", "other", "said"),
    [
        (PUMPS + "rated_flow = [1, 2, 3]", "", "one flow for each pump"),
        ('meter = "duty"', "", '"flow" is needed'),
        (PUMPS, alarm("ragging", 'pump = "third"'), "not among the `pumps`"),
        (PUMPS, alarm("time-to-spill", "below = 60"), "`spill_level`"),
        (PUMPS, alarm("rags"), "ragging"),
    ],
)
def test_mistakes_are_refused_with_their_fix(tmp_path, keys, other, said):
    with pytest.raises(InputError) as refusal:
        read_station_file(well_station(tmp_path, keys, CONTACTS, other))
    assert said in str(refusal.value)
