"""What `probe` makes of a sensor: its readings in figures, and what is odd about them."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

from stillwell.commissioning.probe import Probed
from stillwell.files.toml_file import Key
from stillwell.record import QUALITY_NAMES, Flag, flag_names
from stillwell.sensors.quantities import spelled_value
from stillwell.sensors.settings import Sensor
from stillwell.station.doubts import Doubt
from stillwell.station.model import Rating, StationFile
from stillwell.station.reach import FAR, head_sensors, highest_level
from stillwell.units import UNITS, dimension_of, spelling

# m. No sensor resolves less than the first, or reads more than the second.
_LEAST_READING = 1e-7
_GREATEST_READING = 1e5
# m. No water moves this far while `probe` watches it.
_GREATEST_MOVE = 1.0
# m. Noise, drift and a radar's dead zone keep a reading this near to zero, or under it.
_NEAR_ZERO = 0.05
_BELOW_ZERO = -0.15
# m. A sensor whose zero is this far under the crest is expected to stand in water.
_SUBMERGED = 0.5
# m. Two sensors in the same water agree better than this.
_AGREEMENT = 0.1
_USUAL_UNITS = {"length": ("m", "mm", "cm", "ft", "in"), "pressure": ("bar", "mbar", "kPa", "psi")}
_CHECK_KEYS = {Flag.RATE_OF_CHANGE: "max_rate", Flag.SPIKE: "spike", Flag.STUCK: "stuck_after"}


def in_other_units(sensor: Sensor, reading: float) -> dict[str, float]:
    """What a reading in metres would have been, had `unit` been each other of its kind."""
    dimension = dimension_of(sensor.unit) or ""
    if sensor.is_loop or dimension not in _USUAL_UNITS:
        return {}
    units = UNITS[dimension]
    own = next(size for unit, size in units.items() if unit.lower() == spelling(sensor.unit))
    return {
        unit: reading * units[unit] / own for unit in _USUAL_UNITS[dimension] if units[unit] != own
    }


def ratings_served(station: StationFile, name: str, of_spills: bool = False) -> list[Rating]:
    """Those in force now, with a known datum, to which this sensor gives the head."""
    now = time.time()
    return [
        rating
        for place, point in station.points.items()
        if name in head_sensors(station, point) and ("flow", place) not in station.unsurveyed
        if point.settings.spills or not of_spills
        for rating in point.ratings
        if rating.start <= now < rating.end
    ]


def _unit_fix(station: StationFile, name: str, reading: float) -> str:
    """The units in which the reading would give a believable level."""
    sensor = station.sensors[name]
    lowest, highest = sensor.plausible
    highest = min(highest, highest_level(station, name) - FAR)
    if ("sensor", name) in station.unsurveyed:
        lowest = -math.inf
        highest = math.inf
    choices = [
        f'unit = "{unit}" would give {level:.3f} m'
        for unit, metres in in_other_units(sensor, reading).items()
        if _NEAR_ZERO < metres < FAR
        and lowest <= (level := sensor.datum + sensor.sign * metres) <= highest
    ]
    return f": {', '.join(choices)}" if choices else ""


def is_rubbish(sensor: Sensor, probed: Probed) -> bool:
    """Whether the numbers are what bytes give when they are taken for another type."""
    values = probed.values
    # An offset leaves a rounding error where there should be zero.
    least = 0.0 if sensor.zero != sensor.datum or sensor.is_loop else _LEAST_READING
    if any(0 < abs(value) < least or abs(value) > _GREATEST_READING for value in values):
        return True
    size = max(map(abs, values), default=0.0)
    return bool(values) and max(values) - min(values) > max(_GREATEST_MOVE, 0.2 * size)


def _clearance(station: StationFile, name: str, of_spills: bool = False) -> float:
    """By how much the lowest crest is above the sensor's zero; 0 if that is not known."""
    if ("sensor", name) in station.unsurveyed:
        return 0.0
    crests = [rating.crest for rating in ratings_served(station, name, of_spills)]
    zero = station.sensors[name].zero
    return min(crests, default=zero) - zero


