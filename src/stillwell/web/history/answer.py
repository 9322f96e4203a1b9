"""One view over one range, as JSON for the charts or as CSV."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from stillwell.formats.records_csv import text_cell
from stillwell.station.model import StationFile
from stillwell.totals.calendar import DAY, HOUR, Calendar, hour_start
from stillwell.totals.figures import Period
from stillwell.web.history import events
from stillwell.web.history.books import OpenBooks
from stillwell.web.history.from_hours import fill_from_hours
from stillwell.web.history.from_samples import refine_from_samples, width_for
from stillwell.web.history.series import Quantity, Row, Series, View
from stillwell.web.layout import Unit

_LONGEST_IN_HOURS = 45 * DAY
_CSV_HEADER = (
    "start,end,name,pump,quantity,unit,value,low,high,least,greatest,volume,volume_unit,"
    "at_least,coverage,flags"
)


@dataclass
class History:
    """A view with its rows."""

    view: View
    period: Period
    step: int  # the seconds in its finest rows


def read_history(
    station: StationFile, books: OpenBooks, view: View, period: Period, now: float
) -> History:
    calendar = Calendar.of(station.settings)
    phase = calendar.phase
    step = HOUR if period.end - period.start <= _LONGEST_IN_HOURS else DAY

    def bounds(time: float) -> Period:
        if step == DAY:
            start, end = calendar.bounds(calendar.day_of(time))
        else:
            start = hour_start(time, phase)
            end = start + HOUR
        # What is still to come is no gap.
        return Period(start, now if start < now < end else end)

    fill_from_hours(view.series, books, period, bounds)
    width = width_for(station, period)
    if width and refine_from_samples(view.series, books, period, width):
        return History(view, period, width)
    return History(view, period, step)


def _brief(value: object) -> object:
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _columns(series: Series) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for place, name in enumerate(Row._fields):
        values = [row[place] for row in series.rows]
        columns[name] = values if name in ("start", "end") else list(map(_brief, values))
    return {"quantity": series.quantity.value, "name": series.name, "pump": series.pump, **columns}


def as_chart_data(history: History, station: StationFile, books: OpenBooks) -> dict[str, Any]:
    period = history.period
    view = history.view
    spills, spill_marks = events.spills_in(books, period, view.spill_point)
    entries = events.logbook_in(station, period)
    log = [*spills, *entries, *events.others_in(books, period)]
    log.sort(key=lambda event: event["time"], reverse=True)
    return {
        "from": period.start,
        "to": period.end,
        "step": history.step,
        "series": list(map(_columns, view.series)),
        "crests": [
            [max(start, period.start), min(end, period.end), level]
            for start, end, level in view.crests
            if start < period.end and end > period.start
        ],
        "spills": spill_marks if view.spill_point else None,
        "logbook": [entry for entry in entries if not entry["undone"]],
        "events": log[: events.MOST_EVENTS],
        "has_more_events": len(log) > events.MOST_EVENTS,
    }


def _cell(value: float | None, unit: Unit) -> str:
    return "" if value is None else f"{value / unit.factor:.7g}"


def csv_lines(history: History, station: StationFile, units: dict[str, Unit]) -> Iterator[str]:
    """In the page's units, and in the station's time with its offset."""
    zone = station.settings.zone
    of_quantity = {
        Quantity.RAIN: units["rain"],
        Quantity.LEVEL: units["level"],
        Quantity.RUNNING: Unit("%", 0.01),
    }
    yield _CSV_HEADER
    for series in history.view.series:
        unit = of_quantity.get(series.quantity, units["flow"])
        names = [text_cell(series.name), text_cell(series.pump or ""), series.quantity, unit.name]
        for row in series.rows:
            times = [datetime.fromtimestamp(round(at), zone).isoformat() for at in row[:2]]
            amounts = (row.value, row.low, row.high, row.least, row.greatest)
            cells = [*times, *names, *(_cell(amount, unit) for amount in amounts)]
            cells.append(_cell(row.volume, units["volume"]))
            cells.append("" if row.volume is None else units["volume"].name)
            cells += [str(row.at_least).lower(), f"{row.coverage:.6g}", "|".join(row.flags)]
            yield ",".join(cells)
