"""A report as one HTML page that needs nothing else, and prints on A4. See templates/."""

import time
from datetime import date, datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from stillwell.logbook.wording import entry_rows
from stillwell.reports import axes, charts, remarks, tables, wells
from stillwell.reports.axes import TimeAxis
from stillwell.reports.hydrograph import FIRST_TIME, LAST_TIME, Hydrograph
from stillwell.reports.tables import Figures
from stillwell.totals.calendar import DAY, Calendar, seconds_of
from stillwell.totals.figures import Period

# Past these, a printed report leaves out quiet days, and the shortest gaps.
_MOST_DAYS_IN_FULL = 62
_MOST_GAPS = 40


def _hydrograph(
    figures: Figures, name: str, graph: Hydrograph, calendar: Calendar
) -> charts.Chart | None:
    point = figures["points"][name]
    if name not in graph.series or not point["days"]:
        return None
    first, last = (date.fromisoformat(point["days"][at]["date"]) for at in (0, -1))
    start = calendar.start_of(first)
    end = calendar.bounds(last)[1]
    earliest = float(graph.series[name][0, FIRST_TIME])
    latest = float(graph.series[name][-1, LAST_TIME])
    # A short trial would be a sliver of its day.
    if end - start < 2.5 * DAY and 0 < latest - earliest < (end - start) / 4:
        start = earliest
        end = latest
    excluded = [
        Period(seconds_of(entry["start"]), seconds_of(entry["end"]))
        for entry in figures["logbook"]["entries"]
        if any(entry["number"] in gap.get("entries", ()) for gap in point["gaps"])
    ]
    axis = TimeAxis(start, end, calendar.zone)
    return charts.level_and_flow(graph, name, axis, point["has_spills"], excluded)


def _printed_days(point: Figures) -> tuple[tables.Rows, int]:
    """With how many are left out."""
    rows = tables.day_rows(point)
    if len(point["days"]) <= _MOST_DAYS_IN_FULL:
        return rows, 0
    quiet = {
        day["date"]
        for day in point["days"]
        if not (day["volume"] or day["spill_seconds"] or day["flags"]) and day["coverage"] in (0, 1)
    }
    return [row for row in rows if row[0] not in quiet], len(quiet)


def _printed_gaps(point: Figures) -> tuple[list[Figures], list[Figures]]:
    """The longest in order of time, and the others."""
    by_length = sorted(point["gaps"], key=lambda gap: gap["seconds"], reverse=True)
    return sorted(by_length[:_MOST_GAPS], key=lambda gap: gap["start"]), by_length[_MOST_GAPS:]


def _without_unmeasured(days: list[Figures], key: str) -> tuple[list[Figures], int]:
    """A long report leaves out the days that have no figure under this key, and says how many."""
    if len(days) <= _MOST_DAYS_IN_FULL:
        return days, 0
    kept = [day for day in days if day[key] is not None or day["flags"]]
    return kept, len(days) - len(kept)


def _printed_rain(rain: Figures) -> tuple[list[Figures], int]:
    """No day that is known to have been dry; and how many unmeasured ones are left out."""
    days, unmeasured = _without_unmeasured(rain["days"], "depth")
    return [day for day in days if day["depth"] != 0 or day["at_least"] or day["flags"]], unmeasured


def html_page(figures: dict[str, Any], graph: Hydrograph, calendar: Calendar) -> str:
    environment = Environment(
        loader=PackageLoader("stillwell.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        axes=axes, charts=charts, remarks=remarks, tables=tables, wells=wells, entry_rows=entry_rows
    )
    return environment.get_template("report.html").render(
        report=figures,
        calendar=calendar,
        zone=calendar.zone,
        made=f"{datetime.fromtimestamp(time.time(), calendar.zone):%Y-%m-%d %H:%M}",
        hydrograph=lambda name: _hydrograph(figures, name, graph, calendar),
        printed_days=_printed_days,
        printed_gaps=_printed_gaps,
        printed_rain=_printed_rain,
        printed_well_days=lambda well: _without_unmeasured(well["days"], "volume"),
    )
