"""A report's sentences: each point's summary, and what its figures must be read with."""

import time
from collections.abc import Iterator
from datetime import tzinfo

from stillwell.record import iso_time
from stillwell.reports.dry_weather import LEAST_DAYS
from stillwell.reports.tables import (
    Figures,
    amount,
    count,
    coverage,
    duration,
    flag_notes,
    interval,
    litres,
    local_time,
    millimetres,
    percent,
)
from stillwell.totals.rain_counter import COUNTER_RESET
from stillwell.totals.sums import BACKFLOW
from stillwell.units import spelled_duration


def _volume(figures: Figures) -> str:
    return f"{'at least ' if figures['at_least'] else ''}{amount(figures['volume'])} m³"


def _backflow(point: Figures) -> float:
    """The m³ that were taken off its volume; 0 if they are too few to be worth a word."""
    volume: float = -point["flag_volumes"].get(BACKFLOW, 0.0)
    return volume if volume >= max(0.001, 0.001 * (point["volume"] or 0.0)) else 0.0


def _net_volume(point: Figures) -> str:
    return _volume(point) + (" net" if _backflow(point) else "")


def summary(point: Figures) -> str:
    if point["volume"] is None and point["spill_count"] is None:
        return "Nothing was measured."
    volume = "No flow was measured."
    if point["volume"] is not None:
        measured = f"with {coverage(point)} of the time measured"
        volume = f"{_net_volume(point)} (95 %: {interval(point)}), {measured}."
    if not point["has_spills"]:
        return volume
    if point["spill_count"] is None:
        return f"{volume} It is not known whether it spilled."
    return (
        f"{volume} Spills: {point['spill_count']}, lasting {duration(point['spill_seconds'])}. "
        f"Spill days: {point['spill_days']}. 12/24 count: {point['edm_count']}."
    )


def _dry_weather(figures: Figures) -> str:
    if figures["flow"] is None:
        return (
            f"A dry-weather flow needs {LEAST_DAYS} whole days, of which the driest must not be "
            "lower bounds."
        )
    text = (
        f"Dry-weather flow: {litres(figures['flow'])} L/s ({amount(86400 * figures['flow'])} m³ a "
        f"day), from {figures['whole_days']} whole days. Night minimum: "
        f"{litres(figures['night_minimum'])} L/s."
    )
    if figures["infiltration"]:
        least, most = sorted(figures["infiltration"].values())
        text += (
            f" In a foul sewer, two rules of thumb put infiltration at {litres(least)} and "
            f"{litres(most)} L/s."
        )
    return text


def rain_summary(rain: Figures) -> str:
    if rain["depth"] is None:
        return "Nothing was measured."
    text = f"{millimetres(rain)} mm, with {percent(rain['coverage'])} of the time measured."
    if COUNTER_RESET in rain["flags"]:
        text += (
            " The count went down at times, which was taken for a reset. If each reading is the "
            'rain since the one before, set counts = "increment".'
        )
    return text


def _times(number: int) -> str:
    return {1: "once", 2: "twice"}.get(number, f"{number} times")


def verdict(name: str, point: Figures) -> str:
    """The one thing to know of a point."""
    if point["volume"] is None and point["spill_count"] is None:
        return f"Nothing was measured at {name}."
    volume = "an unknown volume" if point["volume"] is None else _net_volume(point)
    if not point["has_spills"]:
        return f"{name} passed {volume}{_part_measured(point['coverage'])}."
    if point["spill_count"] is None:
        return f"It is not known whether {name} spilled."
    known = _part_measured(point["spill_coverage"])
    if not point["spill_count"]:
        return f"{name} did not spill{known}."
    lasting = f"for {duration(point['spill_seconds'])} in all"
    return f"{name} spilled {_times(point['spill_count'])}{known}, {lasting}, and passed {volume}."


def well_verdict(name: str, well: Figures) -> str:
    if well["volume"] is None:
        return f"What {name} pumped was not measured."
    volume = _volume(well)
    return f"{name} pumped {volume} (95 %: {interval(well)}){_part_measured(well['coverage'])}."


def _part_measured(share: float) -> str:
    return "" if share >= 0.9995 else f" in the {percent(share)} of the time that was measured"


def _change(name: str, before: str, after: str, of_what: str = "") -> str:
    if before == after:
        return f"The logbook has corrected {name}, which is still {after}{of_what}."
    return f"The logbook has changed {name} from {before}{of_what}, as measured, to {after}."


def reservations(figures: Figures, zone: tzinfo) -> Iterator[str]:
    """What bears on the whole report, and whoever signs it must know."""
    logbook = figures["logbook"]
    if figures["period"] and figures["period"]["end"] > iso_time(time.time()):
        yield "The period has yet to end, and the time to come counts as not measured."
    if not logbook["applied"] and logbook["entries"]:
        yield "These figures are as measured: the logbook is not applied."
    for name, point in figures["points"].items():
        if backflow := _backflow(point):
            yield (
                f"The volumes of {name} are net: {amount(point['volume'] + backflow)} m³ flowed "
                f"forwards, and {amount(backflow)} m³ flowed back."
            )
        if measured := point.get("as_measured"):
            before = f"{amount(measured['volume'])} m³"
            after = f"{amount(point['volume'])} m³"
            if point["has_spills"]:
                before += f" (spills: {count(measured['spill_count'])})"
                after += f" (spills: {count(point['spill_count'])})"
            yield _change(name, before, after)
    for name, well in figures["wells"].items():
        if measured := well.get("as_measured"):
            before, after = (f"{amount(own['volume'])} m³" for own in (measured, well))
            yield _change(name, before, after, " pumped")
    for name, rain in figures["rain"].items():
        if measured := rain.get("as_measured"):
            before, after = (f"{millimetres(own)} mm" for own in (measured, rain))
            yield _change(name, before, after)
    if figures["source"] == "recomputed":
        yield "The stored readings were recomputed with today's station file."
    yield from shortfalls(figures, zone)
    for warning in logbook["warnings"]:
        yield f"Warning: {warning}."


