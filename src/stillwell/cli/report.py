"""`stillwell report`."""

import math
import re
import sys
from collections.abc import Callable, Iterator
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from stillwell.cli import level_options as options
from stillwell.cli.common import (
    FromOption,
    JsonOption,
    RecomputeOption,
    StationArgument,
    ToOption,
    journal_of,
    note_rating_tables,
    note_recomputation,
    prepare,
)
from stillwell.cli.output import note, print_columns, print_json
from stillwell.cli.times import time_range, written_time
from stillwell.errors import InputError

if TYPE_CHECKING:
    from stillwell.reports.assembly import Assembly
    from stillwell.reports.figures import Scope
    from stillwell.station.model import StationFile
    from stillwell.totals.figures import Period


Form = Literal[
    "text", "json", "csv", "html", "spills", "england-annual", "england-spills", "france-daily"
]


def _print_text(figures: dict[str, Any], zone: tzinfo) -> None:
    from stillwell.reports.tables import WORDY
    from stillwell.reports.text import text_parts

    for part in text_parts(figures, zone):
        if isinstance(part, str):
            print(part)
        elif len(part) > 1:
            sides = ("<" if heading in WORDY else ">" for heading in part[0][1:])
            print_columns(part, "<" + "".join(sides))
            print()


def _whole_days(station: "StationFile", start: str | None, end: str | None) -> "Period":
    """A date means that day's start, whatever its hour."""
    from stillwell.totals.calendar import Calendar
    from stillwell.totals.figures import Period

    calendar = Calendar.of(station.settings)
    midnights = Calendar(calendar.zone, 0)
    bounds = time_range(station, start, end)
    try:
        first, last = (
            calendar.start_of(midnights.day_of(at)) if math.isfinite(at) else at for at in bounds
        )
    except (ValueError, OverflowError):
        raise InputError("--from or --to is at the calendar's very end; leave it out") from None
    if first >= last:
        raise InputError("a report is of whole days; make --to a later day than --from")
    return Period(first, last)


def _month(written: str, station: "StationFile") -> tuple[str, str]:
    """That month and the next, as in 2026-11."""
    today = written_time("--month", "now", station)
    index = 12 * today.year + today.month - 1
    if found := re.fullmatch(r"((?:19|2[01])\d\d)-(0?[1-9]|1[0-2])", written):
        index = 12 * int(found[1]) + int(found[2]) - 1
    elif written == "last":
        index -= 1
    elif written != "this":
        raise InputError(f'--month: "{written}" is not a month; write 2026-11, last or this')
    first, following = (f"{own // 12}-{own % 12 + 1:02}" for own in (index, index + 1))
    return first, following


def _year(written: str, station: "StationFile") -> int:
    if re.fullmatch(r"(19|2[01])\d\d", written):
        return int(written)
    if written not in ("last", "this"):
        raise InputError(f'--year: "{written}" is not a year; write 2026, last or this')
    this_year = written_time("--year", "now", station).year
    return this_year - 1 if written == "last" else this_year


def _period(
    station: "StationFile", start: str | None, end: str | None, month: str | None, year: str | None
) -> "Period":
    if sum(own is not None for own in (start or end, month, year)) > 1:
        raise InputError("give the period in one way: --month, --year, or --from and --to")
    if month is not None:
        return _whole_days(station, *_month(month, station))
    if year is not None:
        number = _year(year, station)
        return _whole_days(station, str(number), str(number + 1))
    return _whole_days(station, start, end)


def _annual_lines(assembly: "Assembly", scope: "Scope") -> Iterator[str]:
    from stillwell.reports.regulators.england_returns import annual_lines
    from stillwell.totals import sums

    last = scope.calendar.day_of(scope.period.start).year
    # Hours of a clock that was never set would start the record in 1970.
    doubted = sums.SECONDS_UNDER + sums.UNSYNCED
    starts = [own.start for own in assembly.findings.hours if doubted not in own.sums]
    first = scope.calendar.day_of(min([scope.period.start, *starts])).year
    periods = (_whole_days(assembly.station, str(y), str(y + 1)) for y in range(first, last + 1))
    return annual_lines([assembly.figures(scope._replace(period=own)) for own in periods])


