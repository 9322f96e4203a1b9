"""Where a report's hours and spills come from: the books, a recomputation, or a file."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from stillwell.computer.adjusting import former_names
from stillwell.computer.amending import Amending, Workshop
from stillwell.computer.plan import Prepare
from stillwell.computer.replay import Recomputation, Shortfall
from stillwell.journal.batch import Batch
from stillwell.journal.cursor import ENDLESS
from stillwell.journal.reader import JournalReader
from stillwell.journal.store import Store
from stillwell.kernel.loader import kernel_for, ready_kernel
from stillwell.logbook.corrections import Corrections
from stillwell.logbook.store import Logbook, read_logbook
from stillwell.record import Cycle, Hour, Spill
from stillwell.station.model import StationFile
from stillwell.totals import sums as keys
from stillwell.totals.booked import first_amended_chapter
from stillwell.totals.bookkeeper import Bookkeeper, first_clock, placement_of
from stillwell.totals.calendar import DAY, HOUR, Calendar
from stillwell.totals.figures import Period, total_of
from stillwell.totals.replay import Replay, first_stale_chapter, keeper_for
from stillwell.totals.rules import rules_of
from stillwell.totals.state import TotalsState, format1_totals, saved_state
from stillwell.totals.station import StationTotals

# Spills and 12/24 blocks that began before a range still reach into it.
_LOOK_BACK = 7 * DAY

ALWAYS = Period(-math.inf, math.inf)

# Is shown each run of records that is added up.
Watcher = Callable[[Cycle], None]


@dataclass
class Findings:
    """What a report is made from. Of two spills with one key, the later stands."""

    hours: list[Hour]
    spills: list[Spill]
    shortfalls: list[Shortfall] = field(default_factory=list)
    renames: dict[str, str] = field(default_factory=dict)
    logbook_doubts: list[Shortfall] = field(default_factory=list)
    as_measured: "Findings | None" = None  # the same without the logbook, if that bears on them


def _new_totals(station: StationFile, file_steps: Mapping[str, float] | None) -> StationTotals:
    phase = Calendar.of(station.settings).phase
    return StationTotals(TotalsState(), rules_of(station, file_steps), phase, ready_kernel())


def _findings(totals: StationTotals) -> Findings:
    output = totals.output
    spills = output.ended + output.resumed + totals.open_spills()
    return Findings(output.hours + totals.open_hours(), spills)


def corrections_of(
    book: Logbook, station: StationFile, reader: JournalReader | None
) -> Corrections:
    return Corrections.of(book.entries, former_names(station, reader.timeline) if reader else None)


def corrections_for(station: StationFile, reader: JournalReader) -> Corrections:
    return corrections_of(read_logbook(station.settings.state_folder), station, reader)


class FileTotals:
    """Adds up a file's records."""

    def __init__(self, station: StationFile, file_steps: Mapping[str, float]) -> None:
        self._totals = _new_totals(station, file_steps)
        self._count = 0

    def adding(self, cycles: Iterable[Cycle]) -> Iterator[Cycle]:
        for cycle in cycles:
            self._count += len(cycle.flows)
            if self._totals.kernel.mode == "interpreted":
                self._totals.kernel = kernel_for(self._count)
            self._totals.add(cycle)
            yield cycle

    def findings(self) -> Findings:
        return _findings(self._totals)


def from_file(
    station: StationFile, cycles: Iterable[Cycle], file_steps: Mapping[str, float], watch: Watcher
) -> Findings:
    totals = FileTotals(station, file_steps)
    for cycle in totals.adding(cycles):
        watch(cycle)
    return totals.findings()


def amending_for(
    station: StationFile, reader: JournalReader, corrections: Corrections, prepare: Prepare
) -> Amending:
    return Amending(reader, corrections, Workshop(station, ready_kernel(), prepare))


def _cycles_around(store: Store, period: Period) -> tuple[int, int]:
    """Whole chapters, far enough on both sides to hold the spills that reach into it."""
    chapters = store.chapters_between(period.start - _LOOK_BACK, period.end + _LOOK_BACK)
    if not chapters:
        return 0, ENDLESS
    following = store.next_chapter(max(own.first for own in chapters) + 1)
    return min(own.first for own in chapters), following or ENDLESS


def _caught_up(
    station: StationFile, reader: JournalReader, amending: Amending, only: Period = ALWAYS
) -> tuple[Bookkeeper, int]:
    """A keeper at the last cycle, and the first chapter whose stored figures it replaces.

    What the logbook changes is added up again `only` around a period, and the keeper stops there.
    """
    store = reader.store
    timeline = reader.timeline
    rules = rules_of(station)
    phase = Calendar.of(station.settings).phase

    def new_keeper(state: TotalsState) -> Bookkeeper:
        return keeper_for(state, timeline, rules, phase, ready_kernel())

    format1_totals(store)  # refuses a later version
    state = saved_state(store)
    stale = first_stale_chapter(store, timeline, phase)
    amended = first_amended_chapter(store, timeline, amending.corrections)
    last = ENDLESS
    if amended is not None and stale is None:
        first, last = _cycles_around(store, only)
        stale = max(amended, first)
    elif amended is not None and stale is not None:
        stale = min(stale, amended)
    if state and stale is None:
        keeper = new_keeper(state)
        for batch in reader.batches(state.sequence + 1):
            for part in keeper.parts(batch):
                keeper.add(timeline, amending(part))
        return keeper, ENDLESS
    replay = Replay(reader, stale or 0, new_keeper, amending)
    for _ in replay.steps():
        replay.keeper.take_news()
        if replay.keeper.state.sequence >= last:
            break
    return replay.keeper, replay.first