def period_in_words(figures: Figures) -> str:
    period = figures["period"]
    if period is None:
        return "no days"
    return " to ".join(dict.fromkeys((period["first_day"], period["last_day"])))


def heading(figures: Figures) -> list[tuple[str, str]]:
    """Labels, and what they say."""
    source = f"the file {figures['file']}" if figures["file"] else "the station's journal"
    lines = {
        "Station": figures["site"] and figures["station"],
        "Operator": figures["operator"],
        "Permit": figures["permit"],
        "Period": f"{period_in_words(figures)} ({figures['timezone']})",
        "Source": f"{source}, by Stillwell {figures['version']}",
    }
    return [(label, text) for label, text in lines.items() if text]


def _rating_in_words(rating: Figures, zone: tzinfo) -> str:
    keys = ", ".join(f"{key} {value}" for key, value in rating["settings"].items())
    text = rating["law"] + (f" ({keys})" if keys else "")
    if rating["datum"] is not None:
        text += f", with its datum at {rating['datum']:.3f} m"
    for key in ("from", "until"):
        if rating[key]:
            text += f", {key} {local_time(rating[key], zone)[:16]}"
    return text


def method(point: Figures, zone: tzinfo) -> Iterator[tuple[str, str]]:
    """Labels, and what they say."""
    for rating in point["method"]["ratings"]:
        yield "Law", _rating_in_words(rating, zone)
    for name, sensor in point["method"]["sensors"].items():
        text = f"{name}, {sensor['measures']}"
        if sensor["datum"] is not None:
            text += (
                f", with its zero at {sensor['datum']:.3f} m "
                f"(standard uncertainty {1000 * sensor['u_systematic']:.1f} mm)"
            )
        yield "Sensor", text
    if spill := point["method"]["spill"]:
        rule = (
            f"the head reaches {1000 * spill['spill_start']:g} mm, until it falls under "
            f"{1000 * spill['spill_end']:g} mm"
        )
        if spill["spill_switch"]:
            rule = f"the switch {spill['spill_switch']} is on"
        elif point["method"]["ratings"][:1] and point["method"]["ratings"][0]["datum"] is None:
            rule = "the meter reads a flow"
        elif any(own["measures"] == "velocity" for own in point["method"]["sensors"].values()):
            rule += ", with the water flowing out"
        yield "A spill", f"{rule}, for at least {spelled_duration(spill['spill_min_duration'])}"


def cautions(point: Figures, with_flags: bool = True) -> Iterator[str]:
    if point["at_least"]:
        yield "The water passed the law's table or the sensor's range, so ≥ marks lower bounds."
    if point["flags"] and with_flags:
        yield f"Flagged: {', '.join(flag_notes(point))}."
    if doubt := point["clock_doubt_seconds"]:
        yield f"The clock was in doubt for {duration(doubt)}, which may be on the wrong day."
    if "dry_weather" in point:
        yield _dry_weather(point["dry_weather"])
    if point["spill_count"] is None or not point["has_spills"]:
        return
    if verdicts := [spill["dry_day"] for spill in point["spills"] if "dry_day" in spill]:
        unknown = (
            f", and for {verdicts.count(None)} the rain is not known" if None in verdicts else ""
        )
        yield f"Of the spills, {verdicts.count(True)} began on a dry day{unknown}."
    if point["spill_lost_seconds"] >= 0.5:
        lost = duration(point["spill_lost_seconds"])
        yield f"Data were lost while spilling: gaps that began in a spill last {lost} in all."
    single = point["resting_on_single_readings"]
    if single["spill_count"]:
        yield (
            f"A single reading, which may be false, is all that supports {single['spill_count']} "
            f"of the spills, {single['spill_days']} of the spill days and {single['edm_count']} "
            "of the 12/24 count."
        )
    outside = point["volume_outside_spills"]
    # What flows as a spill starts and ends is seldom worth a line.
    if outside and outside >= max(0.001, 0.001 * point["volume"]):
        yield (
            f"{amount(outside)} m³ belongs to no spill: its head stayed under spill_start, or it "
            "was over within spill_min_duration."
        )
    if point["longest_wait"] and outside is not None:
        yield (
            f"Whether it spilled is known for {percent(point['spill_coverage'])} of the time. "
            f"A spill shorter than {spelled_duration(point['longest_wait'])} could have been "
            "missed between readings."
        )


def shortfalls(figures: Figures, zone: tzinfo) -> Iterator[str]:
    for own in figures["not_recomputed"]:
        start = local_time(own["start"], zone)
        yield f"Not recomputed from {start} to {local_time(own['end'], zone)}: {own['reason']}."


def footnote(figures: Figures) -> str:
    return (
        f"Days start at {figures['day_start']:02}:00, {figures['timezone']}. "
        "A dash is unknown, not zero. "
        "A volume is that of the time measured; * marks short gaps that were interpolated."
    )
