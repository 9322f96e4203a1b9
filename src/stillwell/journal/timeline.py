"""When each cycle was measured, by everything that is known now of its boot's clock.

Within a boot the monotonic clock is right, so a boot's time is that clock plus an offset. Each
clock fact opens a stretch with the offset that its records were stamped with. A later setting of
the clock overrules an earlier one, and no record needs to be rewritten.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stillwell.formats.precision import rounded
from stillwell.journal.batch import Batch, Extent
from stillwell.journal.facts import BreakFact, ClockFact, CorrectionFact, Fact, SettingsFact, Trust
from stillwell.record import TIME_PLACES, Cycle, Flag, Quality, Records

# Offsets this close are the same time.
SMALLEST_STEP = 1.0
# Twice what a poor crystal gains or loses. A setting within this leaves earlier times as they are.
_GREATEST_DRIFT = 200e-6

_UNSYNCED = int(Flag.CLOCK_UNSYNCED)
_RESTAMPED = int(Flag.CLOCK_RESTAMPED)


class Placement(NamedTuple):
    """The best offset for a stretch, and whether even that is in doubt."""

    offset: float
    doubted: bool


class _Word(NamedTuple):
    """The next setting of the clock that is believed."""

    offset: float
    clock: float
    confirmed: bool


def _overrules(word: _Word, fact: ClockFact) -> bool:
    step = word.offset - fact.offset
    if abs(step) <= SMALLEST_STEP + _GREATEST_DRIFT * (word.clock - fact.clock):
        return False
    # A machine that was paused is rightly stepped forward, but none is rightly stepped back.
    return fact.trust is Trust.BELIEVED or (word.confirmed and step < 0)


def _placements(boot: Sequence[ClockFact]) -> list[Placement]:
    """Worked out from the last stretch back."""
    placed: list[Placement | None] = []
    word: _Word | None = None
    guess: float | None = None  # the latest reading of a clock that is still in doubt
    is_disputed = False
    for fact in reversed(boot):
        if fact.trust is Trust.CONFIRMED or (fact.trust is Trust.BELIEVED and not is_disputed):
            offset = word.offset if word and _overrules(word, fact) else fact.offset
            confirmed = fact.trust is Trust.CONFIRMED or bool(word and word.confirmed)
            word = _Word(offset, fact.clock, confirmed)
            placed.append(Placement(offset, False))
        elif word is not None:
            if abs(word.offset - fact.offset) > SMALLEST_STEP:
                placed.append(Placement(word.offset, False))
            else:
                # A clock that has merely run on past the last record is no better than it was.
                is_cleared = word.confirmed or fact.trust is Trust.ON_TRIAL
                placed.append(Placement(fact.offset, fact.flagged and not is_cleared))
        elif fact.trust is Trust.ON_TRIAL:
            placed.append(None)
        else:
            is_disputed |= fact.trust is Trust.AWAITED
            if guess is None or abs(guess - fact.offset) <= SMALLEST_STEP:
                guess = fact.offset
            placed.append(Placement(guess, True))
    # Until a leap has stood its trial, time goes on as before it.
    result: list[Placement] = []
    for fact, placement in zip(boot, reversed(placed), strict=True):
        offset = result[-1].offset if result else fact.offset
        result.append(placement or Placement(offset, fact.flagged))
    return result


def _corrected(records: Records, placement: Placement, has_moved: bool) -> Records:
    records = records.copy()
    records["flags"] &= ~_UNSYNCED
    if placement.doubted:
        records["flags"] |= _UNSYNCED
    if has_moved:
        records["time"] = rounded(records["clock"] + placement.offset, TIME_PLACES)
        records["flags"] |= _RESTAMPED
    with_value = np.where(records["flags"], Quality.UNCERTAIN, Quality.GOOD)
    records["quality"] = np.where(records["quality"] == Quality.BAD, Quality.BAD, with_value)
    return records


class Timeline:
    """The facts so far, and what follows from them. It never changes, so threads can share it."""

    def __init__(self, facts: Sequence[Fact]) -> None:
        self.facts = tuple(facts)
        self.clocks = [fact for fact in facts if isinstance(fact, ClockFact)]
        self.settings = {fact.key: fact for fact in facts if isinstance(fact, SettingsFact)}
        self._corrections = [fact for fact in facts if isinstance(fact, CorrectionFact)]
        self._starts = [fact.sequence for fact in self.clocks]
        self._boundaries = sorted({f.sequence for f in facts if not isinstance(f, BreakFact)})
        self._placements = [
            placement
            for _, boot in groupby(self.clocks, lambda fact: fact.boot)
            for placement in _placements(list(boot))
        ]

    def _stretch(self, sequence: int, boot: str) -> int | None:
        index = bisect_right(self._starts, sequence) - 1
        return index if index >= 0 and self.clocks[index].boot == boot else None

    def placement(self, sequence: int, boot: str) -> Placement | None:
        """None for cycles that have no clock fact, whose stamps then stand."""
        index = self._stretch(sequence, boot)
        return None if index is None else self._placements[index]

    def settings_at(self, sequence: int) -> SettingsFact | None:
        for fact in reversed(self.facts):
            if isinstance(fact, SettingsFact) and fact.sequence <= sequence:
                return fact
        return None

    def corrections_at(self, sequence: int) -> dict[str, list[float]]:
        """What the logbook did to the readings of this cycle as they were recorded."""
        index = bisect_right(self._corrections, sequence, key=lambda fact: fact.sequence)
        return self._corrections[index - 1].sensors if index else {}

    def time_of(self, fact: Fact) -> float:
        placement = self.placement(fact.sequence, fact.boot)
        return fact.time if placement is None else fact.clock + placement.offset

    def boundary_before(self, sequence: int) -> int:
        """Where the last fact up to this cycle stands."""
        index = bisect_right(self._boundaries, sequence)
        return self._boundaries[index - 1] if index else 0

    def pieces(self, batch: Batch) -> Iterator[Batch]:
        """The batch, cut wherever a fact stands."""
        low = bisect_right(self._boundaries, batch.first)
        high = bisect_right(self._boundaries, batch.last)
        first = batch.first
        for boundary in self._boundaries[low:high]:
            yield batch.part(first, boundary - 1)
            first = boundary
        yield batch.part(first, batch.last)

    def corrected_records(self, sequence: int, boot: str, stamped: Cycle) -> Cycle:
        """With the best times, and flags that say how good those are. A copy, if either differs."""
        index = self._stretch(sequence, boot)
        if index is None:
            return stamped
        placement = self._placements[index]
        has_moved = placement.offset != self.clocks[index].offset
        if not has_moved and placement.doubted == self.clocks[index].flagged:
            return stamped
        levels = _corrected(stamped.levels, placement, has_moved)
        return Cycle(stamped.channels, levels, _corrected(stamped.flows, placement, has_moved))

    def corrected(self, piece: Batch) -> Batch:
        records = self.corrected_records(piece.first, piece.context.boot, piece.records)
        return replace(piece, levels=records.levels, flows=records.flows)

    def may_hold(self, extent: Extent, start: float, end: float) -> bool:
        """Whether these cycles can have a corrected time in the range."""
        low = max(bisect_right(self._starts, extent.first) - 1, 0)
        high = bisect_right(self._starts, extent.last)
        shifts = [0.0]
        for index in range(low, high):
            shifts.append(self._placements[index].offset - self.clocks[index].offset)
        return any(
            extent.earliest + shift < end + 1 and extent.latest + shift > start - 1
            for shift in shifts
        )
