"""From a device's value and unit to a Reading in SI, unless it cannot be one."""

import math
from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field

from stillwell.drivers.contract import Reading
from stillwell.record import Flag
from stillwell.sensors.loop import loop_fault, possible_readings
from stillwell.sensors.quantities import spelled_value
from stillwell.sensors.settings import Sensor
from stillwell.settings import Length, Number
from stillwell.units import dimension_of, spelling, unit_factor

# Takes a value and the monotonic time at which it was read.
Converter = Callable[[float, float], Reading]

# What many makers send for no measurement. −9991 and −9992 are METER's.
_USUAL_MARKERS = (-9991, -9992, -9998, -9999, -99999, -999999, -9999999, 9999999)

# Two keys that several drivers have.
Invalid = Annotated[
    tuple[Number, ...],
    Field(description="values that mean no measurement, beside the usual ones; [] for none at all"),
]
BlockingDistance = Annotated[
    Length | None, Field(ge=0, description="for a radar or an ultrasonic: no reading is this near")
]


def markers(sensor: Sensor, listed: tuple[float, ...], *own: float) -> frozenset[float]:
    """The values that mean no measurement: the station file's, the driver's and the usual ones."""
    if "invalid" in sensor.model_fields_set and not listed:
        return frozenset()
    return frozenset((*listed, *own, *_USUAL_MARKERS))


def marker_reading(value: float) -> Reading:
    detail = f"the device gives {value:.10g}, which stands for an error or the end of its range"
    return Reading.failed(Flag.DEVICE_FAULT, detail)


def nearest_echo(sensor: Sensor, blocking_distance: float | None) -> float:
    """In metres: at or below this, what an echo sensor gives is not a distance."""
    if sensor.measures != "distance" or sensor.is_loop:
        return -math.inf
    if blocking_distance is not None:
        return blocking_distance
    # A range that starts below zero means that an offset has been added.
    return min(0.0, sensor.start_of_span())


class ConvertedReading(Reading):
    """A reading that also holds the device's own number, so that it can be converted again."""

    given = math.nan
    given_unit = b""  # empty where the station file gives the unit

    def _replace(self, **changes: Any) -> Self:
        replaced = super()._replace(**changes)
        replaced.given = self.given
        replaced.given_unit = self.given_unit
        return replaced


class _AsGiven(Reading):
    """The same, where the device gives SI. It needs no dictionary, which is half of the cost."""

    __slots__ = ()
    given = property(itemgetter(0))
    given_unit = b""


CONVERTED = (ConvertedReading, _AsGiven)


class _Conversion(NamedTuple):
    """value = number × scale + shift, in the device's unit; metres = value × factor + offset."""

    scale: float
    shift: float
    factor: float
    offset: float
    given_unit: bytes
    to_milliamperes: float | None  # for a current loop
    transmitter: str
    measures: str
    nearest: float
    lowest: float
    highest: float


def converter(
    sensor: Sensor, device_unit: str | None = None, nearest: float = -math.inf
) -> Converter:
    """For values in the device's own unit, or else as the sensor's settings describe them."""
    unit = device_unit or sensor.unit
    scale, shift = (1.0, 0.0) if device_unit else sensor.scale_and_offset()
    is_loop = dimension_of(unit) == "current"
    conversion = _Conversion(
        scale,
        shift,
        *sensor.conversion(unit),
        spelling(device_unit).encode() if device_unit else b"",
        1000 * unit_factor(unit, "current") if is_loop else None,
        sensor.transmitter,
        sensor.measures,
        nearest,
        *possible_readings(sensor),
    )
    return _converter(conversion)


# Like sensors share one. After a wait, fetching each one's own from memory is most of its cost.
@lru_cache(maxsize=64)
def _converter(conversion: _Conversion) -> Converter:
    scale = conversion.scale
    shift = conversion.shift
    factor = conversion.factor
    offset = conversion.offset
    given_unit = conversion.given_unit
    to_milliamperes = conversion.to_milliamperes
    nearest = conversion.nearest
    lowest = conversion.lowest
    highest = conversion.highest
    # The named tuple's own constructor would take a third of a reading's time.
    new = tuple.__new__

    def convert(given: float, clock: float) -> Reading:
        value = given * scale + shift
        metres = value * factor + offset
        if not math.isfinite(metres):
            detail = "the device gives no number: it has no measurement"
            return Reading.failed(Flag.DEVICE_FAULT, detail)
        if metres <= nearest:
            detail = (
                f"a distance of {metres:.3f} m is no echo: the sensor is starting up, is fouled "
                "or flooded, or `measures` is wrong"
            )
            return Reading.failed(Flag.LOST_ECHO, detail)
        if to_milliamperes and (
            fault := loop_fault(value * to_milliamperes, conversion.transmitter)
        ):
            kept = metres if fault.keeps_value else math.nan
            reading = ConvertedReading(kept, clock, int(fault.flag), fault.detail)
        elif lowest <= metres <= highest:
            reading = new(ConvertedReading, (metres, clock, 0, ""))
        else:
            detail = (
                f"the device gives {given:.10g}, or {spelled_value(conversion.measures, metres)}, "
                "which is far outside `span`; "
                "if that is not its error value, check `unit`, `span` and `span_from`"
            )
            reading = ConvertedReading(math.nan, clock, int(Flag.DEVICE_FAULT), detail)
        reading.given = given
        if given_unit:
            reading.given_unit = given_unit
        return reading

    if (scale, shift, factor, offset) != (1, 0, 1, 0) or given_unit or to_milliamperes:
        return convert
    least = max(nearest, lowest)

    def take_as_given(given: float, clock: float) -> Reading:
        if least < given < highest:
            return new(_AsGiven, (given + 0.0, clock, 0, ""))
        return convert(given, clock)

    return take_as_given


def contradiction(
    sensor: Sensor, unit: str | None = None, measures: str | None = None
) -> Reading | None:
    """A failed reading if the device's own `unit` or mode is not what the station file says."""
    if (
        unit
        and "unit" in sensor.model_fields_set
        and sensor.conversion(unit) != sensor.conversion()
    ):
        key = "unit"
        found = unit
        stated = sensor.unit
    elif measures and measures != sensor.measures:
        key = "measures"
        found = measures
        stated = sensor.measures
    else:
        return None
    return Reading.failed(
        Flag.DEVICE_MISMATCH,
        f'the device is set to "{found}" but the station file has {key} = "{stated}"; '
        "correct one of them, and check `datum`",
    )
