"""A law's table, its stored form, and the tables of a whole station packed for the kernel."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stillwell.kernel.layouts import BUCKET, CELL, CORNER, NODE, TABLE
from stillwell.record import Floats, Records


@dataclass(frozen=True)
class Table:
    """The arrays of layouts.py for one law. A one-level table has no cells or corners."""

    header: Records
    buckets: NDArray[np.int32]
    nodes: Records
    cells: Records
    corners: Records
    errors: Floats  # the worst relative gap found between table and law: one level, two levels

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        for field in fields(self):
            np.save(stream, getattr(self, field.name), allow_pickle=False)
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        stream = io.BytesIO(stored)
        return cls(*(np.load(stream, allow_pickle=False) for _ in fields(cls)))


class PackedTables(NamedTuple):
    """Several tables end to end, in the order of the kernel's arguments."""

    headers: Records
    buckets: NDArray[np.int32]
    nodes: Records
    cells: Records
    corners: Records


def _joined(parts: list[NDArray[Any]], layout: np.dtype[Any]) -> NDArray[Any]:
    """Without a copy where one table has them all, as the only one for two levels has."""
    filled = [part for part in parts if len(part)]
    joined = filled[0] if len(filled) == 1 else np.concatenate([np.empty(0, layout), *filled])
    # With the very layout that the kernel expects, its check at each call is quick.
    return joined.view(layout)


def pack(tables: Sequence[Table]) -> PackedTables:
    headers = _joined([table.header.copy() for table in tables], TABLE)
    arrays = []
    for name, layout in (("bucket", BUCKET), ("node", NODE), ("cell", CELL), ("corner", CORNER)):
        parts = [getattr(table, f"{name}s") for table in tables]
        headers[f"first_{name}"] = np.cumsum([0, *map(len, parts)])[:-1]
        arrays.append(_joined(parts, layout))
    return PackedTables(headers, *arrays)
