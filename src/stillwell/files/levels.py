"""Reads a file of sensor readings into order of time, in flat memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stillwell.errors import InputError
from stillwell.files.catalogue import Catalogue
from stillwell.files.options import DecimalMark, TableOptions
from stillwell.files.ordering import in_order
from stillwell.files.quality import Verdict
from stillwell.files.readings import UNREAD, SensorSeries, row_type, sensor_rows, timed_chunks
from stillwell.files.sections import TOO_WIDE
from stillwell.files.sensor_columns import sensor_column
from stillwell.files.series import Series
from stillwell.files.spool import Spool
from stillwell.files.steps import usual_step
from stillwell.files.table_file import TableFile
from stillwell.files.time_column import NO_TIME, TimeColumn
from stillwell.files.timestamps import DateOrder
from stillwell.record import Floats
from stillwell.sensors.settings import Sensor


@dataclass(frozen=True)
class LevelOptions:
    """What the user has said about how to read a file of levels."""

    columns: Mapping[str, str] = field(default_factory=dict)  # header or tag, by sensor
    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)  # by sensor
    time: Sequence[str] = ()  # the headers that hold the time
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # cells to keep, by header
    marks: Mapping[str, Verdict] = field(default_factory=dict)  # by quality mark


class Readings(NamedTuple):
    """Rows of a file of levels, in order of time."""

    times: Floats
    values: Floats  # [row, sensor], in SI; NaN where there is none
    flags: NDArray[np.int64]  # [row, sensor]
    # [row, sensor]: the row belongs to other sensors' series, so this one was not read then.
    unread: NDArray[np.bool_] | None = None


class LevelFile:
    """The file is read through on opening, so that every error comes before any result."""

    def __init__(
        self,
        path: Path,
        sensors: Mapping[str, Sensor],
        zone: tzinfo,
        options: LevelOptions,
        progress: Callable[[float], None] = lambda done: None,
    ) -> None:
        self._sensors = {name: sensor_column(name, sensor) for name, sensor in sensors.items()}
        self._zone = zone
        self._options = options
        self._progress = progress
        self._spool = Spool(row_type(len(sensors)))
        self.columns: dict[str, Series] = {}  # of each sensor that has one
        self.notes: list[str] = []
        self._timed_rows = 0
        self._changes: dict[str, set[int]] = {}  # lines, by the header of a steady column
        of_table = TableOptions(
            options.columns,
            options.units,
            options.where,
            options.decimal,
            options.encoding,
            options.sheet,
        )
        try:
            with TableFile(path, of_table) as self._table:
                self.catalogue = Catalogue(self._table)
                self._read()
        except BaseException:
            self._spool.close()
            raise
        self.row_count = self._spool.count
        self.steps = self._usual_steps()  # each sensor's usual time between readings
        self.notes += self._table.notes()
        self.account = self._table.account_line()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def _choose(self) -> dict[str, Series]:
        is_only = len(self._sensors) == 1
        found = {name: self.catalogue.choose(name, is_only) for name in self._sensors}
        return {name: series for name, series in found.items() if series}

    def _read(self) -> None:
        """The series are chosen from the first rows. If later ones change that, start again."""
        times, sensors, deferred = self._pass(None)
        self._check_rows()
        self.columns = self._choose()
        if deferred or self.columns != {name: own.series for name, own in sensors.items()}:
            times, sensors, _ = self._pass(self.columns)
        for own in sensors.values():
            self.notes += own.finish(self.catalogue.describe(own.series))
        self._table.account.unused_series = self.catalogue.unused(self.columns.values())
        times.settle_dates(self._options.date_order)
        self._spool = in_order(self._spool, self._table, times, self._changes)

    def _pass(
        self, chosen: dict[str, Series] | None
    ) -> tuple[TimeColumn, dict[str, SensorSeries], bool]:
        """Spool the rows. The last of the results says that an error waits for the final choice."""
        table = self._table
        times = TimeColumn(table, self._zone, self._options.zone, self._options.time)
        self._spool.count = 0
        sensors: dict[str, SensorSeries] | None = None
        has_failed = False
        self._timed_rows = 0
        for timed in timed_chunks(table, times, list(self._sensors)):
            self.catalogue.add(timed.layout, timed.groups)
            timed.layout.note_changes(timed.chunk, self._changes)
            self._timed_rows += len(timed.stamps)
            self._progress(min(table.fraction_read, 0.99))
            if has_failed:
                continue
            try:
                if sensors is None:
                    first_choice = self._choose() if chosen is None else chosen
                    sensors = {
                        name: SensorSeries(table, self._sensors[name], series, self._options.marks)
                        for name, series in first_choice.items()
                    }
                self._spool.write(sensor_rows(timed, list(map(sensors.get, self._sensors))))
            except InputError:
                if chosen is not None:
                    raise
                has_failed = True
        self._progress(1.0)
        return times, sensors or {}, has_failed

    def _check_rows(self) -> None:
        table = self._table
        untimed = table.skipped.count(NO_TIME)
        too_wide = table.skipped.count(TOO_WIDE)
        if self._timed_rows and untimed + too_wide <= max(self._timed_rows, 50):
            return
        advice = "name the column of times with --time HEADER"
        if too_wide > untimed:
            advice = table.fix_for_wide_rows
        fault = "most rows cannot be read" if self._timed_rows else "no row could be read"
        raise InputError(*table.notes(), f"{table.path}: {fault}; {advice}")

    def _usual_steps(self) -> dict[str, float]:
        found: dict[str, list[float]] = {sensor: [] for sensor in self._sensors}
        for _, rows in self._spool.batches():
            for sensor, column in zip(self._sensors, rows["values"].T, strict=True):
                found[sensor].append(usual_step(rows["seconds"], column))
        return {sensor: float(np.median(steps)) for sensor, steps in found.items() if steps}

    def batches(self) -> Iterator[Readings]:
        for _, rows in self._spool.batches():
            unread = rows["flags"] == UNREAD
            flags = np.maximum(rows["flags"], 0)
            yield Readings(rows["seconds"], rows["values"], flags, unread if unread.any() else None)
