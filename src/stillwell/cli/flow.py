"""`stillwell flow`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stillwell.cli.common import (
    AtOption,
    JsonOption,
    PointArgument,
    StationArgument,
    note_rating_tables,
    prepare,
    quantity,
)
from stillwell.cli.output import figure, print_columns, print_json
from stillwell.cli.times import rating_in_force
from stillwell.errors import InputError

if TYPE_CHECKING:
    from stillwell.computer.at_level import RatingAtLevel
    from stillwell.computer.at_velocity import RatingAtVelocity


def _print_budget(budget: list[dict[str, Any]]) -> None:
    rows = [["source", "kind", "standard u, m³/s", "share of variance"]]
    for term in budget:
        kind = "random" if term["random"] else "systematic"
        rows.append([term["source"], kind, figure(term["u"], 2), f"{term['share']:.0%}"])
    print_columns(rows, "<<>>")


def _print(result: dict[str, Any]) -> None:
    levels = ", ".join(
        f"{name} {result[name]:g} m" for name in ("head", "tail") if math.isfinite(result[name])
    )
    if "velocity" in result:
        levels += f", velocity {result['velocity']:g} m/s"
    verdict = ", ".join(filter(None, (result["regime"], result["quality"], *result["flags"])))
    if math.isnan(result["flow"]):
        print(f"{result['point']}: no flow value at {levels} ({verdict})")
        return
    print(f"{result['point']}: {figure(result['flow'])} m³/s at {levels} ({verdict})\n")
    methods = {"as published": result}
    if "budget" in result:
        methods |= {"by bounds": result["bounds"], "by Monte Carlo": result["monte_carlo"]}
    rows = [["95 % interval", "low, m³/s", "high, m³/s"]]
    for name, found in methods.items():
        rows.append([name, figure(found["low"]), figure(found["high"])])
    print_columns(rows, "<>>")
    if "budget" in result:
        print()
        _print_budget(result["budget"])


def _at_levels(at_level: "RatingAtLevel", head: float, tail: float | None) -> dict[str, Any]:
    from stillwell.commissioning import flow_budget

    result = flow_budget.describe_record(at_level.flows(head, tail)[0])
    if math.isfinite(result["flow"]):
        result["budget"] = flow_budget.budget_by_source(at_level, head, tail)
        result["bounds"] = flow_budget.by_bounds(at_level, head, tail)
        result["monte_carlo"] = flow_budget.by_monte_carlo(at_level, head, tail)
    return result


def _at_velocity(at: "RatingAtVelocity", head: float, velocity: float) -> dict[str, Any]:
    from stillwell.commissioning import flow_budget, velocity_budget

    result = flow_budget.describe_record(at.flows(head, velocity)[0]) | {"velocity": velocity}
    if math.isfinite(result["flow"]) and "fallback" not in result["flags"]:
        result["budget"] = velocity_budget.budget_by_source(at, head, velocity)
        result["bounds"] = velocity_budget.by_bounds(at, head, velocity)
        result["monte_carlo"] = velocity_budget.by_monte_carlo(at, head, velocity)
    return result


def flow(
    station: StationArgument,
    point: PointArgument,
    head: Annotated[
        str, typer.Option(metavar="H", help='Level above the datum: 0.2 (metres) or "200 mm".')
    ],
    tail: Annotated[
        str | None, typer.Option(metavar="T", help="Downstream level above the same datum.")
    ] = None,
    velocity: Annotated[
        str | None, typer.Option(metavar="V", help='For area-velocity: 0.8 or "2.5 ft/s".')
    ] = None,
    at: AtOption = None,
    as_json: JsonOption = False,
) -> None:
    """The flow at a given head, with its uncertainty by source and two cross-checks."""
    from stillwell.computer.at_level import at_level_for
    from stillwell.computer.at_velocity import at_velocity_for
    from stillwell.station.reader import read_station_file

    head_metres = quantity("--head", head)
    tail_metres = None if tail is None else quantity("--tail", tail)
    file = read_station_file(station)
    chosen = file.point(point)
    note_rating_tables([chosen])
    rating = rating_in_force(file, chosen, at)
    if velocity is None:
        at_level = at_level_for(file, chosen, rating, tail is not None, prepare)
        result = _at_levels(at_level, head_metres, tail_metres)
    elif tail is None:
        speed = quantity("--velocity", velocity, "speed")
        result = _at_velocity(at_velocity_for(file, chosen, rating, prepare), head_metres, speed)
    else:
        raise InputError("no law takes both --tail and --velocity; give one of them")
    (print_json if as_json else _print)({"point": point, **result})
