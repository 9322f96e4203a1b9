"""Days as a station counts them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import Self

from stillwell.station.settings import StationSettings

HOUR = 3600
DAY = 24 * HOUR


def hour_start(seconds: float, phase: float) -> float:
    """Of the local hour in which a time lies: see `Calendar.phase`."""
    return (seconds - phase) // HOUR * HOUR + phase


def seconds_of(stamp: str) -> float:
    """Since 1970, of a time that `iso_time` wrote."""
    return datetime.fromisoformat(stamp).timestamp()


@lru_cache(maxsize=16)
def _local_seconds(day: date, hour: int, zone: tzinfo) -> float:
    """Each point's status and each spill ask for the same few."""
    return datetime.combine(day, time(hour), zone).timestamp()


@dataclass(frozen=True)
class Calendar:
    """A time zone, and the local hour at which a day starts."""

    zone: tzinfo
    start_hour: int

    @classmethod
    def of(cls, settings: StationSettings) -> Self:
        return cls(settings.zone, settings.day_start)

    def day_of(self, seconds: float) -> date:
        day = datetime.fromtimestamp(seconds, self.zone).date()
        return day if seconds >= self.start_of(day) else day - timedelta(days=1)

    def start_of(self, day: date) -> float:
        return _local_seconds(day, self.start_hour, self.zone)

    def bounds(self, day: date) -> tuple[float, float]:
        return self.start_of(day), self.start_of(day + timedelta(days=1))

    def days_touched(self, start: float, end: float) -> Iterator[date]:
        first = self.day_of(start)
        for offset in range((self.day_of(end) - first).days + 1):
            yield first + timedelta(days=offset)

    @property
    def phase(self) -> float:
        """The seconds after each hour of UTC at which a local hour starts."""
        # Not today, which a wrong clock could put in a year when the zone was another.
        return self.start_of(date(2026, 1, 1)) % HOUR
