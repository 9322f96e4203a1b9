"""A well's figures in a report, and what is said of them."""

from collections.abc import Iterator
from datetime import date

from stillwell.record import Hour, Sums, added, iso_time
from stillwell.reports.tables import ANSWERS, UNKNOWN, Figures, Rows, amount, duration, litres
from stillwell.status import as_json
from stillwell.totals.calendar import HOUR, Calendar
from stillwell.totals.figures import well_day, well_period
from stillwell.totals.wells import reasons, sums
from stillwell.totals.wells.capacity import trend_of
from stillwell.totals.wells.sums import ANY_PUMP


def _ragged_periods(hours: list[Hour], pump: str) -> list[Figures]:
    """To the hour. The last has no end if the pump was not seen sound again."""
    periods: list[Figures] = []
    for hour in hours:
        is_open = bool(periods) and periods[-1]["end"] is None
        if sums.RAGGED_OF + pump in hour.sums:
            if not is_open:
                periods.append({"start": iso_time(hour.start), "end": None})
        elif is_open and sums.JUDGED_OF + pump in hour.sums:
            periods[-1]["end"] = iso_time(hour.start)
    return periods


def _pump(pump: str, days: dict[date, Sums], hours: list[Hour]) -> Figures:
    sound_days = [
        [day.toordinal(), own[sums.CAPACITIES_OF + pump], own[sums.RESULTS_OF + pump]]
        for day, own in days.items()
        if sums.RESULTS_OF + pump in own and sums.RAGGED_OF + pump not in own
    ]
    starts = [hour.sums.get(sums.STARTS_OF + pump, 0.0) for hour in hours]
    return {
        "most_starts_in_an_hour": round(max(starts, default=0)),
        "trend": trend_of(sound_days),
        "ragged": _ragged_periods(hours, pump),
    }


def well_figures(
    calendar: Calendar, days: dict[date, Sums], hours: list[Hour], hourly: bool
) -> Figures:
    length = sum(end - start for start, end in map(calendar.bounds, days))
    figures = as_json(well_period(added(*days.values()), length))
    for pump, own in figures["pumps"].items():
        own |= _pump(pump, days, hours)
    figures["days"] = [
        {"date": day.isoformat(), **as_json(well_day(calendar, day, own))}
        for day, own in days.items()
    ]
    if hourly:
        figures["hours"] = [
            {"start": iso_time(hour.start), **as_json(well_period(hour.sums, HOUR))}
            for hour in hours
        ]
    return figures


def pump_rows(well: Figures) -> Rows:
    heads = ("starts", "most in an hour", "run time", "capacity, L/s", "trend in 30 days", "ragged")
    rows = [["pump", *heads]]
    for pump, own in well["pumps"].items():
        rows.append(
            [
                "all pumps" if pump == ANY_PUMP else pump,
                str(own["starts"]),
                str(own["most_starts_in_an_hour"]),
                duration(own["run_seconds"]),
                litres(own["capacity"]),
                UNKNOWN if own["trend"] is None else f"{100 * own['trend']:+z.1f} %",
                ANSWERS[own["ragging"]],
            ]
        )
    return rows


def well_remarks(well: Figures) -> Iterator[str]:
    for pump, own in well["pumps"].items():
        days = [day["date"] for day in well["days"] if day["pumps"].get(pump, {}).get("ragging")]
        if days:
            who = "A pump" if pump == ANY_PUMP else f"Pump {pump}"
            when = days[0] if len(days) == 1 else f"{len(days)} days from {days[0]}"
            since = "; it has not recovered" if own["ragged"][-1]["end"] is None else ""
            yield f"{who} gave well under its usual flow, as when ragged, on {when}{since}."
    if well["least_time_to_spill"] == 0:
        yield "The level reached the overflow."
    elif well["least_time_to_spill"] is not None:
        soonest = duration(well["least_time_to_spill"])
        yield f"With all pumps stopped, it would at worst have spilled in {soonest}."
    if well["meter_ratio"] is not None:
        yield f"The meter read {amount(100 * well['meter_ratio'])} % of the well's own balance."
    for flag in well["flags"]:
        if flag in reasons.MEANINGS:
            yield f"{flag}: {reasons.MEANINGS[flag]}."
