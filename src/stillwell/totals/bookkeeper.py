"""Turns the journal's facts into the entries of its books, chapter by chapter.

The daemon, a replay and a report all go through here, which is why they agree.
"""

from collections.abc import Iterator
from dataclasses import replace

from stillwell.journal.batch import Batch, Context
from stillwell.journal.entries import Chapter, Entries
from stillwell.journal.facts import ResetFact
from stillwell.journal.timeline import Placement, Timeline
from stillwell.kernel.loader import Kernel
from stillwell.record import Cycle, Hour, Spill, merged_hours
from stillwell.totals.levels import LevelTotals
from stillwell.totals.points import Output
from stillwell.totals.rules import Rules
from stillwell.totals.state import TotalsState
from stillwell.totals.station import StationTotals

# Bounds what is added up again for one correction, and what is estimated once its samples are gone.
CHAPTER_CYCLES = 20_000


def placement_of(timeline: Timeline, context: Context, sequence: int) -> Placement:
    return timeline.placement(sequence, context.boot) or Placement(context.offset, False)


def first_clock(records: Cycle) -> float:
    clocks = (records.flows if len(records.flows) else records.levels)["clock"]
    # Several times quicker than `min`, for a live cycle.
    return clocks.item(clocks.argmin())


class Bookkeeper:
    """Entries gather until they are taken, and what has just ended is in `news`."""

    def __init__(self, state: TotalsState, rules: Rules, phase: float, kernel: Kernel) -> None:
        """`rules` hold for the state, and for any cycles whose own settings are not recorded."""
        # Until a chapter opens, nothing can be entered, and the state stands as it was given.
        self._opening = None if state.chapter else state.text()
        self.totals = StationTotals(state, rules, phase, kernel)
        self.levels = LevelTotals()
        self.keeps_levels = False  # only the status page has a use for them
        self.entries: list[Entries] = []
        self.news = Output()
        self.usual_rules = rules
        self._rules_key: str | None = None
        if state.chapter:
            self.entries.append(Entries(state.chapter))

    @property
    def state(self) -> TotalsState:
        """It is whole only after `take_entries`."""
        return self.totals.state

    def state_text(self) -> str:
        return self._opening or self.state.text()

    def restate(self) -> None:
        """Take note of a change made to the state from outside."""
        if self._opening and not self.totals.output.hours:
            self._opening = self.state.text()

    def use_rules(self, rules: Rules, phase: float) -> None:
        # The totals make no use of the sensors' set-ups.
        in_force = replace(self.totals.rules, sensors=rules.sensors)
        if (rules, phase) != (in_force, self.totals.phase):
            self.totals = self.totals.under(rules, phase)
            self._collect()

    def apply_resets(self, timeline: Timeline, up_to: int) -> None:
        """Those that stand before the cycle `up_to`."""
        for fact in timeline.facts:
            if isinstance(fact, ResetFact) and fact.sequence <= up_to:
                point = self.state.points.get(fact.point)
                if point and fact.sequence > point.reset_sequence:
                    self.totals.flush()
                    point.since_reset = {}
                    point.reset_sequence = fact.sequence

    def open_chapter(self, chapter: Chapter) -> None:
        self._enter_all()
        self.entries.append(
            Entries(chapter, self._opening or replace(self.state, chapter=None).text())
        )
        self._opening = None
        self.state.chapter = chapter

    def add_cycles(self, timeline: Timeline, context: Context, span: range, records: Cycle) -> None:
        """Cycles that no fact divides, with their times corrected. Writes their `volume`."""
        first = span.start
        chapter = self.state.chapter
        start = max(timeline.boundary_before(first), first - first % CHAPTER_CYCLES)
        if chapter is None or start > chapter.first or self._rules_key != context.settings:
            self._prepare(timeline, context, first, opens=chapter is None or start > chapter.first)
        assert self.state.chapter is not None
        self.totals.follow_clock(
            context.boot, placement_of(timeline, context, first), first_clock(records)
        )
        self.totals.add(records)
        if self.keeps_levels:
            self.levels.add(records, self.totals.phase)
        self.state.chapter.cycles += len(span)
        self.state.sequence = span.stop - 1
        self._collect()

    def _prepare(self, timeline: Timeline, context: Context, first: int, opens: bool) -> None:
        if opens:
            placement = placement_of(timeline, context, first)
            self.open_chapter(Chapter(first, 0, context.boot, *placement, self.totals.phase))
        if context.settings != self._rules_key:
            self._rules_key = context.settings
            fact = timeline.settings.get(context.settings)
            rules = Rules.from_json(fact.rules) if fact else self.usual_rules
            self.use_rules(rules, self.totals.phase)
        self.apply_resets(timeline, first)

    @staticmethod
    def parts(piece: Batch) -> Iterator[Batch]:
        """Stored cycles that no fact divides, cut where a chapter must end."""
        first = piece.first
        while first <= piece.last:
            part = piece.part(first, first - first % CHAPTER_CYCLES + CHAPTER_CYCLES - 1)
            yield part
            first = part.last + 1

    def add(self, timeline: Timeline, corrected: Batch) -> None:
        for part in self.parts(corrected):
            records = Cycle(part.context.channels, part.levels, part.flows.copy())
            self.add_cycles(timeline, part.context, range(part.first, part.last + 1), records)

    def unstored_hours(self) -> list[Hour]:
        entered = [hour for entries in self.entries for hour in entries.hours]
        return entered + self.totals.output.hours + self.totals.open_hours()

    def unstored_spills(self) -> list[Spill]:
        entered = [spill for entries in self.entries for spill in entries.spills]
        return entered + self.totals.output.ended + self.totals.open_spills()

    def _collect(self) -> None:
        output = self.totals.output
        if not self.entries or output.is_empty:
            return
        self.totals.take_output()
        entries = self.entries[-1]
        entries.hours = merged_hours(entries.hours + output.hours)
        entries.spills += output.ended + output.resumed
        self.news.hours += output.hours
        self.news.started += output.started
        self.news.ended += output.ended
        self.news.resumed += output.resumed

    def _enter_all(self) -> None:
        self.totals.flush()
        self._collect()
        if self.entries:
            self.entries[-1].hours += self.levels.take_hours()

    def take_news(self) -> Output:
        news = self.news
        self.news = Output()
        return news

    def take_entries(self) -> list[Entries]:
        """Everything so far. With them, `state` accounts for every cycle added."""
        self._enter_all()
        taken = self.entries
        self.entries = [Entries(self.state.chapter)] if self.state.chapter else []
        return taken
