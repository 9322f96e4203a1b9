"""Puts the journal's readings through the computer again: for `--recompute`, and for a rating."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stillwell.computer.adjusting import Adjuster, datums_of, unchecked
from stillwell.computer.computer import Computer
from stillwell.computer.plan import Prepare, build_computer
from stillwell.computer.readings import SensorSetup, convert_again, converts_alike, sensor_setup
from stillwell.errors import InputError
from stillwell.journal.batch import Batch
from stillwell.journal.reader import JournalReader
from stillwell.journal.timeline import SMALLEST_STEP
from stillwell.kernel.loader import best_kernel, ready_kernel
from stillwell.logbook.corrections import Corrections
from stillwell.record import Flag, Floats, Records, places_among, with_channels
from stillwell.station.model import Point, StationFile
from stillwell.station.reader import read_station_file
from stillwell.units import dimension_of

_SATURATED = int(Flag.SENSOR_UNDER_RANGE | Flag.SENSOR_OVER_RANGE)


def renumbered(batch: Batch, channels: np.ndarray) -> tuple[Records, np.ndarray]:
    """The levels whose channel has a new number, and where each cycle's end."""
    is_kept = channels[batch.levels["channel"]] >= 0
    kept_before = np.cumsum(np.append(False, is_kept), dtype=np.int64)
    return with_channels(batch.levels, channels), kept_before[batch.level_edges[1:]]


@dataclass
class Shortfall:
    """A period that could not be recomputed as asked, in seconds since 1970, and why."""

    start: float
    end: float
    reason: str


class Shortfalls(list[Shortfall]):
    """Those with one reason are joined, unless a day lies between them."""

    def add(self, times: Floats, reason: str) -> None:
        start = float(times.min())
        end = float(times.max())
        for shortfall in reversed(self):
            if shortfall.reason == reason and abs(start - shortfall.end) < 86400:
                shortfall.start = min(shortfall.start, start)
                shortfall.end = max(shortfall.end, end)
                return
        self.append(Shortfall(start, end, reason))


class _Then(NamedTuple):
    """What was in force when a cycle was measured."""

    sensors: dict[str, SensorSetup]
    roles: dict[tuple[str, str], str | None]  # a point and "upstream" or "downstream": its sensor
    steps: dict[str, float]  # for journal format 1, whose records give none


def _roles(station: StationFile) -> dict[tuple[str, str], str | None]:
    return {
        (name, role): getattr(point.settings, role)
        for name, point in station.points.items()
        for role in ("upstream", "downstream")
    }