def _write(assembly: "Assembly", scope: "Scope", form: Form) -> None:
    from stillwell.reports import csv_tables, remarks
    from stillwell.reports.regulators import england_returns, france

    figures = assembly.figures(scope)
    if form == "json":
        print_json(figures)
    elif form == "text":
        _print_text(figures, scope.calendar.zone)
    elif assembly.graph:
        from stillwell.reports.html import html_page

        sys.stdout.buffer.write(html_page(figures, assembly.graph, scope.calendar).encode())
    else:
        writers: dict[str, Callable[[], Iterator[str]]] = {
            "csv": lambda: csv_tables.csv_lines(figures, scope.hourly),
            "spills": lambda: csv_tables.spill_csv_lines(figures),
            "england-annual": lambda: _annual_lines(assembly, scope),
            "england-spills": lambda: england_returns.start_stop_lines(figures),
            "france-daily": lambda: france.daily_lines(figures),
        }
        sys.stdout.buffer.write("".join(f"{line}\n" for line in writers[form]()).encode())
        # A table has no place for these.
        for reservation in remarks.reservations(figures, scope.calendar.zone):
            note(reservation)


def report(
    station: StationArgument,
    levels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use this file of readings, not the journal."),
    ] = None,
    form: Annotated[
        Form,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="text, json, csv, or html to print and sign. As CSV for a regulator: spills, "
            "england-annual, england-spills, france-daily.",
        ),
    ] = "text",
    start: FromOption = None,
    end: ToOption = None,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="That month; or last, or this.")
    ] = None,
    year: Annotated[
        str | None,
        typer.Option(metavar="YYYY", help="That year, with monthly totals; or last, or this."),
    ] = None,
    hourly: Annotated[bool, typer.Option("--hourly", help="Give each hour's volume too.")] = False,
    recompute: RecomputeOption = False,
    as_measured: Annotated[
        bool, typer.Option("--as-measured", help="Leave out what the logbook changes.")
    ] = False,
    as_json: JsonOption = False,
    point: options.PointsOption = None,
    column: options.ColumnOption = None,
    unit: options.UnitOption = None,
    where: options.WhereOption = None,
    time: options.TimeOption = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    mark: options.MarkOption = None,
) -> None:
    """Volumes with their intervals, spills and their counts, gaps, and pumped volumes."""
    from stillwell.computer.from_file import narrowed
    from stillwell.reports.assembly import Assembly
    from stillwell.reports.figures import Scope
    from stillwell.reports.hydrograph import Hydrograph
    from stillwell.station.reader import read_station_file
    from stillwell.totals.calendar import Calendar

    form = "json" if as_json else form
    if levels and recompute:
        raise InputError("--recompute is for the journal; with --levels, leave it out")
    if form == "england-annual" and year is None:
        raise InputError("an annual return is of one calendar year; add it, as in --year 2026")
    whole = read_station_file(station)
    file = narrowed(whole, point or (), with_wells=True)
    period = _period(file, start, end, month, year)
    # A return's long-term average needs every year before.
    needed = period._replace(start=-math.inf) if form == "england-annual" else period
    graph = Hydrograph(period) if form == "html" else None
    assembly = Assembly(whole, file, needed, prepare, not as_measured, graph)
    reading = options.ReadingOptions(
        column, timezone, date_order, decimal, encoding, sheet, unit, where, time, mark
    )
    if levels:
        with options.cycles_from_file(file, levels, reading) as (steps, cycles):
            assembly.from_file(levels.name, cycles, steps)
    else:
        for option in reading.given():
            note(f"warning: {option} is for the file that --levels names, and has no effect here")
        with journal_of(file) as reader:
            if recompute:
                note_rating_tables(file.points.values())
                assembly.from_recomputation(reader)
                note_recomputation(assembly.findings)
            else:
                assembly.from_books(reader)
    stored = {hour.name for hour in assembly.findings.hours if hour.kind == "point"}
    for name in sorted(stored - whole.points.keys()):
        note(
            f'note: the journal also has figures for "{name}", which is not in the station file; '
            "give a file that has this point, or use --recompute if it was renamed"
        )
    _write(assembly, Scope(Calendar.of(file.settings), period, hourly), form)
