"""Time zones as files state them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stillwell.files.account import ABOVE_HEADER, DEFAULT, IN_HEADER
from stillwell.files.columns import plain

# Only those with one meaning in practice: IST, for one, has three.
_HOURS: dict[str, float] = {"Z": 0, "UTC": 0, "UT": 0, "TU": 0, "GMT": 0, "WET": 0, "WEST": 1}
_HOURS |= {"BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "HST": -10}
_HOURS |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS |= {"AKST": -9, "AKDT": -8, "AST": -4, "ADT": -3, "NST": -3.5, "NDT": -2.5, "SAST": 2}
_HOURS |= {"AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "AWST": 8, "NZST": 12, "NZDT": 13}
_HOURS |= {"JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "MSK": 3, "BRT": -3}


class _Region(NamedTuple):
    """Places whose clocks change together."""

    key: str
    winter: str
    summer: str
    spelt: str  # a pattern for the plain name that Windows gives it, in several languages


_REGIONS = (
    _Region("Australia/Sydney", "AEST", "AEDT", "aus(tralian)?eastern"),
    _Region("Australia/Adelaide", "ACST", "ACDT", "cenaustralia|australiancentral"),
    _Region("Pacific/Auckland", "NZST", "NZDT", "newzealand"),
    _Region(
        "Europe/Paris",
        "CET",
        "CEST",
        "centraleurope(an)?|weurope|romance|mitteleuropaische|westeuropaische|parismadrid",
    ),
    _Region("Europe/Berlin", "MEZ", "MESZ", "amsterdamberlin|brusselscopenhagen"),
    _Region("Europe/Helsinki", "EET", "EEST", "easterneuropean|eeurope|fle|gtb"),
    _Region("Europe/London", "GMT", "BST", "gmt(?=standard|daylight)|british|dublinedinburgh"),
    _Region("Europe/Lisbon", "WET", "WEST", "westerneuropean"),
    _Region("America/St_Johns", "NST", "NDT", "newfoundland"),
    _Region("America/Halifax", "AST", "ADT", "atlantic"),
    _Region("America/New_York", "EST", "EDT", "(us)?eastern"),
    _Region("America/Chicago", "CST", "CDT", "(us)?central"),
    _Region("America/Denver", "MST", "MDT", "mountain"),
    _Region("America/Los_Angeles", "PST", "PDT", "pacific"),
    _Region("America/Anchorage", "AKST", "AKDT", "alaskan?"),
)
_OFFSET = re.compile(
    r"(?:UTC|GMT|TU)?\s*(?P<sign>[-+±]|(?<=[CT])(?=0))\s*(?P<hours>\d\d?)"
    r"(?:[:H]?(?P<minutes>[0-5]\d)(?::00)?|\.(?P<tenths>[05])0?)?\s*H?"
)
_MOST_HOURS = 14
_BARE_NUMBER = re.compile(r"[-+−]?\d{1,5}(\.\d+)?")
_HOURS_AND_MINUTES = re.compile(r".0\d{3}|.1\d[03]0")  # as in -0500 and +1030
_WRITTEN = re.compile(
    r"(?i:(?<![a-z])(?:UTC|GMT|TU)\s*[-+−±]\s*\d[\d:.]*(?<![.:]))"
    r"|\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|Etc|US|Canada)/[\w/+-]+"
    r"|(?<![A-Z])(?:[A-Z]{3,4}\s?/\s?[A-Z]{3,4}|[A-Z]{2,4})(?![A-Za-z])"
    r"|(?<![a-z])(?:utc|gmt|Utc)(?![a-z])"
    r"|(?i:\b(?:[a-zä]+\.? ){1,2}(?:standard|daylight|summer|mean|universal)(?: savings?)? time)"
    r"|(?i:\b(?:eastern|central|mountain|pacific) time)"
)
_KEY = re.compile(
    r"(?i)(?:time[\s_]?zone|\btz\b|(?:utc|gmt|time)[\s_]?offset|offset from (?:utc|gmt)"
    r"|instrument number(?=\s*=\s*UTC)"  # where Diver-Office keeps it
    r"|fuseau(?: horaire)?|zeitzone|zeitbezug|zona horaria|tijdzone)"
    r"(?:[\s_]?(?:name|id|\(\w+\)))?\s*"
    r"(?:[:=,;\t]|\bis\b)[\s:=,;]*(?P<value>[^,;\t]*)"
)
# As R and other programs rewrite "GMT-04:00" and "GMT+04:00" alike.
_SIGN_LOST = re.compile(r"(?i)(utc|gmt)[._ ]+(0[1-9]|1[0-4])[._:]?[034][05](?!\d)")
_OF_TIMES = re.compile(
    r"(?i)\b(?:times?|timestamps?|dates?|heures?|horodatages?|zeit(?:en|angaben)?|horas?)\b"
    r"(?:\s+(?:are|is|shown|given|expressed|reported|recorded|stamps?|in|en|sont))+\s*:?\s*\(?$"
)
_ALSO_WORDS = ("WET", "WEST", "EST", "UT", "TU", "AST", "PST", "CST", "BST", "NST")
_LOCAL = ("local", "localtime", "lstldt", "lt", "heurelocale", "ortszeit", "browser", "default")


class StatedZone(NamedTuple):
    """A zone, and where it was stated."""

    zone: tzinfo | None  # None if `text` cannot be read
    text: str
    origin: str
    # Another zone that the file may mean. Times on which the two disagree need the user's word.
    rival: tzinfo | None = None
    rival_text: str = ""


def _fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours))


@lru_cache(maxsize=64)
def parse_zone(text: str) -> tzinfo | None:
    """A zone from "Europe/Paris", "UTC+1", "-04:00" or "EDT". None if it is none of those."""
    name = text.strip(" []()").replace("−", "-")
    if name.upper() in _HOURS:
        return _fixed(_HOURS[name.upper()])
    if written := _OFFSET.fullmatch(name.upper()):
        hours = int(written["hours"]) + int(written["minutes"] or 0) / 60
        hours += int(written["tenths"] or 0) / 10
        if hours > _MOST_HOURS:
            return None
        return _fixed(-hours if written["sign"] == "-" else hours)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _seasons(zone: tzinfo) -> dict[str | None, timedelta | None]:
    """Its offsets by their names, in January and July of a recent year."""
    moments = (datetime(2025, month, 15, tzinfo=UTC).astimezone(zone) for month in (1, 7))
    return {moment.tzname(): moment.utcoffset() for moment in moments}


def _region_zone(region: _Region, station: tzinfo) -> tzinfo:
    zone = ZoneInfo(region.key)
    return station if list(_seasons(station).values()) == list(_seasons(zone).values()) else zone


def _spelt_out(text: str, origin: str, station: tzinfo) -> StatedZone | None:
    name = plain(re.sub(r"^\(.*?\)|^(?i:in|are|is) ", "", text.strip()))
    if re.fullmatch(r"(greenwichmean|(coordinated)?universal)time", name):
        return StatedZone(UTC, text, origin)
    season = r"(standard|daylight(?:savings?)?|summer|sommer|normal)?"
    for region in _REGIONS:
        ending = r"(?:time|zeit)?(?:uscanada|bern\w+|lisbon\w+|madrid\w+)?"
        if spelt := re.fullmatch(rf"(?:{region.spelt})(?P<season>{season}){ending}", name):
            zone = _region_zone(region, station)
            if not spelt["season"]:
                return StatedZone(zone, text, origin)
            # Windows calls a zone by its winter name all year, whereas people mean the offset.
            is_winter = spelt["season"] in ("standard", "normal")
            fixed = _fixed(_HOURS[region.winter if is_winter else region.summer])
            return StatedZone(fixed, text, origin, zone, f'"{text}" may also mean {zone}')
    return None


def names_local_time(text: str) -> bool:
    return plain(text) in _LOCAL


def _bare_offset(number: float) -> tzinfo | None:
    """From a number of hours, minutes or seconds: the first of those that gives a real zone."""
    for per_hour in (1, 60, 3600):
        hours = number / per_hour
        if abs(hours) <= _MOST_HOURS:
            return _fixed(hours) if hours % 0.25 == 0 else None
    return None


def read_zone(text: str, origin: str, station: tzinfo) -> StatedZone:
    """From text that is known to state a zone."""
    text = text.strip(" \"'")
    name = text.strip("()[]")
    if names_local_time(name):
        return StatedZone(station, text, origin)
    if offset := _seasons(station).get(name.upper()):  # so that CST is China's in China
        return StatedZone(timezone(offset), text, origin)
    if _BARE_NUMBER.fullmatch(name) and not _HOURS_AND_MINUTES.fullmatch(name):
        return StatedZone(_bare_offset(float(name.replace("−", "-"))), text, origin)
    pair = set(re.split(r"\s?/\s?", name.upper()))
    for region in _REGIONS:
        if pair == {region.winter, region.summer}:
            return StatedZone(_region_zone(region, station), text, origin)
    if zone := parse_zone("CET" if pair == {"MET", "CET"} else name):
        return StatedZone(zone, text, origin)
    if spelt := _spelt_out(text, origin, station):
        return spelt
    return next(_named_in(text, origin, station), StatedZone(None, text, origin))


def _named_in(text: str, origin: str, station: tzinfo) -> Iterator[StatedZone]:
    for found in _WRITTEN.finditer(text):
        if found[0] != text.strip() and (own := read_zone(found[0], origin, station)).zone:
            yield own


def zone_in_header(header: str, unit: str | None, station: tzinfo) -> StatedZone | None:
    """The zone in a header such as "Date Time, GMT-04:00" or "time_est", or in the row under it."""
    origin = IN_HEADER
    text = f"{header} ({unit})" if unit else header
    for bracketed in re.findall(r"[(\[]\s*(.*?)\s*[)\]]", text):
        found = read_zone(bracketed, origin, station)
        is_zone_like = re.fullmatch(r"[A-Z]{1,4}T(/[A-Z]+)?|[A-Z][a-z]+/[A-Z]\w{3,}", bracketed)
        if (found.zone and not bracketed.isdigit()) or (is_zone_like and bracketed != "TT"):
            return found
    if unsigned := _SIGN_LOST.search(text):
        return StatedZone(None, unsigned[0], origin)
    *_, last = re.split(r"[\s_,]+", text.strip())
    if named := next(_named_in(f"{text} ", origin, station), None):
        return named
    if last.upper() in _HOURS or re.fullmatch(r"[-+−]\d\d:?\d\d|(?i:utc|gmt)[-+].*", last):
        return read_zone(last, origin, station)
    return StatedZone(UTC, "UTC", origin) if re.search("(?i)utc|gmt", text) else None


def _declared(lines: Iterable[str], station: tzinfo) -> Iterator[StatedZone]:
    origin = ABOVE_HEADER
    for line in lines:
        keyed = _KEY.search(line)
        if keyed and (value := keyed["value"].strip()):
            yield read_zone(value, origin, station)
            continue
        for found in _WRITTEN.finditer(line):
            zone = read_zone(found[0], origin, station)
            before = line[: found.start()]
            if found[0].startswith("in "):  # as in "in Central Standard Time"
                before += "in "
            if zone.zone and _OF_TIMES.search(before):
                yield zone


def _mentioned(lines: Iterable[str], station: tzinfo) -> Iterator[tuple[StatedZone, str]]:
    for line in lines:
        for found in _WRITTEN.finditer(line):
            before = line[: found.start()]
            # The zone beside a time, such as that of the export, is that time's alone.
            if re.search(r"(\d:\d\d|\d{6})[\d:.]*\s*([AP]M)?[\s(\[]*$", before, re.IGNORECASE):
                continue
            if found[0] in _ALSO_WORDS and not re.search(r"(\(|\[|\bin )$", before):
                continue
            if (zone := read_zone(found[0], "file", station)).zone:
                yield zone, line


def zone_above(lines: Sequence[str], station: tzinfo) -> StatedZone | None:
    """What the lines above a header say of its times."""
    tidy = [line[:500].replace('"', "").strip(" #,;\t") for line in lines]
    # Win-Situ names the zone of its data after this line, as Windows does.
    if "Log Data:" in tidy:
        found = next(_declared(tidy[tidy.index("Log Data:") :], station), None)
        if found and "standard" in found.text.lower():
            return StatedZone(found.rival or found.zone, found.text, found.origin)
        if found:
            return found
    if declared := list(_declared(tidy, station)):
        first = next((own for own in declared if own.zone), declared[0])
        for other in declared:
            if other.zone and other.zone != first.zone:
                doubt = f'the file also names "{other.text}"'
                return first._replace(rival=other.zone, rival_text=doubt)
        return first
    for own, line in _mentioned(tidy, station):
        doubt = f'the file names "{own.text}" in "{line[:80]}"'
        return StatedZone(station, str(station), DEFAULT, own.zone, doubt)
    return None
