"""Reads one column's numbers, in the unit that the file or the user gives them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from stillwell.errors import InputError
from stillwell.files.account import ABOVE_HEADER, DEFAULT, IN_CELLS, IN_HEADER, OPTION, SETTING
from stillwell.files.column_contents import holds_numbers, holds_units, may_have_unit
from stillwell.files.columns import Column, plain, words_of
from stillwell.files.decimal_marks import decide_mark
from stillwell.files.numbers import read_numbers, split_unit
from stillwell.files.options import Wanted
from stillwell.files.preamble import Mention, is_general, is_owned_by, unit_mentions
from stillwell.files.sections import Chunk
from stillwell.files.table_file import TableFile
from stillwell.files.unit_names import Unit, count_sizes, stated_unit
from stillwell.files.vocabulary import FLOW_NAMES, VALUE_NAMES, unit_owner
from stillwell.record import Floats
from stillwell.units import UNITS

_PRESSURE_WORDS = frozenset(("pressure", "pres", "press", "pression", "druck", "presion"))
# As in "Flow BPD": so much by the second, the minute, the hour or the day.
_RATE_INITIALS = re.compile(r"(?<=[a-z][ _])[A-Z]{2,3}[SMHD]$")


class Stated(NamedTuple):
    """A unit as it was written, and where."""

    text: str | None
    origin: str


class Part(NamedTuple):
    """The rows of a chunk that share a unit."""

    rows: NDArray[np.bool_] | slice
    values: Floats  # as written
    unit: Unit | None


class ColumnReader:
    """A column under one header. `of_series` is a unit that the series' own name gives."""

    def __init__(
        self,
        table: TableFile,
        sample: Chunk,
        column: Column,
        wanted: Wanted,
        of_series: str | None = None,
    ) -> None:
        self._table = table
        self._sample = sample
        self._wanted = wanted
        self.column = column
        self._mark = table.stated_mark
        self._override = table.options.units.get(wanted.name)
        self._has_cell_units = False
        self._doubt: str | None = None  # about an assumed unit; raised once a reading needs it
        self._headings = [column.header, column.name]
        self._names = [*self._headings, wanted.name, *wanted.aliases]
        self.unit_column = self._find_unit_column() if wanted.dimensions else None
        self.stated = self._find_unit(of_series)
        self.used: dict[Stated, None] = {}  # the units of the rows read so far
        if self.unit_column:
            table.account.use(self.unit_column)

    def _is_only_owner(self) -> bool:
        """Whether no other column could own a unit that the file states for none by name."""
        return plain(self.column.name) in VALUE_NAMES or not any(
            other != self.column
            and other.unit is None
            and holds_numbers(self._sample, other)
            and may_have_unit(self._sample, other)
            for other in self._sample.section.columns
        )

    def _fits(self, unit: Unit | None) -> bool:
        return unit is not None and unit.dimension in self._wanted.dimensions

    def _differs(self, unit: Unit | None, assumed: str | None) -> bool:
        """Whether `unit` would suit the column, and give other values than `assumed` does."""
        other = stated_unit(assumed or "")
        return unit is not None and self._fits(unit) and not (other and unit.is_same(other))

    def _find_unit_column(self) -> Column | None:
        """One that is named after this column; else one that can be no other column's."""
        columns = self._sample.section.columns
        found = [c for c in columns if c != self.column and holds_units(self._sample, c)]
        own_names = set(map(plain, self._names))
        unowned = []
        for column in found:
            if (owner := unit_owner(column.header)) and owner in own_names:
                return column
            owners = [other for other in columns if plain(other.name) == owner]
            if not owner or not any(may_have_unit(self._sample, other) for other in owners):
                unowned.append(column)
        for column in unowned:
            is_alone = len(unowned) == 1 and self._is_only_owner() and not self.column.unit
            units = [stated_unit(cell) for cell in self._sample.filled(column)]
            is_next = column.index == self.column.index + 1
            if is_alone or (is_next and (not self.column.unit or any(map(self._fits, units)))):
                return column
            if len(found) == 1 and any(self._differs(unit, self._wanted.unit) for unit in units):
                cell = self._sample.filled(column)[0]
                self._doubt = f'column "{column.label}" names the unit "{cell}"'
        return None

    def _find_unit(self, of_series: str | None) -> Stated:
        column = self.column
        if self._override:
            return Stated(self._override, OPTION)
        if column.unit:
            return Stated(column.unit, IN_HEADER)
        if of_series:
            return Stated(of_series, "file: series")
        if self._wanted.dimensions:
            for lines in filter(None, self._sample.section.preambles):
                if found := self._unit_above(lines):
                    return found
        self._doubt = self._doubt_in_header() or self._doubt
        origin = SETTING if self._wanted.unit_is_set else DEFAULT
        return Stated(self._wanted.unit, self._wanted.unit_origin or origin)

    def _doubt_in_header(self) -> str | None:
        """Why a header that states no unit may still not be in the assumed one."""
        column = self.column
        wanted = self._wanted
        may_be_pressure = "pressure" in wanted.dimensions and not wanted.unit_is_set
        if may_be_pressure and _PRESSURE_WORDS.intersection(words_of(column.name)):
            return "its header names a pressure"
        if column.header == wanted.name:
            return None
        initials = _RATE_INITIALS.search(column.header)
        if initials and wanted.dimensions[:1] == ("flow",) and not wanted.unit_is_set:
            return f'its header may name the unit "{initials[0]}"'
        if not self._differs(stated_unit(column.possible_unit or ""), wanted.unit):
            return None
        headers = (other.header.lower() for other in self._sample.section.columns)
        if column.possible_unit == "in" and any(own.endswith("out") for own in headers):
            return None
        return f'its header may name the unit "{column.possible_unit}"'

    def _mentions(self, lines: Sequence[str]) -> list[Mention]:
        """Those that no other column owns."""
        columns = self._sample.section.columns
        others = [other.name for other in columns if other.name and other != self.column]
        if self._wanted.unit == "%":
            others += FLOW_NAMES  # the unit of a flow is not that of its uncertainty
        return [
            mention
            for mention in unit_mentions(lines, [column.name for column in columns])
            if is_owned_by(mention, self._headings) or not is_owned_by(mention, others)
        ]

    def _unit_above(self, lines: Sequence[str]) -> Stated | None:
        mentions = self._mentions(lines)
        # Other names for the quantity count only with a unit that suits it.
        own = [m for m in mentions if is_owned_by(m, self._headings) and m.is_declared]
        own = own or [m for m in mentions if is_owned_by(m, self._names) and self._fits(m.unit)]
        if not own and self._is_only_owner():
            own = [mention for mention in mentions if is_general(mention)]
        if not own and self._wanted.takes_general_unit:
            # A unit of flow can be nothing else's, whereas a length may be a pipe's.
            is_flow = self._wanted.dimensions == ("flow",)
            own = [m for m in mentions if self._fits(m.unit) and (is_flow or is_general(m))]
        own = [mention for mention in own if self._fits(mention.unit)] or own
        if own and not any(self._differs(mention.unit, own[0].text) for mention in own):
            return Stated(own[0].text, ABOVE_HEADER)
        for mention in mentions:
            if self._differs(mention.unit, self._wanted.unit):
                self._doubt = mention.as_doubt
        return None

    def check_remarks(self, lines: Sequence[str]) -> None:
        """Text between or after the rows may name a unit too."""
        assumed = [stated for stated in self.used if stated.origin not in (OPTION, IN_HEADER)]
        if lines and self.stated in assumed and not self.unit_column:
            for mention in self._mentions(lines):
                if mention.is_declared and self._differs(mention.unit, self.stated.text):
                    self.ask(mention.as_doubt)

    def ask(self, doubt: str) -> None:
        """Have the user settle the unit."""
        how = self._table.options.how("unit", self._wanted.name, "UNIT")
        self._table.doubt(
            f'"{self.column.label}" would be read in {self.stated.text}, but {doubt}; '
            f"give its unit with {how}"
        )

    def _refuse_unit(self, text: str, unit: Unit | None) -> NoReturn:
        dimension = self._wanted.dimensions[0]
        fault = "is not a known unit"
        if unit:
            fault = f"is a unit of {unit.dimension}, not of {dimension}"
        how = self._table.options.how("unit", self._wanted.name, "UNIT")
        raise InputError(
            f'{self._table.path}: column "{self.column.label}": "{text}" {fault}; choose another '
            f"column, or give its unit with {how}, such as {', '.join(UNITS[dimension])}"
        )

    def _unit(self, stated: Stated) -> Unit | None:
        self.used[stated] = None
        if not self._wanted.dimensions or stated.text is None:
            return None
        if stated.text.lower() in self._wanted.bare_units:
            return None
        unit = stated_unit(stated.text)
        if stated.text == "ms" and "speed" in self._wanted.dimensions:
            unit = Unit("m/s")
        if self._fits(unit):
            return unit
        is_bracketed = self.column.stated_unit or re.search(r"[(\[]", self.column.header)
        if self._table.options.warn is None or is_bracketed or stated.origin == OPTION:
            self._refuse_unit(stated.text, unit)
        # A station must still start, so a word that may be no unit at all is only a doubt.
        del self.used[stated]
        self.stated = Stated(self._wanted.unit, DEFAULT)
        self.used[self.stated] = None
        self.ask(f'the file gives it "{stated.text}"')
        return stated_unit(self._wanted.unit or "")

    def _own_unit(self, has_readings: bool) -> Unit | None:
        """That of the rows which state none for themselves."""
        if has_readings and not self.stated.origin.startswith(("file", OPTION)):
            if self._has_cell_units:
                self._doubt = "only some of its rows state a unit"
            if self._doubt:
                self.ask(self._doubt)
                self._doubt = None
        return self._unit(self.stated)

    def _numbers(self, chunk: Chunk) -> tuple[Floats, list[int], Sequence[str]]:
        """The values, the places of cells that are no number, and any unit in each cell."""
        cells = chunk.cells[self.column.index]
        if words := self._wanted.words:
            cells = [words.get(cell.strip().lower(), cell) for cell in cells]
        if self._mark:
            values, unreadable = read_numbers(cells, self._mark)
            if not unreadable:
                return values, [], ()
        units: Sequence[str] = ()
        if re.search(r"[^\d\s.,+-]", "".join(cells)):
            parts = {cell: self._split(cell) for cell in set(cells)}
            cells, units = zip(*map(parts.__getitem__, cells), strict=True)
        if not self._mark:
            is_in_mm = self.stated.text == "mm"
            self._mark = decide_mark(self._table, self.column, cells, chunk.lines, is_in_mm)
        values, unreadable = read_numbers(cells, self._mark or ".")
        return values, unreadable, units if any(units) else ()

    def _split(self, cell: str) -> tuple[str, str]:
        number, unit = split_unit(cell)
        if unit and unit == self.column.unit and not self._override:
            return number, ""
        # A letter after a number is more often a mark, such as E for an estimate.
        is_unit = stated_unit(unit) and (len(unit) > 1 or unit in "m%‰")
        return (number, unit) if is_unit else (cell, "")

    def read(self, chunk: Chunk) -> tuple[list[Part], list[int]]:
        """The values by unit, and the places of cells that are no number."""
        values, unreadable, units = self._numbers(chunk)
        origin = IN_CELLS
        if not units and self.unit_column:
            units = chunk.cells[self.unit_column.index]
            origin = f'file: column "{self.unit_column.label}"'
        return list(self._parts(values, units, origin)), unreadable

    def _parts(self, values: Floats, units: Sequence[str], origin: str) -> Iterator[Part]:
        # Rows with no unit come last, when it is known whether any others have one.
        distinct = sorted(set(units), key=lambda text: (not text.strip(), text)) or [""]
        if self._override:
            if count_sizes(distinct) > 1:
                raise InputError(
                    f'{self._table.path}: the rows of "{self.column.label}" are in several units, '
                    f"so one cannot override them; leave out the unit of {self._wanted.name}"
                )
            distinct = [""]
        for written in distinct:
            rows = np.array(units) == written if len(distinct) > 1 else slice(None)
            own = values[rows]
            text = written.strip()
            if np.isnan(own).all() and distinct != [""]:
                continue
            if not text:
                yield Part(rows, own, self._own_unit(bool((np.abs(own) > 0).any())))
            else:
                self._has_cell_units = True
                is_rival = origin != IN_CELLS and self.stated.origin == IN_HEADER
                if is_rival and self._differs(stated_unit(text), self.stated.text):
                    self.ask(f'its rows name the unit "{text}"')
                yield Part(rows, own, self._unit(Stated(text, origin)))

    def describe(self) -> Iterator[str]:
        """Its units and their origins, for the account."""
        for text, origin in self.used or [self.stated]:
            if text and (self._wanted.dimensions or not self._wanted.words):
                yield f"unit {text} ({origin})"
