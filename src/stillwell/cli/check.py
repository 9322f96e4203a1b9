"""`stillwell check`."""

import math
from typing import Annotated, Any

import typer

from stillwell.cli.common import JsonOption, StationArgument, note_rating_tables, prepare
from stillwell.cli.output import figure, note, print_columns, print_json

# By when the law needs a second sensor.
_TAIL_HEADINGS = {
    "above": "unaffected up to a downstream level of, m",
    "always": "at a downstream level of, m",
    "never": "",
}


def _print_examples(rating: dict[str, Any]) -> None:
    need = rating["second_sensor"]["need"] if "second_sensor" in rating else "never"
    rows = [["head, m", "flow, m³/s", "95 % interval", "", _TAIL_HEADINGS[need]]]
    for example in rating["examples"]:
        flow = example["flow"]
        low = example["low"]
        high = example["high"]
        spread = f"−{1 - low / flow:.0%} +{high / flow - 1:.0%}" if flow > 0 else ""
        tail = example.get("highest_free_tail", example["tail"])
        extra = f"{tail + rating['datum']:.3f}" if math.isfinite(tail) else ""
        rows.append(
            [
                f"{example['head']:.3f}",
                figure(flow),
                f"{figure(low, 3)} to {figure(high, 3)}",
                spread,
                extra,
            ]
        )
    print_columns(rows, ">>>><", indent=4)


def _second_sensor(rating: dict[str, Any], downstream: str | None) -> str:
    need = rating["second_sensor"]
    if need["need"] == "always":
        return "This law needs two sensors."
    if need["need"] == "never":
        return "This law takes one sensor."
    limit = f"{need['tail'] + rating['datum']:.2f} m"
    if downstream:
        return (
            f"The second sensor matters when the downstream level passes {limit} (see the table)."
        )
    return (
        f"One sensor is enough while the downstream level stays below {limit}, or below the "
        "table's figure for each head. If it can go higher, add a `downstream` sensor."
    )


def _print_velocity_law(rating: dict[str, Any]) -> None:
    print("  At a velocity of 1 m/s:")
    _print_examples(rating)
    shallow = f", or under a head of {rating['min_depth']:g} m" if rating["min_depth"] else ""
    then = "comes, flagged, from the fallback law" if rating["has_fallback"] else "is unknown"
    print(f"\n  With no velocity{shallow}, the flow {then}.")


def _print_level_law(rating: dict[str, Any], downstream: str | None) -> None:
    zones = [
        [f"head {zone['from']:.3f} to {zone['to']:.3f} m", zone["regime"], ", ".join(zone["flags"])]
        for zone in rating["zones"]
    ]
    print_columns(
        [*zones, [f"above {rating['max_head']:.3f} m", "a lower bound", "past max_head"]], "<<<", 4
    )
    print()
    _print_examples(rating)
    errors = [f"{error:.2%}" for error in rating["table_error"].values() if math.isfinite(error)]
    print(f"\n  {_second_sensor(rating, downstream)}")
    print(f"  The table is within {', and with two levels '.join(errors)} of the law.")


def _print_rating(rating: dict[str, Any], downstream: str | None) -> None:
    period = "".join(f", {word} {rating[word]}" for word in ("from", "until") if rating[word])
    if rating["method"] == "meter":
        print(f"  law {rating['law']}{period}: the flow is what the sensor reads.")
    else:
        print(f"  law {rating['law']}, datum {rating['datum']:g} m{period}")
        print(f"  Water starts to flow when the sensor reads {rating['reading_at_crest']:z.3f} m.")
    if rating["method"] == "velocity":
        _print_velocity_law(rating)
    elif rating["method"] == "levels":
        _print_level_law(rating, downstream)
    for advice in rating["advice"]:
        print(f"  {advice}")
    for warning in rating["warnings"]:
        print(f"  warning: {warning}; every flow will be flagged outside-limits")


def _point_in_words(point: dict[str, Any]) -> str:
    sensors = filter(None, (point["upstream"], point["downstream"], point["velocity"]))
    spills = f"its flow {'counts as a spill' if point['spills'] else 'is no spill'}"
    if point["spill_switch"]:
        spills = f"it spills while {point['spill_switch']} is on"
    rain = f"; {point['rain']} tells dry days" if point["rain"] else ""
    return f"from {' and '.join(sensors)}; {spills}{rain}"


def _warnings_in_words(explanation: dict[str, Any]) -> str:
    points = explanation["points"].values()
    ratings = [rating for point in points for rating in point["ratings"]]
    count = sum(len(part["warnings"]) for part in (explanation, *points, *ratings))
    if count > 1:
        return f", but see the {count} warnings above"
    return ", but see the warning above" if count else ""


def check(
    station: StationArgument,
    as_json: JsonOption = False,
    compile_kernel: Annotated[
        bool, typer.Option("--compile", help="Also compile the kernel, so the daemon need not.")
    ] = False,
) -> None:
    """Validate a station file, prepare its tables, explain it, and warn of likely mistakes."""
    from stillwell.commissioning.check import explain_station
    from stillwell.kernel.loader import best_kernel
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    note_rating_tables(file.points.values(), with_doubts=False)  # they are among the warnings
    if compile_kernel:
        note(f"kernel: {best_kernel().mode}")
    explanation = explain_station(file, prepare)
    if as_json:
        print_json(explanation)
        return
    for name, sensor in explanation["sensors"].items():
        checks = f"checks: {', '.join(sensor['checks']) or 'none'}"
        print(f"sensor {name}: every {sensor['interval']:g} s, {sensor['description']}; {checks}")
    for name, point in explanation["points"].items():
        print(f"\nflow {name}: {_point_in_words(point)}")
        for rating in point["ratings"]:
            _print_rating(rating, point["downstream"])
        for warning in point["warnings"]:
            print(f"  warning: {warning}")
    print("", *explanation["parts"], sep="\n")
    for warning in explanation["warnings"]:
        print(f"\nwarning: {warning}")
    print(f"\n{station} is valid{_warnings_in_words(explanation)}.")
