"""Dates and times of day, in their usual spellings."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from operator import itemgetter
from typing import Literal, NamedTuple

from stillwell.files.columns import plain
from stillwell.files.zones import parse_zone

DateOrder = Literal["dmy", "mdy", "ymd"]
DATE_ORDERS: tuple[DateOrder, ...] = ("ymd", "dmy", "mdy")
DAY = 86400
_EPOCH = date(1970, 1, 1)
# Added to, since `fromtimestamp` stops at 2038 on many 32-bit systems.
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_EPOCH_DAYS = 25569

# English, French, German and Spanish, by the letters that tell them apart.
_MONTHS = (
    "jan ene", "feb fev", "mar mrz", "apr avr abr", "may mai", "jun juin", "jul juil",
    "aug aou ago", "sep", "oct okt", "nov", "dec dez dic",
)  # fmt: skip
_MONTH_OF = {start: month for month, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_CLOCK = re.compile(
    r"[\sT_,]*(?P<hour>\d\d?)\s?[:h]\s?(?P<minute>\d\d)(?:[:m](?P<second>\d\d(?:[.,]\d+)?)s?)?"
    r"\s*(?:(?P<half>[AP])\.?\s?M\b\.?|Uhr)?\s*(?P<rest>.*)",
    re.IGNORECASE,
)
# As in "+02:00[Europe/Paris]" or "-0400 (EDT)", where the offset says it all.
_AFTER_OFFSET = re.compile(r"(?<=[-+]\d\d:\d\d|.[-+]\d{4})\s*[\[(A-Z].*")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[\sT_-]?(\d\d)(\d\d)(\d\d)?\s*(\D.*)?")
_YEAR_LAST = re.compile(r"(.* \d\d?) (\d\d:\d\d\S*(?: [A-Z]+)?) (\d{4})\s*")
_CLOCK_FIRST = re.compile(r"\s*(\d\d?:\d\d[\d:.]*(?: ?[AP]M)?)[\s,]+(\d+[-/. ]\w+[-/. ]\d+)\s*")
_FORMATS: dict[DateOrder, re.Pattern[str]] = {
    "dmy": re.compile(r"(?i)\b(dd?|jj|tt)[-/.]mm?[-/.](yy|aa|jj)"),
    "mdy": re.compile(r"(?i)\bmm?[-/.](dd?|jj)[-/.](yy|aa)"),
    "ymd": re.compile(r"(?i)\b(yy|aa)+[-/.]mm?[-/.](d|jj)"),
}


class Clock(NamedTuple):
    """A time of day, and what follows it."""

    seconds: float  # since midnight
    offset: float  # in seconds, if a fixed zone follows it; else NaN
    ending: str  # a zone, if it is anything


def _split_without_colon(text: str) -> tuple[str, str]:
    """The date and the time of day in a stamp with no colon to find it by."""
    text = text.strip()
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, zone = compact.groups("")
        return day, f"{hour}:{minute}:{second or '00'}{zone}"
    if french := re.fullmatch(r"(.*\s)(\d\d?\s?h\s?\d\d.*)", text):
        return french[1], french[2]
    if dotted := re.fullmatch(r"(\S{6,}[\sT_]+)(\d\d?)[.-](\d\d)(?:[.-](\d\d))?(\s*\D.*)?", text):
        day, hour, minute, second, rest = dotted.groups("")
        return day, f"{hour}:{minute}:{second or '00'}{rest}"
    if bare := re.fullmatch(r"(\d+[-/.]\d+[-/.]\d+[\sT_]+)(\d\d)(\d\d)?(\d\d)?(\s*\D.*)?", text):
        day, hour, minute, second, rest = bare.groups("")
        return day, f"{hour}:{minute or '00'}:{second or '00'}{rest}"
    if number := re.fullmatch(
        r"([0-9]{5}|[0-9]{9,10}|1[0-9]{12}(?:[0-9]{3}){0,2})([.,][0-9]+)?", text
    ):
        value = float(text.replace(",", "."))
        # A spreadsheet's serial day is in local time; Unix time, in s, ms, µs or ns, is in UTC.
        if len(number[1]) == 5:
            moment = _UNIX_EPOCH + timedelta(seconds=round((value - _EXCEL_EPOCH_DAYS) * DAY))
            return f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S}"
        seconds = value / 10 ** max(len(number[1]) - 10, 0)
        moment = _UNIX_EPOCH + timedelta(seconds=round(seconds, 3))
        return f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S.%f}Z"
    return text, "00:00"


def _cut(cells: Sequence[str], start: int, end: int | None) -> list[str]:
    return list(map(itemgetter(slice(start, end)), cells))


def _split_one(cell: str) -> tuple[str, str]:
    if year_last := cell[:1].isalpha() and _YEAR_LAST.fullmatch(cell):
        return f"{year_last[1]} {year_last[3]}", year_last[2]
    colon = cell.find(":")
    if clock_first := colon < 4 and _CLOCK_FIRST.fullmatch(cell):
        return clock_first[2], clock_first[1]
    if colon > 2 and not re.search(r"\d{4}[-+]\d\d$", cell[:colon]):
        start = colon - 2 if cell[colon - 2].isdigit() else colon - 1
        return cell[:start], cell[start:]
    return _split_without_colon(cell)


def split_stamps(cells: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """Dates and times of day. Both repeat from row to row, so each is parsed once."""
    colon = cells[0].find(":") if cells and not _YEAR_LAST.fullmatch(cells[0]) else 0
    # Most often every cell has its first colon in the same place.
    if colon > 2 and "".join(_cut(cells, colon, colon + 1)) == ":" * len(cells):
        start = colon - 2
        if not "".join(_cut(cells, start - 1, start)).strip(" T"):
            return _cut(cells, 0, start), _cut(cells, start, None)
    parts = list(map(_split_one, cells))
    return [part[0] for part in parts], [part[1] for part in parts]


def parse_clock(text: str) -> Clock | None:
    written = _CLOCK.fullmatch(text)
    if not written:
        return None
    hour = int(written["hour"])
    minute = int(written["minute"])
    second = float((written["second"] or "0").replace(",", "."))
    if half := written["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half in "Pp" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 61 or seconds > DAY:
        return None
    ending = written["rest"] and _AFTER_OFFSET.sub("", f" {written['rest']}").strip()
    zone = parse_zone(ending) if ending else None
    offset = zone.utcoffset(None) if zone else None
    return Clock(seconds, float("nan") if offset is None else offset.total_seconds(), ending)


def order_in(text: str) -> DateOrder | None:
    """The order of a format such as MM/DD/YYYY, in English, French or German."""
    return next((order for order, form in _FORMATS.items() if form.search(text)), None)


def full_year(year: str) -> str:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    if len(year) != 2:
        return year
    return f"19{year}" if year > "68" else f"20{year}"


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    try:
        found = date(int(full_year(year)), int(month), int(day))
    except ValueError:
        return None
    return (found - _EPOCH).days if 1800 < found.year < 2200 else None


def date_readings(text: str) -> dict[DateOrder, int]:
    """The day, counted from 1970, under each order of day, month and year that makes it a date."""
    parts = re.findall(r"[0-9]+", text)
    words = [plain(word) for word in re.findall(r"[^\W\d_]{3,}", text)]
    months = [_MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3]) for word in words]
    if any(months) and len(parts) == 2:
        # The last name, since a day of the week comes first and "mardi" looks like March.
        month = str(next(filter(None, reversed(months))))
        year, day = parts if len(parts[0]) == 4 else reversed(parts)
        parts = [year.zfill(2), month, day]
        certain = _day_number(*parts)
    elif len(parts) == 1 and len(parts[0]) == 8:
        certain = _day_number(parts[0][:4], parts[0][4:6], parts[0][6:])
    elif len(parts) != 3 or ":" in text or text.lstrip().startswith(("#", "/")):
        return {}
    elif len(parts[0]) == 4:
        certain = _day_number(*parts)
    else:
        first, second, third = parts
        days = (
            _day_number(first, second, third),
            _day_number(third, second, first),
            _day_number(third, first, second),
        )
        return {order: day for order, day in zip(DATE_ORDERS, days, strict=True) if day is not None}
    return {} if certain is None else dict.fromkeys(DATE_ORDERS, certain)
