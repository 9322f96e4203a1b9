"""`stillwell calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from stillwell.cli import level_options as options
from stillwell.cli.common import AtOption, JsonOption, PointArgument, StationArgument, quantity
from stillwell.cli.output import figure, note, print_columns, print_json
from stillwell.cli.times import rating_in_force
from stillwell.errors import InputError


def _print(point: str, result: dict[str, Any]) -> None:
    rows = [["line", "reference, m³/s", "calibrated, m³/s", "gap"]]
    for row in result["references"]:
        gap = f"{row['flow'] / row['reference'] - 1:+.1%}"
        rows.append([str(row["line"]), figure(row["reference"]), figure(row["flow"]), gap])
    print_columns(rows, ">>>>")
    print(f"\nIn the station file, under [flow.{point}]:\n")
    print(f"strickler = {result['strickler']:.1f}")
    print(f'u_strickler = "{100 * min(result["u_strickler"], 0.99):.1f} %"')
    if result["u_slope"] is not None:
        spread = figure(100 * result["u_slope"], 2)
        print(f'slope = "{figure(100 * result["slope"])} %"  # standard uncertainty {spread} %')


def calibrate(
    station: StationArgument,
    point: PointArgument,
    references: Annotated[
        Path, typer.Argument(metavar="REFERENCES", help="The table of reference flows.")
    ],
    slope: Annotated[bool, typer.Option("--slope", help="Fit the slope too.")] = False,
    u_flow: Annotated[
        str,
        typer.Option(metavar="RATIO", help="The standard uncertainty of flows that state none."),
    ] = "5 %",
    at: AtOption = None,
    column: options.RoleColumnOption = None,
    unit: options.RoleUnitOption = None,
    where: options.WhereOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """The roughness, and optionally the slope, of a two-level point, from reference flows.

    The table has the columns flow, head and tail. The two sensors' readings, under their names,
    may stand for head and tail.
    """
    from stillwell.laws.two_level import TwoLevel
    from stillwell.rating import calibration
    from stillwell.station.reader import read_station_file

    if not 0 < (relative := quantity("--u-flow", u_flow, "ratio")) < 1:
        raise InputError(f'--u-flow: {u_flow} is out of range; write a percentage as "5 %"')
    file = read_station_file(station)
    chosen = file.point(point)
    rating = rating_in_force(file, chosen, at)
    if not isinstance(rating.law, TwoLevel):
        raise InputError(
            f'{rating.where}: only a "two-level" point is calibrated; '
            "for others, use `stillwell fit`"
        )
    sensors = {name: file.sensors[name] for name in chosen.sensors}
    reading = options.ReadingOptions(
        column, decimal=decimal, encoding=encoding, sheet=sheet, unit=unit, where=where
    )
    read = calibration.read_references(
        references, sensors, rating.datum, relative, reading.for_table(sensors)
    )
    try:
        result = calibration.calibrate(rating.law, read, slope)
    except ValueError as error:
        raise InputError(f"{references}: {error}") from None
    if as_json:
        print_json(result)
    else:
        _print(point, result)
    if lines := result["lines_left_out"]:
        note(
            f"{references}: {len(lines)} rows left out, as inactive, or for a missing value, a "
            f"fall under 5 cm or flow that is not subcritical; the first is on line {lines[0]}"
        )
    for warning in result["warnings"]:
        note(f"warning: {warning}")
