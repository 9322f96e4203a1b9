"""Reads the station file, and reports everything wrong with it at once."""

from collections.abc import Mapping
from pathlib import Path

from stillwell.drivers import BusSensor, BusSettings
from stillwell.errors import suggest
from stillwell.files.toml_file import Key, TomlFile
from stillwell.journal.settings import JournalSettings
from stillwell.outputs import OutputSettings
from stillwell.plugins import plugin_names
from stillwell.publishers import PublisherSettings
from stillwell.sensors.settings import Sensor
from stillwell.station.model import StationFile
from stillwell.station.point_reader import read_point
from stillwell.station.roles import check_roles, check_well_alarms
from stillwell.station.settings import (
    SENSOR_ALARMS,
    AlarmSettings,
    FlowAlarm,
    LevelAlarm,
    StationSettings,
    WebSettings,
)
from stillwell.station.table_reader import Model, Table, check_reference, read_plugin, validated
from stillwell.station.well_alarms import WELL_ALARMS, DurationAlarm
from stillwell.station.well_settings import WellSettings

SECTIONS = (
    "station",
    "journal",
    "bus",
    "sensor",
    "flow",
    "well",
    "alarm",
    "publisher",
    "output",
    "web",
)
# What `init` writes for a datum, since any number would look usable.
UNSURVEYED = "?"
SURVEYS = {
    "sensor": "write the elevation of the sensor's zero, or of a radar's face; "
    "`stillwell probe STATION SENSOR --staff LEVEL` finds it",
    "flow": "write the elevation of the crest or invert, on the same datum as the sensor's",
}


def _check_ports(file: TomlFile, buses: Mapping[str, BusSettings]) -> None:
    owners: dict[str, str] = {}
    for name, bus in buses.items():
        if bus.port_name and (owner := owners.setdefault(bus.port_name, name)) != name:
            file.report(
                ("bus", name), f"[bus.{owner}] has the same port; put all its sensors on one bus"
            )


def _sensor(file: TomlFile, name: str, table: Table, buses: Mapping[str, Table]) -> Sensor | None:
    key = ("sensor", name)
    check_reference(file, (*key, "fallback"), table.get("fallback"), "sensor")
    if table.get("fallback") == name:
        file.report((*key, "fallback"), "a sensor cannot stand in for itself; name another")
    check_reference(file, (*key, "compare"), table.get("compare"), "sensor")
    if table.get("compare") == name:
        file.report((*key, "compare"), "a sensor always agrees with itself; name another")
    check_reference(file, (*key, "bus"), table.get("bus"), "bus")
    if "driver" not in table and "bus" not in table:
        return validated(file, key, Sensor, table, ["driver"])
    sensor = read_plugin(file, key, table, Sensor)
    if isinstance(sensor, BusSensor):
        kind = buses.get(sensor.bus, {}).get("kind")
        if kind in plugin_names("buses") and kind not in sensor.bus_kinds:
            file.report(
                (*key, "bus"),
                f'"{sensor.bus}" is of kind "{kind}"; driver "{table["driver"]}" needs a bus of '
                f"kind {' or '.join(sensor.bus_kinds)}",
            )
    return sensor


def _output(file: TomlFile, name: str, table: Table) -> OutputSettings | None:
    key = ("output", name)
    output = read_plugin(file, key, table, OutputSettings)
    for reference in output.references() if output else ():
        check_reference(file, (*key, *reference.key), reference.name, reference.section)
    return output


def _alarm_model(table: Table, sensors: Mapping[str, Sensor | None]) -> type[AlarmSettings] | None:
    """None while its sensor is at fault, since the unit of its limit is then not known."""
    if "point" in table:
        return FlowAlarm
    if "well" in table:
        return WELL_ALARMS.get(str(table.get("watch")), DurationAlarm)
    name = table.get("sensor")
    if not (isinstance(name, str) and name in sensors):
        return LevelAlarm
    sensor = sensors[name]
    return SENSOR_ALARMS[sensor.quantity] if sensor else None


