"""The likely mistakes in a `[sensor.NAME]` table."""

from collections.abc import Iterator

from stillwell.files.toml_file import Key
from stillwell.formats.modbus_numbers import as_manual_number
from stillwell.sensors.settings import Sensor
from stillwell.station.doubts.doubt import Doubt
from stillwell.station.model import StationFile


def _knows_its_unit(sensor: Sensor) -> bool:
    """A profile gives its device's."""
    return "unit" in sensor.model_fields_set or not hasattr(sensor, "register_")


def sensor_doubts(station: StationFile, name: str) -> Iterator[Doubt]:
    sensor = station.sensors[name]
    key = ("sensor", name)
    is_unsurveyed = key in station.unsurveyed
    if sensor.measures == "distance" and not ("datum" in sensor.model_fields_set or is_unsurveyed):
        yield Doubt(
            (*key, "datum"),
            "missing, so every distance counts down from 0 m; add the elevation of the sensor's "
            "face, which `probe --staff` finds",
        )
    if sensor.measures == "flow" and not _knows_its_unit(sensor):
        yield Doubt((*key, "unit"), 'missing, so m3/s is assumed; add it, as in unit = "L/s"')
    bus = station.bus_of(name)
    if getattr(sensor, "address", None) == 0 and getattr(bus, "is_rtu", False):
        yield Doubt(
            (*key, "address"),
            "0 is for broadcasts, which get no reply on Modbus RTU; give the device's own address, "
            "which `probe --scan` finds",
        )
    register = getattr(sensor, "register_", 0)
    if wire := as_manual_number(register):
        yield Doubt(
            (*key, "register"),
            f"{register} looks like a manual's number, not the address on the wire; if the "
            f"device refuses it, write {wire.as_keys}",
        )
    # The columns of a file can be in mA whatever `unit` says.
    has_loop_keys = sensor.model_fields_set & {"at_4ma", "at_20ma"}
    if has_loop_keys and station.has_driver(name) and not sensor.is_loop:
        yield Doubt(
            (*key, "unit"),
            f'it is "{sensor.unit}", so `at_4ma` and `at_20ma` scale nothing; if the device gives '
            'a current, write unit = "mA"',
        )
    for role in ("fallback", "compare"):
        yield from twin_doubts(station, (*key, role), name, getattr(sensor, role))


def _source(sensor: Sensor) -> tuple[object, ...]:
    """Its driver, and the keys that only that driver has."""
    own_keys = [key for key in type(sensor).model_fields if key not in Sensor.model_fields]
    return type(sensor), *(getattr(sensor, key) for key in own_keys)


def twin_doubts(station: StationFile, key: Key, name: str, other: str | None) -> Iterator[Doubt]:
    """For two sensors that must differ, when one's table was copied from the other's."""
    if not (other and station.has_driver(name)):
        return
    if _source(station.sensors[name]) == _source(station.sensors[other]):
        yield Doubt(
            key,
            f'"{other}" reads the same value of the same device as "{name}"; give each its own '
            "address, register or channel",
        )
