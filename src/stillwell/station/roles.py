"""Checks that each sensor measures what the table that names it needs."""

from collections.abc import Mapping

from stillwell.files.toml_file import Key, TomlFile
from stillwell.hydraulics.law import Method
from stillwell.sensors.settings import Sensor
from stillwell.station.model import Point, spill_level_of
from stillwell.station.settings import AlarmSettings
from stillwell.station.well_alarms import WellAlarm
from stillwell.station.well_settings import WellSettings

_OF_HEADS = ("datum", "max_depth", "spill_start", "spill_end")


def _check_role(
    file: TomlFile, key: Key, name: str | None, sensors: Mapping[str, Sensor], *wanted: str
) -> None:
    if name and name in sensors and sensors[name].quantity not in wanted:
        file.report(
            key,
            f'sensor "{name}" has measures = "{sensors[name].measures}", where "{wanted[0]}" is '
            "needed; name another sensor, or correct that one",
        )


def _check_point(file: TomlFile, name: str, point: Point, sensors: Mapping[str, Sensor]) -> None:
    key = ("flow", name)
    settings = point.settings
    methods = {rating.law.method for rating in point.ratings}
    if Method.METER in methods and len(methods) > 1:
        file.report((*key, "rating"), "a meter and a law of the head need a point each; split them")
        return
    if Method.VELOCITY in methods and not settings.velocity:
        file.report((*key, "velocity"), "missing; this law needs a sensor of velocity: name it")
    elif settings.velocity and Method.VELOCITY not in methods:
        file.report((*key, "velocity"), 'this law cannot use it; set law = "area-velocity"')
    for unused in _OF_HEADS:
        if unused in settings.model_fields_set and not point.has_head:
            file.report((*key, unused), "a meter has no head; remove this key")
    needs = {
        "upstream": "level" if point.has_head else "flow",
        "downstream": "level",
        "velocity": "velocity",
        "spill_switch": "contact",
        "rain": "rain",
    }
    for role, wanted in needs.items():
        _check_role(file, (*key, role), getattr(settings, role), sensors, wanted)


def check_roles(
    file: TomlFile,
    sensors: Mapping[str, Sensor],
    points: Mapping[str, Point],
    wells: Mapping[str, WellSettings],
) -> None:
    for name, sensor in sensors.items():
        _check_role(file, ("sensor", name, "fallback"), sensor.fallback, sensors, sensor.quantity)
        _check_role(file, ("sensor", name, "compare"), sensor.compare, sensors, sensor.quantity)
        if sensor.measures == "rain" and (name in points or name in wells):
            file.report(
                ("sensor", name),
                "a point or a well has this name, and `daily` needs it; rename one",
            )
    for name, point in points.items():
        _check_point(file, name, point, sensors)
    for name, well in wells.items():
        _check_role(file, ("well", name, "sensor"), well.sensor, sensors, "level")
        _check_role(file, ("well", name, "meter"), well.meter, sensors, "flow")
        for pump in well.pumps:
            _check_role(file, ("well", name, "pumps"), pump, sensors, "contact", "level")


def check_well_alarms(
    file: TomlFile,
    alarms: Mapping[str, AlarmSettings],
    wells: Mapping[str, WellSettings],
    points: Mapping[str, Point],
) -> None:
    for name, alarm in alarms.items():
        if not (isinstance(alarm, WellAlarm) and alarm.well in wells):
            continue
        well = wells[alarm.well]
        if alarm.pump and alarm.pump not in well.pumps:
            file.report(
                ("alarm", name, "pump"),
                f'"{alarm.pump}" is not among the `pumps` of well.{alarm.well}; name one of those, '
                "or remove this key",
            )
        if alarm.watch.startswith("time-to-spill") and spill_level_of(well, points) is None:
            file.report(
                ("alarm", name, "watch"),
                f"well.{alarm.well} has no one level to spill at; give it `spill_level`",
            )
