"""All that `probe` reports of a station, as plain values."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

from stillwell.commissioning.point_verdicts import describe_point, point_doubt
from stillwell.commissioning.probe import AVERAGE, GLANCE, Probed, compute, read_sensors
from stillwell.commissioning.sensor_verdicts import describe_sensor, sensor_doubts
from stillwell.commissioning.staff import check_staff
from stillwell.computer.plan import Prepare
from stillwell.errors import InputError
from stillwell.logbook.corrections import Corrections
from stillwell.logbook.standing import overdue_warning, standings
from stillwell.logbook.store import read_logbook
from stillwell.logbook.wording import local_minute, millimetres
from stillwell.station.doubts import Doubt, doubts_of, worded
from stillwell.station.model import StationFile
from stillwell.station.reader import SURVEYS


class Staff(NamedTuple):
    """A level read on the staff gauge."""

    level: float
    is_bare: bool  # whether it was written without a unit


def _file_doubts(station: StationFile, results: Mapping[str, Probed]) -> list[Doubt]:
    """Those of `check` that concern these sensors, and that their readings do not settle."""
    tables = [("sensor", name) for name in results]
    tables += [
        ("flow", name) for name, point in station.points.items() if results.keys() & point.sensors
    ]
    answered = [("sensor", name, "register") for name, own in results.items() if own.values]
    doubts = [
        Doubt((*table, "datum"), f"not filled in yet; {SURVEYS[table[0]]}")
        for table in tables
        if table in station.unsurveyed
    ]
    doubts += [own for own in doubts_of(station) if own.key[:2] in tables]
    return [doubt for doubt in doubts if doubt.key not in answered]


def _add_notes(
    station: StationFile, results: Mapping[str, Probed], sensors: Mapping[str, dict[str, Any]]
) -> None:
    """What the running daemon and the logbook have to do with each sensor."""
    corrections = Corrections()
    with suppress(InputError):
        corrections = Corrections.of(read_logbook(station.settings.state_folder).entries)
    logged = standings(station, corrections, time.time())
    for name, probed in results.items():
        notes = sensors[name]["notes"]
        sensors[name]["through_daemon"] = probed.is_lent
        if own := logged.get(name):
            if own.correction:
                correction = millimetres(own.correction)
                notes.append(f"the logbook corrects it by {correction}, which is left out here")
            if own.excluded_until:
                until = local_minute(own.excluded_until, station.settings.zone)
                notes.append(f"the logbook excludes it until {until}")
            if own.check_overdue:
                notes.append(overdue_warning(name, own))


def probe_station(
    station: StationFile, names: Sequence[str], inspect: bool, staff: Staff | None, prepare: Prepare
) -> dict[str, Any]:
    """`is_sound` is false if a sensor gives no level, or a reading or the staff is in doubt."""
    pace = AVERAGE if staff else GLANCE
    results = read_sensors(station, names, pace, inspect)
    flows = compute(station, results, pace, prepare)
    sensors = {name: describe_sensor(station, name, probed) for name, probed in results.items()}
    _add_notes(station, results, sensors)
    findings = {
        "sensors": sensors,
        "points": {name: describe_point(station, name, record) for name, record in flows.items()},
    }
    if staff:
        # Every other doubt is of the datum that this replaces.
        (name,) = names
        check = check_staff(station, name, results[name], *staff)
        sensors[name]["staff"] = asdict(check)
        if not check.doubt:
            sensors[name]["datum"] = check.datum
        warnings = [f"--staff: {check.doubt}"] if check.doubt else []
        return findings | {"warnings": warnings, "is_sound": not check.doubt}
    doubts = [doubt for name in results for doubt in sensor_doubts(station, name, results)]
    doubts += filter(None, (point_doubt(station, name, flow) for name, flow in flows.items()))
    has_levels = not any(math.isnan(own.levels[own.shown]["level"]) for own in results.values())
    of_file = _file_doubts(station, results)
    explained = {doubt.key for doubt in of_file}
    of_readings = [doubt for doubt in doubts if doubt.key not in explained]
    return findings | {
        "warnings": worded(station, of_file + of_readings),
        "is_sound": has_levels and not doubts,
    }
