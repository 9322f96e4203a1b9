"""Reads the sensors at one Modbus address, in few requests, and not at all while it is dead."""

import time
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from stillwell.backoff import Backoff
from stillwell.drivers.contract import Reading
from stillwell.drivers.modbus.exchange import LACKS_REGISTER, ExchangeError, Manner, Master, refusal
from stillwell.drivers.modbus.frames import as_registers
from stillwell.drivers.modbus.plugins import Polled
from stillwell.drivers.modbus.registers import Span, memory_from
from stillwell.drivers.modbus.values import Decoder

# After a try that took a time t, a dead device leaves the bus to its neighbours for this many t.
_REST_PER_TRY = 5


def merged(spans: Iterable[Span], longest: int) -> list[Span]:
    """Requests that cover the spans, joining those that touch. No span is cut, no gap is read."""
    requests: list[Span] = []
    for span in sorted(set(spans)):
        if requests and (last := requests[-1]).function == span.function:
            length = max(last.length, span.start + span.length - last.start)
            if span.start <= last.start + last.length and length <= longest:
                requests[-1] = last._replace(length=length)
                continue
        requests.append(span)
    return requests


def _outermost(spans: list[Span]) -> list[Span]:
    return [
        span for span in spans if not any(other != span and other.contains(span) for other in spans)
    ]


class _Plan(NamedTuple):
    requests: list[Span]
    decoders: list[tuple[str, Decoder]]
    needs: dict[str, set[Span]]  # the requests that each sensor cannot do without
    uses: dict[str, set[Span]]  # those, and the ones for registers that some firmware lacks


class Limits(NamedTuple):
    """What a bus allows each of its units."""

    longest_request: int
    longest_wait: float
    has_neighbours: bool


class Unit:
    """One address on a bus: its sensors' reads, merged, and its back-off."""

    def __init__(self, master: Master, sensors: Mapping[str, Polled], limits: Limits) -> None:
        self._sensors = sensors
        manner = Manner(
            next(iter(sensors.values())).address,
            any(sensor.sleeps for sensor in sensors.values()),
            max(sensor.reply_time for sensor in sensors.values()),
        )
        self.conversation = master.conversation(manner)
        self._longest_request = limits.longest_request
        self._rest_per_try = _REST_PER_TRY if limits.has_neighbours else 0
        self._longest_wait = limits.longest_wait
        self._backoff = Backoff(min(1.0, limits.longest_wait), limits.longest_wait)
        self._plan = lru_cache(maxsize=32)(self._make_plan)
        self.failure: ExchangeError | None = None

    def _make_plan(self, names: tuple[str, ...]) -> _Plan:
        wanted = (span for name in names for span in _outermost(self._sensors[name].spans()))
        requests = merged(wanted, self._longest_request)
        positions = [0, *accumulate(request.length for request in requests)]

        def holder(span: Span) -> int:
            return next(index for index, request in enumerate(requests) if request.contains(span))

        plan = _Plan(requests, [], {}, {})
        for name in names:
            sensor = self._sensors[name]
            held = [(span, holder(span)) for span in sensor.spans()]
            places = [positions[at] + span.start - requests[at].start for span, at in held]
            plan.decoders.append((name, sensor.decoder(places)))
            plan.uses[name] = {requests[at] for _, at in held}
            plan.needs[name] = {
                requests[at] for span, at in held if span not in sensor.optional_spans()
            }
        return plan

    def read(self, names: tuple[str, ...]) -> list[tuple[str, Reading]]:
        """Raises PortError, which is the whole bus's affair."""
        began = time.monotonic()
        if self._backoff.ready(began):
            was_alive = self.conversation.is_alive and self.failure is None
            try:
                readings = self._read(names)
            except ExchangeError as error:
                self.failure = error.with_traceback(None)
                now = time.monotonic()
                rest = self._rest_per_try * (now - began)
                # One bad moment costs one sample, unless another try would cost the others dear.
                if not was_alive or rest > self._longest_wait:
                    self._backoff.failed(now, rest)
            else:
                self.failure = None
                self._backoff.succeeded()
                return readings
        assert self.failure is not None
        return [(name, Reading.failed(self.failure.flag, self.failure.detail)) for name in names]

    def _read(self, names: tuple[str, ...]) -> list[tuple[str, Reading]]:
        plan = self._plan(names)
        registers = b""
        refused: dict[Span, int] = {}
        for request in plan.requests:
            reply = self.conversation.read(request)
            if isinstance(reply, bytes):
                registers += as_registers(request, reply)
                continue
            is_joined = all(request not in self._sensors[name].spans() for name in names)
            if is_joined and reply in LACKS_REGISTER:
                # One bad address, or too long a request, must not take its neighbours down.
                self._longest_request = 0 if request.length <= 8 else request.length // 2
                self._plan.cache_clear()
                return self._read(names)
            refused[request] = reply
            registers += bytes(2 * request.length)
        memory = memory_from(registers)
        clock = time.monotonic()
        readings = [(name, decode(memory, clock)) for name, decode in plan.decoders]
        for index, name in enumerate(names if refused else ()):
            for request in plan.uses[name] & refused.keys():
                code = refused[request]
                # A status that the device is too busy or too broken to give is not a clear one.
                if request in plan.needs[name] or code not in LACKS_REGISTER:
                    readings[index] = name, Reading.failed(*refusal(code, request))
        return readings
