"""Where each sensor stands with the logbook now."""

from stillwell.logbook.corrections import Corrections
from stillwell.record import iso_time
from stillwell.station.model import StationFile
from stillwell.status import SensorStanding

# Seconds. New Zealand's standards lower a record's grade two months after its last check.
USUAL_CHECK_INTERVAL = 60 * 86400.0


def _standing(
    station: StationFile, name: str, corrections: Corrections, now: float
) -> SensorStanding:
    sensor = station.sensors[name]
    marks = corrections.marks_of(name)
    checks = [mark.time for mark in marks if mark.is_check]
    unsized = [mark.time for mark in marks if mark.amount is None]
    due = None
    if unsized and unsized[-1] > max(checks, default=0.0):
        due = unsized[-1]
    elif checks:
        due = checks[-1] + (sensor.check_every or USUAL_CHECK_INTERVAL)
    # A sensor that is to be checked, and never was, is overdue.
    is_overdue = sensor.check_every is not None
    if due is not None:
        is_overdue = now >= due
    until = corrections.excluded_until(name, now)
    return SensorStanding(
        correction=corrections.held(name, sensor.datum)[0],
        excluded_until=None if until is None else iso_time(until),
        last_check=iso_time(checks[-1]) if checks else None,
        check_due=None if due is None else iso_time(due),
        check_overdue=is_overdue,
    )


def standings(
    station: StationFile, corrections: Corrections, now: float
) -> dict[str, SensorStanding]:
    """Of the sensors that are corrected, excluded or due to be checked."""
    return {
        name: _standing(station, name, corrections, now)
        for name, sensor in station.sensors.items()
        if sensor.check_every
        or corrections.marks_of(name)
        or corrections.excluded_until(name, now) is not None
    }


def overdue_warning(name: str, standing: SensorStanding) -> str:
    if standing.check_due is None:
        return f'a staff check of sensor "{name}" is overdue: the logbook has none'
    return f'a staff check of sensor "{name}" is overdue: it was due on {standing.check_due[:10]}'
