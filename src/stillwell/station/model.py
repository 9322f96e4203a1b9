"""A station, as its file describes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from stillwell.drivers import BusSensor, BusSettings, DirectSensor
from stillwell.errors import InputError, suggest
from stillwell.files.toml_file import Key
from stillwell.hydraulics.law import Downstream, Law, Method
from stillwell.journal.settings import JournalSettings
from stillwell.outputs import OutputSettings
from stillwell.publishers import PublisherSettings
from stillwell.record import Channels
from stillwell.sensors.settings import Sensor
from stillwell.station.settings import (
    AlarmSettings,
    PointSettings,
    StationSettings,
    WebSettings,
)
from stillwell.station.well_settings import WellSettings
from stillwell.tables.prepare import TableRequest


@dataclass(frozen=True)
class Rating:
    """A law, its datum, and the period in which it holds (seconds since 1970)."""

    name: str  # the `law` key
    law: Law
    datum: float
    where: str
    start: float = -math.inf
    end: float = math.inf
    has_datum: bool = True  # whether the file gives it

    @property
    def crest(self) -> float:
        """The level at which water starts to flow."""
        return self.datum + self.law.first_head

    def table_request(self, with_tail: bool) -> TableRequest:
        usable = self.law.downstream is not Downstream.UNUSED
        return TableRequest(self.law, with_tail and usable, self.where)


@dataclass(frozen=True)
class Point:
    """A place where flow is measured, and its ratings."""

    settings: PointSettings
    ratings: tuple[Rating, ...]  # in order of time

    @property
    def sensors(self) -> list[str]:
        """Those that its flow comes from."""
        settings = self.settings
        return [
            name for name in (settings.upstream, settings.downstream, settings.velocity) if name
        ]

    @property
    def inputs(self) -> list[str]:
        """Those, and its spill switch and rain gauge."""
        return [*self.sensors, *filter(None, (self.settings.spill_switch, self.settings.rain))]

    @property
    def has_head(self) -> bool:
        return self.ratings[0].law.method is not Method.METER

    @property
    def is_measured(self) -> bool:
        """Whether a meter or a velocity gives its flow, and not levels alone."""
        return any(rating.law.method is not Method.LEVELS for rating in self.ratings)

    def rating_at(self, time: float) -> Rating:
        for rating in self.ratings:
            if rating.start <= time < rating.end:
                return rating
        raise InputError(f"{self.ratings[0].where}: no rating applies at that time; choose another")


def spill_level_of(well: WellSettings, points: Mapping[str, Point]) -> float | None:
    """As stated; else its overflow's crest, if that is in this well and has never been moved."""
    point = points.get(well.overflow or "")
    if well.spill_level is not None or point is None or point.settings.upstream != well.sensor:
        return well.spill_level
    crests = {rating.crest for rating in point.ratings}
    return min(crests) if max(crests) - min(crests) < 0.01 else None


@dataclass(frozen=True)
class StationFile:
    """Everything that a station file says, checked."""

    path: Path
    settings: StationSettings
    journal: JournalSettings
    buses: dict[str, BusSettings]
    sensors: dict[str, Sensor]
    points: dict[str, Point]
    publishers: dict[str, PublisherSettings]
    wells: dict[str, WellSettings]
    alarms: dict[str, AlarmSettings]
    web: WebSettings | None
    text: str
    # The sensors and points whose datum is still "?", and reads as 0. Only `probe` accepts any.
    unsurveyed: frozenset[Key] = frozenset()
    outputs: dict[str, OutputSettings] = field(default_factory=dict)

    @property
    def channels(self) -> Channels:
        measures = tuple(sensor.quantity for sensor in self.sensors.values())
        if set(measures) <= {"level"}:
            measures = ()
        return Channels(tuple(self.sensors), tuple(self.points), measures)

    @property
    def rain_gauges(self) -> list[str]:
        return [name for name, sensor in self.sensors.items() if sensor.measures == "rain"]

    def bus_of(self, sensor: str) -> BusSettings | None:
        own = self.sensors[sensor]
        return self.buses.get(own.bus) if isinstance(own, BusSensor) else None

    def has_driver(self, sensor: str) -> bool:
        return isinstance(self.sensors[sensor], BusSensor | DirectSensor)

    def interval(self, sensor: str) -> float:
        own = self.sensors[sensor]
        return max(own.interval or self.settings.interval, own.shortest_interval)

    def period(self, sensor: str) -> float:
        """The time between its readings: its interval, unless a reading takes longer."""
        return max(self.interval(sensor), self.sensors[sensor].measuring_time)

    def is_surveyed(self, point: str) -> bool:
        """Whether every datum that the point's head and tail need is filled in."""
        sensors = [("sensor", name) for name in self.points[point].sensors]
        return self.unsurveyed.isdisjoint([("flow", point), *sensors])

    def point(self, name: str) -> Point:
        if name not in self.points:
            raise InputError(
                f"{self.path}: there is no [flow.{name}]; {suggest(name, self.points)}"
            )
        return self.points[name]
