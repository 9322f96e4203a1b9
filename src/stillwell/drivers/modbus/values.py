"""Tells a measurement from what else a register can hold: an error marker, or a number misread."""

import math
import struct
from collections.abc import Callable
from functools import lru_cache

from stillwell.drivers.contract import Reading
from stillwell.drivers.conversion import Converter, marker_reading
from stillwell.drivers.modbus.registers import Memory, Register
from stillwell.record import Flag

# Takes what was read, and the monotonic time at which it was.
Decoder = Callable[[Memory, float], Reading]

# An integer read as a float is smaller than the first. A true zero's rounding error can lie between
# the two, but there a float with an empty low word is taken for half of another.
_LEAST_FLOAT = 1e-20
_LEAST_USUAL_FLOAT = 1e-9
_GREATEST_FLOAT = 1e12
_GREATEST_FLOAT32 = 3.4028234663852886e38
_READINGS_IN_DOUBT = 20
_MOST_DECIMALS = 6
_FLOAT32 = struct.Struct(">f")


def value_decoder(
    register: Register, position: int, markers: frozenset[float], convert: Converter
) -> Decoder:
    """Converts the value that lies `position` registers into a Memory, if it is a measurement."""
    if register.bit is not None:
        read_bit = register.reader(position)
        return lambda memory, clock: convert(read_bit(memory), clock)
    if register.is_float:
        return _FloatDecoder(register, position, markers, convert).decode
    swapped, layout = register.layout()
    unpack = layout.unpack_from
    offset = 2 * position

    def decode_integer(memory: Memory, clock: float) -> Reading:
        (value,) = unpack(memory[swapped], offset)
        return marker_reading(value) if value in markers else convert(value, clock)

    return decode_integer


def with_decimals(
    read_decimals: Callable[[Memory], float], decoder_for: Callable[[float], Decoder]
) -> Decoder:
    """For a device that says where its decimal point is. `decoder_for` takes a divisor."""
    decoders: dict[float, Decoder] = {
        decimals: decoder_for(10.0**decimals) for decimals in range(_MOST_DECIMALS + 1)
    }

    def decode(memory: Memory, clock: float) -> Reading:
        decimals = read_decimals(memory)
        if decimals not in decoders:
            detail = (
                f"the device gives {decimals:g} as its number of decimals; "
                "check that register and its `type`"
            )
            return Reading.failed(Flag.DEVICE_MISMATCH, detail)
        return decoders[decimals](memory, clock)

    return decode


def is_integer_misread(value: float) -> bool:
    """Whether this float is what the registers of a small whole number give."""
    return 0 < abs(value) < _LEAST_FLOAT


def _as_float32(value: float) -> float:
    try:
        return _FLOAT32.unpack(_FLOAT32.pack(value))[0]
    except OverflowError:
        return value


@lru_cache(maxsize=64)
def _held_markers(markers: frozenset[float]) -> frozenset[float]:
    """A float32 holds a marker such as -999.9 only nearly."""
    return markers | {_as_float32(marker) for marker in markers}


class _FloatDecoder:
    """Knows a float that is read out by one register, or with its words the wrong way round.

    Its size leaps about while its low word stays put, so by chance some of its values look right.
    """

    __slots__ = ("_convert", "_in_doubt", "_layout", "_low_word", "_markers", "_offset", "_swapped")

    def __init__(
        self, register: Register, position: int, markers: frozenset[float], convert: Converter
    ) -> None:
        self._swapped, self._layout = register.layout()
        self._offset = 2 * position
        self._markers = _held_markers(markers)
        self._convert = convert
        self._in_doubt = 0  # for how many more readings
        self._low_word = b""

    def decode(self, memory: Memory, clock: float) -> Reading:
        (value,) = self._layout.unpack_from(memory[self._swapped], self._offset)
        if value in self._markers:
            return marker_reading(value)
        is_usual = _LEAST_USUAL_FLOAT < abs(value) < _GREATEST_FLOAT
        if (self._in_doubt or not is_usual) and self._is_misread(value):
            detail = (
                f"the registers read as {value:.3g}, which is no measurement; "
                "check `register` (it may be out by one), `type` and `byte_order`"
            )
            return Reading.failed(Flag.DEVICE_MISMATCH, detail)
        return self._convert(value, clock)

    def _is_misread(self, value: float) -> bool:
        if not math.isfinite(value):
            return False
        size = abs(value)
        low_word = _FLOAT32.pack(min(size, _GREATEST_FLOAT32))[2:]
        least = _LEAST_FLOAT if any(low_word) else _LEAST_USUAL_FLOAT
        if 0 < size < least or size >= _GREATEST_FLOAT:
            self._in_doubt = _READINGS_IN_DOUBT
            self._low_word = low_word
            return True
        was_in_doubt = self._in_doubt > 0
        self._in_doubt = max(0, self._in_doubt - 1)
        return was_in_doubt and low_word == self._low_word
