"""Summaries, made from a simulated station's journal, against a truth that is kept here."""

import os
import random
from contextlib import closing
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from stillwell.daemon.delivery.backlog import Backlog
from stillwell.daemon.delivery.plan import Supplies, plan_for
from stillwell.daemon.delivery.summaries import Follower
from stillwell.kernel.loader import ready_kernel
from stillwell.totals.calendar import Calendar
from stillwell.totals.summaries import Periods
from support.live import POWER
from support.logbook import enter
from support.simulated import SimulatedStation
from support.stations import write_station

STEP, MAX_GAP = 4, 300
POINT = f'[sensor.well]\n[flow.q]\nupstream = "well"\n{POWER}'


def seconds(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def station(folder, monkeypatch, period, parts=POINT):
    scada = f'[publisher.scada]\nkind = "mqtt"\nurl = "mqtt://127.0.0.1:1"\nperiod = {period}'
    path = write_station(folder, parts, scada, station=f'interval = {STEP}\nclock = "trusted"')
    return SimulatedStation(path, monkeypatch).start()


def summaries(box, first=1, last=None):
    """Those that a range of cycles completes."""
    last = last or box.journal.last_sequence
    supplies = Supplies(box.journal, lambda: None, ready_kernel)
    with closing(Backlog(box.journal, supplies.new_rerating)) as backlog:
        follower = Follower(plan_for(box.station, "scada", box.folder), supplies, backlog)
        follower.lead_in(first - 1)
        found = []
        while follower.last < last:
            found += follower.read(last, 7)
    return [summary.fields for summary in found]


def of(kind, found):
    return [own for own in found if own["kind"] == f"{kind}-summary"]


def true_volume(samples, start, end):
    """And the seconds measured. The flow equals the level, and runs straight between readings."""
    volume = measured = 0.0
    for (t0, q0), (t1, q1) in pairwise(own for own in samples if own[1] is not None):
        low, high = max(t0, start), min(t1, end)
        if t1 - t0 <= MAX_GAP and low < high:
            volume += np.interp((low + high) / 2, (t0, t1), (q0, q1)) * (high - low)
            measured += high - low
    return volume, measured


@pytest.mark.parametrize("seed", range(int(os.environ.get("STILLWELL_SEEDS", "6"))))
def test_they_join_and_add_up_however_the_journal_is_cut(tmp_path, monkeypatch, seed):
    chance = random.Random(seed)
    period = [60, 7, 300, 45, 900, 10][seed % 6]
    box = station(tmp_path, monkeypatch, period)
    samples = []
    for _ in range(14):
        level = chance.choice([0.0, 0.2, 1.0, 0.6, None])
        for _ in range(chance.choice([1, 3, 20, 90])):
            box.read([level])
            samples.append((box.true_time, level))
        fault = chance.choice(["none", "none", "restart", "reboot", "reload"])
        if fault == "reload":
            box.reload("[flow.q]", "# changed\n[flow.q]")
        elif fault != "none":
            chance.choice([box.stop, box.kill])() if fault == "restart" else box.stop()
            pause = chance.choice([24, 120, 1000, 40_000])
            if fault == "reboot":
                box.reboot(pause)
            else:
                box.true_time += pause
            box.start()
    for _ in range(period // STEP + 2):
        box.read([0.5])
        samples.append((box.true_time, 0.5))

    whole = summaries(box)
    for kind in ("flow", "level"):
        assert all(a["end"] == b["start"] for a, b in pairwise(of(kind, whole)))
        assert seconds(of(kind, whole)[0]["start"]) <= samples[0][0]
        assert seconds(of(kind, whole)[-1]["end"]) > samples[-1][0] - period
    total = 0.0
    for own in of("flow", whole):
        start, end = seconds(own["start"]), seconds(own["end"])
        volume, measured = true_volume(samples, start, end)
        total += volume
        assert start % 86400 % period == 0
        assert own["coverage"] == pytest.approx(measured / (end - start), abs=1e-5)
        assert own["volume"] == pytest.approx(total, abs=1e-3)
        if measured:
            assert own["flow"] == pytest.approx(volume / measured, abs=1e-6)
            assert own["low"] <= own["flow"] <= min(own["high"], own["peak"])
        else:
            assert (own["flow"], own["peak"], own["quality"]) == (None, None, "bad")
    for own in of("level", whole):
        start, end = seconds(own["start"]), seconds(own["end"])
        known = [level for time, level in samples if start <= time < end and level is not None]
        expected = [np.mean(known), min(known), max(known)] if known else [None] * 3
        assert [own["level"], own["lowest"], own["highest"]] == pytest.approx(expected)

    stored = list(box.journal.reader().batches(0))
    sequences = [number for batch in stored for number in range(batch.first, batch.last + 1)]
    cuts = [0, *sorted(chance.sample(sequences[:-1], 5)), sequences[-1]]
    pieces = [own for a, b in pairwise(cuts) for own in summaries(box, a + 1, b)]
    for kind in ("flow", "level"):
        assert len(of(kind, pieces)) == len(of(kind, whole))
        for piece, own in zip(of(kind, pieces), of(kind, whole), strict=True):
            assert piece.pop("flags") == own.pop("flags")
            assert piece == pytest.approx(own, abs=2e-5)
    box.stop()


def test_a_power_cut_adds_nothing_to_the_volume_of_a_summary(tmp_path, monkeypatch):
    box = station(tmp_path, monkeypatch, 20)
    box.run(120, 1.0)
    box.cut_power(1000)
    box.start()
    box.run(100, 0.0)
    box.run(100, 1.0)
    flows = of("flow", summaries(box))
    added = sum((own["flow"] or 0) * own["coverage"] * 20 for own in flows)
    assert flows[-1]["volume"] == pytest.approx(added, abs=1e-3)
    assert all(a["volume"] <= b["volume"] for a, b in pairwise(flows))
    box.stop()


def test_a_dead_sensor_gives_provisional_summaries_until_its_gap_is_bridged(tmp_path, monkeypatch):
    box = station(tmp_path, monkeypatch, 20)
    box.run(48, 1.0)
    box.run(56, None)
    supplies = Supplies(box.journal, lambda: None, ready_kernel)
    with closing(Backlog(box.journal, supplies.new_rerating)) as backlog:
        follower = Follower(plan_for(box.station, "scada", box.folder), supplies, backlog)
        follower.lead_in(box.journal.last_sequence)
    waiting = [own.fields for own in follower.summariser.provisional()]
    assert [(own["flow"], own["coverage"]) for own in waiting] == [(1, 0.4), (None, 0), (None, 0)]
    assert all(own["flags"] == ["no-reply", "provisional"] for own in waiting)
    box.run(4, 1.0)
    final = of("flow", summaries(box))[-3:]
    assert [own["start"] for own in final] == [own["start"] for own in waiting]
    assert [(own["flow"], own["coverage"], own["flags"]) for own in final] == [
        (1, 1, ["no-reply"])
    ] * 3
    box.stop()


def test_rain_is_a_depth_and_a_contact_a_share_of_the_readings(tmp_path, monkeypatch):
    parts = '[sensor.gauge]\nmeasures = "rain"\ntip = "0.2 mm"\n[sensor.pump]\nmeasures = "contact"'
    box = station(tmp_path, monkeypatch, 40, parts)
    for index in range(1, 31):
        box.read([0.0002 * (1000 + index // 2), float(index % 5 == 0) if index < 20 else None])
    values = {(own["sensor"], own["start"][-10:-5]): own for own in summaries(box)}
    assert values["gauge", "00:40"]["value"] == pytest.approx(5 * 0.0002)
    assert values["pump", "00:40"]["value"] == pytest.approx(0.2)
    assert [values["pump", "01:20"][key] for key in ("value", "coverage")] == [None, 0]
    box.stop()


def test_tips_that_test_a_gauge_during_a_visit_are_no_rain(tmp_path, monkeypatch):
    box = station(tmp_path, monkeypatch, 40, '[sensor.gauge]\nmeasures = "rain"\ntip = "0.2 mm"')
    visit = ("--from", "2026-03-01T12:00:45Z", "--to", "2026-03-01T12:01:05Z")
    enter("exclude", box.path, "gauge", *visit, "--why", "testing the bucket")
    box.recorder.follow_logbook()
    tips = [0] * 12 + [5] * 6 + [6] * 12  # the last is rain
    for count in tips:
        box.read([0.0002 * (1000 + count)])
    assert [own["value"] for own in summaries(box)][:2] == [0, pytest.approx(0.0002)]
    box.stop()


@pytest.mark.parametrize(
    ("period", "moment", "start", "end"),
    [
        (86400, "2026-10-25T12:00+01:00", "2026-10-25T06:00+01:00", "2026-10-26T06:00+01:00"),
        (86400, "2026-10-25T05:30+01:00", "2026-10-24T06:00+02:00", "2026-10-25T06:00+01:00"),
        (21600, "2026-03-29T04:00+02:00", "2026-03-29T00:00+01:00", "2026-03-29T06:00+02:00"),
        (3600, "2026-10-25T02:30+01:00", "2026-10-25T02:00+01:00", "2026-10-25T03:00+01:00"),
        (420, "2026-06-02T05:58+02:00", "2026-06-02T05:55+02:00", "2026-06-02T06:00+02:00"),
    ],
)
def test_periods_are_cut_on_the_local_clock(period, moment, start, end):
    periods = Periods(period, Calendar(ZoneInfo("Europe/Paris"), 6))
    assert periods.around(seconds(moment)) == (seconds(start), seconds(end))


def test_a_spill_switch_that_comes_back_takes_nothing_from_the_flows(tmp_path, monkeypatch):
    parts = f'{POINT}spill_switch = "float"\n[sensor.float]\nmeasures = "contact"'
    box = station(tmp_path, monkeypatch, 60, parts)
    box.run(120, 0.5, 1)
    box.run(200, 0.5, None)
    box.run(160, 0.5, 1)
    last = box.journal.last_sequence
    one_by_one = [
        own for cycle in range(71, last - 8, 10) for own in summaries(box, cycle, cycle + 9)
    ]
    for found in (summaries(box), one_by_one):
        flows = of("flow", found)
        assert all(a["end"] == b["start"] for a, b in pairwise(flows))
        assert {(own["flow"], own["coverage"]) for own in flows[1:]} == {(0.5, 1.0)}
