"""Stored cycles as the logbook now has them, under the settings of their own time.

A record is stored as it was published, with whatever the logbook said then. Only where it now says
something else are readings put through the computer again.
"""

import math
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

import numpy as np

from stillwell.child import ChildError
from stillwell.computer.adjusting import Adjuster, applied_live, datums_of, unchecked
from stillwell.computer.computer import Computer
from stillwell.computer.plan import Prepare, build_computer, laws_digest, with_companions
from stillwell.computer.reaches import LONGEST_CARRY
from stillwell.computer.replay import Rerating, Shortfalls, renumbered
from stillwell.errors import InputError
from stillwell.journal.batch import Batch
from stillwell.journal.facts import SettingsFact
from stillwell.journal.reader import JournalReader
from stillwell.kernel.common import INTERVALS_OF_GRACE
from stillwell.kernel.loader import Kernel
from stillwell.logbook.corrections import Corrections
from stillwell.record import FLOW, Flag, Records, concatenated, places_among
from stillwell.sensors.settings import LONGEST_WINDOW
from stillwell.station.model import StationFile
from stillwell.station.reader import read_station_file

# Run before the first cycle that is amended, so that the checks and the switches know their past.
_WARM_UP_CYCLES = 600
_LONGEST_WAIT = 0.02
# An exclusion that holds no reading can end this many seconds before the one that it takes.
_SHORT_SPAN_REACH = 86400.0


@dataclass
class Then:
    """The settings of some earlier time, ready to rate."""

    station: StationFile
    computer: Computer
    doubt: str | None  # why they may not be just what they were


Start = Callable[[Callable[[], Then]], Future[Then]]


def at_once(work: Callable[[], Then]) -> Future[Then]:
    future: Future[Then] = Future()
    future.set_result(work())
    return future


@dataclass(frozen=True)
class Workshop:
    """What rating again takes. The daemon has `start` work beside the measuring."""

    station: StationFile
    kernel: Kernel
    prepare: Prepare
    start: Start = at_once

    def as_then(self, fact: SettingsFact | None) -> Then:
        doubt = None
        if fact and fact.text != self.station.text:
            try:
                return self._ready(read_station_file(self.station.path, fact.text), fact, None)
            except (InputError, ChildError):
                doubt = "the station file of then cannot be read, so the logbook goes by today's"
        return self._ready(self.station, fact, doubt)

    def _ready(self, station: StationFile, fact: SettingsFact | None, doubt: str | None) -> Then:
        if fact and not doubt and fact.laws != laws_digest(station):
            doubt = "a rating's file has changed since, and the logbook goes by today's"
        return Then(station, build_computer(station, self.kernel, self.prepare), doubt)


@dataclass
class _Window:
    """The monotonic times of one boot in which some sensors' records are replaced."""

    boot: str
    start: float
    end: float
    sensors: set[str]


