"""What a publisher gives the daemon. The daemon decides what to send, and when to reconnect."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from socket import socket
from typing import Any, NamedTuple

from pydantic import Field

from stillwell.record import Channels, Cycle, Event
from stillwell.settings import Duration, Length, Number, Settings

# Called by the link, on the caller's thread: whether the other end accepted all that was sent.
OnSettled = Callable[[bool], None]


class Origin(NamedTuple):
    """Who is publishing."""

    publisher: str
    station_id: str
    channels: Channels
    folder: Path  # the state folder, for what must outlive a connection


class Summary(NamedTuple):
    """One point or sensor over one period. Times are in seconds since 1970."""

    kind: str  # "flow", "level" or "value"
    name: str
    start: float
    end: float
    fields: dict[str, Any]


def is_namesake(kind: str, name: str, points: Container[str]) -> bool:
    """Whether it is a sensor with a point's name, whose summaries must be told from that one's."""
    return kind != "flow" and name in points


@dataclass(frozen=True)
class Present:
    """The newest of everything, or of some things."""

    records: Cycle | None = None
    events: Sequence[Event] = ()
    summaries: Sequence[Summary] = ()
    status: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """Who is publishing, and how things stand there."""

    origin: Origin
    # The kind and the name of each series of events in which the last one stands: no sampler's.
    subjects: frozenset[tuple[str, str]] = frozenset()
    present: Callable[[], Present] = Present  # for the link's own thread
    status_interval: float = 60.0  # about the longest time between two statuses, in seconds


class LinkError(Exception):
    """The connection is of no more use. The text says why and, where it can, the fix."""


class Reconnect(LinkError):
    """The same, but a new connection will do better, so the wait before it is short."""


class Link(ABC):
    """One connection, never reopened. A single thread makes every call; only `wait` blocks."""

    # What is wrong though the connection stands, such as a message that was refused.
    problem: str | None = None
    # Where acceptance is no proof of delivery: for how long accepted cycles stay in doubt. They are
    # sent again if the connection is lost, or if the link sets `doubts_now`.
    doubt_seconds = 0.0
    doubts_now = False
    # For how long so far a loss would have been noticed. None for all the time connected.
    watched_seconds: float | None = None
    # Whether it carries less than it is given. It then gets only the newest of the fresh cycles.
    is_slow = False
    # Whether `Cycle.levels` may also hold records that are of no level: see `Cycle.values`.
    takes_values = False
    # Set before `close` if no other connection will follow, as when the daemon stops.
    is_last = False

    @abstractmethod
    def has_room(self) -> bool:
        """Whether more may be sent now."""

    @abstractmethod
    def send_live(self, cycle: Cycle, on_settled: OnSettled) -> None:
        """Send current values."""

    @abstractmethod
    def send_history(self, cycles: Sequence[Cycle], on_settled: OnSettled) -> None:
        """Send old values, which may have other channels than today's."""

    @abstractmethod
    def send_events(self, events: Sequence[Event], on_settled: OnSettled) -> None:
        """Send spills, daily figures, alarms and sampler pulses."""

    def restate(self, present: Present, on_settled: OnSettled) -> None:
        """Send what the other end should hold as current, though it may have had it before."""
        on_settled(True)

    def send_summaries(
        self, past: Sequence[Summary], current: Sequence[Summary], on_settled: OnSettled
    ) -> None:
        """In place of `send_live` and `send_history`, where the settings have `summary_seconds`."""
        raise LinkError("this publisher cannot send summaries")

    @abstractmethod
    def send_status(self, status: Mapping[str, object]) -> None:
        """Say that the station is online, and how it is."""

    @abstractmethod
    def wait(self, wake: socket, timeout: float) -> None:
        """Serve the connection until something happens, `wake` is readable or time is up."""

    @abstractmethod
    def close(self, timeout: float) -> None:
        """Wait this long at most for acceptances, and leave the station offline. Never raises."""


class PublisherSettings(Settings):
    """The base of a `[publisher.NAME]` table."""

    backlog_rate: Number = Field(
        default=2000.0,
        ge=1,
        description="the most records a second to send when catching up after an outage",
    )
    deadband: Length | None = Field(
        None,
        ge=0,
        description="send a record only if its level has moved by more, or something else has",
    )
    heartbeat: Duration = Field(
        900.0, gt=0, description="with a deadband, the longest time between two records"
    )

    @abstractmethod
    def connect(self, origin: Origin) -> Link:
        """Open a connection within a bounded time, or raise LinkError."""

    def connector(self, source: Source) -> Callable[[], Link]:
        """What opens each connection, for a publisher that needs more than `connect` is given."""
        return partial(self.connect, source.origin)

    @property
    def summary_seconds(self) -> int | None:
        """The period of the summaries that it takes in place of samples, if it does."""
        return None

    def status_seconds(self, usual: float) -> float:
        """How often it takes a status that has no news, given the station's `status_interval`."""
        return usual
