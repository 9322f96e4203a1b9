import time

import numpy as np
import pytest

from stillwell.station.settings import FlowAlarm, LevelAlarm
from stillwell.totals.alarms import Alarm, AlarmState
from stillwell.totals.present import alarms_status
from support.live import POWER
from support.simulated import SimulatedStation
from support.stations import write_station


def status_of(box):
    return alarms_status(box.recorder.books, box.station, time.monotonic())


@pytest.fixture
def box(tmp_path, monkeypatch):
    path = write_station(
        tmp_path,
        f'[sensor.well]\n[flow.q]\nupstream = "well"\n{POWER}max_head = 1',
        '[alarm.high]\nsensor = "well"\nabove = 0.3',
        '[alarm.flood]\npoint = "q"\nabove = 2',
        station="interval = 60",
    )
    station = SimulatedStation(path, monkeypatch).start()
    yield station
    station.stop()


def test_a_blind_alarm_is_unknown_and_is_not_announced_as_cleared(box):
    seeing = ({"high": True, "flood": False}, {})
    blind = ({"high": None, "flood": None}, {"high": True, "flood": False})
    assert status_of(box) == ({"high": None, "flood": None},) * 2
    box.read([0.5])
    box.run(120, None)
    box.reload("[flow.q]", "# changed\n[flow.q]")
    assert status_of(box) == seeing
    box.run(120, None)
    assert status_of(box) == blind
    box.kill()
    box.start()
    assert status_of(box) == blind
    box.read([0.5])
    assert status_of(box) == seeing
    # No reading comes at all, as from a bus that hangs.
    box.true_time += 200
    assert status_of(box) == blind
    assert [own["active"] for own in box.said("alarm")] == [True, False]


def test_a_lower_bound_under_its_limit_leaves_an_alarm_blind(box):
    box.read([0.5])
    box.run(300, 1.5)
    assert status_of(box) == ({"high": True, "flood": None}, {"flood": False})


def test_a_value_of_an_earlier_boot_is_never_fresh(box):
    box.run(600, 0.5)
    box.stop()
    box.reboot(30)
    box.start()
    for _ in range(30):
        box.read([None])
        assert status_of(box).now["high"] is None


def test_an_alarm_has_hysteresis_a_delay_and_ignores_the_unknown():
    alarm = Alarm(LevelAlarm(sensor="well", above=1, hysteresis=0.1, delay=2), AlarmState())
    levels = [0.5, 1.1, 0.9, 1.1, 1.1, 1.1, np.nan, 0.95, 1.1, 0.85]
    changes = {
        second: alarm.state.active
        for second, level in enumerate(levels)
        if alarm.update(second, level)
    }
    assert changes == {0: False, 5: True, 9: False}


def test_an_alarm_below_a_flow_clears_a_tenth_above_it():
    alarm = Alarm(FlowAlarm(point="inlet", below="10 l/s"), AlarmState())
    flows = [0.02, 0.009, 0.0105, 0.0115, 0.03]
    changes = {
        second: alarm.state.active
        for second, flow in enumerate(flows)
        if alarm.update(second, flow)
    }
    assert changes == {0: False, 1: True, 3: False}
