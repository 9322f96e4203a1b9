"""A table that is read whole, by the role of each column: a rating, gaugings, references."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import combinations, takewhile
from pathlib import Path

import numpy as np

from stillwell.errors import InputError, suggest
from stillwell.files.account import DEFAULT, OPTION, SETTING
from stillwell.files.column_contents import holds_numbers
from stillwell.files.column_reader import ColumnReader, Part, Stated
from stillwell.files.columns import Column, find_columns, listed, plain, words_of
from stillwell.files.layout import kind_of
from stillwell.files.numbers import read_numbers
from stillwell.files.options import TableOptions, Wanted
from stillwell.files.sections import TOO_WIDE, WIDER, Chunk
from stillwell.files.table_file import TableFile
from stillwell.files.unit_names import Unit, stated_unit
from stillwell.record import Floats

_SUMMARY = frozenset(("total", "totals", "sum", "mean", "average", "moyenne", "somme", "summe"))
# In percent. Hardly any flow is known better.
_LEAST_UNCERTAINTY = 0.5
# Words that make a column something other than the quantity that it names.
_QUALIFIER = re.compile(
    r"uncert\w*|incert\w*|u\d*|sigma|sd|err\w*|change|diff|min|max|low|high|ice|meas|obs|point"
    r"|tail\w*|down\w*|percent|no|id|cum\w*|rated|estimated"
)


def _is_qualified(column: Column) -> bool:
    """What follows "from" only says where it is measured from."""
    words = takewhile(lambda word: word != "from", words_of(column.name))
    return any(map(_QUALIFIER.fullmatch, words))


def _in_first_columns(path: Path, chunk: Chunk, first: list[Column]) -> list[Sequence[str]]:
    """The cells under a later header, as if under the first. Each carries any other unit."""
    own = chunk.section.columns
    if own == first:
        return list(chunk.cells)
    cells: list[Sequence[str]] = []
    for column in first:
        found = find_columns(own, [column.label, column.name]) if column.header else [column]
        if len(found) != 1 or bool(found[0].unit) != bool(column.unit):
            raise InputError(
                f'{path}: line {chunk.section.line}: this header lacks "{column.label}"; '
                "give both headers the same names and units, or split the file"
            )
        same = chunk.cells[found[0].index] if column.header else [""] * len(chunk.lines)
        unit = found[0].unit if found[0].unit != column.unit else ""
        cells.append(
            [f"{cell} {unit}" if unit and kind_of(cell) == "number" else cell for cell in same]
        )
    return cells


def _is_remark(row: Sequence[str]) -> bool:
    kinds = [kind_of(cell) for cell in row]
    return kinds[0] == "text" and "number" not in kinds and "time" not in kinds


def _check_widths(file: TableFile, row_count: int) -> None:
    """No row may be lost. Extra values in every row suggest names over the wrong columns."""
    wide = file.skipped.tallies.get(TOO_WIDE)
    if not wide and file.skipped.count(WIDER) == row_count:
        wide = file.skipped.tallies.get(WIDER)
    if wide:
        subject = repr(wide.example) if wide.example else "it"
        raise InputError(
            f"{file.path}: line {wide.line}: {subject} has more values than the header has "
            f"names; {file.fix_for_wide_rows}"
        )


def _all_rows(file: TableFile, most: int) -> Chunk:
    """Only comments, totals and a closing remark are passed over."""
    lines: list[int] = []
    rows: list[Sequence[str]] = []
    for chunk in file.chunks():
        lines += chunk.lines.tolist()
        rows += zip(*_in_first_columns(file.path, chunk, file.columns), strict=True)
        if len(rows) > most:
            raise InputError(f"{file.path}: past the limit of {most:,} rows; thin it out")
    _check_widths(file, len(rows))
    while rows and _is_remark(rows[-1]):
        file.skipped.add("lines of text after the table passed over", lines.pop(), rows.pop()[0])
    kept = [at for at, row in enumerate(rows) if plain(row[0]) not in _SUMMARY]
    cells = list(zip(*(rows[at] for at in kept), strict=True)) or [()] * len(file.columns)
    return Chunk(np.array(lines, np.int64)[kept], cells, file.sample.section)


class SmallTable:
    """Find the columns, take their values, then call `finish`."""

    def __init__(self, path: Path, options: TableOptions | None, most_rows: int) -> None:
        with TableFile(path, options) as self.file:
            self.rows = _all_rows(self.file, most_rows)
        self.file.columns_read = {column.label: column for column in self.file.columns}
        self.path = path
        self.options = self.file.options
        self.columns = self.file.columns
        self._roles: set[str] = set()  # those looked for, found or not
        self._readers: list[tuple[Wanted, ColumnReader]] = []
        self._named = {
            role: (self.file.named(header, self.columns), OPTION)
            for role, header in self.options.columns.items()
        }
        self._taken: set[str] = set()  # those that have a column
        self.notes: list[str] = []

    def assume(self, **places: int) -> None:
        """Give roles to columns by their places, in a format that fixes them."""
        fixed = {role: (self.columns[at], "by its place") for role, at in places.items()}
        self._named = fixed | self._named

    def is_named(self, role: str) -> bool:
        return role in self._named

    def is_taken(self, role: str) -> bool:
        return role in self._taken

    def cells(self, column: Column) -> list[str]:
        return [cell.strip() for cell in self.rows.cells[column.index]]

    def refuse(self, rows: np.ndarray, problem: str) -> None:
        """Raise for the first of `rows`, given as a mask or as indices, if there is one."""
        if len(lines := self.rows.lines[rows]):
            raise InputError(f"{self.path}: line {lines[0]}: {problem}")

    def unused(self) -> list[Column]:
        named = [column for column, _ in self._named.values()]
        return [c for c in self.columns if c not in named and not self.file.account.is_used(c)]

    def take(self, column: Column, role: str, how: str = "") -> Column:
        """Use a column. `how` it was chosen is told, unless that was by its name."""
        self._roles.add(role)
        self._taken.add(role)
        self.file.account.use(column)
        self.file.account.tell(role, f'= "{column.label}"' + (f" ({how})" if how else ""))
        return column

    def has(self, *names: str) -> bool:
        return bool(find_columns(self.columns, names))

    def find(self, wanted: Wanted) -> Column | None:
        """The column that the user names for this role, else the one that goes by its names."""
        self._roles.add(wanted.name)
        if wanted.name in self._named:
            column, how = self._named[wanted.name]
            return self.take(column, wanted.name, how)
        found = find_columns(self.unused(), (wanted.name, *wanted.aliases))
        return self._one_of(found, wanted) if found else None

    def infer(self, wanted: Wanted, by_unit: bool = False) -> Column | None:
        """As `find`; else the column with one of its names among other words, or with its unit."""
        if column := self.find(wanted):
            return column
        names = {plain(name) for name in (wanted.name, *wanted.aliases)}
        free = [c for c in self.unused() if holds_numbers(self.rows, c)]
        free = [column for column in free if not _is_qualified(column)]
        fitting = [c for c in free if self.dimension_of(c) in wanted.dimensions]
        worded = [c for c in free if names.intersection(words_of(c.name))]
        with_unit = [c for c in worded if c in fitting]
        worded = with_unit or [c for c in worded if not self.dimension_of(c)]
        if found := worded or (fitting if by_unit else []):
            return self._one_of(found, wanted, "by a word of its name" if worded else "by its unit")
        return None

    def require(self, wanted: Wanted, by_unit: bool = False) -> Column:
        if (column := self.infer(wanted, by_unit)) is None:
            self._refuse_strangers(get_close_matches(wanted.name, self._named.keys() - self._roles))
            how = self.options.how("column", wanted.name, "HEADER")
            raise InputError(
                f'{self.path}: there is no column "{wanted.name}"; name it with {how}, '
                f"from {listed((column.label for column in self.unused()), 30) or 'a header row'}"
            )
        return column

    def check_one_series(self, names_series: Callable[[str], bool]) -> None:
        """Ask which is meant, if an unused column with such a header holds more than one name."""
        for column in self.unused():
            names = list(dict.fromkeys(filter(None, self.cells(column))))
            if names_series(column.header) and len(names) > 1:
                self.file.doubt(
                    f'"{column.label}" holds several series, {listed(names)}; choose with '
                    f"{self.options.how('where', column.label, names[0])}, or list those to use"
                )
                return

    def dimension_of(self, column: Column) -> str | None:
        unit = stated_unit(column.unit or "")
        return unit.dimension if unit else None

    def _one_of(self, found: list[Column], wanted: Wanted, how: str = "") -> Column:
        """Makers list one quantity in several units; any other rivals need the user's word."""
        if len(found) > 1:
            fitting = [c for c in found if self.dimension_of(c) in wanted.dimensions]
            if len(fitting) < len(found) or not self._agree(found, wanted):
                option = self.options.how("column", wanted.name, "HEADER")
                raise InputError(
                    f"{self.path}: columns {listed(column.label for column in found)} could "
                    f"each be {wanted.name}; name one with {option}"
                )
        return self.take(found[0], wanted.name, how)

    def _agree(self, columns: list[Column], wanted: Wanted) -> bool:
        """Whether each has a unit of its own, and they hold the same values to within 1 %."""
        readers = (ColumnReader(self.file, self.rows, column, wanted) for column in columns)
        series = [self._in_si(reader.read(self.rows)[0]) for reader in readers]
        if len({column.unit for column in columns}) < len(columns):
            return False
        for one, other in combinations(series, 2):
            tolerance = 0.01 * np.nan_to_num(abs(one)).max(initial=0)
            if (abs(one - other) > tolerance).any():
                return False
        return True

    def _in_si(
        self, parts: list[Part], convert: Callable[[Floats, Unit], Floats] | None = None
    ) -> Floats:
        result = np.full(len(self.rows.lines), np.nan)
        for rows, values, unit in parts:
            if unit and convert:
                result[rows] = convert(values, unit)
            else:
                result[rows] = values * (unit.factor if unit else 1.0)
        return result

    def _parts(self, column: Column, wanted: Wanted) -> list[Part]:
        """A column's values by unit, with NaN where one is missing. Anything else is an error."""
        reader = ColumnReader(self.file, self.rows, column, wanted)
        self._readers.append((wanted, reader))
        parts, unreadable = reader.read(self.rows) if len(self.rows.lines) else ([], [])
        if unreadable:
            cell = self.rows.cells[column.index][unreadable[0]]
            raise InputError(
                f'{self.path}: line {self.rows.lines[unreadable[0]]}: "{cell[:60]}" under '
                f'"{column.label}" is not a number; correct it, or remove the row'
            )
        for fact in reader.describe():
            self.file.account.tell(wanted.name, fact)
        return parts

    def values(
        self,
        column: Column | None,
        wanted: Wanted,
        convert: Callable[[Floats, Unit], Floats] | None = None,
    ) -> Floats:
        """In SI; all NaN with no column."""
        if column is None:
            return np.full(len(self.rows.lines), np.nan)
        parts = self._parts(column, replace(wanted, takes_general_unit=True))
        try:
            return self._in_si(parts, convert)
        except ValueError as error:
            raise InputError(f'{self.path}: column "{column.label}": {error}') from None

    def spread(self, column: Column, wanted: Wanted, flows: Floats) -> Floats:
        """An uncertainty in m³/s, from a share of the flow or from a unit of flow."""
        result = np.full(len(flows), np.nan)
        for rows, values, unit in self._parts(column, wanted):
            if unit is None and np.nan_to_num(values).any():
                raise InputError(
                    f'{self.path}: column "{column.label}" could be relative or absolute; add its '
                    f"unit to the header, or set {self.options.how('unit', wanted.name, '%')}"
                )
            result[rows] = values * unit.factor if unit else values
            if unit and unit.dimension == "ratio":
                result[rows] *= abs(flows[rows])
        self.check_percent(column, wanted, _LEAST_UNCERTAINTY)
        return result

    def check_percent(self, column: Column, wanted: Wanted, least: float) -> None:
        """Doubt a column that was read in percent, where its cells are under `least` percent.

        A spreadsheet's cell that shows 20 % holds 0.2, and some programs save it so.
        """
        stated = self.unit_of(wanted.name)
        unit = stated_unit(stated.text or "")
        if not unit or unit.base != "%" or stated.origin == OPTION:
            return
        cells = self.cells(column)
        values = read_numbers([cell.replace(",", ".") for cell in cells], ".")[0]
        small = np.flatnonzero((values > 0) & (values < least))
        if not len(small):
            return
        first = small[0]
        doubt = (
            f'line {self.rows.lines[first]}: "{cells[first]}" under "{column.label}" may mean '
            f"{100 * values[first]:g} %, and not {values[first]:g} %"
        )
        if 2 * len(small) <= np.count_nonzero(values > 0):
            self.notes.append(f"{doubt}; if so, correct it")
            return
        as_shares = self.options.how("unit", wanted.name, "m/m")
        as_written = self.options.how("unit", wanted.name, "%")
        self.file.doubt(f"{doubt}; if so, set {as_shares}, or else {as_written}")

    def like(self, wanted: Wanted, name: str, *aliases: str) -> Wanted:
        """Another column, which has the unit of `wanted` unless it states its own."""
        unit = self.unit_of(wanted.name).text
        if wanted.unit_is_set or unit == wanted.unit:
            return replace(wanted, name=name, aliases=aliases)
        return Wanted(
            name, wanted.dimensions, unit, aliases=aliases, unit_origin=f"as {wanted.name}"
        )

    def _reader(self, role: str) -> ColumnReader:
        return next(reader for own, reader in self._readers if own.name == role)

    def unit_of(self, role: str) -> Stated:
        """A unit that a role was read in."""
        reader = self._reader(role)
        return next(iter(reader.used), reader.stated)

    def unit_column_of(self, role: str) -> Column | None:
        return self._reader(role).unit_column

    def blank(self, column: Column, marks: re.Pattern[str]) -> None:
        """Take cells that hold such a mark as empty."""
        cells = list(self.rows.cells)
        cells[column.index] = ["" if marks.fullmatch(own) else own for own in self.cells(column)]
        self.rows = self.rows._replace(cells=cells)

    def replace_rows(self, rows: Chunk) -> None:
        """Go on with the table laid out in another way."""
        self.file.columns_read = {column.label: column for column in rows.section.columns}
        self.rows = rows
        self.columns = rows.section.columns

    def _imperial_column(self) -> str | None:
        for _, reader in self._readers:
            for text, origin in reader.used:
                unit = stated_unit(text or "")
                if unit and unit.is_imperial and origin != SETTING:
                    return f'"{reader.column.label}" is in {text}'
        return None

    def _check_units(self) -> None:
        """Whoever writes one column in feet seldom writes the next in metres."""
        imperial = self._imperial_column()
        for wanted, reader in self._readers:
            reader.check_remarks(self.file.remarks)
            is_assumed = Stated(wanted.unit, DEFAULT) in reader.used
            if imperial and is_assumed and wanted.unit in ("m", "m/s", "m3/s"):
                reader.ask(imperial)

    def _refuse_strangers(self, names: Iterable[str]) -> None:
        for name in sorted(names):
            raise InputError(
                f'{self.path}: a column or a unit is given for "{name}", which is not read from '
                f"this file; {suggest(name, self._roles)}"
            )

    def finish(self, *other_roles: str) -> None:
        """Check what only every column together can show, and say what was read."""
        self._roles.update(other_roles)
        self._refuse_strangers({*self.options.columns, *self.options.units} - self._roles)
        self._check_units()
        self.options.say(self.file.account_line())
        for text in self.file.notes() + [f"{self.path}: {text}" for text in self.notes]:
            self.options.say(f"note: {text}")
