"""Meters and velocities: net volumes, their intervals, and the dry-weather figures of an inlet."""

import math

import numpy as np
import pytest

from stillwell.reports.dry_weather import (
    infiltration_by_production,
    infiltration_by_stevens_schutzbach,
)
from support.reports import DAY, HOUR, report
from support.stations import write_station


def metered(folder, sensor='unit = "L/s"\nu_systematic = "1 %"', point="spills = false"):
    return write_station(
        folder,
        f'[sensor.mag]\nmeasures = "flow"\n{sensor}',
        f'[flow.q]\nlaw = "meter"\nupstream = "mag"\n{point}',
    )


def figures(path, seconds, flows):
    return report(path, seconds, flows)["points"]["q"]


def test_a_meter_is_totalled_with_its_stated_uncertainty(tmp_path):
    seconds = np.arange(0, HOUR + 1, 10)
    point = figures(metered(tmp_path), seconds, np.full(len(seconds), 0.05))
    assert point["volume"] == pytest.approx(180)
    assert (point["low"], point["high"]) == pytest.approx((180 * 0.9804, 180 * 1.0196))


def test_reverse_flow_is_taken_off_and_a_share_of_the_reading_cancels_with_it(tmp_path):
    seconds = np.arange(0, 2 * HOUR + 1, 1.0)
    flows = 0.1 * np.sin(2 * np.pi * seconds / HOUR) - 0.01
    sensor = 'u_systematic = "1 L/s"\nu_relative = "2 %"'
    point = figures(metered(tmp_path, sensor), seconds, flows)
    half_width = 1.96 * math.hypot(0.001 * 2 * HOUR, 0.02 * 72)
    assert point["volume"] == pytest.approx(-72, rel=1e-4)
    assert (point["low"], point["high"]) == pytest.approx(
        (-72 - half_width, -72 + half_width), 1e-3
    )
    assert point["flag_volumes"]["backflow"] == pytest.approx(np.minimum(flows, 0).sum(), rel=0.01)


def test_a_meter_that_fails_lowers_the_coverage_and_adds_nothing(tmp_path):
    seconds = np.arange(0, DAY + 1, 60)
    flows = np.where((seconds > 6 * HOUR) & (seconds < 12 * HOUR), np.nan, 0.01)
    point = figures(metered(tmp_path), seconds, flows)
    assert point["coverage"] == pytest.approx(0.75)
    assert point["volume"] == pytest.approx(0.75 * 864)


def test_a_meter_on_an_overflow_spills_while_it_flows_and_its_noise_does_not(tmp_path):
    seconds = np.arange(0, DAY, 10)
    noise = 0.0002 * np.random.default_rng(1).standard_normal(len(seconds))
    flows = np.where((seconds >= 2 * HOUR) & (seconds < 3 * HOUR), 0.03, 0) + noise
    sensor = 'u_random = "0.2 L/s"\nu_systematic = "0.1 L/s"'
    (spill,) = figures(metered(tmp_path, sensor, "spills = true"), seconds, flows)["spills"]
    assert spill["duration"] == HOUR
    assert spill["low"] < 108 < spill["high"]


def test_water_that_stands_in_an_overflow_pipe_is_no_spill(tmp_path):
    path = write_station(
        tmp_path,
        '[sensor.depth]\n[sensor.speed]\nmeasures = "velocity"',
        '[flow.q]\nlaw = "area-velocity"\nupstream = "depth"\nvelocity = "speed"',
        'section = { shape = "rectangular", width = 1 }',
    )
    seconds = np.arange(0, 4 * HOUR, 10)
    speeds = np.select([seconds < HOUR, seconds < 2 * HOUR, seconds < 3 * HOUR], [0, 0.5, -0.2], 0)
    point = report(path, seconds, np.full(len(seconds), 0.2), speeds)["points"]["q"]
    assert [spill["duration"] for spill in point["spills"]] == [HOUR]
    assert point["volume"] == pytest.approx(0.2 * (0.5 - 0.2) * HOUR, rel=1e-3)


def test_backflow_does_not_hide_what_flowed_outside_spills(tmp_path):
    # An hour at 30 L/s, five seconds more that are too brief for a spill, and an hour back.
    seconds = np.arange(0, 4 * HOUR)
    is_forward = (seconds // HOUR == 1) | (seconds // 5 == 100)
    flows = 0.03 * is_forward - 0.01 * (abs(seconds - 3 * HOUR) < HOUR / 2)
    sensor = 'u_random = "0.2 L/s"\nu_systematic = "0.1 L/s"'
    point = figures(metered(tmp_path, sensor, "spills = true"), seconds, flows)
    assert [spill["volume"] for spill in point["spills"]] == [pytest.approx(108, abs=0.02)]
    assert point["volume_outside_spills"] == pytest.approx(0.15, abs=0.02)


def test_the_night_minimum_and_the_dry_weather_flow_ignore_wet_days(tmp_path):
    seconds = np.arange(0, 14 * DAY + 1, 300)
    flows = 0.010 - 0.006 * np.cos(2 * np.pi * (seconds - 3.5 * HOUR) / DAY)
    flows += 0.03 * np.isin(seconds // DAY, (2, 3, 9))
    flows[(seconds > 5 * DAY + HOUR) & (seconds < 5 * DAY + 5 * HOUR)] = np.nan
    dry = figures(metered(tmp_path), seconds, flows)["dry_weather"]
    assert (dry["flow"], dry["whole_days"]) == (pytest.approx(0.010, rel=1e-3), 13)
    assert dry["night_minimum"] == pytest.approx(0.004, rel=0.01)
    assert [night["minimum"] is None for night in dry["nights"]] == [n == 5 for n in range(14)]
    assert figures(metered(tmp_path), seconds[:900], flows[:900])["dry_weather"]["flow"] is None


def test_infiltration_by_the_two_published_rules():
    # Worked by hand from Mitchell, Stevens and Nazaroff (2006), for 10 and 4 L/s.
    assert infiltration_by_production(0.010, 0.004) == pytest.approx(0.00318, abs=5e-6)
    assert infiltration_by_stevens_schutzbach(0.010, 0.004) == pytest.approx(0.00282, abs=5e-6)
