"""OTT's PLS and PLS 500 pressure probes and RLS radar.

An extended command with a value writes a setting, and a few without one reset the device. So the
only ones ever sent are the queries named in the models below.
"""

import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from stillwell.drivers.contract import Reading
from stillwell.drivers.conversion import contradiction, converter, markers
from stillwell.drivers.sdi12.dialogue import Dialogue, identify, measure, setting
from stillwell.drivers.sdi12.protocol import ProtocolError
from stillwell.drivers.sdi12.sensor import Sdi12Sensor
from stillwell.record import Flag
from stillwell.sensors.budget import Term, ott_pls_terms, ott_rls_terms
from stillwell.settings import Length

_FAULT = Flag.DEVICE_FAULT
_WARNING = Flag.DEVICE_WARNING


class _Model(NamedTuple):
    unit_query: str
    mode_query: str
    units: tuple[str, ...]  # by code
    status_place: int | None  # among the values; None if it takes a measurement of its own
    status_bits: Mapping[int, tuple[Flag | None, str]]  # any other bit is a fault


_PLS = _Model(
    "OSU",
    "OAA",
    ("m", "cm", "ft", "mbar", "psi"),
    None,
    {
        128: (_FAULT, "flash memory fault"),
        256: (_FAULT, "watchdog fault"),
        512: (_FAULT, "memory fault"),
        1024: (_FAULT, "pressure cell fault"),
        2048: (_FAULT, "converter fault"),
    },
)
_PLS_500 = _Model(
    "XSU",
    "XAA",
    (*_PLS.units, "in", "bar", "mm", "kPa"),
    2,
    {
        1: (None, "restarted"),
        2: (_WARNING, "pressure outside the calibrated range"),
        4: (_WARNING, "temperature outside the calibrated range"),
        8: (_WARNING, "the probe has moved: check its datum"),
        16: (_FAULT, "pressure cell overloaded"),
    },
)
_RLS = _Model(
    "OSU",
    "OAA",
    ("m", "cm", "ft"),
    1,
    {
        2: (Flag.LOST_ECHO, "no echo"),
        4: (_FAULT, "internal error"),
        8: (Flag.LOST_ECHO, "the echo varies too much"),
        16: (_FAULT, "measurement interrupted"),
        32: (_FAULT, "temperature calibration missing"),
    },
)


def _with_status(reading: Reading, status: int, model: _Model) -> Reading:
    bits = [1 << place for place in range(24) if status & 1 << place]
    found = [model.status_bits.get(bit, (_FAULT, f"status bit {bit}")) for bit in bits]
    flags = sum({flag for flag, _ in found if flag})
    detail = f"the sensor reports: {'; '.join(text for flag, text in found if flag)}"
    if flags & ~_WARNING:
        return Reading.failed(flags, detail)
    return reading._replace(flags=int(flags | reading.flags), detail=detail) if flags else reading


class _OttSensor(Sdi12Sensor):
    product: ClassVar[str]

    measures: Literal["level", "distance"] = Field(
        "level", description='"level": level = datum + reading; "distance": datum − reading'
    )
    command: Literal["CC", "C", "MC", "M"] = Field(
        "CC", description='"CC" frees the bus while it measures, and has a CRC'
    )

    @abstractmethod
    def _model(self, identification: str) -> _Model | None: ...

    def _learn(self, known: dict[str, Any]) -> Dialogue[Reading | None]:
        """Ask the device what it is and how it is set. A failed reading if that will not do."""
        identity = yield from identify(self.address)
        squeezed = identity.text.upper().replace(" ", "")
        if "OTT" not in squeezed or (model := self._model(squeezed)) is None:
            detail = f'the device says it is "{identity.text.strip()}", not an OTT {self.product}'
            return Reading.failed(Flag.DEVICE_MISMATCH, f"{detail}; check `address` and `driver`")
        code = yield from setting(self.address, model.unit_query)
        # The mode query is unconfirmed, so a device that ignores it is taken at the file's word.
        mode = yield from setting(self.address, model.mode_query)
        if code is None and "unit" not in self.model_fields_set:
            return Reading.failed(
                Flag.DEVICE_MISMATCH, "the device does not say its unit; set `unit`"
            )
        if code not in (None, *range(len(model.units))) or mode not in (None, 0, 1):
            return Reading.failed(
                Flag.DEVICE_MISMATCH, "the device's unit or mode is unknown; set it to metres"
            )
        unit = self.unit if code is None else model.units[int(code)]
        measures = None if mode is None else ("level", "distance")[int(mode)]
        if mismatch := contradiction(self, unit, measures):
            return mismatch
        indicator = (yield from setting(self.address, "OSI")) if model is _RLS else None
        known.update(model=model, unit=unit, errors={*markers(self, ()), indicator})
        return None

    def read(self, known: dict[str, Any]) -> Dialogue[Reading]:
        if not known and (mismatch := (yield from self._learn(known))):
            return mismatch
        model: _Model = known["model"]
        values = yield from measure(self.address, self.command)
        reading = converter(self, known["unit"])(values[0], time.monotonic())
        if model.status_place is None:
            status = (yield from measure(self.address, f"M{self.command[1:]}1"))[0]
        elif len(values) > model.status_place:
            status = values[model.status_place]
        else:
            raise ProtocolError("the sensor gives no status with its values")
        if values[0] in known["errors"]:
            reading = Reading.failed(_FAULT, "the sensor gives its error value")
        if model is _PLS_500 and int(status) & 1:
            # A restart can bring back the factory's unit, so ask again before trusting the value.
            unit = known["unit"]
            known.clear()
            if mismatch := (yield from self._learn(known)):
                return mismatch
            if known["unit"] != unit:
                reading = converter(self, known["unit"])(values[0], reading.clock)
        return _with_status(self._within_range(reading), int(status), model)

    def _within_range(self, reading: Reading) -> Reading:
        return reading


class OttPls(_OttSensor):
    """OTT PLS or PLS 500 pressure probe, told apart by their identification."""

    product = "PLS"

    span: Length | None = Field(
        10.0, gt=0, description="the probe's range, on its label: it sets the budget"
    )

    @property
    def measuring_time(self) -> float:
        return 3.0

    def device_budget(self) -> tuple[Term, ...]:
        return ott_pls_terms()

    def _model(self, identification: str) -> _Model | None:
        if "PLS" not in identification:
            return None
        return _PLS_500 if "PLS500" in identification else _PLS


class OttRls(_OttSensor):
    """OTT RLS radar; not the RLS 500, whose commands are not known."""

    product = "RLS"

    measures: Literal["level", "distance"] = Field(
        "distance", description='as the radar is set; "distance" from the factory'
    )

    @property
    def measuring_time(self) -> float:
        return 25.0

    def device_budget(self) -> tuple[Term, ...]:
        return ott_rls_terms(self.measures == "distance")

    def _model(self, identification: str) -> _Model | None:
        return _RLS if "RLS" in identification and "RLS500" not in identification else None

    def _within_range(self, reading: Reading) -> Reading:
        detail = "the distance is outside the radar's range of 0.4 to 35 m"
        if self.measures == "distance" and reading.value < 0.4:
            return Reading.failed(Flag.SENSOR_UNDER_RANGE, detail)
        if self.measures == "distance" and reading.value > 35:
            return Reading.failed(Flag.SENSOR_OVER_RANGE, detail)
        return reading
