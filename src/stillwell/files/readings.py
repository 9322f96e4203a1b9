"""One pass through a file of readings: each sensor's series, in SI, in the order of the file."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwell.errors import InputError
from stillwell.files.account import DEFAULT, OPTION, SETTING
from stillwell.files.column_reader import ColumnReader
from stillwell.files.preamble import missing_values
from stillwell.files.quality import ERROR_VALUES, FLAG_OF, LIKELY_ERROR_VALUES, Marks, Verdict
from stillwell.files.sections import Chunk, Section
from stillwell.files.sensor_columns import SensorColumn
from stillwell.files.series import Key, Series, SeriesLayout, unit_of_series
from stillwell.files.table_file import TableFile
from stillwell.files.time_column import STAMP, TimeColumn
from stillwell.files.unit_names import count_sizes, stated_unit
from stillwell.record import Floats, Records

# In place of flags: the row is another series', so the sensor was not read then.
UNREAD = -1
_ABSOLUTE = re.compile(r"(?i)(?<![a-z])abs(olu\w*)?(?![a-z])|psia|bara\b|pres\w*\s?\(a\)")
# Beyond any reading: the greatest float of 32 bits, which some loggers write for none.
_HUGE = 1e30
_LEAST_ERROR_VALUE = min(map(abs, ERROR_VALUES + LIKELY_ERROR_VALUES))


def row_type(sensors: int) -> np.dtype:
    return np.dtype([*STAMP.descr, ("values", "<f8", (sensors,)), ("flags", "<i2", (sensors,))])


class SensorSeries:
    """Reads one sensor's series, under each header that it comes under."""

    def __init__(
        self, table: TableFile, sensor: SensorColumn, series: Series, marks: Mapping[str, Verdict]
    ) -> None:
        self._table = table
        self._sensor = sensor
        self.series = series
        self._given_marks = marks
        self._section: Section | None = None
        self._reader: ColumnReader | None = None
        self._latest: ColumnReader | None = None  # a later header may lack the column
        self._marks: Marks | None = None
        self._facts: dict[str, None] = {}
        self._header_units: set[str] = set()
        self._declared_missing: list[float] = []
        self._has_number = False
        self._unreadable: str | None = None  # an example

    def _enter(self, chunk: Chunk, layout: SeriesLayout) -> None:
        self._leave()
        self._section = chunk.section
        if (column := layout.columns.get(self.series.column)) is None:
            self._reader = None
            return
        sample = chunk.start()
        wanted = self._sensor.wanted
        of_series = None
        if layout.holds_values(self.series.column):
            of_series = unit_of_series(self.series.key, column, wanted.dimensions)
        reader = ColumnReader(self._table, sample, column, wanted, of_series)
        self._reader = reader
        self._latest = reader
        self._declared_missing = missing_values([*chain.from_iterable(chunk.section.preambles)])
        self._marks = Marks(self._table, sample, column, self._given_marks)
        self._table.account.use(column)
        self._compare_with_earlier_units(reader, chunk.section.line)

    def _compare_with_earlier_units(self, reader: ColumnReader, line: int) -> None:
        column = reader.column
        wanted = self._sensor.wanted
        origin = reader.stated.origin
        if origin.startswith("file") or column.unit:
            self._header_units.add(column.unit or reader.stated.text or "")
        if origin == OPTION and count_sizes(self._header_units) > 1:
            raise InputError(
                f'{self._table.path}: line {line}: "{column.label}" changes its '
                f"unit here, so one cannot override it; leave out --unit {wanted.name}"
            )
        is_assumed = origin in (DEFAULT, SETTING) and not reader.unit_column
        assumed = wanted.unit or ""
        if is_assumed and stated_unit(assumed) and count_sizes([assumed, *self._header_units]) > 1:
            reader.ask(f"from line {line} it has no unit, and above it has another")

    def _leave(self) -> None:
        if self._reader and self._marks:
            self._facts |= dict.fromkeys(self._reader.describe())
            self._facts |= dict.fromkeys(self._marks.describe())

    def read(self, chunk: Chunk, layout: SeriesLayout) -> tuple[Floats, NDArray[np.int64]]:
        if chunk.section is not self._section:
            self._enter(chunk, layout)
        readings = np.full(len(chunk.lines), np.nan)
        flags = np.zeros(len(chunk.lines), np.int64)
        if not (self._reader and self._marks):
            reason = f"rows are under a header with no column for {self._sensor.wanted.name}"
            self._table.skipped.add_lines(reason, chunk.lines)
            return readings, flags
        column = self._reader.column
        cells = chunk.cells[column.index]
        parts, unreadable = self._reader.read(chunk)
        written = readings.copy()
        for rows, values, unit in parts:
            written[rows] = values
            try:
                scaled = values * unit.scale if unit else values
                readings[rows], flags[rows] = self._sensor.convert(
                    scaled, unit.base if unit else ""
                )
            except ValueError as error:
                raise InputError(f'{self._table.path}: column "{column.label}": {error}') from None
        if unreadable:
            self._unreadable = self._unreadable or cells[unreadable[0]]
            reason = f'cells under "{column.label}" taken as missing, since they are no number'
            self._table.skipped.add_lines(reason, chunk.lines[unreadable], cells[unreadable[0]])
        self._has_number = self._has_number or not np.isnan(written).all()
        if self._declared_missing or (np.abs(written) >= _LEAST_ERROR_VALUE).any():
            errors = self._error_values(chunk, written, readings)
            readings[errors] = np.nan
            flags[errors] = 0
        if self._marks.columns:
            marked = self._marks.flags(chunk)
            readings[(marked & FLAG_OF["bad"]) != 0] = np.nan
            flags |= marked
        return readings, flags

    def _error_values(self, chunk: Chunk, written: Floats, readings: Floats) -> NDArray[np.bool_]:
        errors = np.isin(written, ERROR_VALUES + self._table.dialect.error_values)
        errors |= np.isin(written, self._declared_missing) | (np.abs(written) > _HUGE)
        likely = np.isin(written, LIKELY_ERROR_VALUES) & ~errors
        if likely.any():
            # Unless the other readings are as large, as elevations and pressures can be.
            others = np.abs(written[~likely & ~errors & ~np.isnan(written)])
            is_apart = np.abs(written) > 2 * others.max(initial=0)
            errors |= likely & is_apart & ~(np.abs(readings) < self._sensor.most_likely)
            # One that has a neighbour among the other readings is just a reading.
            likely &= ~errors & ~np.isin(written - 1, others) & ~np.isin(written + 1, others)
        name = self._sensor.wanted.name
        for rows, reason in (
            (errors, f"readings of {name} taken as missing, since they are a logger's error value"),
            (likely, f"readings of {name} are kept, but may be a logger's error value"),
        ):
            if rows.any():
                example = f"{written[rows][0]:.10g}"
                self._table.skipped.add_lines(reason, chunk.lines[rows], example)
        return errors

    def finish(self, of_series: str) -> list[str]:
        """Tell the account what was read. Returns any notes."""
        table = self._table
        name = self._sensor.wanted.name
        self._leave()
        reader = self._latest
        assert reader
        label = reader.column.label
        if self._unreadable and not self._has_number:
            raise InputError(
                f'{table.path}: "{label}" holds no number, only cells such as '
                f'"{self._unreadable.strip()[:40]}"; name another column with '
                + table.options.how("column", name, "HEADER")
            )
        reader.check_remarks(table.remarks)
        chosen = f" ({OPTION})" if name in table.options.columns else ""
        for fact in (f'= "{label}"{of_series}{chosen}', *self._facts):
            table.account.tell(name, fact)
        words = " ".join([label, *self._facts, of_series])
        if "pressure" in self._sensor.wanted.dimensions and _ABSOLUTE.search(words):
            return [
                f'{table.path}: "{label}" is an absolute pressure, which includes the air\'s: '
                "about 10 m of water, and it moves with the weather; use a compensated column"
            ]
        return []


