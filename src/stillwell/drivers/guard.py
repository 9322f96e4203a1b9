"""Keeps a driver's bugs to its own sensor, whether it raises, hangs or gives rubbish."""

import logging
import math
import numbers
import reprlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from stillwell.drivers.contract import Bus, Reading
from stillwell.drivers.conversion import CONVERTED, ConvertedReading
from stillwell.record import Flag

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# A plugin that calls sys.exit() must not end its thread.
_DRIVER_ERRORS = (Exception, SystemExit)
_ALL_FLAGS = sum(Flag)
# Seconds. A device may date its reading a little before the daemon started.
_OLDEST_FIRST_READING = 60.0
_LONGEST_DETAIL = 500
# Code that touches no hardware has no reason to take this long.
_PATIENCE = 1.0
_SHORTEST_SLEEP = 0.001


class DriverError(Exception):
    """A driver has broken its contract."""


def is_plugin(driver: object) -> bool:
    return not type(driver).__module__.startswith("stillwell.")


def driver_failure(error: BaseException) -> Reading:
    text = str(error) if isinstance(error, DriverError) else repr(error)
    detail = f"the driver failed: {_printable(text)}; report this to its author"
    return Reading.failed(Flag.DEVICE_FAULT, detail)


def _printable(text: str) -> str:
    return text[:_LONGEST_DETAIL].encode(errors="replace").decode()


def checked(reading: object, earliest: float = -math.inf) -> Reading:
    """The reading in plain numbers. Raises DriverError if it is none."""
    if not isinstance(reading, Reading):
        raise DriverError(f"it gave {reprlib.repr(reading)}, which is no Reading")
    value: object = reading.value
    clock: object = reading.clock
    flags: object = reading.flags
    if not isinstance(value, numbers.Real) or math.isinf(value):
        raise DriverError(f"its value is {reprlib.repr(value)}, which is no finite number")
    if not isinstance(clock, numbers.Real) or not earliest <= float(clock) <= time.monotonic() + 1:
        raise DriverError(f"its clock is {reprlib.repr(clock)}, and not time.monotonic()")
    if not isinstance(flags, numbers.Integral) or int(flags) & ~_ALL_FLAGS:
        raise DriverError(f"its flags are {reprlib.repr(flags)}, which are no Flag bits")
    if math.isnan(value) and not flags:
        return Reading(math.nan, float(clock), int(Flag.DEVICE_FAULT), "the driver gives no number")
    detail = _printable(str(reading.detail or ""))
    plain = ConvertedReading(float(value), float(clock), int(flags), detail)
    if isinstance(reading, CONVERTED):
        plain.given = reading.given
        plain.given_unit = reading.given_unit
    return plain


class Apart:
    """Runs a plugin's code in a thread that the caller can leave behind."""

    def __init__(self) -> None:
        self._running: Future[Any] | None = None

    def call(self, work: Callable[[], Result]) -> Result:
        """Raises what `work` raises, or DriverError."""
        if self._running is None or self._running.done():
            future: Future[Result] = Future()
            self._running = future
            threading.Thread(
                target=_fulfil, args=(future, work), name="plugin", daemon=True
            ).start()
            if wait([future], _PATIENCE).done:
                return future.result()
        raise DriverError("it hangs")


def _fulfil(future: Future[Result], work: Callable[[], Result]) -> None:
    try:
        future.set_result(work())
    except SystemExit as error:
        future.set_exception(DriverError(repr(error)))
    except Exception as error:
        future.set_exception(error)


class BuiltInBus(Bus):
    """A bus that bounds its own waits, and guards itself against the plugins on it."""


class GuardedBus(Bus):
    """A bus that never raises as it is polled, and gives only sound readings of its own sensors."""

    def __init__(self, name: str, open_bus: Callable[[], Bus], sensors: Iterable[str]) -> None:
        self._name = name
        self._open_bus = open_bus
        self._opening = threading.Lock()
        self._bus: Bus | None = None
        self._latest = dict.fromkeys(sensors, time.monotonic() - _OLDEST_FIRST_READING)
        self._logged: set[type] = set()

    def opened(self) -> Bus:
        """The bus itself. If opening it raises, the next poll tries again."""
        with self._opening:
            if self._bus is None:
                self._bus = self._open_bus()
            return self._bus

    def anew(self) -> "GuardedBus":
        return GuardedBus(self._name, self._open_bus, self._latest)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self._bus, BuiltInBus)

    def poll(self, due: Sequence[str]) -> Iterable[tuple[str, Reading]]:
        readings: dict[str, Reading] = {}
        try:
            bus = self.opened()
            if isinstance(bus, BuiltInBus):
                return list(bus.poll(due))
            self._collect(bus, due, readings)
        except _DRIVER_ERRORS as error:
            failure = self._failure(error)
            unread = [name for name in due if name not in readings]
            # One at a time, to find whose fault it is.
            for name in unread:
                readings |= self.poll([name]) if len(due) > 1 else [(name, failure)]
        return readings.items()

    def _collect(self, bus: Bus, due: Sequence[str], readings: dict[str, Reading]) -> None:
        for name, reading in bus.poll(due):
            if name not in self._latest:
                raise DriverError(f"it gave a reading for {reprlib.repr(name)}, not its own sensor")
            try:
                readings[name] = checked(reading, self._latest[name])
                self._latest[name] = readings[name].clock
            except _DRIVER_ERRORS as error:
                readings[name] = self._failure(error)

    def _failure(self, error: BaseException) -> Reading:
        # The reading gives the reason each time; the traceback must not fill the log.
        if type(error) not in self._logged and not isinstance(error, DriverError):
            self._logged.add(type(error))
            log.error("%s: the driver failed", self._name, exc_info=error)
        return driver_failure(error)

    def wake_at(self) -> float:
        try:
            wake = math.inf if self._bus is None else float(self._bus.wake_at())
        except _DRIVER_ERRORS as error:
            self._failure(error)
            return math.inf
        return math.inf if math.isnan(wake) else max(wake, time.monotonic() + _SHORTEST_SLEEP)

    def scan(self) -> Iterator[tuple[str, str | None]]:
        return self.opened().scan()

    def inspect(self, sensor: str) -> list[list[str]]:
        return self.opened().inspect(sensor)

    def close(self) -> None:
        try:
            if self._bus is not None:
                self._bus.close()
        except _DRIVER_ERRORS as error:
            self._failure(error)
