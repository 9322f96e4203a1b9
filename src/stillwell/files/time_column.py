"""Reads a table's time stamps, and settles what only the whole file can tell."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from itertools import chain
from typing import NamedTuple, NoReturn

import numpy as np

from stillwell.errors import InputError
from stillwell.files.account import DEFAULT, IN_CELLS, OPTION
from stillwell.files.clock_changes import ZoneClock
from stillwell.files.columns import plain
from stillwell.files.numbers import read_numbers
from stillwell.files.sections import Chunk, Section
from stillwell.files.table_file import TableFile
from stillwell.files.time_finder import find_times
from stillwell.files.time_layout import TimeLayout
from stillwell.files.timestamps import (
    DATE_ORDERS,
    DAY,
    DateOrder,
    date_readings,
    order_in,
    parse_clock,
)
from stillwell.files.zones import StatedZone, read_zone, zone_above, zone_in_header
from stillwell.record import Floats, Records

# A stamp as read. Its date is an index, since the order of day and month may still be unknown.
# Its zone is one too.
STAMP = np.dtype([("line", "<i8"), ("seconds", "<f8"), ("date", "<i4"), ("zone", "<i4")])
NO_TIME = "rows skipped, with no readable time"
_UNSTATED = -1
# No M in the ending: AM and PM change what the hour means.
_REGULAR = re.compile(r"(?P<date>[^:]+[ T])\d\d:\d\d(?P<seconds>:\d\d)?(?P<ending>[^Mm:][^Mm]*|)")
# For each digit of HH:MM:SS.
_DIGIT_PLACES = (0, 1, 3, 4, 6, 7)
_HIGHEST_DIGITS = (2, 9, 5, 9, 5, 9)
_DIGIT_SECONDS = (36_000, 3600, 600, 60, 10, 1)


class _Parsed(NamedTuple):
    """For each row."""

    dates: np.ndarray  # as _Dates numbers them
    seconds: np.ndarray  # of the day
    zones: np.ndarray | int  # as _Zones numbers them


class _Dates(dict[str, int]):
    """Each spelling of a date that the file holds, numbered; -1 for what is no date."""

    def __init__(self) -> None:
        self.readings: list[dict[DateOrder, int]] = []
        self.texts: list[str] = []

    def __missing__(self, text: str) -> int:
        if not (readings := date_readings(text)):
            return -1
        self.readings.append(readings)
        self.texts.append(text.strip(" T"))
        self[text] = len(self.readings) - 1
        return self[text]


class _Zones(dict[StatedZone, int]):
    """Each statement of a zone, numbered."""

    def __missing__(self, stated: StatedZone) -> int:
        return self.setdefault(stated, len(self))


class _Clocks(dict[str, tuple[float, int]]):
    """Each spelling of a time of day, as its seconds (NaN if it is none) and its zone."""

    def __init__(self, zones: _Zones, station: tzinfo) -> None:
        self._zones = zones
        self._station = station
        self._of_ending: dict[str, int | None] = {"": _UNSTATED}

    def _zone(self, ending: str) -> int | None:
        if ending not in self._of_ending:
            stated = read_zone(ending, IN_CELLS, self._station)
            is_zone = stated.zone and not ending[0].isdigit()
            is_zone_like = re.fullmatch("[A-Z]{2,4}T", ending)
            self._of_ending[ending] = self._zones[stated] if is_zone or is_zone_like else None
        return self._of_ending[ending]

    def __missing__(self, text: str) -> tuple[float, int]:
        if len(self) > DAY:
            self.clear()
            self._of_ending = {"": _UNSTATED}
        clock = parse_clock(text)
        zone = self._zone(clock.ending) if clock else None
        self[text] = (math.nan, _UNSTATED) if not clock or zone is None else (clock.seconds, zone)
        return self[text]


class TimeColumn:
    """Finds a table's times, and reads them into UTC."""

    def __init__(
        self,
        table: TableFile,
        zone: tzinfo,
        given_zone: tzinfo | None = None,
        headers: Sequence[str] = (),
    ) -> None:
        """Times with no zone of their own are in `given_zone`, else the file's, else `zone`."""
        self._table = table
        self._station = zone
        self._given = given_zone and StatedZone(given_zone, str(given_zone), OPTION)
        self._headers = headers
        self._dates = _Dates()
        self._zones = _Zones()
        self._clocks = _Clocks(self._zones, zone)
        self._days = np.empty(0)
        self._last_row = -1, math.nan  # its date, and its seconds of the day
        self._written_orders: set[DateOrder | None] = set()  # as in a header's "MM/DD/YYYY"
        self._zone_clocks: dict[int, ZoneClock] = {}
        self._section: Section | None = None
        self._section_zone = _UNSTATED
        self.layout = TimeLayout()

    def _enter(self, chunk: Chunk) -> None:
        """Take up the header that this chunk is under."""
        section = chunk.section
        if section is self._section:
            return
        if self._section is None or section.columns != self._section.columns:
            self.layout = find_times(self._table, chunk.start(), self._headers)
        self._section = section
        self._section_zone = self._zones[self._given or self._zone_of(section)]
        dated = self.layout.columns[0]
        texts = [dated.header, dated.stated_unit or "", *chain.from_iterable(section.preambles)]
        self._written_orders.add(next(filter(None, map(order_in, texts)), None))
        account = self._table.account
        account.use(*self.layout.columns)
        chosen = f" ({OPTION})" if self._headers else ""
        account.tell("time", f"= {self.layout.names}{chosen}")

    def _zone_of(self, section: Section) -> StatedZone:
        dated = [column for part, column in self.layout.parts.items() if part != "zone"]
        in_headers = (zone_in_header(c.header, c.stated_unit, self._station) for c in dated)
        above = (zone_above(lines, self._station) for lines in section.preambles)
        if stated := next(filter(None, chain(in_headers, above)), None):
            return stated
        names = {plain(column.header) for column in section.columns}
        if {"measure", "datetime"} <= names:
            doubt = "the Environment Agency's files are thought to be in GMT"
            return StatedZone(self._station, str(self._station), DEFAULT, UTC, doubt)
        return StatedZone(self._station, str(self._station), DEFAULT)

    def _read_regular(self, cells: Sequence[str]) -> _Parsed | None:
        """A short cut for stamps of one width, with HH:MM or HH:MM:SS and one ending."""
        shape = _REGULAR.fullmatch(cells[0])
        text = "\n".join(cells) + "\n"
        if not shape or not text.isascii() or len(text) != (len(cells[0]) + 1) * len(cells):
            return None
        # A row of characters for each stamp.
        grid = np.frombuffer(text.encode(), np.uint8).reshape(len(cells), -1)
        cut = shape.end("date")
        count = 6 if shape["seconds"] else 4
        places = [cut + at for at in _DIGIT_PLACES[:count]]
        fixed = grid[:, [at for at in range(cut, grid.shape[1]) if at not in places]]
        digits = grid[:, places] - np.uint8(ord("0"))
        if (fixed != fixed[0]).any() or (digits > _HIGHEST_DIGITS[:count]).any():
            return None
        seconds = digits @ np.array(_DIGIT_SECONDS[:count])
        if seconds.max() >= DAY:
            return None
        dates = np.ascontiguousarray(grid[:, :cut]).view(f"S{cut}").ravel()
        starts = np.flatnonzero(np.append(True, dates[1:] != dates[:-1]))
        numbers = [self._dates[cells[start][:cut]] for start in starts.tolist()]
        runs = np.diff(starts, append=len(cells))
        midnight = "00:00:00" if shape["seconds"] else "00:00"
        fraction, zone = self._clocks[midnight + shape["ending"]]
        if math.isnan(fraction):
            return None
        return _Parsed(np.repeat(numbers, runs), seconds + fraction, zone)

    def _read_any(self, chunk: Chunk) -> _Parsed:
        dates, clocks = self.layout.texts(chunk)
        numbers = np.fromiter(map(self._dates.__getitem__, dates), np.int64)
        pairs = chain.from_iterable(map(self._clocks.__getitem__, clocks))
        seconds, zones = np.fromiter(pairs, float).reshape(-1, 2).T
        return _Parsed(numbers, seconds, zones)

    def _carry_dates(self, cells: Sequence[str], parsed: _Parsed) -> None:
        """People write a date once, and leave it blank for as long as the time of day rises."""
        dates, seconds, _ = parsed
        for at in np.flatnonzero(dates < 0).tolist():
            date, before = (dates[at - 1], seconds[at - 1]) if at else self._last_row
            if not cells[at].strip() and seconds[at] > before:
                dates[at] = date
        self._last_row = dates[-1], seconds[-1]

    def _zones_of_rows(self, chunk: Chunk) -> np.ndarray | int:
        """For the stamps that have none of their own."""
        if (column := self.layout.parts.get("zone")) is None:
            return self._section_zone
        cells = chunk.cells[column.index]
        known = {}
        for cell in set(cells):
            stated = read_zone(cell, f'file: column "{column.label}"', self._station)
            is_fixed = stated.zone and not stated.rival and stated.zone.utcoffset(None) is not None
            is_used = cell.strip() and (is_fixed or not self._given)
            known[cell] = self._zones[stated] if is_used else self._section_zone
        return np.fromiter(map(known.__getitem__, cells), np.int32)

    def read(self, chunk: Chunk) -> Records:
        """A stamp for each row. Its `seconds` are NaN where the row has no readable time."""
        stamps = np.empty(len(chunk.lines), STAMP)
        if not len(stamps):
            return stamps
        self._enter(chunk)
        parts = self.layout.parts
        cells = chunk.cells[self.layout.columns[0].index]
        parsed = None
        if parts.keys() <= {"stamp", "clock", "zone", "ms"} and not self.layout.clock_form:
            if clock := parts.get("clock"):
                cells = list(map(" ".join, zip(cells, chunk.cells[clock.index], strict=True)))
            parsed = self._read_regular(cells)
        parsed = parsed or self._read_any(chunk)
        if "stamp" in parts and "clock" in parts:
            self._carry_dates(chunk.cells[parts["stamp"].index], parsed)
        stamps["line"] = chunk.lines
        stamps["date"] = parsed.dates
        stamps["seconds"] = np.where(parsed.dates < 0, np.nan, parsed.seconds)
        stamps["zone"] = np.where(parsed.zones < 0, self._zones_of_rows(chunk), parsed.zones)
        if column := parts.get("ms"):
            size = 0.1 if "100" in column.header else 0.001  # Solinst has a column "100 ms"
            extra = read_numbers(chunk.cells[column.index], ".")[0] * size
            stamps["seconds"] += np.where((extra < 1) & (stamps["seconds"] % 1 == 0), extra, 0)
        if len(unreadable := np.flatnonzero(np.isnan(stamps["seconds"]))):
            first = unreadable[0]
            example = " ".join(chunk.cells[column.index][first] for column in self.layout.columns)
            self._table.skipped.add_lines(NO_TIME, chunk.lines[unreadable], example)
        return stamps

    def settle_dates(self, stated: DateOrder | None) -> None:
        """Choose the order of day, month and year, once every row has been read."""
        readings = self._dates.readings
        candidates = [stated] if stated else DATE_ORDERS
        orders = [order for order in candidates if all(order in own for own in readings)]
        if not orders:
            self._refuse_mixed_dates(stated)
        ambiguous = [
            text
            for text, own in zip(self._dates.texts, readings, strict=True)
            if len({own[order] for order in orders}) > 1
        ]
        written = [order for order in orders if self._written_orders == {order}]
        if not ambiguous:
            order = orders[0]
        elif written:
            order = written[0]
            self._table.account.tell("time", f"dates {order} (file)")
        elif "dmy" in orders and all("." in text for text in ambiguous):
            order = "dmy"  # no country writes the month first with dots
        else:
            options = " or ".join(map(self._table.options.how_date_order, orders))
            raise InputError(
                f'{self._table.path}: the date "{ambiguous[0]}" is ambiguous, as nothing in the '
                f"file tells whether the day or the month comes first; settle it with {options}"
            )
        self._days = np.array([own[order] for own in readings], float)

    def _refuse_mixed_dates(self, stated: DateOrder | None) -> NoReturn:
        readings = self._dates.readings
        texts = self._dates.texts
        expected = stated or next(iter(readings[0]))
        odd = next(text for text, own in zip(texts, readings, strict=True) if expected not in own)
        model = f"in {self._table.options.how_date_order(stated)}" if stated else f'of "{texts[0]}"'
        raise InputError(
            f'{self._table.path}: "{odd}" does not fit the order of day and month {model}; '
            "write every date the same way"
        )

    def local_times(self, stamps: Records) -> Floats:
        return self._days[stamps["date"]] * DAY + stamps["seconds"]

    def utc_times(self, stamps: Records, local: Floats) -> Floats:
        """Seconds since 1970. Call it on the rows in the order in which they were logged."""
        utc = local.copy()
        stated = list(self._zones)
        for number in np.flatnonzero(np.bincount(stamps["zone"])).tolist():
            if number not in self._zone_clocks:
                own = stated[number]
                is_settled = own.zone and not own.rival
                chosen = own if is_settled else self._given or own
                self._zone_clocks[number] = ZoneClock(self._table, chosen)
            rows = stamps["zone"] == number
            utc[rows] -= self._zone_clocks[number].offsets(local[rows], stamps["line"][rows])
        return utc

    def finish(self) -> None:
        """Raise what only the last row could have settled, and tell which zones were used."""
        for clock in self._zone_clocks.values():
            clock.finish()
