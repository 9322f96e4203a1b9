"""Reads sensors for commissioning, and puts the readings through the daemon's own computer."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stillwell.computer.plan import Prepare, build_computer
from stillwell.computer.readings import way_of_reading
from stillwell.drivers import Bus, Reading
from stillwell.errors import InputError
from stillwell.journal.questions import ask
from stillwell.kernel.loader import interpreted_kernel
from stillwell.record import LEVEL, Records
from stillwell.station.buses import open_buses
from stillwell.station.model import Point, StationFile


class Pace(NamedTuple):
    """How many readings to take of each sensor."""

    most: int
    least: int  # however long they take
    spacing: float  # s, unless the sensor's own interval is shorter
    seconds: float  # after which no further round starts


# Several, since a misread register gives a believable number now and then.
GLANCE = Pace(5, 1, 0.2, 2.0)
# Long enough to average ripples, and short enough for the level to stand.
AVERAGE = Pace(12, 3, 0.5, 15.0)


class Frame(NamedTuple):
    """Bytes on the wire, one way."""

    is_sent: bool
    data: bytes


def _ends_in_reply(frames: Sequence[Frame]) -> bool:
    return bool(frames) and not frames[-1].is_sent


@dataclass
class Probed:
    """What one sensor gave."""

    readings: list[Reading] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)  # of the first reading
    registers: list[list[str]] = field(default_factory=list)
    levels: Records = field(default_factory=lambda: np.zeros(0, LEVEL))  # one for each reading
    is_lent: bool = False  # by the running daemon, which keeps no frames

    @property
    def values(self) -> list[float]:
        """The readings that have one, in metres."""
        return [reading.value for reading in self.readings if math.isfinite(reading.value)]

    @property
    def shown(self) -> int:
        """The index of the last of the readings that fared worst."""
        qualities = self.levels["quality"]
        return int(np.flatnonzero(qualities == qualities.max())[-1])


def read_once(bus: Bus, name: str) -> Reading:
    readings = dict(bus.poll([name]))
    while name not in readings and math.isfinite(wake := bus.wake_at()):
        time.sleep(max(0.0, wake - time.monotonic()))
        readings = dict(bus.poll([]))
    return readings[name]


def _spacing(station: StationFile, name: str, pace: Pace) -> float:
    return max(min(pace.spacing, station.interval(name)), station.sensors[name].shortest_interval)


def has_own_port(station: StationFile, name: str) -> bool:
    """Whether only one program at a time can read it."""
    bus = station.bus_of(name)
    return bus is not None and bus.port_name is not None


def _lent_by_daemon(station: StationFile, names: Sequence[str], pace: Pace) -> dict[str, Probed]:
    """Those that a running daemon reads just as this station file would."""
    measuring = max(station.sensors[name].measuring_time for name in names)
    lent = ask(
        station.settings.state_folder,
        "readings",
        patience=pace.seconds + pace.least * measuring + 60,
        sensors={name: way_of_reading(station, name) for name in names},
        most=pace.most,
        least=pace.least,
        seconds=pace.seconds,
    )
    return {
        name: Probed([Reading(*fields) for fields in readings], is_lent=True)
        for name, readings in (lent or {}).items()
    }


def read_sensors(
    station: StationFile, names: Sequence[str], pace: Pace, inspect: bool
) -> dict[str, Probed]:
    """Through the daemon if it is running, but for a device that can be inspected beside it."""
    wanted = [name for name in names if has_own_port(station, name) or not inspect]
    results = {}
    try:
        results = _lent_by_daemon(station, wanted, pace) if wanted else {}
    except InputError:
        if any(has_own_port(station, name) for name in wanted):
            raise
    if others := [name for name in names if name not in results]:
        results |= _read_directly(station, others, pace, inspect)
    return {name: results[name] for name in names}


def _read_directly(
    station: StationFile, names: Sequence[str], pace: Pace, inspect: bool
) -> dict[str, Probed]:
    """In rounds. A sensor that gives no value is not asked again."""
    frames: list[Frame] = []

    def trace(sent: bool, frame: bytes) -> None:
        # A reply may come in pieces.
        if not sent and _ends_in_reply(frames):
            frame = frames.pop().data + frame
        frames.append(Frame(sent, frame))

    results = {name: Probed() for name in names}
    with ExitStack() as stack:
        bus_of: dict[str, Bus] = {}
        for bus, own_names in open_buses(station, trace, lambda name: name in results).values():
            bus_of |= dict.fromkeys(own_names, stack.enter_context(closing(bus)))
        asked_at = dict.fromkeys(names, -math.inf)
        deadline = time.monotonic() + pace.seconds
        for count in range(pace.most):
            if count >= pace.least and time.monotonic() > deadline:
                break
            for name, probed in results.items():
                if len(probed.values) < count:
                    continue
                due = asked_at[name] + _spacing(station, name, pace)
                time.sleep(max(0.0, due - time.monotonic()))
                asked_at[name] = time.monotonic()
                frames.clear()
                probed.readings.append(read_once(bus_of[name], name))
                if count == 0:
                    probed.frames = list(frames)
        for name, probed in results.items():
            if inspect and _ends_in_reply(probed.frames):
                probed.registers = bus_of[name].inspect(name)
    return results


def _at_a_glance(point: Point, names: Sequence[str]) -> Point:
    """Its switch is believed at once, or left out if it was not read."""
    changes: dict[str, object] = {
        "switch_debounce": 0,
        "switch_patience": 0,
        "spill_min_duration": 0,
    }
    if point.settings.spill_switch not in names:
        changes["spill_switch"] = None
    return replace(point, settings=point.settings.model_copy(update=changes))


def _as_probed(station: StationFile, names: Sequence[str], pace: Pace) -> StationFile:
    """The station with only those points that the readings of `names` can rate."""
    sensors = dict(station.sensors)
    for name in names:
        changes: dict[str, object] = {}
        # These readings are closer together than the daemon's, and may differ by as much.
        if max_rate := sensors[name].max_rate:
            changes["max_rate"] = max_rate * station.interval(name) / _spacing(station, name, pace)
        if ("sensor", name) in station.unsurveyed:
            changes["plausible"] = (-math.inf, math.inf)
        sensors[name] = sensors[name].model_copy(update=changes)
    points = {
        name: _at_a_glance(point, names)
        for name, point in station.points.items()
        if set(point.sensors) <= set(names) and station.is_surveyed(name)
    }
    return replace(station, sensors=sensors, points=points)


def compute(
    station: StationFile, results: Mapping[str, Probed], pace: Pace, prepare: Prepare
) -> dict[str, np.void]:
    """Give each result its levels. Returns a flow record for each point that they suffice for."""
    station = _as_probed(station, list(results), pace)
    computer = build_computer(station, interpreted_kernel(), prepare)
    latest = np.zeros(len(results), LEVEL)
    for index, (name, probed) in enumerate(results.items()):
        levels = np.zeros(len(probed.readings), LEVEL)
        levels["channel"] = station.channels.sensors.index(name)
        levels["time"] = time.time()
        levels["step"] = max(station.period(name), pace.seconds)
        levels["clock"] = [reading.clock for reading in probed.readings]
        levels["raw"] = [reading.value for reading in probed.readings]
        levels["flags"] = [reading.flags for reading in probed.readings]
        computer.make_levels(levels)
        probed.levels = levels
        latest[index] = levels[probed.shown]
    # One sensor has waited for another, which says nothing of either.
    latest["clock"] = time.monotonic()
    return {station.channels.points[flow["channel"]]: flow for flow in computer.make_flows(latest)}
