"""All that `check` reports of a station, as plain values, with the warnings that only it gives."""

import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from stillwell.commissioning.parts import other_parts, sensor_in_words, signal_checks
from stillwell.commissioning.ratings import explain_rating
from stillwell.commissioning.traffic import traffic_doubts, traffic_of
from stillwell.commissioning.wells import sight_doubts, sight_of
from stillwell.computer.plan import Prepare
from stillwell.files.toml_file import Key
from stillwell.publishers import LinkError
from stillwell.publishers.mqtt_settings import MqttSettings
from stillwell.record import COVERAGE_FACTOR
from stillwell.sensors.settings import Sensor
from stillwell.station.doubts import Doubt, doubts_of, worded
from stillwell.station.model import Point, StationFile
from stillwell.station.settings import FlowAlarm

# Standard deviations that noise passes about once in a month of readings a second.
_NOISE_REACH = 5
# m. Stands for the end of a range that is not stated.
_FARTHEST_READING = 1000.0


def _point_warnings(station: StationFile, point: Point) -> Iterator[str]:
    settings = point.settings
    if settings.spill_switch or not point.has_head:
        return
    sensor = station.sensors[settings.upstream]
    crests = [rating.crest for rating in point.ratings]
    noise = float(sensor.uncertainties(sensor.reading_at(np.array(crests)))[0].max())
    if sensor.smoothing == "mean":
        noise /= math.sqrt(sensor.window)
    elif sensor.smoothing == "median":
        noise *= min(1.0, math.sqrt(math.pi / 2 / sensor.window))
    least = math.ceil(1000 * _NOISE_REACH * noise - 1e-6)
    if settings.spills and least > 1000 * settings.spill_start + 1e-6:
        yield (
            f'the noise of sensor "{settings.upstream}" ({1000 * noise:.3g} mm) would pass '
            f"spill_start ({1000 * settings.spill_start:g} mm) on still water at the crest, and "
            f'make spills; set spill_start = "{least} mm", or smooth the sensor'
        )


def _flow_doubts(station: StationFile, name: str, ratings: list[dict[str, Any]]) -> Iterator[Doubt]:
    """Flows in the file that this point's laws never reach, as when L/s are taken for m³/s."""
    if any(rating["method"] != "levels" for rating in ratings):
        return
    flows = [example["flow"] for rating in ratings for example in rating["examples"]]
    most = max(filter(math.isfinite, flows), default=math.inf)
    limits: dict[Key, float] = {("flow", name, "cutoff"): station.points[name].settings.cutoff}
    for own, alarm in station.alarms.items():
        if isinstance(alarm, FlowAlarm) and alarm.point == name:
            limits["alarm", own, alarm.side] = alarm.limit
    # Two levels can carry more than the examples, which have a small fall.
    if any(rating["second_sensor"]["need"] == "always" for rating in ratings):
        most *= 10
    for key, limit in limits.items():
        if limit > most:
            yield Doubt(
                key,
                f"flow.{name} never reaches {limit:g} m³/s; a bare number is in m³/s, so give the "
                f'unit, as in "{limit:g} L/s"',
            )


def _password_doubts(station: StationFile) -> Iterator[Doubt]:
    """Only of a file: a variable or a credential is the service's, and need not be set here."""
    for name, publisher in station.publishers.items():
        if isinstance(publisher, MqttSettings) and publisher.password_file:
            try:
                publisher.password()
            except LinkError as error:
                yield Doubt(("publisher", name, "password_file"), str(error))


def _disk_warnings(station: StationFile) -> Iterator[str]:
    folder = station.settings.state_folder.absolute()
    with suppress(OSError):
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        room = shutil.disk_usage(nearest).free
        room += sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        if room < station.journal.max_size:
            yield (
                f"the disk of {folder} has room for {room / 1e6:.0f} MB of journal, less than "
                f"max_size ({station.journal.max_size / 1e6:.0f} MB), so samples will be dropped "
                "sooner; free some space, or lower max_size"
            )


def _readings_in_each_band(sensor: Sensor) -> list[float]:
    """One inside each range of readings that has a budget of its own."""
    ends = sensor.reading_at(np.array(sensor.reach))
    least, greatest = sorted(np.nan_to_num(ends, neginf=0.0, posinf=_FARTHEST_READING))
    edges = {
        edge for term in sensor.terms for edge in term.between or () if least < edge < greatest
    }
    return [(low + high) / 2 for low, high in pairwise([least, *sorted(edges), greatest])]


def _explain_sensor(station: StationFile, name: str) -> dict[str, Any]:
    sensor = station.sensors[name]
    spread = COVERAGE_FACTOR * np.hypot(*sensor.uncertainties(_readings_in_each_band(sensor)))
    return {
        "interval": station.interval(name),
        "u_95": [spread.min(), spread.max()],
        "checks": signal_checks(sensor),
        "measures": sensor.quantity,
        "description": sensor_in_words(sensor, spread),
    }


def explain_station(station: StationFile, prepare: Prepare) -> dict[str, Any]:
    sensors = {name: _explain_sensor(station, name) for name in station.sensors}
    points: dict[str, dict[str, Any]] = {
        name: {
            "upstream": point.settings.upstream,
            "downstream": point.settings.downstream,
            "velocity": point.settings.velocity,
            "spills": point.settings.spills,
            "spill_switch": point.settings.spill_switch,
            "rain": point.settings.rain,
            "warnings": list(_point_warnings(station, point)),
            "ratings": [explain_rating(station, point, r, prepare) for r in point.ratings],
        }
        for name, point in station.points.items()
    }
    doubts = [
        *doubts_of(station),
        *_password_doubts(station),
        *sight_doubts(station),
        *traffic_doubts(station),
    ]
    for name in points:
        doubts += _flow_doubts(station, name, points[name]["ratings"])
    return {
        "station": station.settings.id,
        "sensors": sensors,
        "points": points,
        "wells": {name: vars(sight_of(station, name)) for name in station.wells},
        "publishers": list(station.publishers),
        "megabytes_a_month": {
            name: round(traffic.megabytes_a_month, 1)
            for name in station.publishers
            if (traffic := traffic_of(station, name))
        },
        "parts": list(other_parts(station)),
        "warnings": [*worded(station, doubts), *_disk_warnings(station)],
    }
