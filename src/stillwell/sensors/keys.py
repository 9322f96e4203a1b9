"""The keys that every sensor has, and how each is read in the unit of what it measures."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from stillwell.sensors.budget import Term
from stillwell.sensors.quantities import MEASURED, RAIN_KEYS, TIPS, Measured
from stillwell.settings import (
    Acceleration,
    Density,
    Duration,
    Length,
    Number,
    Ratio,
    Settings,
    Speed,
)
from stillwell.units import dimension_of, spelling, unit_factor

LONGEST_WINDOW = 31
_MEASURED_IN: dict[str | None, str] = {"speed": "velocity", "flow": "flow"}
_KEYS_OF_OTHERS = ("u_relative", "inverted", *RAIN_KEYS)
# Those that are in the unit of what is measured.
_AMOUNTS = (
    "u_random", "u_systematic", "span", "span_from", "at_4ma", "at_20ma", "spike", "stuck_within",
    "compare_within",
)  # fmt: skip


def _measured(info: ValidationInfo) -> Measured | None:
    return MEASURED.get(info.data.get("measures", "level"))


def _reading_unit(unit: str, info: ValidationInfo) -> str:
    measures = info.data.get("measures")
    # None if that key is at fault. A contact's `unit` is refused as a whole.
    if measures in (None, "contact") or (measures == "rain" and spelling(unit) == TIPS):
        return unit
    if measures != "rain" and (dimension_of(unit) == "current" or spelling(unit) == "%"):
        return unit
    if measured := _measured(info):
        assert measured.dimension is not None
        unit_factor(unit, measured.dimension)
    elif other := _MEASURED_IN.get(dimension_of(unit)):
        raise ValueError(f'"{unit}" is no unit of a level; add measures = "{other}"')
    elif dimension_of(unit) != "pressure":
        try:
            unit_factor(unit, "length")
        except ValueError as error:
            raise ValueError(f'{error}; or "mA", "%" or a pressure, such as "bar"') from None
    return unit


Measures = Literal["level", "distance", "velocity", "flow", "contact", "rain"]
ReadingUnit = Annotated[str, AfterValidator(_reading_unit)]


class SensorKeys(Settings):
    """What a `[sensor.NAME]` table states. `Sensor` adds what follows from that."""

    measures: Measures = Field(
        "level",
        description='"level": level = datum + reading; "distance": datum − reading; or "velocity", '
        '"flow", "contact" or "rain", whose units then replace the lengths below',
    )
    interval: Duration | None = Field(
        None, ge=0.01, le=86400, description="time between readings; default: the station's"
    )
    unit: ReadingUnit = Field(
        "m",
        description='the unit of the reading; or "mA", "%" of `span`, or a pressure for a level',
    )
    datum: Length = Field(0.0, description="elevation of the sensor's zero, on the station datum")
    u_random: Length = Field(
        0.002,
        ge=0,
        le=1,
        description="standard uncertainty that averages out; overrides any budget",
    )
    u_systematic: Length = Field(
        0.005, ge=0, le=1, description="standard uncertainty that does not; overrides any budget"
    )
    u_relative: Ratio = Field(
        0.0,
        ge=0,
        le=0.5,
        description='for a velocity or a flow: a systematic part that is a share of it, as "2 %"',
    )
    span: Length | None = Field(
        None, gt=0, description="the measuring range: a reading at its far end is only a bound"
    )
    span_from: Length | None = Field(
        None, description="the reading at which `span` starts, if the device adds an offset"
    )
    budget: tuple[Term, ...] = Field(
        (),
        description="sources of error, in place of the two defaults or added to the device's own",
    )

    density: Density = Field(1000.0, ge=900, le=1400, description="of the water, for a pressure")
    gravity: Acceleration = Field(9.81, ge=9.7, le=9.9, description="on site, for a pressure")
    at_4ma: Length = Field(0.0, description="for a 4-20 mA loop: the reading at 4 mA")
    at_20ma: Length | None = Field(None, description="the reading at 20 mA; default: `span` more")
    transmitter: Literal["generic", "ott-pls", "ott-rls"] = Field(
        "generic", description="what drives the loop, for its budget and its fault currents"
    )
    plausible: tuple[Length, Length] = Field(
        (-1000.0, 10_000.0), description="lowest and highest level that can be true"
    )
    max_rate: Speed | None = Field(None, gt=0, description="fastest that the level can move")
    spike: Length | None = Field(
        None, gt=0, description="greatest jump from the median of the last three levels"
    )
    stuck_after: Duration | None = Field(None, gt=0, description="longest that it can stay still")
    stuck_within: Length = Field(0.0, ge=0, description="movement that still counts as none")
    smoothing: Literal["none", "median", "mean"] = Field("none", description="over `window` levels")
    window: int = Field(
        5, ge=2, le=LONGEST_WINDOW, strict=True, description="levels to smooth over"
    )
    fallback: str | None = Field(None, description="a sensor that stands in when this one is bad")
    compare: str | None = Field(
        None, description="a sensor of the same water: both are flagged if they disagree for long"
    )
    compare_within: Length | None = Field(
        None, gt=0, description="greatest difference; default: 3 of its standard uncertainties"
    )
    compare_for: Duration = Field(600.0, ge=0, description="how long they may disagree")
    check_every: Duration | None = Field(
        None,
        ge=3600,
        description="time after which a staff check is overdue; default: 60 d, once there is one",
    )

    inverted: bool = Field(
        False, description="for a contact that reads 0 when it is on, or a probe that faces back"
    )
    tip: Length | None = Field(
        None, gt=0, le=0.005, description="for a rain gauge that counts tips: the depth of one"
    )
    counts: Literal["total", "increment"] = Field(
        "total", description="whether a rain reading adds up, or is the rain since the last one"
    )
    wraps_at: Number | None = Field(
        None,
        gt=0,
        description="the reading, in `unit`, at which a rain count starts again; default: that of "
        "16 or 32 bits",
    )

    @model_validator(mode="before")
    @classmethod
    def _percent_is_of_the_reading(cls, table: Any) -> Any:
        """Makers state a meter's uncertainty that way."""
        if not isinstance(table, dict):
            return table
        if table.get("measures", cls.model_fields["measures"].default) not in ("velocity", "flow"):
            return table
        if str(table.get("u_systematic")).strip().endswith("%") and "u_relative" not in table:
            return table | {"u_systematic": 0.0, "u_relative": table["u_systematic"]}
        return table

    @field_validator(*_AMOUNTS, mode="before")
    @classmethod
    def _amount_in_its_own_unit(cls, written: object, info: ValidationInfo) -> object:
        measured = _measured(info)
        return measured.parse(written) if measured and written is not None else written

    @field_validator("plausible", mode="before")
    @classmethod
    def _limits_in_their_own_unit(cls, written: object, info: ValidationInfo) -> object:
        measured = _measured(info)
        if measured and isinstance(written, list | tuple):
            return [measured.parse(limit) for limit in written]
        return written

    @field_validator("max_rate", mode="before")
    @classmethod
    def _rate_in_its_own_unit(cls, written: object, info: ValidationInfo) -> object:
        measured = _measured(info)
        return measured.parse_rate(written) if measured and measured.dimension else written

    @field_validator("budget", mode="before")
    @classmethod
    def _terms_in_their_own_unit(cls, written: object, info: ValidationInfo) -> object:
        measured = _measured(info)
        if not (measured and isinstance(written, list)):
            return written
        terms = [dict(term) if isinstance(term, dict) else term for term in written]
        for term in terms:
            if isinstance(term, dict) and "size" in term:
                term["size"] = measured.parse(term["size"])
            if isinstance(term, dict) and isinstance(term.get("between"), list):
                term["between"] = [measured.parse(limit) for limit in term["between"]]
        return terms

    @model_validator(mode="after")
    def _suits_what_it_measures(self) -> Self:
        stated = self.model_fields_set
        measured = MEASURED.get(self.measures)
        for key in measured.useless_keys if measured else _KEYS_OF_OTHERS:
            if key in stated:
                raise ValueError(
                    f'`{key}` does nothing with measures = "{self.measures}"; remove it'
                )
        if measured is None:
            return self
        defaults = dict(measured.defaults)
        if stated & {"u_systematic", "budget"}:
            defaults.pop("u_relative", None)
        elif "u_relative" in stated:
            defaults["u_systematic"] = 0.0
        if self.tip:
            defaults["unit"] = TIPS
        # Not as stated keys, which a device's own unit or a budget would have to give way to.
        self.__dict__.update({key: own for key, own in defaults.items() if key not in stated})
        if spelling(self.unit) == TIPS and not self.tip:
            raise ValueError('a count of tips needs their size; add it, as in tip = "0.2 mm"')
        return self