def from_books(
    station: StationFile,
    reader: JournalReader,
    period: Period,
    prepare: Prepare,
    corrections: Corrections | None = None,
) -> Findings:
    """The stored figures, with whatever the daemon has yet to add up or to correct.

    `corrections` are the logbook's, unless others are given.
    """
    store = reader.store
    if corrections is None:
        corrections = corrections_for(station, reader)
    amending = amending_for(station, reader, corrections, prepare)
    with store.transaction():
        keeper, stale = _caught_up(station, reader, amending, period)
        hours = store.hours(*period, before_chapter=stale)
        # Earlier spills too, since they decide where the 12/24 blocks fall.
        spills = store.spills(-math.inf, math.inf, before_chapter=stale)
        if station.rain_gauges:
            # Whether a spill came on a dry day depends on rain from before the period.
            first = min([period.start, *(own.start for own in spills if own.end >= period.start)])
            earlier = store.hours(first - _LOOK_BACK, period.start, before_chapter=stale)
            hours += [hour for hour in earlier if hour.kind == "rain"]
    doubts = [own for own in amending.shortfalls if Period(own.start, own.end).touches(period)]
    spills += keeper.unstored_spills()
    return Findings(hours + keeper.unstored_hours(), spills, logbook_doubts=doubts)


def resettable_volume(
    station: StationFile, reader: JournalReader, point: str, prepare: Prepare
) -> float | None:
    """A point's resettable total, in m³. None if no flow has been measured for it."""
    amending = amending_for(station, reader, corrections_for(station, reader), prepare)
    with reader.store.transaction():
        keeper, _ = _caught_up(station, reader, amending)
    keeper.apply_resets(reader.timeline, ENDLESS)
    keeper.totals.flush()
    state = keeper.totals.state.points.get(point)
    return total_of(state.since_reset, 0.0).volume if state else None


def _extent(hours: Iterable[Hour]) -> Period | None:
    starts = []
    ends = []
    for hour in hours:
        starts.append(hour.sums.get(keys.FROM, hour.start))
        ends.append(hour.sums.get(keys.UNTIL, hour.start + HOUR))
    return Period(min(starts), max(ends)) if starts else None


def periods_without_samples(reader: JournalReader, period: Period) -> list[Shortfall]:
    """Those within `period` that have figures, but whose samples are no longer stored."""
    store = reader.store
    gone: list[Period] = []
    oldest = next(reader.batches(0), None)
    if (extent := _extent(store.format1_hours())) and (oldest is None or oldest.first > 1):
        gone.append(Period(extent.start, oldest.extent().earliest if oldest else extent.end))
    for chapter in store.chapters_between(*period):
        last = chapter.first + chapter.cycles - 1
        count = reader.count(chapter.first, last)
        if count < chapter.cycles and (extent := _extent(store.hours_of(chapter.first))):
            kept = next(reader.batches(chapter.first, last), None)
            if kept and last - kept.first + 1 == count:
                # Only its start is gone.
                extent = Period(extent.start, kept.extent().earliest)
            gone.append(extent)
    shortfalls: list[Shortfall] = []
    for start, end in sorted(gone):
        if shortfalls and start <= shortfalls[-1].end + HOUR:
            shortfalls[-1].end = max(shortfalls[-1].end, end)
        elif start < end:
            shortfalls.append(Shortfall(start, end, "samples are no longer stored"))
    return shortfalls


def totals_only_until(reader: JournalReader, period: Period) -> float | None:
    """The end of the last figures in a period that the books cannot make again from samples."""
    store = reader.store
    extents = [_extent(store.format1_hours())]
    for chapter in store.chapters_between(*period):
        if reader.count(chapter.first, chapter.first + chapter.cycles - 1) < chapter.cycles:
            extents.append(_extent(store.hours_of(chapter.first)))
    ends = [extent.end for extent in extents if extent and extent.touches(period)]
    return min(max(ends), period.end) if ends else None


class Recomputed:
    """The stored readings around a period, put through today's station file and added up."""

    def __init__(
        self,
        station: StationFile,
        reader: JournalReader,
        prepare: Prepare,
        corrections: Corrections | None = None,
    ) -> None:
        """`corrections` are the logbook's, unless others are given."""
        if corrections is None:
            corrections = corrections_for(station, reader)
        self._reader = reader
        self._recomputation = Recomputation(station, reader, prepare, corrections)
        self._totals = _new_totals(station, None)

    def records(self, stored: Iterable[Batch]) -> Iterator[Cycle]:
        for batch in self._recomputation.batches(stored):
            placement = placement_of(self._reader.timeline, batch.context, batch.first)
            self._totals.follow_clock(batch.context.boot, placement, first_clock(batch.records))
            self._totals.add(batch.records)
            yield batch.records

    def findings(self, period: Period) -> Findings:
        findings = _findings(self._totals)
        findings.renames = self._recomputation.renames
        for own in (
            *periods_without_samples(self._reader, period),
            *self._recomputation.shortfalls,
        ):
            if own.start < period.end and own.end >= period.start:
                findings.shortfalls.append(own)
        return findings

    def around(self, period: Period, watch: Watcher) -> Findings:
        stored = self._reader.during(period.start - _LOOK_BACK, period.end + DAY)
        for records in self.records(stored):
            watch(records)
        return self.findings(period)
