"""`stillwell table`."""

import math
from typing import Annotated, Any, NamedTuple

import typer

from stillwell.cli.common import (
    AtOption,
    JsonOption,
    PlotOption,
    PointArgument,
    StationArgument,
    note_rating_tables,
    prepare,
    quantity,
)
from stillwell.cli.output import note, print_json
from stillwell.cli.times import rating_in_force
from stillwell.errors import InputError


class _Unit(NamedTuple):
    name: str
    size: float  # in SI


def _print_csv(rows: list[dict[str, Any]], units: dict[str, _Unit]) -> None:
    names = [name for name in units if name != "tail" or math.isfinite(rows[0]["tail"])]
    headers = [name if units[name].size == 1 else f"{name} ({units[name].name})" for name in names]
    print(",".join([*headers, "regime", "flags"]))
    for row in rows:
        cells = [f"{row[name] / units[name].size:.7g}".replace("nan", "") for name in names]
        print(",".join([*cells, row["regime"] or "", "|".join(row["flags"])]))


def table(
    station: StationArgument,
    point: PointArgument,
    points: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=500,
            help="This many rows, placed for the least error: 32 for most transmitters.",
        ),
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(
            metavar="H", help="Instead of --points: a row at every multiple of this head."
        ),
    ] = None,
    max_head: Annotated[str | None, typer.Option(metavar="H", help="The last row's head.")] = None,
    tail: Annotated[
        list[str] | None, typer.Option(metavar="T", help="A downstream level; may be repeated.")
    ] = None,
    head_unit: Annotated[str, typer.Option(metavar="UNIT", help="Such as mm or ft.")] = "m",
    flow_unit: Annotated[str, typer.Option(metavar="UNIT", help="Such as l/s or m3/h.")] = "m3/s",
    plot: PlotOption = None,
    at: AtOption = None,
    as_json: JsonOption = False,
) -> None:
    """A point's flow against head, as CSV for a spreadsheet or a transmitter.

    It also says how much error straight lines between the rows add.
    """
    import numpy as np

    from stillwell.commissioning import transmitter_table
    from stillwell.commissioning.flow_budget import describe_record
    from stillwell.computer.at_level import at_level_for, refuse_measured
    from stillwell.hydraulics.law import Downstream
    from stillwell.station.reader import read_station_file

    if points and step:
        raise InputError("--points and --step both choose the rows; give one of them")
    length = _Unit(head_unit, quantity("--head-unit", f"1 {head_unit}"))
    rate = _Unit(flow_unit, quantity("--flow-unit", f"1 {flow_unit}", "flow"))
    file = read_station_file(station)
    chosen = file.point(point)
    note_rating_tables([chosen])
    rating = rating_in_force(file, chosen, at)
    refuse_measured(rating)
    law = rating.law
    first = law.first_head
    last = quantity("--max-head", max_head) if max_head else law.last_head
    if not first + 0.001 < last <= law.last_head + 1e-9:
        raise InputError(
            f"--max-head: the law runs from {first:g} to {law.last_head:g} m; choose a head between"
        )
    stride = quantity("--step", step) if step else None
    if stride is not None and stride * transmitter_table.MOST_ROWS < last - first:
        raise InputError(
            f"--step: that is past the limit of {transmitter_table.MOST_ROWS:,} rows; "
            "make it larger"
        )
    tails: list[float | None] = [quantity("--tail", written) for written in tail or ()]
    if not tails:
        needed = law.downstream is Downstream.REQUIRED
        tails = [*np.linspace(law.lowest_tail, last, 11)[:-1].round(3)] if needed else [None]
    at_level = at_level_for(file, chosen, rating, tails != [None], prepare)

    rows: list[dict[str, Any]] = []
    error = 0.0
    for level in tails:

        def curve(heads: np.ndarray, level: float | None = level) -> np.ndarray:
            return law.evaluate(heads, level).flow

        if points:
            heads = transmitter_table.best_heads(curve, first, last, points)
        else:
            heads = transmitter_table.even_heads(first, last, stride, length.size)
        error = max(error, transmitter_table.table_error(curve, heads))
        rows += map(describe_record, at_level.flows(heads, level))
    if plot:
        from stillwell.plots.rating_table import Axes, plot_rating

        plot_rating(plot, f"{point}: {rating.name}", at_level, tails, Axes(last, *length, *rate))
    if as_json:
        print_json({"point": point, "error": error, "rows": rows})
        return
    _print_csv(rows, {"head": length, "tail": length, "flow": rate, "low": rate, "high": rate})
    note(
        f"{len(rows)} rows. Straight lines between them add an error of up to {error:.2%} of the "
        f"flow (or of {transmitter_table.SMALL_FLOW:.0%} of the last row's, for flows below that)."
    )
