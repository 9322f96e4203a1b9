"""What `check` says of a well: whether its area, noise and interval let the pumps be seen."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stillwell.station.doubts import Doubt
from stillwell.station.model import StationFile
from stillwell.station.well_alarms import WellAlarm
from stillwell.station.well_settings import SLOWEST_READINGS
from stillwell.totals.wells.switching import CLEAR_STEP
from stillwell.units import spelled_duration, spelled_flow

# The station file does not say between which levels the pumps work. These are our choices.
_USUAL_BAND = 0.5  # m
_LONGEST_WINDOW = 120.0  # s over which a rate is taken beside a switch, before the inflow changes
_FEWEST_READINGS = 3  # in a draw


@dataclass
class Sight:
    """The pumps that the level shows: their step clears the noise, and their draws are read."""

    area: float
    noise: float
    interval: float
    least_flow: float | None  # None if no pump can be seen
    greatest_flow: float | None
    pumps_can_be_seen: bool | None  # None if that depends on a `rated_flow` that is not given


def sight_of(station: StationFile, name: str) -> Sight:
    well = station.wells[name]
    levels = np.array([level for level, _ in well.volumes] or [0.0])
    area = float(well.area_at(levels).max())
    noise = float(station.sensors[well.sensor].uncertainties(1.0)[0])
    interval = station.period(well.sensor)
    window = max(_LONGEST_WINDOW, _FEWEST_READINGS * interval)
    # Of the difference between two least-squares slopes.
    u_step = area * noise * math.sqrt(2 * 12 * interval / window**3)
    least = max(2 * CLEAR_STEP * u_step, well.least_pump_flow)
    greatest = area * _USUAL_BAND / max(_FEWEST_READINGS * interval, 20.0)
    if interval > SLOWEST_READINGS or least >= greatest:
        return Sight(area, noise, interval, None, None, False)
    is_seen = (
        all(least <= flow <= greatest for flow in well.rated_flow) if well.rated_flow else None
    )
    return Sight(area, noise, interval, least, greatest, is_seen)


def _verdict(sight: Sight) -> str:
    given = (
        f"with {sight.area:.3g} m², {1000 * sight.noise:.3g} mm of noise and a reading every "
        f"{spelled_duration(sight.interval)}"
    )
    if sight.least_flow is None or sight.greatest_flow is None:
        return f"{given}, the pumps cannot be seen"
    flows = f"{spelled_flow(sight.least_flow)} to {spelled_flow(sight.greatest_flow)}"
    if sight.pumps_can_be_seen is None:
        return f"{given}, pumps of {flows} can be seen; give `rated_flow` to have that checked"
    if sight.pumps_can_be_seen:
        return f"{given}, the pumps can be seen, as can any of {flows}"
    return f"{given}, the pumps cannot be seen for sure, but only those of {flows}"


def sight_doubts(station: StationFile) -> Iterator[Doubt]:
    """Readings that are too slow for any well have a doubt of their own."""
    for name, well in station.wells.items():
        sight = sight_of(station, name)
        if (
            sight.pumps_can_be_seen is False
            and sight.interval <= SLOWEST_READINGS
            and not well.meter
        ):
            yield Doubt(
                ("well", name, "sensor"), f"{_verdict(sight)}; read it more often, or add a `meter`"
            )


def well_lines(station: StationFile, name: str) -> Iterator[str]:
    well = station.wells[name]
    if well.area:
        shape = f"{well.area:g} m² in plan"
    else:
        lowest, least = well.volumes[0]
        highest, most = well.volumes[-1]
        shape = f"{most - least:g} m³ from {lowest:g} to {highest:g} m"
    pumps = f"read from {', '.join(well.pumps)}" if well.pumps else "inferred from the level"
    meter = f", metered by {well.meter}" if well.meter else ""
    overflow = f"; it spills at {well.overflow}" if well.overflow else ""
    yield f"well {name}: level from {well.sensor}, {shape}; pumps {pumps}{meter}{overflow}"
    yield f"  {_verdict(sight_of(station, name))}"
    alarms = [alarm for alarm in station.alarms.values() if isinstance(alarm, WellAlarm)]
    if not any(alarm.well == name and alarm.watch == "ragging" for alarm in alarms):
        yield f'  no alarm on ragging: add an [alarm.NAME] with well = "{name}", watch = "ragging"'


def alarm_condition(alarm: WellAlarm) -> str:
    pump = f"pump {alarm.pump}" if alarm.pump else "a pump"
    side = alarm.side
    limit = alarm.limit
    conditions = {
        "ragging": f"{pump} is ragged",
        "capacity": f"the capacity of {pump} is {side} {spelled_flow(limit)}",
        "starts": f"the starts of {pump} in the last hour are {side} {limit:g}",
        "run-time": f"the present run of {pump} is {side} {spelled_duration(limit)}",
        "time-to-spill": f"the time to spill is {side} {spelled_duration(limit)}",
        "time-to-spill-stopped": (
            f"the time to spill with all pumps stopped is {side} {spelled_duration(limit)}"
        ),
    }
    return f"{conditions[alarm.watch]}, at well {alarm.well}"
