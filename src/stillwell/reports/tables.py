"""A report's figures as rows of text, for the terminal and for HTML."""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

Rows = list[list[str]]
Figures = dict[str, Any]

NOTES = "flags and notes"
CAUSES = "cause"
WHAT = "what"
# The columns that hold words, not figures.
WORDY = (NOTES, CAUSES, WHAT, "sensor", "why", "when", "entered")
TOTAL = "total"
UNKNOWN = "–"
ANSWERS = {True: "yes", False: "no", None: UNKNOWN}


def amount(value: float | None) -> str:
    if value is None:
        return UNKNOWN
    decimals = 3
    if value == 0 or abs(value) >= 1000:
        decimals = 0
    elif abs(value) >= 10:
        decimals = 1
    return f"{value:z,.{decimals}f}".replace(",", "\u202f")


def duration(seconds: float | None) -> str:
    if seconds is None:
        return UNKNOWN
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'−' if seconds <= -0.5 else ''}{minutes // 60}:{minutes % 60:02}:{second:02}"


def interval(figures: Figures) -> str:
    if figures["low"] is None:
        return UNKNOWN
    if figures["at_least"]:
        return f"{amount(figures['low'])} or more"
    return f"{amount(figures['low'])} to {amount(figures['high'])}"


def percent(share: float) -> str:
    if 0 < share < 0.001 - 1e-9:
        return "<0.1 %"
    # Rounded down, so that a day with a gap never shows as whole.
    return f"{int(share * 1000 + 1e-6) / 10:.1f} %"


def coverage(figures: Figures) -> str:
    return percent(figures["coverage"]) + (" *" if figures["interpolated_seconds"] else "")


def local_time(stamp: str, zone: tzinfo) -> str:
    return f"{datetime.fromisoformat(stamp).astimezone(zone):%Y-%m-%d %H:%M:%S}"


def litres(flow: float | None) -> str:
    return amount(None if flow is None else 1000 * flow)


def _bounded(text: str, figures: Figures) -> str:
    return f"≥ {text}" if figures["at_least"] else text


def _volume(figures: Figures) -> list[str]:
    return [_bounded(amount(figures["volume"]), figures), interval(figures)]


def flag_notes(figures: Figures) -> list[str]:
    notes = []
    for name, seconds in figures["flags"].items():
        volume = figures["flag_volumes"].get(name)
        notes.append(f"{name} {duration(seconds)}" + (f" ({amount(volume)} m³)" if volume else ""))
    return notes


def _flag_times(figures: Figures) -> list[str]:
    return [f"{name} {duration(seconds)}" for name, seconds in figures["flags"].items()]


def _notes(figures: Figures, lost: float | None = None) -> str:
    notes = flag_notes(figures)
    if lost and lost >= 0.5:
        notes.append(f"data lost while spilling {duration(lost)}")
    return ", ".join(notes)


def _without_empty_notes(rows: Rows) -> Rows:
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def count(number: int | None) -> str:
    return UNKNOWN if number is None else str(number)


def _without(rows: Rows, *headings: str) -> Rows:
    kept = [at for at, heading in enumerate(rows[0]) if heading not in headings]
    return [[row[at] for at in kept] for row in rows]


def total_rows(periods: Mapping[str, Figures], heading: str, has_spills: bool) -> Rows:
    """For points, months, or a point with and without the logbook."""
    of_spills = ("spills", "spill time", "spill days", "12/24 count", "spill coverage")
    rows = [[heading, "volume, m³", "95 % interval", "coverage", *of_spills]]
    for name, own in periods.items():
        cells = [
            count(own["spill_count"]),
            duration(own["spill_seconds"]),
            count(own["spill_days"]),
            count(own["edm_count"]),
            percent(own["spill_coverage"]),
        ]
        cells = cells if own.get("has_spills", True) else [""] * len(cells)
        rows.append([name, *_volume(own), coverage(own), *cells])
    return rows if has_spills else _without(rows, *of_spills)


def month_rows(point: Figures) -> Rows:
    months = {own["month"]: own for own in point["months"]}
    if months:
        months[TOTAL] = point
    return total_rows(months, "month", point["has_spills"])


def logbook_effect_rows(point: Figures) -> Rows:
    both = {}
    if measured := point.get("as_measured"):
        both = {"as measured": measured, "with the logbook": point}
    return total_rows(both, "", point["has_spills"])


def flag_rows(point: Figures) -> Rows:
    rows = [["flag", "time", "volume, m³"]]
    for name, seconds in point["flags"].items():
        volume = point["flag_volumes"].get(name)
        rows.append([name, duration(seconds), amount(volume) if volume else ""])
    return rows


def gap_rows(gaps: list[Figures], zone: tzinfo) -> Rows:
    rows = [["gap between", "and", "unmeasured", CAUSES]]
    for gap in gaps:
        causes = [f"{name} {duration(seconds)}" for name, seconds in gap["causes"].items()]
        causes = causes if len(causes) > 1 else list(gap["causes"])
        entries = [f"entry {number}" for number in gap.get("entries", ())]
        text = ", ".join(causes) + (f" (logbook {', '.join(entries)})" if entries else "")
        start, end = (local_time(gap[key], zone)[:16] for key in ("start", "end"))
        rows.append([start, end, duration(gap["seconds"]), text])
    return rows


def change_rows(figures: Figures, zone: tzinfo) -> Rows:
    rows = [["settings changed", WHAT]]
    for change in figures["settings_changes"]:
        rows += [[local_time(change["time"], zone), text] for text in change["changes"]]
    return rows


def day_rows(point: Figures) -> Rows:
    rows = [
        [
            "date",
            "volume, m³",
            "95 % interval",
            "peak, L/s",
            "spill time",
            "coverage",
            "spill coverage",
            NOTES,
        ]
    ]
    for day in point["days"]:
        rows.append(
            [
                day["date"],
                *_volume(day),
                _bounded(litres(day["peak"]), day),
                duration(day["spill_seconds"]),
                coverage(day),
                percent(day["spill_coverage"]),
                _notes(day, day["spill_lost_seconds"]),
            ]
        )
    if "dry_weather" in point:
        rows[0].insert(-1, "night minimum, L/s")
        for row, night in zip(rows[1:], point["dry_weather"]["nights"], strict=True):
            row.insert(-1, litres(night["minimum"]))
    if len(point["days"]) > 1:
        total = [TOTAL, *_volume(point), _bounded(litres(point["peak"]), point)]
        total += [
            duration(point["spill_seconds"]),
            coverage(point),
            percent(point["spill_coverage"]),
        ]
        rows.append(total + [""] * (len(rows[0]) - len(total)))
    if not point["has_spills"]:
        rows = _without(rows, "spill time", "spill coverage")
    return _without_empty_notes(rows)


def hour_rows(point: Figures, zone: tzinfo) -> Rows:
    rows = [["hour from", "volume, m³", "95 % interval", "coverage", NOTES]]
    for hour in point["hours"]:
        rows.append([local_time(hour["start"], zone), *_volume(hour), coverage(hour), _notes(hour)])
    return _without_empty_notes(rows)


def _spill_notes(spill: Figures) -> str:
    notes = [_notes(spill, spill["lost_seconds"] + (spill["lost_after_seconds"] or 0))]
    if spill["began_before_period"] or spill["ended_after_period"]:
        inside = duration(spill["seconds_in_period"])
        notes.insert(0, f"crosses the period's edge: shown whole, with {inside} inside")
    return ", ".join(filter(None, notes))


def spill_rows(point: Figures, zone: tzinfo) -> Rows:
    rows = [["spill from", "to", "duration", "volume, m³", "95 % interval", "peak, L/s", NOTES]]
    for spill in point["spills"]:
        end = local_time(spill["end"], zone) if spill["end"] else "still running"
        rows.append(
            [
                local_time(spill["start"], zone),
                f"{end} (data lost)" if spill["cut_short"] else end,
                duration(spill["duration"]),
                *_volume(spill),
                _bounded(litres(spill["peak"]), spill),
                _spill_notes(spill),
            ]
        )
    if any("dry_day" in spill for spill in point["spills"]):
        rows[0].insert(-1, "dry day")
        for row, spill in zip(rows[1:], point["spills"], strict=True):
            row.insert(-1, ANSWERS[spill["dry_day"]])
    return _without_empty_notes(rows)


def _period_heading(periods: list[Figures]) -> str:
    if any("start" in own for own in periods):
        return "hour from"
    return "month" if any("month" in own for own in periods) else "date"


def _period_name(period: Figures, zone: tzinfo) -> str:
    if "start" in period:
        return local_time(period["start"], zone)
    return str(period.get("month") or period["date"])


def well_rows(periods: list[Figures], zone: tzinfo) -> Rows:
    """Of a well's months, days or hours."""
    rows = [
        [
            _period_heading(periods),
            "pumped, m³",
            "95 % interval",
            "inflow, m³",
            "starts",
            "run time",
            "pump flow, L/s",
            "coverage",
            NOTES,
        ]
    ]
    for own in periods:
        rows.append(
            [
                _period_name(own, zone),
                *_volume(own),
                _bounded(amount(own["inflow_volume"]), {"at_least": own["inflow_at_least"]}),
                count(own["starts"]),
                duration(own["run_seconds"]),
                litres(own["pump_flow"]),
                coverage(own),
                ", ".join(_flag_times(own)),
            ]
        )
    return _without_empty_notes(rows)


def millimetres(rain: Figures) -> str:
    return UNKNOWN if rain["depth"] is None else _bounded(f"{1000 * rain['depth']:.1f}", rain)


def rain_rows(periods: list[Figures], zone: tzinfo) -> Rows:
    """Of a gauge's months, days or hours."""
    rows = [[_period_heading(periods), "rain, mm", "coverage", NOTES]]
    for own in periods:
        notes = _flag_times(own)
        if unplaced := own["unplaced_depth"]:
            notes.append(f"{1000 * unplaced:.1f} mm more fell in a gap that began earlier")
        when = _period_name(own, zone)
        rows.append([when, millimetres(own), percent(own["coverage"]), ", ".join(notes)])
    return _without_empty_notes(rows)
