"""Whether a sensor can see the levels that the station file gives for crests and limits."""

import math

from stillwell.files.toml_file import Key
from stillwell.station.doubts.doubt import Doubt
from stillwell.station.model import Rating, StationFile
from stillwell.station.reach import FAR, head_sensors
from stillwell.units import UNITS

# m. A unit that would make a level smaller than this is not suggested.
_LEAST_HINT = 0.5


def is_near(station: StationFile, name: str, level: float) -> bool:
    """Whether the sensor's zero, its range or its `plausible` gives a reason to expect `level`."""
    sensor = station.sensors[name]
    for lowest, highest in (sensor.reach, sensor.stated_plausible):
        if math.isfinite(highest - lowest) and lowest <= level <= highest:
            return True
    distance = abs(level - sensor.zero)
    return distance <= FAR or any(
        distance <= FAR + point.settings.max_depth
        for point in station.points.values()
        if point.settings.max_depth and name in head_sensors(station, point)
    )


def _unit_hint(written: float, near: float) -> str:
    """For a length that would be a few metres from the level `near`, in another unit."""
    for unit in ("mm", "cm", "ft"):
        level = written * UNITS["length"][unit]
        if abs(level - near) <= FAR and abs(level) >= _LEAST_HINT:
            return f' (a bare number is in metres: did you mean "{written:g} {unit}"?)'
    return ""


def far_doubt(station: StationFile, name: str, key: Key, what: str, level: float) -> Doubt:
    """For a `level`, given by `key`, that is far from the zero of the sensor `name`."""
    sensor = station.sensors[name]
    hint = _unit_hint(level, sensor.zero)
    if abs(sensor.datum) > abs(level):
        key = ("sensor", name, "datum")
        hint = _unit_hint(sensor.datum, level)
    side = "above" if level > sensor.zero else "below"
    return Doubt(
        key,
        f"{what}, at {level:g} m, is {abs(level - sensor.zero):g} m {side} the zero of sensor "
        f'"{name}"; give both on one datum, with their units{hint}. If the sensor does read that '
        "far, say so with its `plausible` levels",
    )


def crest_doubt(station: StationFile, place: str, rating: Rating, name: str) -> Doubt | None:
    """The first reason why the sensor `name` would not follow the water across this crest."""
    point = station.points[place]
    sensor = station.sensors[name]
    crest = rating.crest
    own_datum = ("flow", place, "datum")
    said = f"the crest of flow.{place}, at {crest:g} m"
    lowest, highest = sensor.reach
    if not is_near(station, name, crest):
        return far_doubt(station, name, own_datum, f"the crest of flow.{place}", crest)
    if crest >= sensor.face:
        return Doubt(
            ("sensor", name, "datum"),
            f"this sensor measures down from {sensor.face:g} m, which is not above {said}, so the "
            "point would always seem dry; set `datum` to the elevation of the sensor's face "
            '(`probe --staff` finds it), or measures = "level" if the reading rises with the water',
        )
    if crest >= highest:
        return Doubt(
            own_datum,
            f'sensor "{name}" reads only up to a level of {highest:g} m, so it cannot see water '
            f"pass the crest, at {crest:g} m; correct this datum and its unit, or the sensor's "
            "`datum` or `span`",
        )
    if crest >= sensor.plausible[1]:
        return Doubt(
            ("sensor", name, "plausible"),
            f"it ends under {said}, so every level that gives a flow would be rejected; raise it",
        )
    if not point.settings.spills:
        return None
    if sensor.measures == "level" and sensor.datum:
        lowest = max(lowest, sensor.zero)
    if lowest > crest + point.settings.spill_end:
        return Doubt(
            own_datum,
            f'the range of sensor "{name}" starts at a level of {lowest:g} m, above the crest, at '
            f"{crest:g} m, so a spill would never end; correct this datum, or the sensor's `datum` "
            "or `measures`; or set spills = false if this is no overflow",
        )
    if sensor.plausible[0] > crest:
        return Doubt(
            ("sensor", name, "plausible"),
            f"it starts above {said}, so every dry level would be rejected; lower it",
        )
    return None


def tail_doubt(station: StationFile, place: str, rating: Rating, name: str) -> Doubt | None:
    sensor = station.sensors[name]
    key = ("sensor", name, "datum")
    if not is_near(station, name, rating.crest):
        return far_doubt(station, name, key, f"the crest of flow.{place}", rating.crest)
    highest = min(sensor.reach[1], sensor.plausible[1])
    if highest <= rating.datum + rating.law.lowest_tail:
        return Doubt(
            key,
            f"this sensor gives no level above {highest:g} m, so the outfall of flow.{place} would "
            "always seem free; correct its `datum`, `measures` or range",
        )
    return None
