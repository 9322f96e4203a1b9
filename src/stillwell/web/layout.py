"""What the page takes from the station file: its units, and the words for each point."""

from dataclasses import dataclass
from typing import Any

from stillwell.hydraulics.law import Method
from stillwell.station.model import Point, StationFile
from stillwell.station.settings import SHOWN_DIMENSIONS, WebSettings
from stillwell.totals.wells.reasons import MEANINGS
from stillwell.units import UNITS, spelling

# Laws that say nothing of the structure: with no spills, that is most often a river.
_RATINGS = ("fitted", "polynomial", "power", "table")
_NICER = {"l/": "L/", "Ml": "ML", "3": "³"}


@dataclass(frozen=True)
class Unit:
    """A unit as it is shown, and its size in SI."""

    name: str
    factor: float


def _unit(written: str, dimension: str) -> Unit:
    name = next(name for name in UNITS[dimension] if name.lower() == spelling(written))
    factor = UNITS[dimension][name]
    for plain, nicer in _NICER.items():
        name = name.replace(plain, nicer)
    return Unit("L" if name == "l" else name, factor)


def shown_units(settings: WebSettings) -> dict[str, Unit]:
    return {
        quantity: _unit(getattr(settings, f"{quantity}_unit") or "l/s", dimension)
        for quantity, dimension in SHOWN_DIMENSIONS.items()
    }


def _kind_of(point: Point) -> str:
    """A key of WORDS in static/words.js."""
    rating = point.ratings[-1]
    if rating.law.method is Method.METER:
        return "meter"
    if rating.law.method is Method.VELOCITY or rating.name == "manning":
        return "channel"
    if rating.name.endswith("flume"):
        return "flume"
    if point.settings.spills:
        return "overflow"
    return "river" if rating.name in _RATINGS else "weir"


def charted_names(station: StationFile) -> dict[str, list[str]]:
    """Those that have a history, by the kind of view."""
    kinds = station.channels.measured
    sensors = [name for name in station.sensors if kinds[name] in ("level", "rain")]
    return {"point": list(station.points), "well": list(station.wells), "sensor": sensors}


def layout_of(station: StationFile, settings: WebSettings) -> dict[str, Any]:
    points = {
        name: {
            "kind": _kind_of(point),
            "spills": point.settings.spills,
            "sensor": point.settings.upstream,
            "velocity": point.settings.velocity,
        }
        for name, point in station.points.items()
    }
    wells = {
        name: {"sensor": well.sensor, "pumps": well.pumps} for name, well in station.wells.items()
    }
    return {
        "site": station.settings.site,
        "day_start": station.settings.day_start,
        "units": {quantity: vars(unit) for quantity, unit in shown_units(settings).items()},
        "scales_flows": settings.flow_unit is None,
        "points": points,
        "wells": wells,
        "switches": [own.settings.spill_switch for own in station.points.values()],
        "longest_period": max(map(station.period, station.sensors), default=0.0),
        "charted": charted_names(station),
        "meanings": MEANINGS if wells else {},
    }
