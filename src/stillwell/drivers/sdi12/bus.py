"""The `sdi12` bus: runs each sensor's dialogue, and serves others while one is measuring."""

import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field

from stillwell.backoff import Backoff
from stillwell.drivers.contract import Bus, BusSensor, BusSettings, Reading, Trace
from stillwell.drivers.guard import Apart, BuiltInBus, is_plugin
from stillwell.drivers.port import PortError
from stillwell.drivers.sdi12.adapter import Adapter
from stillwell.drivers.sdi12.conversation import Conversation
from stillwell.drivers.sdi12.dialogue import AwaitRequest, Dialogue, Pause
from stillwell.drivers.sdi12.plugins import guarded_dialogue
from stillwell.drivers.sdi12.protocol import (
    ADDRESSES,
    CutShortError,
    ProtocolError,
    SilenceError,
    silence,
)
from stillwell.drivers.sdi12.sensor import Sdi12Sensor
from stillwell.errors import InputError
from stillwell.record import Flag
from stillwell.settings import Duration, RelativePath

_RELEARN_SECONDS = 60.0
# Opening the port restarts some adapters, which takes seconds.
_REOPEN_SECONDS = 30.0
# Not one, since a sensor may sleep through the first.
_SENDS_TO_DEAD_SENSOR = 2
# A sensor that gives up this many concurrent measurements in a row gets the bus to itself.
_ABORTS_BEFORE_HOLDING = 2


class Sdi12Bus(BusSettings):
    """SDI-12 through a USB adapter, or on a UART with a level shifter."""

    device: RelativePath = Field(
        description="the port; names under /dev/serial/by-id do not change",
        examples=["/dev/ttyUSB0"],
    )
    adapter: Literal["liudr", "tekbox", "uart"] = Field(
        description="what is on the port", examples=["liudr"]
    )
    timeout: Duration = Field(
        0.4, ge=0.02, le=10, description="how long to wait for a reply to start"
    )
    boot_time: Duration | None = Field(
        None, ge=0, le=30, description='wait after opening the port; default: 2.5 s for "liudr"'
    )
    retry_after: Duration = Field(
        10.0, ge=0.05, le=3600, description="longest wait before a dead sensor is tried again"
    )

    @property
    def port_name(self) -> str:
        return os.path.realpath(self.device)

    def open(self, sensors: Mapping[str, BusSensor], trace: Trace | None = None) -> Bus:
        adapter = Adapter(self.device, self.adapter, self.timeout, self.boot_time, trace)
        return _Sdi12Bus(
            adapter,
            {
                name: _Member(sensor, Backoff(min(1.0, self.retry_after), self.retry_after))
                for name, sensor in sensors.items()
                if isinstance(sensor, Sdi12Sensor)
            },
        )


@dataclass
class _Member:
    sensor: Sdi12Sensor
    backoff: Backoff
    known: dict[str, Any] = field(default_factory=dict)
    apart: Apart = field(default_factory=Apart)
    relearn_at: float = 0.0
    dialogue: Dialogue[Reading] | None = None
    resume_at: float = math.inf
    failure: tuple[Flag, str] | None = None
    is_second_try: bool = False
    has_measured: bool = False
    aborts: int = 0
    identify_at: float = 0.0

    @property
    def is_silent(self) -> bool:
        return self.failure is not None and self.failure[0] == Flag.NO_REPLY


