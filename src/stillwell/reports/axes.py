"""A chart's axes, in the units of its SVG."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any, NamedTuple

from stillwell.totals.calendar import DAY, HOUR

WIDTH = 930
LEFT = 64
RIGHT = 900
_MOST_TICKS = 9
_CLOCK_STEPS = (1, 5, 15, 60, 120, 300, 600, 900, 1800, *(n * HOUR for n in (1, 2, 3, 6, 12)))
_DAY_STEPS = (1, 2, 4, 7, 14)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240)


class Tick(NamedTuple):
    """A place on an axis, and its label."""

    at: float
    label: str


@dataclass(frozen=True)
class Scale:
    """A vertical axis with round ends, between two heights of the chart."""

    least: float
    greatest: float
    step: float
    top: float
    bottom: float

    @classmethod
    def holding(cls, least: float, greatest: float, top: float, bottom: float) -> "Scale":
        if greatest - least < 1e-9:
            greatest = least + 1.0
        decade = 10 ** math.floor(math.log10((greatest - least) / 4))
        step = next(n * decade for n in (1, 2, 5, 10) if 5 * n * decade >= greatest - least)
        ends = (step * math.floor(least / step), step * math.ceil(greatest / step))
        return cls(*ends, step, top, bottom)

    def y(self, value: Any) -> Any:
        share = (value - self.least) / (self.greatest - self.least)
        return self.bottom - (self.bottom - self.top) * share

    @property
    def ticks(self) -> list[Tick]:
        count = round((self.greatest - self.least) / self.step)
        values = (round(self.least + index * self.step, 9) for index in range(count + 1))
        return [
            Tick(round(self.y(value), 1), f"{value:z.10g}".replace("-", "−")) for value in values
        ]


@dataclass(frozen=True)
class TimeAxis:
    """From one time to another, with its ticks on the local clock."""

    start: float
    end: float
    zone: tzinfo

    def x(self, time: Any) -> Any:
        return LEFT + (RIGHT - LEFT) * (time - self.start) / (self.end - self.start)

    def _moments(self) -> Iterator[tuple[datetime, str]]:
        """Without end, and each with the form of its label."""
        length = self.end - self.start
        moment = datetime.fromtimestamp(self.start, self.zone)
        moment = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        steps = (*_CLOCK_STEPS, *(days * DAY for days in _DAY_STEPS))
        step = next((own for own in steps if length <= _MOST_TICKS * own), None)
        while step:
            form = "%H:%M" if step >= 60 else "%H:%M:%S"
            is_midnight = moment.time() == datetime.min.time()
            yield moment, "%d %b" if is_midnight else form
            moment += timedelta(seconds=step)
        months = next((own for own in _MONTH_STEPS if length <= 13 * 31 * DAY * own), 600)
        index = 12 * moment.year
        while True:
            month = moment.replace(year=index // 12, month=index % 12 + 1, day=1)
            yield month, "%b %Y" if month.month == 1 or months > 1 else "%b"
            index += months

    @property
    def ticks(self) -> list[Tick]:
        ticks = []
        for moment, form in self._moments():
            if moment.timestamp() > self.end:
                break
            if moment.timestamp() >= self.start:
                label = f"{moment:{form}}"
                label = label.removeprefix("0") if form == "%d %b" else label
                ticks.append(Tick(round(self.x(moment.timestamp()), 1), label))
        return ticks
