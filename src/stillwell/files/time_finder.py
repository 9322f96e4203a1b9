"""Finds the columns that hold a table's times."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, timedelta
from typing import NamedTuple

from stillwell.errors import InputError
from stillwell.files.columns import Column, listed, plain, words_of
from stillwell.files.sections import Chunk
from stillwell.files.table_file import TableFile
from stillwell.files.time_layout import HALVES, TimeLayout, whole_number
from stillwell.files.timestamps import DAY, date_readings, parse_clock, split_stamps
from stillwell.files.vocabulary import names_time
from stillwell.files.zones import StatedZone, names_local_time, zone_in_header

_PART_OF = {
    name: part
    for part, names in {
        "year": "year yr yyyy yy annee an jahr ano anno jaar yearrtm",
        "month": "month mon mo mois monat mes mese maand",
        "day": "day dd dy jour tag dia giorno dag dayrtm",
        "day of year": "doy dayofyear jday julianday julian yday",
        "hour": "hour hours hr hh heure stunde hora ora uur",
        "minute": "minute minutes min mi mn minuto",
        "second": "second seconds sec ss seconde sekunde",
        "ms": "ms msec millisecond milliseconds millitm 100ms",
        "half": "ampm meridiem",
        "zone": "tzcd timezone tz timezonecd utcoffset gmtoffset tzoffset fuseau zeitzone",
    }.items()
    for name in names.split()
}
_IN_ORDER = ("year", "month", "day", "clock", "minute", "second")
_HOW = "name the right one with --time HEADER"
# The day that a spreadsheet gives to a time of day alone.
_NO_DATE = re.compile(r"1899.12.3|1900.01.0|3[01].12.1899|0?[01].0?1.1900")
# Zones differ from UTC by half hours, up to so many seconds.
_WIDEST_OFFSET = 14 * 3600


def _clock_form(cells: Sequence[str]) -> str | None:
    """How a column that is named as a time writes it, with no colon."""
    if all(re.fullmatch(r"\d\d?\.[0-5]\d\.\d\d", cell) for cell in cells):
        return "dots"
    if all(re.fullmatch(r"[0-9]{1,6}", whole_number(cell)) for cell in cells):
        longest = max(len(whole_number(cell)) for cell in cells)
        if longest <= 2 and all(int(whole_number(cell)) <= 24 for cell in cells):
            return "hh"
        return "hhmm" if longest <= 4 else "hhmmss"
    if all(re.fullmatch(r"0([.,]\d+)?", cell) for cell in cells) and max(map(len, cells)) > 4:
        return "share of a day"
    if all(re.fullmatch(r"\d\d?\.[0-5]\d", cell) for cell in cells):
        # 10.25 and 10.50 could as well be decimal hours.
        minutes = {cell[-2:] for cell in cells}
        return None if minutes <= {"00", "25", "50"} and minutes != {"00"} else "dots"
    return None


class _ClockColumn(NamedTuple):
    column: Column
    form: str | None  # as `TimeLayout.clock_form`


class _Instant(NamedTuple):
    local: tuple[float, ...]  # under each order of day and month that fits
    offset: float  # NaN if neither its cell nor its header states one


def _mostly(verdicts: Sequence[object]) -> bool:
    return 2 * sum(map(bool, verdicts)) > len(verdicts)


class _Finder:
    """Weighs the columns of a sample. `is_named` says that the user chose them."""

    def __init__(self, table: TableFile, sample: Chunk, columns: list[Column], is_named: bool):
        self._path = table.path
        self._sample = sample.start(60)
        self._is_named = is_named
        self.stamps: list[Column] = []
        self._dates: list[Column] = []
        self._clocks: list[_ClockColumn] = []
        self._parts: dict[str, Column] = {}
        for column in columns:
            self._sort(column)
        for column in sample.section.columns:
            self._note_part(column)

    def _sort(self, column: Column) -> None:
        """Put it among the whole stamps, the dates or the times of day, if it is any."""
        cells = self._sample.filled(column)
        is_named = self._is_named or names_time(column.header)
        is_named |= bool(re.match(r"hhmm|hourmin|hrmn", plain(column.name)))
        is_named |= _PART_OF.get(plain(column.name)) == "hour"
        if not cells or _PART_OF.get(plain(column.name)) == "zone" or "Elapsed" in column.header:
            return
        is_number = bool(re.fullmatch(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", cells[0]))
        dates, clocks = split_stamps(cells)
        form = _clock_form(cells) if is_named or not is_number else None
        if all(map(_NO_DATE.match, cells)):
            self._clocks.append(_ClockColumn(column, "dated"))
        elif form and (self._dates or not _mostly([date_readings(text) for text in dates])):
            self._clocks.append(_ClockColumn(column, form))
        elif (is_named or not is_number) and _mostly([date_readings(text) for text in dates]):
            if any(text.strip(" T").strip("0:.") for text in clocks):
                self.stamps.append(column)
            else:
                self._dates.append(column)
        elif _mostly([parse_clock(cell) for cell in cells]):
            self._clocks.append(_ClockColumn(column, None))

    def _note_part(self, column: Column) -> None:
        """Keep it if it holds one part of a time, such as the year."""
        cells = self._sample.filled(column)
        part = _PART_OF.get(plain(column.header)) or _PART_OF.get(plain(column.name))
        if column.header.lower() == "mm" and self._parts.keys() & {"year", "day"}:
            part = "minute" if "hour" in self._parts else "month"
        elif cells and (part == "half" or _mostly([plain(cell) in HALVES for cell in cells])):
            part = "half"
        elif part is None and words_of(column.header)[-2:] == ["tz", "cd"]:
            part = "zone"
        elif part not in ("zone", "month") and not _mostly(
            [whole_number(c).isdigit() for c in cells]
        ):
            part = None
        if part:
            self._parts.setdefault(part, column)

    def _in_parts(self) -> dict[str, Column]:
        """The date, if it has a column for each part."""
        parts = self._parts
        if "year" in parts and "month" in parts and "day" in parts:
            return {part: parts[part] for part in ("year", "month", "day")}
        if "year" in parts and (day := parts.get("day of year")):
            return {"year": parts["year"], "day of year": day}
        return {}

    def _split_layouts(self) -> list[TimeLayout]:
        """Each date with each time of day, or alone if there is none."""
        dates = [{"stamp": column} for column in self._dates] or [self._in_parts()]
        clocks = [own for own in self._clocks if own.form in (None, "dated")] or self._clocks
        named = [own for own in clocks if names_time(own.column.header)] or clocks
        layouts = []
        for day in filter(None, dates):
            timed = [TimeLayout(day | {"clock": column}, form) for column, form in named]
            layouts += timed or [TimeLayout(day)]
        return layouts

    def _candidates(self) -> list[TimeLayout]:
        whole = [TimeLayout({"stamp": column}) for column in self.stamps]
        split = self._split_layouts()
        for layout in whole + split:
            extras = ["zone", "half", "ms"]
            if layout.clock_form == "hh" and "minute" in self._parts:
                extras += ["minute", "second"]
            layout.parts |= {part: self._parts[part] for part in extras if part in self._parts}
        return whole + [own for own in split if not any(self._is_part(own, w) for w in whole)]

    def _is_part(self, split: TimeLayout, whole: TimeLayout) -> bool:
        """Whether it is only the date or the hour of a whole time beside it."""
        if "minute" in split.parts or ("clock" in split.parts and split.clock_form != "hh"):
            return False
        pairs = zip(split.texts(self._sample)[0], whole.texts(self._sample)[0], strict=True)
        shared = (date_readings(one).items() & date_readings(two).items() for one, two in pairs)
        return not whole.is_of_handling or all(shared)

    def _instants(self, layout: TimeLayout) -> list[_Instant]:
        instants = []
        in_header = self._header_zone(layout)
        fixed = in_header and in_header.zone and in_header.zone.utcoffset(None)
        offset = fixed.total_seconds() if isinstance(fixed, timedelta) else math.nan
        for day, text in zip(*layout.texts(self._sample), strict=True):
            clock = parse_clock(text)
            local = [days * DAY + clock.seconds for days in date_readings(day).values() if clock]
            own = clock.offset if clock else math.nan
            instants.append(_Instant(tuple(local), offset if math.isnan(own) else own))
        return instants

    @staticmethod
    def _header_zone(layout: TimeLayout) -> StatedZone | None:
        found = (zone_in_header(c.header, c.stated_unit, UTC) for c in layout.columns[:2])
        return next((own for own in found if own and not names_local_time(own.text)), None)

    def _states_zone(self, layout: TimeLayout) -> int:
        """2 if its cells do, 1 if its header does."""
        clocks = map(parse_clock, layout.texts(self._sample)[1])
        if _mostly([clock and not math.isnan(clock.offset) for clock in clocks]):
            return 2
        return int(self._header_zone(layout) is not None)

    def _agree(self, best: TimeLayout, other: TimeLayout) -> bool:
        """Whether they give the same times, but for the spelling and the zone."""
        may_be_local = self._states_zone(best) > 0
        others = self._instants(other)
        has_seconds = any(time % 60 for own in others for time in own.local)
        for one, two in zip(self._instants(best), others, strict=True):
            gaps = [first - second for first in one.local for second in two.local]
            if not math.isnan(shift := one.offset - two.offset):
                gaps = [gap - shift for gap in gaps]
            elif may_be_local:
                gaps = [gap % 1800 if abs(gap) <= _WIDEST_OFFSET else gap for gap in gaps]
            if gaps and min(map(abs, gaps)) >= (1 if has_seconds else 60):
                return False
        return True

    def choose(self) -> TimeLayout:
        layouts = self._candidates()
        if not layouts:
            headers = listed(column.label for column in self._sample.section.columns)
            raise InputError(
                f"{self._path}: none of its columns ({headers}) holds dates; {_HOW}, or "
                'add a column "time", with values such as 2026-03-01 14:30'
            )
        if len(layouts) == 1:
            return layouts[0]
        readings = [own for own in layouts if not own.is_of_handling]
        layouts = readings or layouts
        moving = [own for own in layouts if len({at for at, _ in self._instants(own)}) > 1]
        best, *others = sorted(moving or layouts, key=self._states_zone, reverse=True)
        if not all(self._agree(best, other) for other in others):
            rivals = (own.parts.get(part) for own in (best, *others) for part in ("stamp", "clock"))
            names = listed(dict.fromkeys(column.label for column in rivals if column))
            raise InputError(f"{self._path}: columns {names} hold differing times; {_HOW}")
        return best


def find_times(table: TableFile, sample: Chunk, headers: Sequence[str] = ()) -> TimeLayout:
    """`headers` are those that the user names; what they leave out is looked for."""
    columns = sample.section.columns
    if not headers:
        return _Finder(table, sample, columns, False).choose()
    named = [table.named(header, columns) for header in headers]
    are_unknown = len(named) > 2 and not any(plain(own.name) in _PART_OF for own in named)
    if are_unknown and re.fullmatch(
        r"[12]\d{3}", whole_number("".join(sample.filled(named[0], 1)))
    ):
        return TimeLayout(dict(zip(_IN_ORDER, named, strict=False)), "hh")
    if len(named) == 1 and not _Finder(table, sample, named, True).stamps:
        # A date is named without its time of day, or the other way round.
        is_date = _mostly([date_readings(cell) for cell in sample.filled(named[0])])
        stamps = _Finder(table, sample, columns, False).stamps
        for column in columns:
            cells = sample.filled(column)
            is_other_half = _mostly([date_readings(cell) for cell in cells]) != is_date
            if column not in stamps and is_other_half and names_time(column.header):
                named.append(column)
    return _Finder(table, sample, named, True).choose()
