"""`stillwell status`."""

import math
import textwrap
from datetime import datetime
from pathlib import Path
from typing import Any

import typer

from stillwell.cli.common import JsonOption, StationArgument
from stillwell.cli.output import figure, print_columns, print_json
from stillwell.cli.state_folder import state_folder_of
from stillwell.errors import InputError
from stillwell.sensors.quantities import spelled_value
from stillwell.units import spelled_duration, spelled_flow

Fields = dict[str, Any]
Row = tuple[str, ...]

_UNKNOWN = "unknown"
_WIDTH = 80


def _asked(path: Path) -> Fields:
    """The daemon's status, or only a verdict if there is none to be had."""
    from stillwell.journal.questions import ask
    from stillwell.status import FAILURE, STOPPED, Health, as_json

    folder, is_sound = state_folder_of(path)
    try:
        answer: Fields | None = ask(folder, "status")
    except InputError as error:
        return {"health": as_json(Health(FAILURE, [str(error)]))}
    if answer is None:
        reasons = [f"{STOPPED.reasons[0]} (none has the state folder {folder})"]
        if not is_sound:
            reasons.append("the station file has errors: run `stillwell check`")
        return {"health": as_json(Health(FAILURE, reasons))}
    if "health" not in answer:
        reason = "the running daemon is older than this command: restart it"
        return {"health": as_json(Health(FAILURE, [reason]))}
    return answer


def _flow(flow: float | None) -> str:
    return _UNKNOWN if flow is None else spelled_flow(flow)


def _volume(period: Fields) -> str:
    if period["volume"] is None:
        return _UNKNOWN
    volume = f"{figure(period['volume'])} m³"
    if period["at_least"]:
        return f"at least {volume}"
    if period["low"] is None or period["high"] is None or period["low"] == period["high"]:
        return volume
    return f"{volume} ({figure(period['low'])} to {figure(period['high'])})"


def _sensor_row(name: str, sensor: Fields, now: datetime) -> Row:
    value = _UNKNOWN
    if sensor["level"] is not None:
        value = f"{sensor['level']:z.3f} m"
    elif sensor["value"] is not None:
        value = spelled_value(sensor["measures"], sensor["value"])
    age = "no value yet"
    if sensor["last_good"]:
        seconds = max((now - datetime.fromisoformat(sensor["last_good"])).total_seconds(), 0)
        age = f"{spelled_duration(round(seconds))} ago"
        if value == _UNKNOWN:
            age = f"last value {age}"
    return name, value, age, ", ".join(sensor["flags"])


def _point_rows(point: Fields) -> list[Row]:
    from stillwell.reports.tables import percent

    record = {
        key: own
        for key, own in (point["record"] or {}).items()
        if not isinstance(own, float) or math.isfinite(own)
    }
    flow = _flow(record.get("flow"))
    if point["flow_at_least"] is not None:
        flow = f"at least {_flow(point['flow_at_least'])}"
    elif record.get("low") is not None and record.get("high") not in (None, record["low"]):
        flow += f" ({_flow(record['low'])} to {_flow(record['high'])})"
    if record.get("flags"):
        flow += f", flagged {', '.join(record['flags'])}"
    rows: list[Row] = [("flow", flow)]
    if record.get("head") is not None:
        rows.append(("head", f"{record['head']:z.3f} m"))
    today = point["today"]
    measured = percent(point["coverage_so_far"])
    rows.append(("today", f"{_volume(today)}; {measured} of the day so far measured"))
    return rows


def _spill_rows(point: Fields) -> list[Row]:
    now = {True: "yes", False: "no", None: _UNKNOWN}[point["spilling"]]
    seconds = point["today"]["spill_seconds"]
    today = _UNKNOWN if seconds is None else f"{spelled_duration(round(seconds))} seen"
    return [("spilling", f"{now}; today {today}")]


def _well_rows(well: Fields) -> list[Row]:
    today = well["today"]
    running = well["pumps_running"]
    starts = _UNKNOWN if today["starts"] is None else today["starts"]
    rows: list[Row] = [
        ("inflow", _flow(well["inflow"])),
        ("pumped", _flow(well["pumped_flow"])),
        ("pumps running", _UNKNOWN if running is None else str(running)),
        ("pumped today", f"{_volume(today)}; {today['coverage']:.0%} of the whole day measured"),
        ("starts today", str(starts)),
    ]
    if well["reasons"]:
        rows.append(("in doubt", ", ".join(well["reasons"])))
    return rows


def _rain_row(name: str, today: Fields) -> Row:
    if today["depth"] is None:
        return name, _UNKNOWN
    return name, f"{'at least ' if today['at_least'] else ''}{1000 * today['depth']:.1f} mm"


def _publisher_row(name: str, publisher: Fields) -> Row:
    link = "connected" if publisher["connected"] else "not connected"
    return name, link, f"backlog {publisher['backlog']} cycles"


def _print_wrapped(text: str, mark: str) -> None:
    indent = " " * len(mark)
    print(
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=mark,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
    )


def _print_section(title: str, rows: list[Row]) -> None:
    if rows:
        print(f"\n{title}")
        print_columns(rows, "<" * len(rows[0]))


def _print_problems(parts: dict[str, Fields]) -> None:
    for name, own in parts.items():
        if own["problem"]:
            _print_wrapped(f"{name}: {own['problem']}", "  - ")


def _print_figures(status: Fields) -> None:
    now = datetime.fromisoformat(status["time"])
    _print_section(
        "Sensors", [_sensor_row(name, own, now) for name, own in status["sensors"].items()]
    )
    for name, point in status["points"].items():
        spills = _spill_rows(point) if point["spills_counted"] else []
        _print_section(f"Point {name}", _point_rows(point) + spills)
    for name, well in status["wells"].items():
        _print_section(f"Well {name}", _well_rows(well))
    _print_section("Rain today", [_rain_row(*own) for own in status["rain"].items()])
    alarm_words = {True: "RAISED", False: "not raised", None: _UNKNOWN}
    alarms: list[Row] = [(name, alarm_words[own]) for name, own in status["alarms"].items()]
    _print_section("Alarms", alarms)
    blind = status.get("blind_alarms", {}).items()
    _print_section("Blind alarms, as last known", [(name, alarm_words[own]) for name, own in blind])
    _print_section("Publishers", [_publisher_row(*own) for own in status["publishers"].items()])
    _print_problems(status["publishers"])
    outputs = status["outputs"].items()
    _print_section(
        "Outputs", [(name, "working" if own["working"] else "not working") for name, own in outputs]
    )
    _print_problems(status["outputs"])


def status(station: StationArgument, as_json: JsonOption = False) -> None:
    """Ask the running daemon how the station is: the verdict, levels, flows and backlog.

    It exits with 0 only if the verdict is ok.
    """
    from stillwell.status import OK

    answer = _asked(station)
    health = answer["health"]
    if as_json:
        print_json(answer)
    else:
        print(f"{answer.get('station', station)}: {health['state']}")
        for reason in health["reasons"]:
            _print_wrapped(reason, "  - ")
        if "sensors" in answer:
            _print_figures(answer)
    if health["state"] != OK:
        raise typer.Exit(1)
