"""The one reader of users' tables: CSV in any dialect, xlsx, and loggers' formats."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np

from stillwell.errors import InputError, suggest
from stillwell.files.account import DEFAULT, OPTION, Account, Skipped
from stillwell.files.columns import Column, find_columns, listed, plain, plain_value
from stillwell.files.last_line import is_cut_short
from stillwell.files.layout import SAMPLE_LINES
from stillwell.files.lines import Source
from stillwell.files.logger_formats import Dialect, baratin_dialect, known_dialect, plain_dialect
from stillwell.files.options import TableOptions
from stillwell.files.sections import Chunk, Cutter, Section

_LINES_COMPARED = 20


class TableFile:
    """An open table, which may be read through more than once."""

    def __init__(self, path: Path, options: TableOptions | None = None) -> None:
        self.path = path
        self.options = options or TableOptions()
        self.skipped = Skipped()
        self.account = Account()
        self.remarks: list[str] = []
        self._source = Source(path, self.options.encoding, self.options.sheet)
        with ExitStack() as cleanup:
            cleanup.callback(self._source.close)
            self._blocks = self._source.blocks()
            # The lines read so far. The first pass goes on from them, and later ones start again.
            self._start: list[str] | None = []
            while len(self._start) < SAMPLE_LINES and (block := next(self._blocks, None)):
                self._start += block
            self.dialect = self._find_dialect(self._start[:SAMPLE_LINES])
            self.columns = self.dialect.columns
            self.heading = self._start[: self.dialect.first_row]  # with the header's own lines
            above = self._start[: self.dialect.header_row]
            if self._source.is_workbook:
                above = [self._source.sheet or "", *above]
            self._section = Section(self.columns, (above,), self.dialect.header_row + 1)
            self.sample = self._first_rows(self._start[self.dialect.first_row :][:SAMPLE_LINES])
            cleanup.pop_all()
        self.preamble = "\n".join(self.heading)
        marks = {"point": ".", "comma": ",", None: self.dialect.decimal}
        self.stated_mark = marks[self.options.decimal]
        self.columns_read = {column.label: column for column in self.columns}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._source.close()

    @property
    def fraction_read(self) -> float:
        return self._source.fraction_read

    @property
    def is_baratin(self) -> bool:
        return self._source.name.lower().endswith(".bad")

    @property
    def fix_for_wide_rows(self) -> str:
        """For rows with more values than the header has names."""
        fix = "give each column a name in the header"
        if self.dialect.separator == ",":
            return f"{fix}, or with decimal commas, separate the columns with semicolons"
        return fix

    def _find_dialect(self, lines: list[str]) -> Dialect:
        dialect = baratin_dialect(lines) if self.is_baratin else None
        if lines and not dialect:
            dialect = known_dialect(lines) or plain_dialect(lines, self._source.is_workbook)
        if dialect is None:
            raise InputError(
                *self._source_notes(),
                f"{self.path}: found no rows of values in its first {SAMPLE_LINES} lines; "
                "it needs a header row, then rows with two columns or more",
            )
        return dialect

    def _first_rows(self, lines: list[str]) -> Chunk:
        cutter = Cutter(self.dialect, self._section, Skipped())
        first = next(cutter.chunks([lines], self.dialect.first_row + 1), None)
        if first is None or first.section.columns != self.columns:
            return Chunk(np.empty(0, np.int64), [()] * len(self.columns), self._section)
        return first

    def _lines(self, may_be_cut: bool) -> Iterator[list[str]]:
        """Those after the header."""
        blocks = (
            self._source.blocks() if self._start is None else chain([self._start], self._blocks)
        )
        self._start = None
        number = 0
        for block in blocks:
            skipped = max(self.dialect.first_row - number, 0)
            number += len(block)
            lines = block[skipped:] if skipped else block
            is_open = may_be_cut and self._source.ends_in_mid_line and len(lines) > 1
            # Of the formats with no separator of their own, OTT's has semicolons and ZRXP spaces.
            separator = self.dialect.separator or (";" if ";" in block[-1] else " ")
            if is_open and is_cut_short(lines[-_LINES_COMPARED:], separator):
                reason = "line seems cut short, at the end, so its last cell is taken as missing"
                self.skipped.add(reason, number, lines[-1])
                lines = [*lines[:-1], lines[-1].rpartition(separator)[0]]
            yield lines

    def chunks(self, may_be_cut: bool = False) -> Iterator[Chunk]:
        """The rows, a bounded number at a time. `may_be_cut` is for files that a logger writes."""
        if self._start is None:
            self._blocks.close()
        self.skipped.tallies.clear()
        cutter = Cutter(self.dialect, self._section, self.skipped)
        self.remarks = cutter.remarks
        is_any_kept = False
        seen: dict[str, None] = {}
        for chunk in cutter.chunks(self._lines(may_be_cut), self.dialect.first_row + 1):
            kept = self._wanted_rows(chunk, seen)
            if len(kept.lines):
                is_any_kept = True
                self.columns_read |= {column.label: column for column in chunk.section.columns}
                yield kept
        if self.options.where and not is_any_kept:
            raise InputError(
                f"{self.path}: no row has the values asked for; it has {listed(seen) or 'none'}"
            )

    def _wanted_rows(self, chunk: Chunk, seen: dict[str, None]) -> Chunk:
        for header, values in self.options.where.items():
            column = self.named(header, chunk.section.columns)
            cells = chunk.cells[column.index]
            wanted = set(map(plain_value, values))
            verdicts = {cell: plain_value(cell) in wanted for cell in dict.fromkeys(cells)}
            if len(seen) < SAMPLE_LINES:
                seen |= dict.fromkeys(cell.strip() for cell in verdicts)
            chunk = chunk.only(np.fromiter(map(verdicts.__getitem__, cells), bool))
            self.account.use(column)
            self.account.tell("rows", f'where "{column.label}" is {listed(values)} (option)')
        return chunk

    def named(self, header: str, columns: list[Column]) -> Column:
        """The column that the user calls `header`."""
        found = find_columns(columns, [header])
        found = found or [column for column in columns if header == column.numbered]
        found = found or [column for column in columns if plain(header) in plain(column.header)]
        if len(found) > 1:
            choices = (f'{column.label}" or "{column.numbered}' for column in found)
            raise InputError(
                f'{self.path}: several columns match "{header}"; write one of {listed(choices)}'
            )
        if not found:
            fix = suggest(header, [column.label[:80] for column in columns[:40]])
            raise InputError(f'{self.path}: there is no column "{header}"; {fix}')
        return found[0]

    def doubt(self, question: str) -> None:
        """Stop and ask, unless the reader may only warn."""
        if self.options.warn is None:
            raise InputError(f"{self.path}: {question}")
        self.options.warn(f"{self.path}: {question}")

    def _source_notes(self) -> list[str]:
        if not self._source.has_empty_formulas:
            return []
        return [
            f"{self.path}: it has formulas with no stored value, which are taken as missing; "
            "open it in a spreadsheet and save it"
        ]

    def notes(self) -> list[str]:
        return self._source_notes() + self.skipped.messages(self.path)

    def account_line(self) -> str:
        source = self._source
        if source.other_sheets:
            origin = OPTION if self.options.sheet else DEFAULT
            self.account.tell("sheet", f'"{source.sheet or source.name}" ({origin})')
        return self.account.line(self.path, self.columns_read.values(), source.other_sheets)