class _Sdi12Bus(BuiltInBus):
    def __init__(self, adapter: Adapter, members: dict[str, _Member]) -> None:
        self._adapter = adapter
        self._members = members
        self._waiting: dict[str, None] = {}  # in the order in which they fell due
        self._conversations = {
            member.sensor.address: Conversation(adapter, member.sensor.address)
            for member in members.values()
        }
        self._reopen_at = 0.0

    def wake_at(self) -> float:
        return min((member.resume_at for member in self._members.values()), default=math.inf)

    def poll(self, due: Sequence[str]) -> Iterable[tuple[str, Reading]]:
        """A sensor that is still measuring when it falls due again starts anew once it is done."""
        self._waiting |= dict.fromkeys(due)
        readings = {}
        for name, member in self._members.items():
            if member.resume_at <= time.monotonic() and (reading := self._advance(member)):
                readings[name] = reading
        for name in sorted(self._waiting, key=lambda name: self._members[name].failure is not None):
            member = self._members[name]
            # Any command to an address would cut its measurement short.
            busy = {other.sensor.address for other in self._members.values() if other.dialogue}
            if member.sensor.address in busy or (name in readings and member.failure):
                continue
            del self._waiting[name]
            if member.failure and not member.backoff.ready(time.monotonic()):
                readings[name] = Reading.failed(*member.failure)
                continue
            if time.monotonic() >= member.relearn_at:
                member.known.clear()
                member.relearn_at = time.monotonic() + _RELEARN_SECONDS
            if reading := self._begin(member, is_second_try=False):
                readings[name] = reading
        return readings.items()

    def _begin(self, member: _Member, is_second_try: bool) -> Reading | None:
        self._conversations[member.sensor.address].begin()
        member.is_second_try = is_second_try
        if is_plugin(member.sensor):
            member.dialogue = guarded_dialogue(member.sensor, member.known, member.apart)
        else:
            member.dialogue = member.sensor.read(member.known)
        return self._advance(member)

    def _advance(self, member: _Member) -> Reading | None:
        """Carry the dialogue on until it pauses or ends."""
        dialogue = member.dialogue
        member.dialogue = None
        member.resume_at = math.inf
        assert dialogue is not None
        try:
            pause = self._run(member, dialogue)
        except StopIteration as end:
            member.failure = None
            member.has_measured = True
            member.backoff.succeeded()
            if not member.is_second_try and member.aborts < _ABORTS_BEFORE_HOLDING:
                member.aborts = 0
            return end.value
        except PortError as error:
            return self._fail(member, Flag.NO_REPLY, str(error))
        except SilenceError as error:
            return self._fail(member, *self._explain_silence(member, error))
        except ProtocolError as error:
            if isinstance(error, CutShortError):
                member.aborts += 1
            if member.failure is None and not member.is_second_try:
                # It may have restarted, with other settings.
                member.known.clear()
                return self._begin(member, is_second_try=True)
            return self._fail(member, Flag.BAD_REPLY, str(error))
        member.dialogue = dialogue
        member.resume_at = time.monotonic() + pause.seconds
        return None

    def _run(self, member: _Member, dialogue: Dialogue[Reading]) -> Pause:
        address = member.sensor.address
        conversation = self._conversations[address]
        # Some sensors give up a concurrent measurement at any traffic.
        holds_bus = member.aborts >= (1 if member.is_second_try else _ABORTS_BEFORE_HOLDING)
        outcome = None
        silences = 0
        while True:
            step = dialogue.send(outcome)
            outcome = None
            if isinstance(step, Pause) and not holds_bus:
                return step
            if isinstance(step, Pause | AwaitRequest):
                self._adapter.await_request(address, step.seconds)
                continue
            outcome = conversation.exchange(step.command)
            if outcome is None:
                silences += 1
            elif member.is_silent:
                member.failure = None
            if member.is_silent and silences == _SENDS_TO_DEAD_SENSOR:
                raise silence(address)

    def _explain_silence(self, member: _Member, error: SilenceError) -> tuple[Flag, str]:
        """A sensor that has never measured may be alive, and not know its command."""
        sensor = member.sensor
        conversation = self._conversations[sensor.address]
        is_due = not member.is_silent or time.monotonic() >= member.identify_at
        if member.has_measured or not is_due or not conversation.ignores(sensor.command):
            return Flag.NO_REPLY, str(error)
        member.identify_at = time.monotonic() + _RELEARN_SECONDS
        with suppress(PortError):
            if conversation.identification():
                others = " or ".join(f'"{own}"' for own in ("MC", "M") if own != sensor.command)
                return Flag.DEVICE_MISMATCH, (
                    f'the sensor answers, but not to "{sensor.command}"; set `command` to {others}'
                )
        return Flag.NO_REPLY, str(error)

    def _fail(self, member: _Member, flag: Flag, detail: str) -> Reading:
        now = time.monotonic()
        # One bad moment costs one sample.
        if member.failure:
            member.backoff.failed(now)
        # An adapter can stall without any error; opening it again is the only cure.
        if now >= self._reopen_at and all(other.is_silent for other in self._members.values()):
            self._reopen_at = now + _REOPEN_SECONDS
            self._adapter.port.close()
        member.failure = flag, detail
        member.known.clear()
        return Reading.failed(flag, detail)

    def scan(self) -> Iterator[tuple[str, str | None]]:
        try:
            for address in ADDRESSES:
                identification = Conversation(self._adapter, address).identification()
                yield address, identification and identification[3:].strip()
        except PortError as error:
            raise InputError(str(error)) from None

    def close(self) -> None:
        self._adapter.port.close()
