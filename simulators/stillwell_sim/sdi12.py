"""SDI-12 sensors, and the three adapters through which a host sees them. No I/O here."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

from stillwell_sim.faults import Echo, Fault, Instrument, Late, LevelSource, delay_of
from stillwell_sim.modbus import crc16

_PER_METRE = {"m": 1, "cm": 100, "ft": 1 / 0.3048, "mbar": 98.1, "psi": 1.422821, "mm": 1000}
_DECIMALS = {"m": 3, "cm": 0, "ft": 2, "mbar": 2, "psi": 3, "mm": 0}
# SDI-12, 7.2: a sensor may take this long to wake, and sleeps again after this much idle line.
_WAKING_TIME = 0.1
_IDLE_LINE = 0.1
_CHARACTER_TIME = 10 / 1200
_VALUES_ON_A_PAGE = 3


def _with_crc(text: str) -> str:
    crc = crc16(text.encode(), start=0)
    return text + chr(0x40 + crc // 4096) + chr(0x40 + crc // 64 % 64) + chr(0x40 + crc % 64)


class Sdi12Sensor(Instrument, ABC):
    """`commands` keeps the last ones heard. `unit` and `mode` are the device's own settings."""

    identification: str
    unit = "m"
    mode = 0

    def __init__(self, source: LevelSource, seconds: int = 1) -> None:
        self.source = source
        self.seconds = seconds
        self.commands: list[str] = []
        self._values: list[str] = []
        self._ready_at = 0.0
        self._concurrent = False
        self._checked = False
        self._awake_from = 0.0
        self._awake_until = 0.0

    @abstractmethod
    def _measure(self, index: str) -> list[str]: ...

    def _query(self, command: str) -> int | None:
        return None

    def _level(self) -> str:
        decimals = 7 if self.fault == Fault.LONG_VALUES else _DECIMALS[self.unit]
        return f"{self.sensed(self.source) * _PER_METRE[self.unit]:+.{decimals}f}"

    def _mode(self) -> int:
        return 1 - self.mode if self.fault == Fault.WRONG_MODE else self.mode

    def is_waking(self, command: str) -> bool:
        """On a bare line, where a command that comes while it wakes only keeps it from sleep."""
        now = time.monotonic()
        if now > self._awake_until:
            self._awake_from = now + _WAKING_TIME
        self._awake_until = now + (len(command) + 2) * _CHARACTER_TIME + _IDLE_LINE
        return now < self._awake_from

    def hear(self, own: bool) -> None:
        """Any traffic ends an M measurement; only a command of its own ends a C one."""
        is_disturbed = own or not self._concurrent or self.fault == Fault.ABORTS
        if time.monotonic() < self._ready_at and is_disturbed:
            self._values = []
            self._ready_at = 0.0

    def answer(self, address: str, command: str) -> list[tuple[float, str]]:
        """Each line to send, after how many seconds."""
        self.commands = [*self.commands[-999:], command]
        if not command:
            return [(0, address)]
        if command == "I":
            return [(0, address + self.identification)]
        if self.fault == Fault.NO_CONCURRENT and command.startswith("C"):
            return []
        if start := re.fullmatch(r"([MC])(C?)([1-9]?)", command):
            kind, crc, index = start.groups()
            self._concurrent = kind == "C"
            self._checked = bool(crc)
            return self._start_measuring(address, index)
        if page := re.fullmatch(r"D(\d)", command):
            first = _VALUES_ON_A_PAGE * int(page[1])
            values = self._values[first : first + _VALUES_ON_A_PAGE]
            return [(0, self._line_of_values(address, values, self._checked))]
        if command in ("R0", "RC0"):
            return [(0, self._line_of_values(address, self._measure(""), command == "RC0"))]
        value = self._query(command)
        return [] if value is None else [(0, f"{address}{value:+}")]

    def _start_measuring(self, address: str, index: str) -> list[tuple[float, str]]:
        self._values = self._measure(index)
        seconds = 0 if index else self.seconds
        self._ready_at = time.monotonic() + seconds
        digits = 2 if self._concurrent else 1
        lines = [(0.0, f"{address}{seconds:03}{len(self._values):0{digits}}")]
        # The classic PLS sends a service request even when it has announced no wait.
        if not self._concurrent and (seconds or isinstance(self, OttPls)):
            lines.append((seconds + 0.01, address))
        return lines

    def _line_of_values(self, address: str, values: list[str], has_crc: bool) -> str:
        line = address + "".join(values)
        if has_crc:
            line = _with_crc(line)
        if self.fault == Fault.BAD_CRC:
            return line[:2] + ("7" if line[2:3] == "9" else "9") + line[3:]
        if self.fault == Fault.PARITY:
            return line.replace(".", "\0", 1)
        return line[:-2] if self.fault == Fault.SHORT else line


