"""Gives each row a date and a time of day, however its columns split them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from stillwell.files.columns import Column, plain
from stillwell.files.sections import Chunk
from stillwell.files.timestamps import DAY, full_year, split_stamps

# Times of a row's handling, or of the whole series, rather than of its reading.
_OF_HANDLING = re.compile(
    r"receiv|recept|recu|modif|creat|updat|insert|export|upload|ingest|import|transmi|serie$"
    r"|^dateprod|^datemaj|^start$|^stop$"
)
HALVES = ("am", "pm")


def whole_number(cell: str) -> str:
    """Without the ".0" that some programs add to a whole number."""
    return re.sub(r"[.,]0+$", "", cell.strip())


def _from_day_of_year(year: str, day: str) -> str:
    if not (re.fullmatch(r"[12][0-9]{3}", year) and re.fullmatch(r"[0-9]{1,3}", day)):
        return ""
    found = date(int(year), 1, 1) + timedelta(int(day) - 1)
    return str(found) if found.year == int(year) else ""


def _as_clock(cell: str, form: str) -> str:
    """A time of day that is written with no colon."""
    cell = cell.strip()
    if form == "dots":
        return cell.replace(".", ":", 2)
    if form == "share of a day" and re.fullmatch(r"0([.,]\d+)?", cell):
        minutes, seconds = divmod(round(float(cell.replace(",", ".")) * DAY), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if not (digits := whole_number(cell)).isdigit() or len(digits) > len(form):
        return ""
    digits = digits.zfill(len(form)).ljust(6, "0")
    return f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"


@dataclass
class TimeLayout:
    """Columns by the part that they hold: "stamp", "clock", "year", "zone" and so on."""

    parts: dict[str, Column] = field(default_factory=dict)
    # Of a clock with no colon: "hh", "hhmm", "hhmmss", "dots" or "share of a day". It is "dated"
    # if a spreadsheet has put a date of its own before each.
    clock_form: str | None = None

    @property
    def columns(self) -> list[Column]:
        return list(self.parts.values())

    @property
    def names(self) -> str:
        """The columns, as messages give them."""
        return " + ".join(f'"{column.label}"' for column in self.columns)

    @property
    def is_of_handling(self) -> bool:
        return bool(_OF_HANDLING.search(plain(self.columns[0].name)))

    def texts(self, chunk: Chunk) -> tuple[Sequence[str], Sequence[str]]:
        """Each row's date, and its time of day."""
        cells = {part: chunk.cells[column.index] for part, column in self.parts.items()}
        clocks: Sequence[str] = ["00:00"] * len(chunk.lines)
        dates: Sequence[str]
        if "stamp" in cells:
            dates, clocks = split_stamps(cells["stamp"])
        elif "day of year" in cells:
            years = map(full_year, map(whole_number, cells["year"]))
            dates = list(map(_from_day_of_year, years, map(whole_number, cells["day of year"])))
        else:
            years = map(full_year, map(whole_number, cells["year"]))
            days = zip(
                years,
                map(whole_number, cells["month"]),
                map(whole_number, cells["day"]),
                strict=True,
            )
            dates = list(map("-".join, days))
        if "clock" in cells:
            clocks = self._clocks(cells["clock"])
        if "minute" in cells:
            pairs = zip(clocks, map(whole_number, cells["minute"]), strict=True)
            clocks = [f"{clock[:3]}{minute.zfill(2)}:00" for clock, minute in pairs]
        if "second" in cells:
            pairs = zip(clocks, map(whole_number, cells["second"]), strict=True)
            clocks = [f"{clock[:6]}{second.zfill(2)}" for clock, second in pairs]
        if "half" in cells:
            halves = {cell: plain(cell) for cell in set(cells["half"])}
            pairs = zip(clocks, map(halves.__getitem__, cells["half"]), strict=True)
            clocks = [f"{clock} {half}" if half in HALVES else "" for clock, half in pairs]
        return dates, clocks

    def _clocks(self, cells: Sequence[str]) -> Sequence[str]:
        if self.clock_form == "dated":
            return split_stamps(cells)[1]
        if self.clock_form is None:
            return cells
        known = {cell: _as_clock(cell, self.clock_form) for cell in set(cells)}
        return list(map(known.__getitem__, cells))
