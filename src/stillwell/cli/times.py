"""Times as they are typed on the command line."""

import math
import re
import time
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from stillwell.errors import InputError

if TYPE_CHECKING:
    from stillwell.station.model import Point, Rating, StationFile

_DAYS_AGO = {"today": 0, "yesterday": 1}


def written_time(option: str, written: str, station: "StationFile") -> datetime:
    """An ISO time, a date, a month or a year; or a time of day, today or yesterday."""
    now = datetime.fromtimestamp(time.time(), station.settings.zone)
    text = written.strip()
    if text.lower() == "now":
        return now
    if re.match(r"\d\d?:", text):
        text = f"today {text}"
    word, _, rest = text.partition(" ")
    if word.lower() in _DAYS_AGO:
        text = f"{now.date() - timedelta(days=_DAYS_AGO[word.lower()])} {rest}".strip()
    if re.fullmatch(r"\d{4}(-\d\d)?", text):
        text = f"{text}-01-01"[:10]
    try:
        found = datetime.fromisoformat(re.sub(r"(?<=[ T])(?=\d:)", "0", text))
        station.settings.timestamp(found)
    except (ValueError, OverflowError):
        raise InputError(
            f'{option}: "{written}" is not a time; write 2026-03-01 or 2026-03-01T08:00, or such '
            'as 2026-03, yesterday or "today 08:00"'
        ) from None
    return found


def _moment(option: str, written: str | None, station: "StationFile", default: float) -> float:
    """Seconds since 1970, in the station's zone unless the time gives its own."""
    if written is None:
        return default
    return station.settings.timestamp(written_time(option, written, station))


def check_order(start: float, end: float) -> None:
    if start >= end:
        raise InputError("--to must be later than --from; the end itself is left out")


def time_range(station: "StationFile", start: str | None, end: str | None) -> tuple[float, float]:
    first = _moment("--from", start, station, -math.inf)
    last = _moment("--to", end, station, math.inf)
    check_order(first, last)
    return first, last


def rating_in_force(station: "StationFile", point: "Point", at: str | None) -> "Rating":
    """At the time that `--at` gives, or now."""
    return point.rating_at(_moment("--at", at, station, time.time()))
