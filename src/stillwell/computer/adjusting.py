"""The logbook's corrections, for runs of level records."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from stillwell.computer.plan import Prepare, build_computer
from stillwell.computer.readings import sensor_setup
from stillwell.journal.batch import Batch
from stillwell.journal.timeline import Timeline
from stillwell.kernel.common import INTERVALS_OF_GRACE
from stillwell.kernel.loader import kernel_for
from stillwell.kernel.total_rows import SHORTEST_MAX_GAP
from stillwell.logbook.corrections import Corrections
from stillwell.record import ADJUSTMENT, Cycle, Flag, Floats, Records
from stillwell.station.model import StationFile

_VERDICTS = int(
    Flag.IMPLAUSIBLE
    | Flag.RATE_OF_CHANGE
    | Flag.SPIKE
    | Flag.STUCK
    | Flag.FAR_ABOVE_CREST
    | Flag.SENSORS_DISAGREE
    | Flag.EXCLUDED
)


def unchecked(levels: Records) -> Records:
    """A copy of stored levels, without the verdicts of the signal checks and of the logbook."""
    levels = levels.copy()
    levels["flags"] &= ~_VERDICTS
    return levels


def former_names(station: StationFile, timeline: Timeline) -> dict[str, str]:
    """Today's name for each sensor that the journal knows under another, by its device."""
    devices = {name: sensor_setup(sensor).device for name, sensor in station.sensors.items()}
    renames = {}
    for fact in timeline.settings.values():
        then = fact.rules["sensors"]
        for old in then.keys() - devices.keys():
            found = [name for name in devices.keys() - then if devices[name] == then[old]["device"]]
            if len(found) == 1:
                renames[old] = found[0]
    return renames


def by_channel(sensors: Sequence[str], applied: Mapping[str, Sequence[float]]) -> Records:
    """The adjustments of a CorrectionFact, for each of these sensors."""
    return np.array([tuple(applied.get(name, (0, 0, 0))) for name in sensors], ADJUSTMENT)


def newly_corrected(
    before: Mapping[str, Sequence[float]], now: Mapping[str, Sequence[float]]
) -> set[str]:
    """The sensors whose adjustments differ between two CorrectionFacts."""
    return {name for name in {*before, *now} if before.get(name) != now.get(name)}


def applied_live(timeline: Timeline, batch: Batch) -> Records:
    """The adjustment that each of its levels was recorded with."""
    applied = timeline.corrections_at(batch.first)
    return by_channel(batch.context.channels.sensors, applied)[batch.levels["channel"]]


class Adjuster:
    """For levels that come in order of time."""

    def __init__(self, corrections: Corrections, is_datum_of_then: bool) -> None:
        self._corrections = corrections
        self._is_datum_of_then = is_datum_of_then
        self._last_times: dict[str, float] = {}

    def _exclude_over_short_spans(
        self, name: str, times: Floats, steps: Floats, adjustments: Records
    ) -> None:
        """An exclusion that holds no reading takes the next one, or it would be bridged."""
        before = np.append(self._last_times.get(name, -math.inf), times[:-1])
        self._last_times[name] = float(times[-1])
        is_bridged = times - before <= np.fmax(SHORTEST_MAX_GAP, INTERVALS_OF_GRACE * steps)
        for span in self._corrections.spans_of(name):
            if before[0] < span.start and span.end <= times[-1]:
                follows = is_bridged & (before < span.start) & (span.end <= times)
                adjustments[follows] = (0, 0, Flag.EXCLUDED)

    def __call__(self, levels: Records, datums: Mapping[str, float]) -> Records:
        """An adjustment for each. `datums` has each sensor's, in the order of their channels."""
        adjustments = np.zeros(len(levels), ADJUSTMENT)
        for channel, (name, datum) in enumerate(datums.items()):
            if self._corrections.marks_of(name) or self._corrections.spans_of(name):
                own = levels["channel"] == channel
                if own.any():
                    times = levels["time"][own]
                    found = self._corrections.adjustments(
                        name, times, datum, self._is_datum_of_then
                    )
                    self._exclude_over_short_spans(name, times, levels["step"][own], found)
                    adjustments[own] = found
        return adjustments


def datums_of(station: StationFile) -> dict[str, float]:
    return {name: sensor.datum for name, sensor in station.sensors.items()}


def corrected_cycles(
    station: StationFile, cycles: Iterable[Cycle], corrections: Corrections, prepare: Prepare
) -> Iterator[Cycle]:
    """A file's records, made again from their readings."""
    computer = build_computer(station, kernel_for(0), prepare)
    adjuster = Adjuster(corrections, is_datum_of_then=False)
    count = 0
    for cycle in cycles:
        count += len(cycle.levels)
        if computer.kernel.mode == "interpreted":
            computer.kernel = kernel_for(count)
        levels = unchecked(cycle.levels)
        computer.make_levels(levels, adjuster(levels, datums_of(station)))
        row_ends = np.flatnonzero(np.diff(levels["time"], append=math.inf)).astype(np.int64) + 1
        yield Cycle(cycle.channels, levels, computer.make_flows(levels, row_ends))
