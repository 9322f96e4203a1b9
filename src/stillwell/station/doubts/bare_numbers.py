"""Numbers with no unit that are so large in SI that a smaller unit was likely meant."""

from collections.abc import Iterator
from typing import NamedTuple

from stillwell.files.toml_file import Key, TomlFile
from stillwell.station.doubts.doubt import Doubt
from stillwell.station.model import StationFile
from stillwell.station.settings import FlowAlarm, MeterAlarm
from stillwell.station.well_alarms import CapacityAlarm
from stillwell.units import is_bare


class _Slip(NamedTuple):
    least: float  # in SI: from here up, a bare number is doubted
    bare_unit: str
    likely_unit: str


# These limits are our choice. A number that is written with its unit is never doubted.
_CUTOFF = _Slip(0.05, "m3/s", "L/s")
_FLOW = _Slip(0.5, "m3/s", "L/s")
_JUMP = _Slip(10.0, "m", "mm")
_DEPTH = _Slip(200.0, "m", "mm")


def _candidates(station: StationFile) -> Iterator[tuple[Key, float | None, _Slip]]:
    """A law of the level alone has a greatest flow, and `check` holds its limits to that."""
    for name, sensor in station.sensors.items():
        if sensor.quantity == "level":
            yield ("sensor", name, "spike"), sensor.spike, _JUMP
            yield ("sensor", name, "span"), sensor.span, _DEPTH
    for name, point in station.points.items():
        yield ("flow", name, "max_depth"), point.settings.max_depth, _DEPTH
        if point.is_measured:
            yield ("flow", name, "cutoff"), point.settings.cutoff, _CUTOFF
    for name, well in station.wells.items():
        yield ("well", name, "least_pump_flow"), well.least_pump_flow, _FLOW
        yield ("well", name, "rated_flow"), max(well.rated_flow, default=None), _FLOW
    for name, alarm in station.alarms.items():
        is_of_measured_point = (
            isinstance(alarm, FlowAlarm) and station.points[alarm.point].is_measured
        )
        if is_of_measured_point or isinstance(alarm, MeterAlarm | CapacityAlarm):
            yield ("alarm", name, alarm.side), alarm.limit, _FLOW


def bare_number_doubts(station: StationFile) -> Iterator[Doubt]:
    large = [
        (key, value, slip)
        for key, value, slip in _candidates(station)
        if value and value >= slip.least
    ]
    if not large:
        return
    content = TomlFile(station.path, station.text).content
    for key, value, slip in large:
        section, name, own_key = map(str, key)
        written = content[section][name].get(own_key, [])
        numbers = written if isinstance(written, list) else [written]
        if any(map(is_bare, numbers)):
            yield Doubt(
                key,
                f"a bare number is in {slip.bare_unit}: did you mean "
                f'"{value:g} {slip.likely_unit}"? If not, write "{value:g} {slip.bare_unit}"',
            )
