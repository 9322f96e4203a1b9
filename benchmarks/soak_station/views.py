"""Checks that all views agree. Each complains of what is wrong, and sums itself up."""

from bisect import bisect_left
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import fmean
from zoneinfo import ZoneInfo

from benchmarks.soak_station.evidence import differ, seconds_of
from benchmarks.soak_station.site import BUS_OF, MAX_GAP, POINTS, SAMPLE_EVERY, SUMMARY_PERIOD, ZONE
from benchmarks.soak_station.volumes import booked_lines, lines_of, volume_of

_FLOAT32 = 2e-7
_METRICS = {
    "flow": "flow_cubic_metres_per_second",
    "low": "flow_low_cubic_metres_per_second",
    "high": "flow_high_cubic_metres_per_second",
    "head": "head_metres",
    "tail": "tail_metres",
}
# Seconds for which a view may show a record after the next was measured.
_LONGEST_LAG = 5.0
# In m³, and as a share. Times are to the millisecond, and the weir's table to 0.05 % of its law.
_WITHIN = 1e-3
_SHARES = {"weir": 1e-3}


def _differences(first, second, path=""):
    """Where two JSON values differ by more than their rounding, in the keys that both have."""
    if isinstance(first, dict) and isinstance(second, dict):
        keys = first.keys() | second.keys() if path.endswith(("flags", "flag_volumes")) else None
        for key in sorted(keys or first.keys() & second.keys()):
            yield from _differences(first.get(key, 0), second.get(key, 0), f"{path}.{key}")
    elif isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        for place, pair in enumerate(zip(first, second, strict=True)):
            yield from _differences(*pair, f"{path}[{place}]")
    elif isinstance(first, float) and isinstance(second, float):
        if differ(first, second, 2.1e-3 if first > 1e-2 else 1e-5):
            yield f"{path}: {first} against {second}"
    elif first != second:
        yield f"{path}: {first} against {second}"


def live_views_show_the_samples(evidence, complain):
    """The page, /metrics and the registers, throughout the run."""
    for name in POINTS:
        records = evidence.series[name]
        clocks = [record["moment"].clock for record in records]
        for look in evidence.looks:
            first = max(bisect_left(clocks, look.clock - _LONGEST_LAG) - 1, 0)
            recent = records[first : bisect_left(clocks, look.clock + _LONGEST_LAG)]
            block = look.registers[name]
            shown = {
                "the page": look.page["points"][name]["record"] or {},
                "/metrics": {
                    key: look.metrics.get(f'{metric}{{point="{name}"}}')
                    for key, metric in _METRICS.items()
                },
                "the registers": block,
            }
            for view, figures in shown.items():
                if figures.get("flow") is None and _may_be_unknown(evidence, look, recent):
                    continue
                if not any(_shows(figures, record) for record in recent):
                    complain(f"at {look.clock}, {view} had for {name}: {figures}")
    for start, end, error in evidence.look_failures:
        if not evidence.acts_near(start, end, ["daemon"]):
            complain(f"at {start}: {error}")
    return f"{len(evidence.looks)} looks at each"


def _may_be_unknown(evidence, look, recent):
    has_just_started = evidence.acts_near(look.clock, look.clock, ["daemon"], _LONGEST_LAG)
    # A fault of any device can hold up the readings of its whole bus.
    may_be_overdue = evidence.acts_near(look.clock, look.clock, BUS_OF.values(), _LONGEST_LAG)
    return (
        has_just_started
        or may_be_overdue
        or evidence.was_stalled(look.clock - _LONGEST_LAG, look.clock)
        or any(record["flow"] is None for record in recent)
    )


def _shows(figures, record):
    is_same = all(figures.get(key, record[key]) == record[key] for key in ("id", "volume"))
    return is_same and not any(
        differ(figures.get(key), record[key], share=_FLOAT32) for key in _METRICS
    )


def _day(figures, date):
    return next((day for day in figures["days"] if day["date"] == date), None)


def _steady(day):
    """Without what goes on growing while nothing is measured."""
    growing = ("flags", "spill_lost_seconds", "clock_doubt_seconds", "coverage")
    return {key: value for key, value in day.items() if key not in growing}


