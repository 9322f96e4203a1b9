"""What can go wrong with a simulated instrument."""

import math
import time
from collections.abc import Callable
from enum import StrEnum

LevelSource = Callable[[], float]


class Fault(StrEnum):
    """What a simulated instrument can be made to do wrong."""

    SILENCE = "silence"
    BAD_CRC = "bad-crc"
    LATE = "late"  # replies come `lateness` seconds after their request
    SHORT = "short"  # replies lack their last register or characters
    WRONG_FUNCTION = "wrong-function"  # Modbus only
    FAILURE = "failure"  # reported the way this device reports one; a radar loses its echo
    BROKEN_LOOP = "broken-loop"  # 4-20 mA only
    DRIFT = "drift"  # by `drift_rate` metres a second
    STUCK = "stuck"
    DOUBLE = "double"  # each reply comes again, `repeat_after` seconds later
    NOISE = "noise"  # stray bytes before and after each reply
    ASLEEP = "asleep"  # it misses what wakes it
    STARTING = "starting"  # what it gives just after power-up
    MARKER = "marker"  # a number that stands for an error
    OVER_RANGE = "over-range"  # 4-20 mA only: a failure current, above what most inputs can show
    WRONG_MODE = "wrong-mode"  # it is set to depth below a mark in place of level, or the reverse
    WRONG_UNIT = "wrong-unit"  # Modbus TCP only: its replies say unit 0
    WRONG_TRANSACTION = "wrong-transaction"  # Modbus TCP only
    # SDI-12 only
    PARITY = "parity"  # a character of its values is received as a null
    LONG_VALUES = "long-values"  # more digits than the standard allows
    NO_CONCURRENT = "no-concurrent"  # it ignores C commands
    ABORTS = "aborts"  # any traffic ends its concurrent measurement


class Late(bytes):
    """A frame that the wire holds back."""

    delay: float

    @classmethod
    def by(cls, delay: float, frame: bytes) -> "Late":
        late = cls(frame)
        late.delay = delay
        return late


class Echo(bytes):
    """What the host hears of its own request."""


def delay_of(frame: bytes) -> float:
    return frame.delay if isinstance(frame, Late) else 0.0


class Instrument:
    """Anything that can have a fault. Set `fault` to inject one, and to None to end it."""

    fault: Fault | None = None
    lateness = 1.0
    repeat_after = 0.03
    sleeps_after = 0.8
    drift_rate = 0.01
    _heard_at = -math.inf
    _busy_until = 0.0
    _before_fault: tuple[float, float] | None = None

    def sensed(self, source: LevelSource) -> float:
        """The source's value, as this instrument's fault bends it."""
        value = source()
        now = time.monotonic()
        if self.fault not in (Fault.DRIFT, Fault.STUCK) or self._before_fault is None:
            self._before_fault = now, value
        since, last_value = self._before_fault
        if self.fault == Fault.STUCK:
            return last_value
        return value + self.drift_rate * (now - since)

    def misses_request(self) -> bool:
        """To be asked once for each request to it."""
        now = time.monotonic()
        was_asleep = now - self._heard_at > self.sleeps_after
        self._heard_at = now
        return self.fault == Fault.SILENCE or (self.fault == Fault.ASLEEP and was_asleep)

    def on_wire(self, frame: bytes) -> list[bytes]:
        """What it sends for one reply."""
        if self.fault == Fault.NOISE:
            frame = b"\xff" + frame + b"\xff"
        first = self.timed(frame)
        if self.fault != Fault.DOUBLE:
            return [first]
        self._busy_until += self.repeat_after
        return [first, self.timed(frame)]

    def timed(self, frame: bytes) -> bytes:
        """Replies keep their order, as those of a real device do."""
        now = time.monotonic()
        due = now + self.lateness if self.fault == Fault.LATE else now
        self._busy_until = max(self._busy_until + 1e-3, due)
        return Late.by(self._busy_until - now, frame) if self._busy_until > now + 1e-3 else frame
