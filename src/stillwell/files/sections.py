"""Cuts a table's lines into columns, and follows a header that changes on the way."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, islice, repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwell.files.account import Skipped
from stillwell.files.columns import Column, plain
from stillwell.files.layout import (
    SAMPLE_LINES,
    Row,
    header_columns,
    is_unit_row,
    kind_of,
    names_in,
    split_lines,
)
from stillwell.files.logger_formats import RDB_WIDTHS, Dialect
from stillwell.files.numbers import is_number
from stillwell.files.spaced import cells_under, spaced_names
from stillwell.files.vocabulary import names_time

# But not a spreadsheet's error, such as #N/A or #DIV/0!, in a row's first cell.
_COMMENT = re.compile(r"//|#(?!N/[AV]|[A-Z/0]+[!?])")
_CLOCK = re.compile(r"\d:\d\d")
COMMENTS = "comment lines passed over"
TOO_WIDE = "rows skipped, with more values than the header has names"
WIDER = "rows have values after the header's last name, which are left unused"
_ROWS_AT_ONCE = 2**14
_MOST_REMARKS = 200


@dataclass(frozen=True, eq=False)
class Section:
    """The rows under one header."""

    columns: list[Column]
    preambles: tuple[Sequence[str], ...]  # the lines above this header, then above earlier ones
    line: int  # of the header
    # What each column was found to hold, by its index: asked once for every sensor.
    contents: dict[int, str] = field(default_factory=dict)


class Chunk(NamedTuple):
    """Some rows of a section, column by column."""

    lines: NDArray[np.int64]  # each row's line number
    cells: Sequence[Sequence[str]]  # by column, then by row
    section: Section

    def only(self, kept: NDArray[np.bool_]) -> "Chunk":
        if kept.all():
            return self
        places = np.flatnonzero(kept).tolist()
        if len(places) < 2:
            cells = [tuple(column[at] for at in places) for column in self.cells]
        else:
            cells = list(map(itemgetter(*places), self.cells))
        return Chunk(self.lines[kept], cells, self.section)

    def start(self, count: int = SAMPLE_LINES) -> "Chunk":
        return Chunk(self.lines[:count], [column[:count] for column in self.cells], self.section)

    def filled(self, column: Column, most: int = 60) -> list[str]:
        """A column's first cells that hold something."""
        return list(islice(filter(None, map(str.strip, self.cells[column.index])), most))


class _Line(NamedTuple):
    number: int
    row: Row
    text: str


