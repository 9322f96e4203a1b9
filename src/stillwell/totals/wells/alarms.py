"""What an alarm on a well watches."""

import math

from stillwell.station.well_alarms import WellAlarm
from stillwell.status import PumpStatus, WellNow
from stillwell.totals.wells import reasons


def seconds_between_looks(alarm: WellAlarm) -> float:
    """Each costs an analysis."""
    return 20.0 if alarm.watch.startswith("time-to-spill") else 60.0


def _of_pump(watch: str, pump: PumpStatus) -> float | None:
    figures = {
        "ragging": pump.ragging,
        "capacity": pump.capacity,
        "starts": pump.starts_last_hour,
        "run-time": pump.running_seconds,
    }
    return figures[watch]


def _time_to_spill(seconds: float | None, rate: float | None) -> float:
    """A well that is known not to be filling never spills."""
    if seconds is not None:
        return seconds
    return math.inf if rate is not None and rate <= 0 else math.nan


def watched_value(alarm: WellAlarm, well: WellNow) -> tuple[float, bool]:
    """NaN if it is unknown; and whether it is only a lower bound."""
    if alarm.watch == "time-to-spill":
        return _time_to_spill(well.time_to_spill, well.rise), False
    if alarm.watch == "time-to-spill-stopped":
        return _time_to_spill(well.time_to_spill_stopped, well.inflow), False
    if reasons.NO_LEVEL in well.reasons or reasons.CONTACT_UNKNOWN in well.reasons:
        # What was learnt of the pumps is kept, but nothing would show a change in it.
        return math.nan, False
    pumps = [own for name, own in well.pumps.items() if alarm.pump in (None, name)]
    values = [value for pump in pumps if (value := _of_pump(alarm.watch, pump)) is not None]
    if not values:
        return math.nan, False
    worst = min(values) if alarm.above is None else max(values)
    return float(worst), alarm.watch == "starts" and pumps[0].starts_at_least
