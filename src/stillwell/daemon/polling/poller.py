"""One thread for each bus, polling on absolute deadlines of the monotonic clock."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from stillwell.drivers import Bus, Reading
from stillwell.drivers.guard import DriverError, GuardedBus, driver_failure

# Deadlines this close are the same one, worked out from different intervals.
SAME_TICK = 1e-4


class Round(NamedTuple):
    """What one call of a bus gave."""

    poller: "Poller"
    tick: float  # the deadline at which it began
    readings: list[tuple[str, Reading]]


class Poller(threading.Thread):
    """Polls one bus, and hands on what it reads."""

    def __init__(
        self,
        name: str,
        bus: Bus,
        intervals: Mapping[str, float],
        epoch: float,
        deliver: Callable[[Round], None],
    ) -> None:
        """All pollers count from one `epoch`, so that buses are read at the same instants."""
        super().__init__(name=name, daemon=True)
        self.tick = epoch  # the deadline being served, or waited for
        self.polls_missed = 0
        self.called_at = math.inf  # when the call that is under way began
        self.longest_call = 0.0
        self.bus = bus if isinstance(bus, GuardedBus) else GuardedBus(name, lambda: bus, intervals)
        self._intervals = intervals
        self._epoch = epoch
        self._deliver = deliver
        self._is_stopping = False
        # Released to end its wait. An Event would cost a tenth of a small station's poll.
        self._asleep = threading.Lock()
        self._asleep.acquire()
        # Over the deadlines and the delivery, which `stand_in` shares with this thread.
        self._lock = threading.Lock()
        self._stood_in_at = -math.inf
        self._is_replaced = False
        self._sensors: dict[float, list[str]] = {}
        for sensor, interval in intervals.items():
            self._sensors.setdefault(interval, []).append(sensor)
        self._deadlines = dict.fromkeys(self._sensors, epoch)

    def _wake(self) -> None:
        with suppress(RuntimeError):  # it has been woken already
            self._asleep.release()

    def stop(self) -> None:
        self._is_stopping = True
        self._wake()

    def hurry(self, sensor: str) -> None:
        """From another thread: one extra reading, now, if the sensor is on this bus."""
        if sensor in self._intervals:
            with self._lock:
                self._deadlines[self._intervals[sensor]] = time.monotonic()
                self.tick = min(self.tick, *self._deadlines.values())
            self._wake()

    def run(self) -> None:
        try:
            while not self._is_stopping:
                if not self._asleep.acquire(timeout=max(0.0, self.tick - time.monotonic())):
                    self._poll()
        finally:
            self.bus.close()

    def _poll(self) -> None:
        with self._lock:
            tick = self.tick
            due = self._take_due()
            self.called_at = time.monotonic()
        readings = list(self.bus.poll(due))
        wake_at = self.bus.wake_at()
        with self._lock:
            if self._stood_in_at >= self.called_at:
                # A sensor's records never go back in time.
                readings = [own for own in readings if own[1].clock >= self._stood_in_at]
            self.longest_call = max(self.longest_call, time.monotonic() - self.called_at)
            self.called_at = math.inf
            if readings and not self._is_replaced:
                self._deliver(Round(self, tick, readings))
            self.tick = min(*self._deadlines.values(), wake_at)

    def stand_in(self, is_progress: bool) -> None:
        """From another thread, while a call hangs: say so for each sensor that falls due.

        With `is_progress` the watchdog takes this for polling.
        """
        with self._lock:
            if math.isinf(self.called_at):
                return
            is_first = self._stood_in_at < self.called_at
            due = self._take_due()
            if is_first:
                due = list(self._intervals)
            now = time.monotonic()
            if is_progress:
                self.tick = now
            if due:
                failure = driver_failure(DriverError("it hangs"))
                self._stood_in_at = failure.clock
                self._deliver(Round(self, now, [(sensor, failure) for sensor in due]))

    def replacement(self) -> "Poller":
        """One with the bus opened anew. This one's call may never return, and counts no more."""
        other = Poller(self.name, self.bus.anew(), self._intervals, self._epoch, self._deliver)
        with self._lock:
            self._is_replaced = True
            self.stop()
            other._deadlines = dict(self._deadlines)
        other.tick = min(other._deadlines.values())
        other.polls_missed = self.polls_missed
        return other

    def _take_due(self) -> list[str]:
        now = time.monotonic() + SAME_TICK
        due = []
        for interval, deadline in self._deadlines.items():
            if deadline <= now:
                sensors = self._sensors[interval]
                due += sensors
                # Overdue polls are dropped: a burst of them would all read the same level.
                self.polls_missed += int((now - deadline) / interval) * len(sensors)
                count = math.floor((now - self._epoch) / interval) + 1
                self._deadlines[interval] = self._epoch + count * interval
        return due
