"""The Saint-Venant law: against SWMM and exact waves, its fallbacks, and its memory."""

import fcntl
import math
import os
from dataclasses import replace

import numpy as np
import pytest

from stillwell.api import Station
from stillwell.cache import cache_folder
from stillwell.daemon.health.measuring import Measuring
from stillwell.kernel.entries import ROUTING
from stillwell.kernel.loader import best_kernel, interpreted_kernel
from stillwell.kernel.router import ROUTER
from stillwell.record import FLOW, Flag, Regime
from stillwell.station.doubts import doubts_of
from stillwell.station.reader import read_station_file
from support.laws import law
from support.logbook import enter
from support.reaches import draw_site, errors_of, flows_of, monte_carlo, routed, station_of
from support.simulated import SimulatedStation
from support.stations import write_station

pytestmark = pytest.mark.compiled

SEEDS = range(int(os.environ.get("STILLWELL_SEEDS", "2")))
SEWER = replace(draw_site(0), shape="circular", size=1, slope=0.0008, length=200, strickler=70)
SECONDS = 5.0 * np.arange(240)
# A wave that reaches the lower sensor two minutes after the upper one.
HEAD = 0.3 + np.interp(SECONDS % 600, [300, 330, 450, 600], [0, 0.15, 0.17, 0])
TAIL = 0.3 - 0.16 + 0.6 * (np.roll(HEAD, 24) - 0.3)
# A channel so smooth and deep that its waves are those of the textbook.
CANAL = replace(SEWER, shape="rectangular", size=3, slope=0, length=380, strickler=150)