class PlainSensor(Sdi12Sensor):
    """Gives temperature, supply voltage, a spare value and the level: so it takes two pages."""

    identification = "14SIMULATEGAUGE 100"

    def _measure(self, index: str) -> list[str]:
        markers: dict[Fault | None, str] = {Fault.FAILURE: "-9999", Fault.MARKER: "-9991"}
        return [] if index else ["+12.5", "+12.8", "+0", markers.get(self.fault) or self._level()]


class OttPls(Sdi12Sensor):
    """The classic OTT PLS pressure probe."""

    identification = "13OTT HACH   PLS100123456"
    _has_failed = False

    def _measure(self, index: str) -> list[str]:
        if index:
            # The status of its last measurement, even if the fault has ended since.
            return ["+1024" if self._has_failed else "+0"]
        self._has_failed = self.fault == Fault.FAILURE
        return ["+0.000" if self._has_failed else self._level(), "+12.5"]

    def _query(self, command: str) -> int | None:
        return {"OSU": list(_PER_METRE).index(self.unit), "OAA": self._mode()}.get(command)


class OttPls500(Sdi12Sensor):
    """The OTT PLS 500, which gives its status with its values."""

    identification = "14OTTHYDROPLS5001000000123456"
    status = 1  # restarted

    def _measure(self, index: str) -> list[str]:
        status = self.status | 16 if self.fault == Fault.FAILURE else self.status
        self.status &= ~1
        return [self._level(), "+12.50", f"+{status}"]

    def _query(self, command: str) -> int | None:
        unit = 7 if self.unit == "mm" else list(_PER_METRE).index(self.unit)
        return {"XSU": unit, "XAA": self._mode()}.get(command)


class OttRls(Sdi12Sensor):
    """`source` gives the distance. The real one takes about 20 s."""

    identification = "13OTT HACH   RLS300123456"
    mode = 1

    def _measure(self, index: str) -> list[str]:
        if self.fault in (Fault.STARTING, Fault.MARKER):
            return ["+0.000" if self.fault == Fault.STARTING else "+9999999", "+0"]
        return ["+9999999", "+2"] if self.fault == Fault.FAILURE else [self._level(), "+0"]

    def _query(self, command: str) -> int | None:
        unit = list(_PER_METRE).index(self.unit)
        return {"OSU": unit, "OAA": self._mode(), "OSI": 9999999}.get(command)


def _answer(sensor: Sdi12Sensor | None, address: str, command: str, is_bare: bool) -> list[bytes]:
    if sensor is None:
        return []
    is_slow_to_wake = is_bare and sensor.fault == Fault.ASLEEP
    is_missed = sensor.is_waking(command) if is_slow_to_wake else sensor.misses_request()
    if is_missed:
        return []
    lines = sensor.answer(address, command)
    if not lines:
        return []
    (_, reply), *later = lines
    frames = sensor.on_wire(f"{reply}\r\n".encode())
    held = delay_of(frames[0])
    return [*frames, *(Late.by(held + delay, f"{line}\r\n".encode()) for delay, line in later)]


def sdi12_framing(adapter: str) -> Callable[[bytearray, Mapping[str, Sdi12Sensor]], list[bytes]]:
    """The framing for a wire through a "liudr", "tekbox" or "uart" adapter."""
    ending = b"!\r\n" if adapter == "tekbox" else b"!"

    def framing(received: bytearray, sensors: Mapping[str, Sdi12Sensor]) -> list[bytes]:
        frames: list[bytes] = []
        while ending in received:
            sent, _, rest = bytes(received).partition(ending)
            received[:] = rest
            address = sent[:1].decode("latin-1")
            command = sent[1:].decode("latin-1")
            if adapter == "uart":
                frames.append(Echo(b"\0" + sent + b"!"))  # the host hears its own break and command
            for own_address, listener in sensors.items():
                listener.hear(own_address == address)
            answer = _answer(sensors.get(address), address, command, adapter == "uart")
            frames += answer
            if not answer and adapter == "tekbox":
                frames.append(b"No Response\r\n")
        del received[:-80]
        return frames

    return framing
