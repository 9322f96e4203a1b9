"""Finds the table in a file: its separator, its header, and where its rows start."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from stillwell.files.columns import Column, plain
from stillwell.files.numbers import is_missing, is_number, is_quantity
from stillwell.files.unit_names import exact_unit, looks_like_unit

Row = Sequence[str]

# The header is looked for in this many lines.
SAMPLE_LINES = 400
# After so many full rows of values, a table is taken to have no header.
_ROWS_WITHOUT_HEADER = 20
# In order of preference: a comma may also be a decimal mark, and a space may be anywhere.
SEPARATORS = ("\t", ";", "|", ",", " ")
_MOMENT = re.compile(
    r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d[-/. ]+[^\W\d]{3,9}[-/. ]+\d|\w{3} \d\d?, \d{4}"
)
_MOMENT_START = re.compile(r"\s*(\d|([^\W\d]{3,9}[.,]* ){1,2}\d)")
# Units that are more often the names of columns.
_ALSO_NAMES = ("h", "d", "s", "l", "a", "b")
_UNIT_ROW_LABELS = ("unit", "units", "unite", "unites", "einheit", "unidad", "unidades", "ts")
_OF_TIME = ("yr", "mo", "dy", "hr", "mn", "utc")
# In a row under the units.
_METHODS = ("", "avg", "mean", "smp", "inst", "min", "max", "tot", "total", "std", "tmn", "tmx")
_FORMAT = re.compile(r"(?i)(yy|dd|jj|tt|hh|mm)\w*[-/.:]")


class Layout(NamedTuple):
    """Where a table's header and rows are."""

    columns: list[Column]
    first_row: int  # index of the first row after the header
    header_row: int


