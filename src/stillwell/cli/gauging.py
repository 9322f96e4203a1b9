"""`stillwell gauging`."""

import math
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from stillwell.cli import level_options as options
from stillwell.cli.common import JsonOption, PlotOption, quantity
from stillwell.cli.output import figure, note, print_columns, print_json
from stillwell.errors import InputError

if TYPE_CHECKING:
    from stillwell.rating.velocity_area import Gauging

HEAVY_SHARE = 0.10
_TITLES = {"iso748": "ISO 748", "qplus": "Q+", "flaure": "FLAURE", "ive": "IVE"}


def _stage_term(gauging: "Gauging", rating: Path | None) -> dict[str, float]:
    from stillwell.laws.fitted import FittedLaw, read_saved_fit
    from stillwell.rating.gauging_budgets import u_stage_change

    if len(set(gauging.stages)) < 2:
        return {}
    if rating is None:
        return {"stage change": u_stage_change(gauging)}
    try:
        read_saved_fit(rating)
    except ValueError as error:
        raise InputError(f"--rating: {error}") from None
    law = FittedLaw(file=rating)
    return {"stage change": u_stage_change(gauging, lambda stages: law.evaluate(stages).flow)}


def _figures(gauging: "Gauging", angle: float | None, rating: Path | None) -> dict[str, Any]:
    from stillwell.rating import gauging_budgets as budgets
    from stillwell.rating.gaugings import GAUGING_COVERAGE

    found = (
        budgets.iso_748(gauging),
        budgets.q_plus(gauging, angle),
        budgets.flaure(gauging),
        budgets.ive(gauging),
    )
    stage_term = _stage_term(gauging, rating)
    uncertainty = {}
    for name, budget in zip(_TITLES, found, strict=True):
        if budget:
            terms = budget | stage_term
            u = math.hypot(*terms.values())
            uncertainty[name] = {"u": u, "expanded": GAUGING_COVERAGE * u, "terms": terms}
    shares = gauging.shares
    rows = zip(gauging.position, gauging.depth, gauging.velocity, shares, strict=True)
    return {
        "discharge": gauging.flow,
        "method": gauging.method,
        "mid_section": gauging.flow_by("mid-section"),
        "mean_section": gauging.flow_by("mean-section"),
        "instrument_discharge": gauging.instrument_flow,
        "area": gauging.area,
        "width": gauging.width.sum(),
        "stage": (min(gauging.stages) + max(gauging.stages)) / 2 if gauging.stages else None,
        "sqi": budgets.sampling_quality_index(gauging),
        "uncertainty": uncertainty,
        "heavy_verticals": gauging.position[shares > HEAVY_SHARE].tolist(),
        "verticals": [
            dict(zip(("position", "depth", "velocity", "share"), row, strict=True)) for row in rows
        ],
    }


def _print(figures: dict[str, Any]) -> None:
    print(f"Discharge: {figure(figures['discharge'])} m³/s ({figures['method']})\n")
    listed = (
        ("mid-section", "mid_section", "m³/s"),
        ("mean-section", "mean_section", "m³/s"),
        ("the instrument's own", "instrument_discharge", "m³/s"),
        ("area", "area", "m²"),
        ("width", "width", "m"),
        ("stage", "stage", "m"),
        ("sampling quality index", "sqi", ""),
    )
    rows = [
        [title, figure(figures[key]), unit]
        for title, key, unit in listed
        if figures[key] is not None
    ]
    print_columns(rows, "<><")
    budgets = figures["uncertainty"].values()
    rows = [["standard uncertainty, %", *map(_TITLES.__getitem__, figures["uncertainty"])]]
    for term in dict.fromkeys(term for budget in budgets for term in budget["terms"]):
        values = (budget["terms"].get(term) for budget in budgets)
        rows.append([term, *("–" if value is None else f"{100 * value:.2f}" for value in values)])
    for title, key in (("combined", "u"), ("expanded (95 %)", "expanded")):
        rows.append([title, *(f"{100 * budget[key]:.2f}" for budget in budgets)])
    print()
    print_columns(rows, "<>>>>")
    if heavy := [row for row in figures["verticals"] if row["share"] > HEAVY_SHARE]:
        places = ", ".join(f"{row['position']:g} m ({row['share']:.1%})" for row in heavy)
        print(f"\nOver {HEAVY_SHARE:.0%} of the flow: the verticals at {places}. Add some there.")