class Recomputation:
    """Stored readings through today's conversions, datums, checks, ratings and logbook."""

    def __init__(
        self,
        station: StationFile,
        reader: JournalReader,
        prepare: Prepare,
        corrections: Corrections,
    ) -> None:
        self.shortfalls = Shortfalls()
        self._adjuster = Adjuster(corrections, is_datum_of_then=False)
        self.renames: dict[str, str] = {}  # former names, and today's
        self._station = station
        self._reader = reader
        self._computer = build_computer(station, best_kernel(), prepare)
        self._setups = {name: sensor_setup(sensor) for name, sensor in station.sensors.items()}
        self._format1_changes = reader.store.format1_changes()
        self._thens: dict[str, _Then | None] = {}
        self._sources_by: dict[tuple[str, tuple[str, ...]], dict[str, str]] = {}
        # Journal format 1 names no boot, but its monotonic clock starts again at each.
        self._format1_boots = 0
        self._last_clock = -math.inf

    def _format1_settings(self, text: str) -> _Then | None:
        try:
            then = read_station_file(self._station.path, text)
        except InputError:
            return None
        setups = {name: sensor_setup(sensor) for name, sensor in then.sensors.items()}
        return _Then(setups, _roles(then), {name: then.period(name) for name in then.sensors})

    def _then(self, batch: Batch) -> tuple[str, _Then | None]:
        key = batch.context.settings
        if fact := self._reader.timeline.settings.get(key):
            if key not in self._thens:
                setups = {name: SensorSetup(**own) for name, own in fact.rules["sensors"].items()}
                roles = {
                    (name, role): own[role]
                    for name, own in fact.rules["points"].items()
                    for role in ("upstream", "downstream")
                }
                self._thens[key] = _Then(setups, roles, {})
        elif not key and self._format1_changes:
            times = [time for time, _ in self._format1_changes]
            index = max(bisect_right(times, batch.levels["time"][0] + 1e-3) - 1, 0)
            key = self._format1_changes[index][1]
            if key not in self._thens:
                self._thens[key] = self._format1_settings(key)
        return key, self._thens.get(key)

    def _sources(self, names: Sequence[str], then: _Then | None) -> dict[str, str]:
        """For each of today's sensors, the name that its readings are stored under."""
        setups = then.sensors if then else {}
        roles = then.roles if then else {}
        todays_roles = _roles(self._station)

        def same_device(name: str, old: str) -> bool:
            return old in setups and setups[old].device == self._setups[name].device

        def same_role(name: str, old: str) -> bool:
            shared = (role for role, own in todays_roles.items() if own == name)
            return old not in self._setups and any(roles.get(role) == old for role in shared)

        sources: dict[str, str] = {}
        for matches in (
            lambda name, old: name == old and same_device(name, old),
            same_device,
            lambda name, old: name == old,
            same_role,
        ):
            free = [old for old in names if old not in sources.values()]
            for name in [name for name in self._setups if name not in sources]:
                found = [old for old in free if matches(name, old)]
                if len(found) == 1:
                    sources[name] = found[0]
                    free.remove(found[0])
        self.renames |= {old: name for name, old in sources.items() if old != name}
        return sources

    def _read_again(self, levels: Records, name: str, old: str, then: _Then | None) -> None:
        """One sensor's stored records, in place, as its driver would give them today."""
        sensor = self._station.sensors[name]
        steps = then.steps if then else {}
        levels["step"][np.isnan(levels["step"])] = steps.get(old) or self._station.period(name)
        if not sensor.is_loop:
            # The kernel says again which readings are at the end of `span`.
            levels["flags"][~np.isnan(levels["raw"])] &= ~_SATURATED
        if then is None or old not in then.sensors:
            reason = f'sensor "{name}" is taken as stored, since its settings then cannot be read'
            self.shortfalls.add(levels["time"], reason)
        elif not converts_alike(then.sensors[old], self._setups[name]):
            is_in_metres = dimension_of(sensor.unit) == "length" and np.isnan(levels["given"]).all()
            if is_in_metres and then.sensors[old].water_weight != self._setups[name].water_weight:
                reason = f'sensor "{name}" was stored in metres, so its density cannot be changed'
                self.shortfalls.add(levels["time"], reason)
            convert_again(levels, then.sensors[old], sensor)

    def _boot(self, batch: Batch, clock: float) -> str:
        if not batch.context.boot and clock < self._last_clock - SMALLEST_STEP:
            self._format1_boots += 1
        self._last_clock = float(batch.levels["clock"][-1])
        return batch.context.boot or f"format 1, boot {self._format1_boots}"

    def _pieces(self, stored: Iterable[Batch]) -> Iterator[Batch]:
        """Cut where the settings changed under journal format 1, which no context tells."""
        for batch in stored:
            first = batch.first
            if not batch.context.settings and len(batch.levels):
                times = batch.levels["time"]
                for time, _ in self._format1_changes:
                    if times[0] + 1e-3 < time <= times[-1]:
                        after = int(np.argmax(times >= time))
                        cut = batch.first + bisect_right(batch.level_edges, after) - 1
                        if cut > first:
                            yield batch.part(first, cut - 1)
                            first = cut
            yield batch.part(first, batch.last)

    def batches(self, stored: Iterable[Batch]) -> Iterator[Batch]:
        """With today's channels, and no volume yet. Their flows are not divided into cycles."""
        station = self._station
        for batch in self._pieces(stored):
            if not len(batch.levels):
                continue
            key, then = self._then(batch)
            names = batch.context.channels.sensors
            if (key, names) not in self._sources_by:
                self._sources_by[key, names] = self._sources(names, then)
            sources = self._sources_by[key, names]
            channels = np.full(len(names), -1)
            for channel, name in enumerate(station.sensors):
                if name in sources:
                    channels[names.index(sources[name])] = channel
                else:
                    reason = (
                        f'no stored sensor is known to be "{name}"; there were: {", ".join(names)}'
                    )
                    self.shortfalls.add(batch.levels["time"], reason)
            levels, round_ends = renumbered(batch, channels)
            if not len(levels):
                continue
            levels = unchecked(levels)
            for channel, name in enumerate(station.sensors):
                if (own := levels["channel"] == channel).any():
                    part = levels[own]
                    self._read_again(part, name, sources[name], then)
                    levels[own] = part
            clock = float(levels["clock"][0])
            self._computer.follow_clock(self._boot(batch, clock), batch.context.offset, clock)
            adjustments = self._adjuster(levels, datums_of(station))
            # Journal format 1 kept every digit.
            as_published = bool(batch.context.boot)
            self._computer.make_levels(levels, adjustments, as_published)
            flows = self._computer.make_flows(levels, round_ends, as_published)
            context = replace(batch.context, channels=station.channels)
            yield Batch(context, batch.first, levels, flows, [0, len(levels)], [0, len(flows)])


