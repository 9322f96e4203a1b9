"""`stillwell probe`."""

import math
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stillwell.cli.common import JsonOption, StationArgument, prepare, quantity
from stillwell.cli.output import note, print_columns, print_json
from stillwell.errors import InputError, suggest
from stillwell.sensors.quantities import spelled_value
from stillwell.units import is_bare, spelled_flow

if TYPE_CHECKING:
    from stillwell.station.model import StationFile

_ZERO_OF_LAW = {
    "overflow-pipe": "the invert",
    "orifice": "the invert",
    "area-velocity": "the invert",
    "palmer-bowlus-flume": "the throat's floor",
    "sluice-gate": "the sill",
    "v-notch": "the vertex",
}


def _shown(hexadecimal: str) -> str:
    frame = bytes.fromhex(hexadecimal)
    is_text = frame.endswith((b"!", b"\r\n")) and frame.isascii()
    return repr(frame)[2:-1] if is_text else hexadecimal


def _reading_in_words(result: dict[str, Any]) -> str:
    raw = result["raw"]
    measures = result["measures"]
    if not math.isfinite(raw):
        return "no reading"
    if measures != "level":
        if math.isfinite(result["value"]):
            return f"{measures} {spelled_value(measures, result['value'])}"
        return f"reading {spelled_value(measures, raw)}, rejected"
    # A misread register can be of any size.
    reading = f"{raw:.4f}" if raw == 0 or 1e-4 < abs(raw) < 1e6 else f"{raw:.3g}"
    level = f"level {result['level']:z.4f} m" if math.isfinite(result["level"]) else "no level"
    return f"reading {reading} m, {level}"


def _print_sensor(name: str, result: dict[str, Any]) -> None:
    line = _reading_in_words(result)
    if result["flags"]:
        line += f" ({', '.join(result['flags'])})"
    if result["detail"]:
        line += f": {result['detail']}"
    print(f"{name}: {line}")
    for frame in result["frames"]:
        print(f"  {'sent    ' if frame['sent'] else 'received'}  {_shown(frame['bytes'])}")
    for remark in result["notes"]:
        print(f"  note: {remark}")
    if result["registers"]:
        print()
        print_columns(result["registers"], ">" * len(result["registers"][0]))


def _print_staff(name: str, staff: dict[str, Any]) -> None:
    if not staff["count"]:
        return
    print(f"\nThe staff gauge reads {staff['level']:.3f} m.")
    line = f"The mean of {staff['count']} readings is {staff['mean']:.4f} m"
    if math.isfinite(staff["spread"]):
        line += (
            f" (±{1000 * staff['u_95']:.1f} mm at 95 %); their spread is "
            f"{1000 * staff['spread']:.1f} mm (standard deviation)"
        )
    print(f"{line}.")
    if staff["doubt"]:
        print(f"The sensor's zero would be at {staff['datum']:.3f} m, but see the warning below.")
        return
    print(f"To agree with the staff gauge, set this under [sensor.{name}]:")
    print(f'datum = "{staff["datum"]:z.3f} m"')
    if math.isfinite(staff["change"]):
        print(f"That is a change of {1000 * staff['change']:+z.0f} mm from the present datum.")
    if staff["advice"]:
        print(staff["advice"])


def _flow_in_words(point: dict[str, Any]) -> str:
    if math.isfinite(point["flow_at_least"]):
        return f"at least {spelled_flow(point['flow_at_least'])}"
    if math.isnan(point["flow"]):
        return "flow unknown"
    if point["regime"] == "dry":
        return "dry, no flow"
    interval = f"{spelled_flow(point['low'])} to {spelled_flow(point['high'])}"
    words = f"{spelled_flow(point['flow'])} ({interval})"
    return f"{words}, {point['regime']}" if point["regime"] else words