def split_lines(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """One row for each line, so that a stray quote spoils its own row and no other."""
    for line in lines:
        if separator == " ":
            yield line.split()
        elif '"' in line:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        else:
            yield line.split(separator)


@lru_cache(maxsize=2**12)
def kind_of(cell: str) -> str:
    """One of "blank", "time", "number" and "text"."""
    if is_missing(cell):
        return "blank"
    if len(cell) < 50 and _MOMENT.search(cell) and _MOMENT_START.match(cell):
        return "time"
    return "number" if is_number(cell) or is_quantity(cell) else "text"


def _value_count(row: Row, others: str) -> int:
    """How many cells hold a value, and no other separator."""
    return sum(
        kind_of(cell) in ("time", "number") and not any(other in cell.strip() for other in others)
        for cell in row
    )


def choose_separator(lines: Sequence[str]) -> str:
    """The first, in order of preference, that cuts many of the lines into values."""
    scores = {}  # how many rows it gives a value
    full_rows = {}  # and how many two or more
    for separator in SEPARATORS:
        # A time may hold a space, and a number a comma; neither holds the other separators.
        others = "\t;|".replace(separator, "")
        rows = list(split_lines(lines, separator))
        counts = [_value_count(row, others) for row in rows if len(row) > 1]
        scores[separator] = sum(count > 0 for count in counts)
        full_rows[separator] = sum(count > 1 for count in counts)
        if separator == "," and scores[separator]:
            # Spaces are the last resort, unless the commas turn out to be decimal marks.
            whole = sum(_value_count(row, "") > 1 for row in rows)
            spaced = sum(
                all(map(_is_value, line.split())) and " " in line.strip() for line in lines
            )
            if spaced > whole:
                scores[separator] = 0
                full_rows[separator] = 0
    best = max(scores.values())
    chosen = next(separator for separator in SEPARATORS if scores[separator] >= 0.5 * best)
    if full_rows[chosen] and chosen != " ":
        return chosen
    # A long preamble, of prose or with a value to a line, can outvote a short table.
    least = max(full_rows[chosen] / 2, 1)
    return next((own for own in SEPARATORS[:-1] if full_rows[own] >= least), chosen)


def _is_value(cell: str) -> bool:
    return is_number(cell) or (kind_of(cell) == "time" and "," not in cell)


def _kinds_in(row: Row) -> list[str]:
    """A comment may be a header, but its values, as in "#rows;2", are no row of the table."""
    kinds = [kind_of(cell) for cell in row]
    is_comment = kinds[:1] == ["text"] and row[0].startswith("#") and row[0][1:2].isalpha()
    return [] if is_comment and "number" in kinds else kinds


def _column_kinds(kinds: Sequence[Sequence[str]]) -> dict[int, str]:
    """The columns that mostly hold times or numbers."""
    rows = [row for row in kinds if "time" in row or "number" in row]
    rows = rows[len(rows) // 2 :]
    if 2 * len(timed := [row for row in rows if "time" in row]) >= len(rows):
        rows = timed
    found = {}
    for index in range(max(map(len, rows), default=0)):
        counts = Counter(row[index] for row in rows if index < len(row) and row[index] != "blank")
        kind = max(("time", "number", "text"), key=counts.__getitem__)
        if counts and kind != "text":
            found[index] = kind
    return found


def _is_unit(cell: str) -> bool:
    if exact_unit(cell):
        return cell.lower() not in _ALSO_NAMES
    return looks_like_unit(cell) or cell.lstrip("#") in _OF_TIME


def _is_labelled_units(row: Row) -> bool:
    return bool(row) and plain(row[0]) in _UNIT_ROW_LABELS


def is_unit_row(row: Row) -> bool:
    """Whether the row holds units, which "h, Q" or "m, note" as names would not."""
    cells = [cell.strip() for cell in row if cell.strip().strip("-–")]
    if _is_labelled_units(cells):
        return True
    units = [cell for cell in cells if _is_unit(cell) or cell[0] in "[(" or _FORMAT.match(cell)]
    return len(units) >= max(1, len(cells) / 2)


def header_columns(header: Row, units: Row = ()) -> list[Column]:
    names = [header[0].lstrip("# ") or header[0], *header[1:]]
    stated = [cell.strip(" []()-–") for cell in units] + [""] * len(names)
    if plain(stated[0]) in _UNIT_ROW_LABELS:
        stated[0] = ""
    return [Column(at, name.strip(), stated[at] or None) for at, name in enumerate(names)]


def numbered_columns(count: int) -> list[Column]:
    """Those of a table with no header."""
    return [Column(at, f"column {at + 1}") for at in range(count)]


def names_in(row: Row) -> set[str]:
    """The plain names in a row that could be a header; none if it holds any value."""
    kinds = [kind_of(cell) for cell in row]
    if kinds.count("text") < 2 or "time" in kinds or "number" in kinds:
        return set()
    return {plain(Column(0, cell).name) for cell in row if cell.strip()}


def _first_table(rows: Sequence[Row], kinds: Sequence[Sequence[str]]) -> int:
    """How many rows come before a second header, whose columns may lie in another order."""
    latest: set[str] = set()
    of_table: set[str] = set()
    for index, row in enumerate(rows):
        own = kinds[index]
        if "number" in own and own.count("number") + own.count("time") > 1:
            of_table |= latest
        elif names := names_in(row):
            if len(names & of_table) > len(names) / 2:
                return index
            latest = latest | names if is_unit_row(row) else names
    return len(rows)


class _Sample:
    """A file's first rows, weighed against the kinds of value that its columns mostly hold."""

    def __init__(self, rows: Sequence[Row]) -> None:
        kinds = list(map(_kinds_in, rows))
        self.rows = rows
        self.kinds = kinds[: _first_table(rows, kinds)]
        self.usual = _column_kinds(self.kinds)

    def _cells(self, index: int) -> list[tuple[str, str]]:
        """For each column of values, its usual kind and that of this row's cell."""
        row = self.kinds[index]
        return [(usual, row[at] if at < len(row) else "blank") for at, usual in self.usual.items()]

    def is_data(self, index: int) -> bool:
        cells = self._cells(index)
        if ("time", "text") in cells or not any(usual == found for usual, found in cells):
            return False
        return ("time", "time") in cells or all(found != "text" for _, found in cells)

    def is_full(self, index: int) -> bool:
        """Unlike a log of remarks, or a serial number, above the table."""
        present = {usual for usual, found in self._cells(index) if usual == found}
        return present == set(self.usual.values())

    def is_names(self, index: int) -> bool:
        """Unlike "Station:, Outfall 4", or names that stop before the first column of numbers."""
        row = self.rows[index]
        texts = [cell.strip() for cell in row if cell.strip()]
        is_field = len(texts) == 2 and texts[0].endswith(":") and not texts[1].endswith(":")
        first_number = min((at for at, kind in self.usual.items() if kind == "number"), default=0)
        if is_field or len(row) <= first_number:
            return False
        named = sum(found == "text" for _, found in self._cells(index))
        return named >= min(2, len(self.usual)) and named >= len(self.usual) / 2

    def is_under_names(self, index: int) -> bool:
        """Whether it leaves the times unnamed, as a row of units does, where the last did not."""
        is_unnamed = ("time", "blank") in self._cells(index)
        return is_unnamed and ("time", "text") in self._cells(index - 1)

    def names_and_data(self) -> tuple[list[int], list[int]]:
        """The rows that could be a header, and those of values, until the table has begun."""
        names: list[int] = []
        data: list[int] = []
        full_rows = 0
        for index in range(len(self.kinds)):
            if self.is_data(index):
                data.append(index)
                if self.is_full(index):
                    full_rows += 1
                    if names or full_rows > _ROWS_WITHOUT_HEADER:
                        break
            elif self.is_names(index) or (names and is_unit_row(self.rows[index])):
                names.append(index)
        return names, data


def find_layout(rows: Sequence[Row]) -> Layout | None:
    """The header is the first row of names that rows of values follow. None if there are none."""
    sample = _Sample(rows)
    if not sample.usual:
        return None
    names, data = sample.names_and_data()
    if not data:
        return None
    names = [index for index in names if index < data[-1]]
    if not names:
        row = rows[data[-1]]
        filled = len(row) if row[-1] else len(row) - 1
        return Layout(numbered_columns(max(max(sample.usual) + 1, filled)), data[0], data[0])

    *above, last = names
    first_row = last + 1
    if above and (is_unit_row(rows[last]) or (last - 1 in above and sample.is_under_names(last))):
        # A label such as "Units" over the times may have others under it, such as "Resolution".
        if "time" in sample.usual.values() and _is_labelled_units(rows[last]) and len(data) == 1:
            first_row = data[0]
        return Layout(header_columns(rows[above[-1]], rows[last]), first_row, above[-1])
    is_methods = all(plain(cell) in _METHODS for cell in rows[last][1:])
    if is_methods and len(above) > 1 and is_unit_row(rows[above[-1]]):
        header, units = above[-2:]
        return Layout(header_columns(rows[header], rows[units]), first_row, header)
    return Layout(header_columns(rows[last]), first_row, last)