def _alarm(
    file: TomlFile, name: str, table: Table, sensors: Mapping[str, Sensor | None]
) -> AlarmSettings | None:
    key = ("alarm", name)
    model = _alarm_model(table, sensors)
    alarm = file.validate(key, model, table, ["point", "well"]) if model else None
    for own_key, section in (("sensor", "sensor"), ("point", "flow"), ("well", "well")):
        check_reference(file, (*key, own_key), table.get(own_key), section)
    return alarm


def _well(file: TomlFile, name: str, table: Table) -> WellSettings | None:
    key = ("well", name)
    well = file.validate(key, WellSettings, table)
    for own_key, section in (("sensor", "sensor"), ("overflow", "flow"), ("meter", "sensor")):
        check_reference(file, (*key, own_key), table.get(own_key), section)
    if isinstance(table.get("pumps"), list):
        for pump in table["pumps"]:
            check_reference(file, (*key, "pumps"), pump, "sensor")
    if name in file.named_tables("flow"):
        file.report(key, f"[flow.{name}] has this name too; rename one")
    return well


def _valid(models: Mapping[str, Model | None]) -> dict[str, Model]:
    return {name: model for name, model in models.items() if model is not None}


def _take_unsurveyed(file: TomlFile, is_draft: bool) -> frozenset[Key]:
    """The tables whose datum has yet to be filled in. It is taken out of them."""
    keys = set()
    for section, fix in SURVEYS.items():
        for name, table in file.named_tables(section).items():
            if table.get("datum") == UNSURVEYED:
                del file.content[section][name]["datum"]
                keys.add((section, name))
                if not is_draft:
                    file.report((section, name, "datum"), f"not filled in yet; {fix}")
    return frozenset(keys)


def read_station_file(path: Path, text: str | None = None, is_draft: bool = False) -> StationFile:
    """Raises InputError with every problem found, each with its line, key and fix.

    A draft may have datums that are not filled in yet.
    """
    file = TomlFile(path, text)
    unsurveyed = _take_unsurveyed(file, is_draft)
    for section in file.content.keys() - SECTIONS:
        if isinstance(file.content[section], dict | list):
            file.report((section,), f"unknown table; {suggest(section, SECTIONS)}")
        else:
            file.report((section,), "this key is in no table; move it under one, such as [station]")
    settings = file.validate(("station",), StationSettings, file.content.get("station", {}))
    journal = file.validate(("journal",), JournalSettings, file.content.get("journal", {}))
    bus_tables = file.named_tables("bus")
    sensor_tables = file.named_tables("sensor")
    if not sensor_tables:
        file.report(("sensor",), "there is nothing to measure; add a [sensor.NAME] table")
    buses = {
        name: read_plugin(file, ("bus", name), table, BusSettings)
        for name, table in bus_tables.items()
    }
    sensors = {
        name: _sensor(file, name, table, bus_tables) for name, table in sensor_tables.items()
    }
    points = {
        name: point
        for name, table in file.named_tables("flow").items()
        if (point := read_point(file, name, table, settings or StationSettings(id="?")))
    }
    publishers = {
        name: read_plugin(file, ("publisher", name), table, PublisherSettings)
        for name, table in file.named_tables("publisher").items()
    }
    outputs = {
        name: _output(file, name, table) for name, table in file.named_tables("output").items()
    }
    wells = {name: _well(file, name, table) for name, table in file.named_tables("well").items()}
    alarms = {
        name: _alarm(file, name, table, sensors)
        for name, table in file.named_tables("alarm").items()
    }
    web = None
    if "web" in file.content:
        web = file.validate(("web",), WebSettings, file.content["web"])
    _check_ports(file, _valid(buses))
    check_roles(file, _valid(sensors), points, _valid(wells))
    check_well_alarms(file, _valid(alarms), _valid(wells), points)
    file.raise_problems()
    assert settings is not None
    assert journal is not None
    return StationFile(
        path=path,
        settings=settings,
        journal=journal,
        buses=_valid(buses),
        sensors=_valid(sensors),
        points=points,
        publishers=_valid(publishers),
        wells=_valid(wells),
        alarms=_valid(alarms),
        web=web,
        text=file.text,
        unsurveyed=unsurveyed,
        outputs=_valid(outputs),
    )
