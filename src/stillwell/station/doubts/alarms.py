"""The likely mistakes in an `[alarm.NAME]` table."""

from collections.abc import Iterator

from stillwell.station.doubts.doubt import WIDEST_MARGIN, Doubt
from stillwell.station.doubts.elevations import far_doubt, is_near
from stillwell.station.model import StationFile
from stillwell.station.settings import AlarmSettings, FlowAlarm, LevelAlarm, MeterAlarm, RainAlarm
from stillwell.station.well_alarms import CapacityAlarm


def _level_doubts(station: StationFile, name: str, alarm: LevelAlarm) -> Iterator[Doubt]:
    sensor = station.sensors[alarm.sensor]
    limit = alarm.limit
    key = ("alarm", name, alarm.side)
    lowest = max(sensor.reach[0], sensor.plausible[0])
    highest = min(sensor.reach[1], sensor.plausible[1])
    if not is_near(station, alarm.sensor, limit):
        yield far_doubt(station, alarm.sensor, key, f"the limit of alarm.{name}", limit)
    elif not lowest < limit < highest:
        end = f"above {highest:g}" if limit >= highest else f"below {lowest:g}"
        yield Doubt(
            key,
            f'sensor "{alarm.sensor}" gives no level {end} m, so this alarm would never change; '
            "give the limit as a level on the station datum, with its unit",
        )
    if (alarm.hysteresis or 0.0) >= 5 * WIDEST_MARGIN:
        yield Doubt(
            ("alarm", name, "hysteresis"),
            f"the level would have to go back {alarm.hysteresis:g} m to clear this alarm; give the "
            f'unit, as in "{alarm.hysteresis:g} mm"',
        )


def alarm_doubts(station: StationFile, name: str, alarm: AlarmSettings) -> Iterator[Doubt]:
    if isinstance(alarm, LevelAlarm) and ("sensor", alarm.sensor) not in station.unsurveyed:
        yield from _level_doubts(station, name, alarm)
    stops_at_zero = isinstance(alarm, FlowAlarm | MeterAlarm | RainAlarm | CapacityAlarm)
    if stops_at_zero and alarm.above and (alarm.hysteresis or 0.0) > alarm.above > 0:
        yield Doubt(
            ("alarm", name, "hysteresis"),
            "it is more than the limit, so this alarm would never clear; check its unit",
        )
