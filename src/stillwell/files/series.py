"""Tells a file's series apart: by column, and by tag, station or channel where rows have one."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import ne
from typing import NamedTuple

import numpy as np

from stillwell.files.column_contents import holds_numbers, holds_units
from stillwell.files.columns import Column, plain, usgs_unit
from stillwell.files.layout import kind_of
from stillwell.files.preamble import series_labels
from stillwell.files.quality import is_marks
from stillwell.files.sections import Chunk
from stillwell.files.table_file import TableFile
from stillwell.files.time_layout import TimeLayout
from stillwell.files.unit_names import exact_unit
from stillwell.files.vocabulary import (
    CONTACT_WORDS,
    FLOW_NAMES,
    HEAD_NAMES,
    VALUE_NAMES,
    names_place,
    names_series,
)

MOST_SERIES = 20_000
# WinCC writes rows such as $RT_OFF$ among those of its tags.
_MARKER = re.compile(r"\$RT_\w+\$")

# Each cell that tells a row's series, with its column's header; none for a line above the header.
Key = tuple[tuple[str, str], ...]


class Series(NamedTuple):
    """The values under one header, in the rows of one key."""

    key: Key
    column: str  # as `SeriesLayout.columns` calls it


def _alternates(cells: Sequence[str], times: Sequence[tuple[str, str]]) -> bool:
    """Whether a column of text behaves as a tag does, and not as a state or a remark."""
    names = set(cells)
    if "" in names or len(names) < 2 or len(names) > len(cells) / 2:
        return False
    changes = sum(before != after for before, after in pairwise(cells))
    repeats = len(times) - len(set(times))
    repeats_within = len(times) - len(set(zip(cells, times, strict=True)))
    is_state = any(name.lower() in CONTACT_WORDS for name in names)
    return repeats > 2 * repeats_within or (changes > 0.75 * len(cells) - 1 and not is_state)


def _is_steady(cells: Sequence[str]) -> bool:
    names = set(cells)
    is_measured = any(re.fullmatch(r"\s*(-?\d*[.,]\d+)?\s*", name) for name in names)
    return not is_measured and len(names) <= len(cells) / 2


def _is_code(column: Column, cells: Sequence[str], columns: Sequence[Column]) -> bool:
    """Whether whole numbers under "sensor" or "well" name a series, or are its readings."""
    if len(cells) > 3 and cells == [str(count + 1) for count in range(len(cells))]:
        return False  # it counts the rows
    has_values = any(plain(other.name) in VALUE_NAMES for other in columns)
    is_numbered = re.search(r"(id|no|nr|num|number|code|cd)$", plain(column.header))
    is_place = names_place(column.header) and plain(column.header) not in ("well", "outfall")
    return bool(has_values or is_numbered or is_place or len(set(cells)) <= len(cells) / 2)


def _key_columns(
    sample: Chunk, columns: list[Column], times: TimeLayout, requests: Iterable[str]
) -> list[Column]:
    """Those of `columns` whose cells tell which series a row belongs to."""
    stamps = list(zip(*times.texts(sample), strict=True))
    asked = set(map(plain, requests))
    is_influx = any(column.header == "_value" for column in columns)

    def is_key(column: Column) -> bool:
        cells = [cell.strip() for cell in sample.cells[column.index]]
        kinds = set(map(kind_of, set(cells)))
        if "time" in kinds or plain(column.name) in asked or plain(column.name) in VALUE_NAMES:
            return False
        is_measured = any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells[:60])
        # An "id" that repeats is a station's, and one that does not is the row's.
        is_id = plain(column.header) == "id" and _is_steady(cells) and "text" in kinds
        if is_id or (names_series(column.header) and not is_measured):
            return "number" not in kinds or _is_code(column, cells, columns)
        if kinds != {"text"} or is_marks(column) or column.header.endswith("_cd"):
            return False
        is_asked = not asked.isdisjoint(map(plain, set(cells)))
        return is_influx or is_asked or _alternates(cells, stamps)

    return list(filter(is_key, columns))


def _by_lasting_name(columns: list[Column]) -> dict[str, Column]:
    """Each by a name that finds it under a later header too: without its unit, if that will do."""
    names = Counter(plain(column.name) for column in columns)
    headers = Counter(column.header for column in columns)
    found = {}
    for column in columns:
        if names[plain(column.name)] == 1:
            found[plain(column.name)] = column
        elif headers[column.header] == 1:
            found[column.header] = column
        else:
            found[str(column.index)] = column
    return found


def _value_column(sample: Chunk, columns: dict[str, Column]) -> str | None:
    """The one that a tag alone stands for, if only one can be meant."""
    named = [name for name in columns if name in VALUE_NAMES]
    numeric = [
        name
        for name, column in columns.items()
        if holds_numbers(sample, column) and not is_marks(column)
    ]
    candidates = [name for name in named if name in numeric] or named or numeric
    return candidates[0] if len(candidates) == 1 else None


class SeriesLayout:
    """The series under one header."""

    def __init__(
        self, table: TableFile, sample: Chunk, times: TimeLayout, requests: Iterable[str]
    ) -> None:
        """`requests` are the headers or tags that are looked for."""
        section = sample.section
        filters = [table.named(header, section.columns) for header in table.options.where]
        taken = times.columns + filters
        free = [
            column
            for column in section.columns
            if column.header and column not in taken and not holds_units(sample, column)
        ]
        self.keys = _key_columns(sample, free, times, requests)
        table.account.use(*self.keys)
        rest = [column for column in free if column not in self.keys]
        self.columns = _by_lasting_name(rest)
        self.value_column = _value_column(sample, self.columns)
        labels = next(filter(None, map(series_labels, section.preambles)), ())
        self._labels = tuple(("", label) for label in labels)
        # Columns that seldom change, and so may yet prove to name a series, with their last cell.
        self._steady = {
            column: sample.cells[column.index][0]
            for column in rest
            if not is_marks(column) and _is_steady(sample.cells[column.index])
        }

    def holds_values(self, name: str) -> bool:
        """Whether this column says nothing of its quantity, so that a row's tag does."""
        own = plain(self.columns[name].name)
        is_quantity = own in map(plain, (*HEAD_NAMES, *FLOW_NAMES))
        return own in VALUE_NAMES or (name == self.value_column and not is_quantity)

    def note_changes(self, chunk: Chunk, changes: dict[str, set[int]]) -> None:
        """Add the lines at which a steady column changes to those under its header."""
        for column, before in list(self._steady.items()):
            cells = chunk.cells[column.index]
            if cells.count(before) < len(cells):
                differs = np.fromiter(map(ne, cells, [before, *cells]), bool)
                lines = changes.setdefault(column.label, set())
                lines.update(chunk.lines[differs].tolist())
                self._steady[column] = cells[-1]
                if len(lines) > MOST_SERIES:
                    del self._steady[column]

    def rows_by_key(self, chunk: Chunk) -> dict[Key, list[int] | None]:
        """The places of each key's rows; None if it has them all."""
        columns = [chunk.cells[column.index] for column in self.keys]
        groups: dict[tuple[str, ...], list[int] | None] = {}
        if all(cells.count(cells[0]) == len(cells) for cells in columns):
            groups[tuple(cells[0] for cells in columns)] = None
        else:
            places: dict[tuple[str, ...], list[int]] = {}
            for place, cells in enumerate(zip(*columns, strict=True)):
                places.setdefault(cells, []).append(place)
            groups |= places
        found: dict[Key, list[int] | None] = {}
        for cells, rows in groups.items():
            pairs = zip(self.keys, map(str.strip, cells), strict=True)
            key = self._labels + tuple((column.header, cell) for column, cell in pairs if cell)
            if not any(map(_MARKER.fullmatch, cells)):
                # Cells that differ only in their spaces make one key.
                found[key] = None if rows is None else sorted((found.get(key) or []) + rows)
        return found


def unit_of_series(key: Key, column: Column, dimensions: Sequence[str]) -> str | None:
    """The unit that a tag, or an agency's code for the quantity, gives the column of values."""
    for header, cell in key:
        if plain(header).startswith("grandeurhydro"):
            return {"H": "mm", "Q": "l/s"}.get(cell[0])
        if plain(header).startswith("param") and (unit := usgs_unit(cell.zfill(5))):
            return unit
        if plain(header) == "measure":  # the Environment Agency's: …-level-i-900-m-qualified
            units = [part for part in cell.split("-")[1:] if exact_unit(part) and part[0] == "m"]
            return units[-1] if units else None
        in_tag = cell if cell == "m" else Column(0, cell).unit
        if header and not names_place(header) and exact_unit(in_tag or ""):
            return in_tag
    if column.header.startswith("resultat_obs"):  # Hub'Eau's, asked for without its quantity
        return "l/s" if "flow" in dimensions else "mm"
    return None
