"""What a publisher has learned of its broker. It outlasts a connection. No I/O here.

Under MQTT 3.1.1 a broker can only refuse a message by closing the connection, which a poor link
does too. So a message that was on its way at a loss next goes alone, and is blamed only if the
connection is lost again. Its like are then held back for a while, so that the rest gets through.
"""

import math
from dataclasses import dataclass, field

from stillwell.backoff import Backoff

# Bytes: taken to be under any broker's limit, until one of this size fails too.
_SMALL_MESSAGE = 1000
# Seconds for which a topic is held back. A try costs little if the broker answers it.
_FIRST_HOLD = 5.0
_LONGEST_HOLD = 300.0
_LONGEST_HOLD_AFTER_ANSWER = 30.0
# Once this many topics under one parent are blamed, the others are not tried one by one.
_SIBLINGS_BLAMED = 3


@dataclass
class _Trouble:
    """On one topic, messages larger than `ceiling` are suspect. At -1, all are."""

    ceiling: int
    hold: Backoff = field(default_factory=lambda: Backoff(_FIRST_HOLD, _LONGEST_HOLD))
    reason: str = ""
    is_holding: bool = False  # whether a message waits because of it


def _parent(topic: str) -> str:
    return topic.rpartition("/")[0]


class BrokerMemory:
    """Sizes are those of payloads, in bytes. Times are monotonic."""

    def __init__(self) -> None:
        self.takes_retained = True
        self.takes_qos_1 = True
        self.closings_at_connect = 0  # in a row
        self.is_will_refused = False
        self.troubles: dict[str, _Trouble] = {}
        self._largest_accepted = 0
        self._proven: set[str] = set()  # topics, since they were last suspect
        self._parent_holds: dict[str, Backoff] = {}

    def ceiling(self, topic: str, now: float) -> float:
        """The largest message that may go on this topic now."""
        hold = self._parent_holds.get(_parent(topic))
        if hold and not hold.ready(now) and topic not in self._proven:
            return -1
        trouble = self.troubles.get(topic)
        if trouble is None or trouble.hold.ready(now):
            return math.inf
        return trouble.ceiling

    def is_suspect(self, topic: str, size: int) -> bool:
        trouble = self.troubles.get(topic)
        return trouble is not None and size > trouble.ceiling

    def accepted(self, topic: str, size: int) -> None:
        self._largest_accepted = max(self._largest_accepted, size)
        self._proven.add(topic)
        if self.is_suspect(topic, size):
            del self.troubles[topic]
        elif topic in self.troubles:
            self.troubles[topic].is_holding = False

    def held_back(self, topic: str) -> None:
        if topic in self.troubles and self.troubles[topic].reason:
            self.troubles[topic].is_holding = True

    def suspect(self, topic: str, size: int) -> None:
        """For a message that was on its way when the connection was lost."""
        self._proven.discard(topic)
        if not self.is_suspect(topic, size):
            ceilings = (max(self._largest_accepted, _SMALL_MESSAGE), self._largest_accepted, -1)
            self.troubles[topic] = _Trouble(next(own for own in ceilings if own < size))

    def blame(self, topic: str, size: int, reason: str, now: float) -> None:
        """For a suspect that went alone, and cost another connection."""
        self.suspect(topic, size)
        trouble = self.troubles[topic]
        trouble.reason = reason
        trouble.is_holding = True
        trouble.hold.failed(now)
        parent = _parent(topic)
        blamed = [name for name, own in self.troubles.items() if own.reason]
        if sum(_parent(name) == parent for name in blamed) >= _SIBLINGS_BLAMED:
            self._parent_holds.setdefault(parent, Backoff(_FIRST_HOLD, _LONGEST_HOLD)).failed(now)

    def refused(self, topic: str, reason: str, now: float, ceiling: int = -1) -> None:
        """For a message that the broker has said it will not take."""
        trouble = self.troubles.setdefault(topic, _Trouble(ceiling))
        trouble.ceiling = min(trouble.ceiling, ceiling)
        trouble.reason = reason
        trouble.is_holding = True
        if trouble.hold.ready(now):
            trouble.hold.failed(now)
            trouble.hold.retry_at = min(trouble.hold.retry_at, now + _LONGEST_HOLD_AFTER_ANSWER)

    def forget(self, topic: str) -> None:
        self.troubles.pop(topic, None)

    @property
    def problem(self) -> str | None:
        reasons = [own.reason for own in self.troubles.values() if own.is_holding]
        if not reasons:
            return None
        others = f"; so are {len(reasons) - 1} more topics" if len(reasons) > 1 else ""
        return f"{reasons[0]}. It is kept and tried again{others}"
