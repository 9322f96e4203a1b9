"""Adds stored cycles up again: after a kill, damage, a correction of the clock, or a logbook entry.

It changes nothing and fires nothing. The daemon stores its entries, and a report only reads them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from stillwell.computer.amending import Amending
from stillwell.journal.batch import Batch
from stillwell.journal.books import REBUILD_KEY
from stillwell.journal.cursor import ENDLESS
from stillwell.journal.entries import Chapter
from stillwell.journal.reader import JournalReader
from stillwell.journal.store import Store
from stillwell.journal.timeline import Placement, Timeline
from stillwell.kernel.loader import Kernel
from stillwell.totals import shifting
from stillwell.totals.bookkeeper import Bookkeeper
from stillwell.totals.rules import Rules
from stillwell.totals.state import (
    PointState,
    TotalsState,
    bring_forward,
    first_state,
    saved_state,
    state_from,
)


def first_stale_chapter(store: Store, timeline: Timeline, phase: float) -> int | None:
    """The first that the books must be made again from; 0 for all of them."""
    marked: int | None = store.state(REBUILD_KEY)
    for chapter in store.chapters():
        if marked is not None and chapter.first >= marked:
            break
        booked = Placement(chapter.offset, bool(chapter.doubted))
        placement = timeline.placement(chapter.first, chapter.boot) or booked
        if placement != booked or chapter.phase != phase:
            return chapter.first
    return marked


def keeper_for(
    state: TotalsState, timeline: Timeline, rules: Rules, phase: float, kernel: Kernel
) -> Bookkeeper:
    """One that takes a stored state up under the settings that it was made with."""
    keeper = Bookkeeper(state, rules_at(timeline, state.sequence) or rules, phase, kernel)
    keeper.usual_rules = rules
    return keeper


def rules_at(timeline: Timeline, sequence: int) -> Rules | None:
    fact = timeline.settings_at(sequence)
    return Rules.from_json(fact.rules) if fact else None


class Replay:
    """From one chapter to the newest cycle. Where samples are gone, it moves what was booked."""

    def __init__(
        self,
        reader: JournalReader,
        first: int,
        new_keeper: Callable[[TotalsState], Bookkeeper],
        amending: Amending,
    ) -> None:
        self._reader = reader
        self._store = reader.store
        self._new_keeper = new_keeper
        self._amending = amending
        opening = state_from(self._store.opening(first), self._store) if first else None
        self.first = first
        if opening is None or opening.is_partial:
            self.first = 0
            opening = first_state(reader)
        self.keeper = new_keeper(opening)
        # Whether cycles have been passed over that no stored total accounts for.
        self.lacks_history = False

    def steps(self) -> Iterator[None]:
        """Each is short. The last one ends at the newest cycle."""
        position = self.keeper.state.sequence + 1
        if not self.first:
            self.lacks_history = not self._reader.count(position, position)
        while (here := self._store.next_chapter(position)) is not None:
            yield from self._add(position, here - 1)
            opening = state_from(self._store.opening(here), self._store)
            if opening and opening.sequence != self.keeper.state.sequence:
                self._resume_from(opening)
            following = self._store.next_chapter(here + 1)
            if following is not None:
                saved = None
                last = following - 1
            else:
                saved = saved_state(self._store)
                last = max(saved.sequence, here) if saved else here
            chapter = self._store.chapter(here)
            if self._reader.count(here, last) >= (chapter.cycles if chapter else 1):
                yield from self._add(here, last)
            else:
                self._carry(here, chapter)
                if saved:
                    self._resume_from(saved)
                yield
            position = last + 1
        while self._reader.count(position, ENDLESS):
            yield from self._add(position, ENDLESS, yields_after_last=False)
            position = self.keeper.state.sequence + 1

    def _add(self, first: int, last: int, yields_after_last: bool = True) -> Iterator[None]:
        for index, batch in enumerate(self._reader.batches(first, last)):
            if index:
                yield
            if self.lacks_history and len(batch.flows):
                self._bring_forward(batch)
            for part in self.keeper.parts(batch):
                while self._amending.is_preparing(part):
                    yield
                self.keeper.add(self._reader.timeline, self._amending(part))
        if yields_after_last:
            yield

    def _bring_forward(self, batch: Batch) -> None:
        """Of the time before this batch, nothing is left but the running volume in its records."""
        self.lacks_history = False
        volumes: dict[str, float] = {}
        for channel, volume in batch.flows[["channel", "volume"]].tolist():
            volumes.setdefault(batch.context.channels.points[channel], volume)
        self.raise_totals_to(volumes)

    def raise_totals_to(self, volumes: dict[str, float]) -> None:
        totals = self.keeper.totals
        totals.flush()
        for name, volume in volumes.items():
            point = totals.state.points.setdefault(name, PointState())
            bring_forward(point, volume - point.total.get("volume", 0.0))
        totals.flush()
        self.keeper.restate()

    def _carry(self, first: int, stored: Chapter | None) -> None:
        """Enter a chapter's stored hours and spills again, at the times that are now known."""
        phase = self.keeper.totals.phase
        stored = stored or Chapter(first, 1, "", 0.0, False, phase)
        before = Placement(stored.offset, bool(stored.doubted))
        after = self._reader.timeline.placement(first, stored.boot) or before
        self.keeper.open_chapter(
            replace(stored, offset=after.offset, doubted=after.doubted, phase=phase)
        )
        self.keeper.apply_resets(self._reader.timeline, first)
        for hour in self._store.hours_of(first):
            for moved in shifting.moved_hour(hour, before, after, phase):
                self.keeper.totals.enter(moved)
        for spill in self._store.spills_of(first, first):
            self.keeper.totals.output.ended.append(
                shifting.moved_spill(spill, stored.boot, before, after)
            )
        self.lacks_history = True

    def _resume_from(self, stored: TotalsState) -> None:
        """Take up a state from beyond cycles that could not be added up again."""
        entries = self.keeper.take_entries()
        own = self.keeper.state
        placement = self._reader.timeline.placement(stored.sequence, stored.boot)
        if placement:
            shifting.move_state(stored, placement)
        for name, point in own.points.items():
            theirs = stored.points.setdefault(name, point)
            # Ours is the sum of the hours as they now stand, unless some of those are lost.
            if (
                stored.is_partial
                or point.total.get("covered", 0) > theirs.total.get("covered", 0) - 1
            ):
                theirs.total = point.total
                theirs.since_reset = point.since_reset
                theirs.reset_sequence = point.reset_sequence
        self.lacks_history = stored.is_partial
        stored.is_partial = False
        stored.chapter = own.chapter
        self.keeper = self._new_keeper(stored)
        self.keeper.entries = entries