class TimedChunk(NamedTuple):
    """Rows that have a time."""

    chunk: Chunk
    stamps: Records
    layout: SeriesLayout
    groups: dict[Key, list[int] | None]  # as `SeriesLayout.rows_by_key` gives them


def timed_chunks(table: TableFile, times: TimeColumn, names: list[str]) -> Iterator[TimedChunk]:
    """The whole file, for sensors of these names."""
    requests = [table.options.columns.get(name, name) for name in names]
    section = None
    layout = None
    for chunk in table.chunks(may_be_cut=True):
        stamps = times.read(chunk)
        timed = ~np.isnan(stamps["seconds"])
        if not timed.any():
            continue
        if not timed.all():
            chunk = chunk.only(timed)
            stamps = stamps[timed]
        if layout is None or chunk.section is not section:
            section = chunk.section
            layout = SeriesLayout(table, chunk.start(), times.layout, requests)
        yield TimedChunk(chunk, stamps, layout, layout.rows_by_key(chunk))


def sensor_rows(timed: TimedChunk, sensors: list[SensorSeries | None]) -> Records:
    """The rows of a chunk that hold some sensor's series."""
    chunk, stamps, layout, groups = timed
    rows = np.empty(len(stamps), row_type(len(sensors)))
    rows[list(STAMP.names or ())] = stamps
    rows["values"] = np.nan
    rows["flags"] = 0
    is_wanted = np.zeros(len(rows), bool)
    for place, sensor in enumerate(sensors):
        if sensor is None:
            continue
        own = np.zeros(len(rows), bool)
        if sensor.series.key in groups:
            own[groups[sensor.series.key] or slice(None)] = True
            values, flags = sensor.read(chunk.only(own), layout)
            rows["values"][own, place] = values
            rows["flags"][own, place] = flags
        rows["flags"][~own, place] = UNREAD
        is_wanted |= own
    return rows if is_wanted.all() else rows[is_wanted]