def views_agree_at_a_standstill(evidence, complain):
    standstill = evidence.standstill
    look = standstill.look
    statuses = {
        "the page": look.page,
        "`stillwell status`": standstill.command,
        "the status topic": standstill.published,
        "Sparkplug's status": standstill.sparkplug,
    }
    expected = []
    for view, status in statuses.items():
        for kind in ("points", "wells", "rain"):
            for name, figures in status[kind].items():
                reported = standstill.report[kind][name]
                today = _day(reported, standstill.date)
                if today:
                    own = figures if kind == "rain" else figures["today"]
                    expected.append((f"{view}, {name} today", _steady(own), today))
                if kind == "points":
                    expected.append((f"{view}, {name}", _steady(figures["total"]), reported))
                    expected.append((f"{view}, {name}", figures, {"spilling": None}))
        expected.append((view, status, {"alarms": look.page["alarms"]}))
        expected.append((view, status["health"], {"state": "failure"}))
    for name in POINTS:
        reported = standstill.report["points"][name]
        today = look.page["points"][name]["today"]["volume"]
        metric = look.metrics[f'today_volume_cubic_metres{{point="{name}"}}']
        expected.append((f"/metrics, {name} today", metric, today))
        total = look.metrics[f'volume_cubic_metres_total{{point="{name}"}}']
        expected.append((f"/metrics, {name}", total, reported["volume"]))
        expected.append((f"the registers, {name} today", look.registers[name]["today"], today))
        hours = [float(row["volume"]) for row in standstill.history[name] if row["volume"]]
        expected.append((f"the page's history, {name}", sum(hours), reported["volume"]))
    well = look.page["wells"]["station"]["today"]
    rain = look.page["rain"]["gauge"]["depth"]
    pumped = look.metrics['today_pumped_cubic_metres{well="station"}']
    expected += [
        ("/metrics, pumped", pumped, well["volume"]),
        ("/metrics, rain", look.metrics['rain_today_metres{sensor="gauge"}'], rain),
        ("the registers, pumped", look.registers["well"]["today"], well["volume"]),
        ("the registers, rain", look.registers["gauge"]["rain"], rain),
    ]
    for what, shown, reported in expected:
        for difference in _differences(shown, reported):
            complain(f"{what}{difference}")
    return "four statuses, /metrics, the registers, the page's history and `report`"


def _bounds(date):
    start = datetime.fromisoformat(date).replace(tzinfo=ZoneInfo(ZONE))
    return start.timestamp(), (start + timedelta(days=1)).timestamp()


def the_report_adds_up_the_samples(evidence, complain):
    worst = 0.0
    for name in POINTS:
        lines = booked_lines(evidence, name)
        figures = evidence.report["points"][name]
        pairs = {"in all": (figures["volume"], volume_of(lines))}
        for day in figures["days"]:
            pairs[day["date"]] = (day["volume"] or 0.0, volume_of(lines, *_bounds(day["date"])))
        for when, (reported, added) in pairs.items():
            worst = max(worst, abs(reported - added))
            if differ(reported, added, _WITHIN, _SHARES.get(name, 0.0)):
                complain(f"{name}, {when}: {reported} m³ reported, and {added:.6f} delivered")
    counts = [own["value"] for own in evidence.series["gauge"] if own["value"] is not None]
    rain = evidence.report["rain"]["gauge"]
    if differ(rain["depth"] + rain["unplaced_depth"], counts[-1] - counts[0], 1e-6):
        complain(f"the gauge counted {counts[-1] - counts[0]} m, but the report has {rain}")
    volume = sum(evidence.report["points"][name]["volume"] for name in POINTS)
    return f"{volume:.1f} m³; no day or total is more than {1000 * worst:.2f} L out"


def the_reset_and_the_sampler_follow_the_total(evidence, complain):
    lines = booked_lines(evidence, "inlet")
    resets = [act for act in evidence.acts if act.what == "reset"]
    if resets:
        most = volume_of(line for line in lines if line.clock > resets[-1].start - 1)
        least = volume_of(line for line in lines if line.clock > resets[-1].end)
        shown = evidence.standstill.command["points"]["inlet"]["resettable"]["volume"]
        if not least - _WITHIN <= shown <= most + _WITHIN:
            complain(f"{shown} m³ since the reset, which should be from {least} to {most}")
    pulses = sum(event["pulses"] for event in evidence.latest_events["sampler"].values())
    volume = evidence.report["points"]["overflow"]["volume"]
    if pulses != int(volume / SAMPLE_EVERY):
        complain(f"{pulses} pulses for {volume} m³")
    return f"{len(resets)} resets, {pulses} pulses"


