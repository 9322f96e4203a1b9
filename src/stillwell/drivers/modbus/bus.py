"""The `modbus-tcp` and `modbus-rtu` buses."""

import os
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Literal

from pydantic import Field, field_validator

from stillwell.backoff import Backoff
from stillwell.drivers.contract import Bus, BusSensor, BusSettings, Reading, Trace
from stillwell.drivers.guard import BuiltInBus, is_plugin
from stillwell.drivers.modbus.exchange import ExchangeError, Master
from stillwell.drivers.modbus.frames import Reply, values_of
from stillwell.drivers.modbus.plugins import PluginDevice, Polled
from stillwell.drivers.modbus.registers import BYTE_ORDERS, Register, Span, memory_of
from stillwell.drivers.modbus.rtu import RtuMaster
from stillwell.drivers.modbus.sensor import ModbusDevice
from stillwell.drivers.modbus.tcp import TcpMaster
from stillwell.drivers.modbus.unit import Limits, Unit
from stillwell.drivers.port import Direction, Line, PortError, SerialPort, TcpPort
from stillwell.errors import InputError
from stillwell.record import Flag
from stillwell.settings import Duration, RelativePath

_LINE_TIMEOUT = 0.5
_SCAN_TIMEOUT = 0.15
# The type and byte order of each column that `probe` shows.
_READINGS = {
    "uint16": ("uint16", "ABCD"),
    "int16": ("int16", "ABCD"),
    **{f"float32 {order}": ("float32", order) for order in BYTE_ORDERS},
    "int32 ABCD": ("int32", "ABCD"),
    "int32 CDAB": ("int32", "CDAB"),
}


class _ModbusBusSettings(BusSettings):
    timeout: Duration = Field(
        _LINE_TIMEOUT, ge=0.01, le=60, description="how long to wait for a reply"
    )
    pause: Duration = Field(
        0.0, ge=0, le=10, description="silence before each request, for slow devices"
    )
    merge_reads: bool = Field(
        True, description="whether adjacent registers are read in one request"
    )
    longest_read: int = Field(
        125, ge=1, le=125, description="the most registers in a merged request"
    )
    retry_after: Duration = Field(
        10.0, ge=0.05, le=3600, description="longest wait before a dead device is tried again"
    )

    @abstractmethod
    def _master(self, trace: Trace | None) -> Master: ...

    def open(self, sensors: Mapping[str, BusSensor], trace: Trace | None = None) -> Bus:
        devices = {
            name: sensor for name, sensor in sensors.items() if isinstance(sensor, ModbusDevice)
        }
        longest_merged = self.longest_read if self.merge_reads else 0
        return _ModbusBus(self._master(trace), devices, longest_merged, self.retry_after)


class ModbusTcpBus(_ModbusBusSettings):
    """Modbus TCP, or Modbus RTU through a transparent TCP gateway."""

    timeout: Duration = Field(
        3.0,
        ge=0.01,
        le=60,
        description='for a reply, with a gateway\'s own retries; default 0.5 s with "rtu" framing',
    )
    host: str = Field(
        min_length=1, pattern=r"^[^\s/]+$", description="name or IP address", examples=["127.0.0.1"]
    )
    port: int = Field(502, ge=1, le=65535, description="TCP port")
    framing: Literal["tcp", "rtu"] = Field(
        "tcp", description='"rtu" for a transparent serial gateway'
    )

    @property
    def is_rtu(self) -> bool:
        return self.framing == "rtu"

    def _master(self, trace: Trace | None) -> Master:
        # A transparent gateway makes no retries of its own.
        is_as_line = self.is_rtu and "timeout" not in self.model_fields_set
        timeout = _LINE_TIMEOUT if is_as_line else self.timeout
        port = TcpPort(self.host, self.port, max(timeout, 1.0), trace)
        return (RtuMaster if self.is_rtu else TcpMaster)(port, timeout, self.pause)


class ModbusRtuBus(_ModbusBusSettings):
    """Modbus RTU on a serial port. An adapter's echo is recognised, and needs no setting."""

    device: RelativePath = Field(
        description="the port; names under /dev/serial/by-id do not change",
        examples=["/dev/ttyUSB0"],
    )
    baud: int = Field(9600, ge=300, le=1_000_000, description="speed of the line")
    parity: Literal["none", "even", "odd"] = Field("none", description='also "N", "E" or "O"')
    stop_bits: Literal[1, 2] = Field(1, description="stop bits")
    direction: Direction = Field(
        "adapter", description="what turns an RS-485 transceiver to sending; see the wiring notes"
    )

    @field_validator("parity", mode="before")
    @classmethod
    def _letter_or_word(cls, parity: object) -> object:
        written = str(parity).lower()
        return {"n": "none", "e": "even", "o": "odd"}.get(written, written)

    @property
    def is_rtu(self) -> bool:
        return True

    @property
    def port_name(self) -> str:
        return os.path.realpath(self.device)

    def _master(self, trace: Trace | None) -> Master:
        line = Line(self.baud, 8, self.parity[0].upper(), self.stop_bits, self.direction)
        return RtuMaster(SerialPort(self.device, trace, line), self.timeout, self.pause)


