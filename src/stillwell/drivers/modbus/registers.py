"""Where a value lies in a Modbus device, and how its bytes are ordered."""

import struct
from array import array
from collections.abc import Callable
from functools import cache
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from stillwell.settings import Settings

FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
FORMATS |= {"float32": "f", "float64": "d"}
# Whether the two bytes of each register are swapped first, then struct's byte order.
BYTE_ORDERS = {"ABCD": (0, ">"), "CDAB": (1, "<"), "BADC": (1, ">"), "DCBA": (0, "<")}

# A device's registers as sent, and again with the two bytes of each swapped. A bit is one register.
Memory = tuple[bytes, bytes]


def memory_from(sent: bytes) -> Memory:
    swapped = array("H", sent)
    swapped.byteswap()
    return sent, swapped.tobytes()


def memory_of(registers: list[int]) -> Memory:
    return memory_from(struct.pack(f">{len(registers)}H", *registers))


@cache
def _layout(codes: str) -> struct.Struct:
    return struct.Struct(codes)


class Span(NamedTuple):
    """Adjacent registers of one table."""

    function: int
    start: int
    length: int

    @property
    def holds_bits(self) -> bool:
        return self.function <= FUNCTIONS["discrete"]

    def contains(self, other: "Span") -> bool:
        last_start = self.start + self.length - other.length
        return self.function == other.function and self.start <= other.start <= last_start


class Register(Settings):
    """One value in a Modbus device."""

    register_: int = Field(
        alias="register",
        ge=0,
        le=65535,
        strict=True,
        examples=[0],
        description="its address as sent on the wire: 40001 or 30001 in a manual is 0",
    )
    function: Literal["holding", "input", "coil", "discrete"] = Field(
        "holding", description="its table"
    )
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = (
        Field(
            "float32", description="how the number is stored; a coil or a discrete input is 0 or 1"
        )
    )
    byte_order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = Field(
        "ABCD", description='"ABCD" is high byte first; "CDAB" is low word first'
    )
    bit: int | None = Field(
        None, ge=0, le=63, strict=True, description="only this bit of it, from 0 for the lowest"
    )

    @model_validator(mode="before")
    @classmethod
    def _bits_are_in_one_register(cls, table: Any) -> Any:
        return {"type": "uint16"} | table if isinstance(table, dict) and "bit" in table else table

    @field_validator("byte_order", mode="before")
    @classmethod
    def _any_case(cls, order: object) -> object:
        return order.upper() if isinstance(order, str) else order

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.register_ + self.place().length > 65536:
            raise ValueError("this value would end past register 65535; check `register`")
        if self.bit is None:
            return self
        if self.is_bit or self.is_float:
            raise ValueError("`bit` is for a register that holds a whole number; remove it")
        if self.bit >= 16 * self.place().length:
            last = 16 * self.place().length - 1
            raise ValueError(f'the bits of "{self.type}" are 0 to {last}; check `bit` and `type`')
        return self

    @property
    def is_bit(self) -> bool:
        return self.function in ("coil", "discrete")

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float") and not self.is_bit

    def place(self, shift: int = 0) -> Span:
        length = 1 if self.is_bit else struct.calcsize(">" + FORMATS[self.type]) // 2
        return Span(FUNCTIONS[self.function], self.register_ + shift, length)

    @property
    def ends(self) -> tuple[int, ...]:
        """The ends of its integer type, other than zero."""
        if self.is_bit or self.is_float:
            return ()
        values = 2 ** (16 * self.place().length)
        return (values - 1,) if self.type.startswith("u") else (-values // 2, values // 2 - 1)

    def layout(self) -> tuple[int, struct.Struct]:
        """Which half of a Memory it is read from, and how."""
        swapped, order = BYTE_ORDERS["ABCD" if self.is_bit else self.byte_order]
        return swapped, _layout(order + ("H" if self.is_bit else FORMATS[self.type]))

    def reader(self, position: int) -> Callable[[Memory], float]:
        """What gives this value, when it lies `position` registers into a Memory."""
        swapped, layout = self.layout()
        unpack = layout.unpack_from
        offset = 2 * position
        if (bit := self.bit) is not None:
            return lambda memory: unpack(memory[swapped], offset)[0] >> bit & 1
        return lambda memory: unpack(memory[swapped], offset)[0]