class Amending:
    """Give it batches in order, with their times corrected and none across a chapter's end."""

    def __init__(self, reader: JournalReader, corrections: Corrections, workshop: Workshop) -> None:
        self.shortfalls = Shortfalls()
        self._reader = reader
        self.corrections = corrections
        self._workshop = workshop
        self._rerating = Rerating(workshop.station, workshop.prepare)
        self._adjuster = Adjuster(corrections, is_datum_of_then=True)
        self._thens: dict[str, Future[Then]] = {}  # only the last one used
        self._last_rated = -1
        self._window: _Window | None = None

    def _may_differ(self, batch: Batch) -> bool:
        if self._window or self._reader.timeline.corrections_at(batch.first):
            return True
        if not (self.corrections and len(batch.levels)):
            return False
        times = batch.levels["time"]
        return self.corrections.touches(times.min() - _SHORT_SPAN_REACH, times.max() + 3600)

    def _then(self, batch: Batch) -> Future[Then]:
        key = batch.context.settings
        if key not in self._thens:
            fact = self._reader.timeline.settings.get(key)
            self._thens = {key: self._workshop.start(lambda: self._workshop.as_then(fact))}
            self._last_rated = -1
        return self._thens[key]

    def is_preparing(self, batch: Batch) -> bool:
        """Whether amending this batch now would have to wait for its settings."""
        return self._may_differ(batch) and bool(wait([self._then(batch)], _LONGEST_WAIT).not_done)

    def __call__(self, batch: Batch) -> Batch:
        """The flows of one that it changes have no `id`, and are not divided into cycles."""
        batch = self._rerating(batch)
        if not self._may_differ(batch):
            return batch
        then = self._then(batch).result()
        wanted = self._wanted(batch, then, self._adjuster)
        self._move_window(batch, then, wanted != applied_live(self._reader.timeline, batch))
        if self._window is None:
            return batch
        if self._last_rated != batch.first - 1:
            self._warm_up(batch, then)
        self._last_rated = batch.last
        if then.doubt and len(batch.levels):
            self.shortfalls.add(batch.levels["time"], then.doubt)
        return self._merged(batch, then.station, *self._rated(batch, then.computer, wanted))

    @staticmethod
    def _wanted(batch: Batch, then: Then, adjuster: Adjuster) -> Records:
        datums = datums_of(then.station)
        names = batch.context.channels.sensors
        return adjuster(batch.levels, {name: datums.get(name, 0.0) for name in names})

    def _move_window(self, batch: Batch, then: Then, differs: np.ndarray) -> None:
        station = then.station
        window = self._window
        clocks = np.append(batch.levels["clock"], batch.flows["clock"])
        if window and (window.boot != batch.context.boot or clocks.min() > window.end):
            window = None
        if differs.any():
            changed = batch.levels[differs]
            names = {batch.context.channels.sensors[at] for at in set(changed["channel"].tolist())}
            names = with_companions(station, names & station.sensors.keys())
            # Smoothing and the checks carry a change on for some readings.
            has_memory = any(station.sensors[name].has_memory for name in names)
            steps = LONGEST_WINDOW if has_memory else INTERVALS_OF_GRACE
            end = float(np.max(changed["clock"] + steps * np.nan_to_num(changed["step"])))
            if any(names.intersection(reach.sensors) for reach in then.computer.reaches):
                end += LONGEST_CARRY
            window = window or _Window(batch.context.boot, math.inf, end, set())
            window.start = min(window.start, float(changed["clock"].min()))
            window.end = max(window.end, end)
            window.sensors |= names
        self._window = window

    def _warm_up(self, batch: Batch, then: Then) -> None:
        adjuster = Adjuster(self.corrections, is_datum_of_then=True)
        first = max(batch.first - _WARM_UP_CYCLES, self._last_rated + 1)
        for earlier in self._reader.batches(first, batch.first - 1):
            if earlier.context.settings == batch.context.settings:
                self._rated(earlier, then.computer, self._wanted(earlier, then, adjuster))

    @staticmethod
    def _rated(batch: Batch, computer: Computer, wanted: Records) -> tuple[Records, Records]:
        """Its levels and flows, made again. The levels are those of sensors that it knows."""
        context = batch.context
        places = places_among(context.channels.sensors, computer.channels.sensors)
        stored, round_ends = renumbered(batch, places)
        if not len(stored):
            return stored, batch.flows[:0]
        wanted = wanted[places[batch.levels["channel"]] >= 0]
        # That verdict can rest on a longer past than the warm-up, and no entry bears on it.
        wanted["withheld"] |= stored["flags"] & Flag.STUCK
        levels = unchecked(stored)
        computer.follow_clock(context.boot, context.offset, float(levels["clock"][0]))
        computer.make_levels(levels, wanted, as_published=True)
        flows = computer.make_flows(levels, round_ends, as_published=True)
        levels["channel"] = batch.levels["channel"][places[batch.levels["channel"]] >= 0]
        points = places_among(computer.channels.points, context.channels.points)
        flows["channel"] = points[flows["channel"]]
        return levels, flows

    def _merged(self, batch: Batch, station: StationFile, levels: Records, flows: Records) -> Batch:
        """The stored records, but for those in the window."""
        window = self._window
        assert window is not None
        channels = batch.context.channels
        sensors = [at for at, name in enumerate(channels.sensors) if name in window.sensors]
        points = [
            at
            for at, name in enumerate(channels.points)
            if name in station.points
            and window.sensors & with_companions(station, station.points[name].inputs)
        ]

        def is_replaced(records: Records, among: list[int]) -> np.ndarray:
            clocks = records["clock"]
            # A flow is dated by its upstream sensor, which may have been read just before.
            is_within = (clocks >= window.start - 1.0) & (clocks <= window.end)
            return is_within & np.isin(records["channel"], among)

        new_levels = batch.levels.copy()
        new_levels[is_replaced(new_levels, sensors)] = levels[is_replaced(levels, sensors)]
        parts = (batch.flows[~is_replaced(batch.flows, points)], flows[is_replaced(flows, points)])
        new_flows = concatenated(parts, FLOW)
        new_flows = new_flows[np.argsort(new_flows["clock"], kind="stable")]
        edges = [0] * batch.count + [len(new_flows)]
        return replace(batch, levels=new_levels, flows=new_flows, flow_edges=edges)
