"""What `probe` makes of a point: its figures, and what is odd about them."""

import math
from typing import Any

import numpy as np

from stillwell.commissioning.flow_budget import describe_record
from stillwell.hydraulics.law import Method
from stillwell.record import Flag, Regime, Spilling
from stillwell.station.doubts import Doubt
from stillwell.station.model import StationFile
from stillwell.station.reach import FAR

# m. Few overflows run with a head above the second; above the first, a datum of 0 is suspect.
_HIGH_HEAD = 0.5
_GREAT_HEAD = 2.0


def point_doubt(station: StationFile, name: str, record: np.void) -> Doubt | None:
    point = station.points[name]
    sensor = station.sensors[point.settings.upstream]
    if record["flags"] & Flag.SWITCH_DISAGREES:
        state = "on while no water" if record["spilling"] == Spilling.YES else "off while water"
        return Doubt(
            ("flow", name, "spill_switch"),
            f"the switch is {state} passes; check the datums, and whether it is `inverted`",
        )
    if record["flags"] & Flag.BACKFLOW and record["flow"] < 0:
        return Doubt(
            ("sensor", point.settings.velocity or point.settings.upstream),
            "the water flows backwards; if it does not, set inverted = true",
        )
    if math.isnan(record["head"]) or record["flags"] & Flag.FAR_ABOVE_CREST:
        return None
    rating = point.rating_at(record["time"])
    rise = record["head"] - rating.law.first_head
    key = ("flow", name, "datum")
    others = f'the `datum`, `measures` and `unit` of sensor "{point.settings.upstream}"'
    if record["flags"] & Flag.FAR_BELOW_CREST:
        may_be_deep = -rise > (point.settings.max_depth or FAR)
        deep = ". If it is that deep, set `max_depth`" if may_be_deep else ""
        return Doubt(
            key,
            f"the water would be {-rise:.3f} m below the crest, and the daemon would flag every "
            f"flow; check this datum, and {others}{deep}",
        )
    if rating.law.method is Method.VELOCITY:
        # Its level is often a depth, and surcharge is no fault.
        return None
    if record["flags"] & Flag.BACKFLOW:
        return Doubt(
            ("flow", name, "downstream"),
            "the water would be higher downstream; unless it flows backward now, check that the "
            "two sensors are not swapped, and that both datums count from one zero",
        )
    is_off_the_law = record["regime"] == Regime.FULL or record["flags"] & Flag.ABOVE_RANGE
    is_high = rise > _HIGH_HEAD or is_off_the_law
    if is_high and point.settings.spills and rating.datum == 0 and sensor.datum >= 0:
        return Doubt(
            key,
            f"it is 0 m, so the whole level counts as head; unless the water stands {rise:.2f} m "
            "above the crest now, set it to the elevation of the crest or invert",
        )
    is_great = point.settings.spills and rise > _GREAT_HEAD
    if is_great or record["flags"] & Flag.ABOVE_RANGE:
        size = "very high for an overflow" if is_great else "above the range of the law"
        return Doubt(
            key,
            f"a head of {record['head']:.3f} m is {size}; unless the water stands that high now, "
            f"check this datum, and {others}",
        )
    return None


def describe_point(station: StationFile, name: str, record: np.void) -> dict[str, Any]:
    point = station.points[name]
    rise = math.nan
    if not math.isnan(record["head"]):
        rise = record["head"] - point.rating_at(record["time"]).law.first_head
    is_spilling = record["spilling"] == Spilling.YES
    if record["spilling"] == Spilling.BY_HEAD:
        is_spilling = rise >= point.settings.spill_start
    return {
        **describe_record(record),
        "flow_at_least": float(record["bound"]),
        "spills": point.settings.spills,
        "is_spilling": bool(point.settings.spills and is_spilling),
    }