def _bounded(option: str, written: str, dimension: str, highest: float) -> float:
    if not 0 <= (value := quantity(option, written, dimension)) <= highest:
        raise InputError(f"{option}: {written} is out of range; give 0 to {highest:g}")
    return value


def gauging(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table, or a current meter's own file.")
    ],
    method: Annotated[
        Literal["mid-section", "mean-section"] | None,
        typer.Option(help="Default: the file's own, or mid-section."),
    ] = None,
    stage: Annotated[
        list[str] | None,
        typer.Option(metavar="H", help="The stage during the gauging; twice if it changed."),
    ] = None,
    rating: Annotated[
        Path | None,
        typer.Option(
            metavar="FIT.json", help="A saved fit, to size the error of a changing stage."
        ),
    ] = None,
    edge_factor: Annotated[
        str, typer.Option(metavar="RATIO", help="Velocity at a wall over its neighbour's.")
    ] = "0.67",
    bed_angle: Annotated[
        str | None,
        typer.Option(
            metavar="DEGREES",
            help="For Q+: the bed's steepest slope between verticals; default: from the section.",
        ),
    ] = None,
    append: Annotated[
        Path | None,
        typer.Option(metavar="GAUGINGS", help="Add it to this list, or to this rating file's."),
    ] = None,
    append_unit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=UNIT",
            help="The unit of that list's stage or discharge, if it states none.",
        ),
    ] = None,
    budget: Annotated[
        Literal["iso748", "qplus", "flaure", "ive"],
        typer.Option(help="Which uncertainty --append records."),
    ] = "qplus",
    time: Annotated[
        str | None,
        typer.Option(
            "--time", metavar="TIME", help="When it was made, for --append: 2026-03-01T10:30."
        ),
    ] = None,
    column: options.RoleColumnOption = None,
    unit: options.RoleUnitOption = None,
    where: options.WhereOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """The discharge of a velocity-area gauging, with four accounts of its uncertainty.

    A table has a row for each vertical, with the columns position, depth, and either velocity or
    points such as v0.2 and v0.8.
    """
    from stillwell.rating import appending
    from stillwell.rating.gauging_files import read_gauging

    reading = options.ReadingOptions(
        column, decimal=decimal, encoding=encoding, sheet=sheet, unit=unit, where=where
    )
    read = read_gauging(file, reading.for_table())
    try:
        when = datetime.fromisoformat(time) if time else read.time
    except ValueError:
        raise InputError(f'--time: "{time}" is not a time; write 2026-03-01T10:30') from None
    read = replace(
        read,
        method=method or read.method,
        stages=tuple(quantity("--stage", written) for written in stage or ()) or read.stages,
        edge_factor=_bounded("--edge-factor", edge_factor, "ratio", 1),
    )
    angle = math.radians(_bounded("--bed-angle", bed_angle, "angle", 85)) if bed_angle else None
    figures = _figures(read, angle, rating)
    if plot:
        from stillwell.plots.gauging import plot_gauging

        plot_gauging(plot, f"{file.name}: {figure(read.flow)} m³/s", read, HEAVY_SHARE)
    (print_json if as_json else _print)(figures)
    if append:
        if figures["stage"] is None:
            raise InputError(f"--append: {file} gives no stage; add --stage")
        if when is None:
            note(
                f"warning: {file} gives no time, so its row will have none; add --time to give one"
            )
        if budget not in figures["uncertainty"]:
            raise InputError("--budget: IVE needs four verticals or more; choose another")
        if read.flow < 0:
            raise InputError("--append: the flow is negative; check the sign of the velocities")
        u = figures["uncertainty"][budget]["u"]
        units = dict(options.pairs("--append-unit", "stage=UNIT", append_unit))
        listed = appending.destination(append, units, note)
        appending.append(listed, appending.NewGauging(when, figures["stage"], read.flow, u))
        note(f"added to {listed.path}, with the {_TITLES[budget]} uncertainty")
