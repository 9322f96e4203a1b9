"""A sensor's datum, from its readings and a level read on the staff gauge."""

import math
import statistics
from dataclasses import dataclass

from stillwell.commissioning.probe import AVERAGE, Probed, read_sensors
from stillwell.commissioning.sensor_verdicts import in_other_units, is_rubbish, ratings_served
from stillwell.record import COVERAGE_FACTOR, Flag, flag_names
from stillwell.station.model import StationFile
from stillwell.station.reach import FAR
from stillwell.units import UNITS

# These verdicts rest on the datum, which is what is being found.
_OF_THE_DATUM = int(Flag.IMPLAUSIBLE | Flag.FAR_ABOVE_CREST)
# m. A change below this is drift, or a small slip, and needs no other explanation.
_SMALL_CHANGE = 0.1
# m. Readings that scatter more than this are of no one level.
_WIDEST_SPREAD = 0.1


@dataclass(frozen=True)
class StaffCheck:
    """In metres. A figure that is not known is NaN."""

    level: float  # on the staff
    count: int  # of the readings that passed the checks
    mean: float
    spread: float  # their standard deviation
    u_95: float  # of their mean
    datum: float  # with which the mean agrees with the staff
    change: float  # from the present datum
    doubt: str | None  # why that datum should not be used as it stands
    advice: str | None


def levels_now(station: StationFile, name: str) -> list[float]:
    """A few sound levels, with no correction. Empty for a sensor that has no driver."""
    sensor = station.sensors[name]
    if not station.has_driver(name):
        return []
    readings = read_sensors(station, [name], AVERAGE, inspect=False)[name].readings
    sound = [own.value for own in readings if math.isfinite(own.value) and not own.flags]
    return [sensor.datum + sensor.sign * value for value in sound]


def _agree(first: float, second: float, size: float) -> bool:
    return abs(first - second) <= 0.02 + 0.01 * abs(size)


def _slip(station: StationFile, name: str, level: float, mean: float, is_bare: bool) -> str | None:
    """The one slip of unit or sign that would make the present datum right."""
    sensor = station.sensors[name]
    present = sensor.datum + sensor.sign * mean
    # Any number of millimetres agrees with a reading of next to nothing.
    may_lack_unit = is_bare and abs(mean) > _SMALL_CHANGE
    for unit in ("mm", "cm", "ft", "in") if may_lack_unit else ():
        if _agree(level * UNITS["length"][unit], present, mean):
            return f'a bare number is in metres: did you mean --staff "{level:g} {unit}"?'
    for unit, metres in in_other_units(sensor, mean).items():
        if _agree(sensor.datum + sensor.sign * metres, level, metres):
            return f'the sensor would agree with the staff if it had unit = "{unit}"; check that'
    # With no datum yet, a radar halfway up looks just like a level sensor with the wrong sign.
    is_known = ("sensor", name) not in station.unsurveyed
    if is_known and _agree(sensor.datum - sensor.sign * mean, level, mean):
        other = "level" if sensor.measures == "distance" else "distance"
        return f'the sensor would agree with the staff if it had measures = "{other}"; check that'
    return None


def _doubt(station: StationFile, name: str, level: float, mean: float, is_bare: bool) -> str | None:
    sensor = station.sensors[name]
    change = abs(level - sensor.sign * mean - sensor.datum)
    lowest, highest = sensor.stated_plausible
    if change > _SMALL_CHANGE and (slip := _slip(station, name, level, mean, is_bare)):
        return slip
    if not lowest <= level <= highest:
        return f"{level:g} m is outside the sensor's `plausible`; check its unit, or correct that"
    if change <= FAR:
        return None
    if abs(mean) > FAR and not sensor.full_span:
        return f"the sensor would be {abs(mean):.0f} m from the water; check its `unit` and `scale`"
    crests = [rating.crest for rating in ratings_served(station, name)]
    if crests and min(abs(level - crest) for crest in crests) > FAR:
        return (
            f"{level:g} m is far from the crest, at {crests[0]:g} m; check its unit and its datum"
        )
    if is_bare and not crests:
        return f'a bare number is in metres; if that is meant, write --staff "{level:g} m"'
    return None


def _advice(
    station: StationFile, name: str, change: float, spread: float, u_95: float
) -> str | None:
    sensor = station.sensors[name]
    random, systematic = map(float, sensor.uncertainties(0.0))
    if abs(change) > _SMALL_CHANGE and sensor.datum:
        return (
            "That is a large change. Unless the sensor has been moved, check the staff, `unit` and "
            "`measures`, and try again at another level."
        )
    if spread > 2 * random:
        return (
            f"The readings scatter more than u_random ({1000 * random:.1f} mm) allows. Raise it, "
            "unless the level was moving."
        )
    if abs(change) <= math.hypot(COVERAGE_FACTOR * systematic, u_95):
        return "The change is within the sensor's uncertainty, so the present datum can stay."
    return None


def check_staff(
    station: StationFile, name: str, probed: Probed, level: float, is_bare: bool
) -> StaffCheck:
    """`is_bare` is whether the level was written without a unit."""
    sensor = station.sensors[name]
    flags = probed.levels["flags"] & ~_OF_THE_DATUM
    values = probed.levels["raw"][flags == 0].tolist()
    if not values or is_rubbish(sensor, probed):
        fault = ", ".join(flag_names(int(flags[-1]))) or "no measurement"
        refusal = f"the readings cannot be used ({fault}); put that right first"
        unknown = math.nan
        return StaffCheck(level, 0, unknown, unknown, unknown, unknown, unknown, refusal, None)
    mean = statistics.fmean(values)
    spread = statistics.stdev(values) if len(values) > 1 else math.nan
    u_95 = COVERAGE_FACTOR * spread / math.sqrt(len(values))
    datum = level - sensor.sign * mean
    change = math.nan if ("sensor", name) in station.unsurveyed else datum - sensor.datum
    doubt = _doubt(station, name, level, mean, is_bare)
    if spread > _WIDEST_SPREAD and not doubt:
        doubt = "the readings scatter too much; wait for still water"
    elif not any(values) and abs(datum - sensor.datum) > _SMALL_CHANGE:
        doubt = "it reads exactly 0, as a dry sensor or an unused register does; check both"
    advice = None if doubt else _advice(station, name, change, spread, u_95)
    return StaffCheck(level, len(values), mean, spread, u_95, datum, change, doubt, advice)