class _ModbusBus(BuiltInBus):
    def __init__(
        self,
        master: Master,
        sensors: Mapping[str, ModbusDevice],
        longest_request: int,
        longest_wait: float,
    ) -> None:
        self._master = master
        self._sensors = sensors
        by_address: dict[int, dict[str, Polled]] = {}
        for name, sensor in sensors.items():
            polled = PluginDevice(sensor) if is_plugin(sensor) else sensor
            by_address.setdefault(sensor.address, {})[name] = polled
        limits = Limits(longest_request, longest_wait, len(by_address) > 1)
        self._units = {address: Unit(master, own, limits) for address, own in by_address.items()}
        self._backoff = Backoff(min(0.5, longest_wait), longest_wait)
        self._port_fault = ""
        self._has_failures = False
        self._by_unit = lru_cache(maxsize=32)(self._group)

    def _group(self, due: tuple[str, ...]) -> list[tuple[Unit, tuple[str, ...]]]:
        groups: dict[Unit, list[str]] = {}
        for name in due:
            groups.setdefault(self._units[self._sensors[name].address], []).append(name)
        return [(unit, tuple(names)) for unit, names in groups.items()]

    def poll(self, due: Sequence[str]) -> Iterable[tuple[str, Reading]]:
        readings: list[tuple[str, Reading]] = []
        groups = self._by_unit(tuple(due))
        if self._has_failures:
            # Healthy devices first, so that a dead one's timeout does not make their readings late.
            groups = sorted(groups, key=lambda group: group[0].failure is not None)
        for unit, names in groups:
            if self._backoff.ready(time.monotonic()):
                try:
                    readings += unit.read(names)
                except PortError as error:
                    self._port_fault = str(error)
                    self._backoff.failed(time.monotonic())
                else:
                    self._backoff.succeeded()
                    continue
            readings += [(name, Reading.failed(Flag.NO_REPLY, self._port_fault)) for name in names]
        failures = [unit.failure for unit in self._units.values()]
        self._has_failures = any(failures)
        # An adapter can stall without any error; opening it again is the only cure.
        if self._has_failures and all(failures):
            self._master.port.close()
        return readings

    @staticmethod
    def _outcome(ask: Callable[[], Reply]) -> Reply | ExchangeError:
        try:
            return ask()
        except ExchangeError as error:
            return error
        except PortError as error:
            raise InputError(str(error)) from None

    def scan(self) -> Iterator[tuple[str, str | None]]:
        timeout = min(self._master.timeout, _SCAN_TIMEOUT)
        for address in range(1, 248):
            answer = self._outcome(partial(self._master.ask, address, Span(3, 0, 2), timeout))
            if isinstance(answer, ExchangeError):
                yield str(address), None if answer.flag == Flag.NO_REPLY else answer.detail
            else:
                yield str(address), "answers"

    def inspect(self, sensor: str) -> list[list[str]]:
        device = self._sensors[sensor]
        function, start, _ = device.spans()[0]
        read = self._units[device.address].conversation.read
        rows = [["register", "words", *_READINGS]]
        # Its neighbours too: an address that is out by one can give a believable number.
        for register in range(max(0, start - 1), min(start + 2, 65535)):
            span = Span(function, register, 2)
            answer = self._outcome(partial(read, span))
            if isinstance(answer, ExchangeError):
                return []
            if isinstance(answer, int):
                rows.append([str(register), "refused", *[""] * len(_READINGS)])
            else:
                rows.append([str(register), *_every_reading(values_of(span, answer))])
        return rows

    def close(self) -> None:
        self._master.port.close()


def _every_reading(words: list[int]) -> list[str]:
    """Two registers in hexadecimal, then in each of the ways that they could be meant."""
    memory = memory_of(words)
    cells = [memory[0].hex(" ", 2).upper()]
    for kind, order in _READINGS.values():
        register = Register.model_validate({"register": 0, "type": kind, "byte_order": order})
        value = register.reader(0)(memory)
        cells.append(f"{value:.6g}" if register.is_float else str(value))
    return cells
