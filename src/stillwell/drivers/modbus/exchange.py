"""What the two Modbus framings share: one request and its reply, and asking again."""

import time
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

from stillwell.drivers.modbus.frames import Reply
from stillwell.drivers.modbus.registers import Span
from stillwell.drivers.port import Port, PortError
from stillwell.formats.modbus_numbers import as_manual_number
from stillwell.record import Flag

_REFUSALS = {
    1: "it lacks this function; check `function`",
    2: "it has no such register; check `register` and `function`",
    3: "it will not read this many registers; check `type`",
    4: "it has an internal failure",
    6: "it is busy",
}
LACKS_REGISTER = (1, 2, 3)
_GATEWAY_SILENCE = (10, 11)
_SENDS = 3
# More than this without the reply in it is a device that never stops talking.
LONGEST_NOISE = 1024


def refusal(code: int, request: Span) -> tuple[Flag, str]:
    """The flag and the reason for a Modbus exception."""
    reason = f"the device refuses, with exception {code}: {_REFUSALS.get(code, 'see its manual')}"
    if code not in LACKS_REGISTER:
        return Flag.DEVICE_FAULT, reason
    if wire := as_manual_number(request.start):
        reason += f". If {request.start} is a manual's number, write {wire.as_keys}"
    return Flag.DEVICE_MISMATCH, reason


class Miss(Enum):
    """How a request came to have no usable reply."""

    DAMAGED = auto()  # the device has answered, and can be asked again at once
    TIMED_OUT = auto()  # its answer may yet come


class ExchangeError(Exception):
    """No usable reply."""

    def __init__(self, miss: Miss, flag: Flag, detail: str) -> None:
        self.miss = miss
        self.flag = flag
        self.detail = detail


class Manner(NamedTuple):
    """How one device is to be asked."""

    address: int
    sleeps: bool = False
    reply_time: float = 0.0


class Master(ABC):
    """Sends one request on a port, and finds its reply."""

    def __init__(self, port: Port, timeout: float, pause: float) -> None:
        self.port = port
        self.timeout = timeout
        self._pause = pause
        self._quiet_from = 0.0

    def ask(self, address: int, span: Span, timeout: float) -> Reply:
        """Raises ExchangeError or PortError."""
        if self._pause:
            time.sleep(max(0.0, self._quiet_from + self._pause - time.monotonic()))
        is_fresh = self._open()
        try:
            reply = self._exchange(address, span, timeout)
        except PortError:
            if is_fresh:
                raise
            # Many devices close an idle connection, which shows only when it is next used.
            self._open()
            reply = self._exchange(address, span, timeout)
        finally:
            self._quiet_from = time.monotonic()
        if isinstance(reply, int) and reply in _GATEWAY_SILENCE:
            detail = f"the gateway gets no reply from address {address}; check its line"
            raise ExchangeError(Miss.TIMED_OUT, Flag.NO_REPLY, detail)
        return reply

    def _open(self) -> bool:
        return self.port.open()

    @abstractmethod
    def _exchange(self, address: int, span: Span, timeout: float) -> Reply: ...

    @abstractmethod
    def conversation(self, manner: Manner) -> "Conversation": ...


class Conversation(ABC):
    """The requests to one device. Each is sent again after a damaged reply or a first silence."""

    def __init__(self, manner: Manner) -> None:
        self._manner = manner
        self.is_alive = False  # whether it answered when last asked
        self.has_failed = False

    @abstractmethod
    def read(self, span: Span) -> Reply:
        """The device's answer to this very request. Raises ExchangeError or PortError."""

    @abstractmethod
    def _send(self, span: Span, misses: list[ExchangeError]) -> Reply: ...

    def _ask(self, span: Span, misses: list[ExchangeError]) -> Reply:
        """Each try that fails is added to `misses`."""
        while True:
            try:
                reply = self._send(span, misses)
            except ExchangeError as error:
                misses.append(error.with_traceback(None))
                if not self._is_worth_resending(misses):
                    self.is_alive = False
                    self.has_failed = True
                    raise
            else:
                self.is_alive = True
                self.has_failed = False
                return reply

    def _is_worth_resending(self, misses: list[ExchangeError]) -> bool:
        if len(misses) == _SENDS:
            return False
        # A dead device costs its neighbours one timeout.
        may_be_there = self.is_alive or self._manner.sleeps or misses[-1].flag == Flag.BAD_REPLY
        timeouts_allowed = 1 if may_be_there else 0
        return sum(error.miss is Miss.TIMED_OUT for error in misses) <= timeouts_allowed