@pytest.fixture(scope="module", autouse=True)
def solver():
    cache_folder().mkdir(parents=True, exist_ok=True)
    with (cache_folder() / "routing.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return best_kernel(ROUTING)


@pytest.fixture(autouse=True)
def router(monkeypatch, solver):
    for name, value in vars(type(ROUTER)()).items():
        monkeypatch.setattr(ROUTER, name, value)
    ROUTER._kernel = solver


def both_laws(folder, site, *levels):
    return [flows_of(station_of(folder, site), *levels, is_steady) for is_steady in (False, True)]


def is_fallback(flows):
    return flows["flags"] & Flag.FALLBACK != 0


@pytest.mark.parametrize("seed", SEEDS)
def test_surges_routed_by_swmm(tmp_path, seed):
    site = draw_site(seed)
    head, tail, truth = routed(site)[:, ::5]
    flows, steady = both_laws(tmp_path, site, 5.0 * np.arange(len(truth)), head, tail)
    rms, volume = errors_of(flows["flow"][120:], truth[120:])
    assert rms < min(0.07, errors_of(steady["flow"][120:], truth[120:])[0])
    assert abs(volume) < 0.01


def test_the_interval_holds_the_truth(tmp_path):
    site = draw_site(0)
    holds, half_widths = monte_carlo(station_of(tmp_path, site), routed(site)[:, :1200:5], 100, 1)
    assert 0.92 < holds.mean() < 0.99
    assert np.median(half_widths) < 0.2


@pytest.mark.parametrize("rise", [0.1, -0.1])
def test_a_simple_wave_into_still_water(tmp_path, rise):
    # Along the characteristics that come from still water, v − 2√(g y) is constant.
    head = 1 + np.interp(SECONDS[:24], [10, 70], [0, rise])
    flows = flows_of(station_of(tmp_path, CANAL), SECONDS[:24], head, np.ones(24))
    exact = 3 * head * 2 * (np.sqrt(9.81 * head) - math.sqrt(9.81))
    assert flows["flow"][17:] == pytest.approx(exact[17:], rel=0.015)
    assert flows["regime"][-1] == (Regime.FREE if rise > 0 else Regime.BACKFLOW)


@pytest.mark.parametrize(("head", "depth"), [(0.1, 0.1), (0.2, 0.33), (0.45, 0.5), (0.8, 0.6)])
def test_steady_flow_is_that_of_two_level(tmp_path, head, depth):
    levels = (SECONDS, np.full(240, head), np.full(240, depth - 0.16))
    flows = flows_of(station_of(tmp_path, SEWER), *levels)
    steady = flows_of(station_of(tmp_path, SEWER, "two-level"), *levels)
    assert flows["flow"] == pytest.approx(steady["flow"], rel=0.005)
    assert is_fallback(flows)[0]
    assert flows["flags"][-1] == steady["flags"][-1]
    assert flows["u_systematic"][-1] == pytest.approx(steady["u_systematic"][-1], rel=0.2)


def test_an_uncertain_survey_widens_the_routed_interval(tmp_path):
    channel = replace(SEWER, shape="rectangular")
    station = station_of(tmp_path, channel, more='u_dimensions = { section.width = "5 %" }')
    flows = flows_of(station, SECONDS, np.full(240, 0.3), np.full(240, 0.14))
    # Uniform flow goes as b^(5/3) / (b + 2 y)^(2/3).
    by_width = 0.05 * (5 / 3 - 2 / 3 / 1.6)
    assert not is_fallback(flows)[-1]
    share = flows["u_parameter"][-1] / flows["flow"][-1]
    assert share == pytest.approx(math.hypot(0.05, by_width), rel=0.05)


@pytest.mark.parametrize(
    ("site", "interval", "head", "depth"),
    [
        pytest.param(SEWER, 60, 0.4, 0.4, id="slow"),
        pytest.param(SEWER, 5, 0.0, 0.0, id="dry"),
        pytest.param(SEWER, 5, 1.5, 1.4, id="full"),
        pytest.param(SEWER, 5, 0.7, 0.05, id="a free fall"),
        pytest.param(replace(SEWER, slope=0.02, length=40), 5, 0.3, 0.3, id="steep"),
    ],
)
def test_it_falls_back_to_the_steady_law_flagged(tmp_path, site, interval, head, depth):
    tail = depth - site.slope * site.length
    levels = (interval * np.arange(240.0), np.full(240, head), np.full(240, tail))
    flows, steady = both_laws(tmp_path, site, *levels)
    assert flows["flow"].tolist() == steady["flow"].tolist()
    assert flows["flags"].tolist() == (steady["flags"] | Flag.FALLBACK).tolist()


def test_one_lost_reading_is_bridged_and_a_gap_starts_again(tmp_path):
    head = HEAD.copy()
    tail = TAIL.copy()
    head[130] = np.nan
    tail[134] = np.nan
    head[150:160] = np.nan
    flows, steady = both_laws(tmp_path, SEWER, SECONDS, head, tail)
    assert np.isnan(flows["flow"]).tolist() == np.isnan(head + tail).tolist()
    assert not is_fallback(flows)[125:160].any()
    assert flows["flow"][160] == steady["flow"][160]
    assert is_fallback(flows)[160:180].all()
    assert not is_fallback(flows)[-1]


@pytest.mark.parametrize("seed", SEEDS)
def test_wild_levels_leave_no_trace(tmp_path, seed):
    random = np.random.default_rng(seed)
    wild = np.repeat(random.uniform(-0.2, 1.0, (2, 400)), random.integers(1, 5, 400), axis=1)
    head = np.append(wild[0], np.full(400, 0.45))
    tail = np.append(wild[1], np.full(400, 0.5)) - 0.16
    flows, steady = both_laws(tmp_path, SEWER, 5.0 * np.arange(len(head)), head, tail)
    known = flows[~np.isnan(flows["flow"])]
    assert ((known["low"] <= known["flow"]) & (known["flow"] <= known["high"])).all()
    assert np.abs(known["flow"]).max() < 6
    assert flows["flow"][-1] == pytest.approx(steady["flow"][-1], rel=0.005)
    assert flows["flags"][-1] == 0


def test_compiled_and_interpreted_give_the_same_results(tmp_path, solver):
    station = station_of(tmp_path, replace(SEWER, length=40, slope=0.003))
    results = []
    for kernel in (solver, interpreted_kernel(ROUTING)):
        ROUTER._kernel = kernel
        flows = flows_of(station, SECONDS[50:100], HEAD[50:100], HEAD[45:95] - 0.12)
        results.append((kernel.mode, flows.tobytes()))
    assert not is_fallback(flows)[-1]
    assert results == [(mode, flows.tobytes()) for mode in ("compiled", "interpreted")]


LIVE = """
    [bus.b]
    kind = "modbus-tcp"
    host = "127.0.0.1"
    [sensor.upper]
    driver = "modbus"
    bus = "b"
    address = 1
    register = 0
    [sensor.lower]
    driver = "modbus"
    bus = "b"
    address = 2
    register = 0
    [flow.sewer]
    law = "saint-venant"
    upstream = "upper"
    downstream = "lower"
    spills = false
    section = { shape = "circular", diameter = 1 }
    slope = 0.0008
    length = 200
    strickler = 70
    roughness = "constant"
"""


def test_restarts_reloads_files_and_recomputing_change_nothing(tmp_path, monkeypatch):
    levels = np.round([HEAD, TAIL], 4)
    path = write_station(tmp_path, LIVE, station='interval = "5 s"\nclock = "trusted"')
    live = SimulatedStation(path, monkeypatch).start()
    for index, pair in enumerate(levels.T.tolist()):
        if index == 70:
            live.stop()
            live.start()
        elif index == 90:
            live.reload("spills = false", "spills = false\n# a comment")
        elif index in (130, 185, 195):
            live.kill()
            # Killed again before the tables come, it still owes the flows of ten readings.
            live.start(with_tables=index != 185)
        live.read(pair)
    live.stop()
    stored = np.array(live.stored_flows())
    flows = Station(path).convert(SECONDS, {"upper": levels[0], "lower": levels[1]})["sewer"]
    assert stored["flow"] == pytest.approx(flows.flow, rel=1e-4, abs=1e-6)
    assert stored["high"] == pytest.approx(flows.high, rel=1e-3)
    assert not is_fallback(stored)[125:].any()
    assert live.report("sewer", recompute=True) == live.report("sewer")


def test_steady_flow_standing_in_is_no_fault_of_a_sensor(tmp_path):
    station = read_station_file(write_station(tmp_path, LIVE))
    flows = np.zeros(1, FLOW)
    flows[["id", "flow", "flags"]] = (1, 0.1, Flag.FALLBACK)
    assert Measuring(station, 0.0, None).concerns([], flows, 0.0) == []


def test_check_warns_of_a_default_roughness_and_of_a_slow_sensor(tmp_path):
    def doubts(text, interval):
        station = read_station_file(write_station(tmp_path, text, station=f"interval = {interval}"))
        return [doubt.key[-1] for doubt in doubts_of(station)]

    unstated = LIVE.replace('roughness = "constant"', "")
    assert doubts(LIVE, 5) == []
    assert doubts(LIVE, 60) == ["interval", "interval"]
    assert doubts(unstated, 5) == ["roughness"]
    assert doubts(unstated.replace("saint-venant", "two-level"), 60) == ["roughness"]


@pytest.mark.parametrize("name", ["two-level", "saint-venant"])
def test_a_roughness_that_was_never_set_is_not_taken_as_calibrated(name):
    reach = {"section": {"shape": "circular", "diameter": 1}, "slope": 0.0008, "length": 200}
    sites = [law(name, **reach, **keys) for keys in ({}, {"strickler": 70}, {"u_strickler": 0.1})]
    assert [site.evaluate(0.3, 0.14).u_parameter[0] for site in sites] == [0.25, 0.05, 0.1]
    assert [site.evaluate(0.3, 0.14).flow[0] for site in sites] == pytest.approx([0.1208] * 3, 2e-3)
    assert sites[0].fingerprint() != sites[1].fingerprint()


SWITCHED = """
    [sensor.upper]
    [sensor.lower]
    [sensor.float]
    measures = "contact"
    [flow.sewer]
    upstream = "upper"
    downstream = "lower"
    spill_switch = "float"
"""
RATING = """
    [[flow.sewer.rating]]
    from = {start}
    law = "{law}"
    section = {{ shape = "circular", diameter = 1 }}
    slope = 0.0008
    length = 200
    strickler = {strickler}
    roughness = "constant"
"""
NOON = "2026-03-01T12:00:00Z"


def live_sewer(folder, monkeypatch, *ratings):
    """Each rating is its start, its law and its roughness."""
    tables = [RATING.format(start=start, law=law, strickler=k) for start, law, k in ratings]
    path = write_station(folder, SWITCHED, *tables, station='interval = "5 s"\nclock = "trusted"')
    return SimulatedStation(path, monkeypatch, NOON).start()


def test_each_dated_rating_routes_its_own_period_and_a_switch_counts_the_spill(
    tmp_path, monkeypatch
):
    live = live_sewer(
        tmp_path,
        monkeypatch,
        ("2026-01-01", "saint-venant", 70),
        ("2026-03-01T12:15:00Z", "saint-venant", 35),
        ("2026-03-01T12:35:00Z", "two-level", 70),
    )
    for seconds, switch in ((600, 0), (600, 1), (1200, 0)):
        live.run(seconds, 0.5, 0.5 - 0.16, switch)
    live.stop()
    flows = np.array(live.stored_flows())
    # Uniform flow in a half-full pipe.
    uniform = math.pi / 8 * 0.25 ** (2 / 3) * math.sqrt(0.0008)
    strickler = np.repeat([70, 35, 70], [179, 240, 61])
    assert flows["flow"] == pytest.approx(strickler * uniform, rel=0.005)
    assert is_fallback(flows)[[0, 178, 179, 418, 419]].tolist() == [True, False, True, False, False]
    report = live.report("sewer")
    assert (report["spill_count"], report["spill_seconds"]) == (1, pytest.approx(600, abs=10))
    assert live.report("sewer", recompute=True) == report


@pytest.mark.parametrize("sensor", ["upper", "lower"])
def test_a_period_that_is_struck_out_leaves_no_wave_behind_it(tmp_path, monkeypatch, sensor):
    live = live_sewer(tmp_path, monkeypatch, ("2026-01-01", "saint-venant", 70))
    steady = {"upper": 0.5, "lower": 0.5 - 0.16, "float": 1}
    live.run(600, *steady.values())
    live.run(60, *(steady | {sensor: steady[sensor] + 0.12}).values())
    live.run(600, *steady.values())
    period = ("--from", "2026-03-01T12:10:01Z", "--to", "2026-03-01T12:11:01Z")
    enter("exclude", live.path, sensor, *period, "--why", "visit")
    live.recorder.follow_logbook()
    live.run(60, *steady.values())
    live.stop()
    report = live.report("sewer")
    uniform = 70 * math.pi / 8 * 0.25 ** (2 / 3) * math.sqrt(0.0008)
    assert report["peak"] == pytest.approx(uniform, rel=0.005)
    assert report["volume"] == pytest.approx(uniform * (1315 - 65), rel=0.005)
    recomputed = live.report("sewer", recompute=True)
    assert recomputed["volume"] == pytest.approx(report["volume"], rel=1e-4)


@pytest.mark.parametrize("sensor", ["upper", "lower"])
def test_a_shift_in_the_logbook_gives_the_flows_of_the_true_levels(tmp_path, monkeypatch, sensor):
    live = live_sewer(tmp_path, monkeypatch, ("2026-01-01", "saint-venant", 70))
    levels = {"upper": np.round(HEAD, 4), "lower": np.round(TAIL, 4), "float": np.ones(240)}
    slipped = levels | {sensor: levels[sensor] - 0.03 * (SECONDS >= 400)}
    for index, readings in enumerate(np.transpose(list(slipped.values())).tolist()):
        if index == 160:
            enter("shift", live.path, sensor, "--by", "30 mm", "--at", "2026-03-01T12:06:42Z")
            live.recorder.follow_logbook()
        live.read(readings)
    live.stop()
    true = Station(live.path).convert(live.true_time - SECONDS[::-1], levels)["sewer"]
    recomputed = live.report("sewer", recompute=True)
    assert recomputed["volume"] == pytest.approx(true.volume[-1], rel=1e-4)
    assert recomputed["peak"] == pytest.approx(true.flow.max(), rel=1e-4)
    # Live, the entry is a step in the level. It starts no wave, but the reach starts again.
    after = np.array(live.stored_flows())[160:]
    assert (after["low"] <= true.flow[160:]).all()
    assert (true.flow[160:] <= after["high"]).all()
    is_plain = ~is_fallback(after)
    assert not is_plain[0]
    assert is_plain[-1]
    assert after["flow"][is_plain] == pytest.approx(true.flow[160:][is_plain], rel=0.03)
    assert live.report("sewer")["volume"] == pytest.approx(true.volume[-1], abs=3)
