"""`stillwell convert`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from stillwell.cli import level_options as options
from stillwell.cli.common import StationArgument


def convert(
    station: StationArgument,
    levels: Annotated[
        Path, typer.Argument(metavar="LEVELS", help="CSV, xlsx, or a logger's own file.")
    ],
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
    """Turn a file of readings into records, as CSV: one for each row and point.

    Each sensor takes the column that has its name. What was read, and in which units and zone, is
    said on standard error.
    """
    from stillwell.computer.from_file import narrowed
    from stillwell.formats.records_csv import FLOW_HEADER, flow_lines
    from stillwell.station.reader import read_station_file
    from stillwell.totals.rules import rules_of
    from stillwell.totals.station import with_volumes

    file = narrowed(read_station_file(station), point or ())
    reading = options.ReadingOptions(
        column, timezone, date_order, decimal, encoding, sheet, unit, where, time, mark
    )
    with options.cycles_from_file(file, levels, reading) as (_, cycles):
        sys.stdout.buffer.write(f"{FLOW_HEADER}\n".encode())
        for cycle in with_volumes(rules_of(file), cycles):
            sys.stdout.buffer.write(flow_lines(cycle.flows, cycle.channels.points))
