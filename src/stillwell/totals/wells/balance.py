"""Gathers a well's samples, and has them analysed and booked once an hour.

That happens at set times of the clock and at breaks in the readings, so the figures do not depend
on how the readings arrive. What is not yet booked is shown as if the readings ended now.
"""

import math
from array import array
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stillwell.record import Floats, Sums
from stillwell.station.well_settings import SLOWEST_READINGS, WellSettings
from stillwell.totals.calendar import HOUR
from stillwell.totals.wells import reasons, sums
from stillwell.totals.wells.analysis import Analysis
from stillwell.totals.wells.booking import enter_without_level
from stillwell.totals.wells.marks import (
    Mark,
    Progress,
    find_marks,
    marks_from,
    table_of,
    table_width,
)
from stillwell.totals.wells.memory import Memory
from stillwell.totals.wells.packing import packed, unpacked
from stillwell.totals.wells.samples import Sample
from stillwell.totals.wells.sums import Ledger

# Seconds after each hour. By then the run that was under way on the hour has usually ended.
ANALYSED_AFTER = 900.0
_WIDTH = len(Sample._fields)


@dataclass
class Outlook:
    """A well as it would stand if its readings ended now."""

    hours: dict[float, Sums]  # those that this would add to the books
    memory: Memory
    analysis: Analysis | None


def lack_in(sample: Sample) -> str | None:
    """Why the balance cannot use it."""
    if sample.step > SLOWEST_READINGS:
        return reasons.SLOW_READINGS
    return reasons.NO_LEVEL if math.isnan(sample.level) else None


class Balance:
    """What it books gathers in `ledger`."""

    def __init__(self, settings: WellSettings, max_gap: float, phase: float) -> None:
        self._settings = settings
        self._max_gap = max_gap
        self._phase = phase
        self.ledger = Ledger(phase)
        self.memory = Memory()
        self._marks: list[Mark] = []  # not yet booked, but for the first
        self._progress = Progress()
        self._samples = array("d")  # not yet marked, end to end
        # The last sample that was used or booked, and those since, which have no level.
        self._latest: list[Sample] = []

    @property
    def last_time(self) -> float:
        return self._latest[-1].time if self._latest else -math.inf

    def _sample_table(self) -> Floats:
        return np.array(self._samples).reshape(-1, _WIDTH)

    def _analyses_by(self, time: float) -> float:
        return (time - self._phase - ANALYSED_AFTER) // HOUR

    def add(self, sample: Sample) -> None:
        if not 0 < sample.time - self.last_time <= self._max_gap:
            self.close()
        elif self._analyses_by(sample.time) != self._analyses_by(self.last_time):
            self._analyse(is_last=False)
        self.ledger.at(sample.time, {sums.SAMPLES: 1.0})
        self._latest.append(sample)
        # A short time without a level is bridged, if there is a level on both sides of it.
        first = self._latest[0]
        if lack_in(first) or sample.time - first.time > self._max_gap:
            self._break_off()
            self._latest = [sample]
        if not lack_in(sample):
            self._samples.extend(sample)
            self._latest = [sample]

    def _analyse(self, is_last: bool) -> None:
        marking = find_marks(self._settings, self._sample_table(), self._progress, is_last)
        self._samples = array("d", marking.samples.tobytes())
        self._progress = marking.progress
        self._marks += marking.marks
        if len(self._marks) > 1:
            analysis = Analysis(self._settings, self.memory, self._marks)
            self.memory, last_booked = analysis.book(self.ledger, is_last)
            self._marks = self._marks[last_booked:]

    def _break_off(self) -> None:
        if self._samples:
            self._analyse(is_last=True)
        for earlier, later in pairwise(self._latest):
            reason = lack_in(later) or lack_in(earlier) or reasons.NO_LEVEL
            enter_without_level(self.ledger, earlier, later, reason)
        self._marks = []
        self._progress = Progress(noise=self._progress.noise)
        self._samples = array("d")
        self.memory.lose_track()

    def close(self) -> None:
        """Book everything. The next sample is joined to none before it."""
        self._break_off()
        self._latest = []

    def outlook(self, open_sample: Sample | None) -> Outlook:
        samples = self._sample_table()
        if open_sample and self._samples and not lack_in(open_sample):
            last = Sample(*samples[-1])
            if 0 < open_sample.time - last.time <= self._max_gap:
                samples = np.vstack([samples, open_sample])
        marking = find_marks(self._settings, samples, self._progress, is_last=True)
        marks = self._marks + marking.marks
        if len(marks) < 2:
            return Outlook({}, self.memory, None)
        ledger = Ledger(self._phase)
        analysis = Analysis(self._settings, self.memory, marks)
        memory, _ = analysis.book(ledger, is_last=True)
        return Outlook(ledger.hours, memory, analysis)

    def unbooked(self) -> dict[str, Any]:
        """To be saved, under these names."""
        return {
            "marks": packed(table_of(self._marks, len(self._settings.pumps))),
            "progress": vars(self._progress),
            "samples": packed(self._sample_table()),
            "latest": list(self._latest),
        }

    def restore(self, unbooked: dict[str, Any]) -> None:
        pumps = len(self._settings.pumps)
        self._marks = marks_from(unpacked(unbooked["marks"], table_width(pumps)), pumps)
        self._progress = Progress(**unbooked["progress"])
        self._samples = array("d", unpacked(unbooked["samples"], _WIDTH).tobytes())
        self._latest = [Sample(*own) for own in unbooked["latest"]]