def recomputing_changes_nothing(evidence, complain):
    for kind, names in (("points", POINTS), ("wells", ["station"]), ("rain", ["gauge"])):
        for name in names:
            booked = evidence.report[kind][name]
            for difference in _differences(booked, evidence.recomputed[kind][name]):
                complain(f"{name}{difference}")
    return "every figure of four points, the well and the gauge"


def days_and_spills_are_as_reported(evidence, complain):
    """The last revision of each."""
    report = evidence.report
    dailies = evidence.latest_events["daily"]
    last_date = report["points"]["inlet"]["days"][-1]["date"]
    for name, figures in (report["points"] | report["wells"] | report["rain"]).items():
        for day in figures["days"]:
            daily = dailies.get(f"daily/{name}/{day['date']}")
            if name == "spare":
                continue  # it comes and goes, and a day sent without it lacks its settings
            if daily:
                for difference in _differences(daily, day):
                    complain(f"{daily['id']}{difference}")
            elif day["coverage"] and day["date"] != last_date:
                complain(f"{name} has no daily for {day['date']}")
    for daily in dailies.values():
        _, name, date = daily["id"].split("/")
        figures = (report["points"] | report["wells"] | report["rain"])[name]
        if daily["coverage"] and not _day(figures, date):
            complain(f"{daily} is not in the report")
    stories = {}
    for event in evidence.latest_events["spill"].values():
        stories.setdefault(event["spill"], {})[event["event"]] = event
    ended = [story["end"] for story in stories.values() if "end" in story]
    for story in stories.values():
        if story.keys() == {"start"}:
            complain(f"it never ends: {story['start']}")
    for name in ("overflow", "weir"):
        sent = sorted((own for own in ended if own["point"] == name), key=lambda own: own["start"])
        reported = sorted(report["points"][name]["spills"], key=lambda own: own["start"])
        for difference in _differences(sent, reported):
            complain(f"the spills of {name}{difference}")
    return f"{len(dailies)} days, {len(ended)} spills"


def _passes(records):
    """The first and last time of each run of records that no step of the clock breaks."""
    runs = [[records[0]["seconds"]] * 2]
    for before, after in pairwise(records):
        elapsed = after["moment"].clock - before["moment"].clock
        if differ(after["seconds"] - before["seconds"], elapsed, 0.01):
            runs.append([after["seconds"]] * 2)
        runs[-1][1] = after["seconds"]
    return runs


def _periods_passed_once(records):
    """The start of each period that the clock went through whole, and only once."""
    passes = _passes(records)
    # A leap forward passes them too, with empty summaries.
    leaps = [(before[1], after[0]) for before, after in pairwise(passes) if before[1] < after[0]]
    for first, last in passes:
        for number in range(int(first // SUMMARY_PERIOD) + 1, int(last // SUMMARY_PERIOD)):
            start = number * SUMMARY_PERIOD
            end = start + SUMMARY_PERIOD
            if sum(a - MAX_GAP < end and start < b + MAX_GAP for a, b in passes + leaps) == 1:
                yield start


def summaries_add_up_the_samples(evidence, complain):
    standing = {}
    for summary in evidence.payloads("summaries", "summary", "history"):
        name = summary.get("point") or summary["sensor"]
        standing[name, seconds_of(summary["start"])] = summary
    count = 0
    for name in (*POINTS, "wet_well", "tank"):
        records = [
            own for own in evidence.series[name] if own["moment"].clock < evidence.unplugged_at
        ]
        lines = lines_of(records) if name in POINTS else []
        for start in _periods_passed_once(records):
            end = start + SUMMARY_PERIOD
            summary = standing.get((name, start))
            count += 1
            if summary is None or "provisional" in summary["flags"]:
                complain(f"{name} has no final summary from {start}: {summary}")
            elif name in POINTS:
                volume = (summary["flow"] or 0.0) * summary["coverage"] * SUMMARY_PERIOD
                if differ(volume, volume_of(lines, start, end), _WITHIN):
                    complain(f"{volume_of(lines, start, end):.6f} m³ were delivered for {summary}")
            else:
                own = (record["level"] for record in records if start <= record["seconds"] < end)
                levels = [level for level in own if level is not None]
                if differ(summary["level"], fmean(levels) if levels else None, 2e-5):
                    complain(f"{levels} were delivered for {summary}")
    return f"{count} summaries"


CHECKS = (
    live_views_show_the_samples,
    views_agree_at_a_standstill,
    the_report_adds_up_the_samples,
    the_reset_and_the_sampler_follow_the_total,
    recomputing_changes_nothing,
    days_and_spills_are_as_reported,
    summaries_add_up_the_samples,
)
