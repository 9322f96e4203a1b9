"""The newest record of each sensor and point."""

from collections.abc import Iterable

import numpy as np

from stillwell.record import (
    FLOW,
    LEVEL,
    Channels,
    Cycle,
    Records,
    concatenated,
    places_among,
    with_channels,
)

_MOST_CYCLES = 32
_WHOLE = (b"all", b"all")


def _newest(parts: Iterable[Records], layout: np.dtype[np.void]) -> Records:
    backwards = concatenated(parts, layout)[::-1]
    _, places = np.unique(backwards["channel"], return_index=True)
    return backwards[places]


class Latest:
    """One thread notes cycles, and any may read. Noting is cheap: the work is in reading."""

    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self._counts = (len(channels.sensors), len(channels.points))
        # The last cycle with each set of channels, after its sequence number.
        self._cycles: dict[tuple[bytes, bytes], tuple[int, Cycle]] = {}

    def note(self, sequence: int, cycle: Cycle) -> None:
        if len(self._cycles) >= _MOST_CYCLES:
            self._cycles = {_WHOLE: (0, self.records())}
        key = _WHOLE
        if (len(cycle.levels), len(cycle.flows)) != self._counts:
            key = (cycle.levels["channel"].tobytes(), cycle.flows["channel"].tobytes())
        self._cycles[key] = (sequence, cycle)

    def records(self) -> Cycle:
        cycles = [cycle for _, cycle in sorted(self._cycles.copy().values(), key=lambda o: o[0])]
        levels = _newest((cycle.levels for cycle in cycles), LEVEL)
        return Cycle(self.channels, levels, _newest((cycle.flows for cycle in cycles), FLOW))

    def under(self, channels: Channels) -> "Latest":
        """The records of the names that carry on under other settings."""
        before = self.channels.measured
        sensors = [
            name if before.get(name) == measured else None
            for name, measured in channels.measured.items()
        ]
        records = self.records()
        levels = with_channels(records.levels, places_among(self.channels.sensors, sensors))
        flows = with_channels(records.flows, places_among(self.channels.points, channels.points))
        successor = Latest(channels)
        successor.note(0, Cycle(channels, levels, flows))
        return successor
