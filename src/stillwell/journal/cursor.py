"""What a publisher has still to deliver, as ranges of cycle sequence numbers."""

import threading
from dataclasses import dataclass
from functools import reduce
from typing import Any

ENDLESS = 2**62

# On a link that loses every other cycle the list would grow for ever.
_MOST_RANGES = 256
# Before the stored key of a cursor, for its `asked`.
_ASKED = "asked "


@dataclass(frozen=True)
class Ranges:
    """Inclusive (first, last) pairs in rising order. What is owed ends with all that is to come."""

    pairs: tuple[tuple[int, int], ...]

    @classmethod
    def starting_at(cls, first: int) -> "Ranges":
        return cls(((first, ENDLESS),))

    def plus(self, first: int, last: int) -> "Ranges":
        touching = [
            (low, high) for low, high in self.pairs if low <= last + 1 and high >= first - 1
        ]
        ends = [first, last, *(end for pair in touching for end in pair)]
        apart = [pair for pair in self.pairs if pair not in touching]
        return Ranges(tuple(sorted([*apart, (min(ends), max(ends))])))

    def without(self, first: int, last: int) -> "Ranges":
        """Beyond a limit the two closest ranges are joined: that costs duplicates, never a loss."""
        kept = []
        for low, high in self.pairs:
            if low < first:
                kept.append((low, min(high, first - 1)))
            if high > last:
                kept.append((max(low, last + 1), high))
        if len(kept) > _MOST_RANGES:
            at = min(range(len(kept) - 2), key=lambda index: kept[index + 1][0] - kept[index][1])
            kept[at : at + 2] = [(kept[at][0], kept[at + 1][1])]
        return Ranges(tuple(kept))

    def union(self, other: "Ranges") -> "Ranges":
        return reduce(lambda ranges, pair: ranges.plus(*pair), other.pairs, self)

    def less(self, other: "Ranges") -> "Ranges":
        return reduce(lambda ranges, pair: ranges.without(*pair), other.pairs, self)

    def shared_with(self, other: "Ranges") -> "Ranges":
        return self.less(self.less(other))

    def __contains__(self, number: int) -> bool:
        return any(low <= number <= high for low, high in self.pairs)

    def touches(self, first: int, last: int) -> bool:
        return any(low <= last and high >= first for low, high in self.pairs)

    def count(self, up_to: int) -> int:
        return sum(min(high, up_to) - low + 1 for low, high in self.pairs if low <= up_to)


NO_RANGES = Ranges(())


class Cursor:
    """Moved by the publisher's thread, and saved by the journal's.

    The ranges are replaced whole, so reading one of them needs no lock.
    """

    def __init__(self, undelivered: Ranges, asked: Ranges = NO_RANGES) -> None:
        self.undelivered = undelivered
        self.in_doubt = NO_RANGES  # accepted, but too lately to be sure that it arrived
        self.asked = asked  # the part of `undelivered` that a user has asked for again
        self._lock = threading.Lock()

    @property
    def owed(self) -> Ranges:
        """What the next run must send, should this one end now."""
        with self._lock:
            if not self.in_doubt.pairs:
                return self.undelivered
            return self.undelivered.union(self.in_doubt)

    def accept(self, first: int, last: int, is_in_doubt: bool = False) -> None:
        with self._lock:
            self.undelivered = self.undelivered.without(first, last)
            if is_in_doubt:
                self.in_doubt = self.in_doubt.plus(first, last)
            if self.asked.pairs:
                self.asked = self.asked.without(first, last)

    def end_doubt(self, first: int, last: int) -> None:
        with self._lock:
            self.in_doubt = self.in_doubt.without(first, last)

    def restore(self, first: int, last: int) -> None:
        with self._lock:
            self.undelivered = self.undelivered.plus(first, last)
            self.in_doubt = self.in_doubt.without(first, last)

    def ask(self, first: int, last: int, even_undelivered: bool) -> None:
        with self._lock:
            asked = Ranges(((first, last),))
            if not even_undelivered:
                asked = asked.less(self.undelivered)
            self.asked = self.asked.union(asked)
        self.restore(first, last)


class Cursors:
    """Every publisher's two cursors, of cycles and of events, under the keys that are stored."""

    def __init__(self, saved: dict[str, Any]) -> None:
        stored = {key: Ranges(tuple(map(tuple, pairs))) for key, pairs in saved.items()}
        self._all = {
            key: Cursor(ranges, stored.get(_ASKED + key, NO_RANGES))
            for key, ranges in stored.items()
            if not key.startswith(_ASKED)
        }
        self._in_use: set[str] = set()
        self._last_saved: dict[str, Any] = {}

    @staticmethod
    def _key(publisher: str, of_events: bool) -> str:
        return f"{'events' if of_events else 'cycles'} {publisher}"

    def take(self, publisher: str, of_events: bool, first: int) -> tuple[Cursor, bool]:
        """The cursor, and whether it is a new one that starts at `first`."""
        key = self._key(publisher, of_events)
        is_new = key not in self._all
        if is_new:
            self._all[key] = Cursor(Ranges.starting_at(first))
        self._in_use.add(key)
        return self._all[key], is_new

    def release(self, publisher: str) -> None:
        self._in_use -= {self._key(publisher, False), self._key(publisher, True)}

    def pass_over_event(self, number: int) -> None:
        for key, cursor in self._all.items():
            if key.startswith(self._key("", True)):
                cursor.accept(number, number)

    def owed(self, of_events: bool, newest: int) -> Ranges:
        """What any publisher of today's station file has still to deliver."""
        owed = Ranges.starting_at(newest + 1)
        for key in list(self._in_use):
            if key.startswith(self._key("", of_events)):
                owed = owed.union(self._all[key].owed)
        return owed

    def have_moved(self, of_events: bool) -> bool:
        """Since they were last saved."""
        prefix = self._key("", of_events)
        for key, cursor in self._all.items():
            if key.startswith(prefix) and cursor.owed.pairs != self._last_saved.get(key):
                return True
        return False

    def saved(self) -> dict[str, Any]:
        self._last_saved = {key: cursor.owed.pairs for key, cursor in self._all.items()}
        asked = {_ASKED + key: own.asked.pairs for key, own in self._all.items() if own.asked.pairs}
        return self._last_saved | asked