def rating_edges(point: Point) -> list[float]:
    """The times at which one of its ratings starts or ends, in order."""
    times = {time for rating in point.ratings for time in (rating.start, rating.end)}
    return sorted(filter(math.isfinite, times))


# By point and clock. After a stall, two readings can fall in one millisecond.
_Rated = dict[tuple[str, float], list[np.void]]


class Rerating:
    """Gives a record the flow of the right rating, where a corrected time falls under another."""

    def __init__(self, station: StationFile, prepare: Prepare) -> None:
        self._station = station
        self._prepare = prepare
        self._computer: Computer | None = None
        self._edges = {
            name: edges for name, point in station.points.items() if (edges := rating_edges(point))
        }
        # Flows made while the tables were awaited are stored after their levels.
        self._earlier: _Rated = {}

    def _misrated(
        self, flows: Records, names: Sequence[str], offset: float
    ) -> Iterator[tuple[int, str]]:
        for channel, name in enumerate(names):
            if edges := self._edges.get(name):
                then = np.searchsorted(edges, flows["clock"] + offset, side="right")
                now = np.searchsorted(edges, flows["time"], side="right")
                for index in np.flatnonzero((flows["channel"] == channel) & (then != now)):
                    yield int(index), name

    def _rated_again(self, batch: Batch) -> _Rated:
        if self._computer is None:
            self._computer = build_computer(self._station, ready_kernel(), self._prepare)
        channels = places_among(batch.context.channels.sensors, self._computer.channels.sensors)
        flows = self._computer.make_flows(*renumbered(batch, channels), as_published=True)
        misrated = self._misrated(flows, list(self._station.points), batch.context.offset)
        rated: _Rated = {}
        for index, name in misrated:
            rated.setdefault((name, float(flows[index]["clock"])), []).append(flows[index])
        return rated

    def __call__(self, batch: Batch) -> Batch:
        """Of a batch whose times are corrected. Each record keeps its `id` and its `volume`."""
        some = batch.levels if len(batch.levels) else batch.flows
        if not (self._edges and len(some) and some["flags"][0] & Flag.CLOCK_RESTAMPED):
            return batch
        rated = self._earlier
        for key, records in self._rated_again(batch).items():
            rated.setdefault(key, []).extend(records)
        flows = batch.flows.copy()
        for index, name in self._misrated(
            flows, batch.context.channels.points, batch.context.offset
        ):
            if waiting := rated.get((name, float(flows[index]["clock"]))):
                kept = {field: flows[index][field] for field in ("id", "channel", "volume")}
                flows[index] = waiting.pop(0)
                for field, value in kept.items():
                    flows[index][field] = value
        left = {key: records for key, records in rated.items() if records}
        self._earlier = {} if len(flows) > len(left) else left
        return replace(batch, flows=flows)
