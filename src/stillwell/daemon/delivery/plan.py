"""What a publisher's thread is given: by the station file, and by the daemon."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from stillwell.computer.replay import Rerating, rating_edges
from stillwell.journal.writer import Journal
from stillwell.kernel.loader import Kernel
from stillwell.publishers import Origin, PublisherSettings
from stillwell.station.model import StationFile
from stillwell.totals.calendar import Calendar
from stillwell.totals.rules import Rules, rules_of
from stillwell.totals.subjects import subjects_of


@dataclass(frozen=True)
class Plan:
    """A reload that leaves it equal leaves the connection alone."""

    settings: PublisherSettings
    origin: Origin
    subjects: frozenset[tuple[str, str]]  # see `Source`
    status_interval: float
    calendar: Calendar
    rating_changes: tuple[float, ...]  # times since 1970, in order
    rules: Rules = field(compare=False)

    @property
    def status_seconds(self) -> float:
        """Between two statuses that have no news, for this publisher."""
        return self.settings.status_seconds(self.status_interval)


@dataclass(frozen=True)
class Supplies:
    """What lasts as long as the daemon. Any thread may call them."""

    journal: Journal
    new_rerating: Callable[[], Rerating | None]
    kernel: Callable[[], Kernel]
    # What to send in place of the status while the recorder hangs, and otherwise None.
    status_if_hung: Callable[[], Mapping[str, object] | None] = lambda: None


def plan_for(station: StationFile, publisher: str, folder: Path) -> Plan:
    changes = {time for point in station.points.values() for time in rating_edges(point)}
    return Plan(
        settings=station.publishers[publisher],
        origin=Origin(publisher, station.settings.id, station.channels, folder),
        subjects=subjects_of(station),
        status_interval=station.settings.status_interval,
        calendar=Calendar.of(station.settings),
        rating_changes=tuple(sorted(changes)),
        rules=rules_of(station),
    )
