"""A Modbus device described as data: its value, its unit and its status registers."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from stillwell.drivers.modbus.registers import FUNCTIONS, Register, Span
from stillwell.errors import check_version
from stillwell.files.toml_file import TomlFile
from stillwell.sensors.budget import Term
from stillwell.sensors.keys import Measures
from stillwell.settings import Duration, Length, Number, Settings
from stillwell.units import dimension_of

VERSION = 1


class Scaling(Settings):
    """reading = register × scale + offset, in `unit`."""

    unit: str = Field(description='that of what is measured; or a pressure, "mA" or "%"')
    scale: Number = Field(1.0, description="what one count is worth")
    offset: Number = Field(0.0, description="added after scaling")

    @field_validator("unit")
    @classmethod
    def _is_known(cls, unit: str) -> str:
        if dimension_of(unit) is None:
            raise ValueError(f'"{unit}" is not a known unit; use one such as "mm", "bar" or "L/s"')
        return unit


class ChannelRegister(Register):
    """A register that a device repeats for each of its channels."""

    per_channel: int = Field(0, ge=0, description="registers from one channel to the next")


class Status(ChannelRegister):
    """A register that can spoil a reading: by `any_bits`, `one_of`, `other_than` or `at_least`."""

    any_bits: int | None = Field(None, description="it applies if any of these bits is set")
    one_of: tuple[int, ...] = Field((), description="or if the value is one of these")
    other_than: tuple[int, ...] = Field((), description="or if it is none of these")
    at_least: Number | None = Field(None, description="or if it is this or more")
    flag: Literal[
        "device-fault",
        "device-warning",
        "device-mismatch",
        "lost-echo",
        "broken-loop",
        "sensor-under-range",
        "sensor-over-range",
    ] = Field(description='only "device-warning" keeps the value')
    text: str = Field(description="what it means, and the fix")
    optional: bool = Field(False, description="whether some firmware lacks the register")

    @model_validator(mode="after")
    def _has_one_condition(self) -> Self:
        conditions = (self.any_bits, self.one_of, self.other_than, self.at_least is not None)
        if sum(map(bool, conditions)) != 1:
            raise ValueError("give one of `any_bits`, `one_of`, `other_than` and `at_least`")
        if self.any_bits and self.type.startswith("float"):
            raise ValueError('`any_bits` needs a whole number; add type = "uint16" or the like')
        return self

    def applies(self, value: float) -> bool:
        if self.any_bits:
            return bool(int(value) & self.any_bits)
        if self.at_least is not None:
            return value >= self.at_least
        return value in self.one_of if self.one_of else value not in self.other_than


def _in_any_base(codes: object) -> object:
    if not isinstance(codes, dict):
        return codes
    try:
        return {int(str(code), 0): value for code, value in codes.items()}
    except ValueError:
        raise ValueError("each key is a value of the register; write it as 7 or 0x07") from None


class UnitRegister(ChannelRegister):
    """A register that says which unit or range the device is set to."""

    codes: dict[int, Scaling] = Field(min_length=1, description="what each of its values means")

    _any_base = field_validator("codes", mode="before")(_in_any_base)


class ModeRegister(ChannelRegister):
    """A register that says whether the value rises or falls with the water."""

    codes: dict[int, Literal["level", "distance"]] = Field(
        min_length=1, description="what the device measures, for each of its values"
    )

    _any_base = field_validator("codes", mode="before")(_in_any_base)


class Block(Settings):
    """Registers that are always read in one request."""

    register_: int = Field(alias="register", ge=0, le=65535, strict=True, description="the first")
    length: int = Field(ge=1, le=125, description="how many")
    function: Literal["holding", "input"] = Field("holding", description="their table")

    def place(self) -> Span:
        return Span(FUNCTIONS[self.function], self.register_, self.length)


class Profile(Settings):
    """A device profile, as its file gives it."""

    format: Literal[1] = Field(description="the version of this file's layout: 1")
    measures: Measures | None = Field(None, description="if the value is always one of these")
    channels: tuple[int, int] = Field((1, 1), description="first and last channel, as labelled")
    shortest_interval: Duration = Field(0.0, ge=0, description="the fastest that it may be polled")
    sleeps: bool = Field(False, description="whether it may miss a first request")
    reply_time: Duration = Field(
        0.0, ge=0, le=60, description="the longest that it takes to answer, if over `timeout`"
    )
    block: Block | None = Field(None, description="if its registers must be read together")
    value: ChannelRegister = Field(description="the register that holds the measurement")
    invalid: tuple[Number, ...] = Field((), description="its values that mean no measurement")
    blocking_distance: Length | None = Field(None, ge=0, description="no echo is this near")
    scaling: Scaling | None = Field(None, description="its unit, if fixed")
    unit_register: UnitRegister | None = Field(
        None, description="or where the device says its unit"
    )
    decimals_register: ChannelRegister | None = Field(
        None, description="where it says how many decimals the value has"
    )
    mode_register: ModeRegister | None = Field(
        None, description="where it says whether it gives a level or a distance"
    )
    status: tuple[Status, ...] = Field(
        (), description="checked in order; the first to apply counts"
    )
    budget: tuple[Term, ...] = Field((), description="the maker's figures")

    @model_validator(mode="after")
    def _has_one_unit(self) -> Self:
        if self.scaling and self.unit_register:
            raise ValueError("give `scaling` or `unit_register`, not both")
        return self

    @property
    def scalings(self) -> list[Scaling]:
        if self.unit_register:
            return list(self.unit_register.codes.values())
        return [self.scaling] if self.scaling else []


def read_profile(path: Path) -> Profile:
    file = TomlFile(path)
    check_version(path, "profile", file.content.get("format"), VERSION)
    profile = file.validate((), Profile, file.content)
    file.raise_problems()
    assert profile is not None
    return profile
