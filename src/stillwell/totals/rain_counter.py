"""From a rain gauge's readings to the rain that fell between them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from stillwell.kernel.common import INTERVALS_OF_GRACE
from stillwell.record import Flag
from stillwell.totals.calendar import HOUR

COUNTER_RESET = "counter-reset"
COUNTER_JUMP = "counter-jump"

# m. A weighing gauge wavers by less than this, which is less than most tips.
_WAVER = 0.00015
# A counter that falls from at least this depth, and is back within this time, was never reset.
_LEAST_RETURN = 0.002
_RETURN_SECONDS = 600.0


@dataclass(frozen=True)
class RainRules:
    """How a gauge counts. Depths in metres, durations in seconds."""

    step: float
    is_total: bool  # or else each reading is the rain since the one before
    wraps: list[float]  # the depths at which its count may start again from zero


@dataclass
class CounterState:
    """A gauge's last known reading. It is stored."""

    clock: float = -math.inf
    count: float = 0.0
    # What it had counted before it last fell, while it may yet go back to that.
    count_before_reset: float = 0.0
    reset_clock: float = -math.inf

    def forget(self) -> None:
        """What it counts until its next known reading is no rain, as when it is being tested."""
        self.clock = -math.inf
        self.count_before_reset = 0.0

    def move_clocks(self, shift: float) -> None:
        self.clock += shift
        self.reset_clock += shift


class Fall(NamedTuple):
    """The rain in the `seconds` up to a reading. With a `fault`, more may have fallen."""

    depth: float
    seconds: float
    fault: str | None = None


def greatest_rain(seconds: float) -> float:
    """The envelope of the world's records, 422 mm × hours^0.475 (Jennings 1950; WMO-No. 1045)."""
    return 0.422 * (max(seconds, 1.0) / HOUR) ** 0.475


def _greatest_likely_rain(seconds: float) -> float:
    """For where a reading has another explanation. 200 mm an hour is our choice, with no source."""
    return min(0.002 + 0.2 * seconds / HOUR, greatest_rain(seconds))


def _after_drop(rules: RainRules, state: CounterState, count: float, seconds: float) -> Fall:
    likely = _greatest_likely_rain(seconds)
    for wrap in rules.wraps:
        if 0 <= count + wrap - state.count <= min(likely, wrap / 2):
            return Fall(count + wrap - state.count, seconds)
    state.count_before_reset = state.count
    state.reset_clock = state.clock + seconds
    is_from_zero = 0 <= count <= min(likely, state.count / 2)
    return Fall(count if is_from_zero else 0.0, seconds, COUNTER_RESET)


def _after_rise(state: CounterState, count: float, seconds: float, step: float) -> Fall:
    before = state.count_before_reset
    state.count_before_reset = 0.0
    since_reset = state.clock + seconds - state.reset_clock
    is_soon = since_reset <= max(_RETURN_SECONDS, INTERVALS_OF_GRACE * step)
    if (
        is_soon
        and before >= _LEAST_RETURN
        and 0 <= count - before <= _greatest_likely_rain(since_reset)
    ):
        return Fall(max(count - before - state.count, 0.0), seconds, COUNTER_RESET)
    if count - state.count > greatest_rain(seconds):
        return Fall(0.0, seconds, COUNTER_JUMP)
    return Fall(count - state.count, seconds)


class Count(NamedTuple):
    """One record of a gauge."""

    clock: float
    step: float
    reading: float
    flags: int


def fall_until(rules: RainRules, state: CounterState, record: Count) -> Fall | None:
    """Take in a record. None if it says nothing of the rain, as a counter's first does not."""
    clock, step, reading, flags = record
    if math.isnan(reading):
        if flags & Flag.EXCLUDED:
            state.forget()
        return None
    seconds = max(clock - state.clock, 0.0)
    count = reading
    fall: Fall | None
    if not rules.is_total:
        # The rain of readings that are missing is lost with them.
        if seconds > 1.5 * step:
            seconds = step
        is_possible = 0 <= reading <= greatest_rain(seconds)
        fall = Fall(reading, seconds) if is_possible else Fall(0.0, seconds, COUNTER_JUMP)
    elif math.isinf(seconds):
        fall = None
    elif reading > state.count:
        fall = _after_rise(state, reading, seconds, step)
    elif reading == state.count or (reading > 0 and state.count - reading < _WAVER):
        count = state.count
        fall = Fall(0.0, seconds)
    else:
        fall = _after_drop(rules, state, reading, seconds)
    state.clock = clock
    state.count = count
    return fall