def _point_in_words(file: "StationFile", name: str, point: dict[str, Any]) -> str:
    words = "no head, so the flow is unknown"
    if not file.points[name].has_head:
        words = _flow_in_words(point)
    elif math.isfinite(head := point["head"]):
        law = file.points[name].rating_at(time.time()).name
        zero = _ZERO_OF_LAW.get(law, "the crest" if law.endswith("-weir") else "its datum")
        words = f"the water is {abs(head):.3f} m {'below' if head < 0 else 'above'} {zero}"
        if math.isfinite(tail := point["tail"]):
            words += f", and downstream {abs(tail):.3f} m {'below' if tail < 0 else 'above'} it"
        words += f": {_flow_in_words(point)}"
    if point["flags"]:
        words += f" ({point['quality']}: {', '.join(point['flags'])})"
    if point["is_spilling"]:
        words += "\n  This counts as a spill. If it is not spilling now, check the datums."
    return words


def _print(file: "StationFile", findings: dict[str, Any]) -> None:
    sensors = findings["sensors"]
    prefix = "flow"
    for name, result in sensors.items():
        _print_sensor(name, result)
        if "staff" in result:
            _print_staff(name, result["staff"])
            prefix = "with the present datum, flow"
    if lent := [name for name, result in sensors.items() if result["through_daemon"]]:
        which = "" if len(lent) == len(sensors) else f"{', '.join(lent)} "
        print(f"note: {which}read through the running daemon; stop it to see the frames")
    for warning in findings["warnings"]:
        print(f"\nwarning: {warning}")
    lines = []
    for name, point in file.points.items():
        if name in findings["points"]:
            lines.append(
                f"{prefix} {name}: {_point_in_words(file, name, findings['points'][name])}"
            )
        elif set(point.sensors) <= sensors.keys():
            lines.append(f"flow {name}: unknown until the datums are filled in")
        elif sensors.keys() & point.sensors:
            lines.append(f"flow {name}: it needs both its sensors; probe without naming one")
    has_figures = any(math.isfinite(point["head"]) for point in findings["points"].values())
    if has_figures and findings["warnings"] and not findings["is_sound"]:
        lines.insert(0, "Do not trust these figures until the warnings are settled:")
    if lines:
        print("", *lines, sep="\n")


def _scan(station: "StationFile", name: str, as_json: bool) -> None:
    if name not in station.buses:
        raise InputError(f"--scan: there is no [bus.{name}]; {suggest(name, station.buses)}")
    note(f"Trying every address on {name}; that can take a minute.")
    found = {}
    with closing(station.buses[name].open({})) as bus:
        for address, answer in bus.scan():
            if answer is not None:
                found[address] = answer
                if not as_json:
                    print(f"address {address}: {answer}", flush=True)
    if as_json:
        print_json({"bus": name, "addresses": found})
    if not found:
        note("Nothing answers. Check the power, the wiring, and the line's speed and parity.")
        raise typer.Exit(1)


def probe(
    station: StationArgument,
    sensor: Annotated[
        str | None,
        typer.Argument(
            metavar="SENSOR", help="Only this one, with its register in every byte order."
        ),
    ] = None,
    scan: Annotated[
        str | None, typer.Option(metavar="BUS", help="List the addresses that answer on this bus.")
    ] = None,
    staff: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL",
            help="The true level now, on the station datum: gives the sensor's datum.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Read sensors now, as the daemon would: frames, levels, and each point's head and flow.

    A running daemon lends its readings. Stop it to scan its serial port, or to try other settings.
    """
    from stillwell.commissioning.findings import Staff, probe_station
    from stillwell.station.reader import read_station_file

    file = read_station_file(station, is_draft=True)
    if scan:
        _scan(file, scan, as_json)
        return
    if sensor is not None and sensor not in file.sensors:
        raise InputError(
            f"{station}: there is no [sensor.{sensor}]; {suggest(sensor, file.sensors)}"
        )
    names = [sensor] if sensor else list(file.sensors)
    if staff is not None and len(names) > 1:
        raise InputError("--staff is for one sensor; name it after the station file")
    if staff is not None and file.sensors[names[0]].quantity != "level":
        raise InputError(f'--staff is for a sensor of level, and "{names[0]}" is none')
    gauge = None if staff is None else Staff(quantity("--staff", staff), is_bare(staff))
    findings = probe_station(file, names, sensor is not None and gauge is None, gauge, prepare)
    if as_json:
        print_json(findings)
    else:
        _print(file, findings)
    if not findings["is_sound"]:
        raise typer.Exit(1)
