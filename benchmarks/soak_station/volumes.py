"""Delivered flows added up by the rules in the docs, with none of the product's code."""

import math
from typing import NamedTuple

from benchmarks.soak_station.evidence import seconds_of
from benchmarks.soak_station.site import MAX_GAP, WEIR_CREST, WEIR_WIDTH

_USUAL_MAX_GAP = 300


class Line(NamedTuple):
    """From one known flow to the next. It ends at the time of the later."""

    start: float
    end: float
    first_flow: float
    last_flow: float
    clock: float  # monotonic, at its end

    def volume(self, start=-math.inf, end=math.inf):
        """Of its part between two times."""
        start = max(start, self.start)
        end = min(end, self.end)
        if end <= start:
            return 0.0
        middle = ((start + end) / 2 - self.start) / (self.end - self.start)
        return (self.first_flow + middle * (self.last_flow - self.first_flow)) * (end - start)


def lines_of(records):
    lines = []
    last = None
    for record in records:
        if record["flow"] is None:
            if "excluded" in record["flags"]:
                last = None
            continue
        if last:
            elapsed = record["elapsed"] - last["elapsed"]
            if 0 < elapsed <= MAX_GAP:
                end = record["seconds"]
                flows = (last["flow"], record["flow"])
                lines.append(Line(end - elapsed, end, *flows, record["moment"].clock))
        last = record
    return lines


def volume_of(lines, start=-math.inf, end=math.inf):
    return sum(line.volume(start, end) for line in lines)


def _rehbock(head):
    """A full-width thin plate (ISO 1438), whose crest is as high above the bed as the datum."""
    if head <= 0:
        return 0.0
    coefficient = 0.602 + 0.083 * head / WEIR_CREST
    return coefficient * 2 / 3 * math.sqrt(2 * 9.81) * WEIR_WIDTH * (head + 0.0012) ** 1.5


def _weir_records(evidence):
    """From the tank's raw readings, and the logbook as it stands at the end."""
    entries = [own for own in evidence.logbook if not own["undone_by"]]
    shifts = [(seconds_of(own["start"]), own["rise"]) for own in entries if own["kind"] == "shift"]
    spans = [
        (seconds_of(own["start"]), seconds_of(own["end"]))
        for own in entries
        if own["kind"] in ("exclude", "hold")
    ]
    last = -math.inf
    for record in evidence.series["tank"]:
        seconds = record["seconds"]
        is_excluded = any(start <= seconds < end for start, end in spans)
        if seconds - last <= _USUAL_MAX_GAP:
            # An exclusion that falls between two readings takes the later.
            is_excluded |= any(last < start and end <= seconds for start, end in spans)
        last = seconds
        has_failed = any(not flag.startswith(("clock", "excluded")) for flag in record["flags"])
        if is_excluded:
            yield record | {"flow": None, "flags": ["excluded"]}
        elif not has_failed:
            level = record["raw"] + sum(rise for since, rise in shifts if since <= seconds)
            yield record | {"flow": _rehbock(level - WEIR_CREST)}


def booked_lines(evidence, point):
    """What the books should hold."""
    return lines_of(_weir_records(evidence) if point == "weir" else evidence.series[point])
