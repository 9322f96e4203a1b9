"""Builds the flow computer that a station file describes."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from stillwell.cache import digest
from stillwell.computer.computer import Computer, Plan
from stillwell.computer.reaches import reaches_of
from stillwell.hydraulics.law import Method
from stillwell.hydraulics.velocity_law import VelocityLaw
from stillwell.kernel.levels import NO_SENSOR, SENSOR
from stillwell.kernel.loader import Kernel
from stillwell.kernel.points import NO_TABLE, PERIOD, POINT
from stillwell.record import LEVEL_PLACES, VALUE_PLACES, Flag, Records
from stillwell.station.model import Point, Rating, StationFile
from stillwell.station.reach import highest_level, lowest_head
from stillwell.tables.prepare import TableRequest
from stillwell.tables.table import Table

Prepare = Callable[[Sequence[TableRequest]], list[Table]]


def compared_pairs(station: StationFile) -> list[tuple[str, str]]:
    return [(name, own.compare) for name, own in station.sensors.items() if own.compare]


def with_companions(station: StationFile, names: Iterable[str]) -> set[str]:
    """These sensors, and those that stand in for them or are compared with them."""
    found = set(names)
    pairs = compared_pairs(station)
    for _ in station.sensors:
        found |= {fallback for name in found if (fallback := station.sensors[name].fallback)}
        found |= {name for pair in pairs if found.intersection(pair) for name in pair}
    return found


def _sensor_rows(station: StationFile) -> Records:
    channel_of = {name: channel for channel, name in enumerate(station.sensors)}
    rows = np.zeros(len(station.sensors), SENSOR)
    compared = {name for pair in compared_pairs(station) for name in pair}
    for row, (name, sensor) in zip(rows, station.sensors.items(), strict=True):
        row["datum"] = sensor.datum
        row["sign"] = sensor.sign
        row["scale"] = 10.0 ** (LEVEL_PLACES if sensor.quantity == "level" else VALUE_PLACES)
        row["u_relative"] = sensor.u_relative
        row["is_one_way"] = sensor.is_one_way
        if sensor.measures == "contact":
            row["is_contact"] = True
            # An inverted contact is 1 − its reading.
            row["datum"] = sensor.inverted
        row["u_random"], row["u_systematic"] = sensor.uncertainties(0.0)
        row["least_reading"], row["greatest_reading"] = sensor.saturated_readings()
        row["high_water_flag"] = Flag.SENSOR_UNDER_RANGE
        if sensor.rises_with_water:
            row["high_water_flag"] = Flag.SENSOR_OVER_RANGE
        row["lowest"], row["highest"] = sensor.plausible
        row["far_above"] = highest_level(station, name)
        for check in ("max_rate", "spike", "stuck_after"):
            row[check] = getattr(sensor, check) or math.inf
        row["stuck_within"] = sensor.stuck_within
        row["window"] = 1 if sensor.smoothing == "none" else sensor.window
        row["median"] = sensor.smoothing == "median"
        row["fallback"] = channel_of[sensor.fallback] if sensor.fallback else NO_SENSOR
        row["is_compared"] = name in compared
        row["partner"] = channel_of[sensor.compare] if sensor.compare else NO_SENSOR
        row["compare_within"] = sensor.compare_within or 0.0
        row["compare_for"] = sensor.compare_for
    rows["seen_clock"] = -math.inf
    rows["disagree_clock"] = math.inf
    rows["good_level"] = math.nan
    rows["still_level"] = math.nan
    rows["good_clock"] = -math.inf
    return rows


class _Tables:
    """Points with the same law share a table."""

    def __init__(self) -> None:
        self.requests: list[TableRequest] = []
        self._places: dict[str, int] = {}

    def place_of(self, request: TableRequest) -> int:
        place = self._places.setdefault(request.cache_name, len(self.requests))
        if place == len(self.requests):
            self.requests.append(request)
        return place


def _period(station: StationFile, point: Point, rating: Rating, tables: _Tables) -> np.void:
    law = rating.law
    row = np.zeros(1, PERIOD)[0]
    row["datum"] = rating.datum
    row["start"] = rating.start
    row["end"] = rating.end
    row["method"] = law.method
    row["fastest_steady_rate"] = law.fastest_steady_rate
    row["table"] = NO_TABLE
    row["fallback_table"] = NO_TABLE
    if law.method is Method.METER:
        row["u_model"] = law.u_model or 0.0
        return row
    row["table"] = tables.place_of(rating.table_request(point.settings.downstream is not None))
    row["lowest_head"] = lowest_head(station, point, rating)
    if isinstance(law, VelocityLaw):
        row["least_wetting_head"] = law.min_depth or 0.0
        if law.fallback:
            row["fallback_table"] = tables.place_of(TableRequest(law.fallback, False, rating.where))
    return row


def plan_computer(station: StationFile, kernel: Kernel) -> tuple[Computer, list[TableRequest]]:
    """A computer, and the tables that it must load before it can give flows."""
    channel_of: dict[str | None, int] = {name: at for at, name in enumerate(station.sensors)}
    channel_of[None] = NO_SENSOR
    tables = _Tables()
    periods: list[np.void] = []
    points = np.zeros(len(station.points), POINT)
    for row, point in zip(points, station.points.values(), strict=True):
        settings = point.settings
        row["upstream"] = channel_of[settings.upstream]
        row["downstream"] = channel_of[settings.downstream]
        row["velocity"] = channel_of[settings.velocity]
        row["switch"] = channel_of[settings.spill_switch]
        row["cutoff"] = settings.cutoff
        row["max_tail_age"] = settings.max_downstream_age or 0.0
        row["closing_delay"] = max(settings.switch_debounce, settings.spill_min_duration)
        row["opening_delay"] = settings.switch_debounce
        row["switch_tolerance"] = settings.switch_tolerance
        row["switch_patience"] = settings.switch_patience
        row["first_period"] = len(periods)
        row["period_count"] = len(point.ratings)
        periods += [_period(station, point, rating, tables) for rating in point.ratings]
    points["anchor_clock"] = -math.inf
    points["unsteady_until"] = -math.inf
    points["anchor_level"] = math.nan
    points["switch_position"] = math.nan
    points["disagree_clock"] = math.inf
    rows = _sensor_rows(station)
    plan = Plan(
        station.channels,
        station.sensors,
        rows,
        points,
        np.array(periods, PERIOD),
        reaches_of(station),
    )
    return Computer(kernel, plan), tables.requests


def laws_digest(station: StationFile) -> str:
    """It changes with any law, and with any file that one reads."""
    return digest(
        rating.name.encode() + rating.law.fingerprint()
        for point in station.points.values()
        for rating in point.ratings
    )


def build_computer(station: StationFile, kernel: Kernel, prepare: Prepare) -> Computer:
    computer, requests = plan_computer(station, kernel)
    computer.load(prepare(requests))
    return computer
