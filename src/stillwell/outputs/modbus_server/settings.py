"""The `[output.NAME]` table of a Modbus server."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from stillwell.formats.modbus_numbers import as_manual_number
from stillwell.outputs.contract import Output, OutputSettings, Reference
from stillwell.outputs.modbus_server.blocks import (
    ADDRESSES,
    MAP_VERSION,
    POINT,
    SENSOR,
    STATION,
    WELL,
    WIDTHS,
    Block,
)
from stillwell.outputs.modbus_server.registers import LARGEST_FLOAT32, Encoding, RegisterMap
from stillwell.outputs.modbus_server.server import Server
from stillwell.settings import Number

Address = Annotated[int, Field(ge=0, lt=ADDRESSES, strict=True)]

_FIRST_FREE_PORT = 1024
# No flow, level or volume of a day is as far from zero.
_LEAST_FAIL_VALUE = 999
_TYPES = {"counter16": "uint16", "counter32": "uint32", "state": "uint16"}


def _rows(block: Block) -> Iterator[str]:
    yield f"{block.title}, registers {block.first} to {block.end - 1}"
    for offset, name, form, meaning in block.layout.registers:
        first = block.first + offset
        span = f"{first}-{first + WIDTHS[form] - 1}" if WIDTHS[form] > 1 else f"{first}"
        yield f"  {span:<11} {name:<21} {_TYPES.get(form, form):<7}  {meaning}"


class ModbusServer(OutputSettings):
    """Serves the present values to a PLC or a SCADA, as read-only Modbus TCP registers."""

    host: str = Field(
        "127.0.0.1",
        description='the address to listen on; "0.0.0.0" for the whole network',
    )
    port: int = Field(5502, ge=0, le=65535, strict=True, description="TCP port")
    points: dict[str, Address] = Field(
        {},
        description=f"the first of each flow point's {POINT.length} registers, counted from 0",
    )
    sensors: dict[str, Address] = Field(
        {}, description=f"the first of each sensor's {SENSOR.length} registers"
    )
    wells: dict[str, Address] = Field(
        {}, description=f"the first of each wet well's {WELL.length} registers"
    )
    station: Address | None = Field(
        None, description=f"the first of the station's own {STATION.length} registers"
    )
    word_order: Literal["high-first", "low-first"] = Field(
        "high-first", description="of values that take several registers"
    )
    fail_value: Number | None = Field(
        None, description="what an unknown float reads as, such as -9999; by default NaN"
    )
    max_clients: int = Field(
        8, ge=1, le=64, strict=True, description="the most connections at one time"
    )

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        if host.count(":") == 1 or not re.fullmatch(r"[\w.:%-]{1,253}", host, re.ASCII):
            raise ValueError(
                'write an address of this machine, such as "192.168.1.20"; the port goes in `port`'
            )
        return host

    @field_validator("fail_value", mode="before")
    @classmethod
    def _take_nan(cls, written: object) -> object:
        return None if str(written).lower() == "nan" else written

    @field_validator("fail_value")
    @classmethod
    def _fit_float32(cls, value: float | None) -> float | None:
        if value is not None and abs(value) > LARGEST_FLOAT32:
            raise ValueError("a float32 cannot hold it; choose a number such as -9999")
        return value

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        blocks = self.blocks()
        if not blocks:
            raise ValueError("it has no registers; add some, as in points = { NAME = 100 }")
        problems = [
            f"{earlier.title} takes registers {earlier.first} to {earlier.end - 1}, and so "
            f"overlaps {later.title} at {later.first}; start that at {earlier.end} or later"
            for earlier, later in pairwise(blocks)
            if later.first < earlier.end
        ]
        problems += [
            f"{block.title} would pass the last register, {ADDRESSES - 1}; start it at "
            f"{ADDRESSES - block.layout.length} or earlier"
            for block in blocks
            if block.end > ADDRESSES
        ]
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def blocks(self) -> list[Block]:
        """In order of address."""
        blocks = [] if self.station is None else [Block(self.station, STATION, "")]
        for layout, firsts in ((POINT, self.points), (SENSOR, self.sensors), (WELL, self.wells)):
            blocks += [Block(first, layout, name) for name, first in firsts.items()]
        return sorted(blocks, key=lambda block: block.first)

    def open(self) -> Output:
        fail_value = math.nan if self.fail_value is None else self.fail_value
        encoding = Encoding(self.word_order == "low-first", fail_value)
        return Server(self.host, self.port, self.max_clients, RegisterMap(self.blocks(), encoding))

    def references(self) -> list[Reference]:
        return [
            *(Reference("flow", name, ("points", name)) for name in self.points),
            *(Reference("sensor", name, ("sensors", name)) for name in self.sensors),
            *(Reference("well", name, ("wells", name)) for name in self.wells),
        ]

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port

    def describe(self) -> list[str]:
        unknown = "NaN" if self.fail_value is None else f"{self.fail_value:g}"
        return [
            f"a read-only Modbus TCP server on {self.host}, port {self.port}",
            f"Map {MAP_VERSION}, on functions 3 and 4 and any unit. Addresses are as on the wire: "
            "100 is 40101 in a manual.",
            f"The {self.word_order.removesuffix('-first')} word comes first. An unknown float "
            f"reads as {unknown}, and an unknown integer as all ones.",
            *(row for block in self.blocks() for row in _rows(block)),
        ]

    def warnings(self) -> dict[str, str]:
        warnings = {}
        if 0 < self.port < _FIRST_FREE_PORT:
            warnings["port"] = (
                f"the service can take port {self.port} only with CAP_NET_BIND_SERVICE; if you "
                "have not yet, grant it as the comment in stillwell.service says"
            )
        if self.fail_value is not None and abs(self.fail_value) < _LEAST_FAIL_VALUE:
            warnings["fail_value"] = (
                f"a failed sensor would read as {self.fail_value:g}, which could be a real value; "
                "choose one that cannot, such as -9999, or have the PLC test the quality word"
            )
        for block in self.blocks():
            if wire := as_manual_number(block.first):
                key = f"{block.layout.kind}s" if block.name else "station"
                warnings[key] = (
                    f"{block.first} looks like a manual's number, not the address on the "
                    f"wire; if the PLC calls it that, write {wire.register}"
                )
        return warnings
