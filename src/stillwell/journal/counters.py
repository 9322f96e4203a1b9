"""The last id of every sensor and point, and the last volume published for every point."""

import numpy as np

from stillwell.formats.precision import rounded
from stillwell.journal.ledger import CYCLES_AHEAD, Account, Counts
from stillwell.kernel.loader import Kernel
from stillwell.kernel.numbering import CLEAR, COUNT, LONGEST_LEAD, OVER
from stillwell.record import VOLUME_PLACES, Channels, Cycle, Records


class Counters:
    """Numbers the records, and says when the ledger's ceilings must be raised."""

    def __init__(self, sequence: int, counts: Counts) -> None:
        self.sequence = sequence
        self._by_name = counts
        # The arrays hold the counts of these channels.
        self._channels = Channels((), ())
        self._level_ids = np.zeros(0, np.int64)
        self._points = np.zeros(0, COUNT)
        self._sequence_ceiling = -1
        self._standing = CLEAR  # the worst since the ceilings were raised

    def counts(self) -> Counts:
        counts = self._by_name
        points = self._channels.points
        counts.level_ids.update(zip(self._channels.sensors, self._level_ids.tolist(), strict=True))
        counts.flow_ids.update(zip(points, self._points["id"].tolist(), strict=True))
        counts.volumes.update(zip(points, self._points["published"].tolist(), strict=True))
        return counts

    def _use(self, channels: Channels) -> None:
        counts = self.counts()
        self._channels = channels
        level_ids = [counts.level_ids.get(name, 0) for name in channels.sensors]
        self._level_ids = np.array(level_ids, np.int64)
        self._points = np.zeros(len(channels.points), COUNT)
        self._points["id"] = [counts.flow_ids.get(name, 0) for name in channels.points]
        self._points["published"] = [counts.volumes.get(name, 0) for name in channels.points]
        self._sequence_ceiling = -1

    def number(self, kernel: Kernel, cycle: Cycle) -> None:
        """Give the records their ids, and hold each measured `volume` at the last one published."""
        if cycle.channels is not self._channels:
            self._use(cycle.channels)
        self.sequence += 1
        arrays = (cycle.levels, self._level_ids, cycle.flows, self._points)
        self._standing = max(self._standing, kernel.call("number_records", *arrays))

    def count(self, last: int, records: Cycle) -> None:
        """Take in stored cycles, up to the sequence number `last`."""
        self._use(records.channels)
        self.sequence = max(self.sequence, last)
        flow_ids = self._points["id"]
        _raise_ids(self._level_ids, records.levels)
        _raise_ids(flow_ids, records.flows)
        newest = records.flows[records.flows["id"] == flow_ids[records.flows["channel"]]]
        self._points["published"][newest["channel"]] = newest["volume"]

    def jump_to_ceilings(self, account: Account) -> None:
        # From here the counts are held by name, until a cycle brings its channels.
        self._use(Channels((), ()))
        own = self.counts()
        for ids, floors in (
            (own.level_ids, account.counts.level_ids),
            (own.flow_ids, account.counts.flow_ids),
        ):
            for name, number in floors.items():
                ids[name] = max(ids.get(name, 0), number + account.ahead)
        for name, volume in account.volume_ceilings.items():
            own.volumes[name] = max(own.volumes.get(name, 0.0), volume)
        self.sequence = max(self.sequence, account.sequence + account.ahead)

    @property
    def is_covered(self) -> bool:
        """Whether the ceilings on disk are above everything numbered."""
        return self.sequence <= self._sequence_ceiling and self._standing != OVER

    @property
    def runs_low(self) -> bool:
        """Whether the next cycle may well pass a ceiling that could be raised now."""
        if self._sequence_ceiling < 0:
            return False
        return self.sequence >= self._sequence_ceiling or self._standing != CLEAR

    def new_ceilings(self) -> dict[str, float]:
        """Of the volumes. They count as being on disk from now on, and so do those of the ids."""
        points = self._points
        # From the measured total, so that the leads of several cuts never add up.
        lead = np.where(points["step"] <= LONGEST_LEAD, LONGEST_LEAD * points["flow"], 0.0)
        ceilings = rounded(points["measured"] + lead, VOLUME_PLACES)
        points["ceiling"] = np.maximum(ceilings, points["published"])
        self._sequence_ceiling = self.sequence + CYCLES_AHEAD
        self._standing = CLEAR
        return dict(zip(self._channels.points, points["ceiling"].tolist(), strict=True))


def _raise_ids(ids: np.ndarray, records: Records) -> None:
    np.maximum.at(ids, records["channel"], records["id"])