class Cutter:
    """One pass through a table's lines."""

    def __init__(self, dialect: Dialect, section: Section, skipped: Skipped) -> None:
        self._dialect = dialect
        self._section = section
        self._skipped = skipped
        self._rows: list[Row] = []
        self._numbers: list[int] = []
        self._heading: list[_Line] = []  # the lines since the last row of values
        # A column that holds a time, or failing that a number, in every row of values.
        self._anchor: int | None = None
        self._anchor_kind = ""
        self._points: list[bool] = []  # which cells of a regular row hold a decimal point
        self.remarks: list[str] = []  # text between and after the rows

    def chunks(self, blocks: Iterable[list[str]], number: int) -> Iterator[Chunk]:
        """The rows of `blocks`, whose first line has this number."""
        if self._dialect.own_rows:
            yield from self._own_chunks(self._dialect.own_rows(chain.from_iterable(blocks)), number)
            return
        for block in blocks:
            if regular := self._regular(block, number):
                yield regular
            else:
                yield from self._row_by_row(block, number)
                yield from self._flush()
            number += len(block)
        self._keep_as_rows(self._heading)
        yield from self._flush()

    def _own_chunks(self, rows: Iterable[Row], first: int) -> Iterator[Chunk]:
        width = len(self._section.columns)
        for number, row in enumerate(rows, first):
            if row:
                self._rows.append(row if len(row) == width else [*row, *[""] * width][:width])
                self._numbers.append(number)
                if len(self._rows) == _ROWS_AT_ONCE:
                    yield from self._flush()
        yield from self._flush()

    def _flush(self) -> Iterator[Chunk]:
        if self._rows:
            cells = list(zip(*self._rows, strict=True))
            chunk = Chunk(np.array(self._numbers, np.int64), cells, self._section)
            self._rows = []
            self._numbers = []
            yield chunk

    def _regular(self, lines: list[str], number: int) -> Chunk | None:
        """Most blocks can be cut into columns without a look at each row."""
        separator = self._dialect.separator
        width = len(self._section.columns)
        if separator == " " or self._heading or not lines:
            return None
        text = separator.join(lines)
        if "#" in text or "//" in text:
            return None
        if '"' in text:
            # Quotes can just be dropped, unless one is doubled or left open, or hides a separator.
            pieces = text.split('"')
            if separator in "".join(pieces[1::2]) or len(pieces) % 2 == 0 or "" in pieces[2:-1:2]:
                return None
            text = "".join(pieces)
        if set(map(str.count, lines, repeat(separator))) != {width - 1}:
            return None
        if self._anchor is None and not self._is_values(text.split(separator, width)[:width]):
            return None
        every = text.split(separator)
        cells = [every[at::width] for at in range(width)]
        anchors = cells[self._anchor or 0]
        least = "0" if self._anchor_kind == "time" else "+"
        if min(anchors) < least:
            anchors = list(map(str.lstrip, anchors))
        # A blank line or a header sorts outside the digits; so does a date that starts with a word.
        if (min(anchors) < least or max(anchors) >= ":") and not all(map(_CLOCK.search, anchors)):
            return None
        return Chunk(np.arange(number, number + len(lines)), cells, self._section)

    def _is_values(self, row: Row) -> bool:
        """The first such row under a header also sets the anchor."""
        kinds = [kind_of(cell) for cell in row]
        if self._anchor_kind == "time" and self._anchor is not None:
            return "time" in kinds and not _COMMENT.match(row[0].lstrip())
        found = next((kind for kind in ("time", "number") if kind in kinds), None)
        if found is None or _COMMENT.match(row[0].lstrip()):
            return False
        if self._anchor is None and kinds.index(found) < len(self._section.columns):
            self._anchor = kinds.index(found)
            self._anchor_kind = found
            self._points = ["." in cell for cell in row]
        return True

    def _split(self, lines: list[str]) -> Iterable[Row]:
        rows = split_lines(lines, self._dialect.separator)
        if self._dialect.separator != " ":
            return rows
        width = len(self._section.columns)
        is_full = (len(line.split()) == width and line.rstrip()[-1].isdigit() for line in lines)
        full_line = next(compress(lines, is_full), "")
        return (
            cells_under(line, full_line) if 0 < len(row) < width and row[0][0].isdigit() else row
            for line, row in zip(lines, rows, strict=True)
        )

    def _is_ordinary(self, row: Row) -> bool:
        """A quick test that most rows of values pass, and that no heading does."""
        if self._anchor is None or self._heading or len(row) != len(self._section.columns):
            return False
        anchor = row[self._anchor]
        if not anchor.lstrip()[:1].isdigit() or row[0].startswith(("#", "/")):
            return False
        return ":" in anchor or not names_in(row)

    def _row_by_row(self, lines: list[str], first: int) -> Iterator[Chunk]:
        for number, row in enumerate(self._split(lines), first):
            if self._is_ordinary(row):
                self._rows.append(row)
                self._numbers.append(number)
            elif "".join(row).strip():
                line = _Line(number, row, lines[number - first])
                is_values = self._is_values(row)
                if self._heading and (is_values or len(self._heading) > SAMPLE_LINES):
                    yield from self._end_heading(row)
                if is_values:
                    self._keep(line)
                else:
                    self._heading.append(line)

    def _is_header(self, row: Row, first_values: Row) -> bool:
        names = names_in(row)
        known = {plain(column.name) for column in self._section.columns}
        if len(names & known) > len(names) / 2:
            return True
        fits = abs(len(row) - len(first_values)) <= 1 and not is_unit_row(row)
        has_time = self._anchor_kind == "time" and any(map(names_time, row))
        return bool(names) and fits and (has_time or bool(names & known))

    def _end_heading(self, first_values: Row) -> Iterator[Chunk]:
        heading = self._heading
        self._heading = []
        headers = [column.header for column in self._section.columns]
        # A header is followed by at most a row of units and one of methods.
        for at in range(max(len(heading) - 3, 0), len(heading)):
            row = heading[at].row
            if self._dialect.separator == " ":
                row = spaced_names(heading[at].text, first_values) or row
            is_last = at == len(heading) - 1
            is_same = [c.header for c in header_columns(row)][: len(headers)] == headers
            is_comment = _COMMENT.match(row[0].lstrip()) and not is_last
            if is_same or (not is_comment and self._is_header(row, first_values)):
                yield from self._flush()
                self._start_section(heading[:at], heading[at]._replace(row=row), heading[at + 1 :])
                self._is_values(first_values)
                return
        self._keep_as_rows(heading)

    def _start_section(self, above: list[_Line], header: _Line, below: list[_Line]) -> None:
        before = self._section
        units: Row = ()
        if below and is_unit_row(below[0].row) and not RDB_WIDTHS.fullmatch(below[0].text):
            units = below[0].row
        columns = header_columns(header.row, units)
        if not units and [c.header for c in columns] == [c.header for c in before.columns]:
            columns = before.columns
        if above or columns != before.columns:
            own = ([line.text for line in above],) if above else ()
            # The latest three and the file's own, so that many sections take no more memory.
            earlier = (*before.preambles[:-1][:3], *before.preambles[-1:])
            self._section = Section(columns, (*own, *earlier), header.number)
            self._anchor = None

    def _keep_as_rows(self, lines: list[_Line]) -> None:
        headers = [column.header for column in self._section.columns]
        for line in lines:
            if [cell.strip() for cell in line.row[: len(headers)]] == headers:
                continue
            if len(self.remarks) < _MOST_REMARKS:
                self.remarks.append(line.text)
            if _COMMENT.match(joined := "".join(line.row).strip()):
                self._skipped.add(COMMENTS, line.number, joined)
            else:
                self._keep(line)

    def _keep(self, line: _Line) -> None:
        row = line.row
        width = len(self._section.columns)
        if any(map(is_number, row[width:])):
            if not self._names_still_hold(row[:width]):
                self._skipped.add(TOO_WIDE, line.number, line.text)
                return
            self._skipped.add(WIDER, line.number)
        self._rows.append([*row[:width], *[""] * (width - len(row))])
        self._numbers.append(line.number)

    def _names_still_hold(self, named: Row) -> bool:
        """Whether a row's extra cells are more channels, and not a number cut in two."""
        if self._dialect.separator not in ", ":
            return True
        points = ["." in cell for cell in named]
        return self._dialect.separator == "," and points[-1] and points == self._points