def _check_doubt(key: Key, flags: int) -> Doubt | None:
    for flag, check in _CHECK_KEYS.items():
        if flags & flag:
            return Doubt((*key, check), "the daemon would reject these readings; loosen this check")
    return None


def _reading_doubt(station: StationFile, name: str, probed: Probed) -> Doubt | None:
    """The first thing that is wrong with a level sensor's values."""
    sensor = station.sensors[name]
    key = ("sensor", name)
    record = probed.levels[probed.shown]
    reading = float(record["raw"])
    level = sensor.datum + sensor.sign * reading
    if is_rubbish(sensor, probed):
        return Doubt(
            key,
            f"{', '.join(dict.fromkeys(f'{value:.4g}' for value in probed.values))} m is no "
            "measurement; check `register`, `type` and `byte_order`, or the place of the value. "
            f"`stillwell probe STATION {name}` shows a register and its neighbours in every form",
        )
    if math.isnan(reading):
        return None
    if record["flags"] & (Flag.IMPLAUSIBLE | Flag.FAR_ABOVE_CREST):
        fault = "is far above the crest"
        if record["flags"] & Flag.IMPLAUSIBLE:
            fault = "is outside `plausible` ({:g} to {:g} m), so the daemon rejects it"
            fault = fault.format(*sensor.plausible)
        fix = f"check `datum`, `measures` and `unit`{_unit_fix(station, name, reading)}"
        return Doubt(key, f"a level of {level:.3f} m {fault}; {fix}")
    if doubt := _check_doubt(key, int(record["flags"])):
        return doubt
    if reading > sensor.saturated_readings()[1] + _GREATEST_MOVE:
        fix = f"check it, and `unit`{_unit_fix(station, name, reading)}"
        return Doubt((*key, "span"), f"a reading of {reading:.3f} m is well past it; {fix}")
    return _zero_doubt(station, name, probed)


def _zero_doubt(station: StationFile, name: str, probed: Probed) -> Doubt | None:
    """For a reading under the sensor's zero, or all but at it."""
    sensor = station.sensors[name]
    key = ("sensor", name)
    reading = probed.readings[probed.shown]
    from_zero = reading.value - sensor.sign * (sensor.zero - sensor.datum)
    is_distance = sensor.measures == "distance"
    if sensor.is_loop or math.isfinite(sensor.stated_plausible[0]):
        is_negative = False
    else:
        is_negative = from_zero < _BELOW_ZERO and reading.value < _BELOW_ZERO
    # A stage, or a level counted from the crest, does go below zero.
    is_pressure = dimension_of(sensor.unit) == "pressure"
    expects_water = _clearance(station, name, of_spills=True) > _SUBMERGED
    if is_negative and (is_distance or is_pressure or expects_water):
        return Doubt(
            key,
            f"the reading, {reading.value:.3f} m, is below zero; check `measures`, the sign of "
            "`scale`, and `type`. If the device does read below zero, set its `plausible` levels",
        )
    if abs(reading.value) > _NEAR_ZERO or sensor.is_loop:
        return None
    # A dry probe gives whole counts or exactly zero; metres taken for millimetres give neither.
    is_scaled_down = sensor.scale_and_offset()[0] <= 0.01
    has_fraction = getattr(reading, "given", 0.0) % 1 > 0 or is_scaled_down
    has_small_unit = sensor.conversion()[0] < _NEAR_ZERO
    is_shrunk = has_fraction and has_small_unit and reading.value > 0
    if (is_shrunk and expects_water) or (is_distance and sensor.face == sensor.datum):
        fix = f"check the register, `scale` and `unit`{_unit_fix(station, name, reading.value)}"
        water = "at the sensor's face" if is_distance else "at the sensor's zero"
        return Doubt(
            key, f"a reading of {1000 * reading.value:.3g} mm puts the water {water}; {fix}"
        )
    return None


