"""What the entries that stand do to readings."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from stillwell.formats.precision import rounded
from stillwell.logbook.curve import Mark, curve_at, curve_for_any_datum, marks_under
from stillwell.logbook.entries import Check, Entry, Exclusion, Hold, Release, Shift, standing
from stillwell.record import ADJUSTMENT, LEVEL_PLACES, Flag, Floats, Records


class Span(NamedTuple):
    """A time in which a sensor is excluded. It is stored with the books."""

    start: float
    end: float
    sensor: str


class Reach(NamedTuple):
    """The time in which something can change a figure."""

    start: float
    end: float


def end_of(entry: Exclusion, sensor: str, entries: Iterable[Entry]) -> float:
    """For a hold, with any release among these entries."""
    releases = [
        own.made
        for own in entries
        if isinstance(own, Release) and own.number > entry.number and sensor in own.sensors
    ]
    return min([entry.end, *releases]) if isinstance(entry, Hold) else entry.end


def mark_of(entry: Check | Shift, sensor: str) -> Mark:
    amount = entry.staff - entry.reading if isinstance(entry, Check) else entry.rise
    is_check = isinstance(entry, Check)
    return Mark(entry.time, sensor, is_check, amount, entry.uncertainty, entry.datum)


class Corrections:
    """It never changes, so threads can share it. It is false if it does nothing."""

    def __init__(
        self,
        marks: Iterable[Mark] = (),
        spans: Iterable[Span] = (),
        renames: Mapping[str, str] | None = None,
    ) -> None:
        """`renames` has today's name for each former name of a sensor."""
        # At one instant, in the order made.
        self.marks = sorted(marks, key=lambda mark: mark.time)
        self.spans = sorted(span for span in spans if span.start < span.end)
        self.renames = dict(renames or {})

    @classmethod
    def of(cls, entries: Sequence[Entry], renames: Mapping[str, str] | None = None) -> Self:
        names = renames or {}
        entries = standing(entries)
        releases = [entry for entry in entries if isinstance(entry, Release)]
        marks = []
        spans = []
        for entry in entries:
            if isinstance(entry, Check | Shift):
                marks.append(mark_of(entry, names.get(entry.sensor, entry.sensor)))
            elif isinstance(entry, Exclusion):
                for name in entry.sensors:
                    end = end_of(entry, name, releases)
                    spans.append(Span(entry.start, end, names.get(name, name)))
        return cls(marks, spans, names)

    def __bool__(self) -> bool:
        return bool(self.marks or self.spans)

    def to_json(self) -> dict[str, Any]:
        return {"marks": self.marks, "spans": self.spans}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls((Mark(*own) for own in stored["marks"]), (Span(*own) for own in stored["spans"]))

    def marks_of(self, sensor: str) -> list[Mark]:
        name = self.renames.get(sensor, sensor)
        return [mark for mark in self.marks if mark.sensor == name]

    def spans_of(self, sensor: str) -> list[Span]:
        name = self.renames.get(sensor, sensor)
        return [span for span in self.spans if span.sensor == name]

    def _reach_of(self, mark: Mark) -> Reach:
        """From the sensor's check before it to the check after it."""
        own = self.marks_of(mark.sensor)
        at = own.index(mark)
        earlier = [other.time for other in own[:at] if other.is_check]
        later = [other.time for other in own[at + 1 :] if other.is_check]
        return Reach(earlier[-1] if earlier else own[0].time, later[0] if later else math.inf)

    def reaches_beyond(self, other: "Corrections") -> Iterator[Reach]:
        """Those of whatever this has and the other lacks."""
        yield from map(self._reach_of, set(self.marks) - set(other.marks))
        for span in set(self.spans) - set(other.spans):
            yield Reach(span.start, span.end)

    def differences(self, other: "Corrections") -> list[Reach]:
        return [*self.reaches_beyond(other), *other.reaches_beyond(self)]

    def touches(self, start: float, end: float) -> bool:
        """Whether it can change any reading in this range, with both its ends."""
        if self.marks and self.marks[0].time <= end:
            return True
        return any(span.start <= end and span.end > start for span in self.spans)

    def adjustments(
        self, sensor: str, times: Floats, datum: float, is_datum_of_then: bool
    ) -> Records:
        """For readings with this datum: the one in force at their time, or one given to all."""
        adjustments = np.zeros(len(times), ADJUSTMENT)
        if marks := self.marks_of(sensor):
            if is_datum_of_then:
                correction, uncertainty = curve_at(marks_under(marks, datum), times)
            else:
                correction, uncertainty = curve_for_any_datum(marks, datum, times)
            adjustments["correction"] = rounded(correction, LEVEL_PLACES)
            adjustments["uncertainty"] = rounded(uncertainty, LEVEL_PLACES)
        earliest = times.min(initial=math.inf)
        latest = times.max(initial=-math.inf)
        for span in self.spans_of(sensor):
            if span.start <= latest and span.end > earliest:
                adjustments[(times >= span.start) & (times < span.end)] = (0, 0, Flag.EXCLUDED)
        return adjustments

    def held(self, sensor: str, datum: float) -> tuple[float, float]:
        """The correction after the last mark, and its uncertainty."""
        marks = marks_under(self.marks_of(sensor), datum)
        last = np.array([mark.time for mark in marks[-1:]] or [0.0])
        correction, uncertainty = (rounded(own, LEVEL_PLACES) for own in curve_at(marks, last))
        return float(correction[0]), float(uncertainty[0])

    def excluded_until(self, sensor: str, time: float) -> float | None:
        """The end of the exclusions that run on from this time."""
        until = None
        for span in self.spans_of(sensor):
            if span.start <= (until or time) < span.end:
                until = span.end
        return until
