"""Each cause of a verdict, through a real recorder on a clock that the test moves."""

import math
import random
import shutil
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from types import SimpleNamespace

import pytest

from stillwell.daemon.health import upkeep
from stillwell.daemon.health.concerns import Steadier
from stillwell.daemon.health.judge import Judge, Surroundings
from stillwell.daemon.recorder import Recorder
from stillwell.drivers import Reading
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import ready_kernel
from stillwell.record import Flag
from stillwell.station.reader import read_station_file
from stillwell.status import HUNG, Health, OutputStatus, PublisherStatus, WellNow
from stillwell.tables.prepare import prepare_tables
from support.live import POWER
from support.stations import write_station

WELL = "[sensor.well]\n"
POINT = f'[flow.q]\nupstream = "well"\ndatum = 0\nmax_head = 2\n{POWER}'
ALARM = '[alarm.high]\nsensor = "well"\nabove = 1'
CALM = Surroundings({}, {}, reload_problem=None, tables_problem=None)
FINE = Health("ok", [])
DEAD = Flag.NO_REPLY


class Site:
    def __init__(self, folder, stack, monkeypatch, parts, step, has_tables):
        self.now = 1000.0
        self.step = step
        self.around = CALM
        self.verdicts = []
        self._folder = folder
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        monkeypatch.setattr(time, "time", lambda: 1_800_000_000 + self.now)
        self.free(0.5, monkeypatch)
        station = self._read(parts)
        self.journal = stack.enter_context(closing(Journal(folder / "state", station.journal, "b")))
        self.recorder = Recorder(station, self.journal, ready_kernel(), lambda *_: None)
        self.judge = Judge(station, self.recorder, self.journal)
        if has_tables:
            self.load()

    @staticmethod
    def free(share, monkeypatch):
        disk = SimpleNamespace(total=8e9, free=share * 8e9)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)

    def _read(self, parts):
        keys = f'interval = {self.step}\nclock = "trusted"'
        return read_station_file(write_station(self._folder, *parts, station=keys))

    def load(self):
        self.recorder.load(prepare_tables(self.recorder.table_requests))

    def reload(self, *parts):
        station = self._read(parts)
        self.recorder.use_station(station, prepare_tables(self.recorder.table_requests))
        self.judge.use_station(station)

    def _reading(self, given):
        if isinstance(given, Flag):
            return Reading(math.nan, self.now, given)
        value, flags = given if isinstance(given, tuple) else (given, 0)
        return Reading(value, self.now, flags)

    def run(self, cycles, **values):
        """A value is a level, the flag of a failure, or a level and its flags."""
        looks = math.ceil(self.step / 5)
        for _ in range(cycles):
            self.recorder.record([(name, self._reading(own)) for name, own in values.items()])
            for _ in range(looks):
                self.judge.look(self.around)
                self.verdicts.append(self.judge.verdict)
                self.now += self.step / looks
        return self.verdicts[-1]

    @property
    def changes(self):
        return sum(before != after for before, after in pairwise(self.verdicts))


@pytest.fixture
def site_of(tmp_path, monkeypatch):
    with ExitStack() as stack:
        yield lambda *parts, step=1, has_tables=True: Site(
            tmp_path, stack, monkeypatch, parts, step, has_tables
        )


def says(verdict, state, *words):
    """Each of these is in a reason of its own, and there is no other reason."""
    assert verdict.state == state, verdict
    assert len(verdict.reasons) == len(words), verdict
    for word, reason in zip(words, verdict.reasons, strict=True):
        assert word in reason


@pytest.mark.parametrize(("step", "passed_over", "enough"), [(1, 4, 2), (30, 2, 1), (900, 1, 1)])
def test_a_dead_sensor_is_a_failure_and_a_spill_is_none(site_of, step, passed_over, enough):
    site = site_of(WELL, POINT, ALARM, step=step)
    assert site.run(3, well=1.5) == FINE
    site.run(passed_over, well=DEAD)
    site.run(2, well=1.5)
    assert site.changes == 0
    dead = site.run(passed_over + enough, well=DEAD)
    says(dead, "failure", '"q" cannot be measured, because sensor "well"', '"high" is blind')
    assert site.run(math.ceil(11 / step), well=1.5) == FINE


def test_a_station_is_not_ok_before_it_has_measured(site_of):
    site = site_of(WELL, POINT, has_tables=False)
    says(site.judge.verdict, "attention", "starting")
    says(site.run(60, well=0.1), "attention", "tables")
    site.around = CALM._replace(tables_problem="failed")
    says(site.run(1, well=0.1), "failure", "tables could not be built")
    site.around = CALM
    site.load()
    assert site.run(1, well=0.1) == FINE


def test_a_first_reading_that_fails_does_not_wait_for_a_second(site_of):
    site = site_of(WELL, POINT, step=900)
    site.run(1, well=DEAD)
    assert [own.state for own in site.verdicts[:2]] == ["attention", "failure"]
    assert site.changes == 1


@pytest.mark.parametrize("good_cycles", [0, 3])
def test_readings_that_do_not_come_are_a_failure(site_of, good_cycles):
    site = site_of(WELL, POINT)
    if good_cycles:
        site.run(good_cycles, well=0.1)
    says(site.run(10), "failure", "not being read")


@pytest.mark.parametrize(("step", "cycles"), [(1, 1500), (60, 600)])
def test_a_sensor_that_fails_one_reading_in_four_gives_a_steady_verdict(site_of, step, cycles):
    site = site_of(WELL, POINT, step=step)
    draw = random.Random(1)
    for _ in range(cycles):
        site.run(1, well=draw.choice([DEAD, Flag.BAD_REPLY]) if draw.random() < 0.25 else 0.1)
    assert any("fails often" in reason for reason in site.verdicts[-1].reasons)
    assert site.changes <= 12