def _fallback_doubt(station: StationFile, name: str, results: Mapping[str, Probed]) -> Doubt | None:
    other = station.sensors[name].fallback
    if other is None or other not in results:
        return None
    if station.unsurveyed & {("sensor", name), ("sensor", other)}:
        return None
    first, second = (results[own].levels[-1] for own in (name, other))
    difference = abs(first["level"] - second["level"])
    if first["flags"] or second["flags"] or difference <= _AGREEMENT:
        return None
    return Doubt(
        ("sensor", name, "fallback"),
        f'"{other}" gives a level {difference:.3f} m from this sensor\'s; unless one of them is '
        "out of the water, check both datums with `probe --staff`",
    )


def _value_doubt(station: StationFile, name: str, probed: Probed) -> Doubt | None:
    """The first thing that is wrong with the values of a sensor that measures no level."""
    sensor = station.sensors[name]
    key = ("sensor", name)
    record = probed.levels[probed.shown]
    reading = spelled_value(sensor.measures, float(record["raw"]))
    if record["flags"] & Flag.IMPLAUSIBLE and sensor.measures == "contact":
        return Doubt(
            key, f"a contact reads 0 or 1, not {reading}; for one bit of a register, set `bit`"
        )
    if record["flags"] & Flag.IMPLAUSIBLE:
        fix = "check `unit`, `scale` and the register's `type` and `byte_order`"
        return Doubt(key, f"{reading} is outside `plausible`, so the daemon rejects it; {fix}")
    if sensor.measures == "rain" and sensor.counts == "total" and len(set(probed.values)) > 2:
        return Doubt(
            key, "a count of rain does not change this fast; check the register and `type`"
        )
    return _check_doubt(key, int(record["flags"]))


def _pumps(station: StationFile) -> set[str]:
    return {pump for well in station.wells.values() for pump in well.pumps}


def sensor_doubts(station: StationFile, name: str, results: Mapping[str, Probed]) -> list[Doubt]:
    if station.sensors[name].quantity != "level":
        return list(filter(None, [_value_doubt(station, name, results[name])]))
    if name in _pumps(station):
        return []
    doubts = (_reading_doubt(station, name, results[name]), _fallback_doubt(station, name, results))
    return list(filter(None, doubts))


def _sensor_notes(station: StationFile, name: str, probed: Probed) -> Iterator[str]:
    values = probed.values
    measures = station.sensors[name].measures
    if measures in ("velocity", "flow") and values and not any(values):
        yield "it reads exactly 0, as still water does, but so does an unused register"
    if station.sensors[name].quantity != "level":
        return
    if name in _pumps(station):
        if set(values) - {0, 1}:
            yield "a pump's input should read 0 or 1; any value but 0 counts as running"
        return
    is_next_to_nothing = max(map(abs, values), default=math.inf) < _NEAR_ZERO
    expects_water = _clearance(station, name) > _SUBMERGED
    if is_next_to_nothing and expects_water and not _reading_doubt(station, name, probed):
        yield (
            "it reads next to nothing, as a dry sensor does, but so does an unused register; "
            "if there is water, check the register and `unit`"
        )


def describe_sensor(station: StationFile, name: str, probed: Probed) -> dict[str, Any]:
    record = probed.levels[probed.shown]
    measures = station.sensors[name].quantity
    has_level = measures == "level" and ("sensor", name) not in station.unsurveyed
    return {
        "measures": measures,
        "raw": float(record["raw"]),
        "level": float(record["level"]) if has_level else math.nan,
        "value": math.nan if measures == "level" else float(record["level"]),
        "quality": QUALITY_NAMES[record["quality"]],
        "flags": flag_names(int(record["flags"])),
        "detail": probed.readings[probed.shown].detail,
        "readings": [reading.value for reading in probed.readings],
        "frames": [
            {"sent": sent, "bytes": frame.hex(" ").upper()} for sent, frame in probed.frames
        ],
        "registers": probed.registers,
        "notes": list(_sensor_notes(station, name, probed)),
    }
