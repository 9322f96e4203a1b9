"""Series, and those that the page charts for each point, well and sensor."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from stillwell.station.model import StationFile
from stillwell.totals.wells.sums import ANY_PUMP


class Quantity(StrEnum):
    """What a series is of."""

    RAIN = "rain"
    LEVEL = "level"
    FLOW = "flow"
    PUMPED = "pumped"
    INFLOW = "inflow"
    RUNNING = "running"  # the share of the time in which a pump ran
    CAPACITY = "capacity"


class Row(NamedTuple):
    """A stretch of time, in SI. None is unknown."""

    start: float
    end: float
    value: float | None = None  # the mean over the time measured; of rain, the depth
    low: float | None = None  # its 95 % interval
    high: float | None = None
    least: float | None = None  # of the readings
    greatest: float | None = None
    volume: float | None = None
    at_least: bool = False
    coverage: float = 0.0
    flags: tuple[str, ...] = ()


@dataclass
class Series:
    """Its rows are in order. Nothing was recorded between two that do not touch."""

    quantity: Quantity
    name: str  # of its sensor, point or well
    pump: str | None = None
    rows: list[Row] = field(default_factory=list)


@dataclass
class View:
    """What is charted together."""

    series: list[Series]
    spill_point: str | None = None
    # The level to hold the chart against: each one's start, end and height.
    crests: list[tuple[float, float, float]] = field(default_factory=list)


def _rain(station: StationFile, gauge: str | None = None) -> list[Series]:
    """Of this gauge, or else of the station's first, if it has any."""
    names = [gauge] if gauge else station.rain_gauges[:1]
    return [Series(Quantity.RAIN, name) for name in names]


def _of_pumps(station: StationFile, well: str, quantity: Quantity) -> list[Series]:
    return [Series(quantity, well, pump) for pump in station.wells[well].pumps or (ANY_PUMP,)]


def _crests(station: StationFile, point: str) -> list[tuple[float, float, float]]:
    return [(own.start, own.end, own.crest) for own in station.points[point].ratings]


def point_view(station: StationFile, name: str) -> View:
    point = station.points[name]
    view = View(_rain(station, point.settings.rain), name if point.settings.spills else None)
    if point.has_head:
        view.series.append(Series(Quantity.LEVEL, point.settings.upstream))
        view.crests = _crests(station, name)
    view.series.append(Series(Quantity.FLOW, name))
    for well, settings in station.wells.items():
        if settings.overflow == name:
            view.series += _of_pumps(station, well, Quantity.RUNNING)
            break
    return view


def well_view(station: StationFile, name: str) -> View:
    well = station.wells[name]
    view = View([*_rain(station), Series(Quantity.LEVEL, well.sensor)], well.overflow)
    if well.spill_level is not None:
        view.crests = [(float("-inf"), float("inf"), well.spill_level)]
    elif well.overflow and station.points[well.overflow].settings.upstream == well.sensor:
        view.crests = _crests(station, well.overflow)
    view.series += [Series(Quantity.INFLOW, name), Series(Quantity.PUMPED, name)]
    view.series += _of_pumps(station, name, Quantity.CAPACITY)
    view.series += _of_pumps(station, name, Quantity.RUNNING)
    return view


def sensor_view(station: StationFile, name: str) -> View:
    if name in station.rain_gauges:
        return View(_rain(station, name))
    return View([*_rain(station), Series(Quantity.LEVEL, name)])


VIEWS = {"point": point_view, "well": well_view, "sensor": sensor_view}
