import csv
import io

import numpy as np
import pytest

from stillwell.reports.regulators.england import edm_counts
from stillwell_sim import Storm, WetWell
from support.live import POWER
from support.reports import DAY, HOUR, report
from support.stations import OVERFLOW, offline_station, stillwell, stillwell_json, write_station


def point_of(station, seconds, *levels):
    return report(station, seconds, *levels)["points"]["spill"]


@pytest.mark.parametrize(
    ("hours", "count"),
    [
        ([(0, 0.25)], 1),
        ([(0, 1), (5, 6), (11, 11.5)], 1),
        ([(0, 12)], 1),
        ([(0, 13)], 2),
        ([(0, 1), (13, 14), (35, 35.5)], 2),
        ([(0, 37)], 3),
        ([(0, 96)], 5),
        ([(0, 1), (35, 37)], 3),
        ([(0, 1), (37, 38), (50, 51)], 3),
        ([(0, 1), (13, 14), (37, 38), (50, 51)], 3),
    ],
)
def test_the_12_24_count(tmp_path, hours, count):
    assert len(edm_counts([(start * HOUR, end * HOUR) for start, end in hours])) == count
    seconds = np.arange(-HOUR, 100 * HOUR, 900)
    wet = np.any(
        [(seconds >= start * HOUR) & (seconds < end * HOUR) for start, end in hours], axis=0
    )
    point = point_of(offline_station(tmp_path, POWER), seconds, np.where(wet, 0.2, -0.5))
    assert point["edm_count"] == count
    assert point["spill_seconds"] == sum(end - start for start, end in hours) * HOUR


def test_a_dry_day_is_zero_an_unmeasured_one_empty_and_a_short_gap_marked(tmp_path):
    seconds = np.arange(0, 4 * DAY + 1, 60)
    heads = np.where(seconds <= DAY, -0.5, 0.5)
    heads[(seconds > DAY) & (seconds < 2 * DAY)] = np.nan
    heads[np.isin(seconds, [2 * DAY + 600, 2 * DAY + 660])] = np.nan
    heads[(seconds > 3 * DAY) & (seconds < 3.25 * DAY)] = np.nan
    point = point_of(offline_station(tmp_path, POWER), seconds, heads)
    dry, unknown, mended, partial = point["days"]
    assert (dry["volume"], dry["high"], dry["coverage"], dry["spill_seconds"]) == (0, 0, 1, 0)
    assert (unknown["volume"], unknown["coverage"], unknown["spill_seconds"]) == (None, 0, None)
    assert (mended["volume"], mended["coverage"], mended["interpolated_seconds"]) == (
        pytest.approx(43200),
        1,
        180,
    )
    assert (partial["volume"], partial["coverage"]) == (pytest.approx(32400), 0.75)
    # 5 % for the law and 5 mm for the sensor's zero do not shrink with the number of samples.
    assert mended["high"] - mended["low"] == pytest.approx(
        2 * 1.96 * 43200 * np.hypot(0.05, 0.01), rel=1e-3
    )


@pytest.mark.parametrize(
    ("settings", "first_day", "hours"),
    [
        ('timezone = "Europe/Paris"', 27, {"2026-03-29": 23}),
        ('timezone = "Europe/Paris"\nday_start = 8', 236, {"2026-10-24": 25}),
        ('timezone = "Asia/Kolkata"', 0, {"2026-03-02": 24}),
    ],
)
def test_days_follow_the_zone_and_the_start_hour(tmp_path, settings, first_day, hours):
    seconds = first_day * DAY + np.arange(0, 4 * DAY, 700)
    station = offline_station(tmp_path, POWER, station=settings)
    days = {day["date"]: day for day in point_of(station, seconds, np.ones(len(seconds)))["days"]}
    for date, count in hours.items():
        assert (days[date]["volume"] / HOUR, days[date]["coverage"]) == (pytest.approx(count), 1)


def test_noise_at_the_crest_makes_no_spill_and_a_cutoff_makes_no_volume(tmp_path):
    noise = np.random.default_rng(1).normal(0, 0.002, DAY)
    station = offline_station(tmp_path, OVERFLOW + 'cutoff = "0.2 l/s"')
    point = point_of(station, np.arange(DAY), noise)
    assert (point["spills"], point["volume"]) == ([], 0)


def test_a_short_spill_across_midnight_is_one_spill_day(tmp_path):
    seconds = np.arange(0, 2 * DAY, 60)
    heads = np.where(abs(seconds - DAY + 30) < HOUR, 0.2, -1)
    point = point_of(offline_station(tmp_path, POWER), seconds, heads)
    assert [(day["spill_seconds"], day["spill_day"]) for day in point["days"]] == [
        (HOUR, True),
        (HOUR, False),
    ]
    assert (point["spills"][0]["volume"], point["spills"][0]["peak"]) == pytest.approx(
        (0.2 * 2 * HOUR, 0.2)
    )


