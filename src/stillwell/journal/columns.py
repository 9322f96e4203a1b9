"""Records as compressed columns, without loss.

Each column becomes whole numbers, in a decimal form if that gives every value back exactly, and
otherwise as its bits. They are taken channel by channel, each as its step from the one before, and
laid out a byte at a time, since the high bytes of small steps are all zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwell.formats.precision import POWERS_OF_TEN, significant_places
from stillwell.record import (
    DIGITS,
    LEVEL_PLACES,
    MOST_PLACES,
    RATE_FIELDS,
    TIME_PLACES,
    VALUE_PLACES,
    VOLUME_PLACES,
    Records,
)

Integers = NDArray[np.int64]

# A form is a number of decimal places, or one of these.
BITS = -1
SIGNIFICANT = -2
_LIKELY_FORMS = {
    **dict.fromkeys(("time", "clock", "given"), (TIME_PLACES,)),
    **dict.fromkeys(("level", "raw"), (LEVEL_PLACES, VALUE_PLACES)),
    **dict.fromkeys(("head", "tail"), (LEVEL_PLACES,)),
    **dict.fromkeys(RATE_FIELDS, (SIGNIFICANT,)),
    "volume": (VOLUME_PLACES,),
}
_UNKNOWN = -(2**62)
_DECADE = 10**DIGITS


class Column(NamedTuple):
    """How one field is stored."""

    name: str
    layout: str  # numpy's name for its type
    form: int
    width: int  # bytes for each record


def _to_decimal(values: np.ndarray, form: int) -> Integers:
    with np.errstate(all="ignore"):
        if form == SIGNIFICANT:
            places = significant_places(values)
            digits = np.rint(values * POWERS_OF_TEN[places]).astype(np.int64)
            codes = (MOST_PLACES - places) * _DECADE + digits
        else:
            codes = np.rint(values * POWERS_OF_TEN[form]).astype(np.int64)
    codes[np.isnan(values)] = _UNKNOWN
    return codes


def _from_decimal(codes: Integers, form: int) -> np.ndarray:
    if form == SIGNIFICANT:
        decades, digits = np.divmod(codes, _DECADE)
        values = digits / POWERS_OF_TEN.take(MOST_PLACES - decades, mode="clip")
    else:
        values = codes / POWERS_OF_TEN[form]
    values[codes == _UNKNOWN] = np.nan
    return values


def _bits(values: np.ndarray) -> Integers:
    return values.astype(np.int64) if values.dtype.kind == "i" else values.view(np.int64)


def _is_constant(values: np.ndarray) -> bool:
    """About half of the columns are, and then the first value says it all."""
    return values.tobytes() == values[:1].tobytes() * len(values)


def _integers(name: str, values: np.ndarray) -> tuple[Integers, int]:
    bits = _bits(values)
    for form in _LIKELY_FORMS.get(name, ()):
        codes = _to_decimal(values, form)
        if ((_from_decimal(codes, form).view(np.int64) == bits) | np.isnan(values)).all():
            return codes, form
    return bits, BITS


def encode(records: Records) -> Iterator[tuple[Column, list[bytes]]]:
    """Each column and its planes of bytes. `channel` comes first, since it orders the rest."""
    order = np.argsort(records["channel"], kind="stable")
    others = [name for name in records.dtype.names or () if name != "channel"]
    for name in ("channel", *others):
        values = records[name]
        if _is_constant(values):
            values = values[:1].copy()
        elif name != "channel":
            values = values[order]
        codes, form = _integers(name, values) if len(values) > 1 else (_bits(values), BITS)
        steps = codes.copy()
        steps[1:] -= codes[:-1]
        # The sign goes to the lowest bit, so that small steps down are small numbers too.
        folded = ((steps << 1) ^ (steps >> 63)).astype("<u8")
        width = (int(folded[1:].max(initial=0)).bit_length() + 7) // 8
        planes = folded[1:].view(np.uint8).reshape(-1, 8).T[:width]
        column = Column(name, values.dtype.str, form, width)
        yield column, [folded[:1].tobytes(), *(plane.tobytes() for plane in planes)]


def stored_size(columns: list[Column], count: int) -> int:
    return sum(8 + column.width * (count - 1) for column in columns) if count else 0


def unknown_records(count: int, layout: np.dtype[np.void]) -> Records:
    records = np.zeros(count, layout)
    for name in layout.names or ():
        if layout[name].kind == "f":
            records[name] = np.nan
    return records


def decode(content: bytes, columns: list[Column], count: int, layout: np.dtype[np.void]) -> Records:
    """A field that was not stored is unknown."""
    records = unknown_records(count, layout)
    if not count:
        return records
    order = np.arange(count)
    position = 0
    for column in columns:
        octets = np.zeros((count, 8), np.uint8)
        stored = np.frombuffer(content, np.uint8, stored_size([column], count), position)
        position += len(stored)
        octets[0] = stored[:8]
        octets[1:, : column.width] = stored[8:].reshape(column.width, count - 1).T
        folded = octets.view("<u8").ravel()
        codes = np.cumsum((folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64))
        if column.form != BITS:
            values = _from_decimal(codes, column.form)
        elif np.dtype(column.layout).kind == "i":
            values = codes
        else:
            values = codes.view(column.layout)
        if column.name in (layout.names or ()):
            records[column.name][order] = values
        if column.name == "channel":
            order = np.argsort(values, kind="stable")
    return records