def test_a_fault_that_comes_and_goes_is_held(site_of):
    site = site_of(WELL, POINT)
    for _ in range(12):
        site.run(30, well=0.1)
        site.run(30, well=DEAD)
    assert site.changes == 3


def test_a_fallback_and_a_sensor_that_serves_nothing_need_attention(site_of):
    site = site_of(WELL + 'fallback = "spare"', "[sensor.spare]", POINT)
    assert site.run(2, well=0.1, spare=0.1) == FINE
    says(site.run(7, well=0.1, spare=DEAD), "attention", 'sensor "spare" does not answer')
    says(site.run(12, well=DEAD, spare=0.1), "attention", 'sensor "well"', "by its fallback")
    assert site.run(7, well=DEAD, spare=DEAD).state == "failure"


def test_the_sensors_of_a_station_without_points_are_its_figures(site_of):
    says(site_of(WELL).run(7, well=Flag.BROKEN_LOOP), "failure", "broken loop")


@pytest.mark.parametrize(
    ("reading", "word"),
    [
        (-40.0, "far below"),
        (3.0, "lower bound"),
        (50.0, "far above"),
        ((0.1, Flag.DEVICE_WARNING), "warning"),
        ((0.1, Flag.SENSOR_OVER_RANGE), "end of its range"),
    ],
)
def test_a_doubtful_value_is_not_ok(site_of, reading, word):
    verdict = site_of(WELL, POINT).run(7, well=reading)
    assert verdict.state != "ok"
    assert word in " ".join(verdict.reasons)


def test_a_well_without_its_level_is_a_failure(site_of):
    alarm = '[alarm.soon]\nwell = "w"\nwatch = "time-to-spill"\nbelow = "10 min"'
    site = site_of(WELL, '[well.w]\nsensor = "well"\narea = 3\nspill_level = 3', alarm)
    assert site.run(40, well=1.0) == FINE
    says(site.run(7, well=DEAD), "failure", 'well "w"', '"soon" is blind')


def test_a_well_that_is_read_too_slowly_is_a_failure(site_of):
    site = site_of(WELL, '[well.w]\nsensor = "well"\narea = 3', step=300)
    says(site.run(3, well=1.0), "failure", "shorten")


def test_a_well_s_lasting_reason_needs_attention_and_a_passing_one_none():
    steadier = Steadier()
    for now in range(0, 120, 30):
        well = WellNow(reasons=["contact-contradicted", "no-steady-rate", "pumps-not-seen"])
        steadier.see(upkeep.of_well("w", well), now)
    says(steadier.verdict(), "attention", "may be stuck")


def test_a_backlog_needs_attention_while_it_grows(site_of):
    site = site_of(WELL, POINT)

    def after(backlogs, connected=True, problem=None):
        for backlog in backlogs:
            link = PublisherStatus(connected, backlog, problem and f"{problem} {backlog}")
            site.around = CALM._replace(publishers={"scada": link})
            site.run(1, well=0.1)
        return site.verdicts[-1]

    assert after(range(10), connected=False) == FINE
    says(after(range(10, 30), False, "refused"), "attention", "not connected")
    assert after(range(30, 0, -1)) == FINE
    assert after([0, 1, 2] * 30) == FINE
    says(after(range(70)), "attention", "growing backlog")
    assert site.changes == 3


def test_the_box_s_own_troubles_need_attention(site_of, monkeypatch):
    site = site_of(WELL, POINT)
    site.around = CALM._replace(reload_problem="refused")
    says(site.run(1, well=0.1), "attention", "reload was refused")
    site.around = CALM._replace(outputs={"plc": OutputStatus(False, "port in use")})
    says(site.run(6, well=0.1), "attention", 'output "plc"')
    site.around = CALM
    site.free(0.05, monkeypatch)
    says(site.run(12, well=0.1), "attention", "nearly full")
    site.free(0.5, monkeypatch)
    site.journal.books.damage = "the journal was damaged"
    says(site.run(22, well=0.1), "attention", "damaged")
    site.journal.books.damage = None
    site.recorder.clock.is_trusted = False
    monkeypatch.setattr(time, "time", lambda: site.now)
    says(site.run(12, well=0.1), "attention", "clock")


def test_a_reload_brings_its_checks_and_drops_what_it_removes(site_of):
    site = site_of(WELL, "[sensor.spare]", POINT)
    assert site.run(7, well=0.1, spare=DEAD).state == "attention"
    site.reload(WELL, POINT)
    assert site.run(1, well=0.1) == FINE
    site.reload(WELL + 'check_every = "30 d"', POINT)
    says(site.run(1, well=0.1), "attention", "stillwell logbook check")


def test_a_recorder_that_stood_still_is_a_failure_for_a_while_after(site_of):
    site = site_of(WELL, POINT)
    site.run(2, well=0.1)
    site.now += 11
    assert site.judge.verdict is HUNG
    assert site.run(5, well=0.1) == HUNG
    assert site.run(7, well=0.1) == FINE


def test_a_large_station_gives_its_gravest_reasons_and_no_more(site_of):
    names = [f"s{number}" for number in range(30)]
    site = site_of(*(f"[sensor.{name}]" for name in names), WELL, POINT)
    verdict = site.run(7, well=DEAD, **dict.fromkeys(names, DEAD))
    assert len(verdict.reasons) == 13
    assert verdict.reasons[0].startswith('point "q"')
