"""What is allowed in a station file, but is more likely a mistake. `check` and the daemon warn."""

from stillwell.station.doubts.alarms import alarm_doubts
from stillwell.station.doubts.bare_numbers import bare_number_doubts
from stillwell.station.doubts.doubt import Doubt, worded
from stillwell.station.doubts.links import host_doubts, output_doubts, publisher_doubts
from stillwell.station.doubts.points import point_doubts
from stillwell.station.doubts.sensors import sensor_doubts
from stillwell.station.doubts.wells import well_doubts
from stillwell.station.model import StationFile

__all__ = ["Doubt", "doubts_of", "worded"]


def doubts_of(station: StationFile) -> list[Doubt]:
    """Those that need no device and no table."""
    found: list[Doubt | None] = []
    for name in station.sensors:
        found += sensor_doubts(station, name)
    for name, point in station.points.items():
        found += point_doubts(station, name, point)
    for name, well in station.wells.items():
        if ("sensor", well.sensor) not in station.unsurveyed:
            found += well_doubts(station, name, well)
    for name, alarm in station.alarms.items():
        found += alarm_doubts(station, name, alarm)
    found += bare_number_doubts(station)
    found += host_doubts(station)
    found += publisher_doubts(station)
    found += output_doubts(station)
    return list(dict.fromkeys(filter(None, found)))