@pytest.mark.parametrize("peak", [0.03, 0.1, 0.4])
def test_the_daily_interval_holds_the_truth_93_to_97_times_in_100(tmp_path, peak):
    days = 1200
    generator = np.random.default_rng(2)
    seconds = np.arange(0, DAY, 300)
    heads = (peak + 0.1) * np.exp(-(((seconds - DAY / 2) / 10_000) ** 2)) - 0.1
    filling = np.maximum(heads, 0) / 0.4
    truth = (
        300
        * np.sum(0.7157 * np.sqrt(9.81 * 0.4**5) * 0.5**filling * filling**2.1747)
        * generator.normal(1, 0.015, days)
    )
    read = (
        heads
        + generator.normal(0, 0.005, (days, 1))
        + generator.normal(0, 0.002, (days, len(seconds)))
    )
    found = point_of(offline_station(tmp_path), 300 * np.arange(read.size), read.ravel())["days"]
    holds = [day["low"] <= true <= day["high"] for day, true in zip(found, truth, strict=True)]
    assert 0.93 <= np.mean(holds) <= 0.97


@pytest.mark.parametrize("step", [1, 10])
@pytest.mark.parametrize("inputs", [False, True])
@pytest.mark.parametrize("storm", [0, 0.035, 0.15])
def test_the_pumped_volume_of_a_day_is_within_3_percent(tmp_path, step, inputs, storm):
    site = WetWell(storms=[Storm(start=8 * HOUR, duration=3 * HOUR, peak=storm)])
    truths = [site.advance(step) for _ in range(DAY // step)]
    noise = np.random.default_rng(3).normal(0, 0.002, len(truths))
    levels = np.array([truth.level for truth in truths]) + noise
    well = '[well.wet]\nsensor = "well"\noverflow = "spill"\n' + (
        'pumps = ["duty", "assist"]\narea = 3' if inputs else "volumes = [[0, 0], [2, 6]]"
    )
    path = write_station(
        tmp_path,
        "[sensor.well]\n[sensor.duty]\n[sensor.assist]",
        '[flow.spill]\nupstream = "well"\ndatum = 2.1',
        OVERFLOW,
        well,
    )
    contacts = np.array([truth.running for truth in truths], float).T
    (day,) = report(path, step * np.arange(len(truths)), levels, *contacts)["wells"]["wet"]["days"]
    truth = truths[-1]
    assert day["volume"] == pytest.approx(truth.pumped_volume, rel=0.03)
    assert day["low"] < truth.pumped_volume < day["high"]
    assert day["inflow_volume"] == pytest.approx(truth.inflow_volume, rel=0.03)
    assert day["starts"] == pytest.approx(sum(truth.starts), rel=0.02)
    assert day["run_seconds"] == pytest.approx(step * sum(sum(t.running) for t in truths), rel=0.03)


def test_names_stay_text_in_every_format(tmp_path, chromium):
    points = [f'[flow."{name}"]\nupstream = "well"\n{POWER}' for name in ("<b>=1+1", "=1+1,2")]
    station = write_station(tmp_path, "[sensor.well]", *points)
    levels = tmp_path / "levels.csv"
    levels.write_text(
        "time,well\n" + "".join(f"2026-03-01 10:{minute:02},0.5\n" for minute in range(11))
    )
    for command in (
        ["report", station, "--levels", levels, "--format", "csv"],
        ["convert", station, levels],
    ):
        rows = csv.DictReader(io.StringIO(stillwell(*command).stdout))
        assert {row["point"] for row in rows} == {"<b>=1+1", "'=1+1,2"}
    figures = stillwell_json("report", station, "--levels", levels)
    assert figures["points"]["<b>=1+1"]["days"][0]["volume"] == 300
    assert "<b>=1+1: 300.0 m³" in stillwell("report", station, "--levels", levels).stdout
    page = tmp_path / "report.html"
    page.write_text(
        stillwell("report", station, "--levels", levels, "--format", "html").stdout,
        encoding="utf-8",
    )
    shown = chromium("--dump-dom", page.as_uri())
    assert "<h2>&lt;b&gt;=1+1</h2>" in shown
    assert "<b>" not in shown
    assert shown.count("<svg") == 4
    assert "http" not in shown


def test_a_spill_whose_sensor_is_lost_is_reported_as_cut_short(tmp_path):
    seconds = np.arange(0, 3 * HOUR, 60)
    heads = np.select([seconds <= HOUR, seconds < 2 * HOUR], [0.2, np.nan], -0.5)
    (spill,) = point_of(offline_station(tmp_path, POWER), seconds, heads)["spills"]
    assert (spill["cut_short"], spill["duration"]) == (True, HOUR)
    assert spill["volume"] == pytest.approx(0.2 * HOUR)


def test_volume_measured_without_the_downstream_sensor_is_taken_off_low(tmp_path):
    seconds = np.arange(0, 2 * HOUR + 1, 60)
    tails = np.where(seconds < HOUR, -1.0, np.nan)
    station = offline_station(tmp_path, downstream=True)
    point = point_of(station, seconds, np.full(len(seconds), 0.3), tails)
    # 0.0722 m³/s is from table 4 of the overflow guide. The second hour may have been drowned.
    assert point["volume"] == pytest.approx(0.0722 * 2 * HOUR, rel=0.002)
    assert 0.8 * 0.0722 * HOUR < point["low"] < 0.0722 * HOUR


def test_a_spill_needs_spill_start_and_ends_at_spill_end(tmp_path):
    heads = [0, 0.04, 0.04, 0, 0.03, 0.06, 0.03, 0.025, 0.015, 0.03, 0]
    station = offline_station(tmp_path, POWER + 'spill_start = "5 cm"\nspill_end = "2 cm"')
    (spill,) = point_of(station, 60 * np.arange(len(heads)), heads)["spills"]
    assert (spill["start"][11:16], spill["end"][11:16]) == ("00:04", "00:08")
