"""A report's days, hours or spills as CSV, in SI and UTC."""

from collections.abc import Iterator

from stillwell.formats.records_csv import text_cell
from stillwell.reports.tables import Figures

_POINT_FIELDS = ("volume", "low", "high", "coverage", "interpolated_seconds")
_DAY_FIELDS = ("peak", "spill_seconds", "spill_day")
_WELL_FIELDS = (
    "inflow_volume",
    "inflow_low",
    "inflow_high",
    "starts",
    "run_seconds",
    "pump_flow",
    "pump_flow_low",
    "pump_flow_high",
)
# These come last, so that the columns of earlier releases keep their places.
_QUALITY_FIELDS = (
    "at_least",
    "spill_coverage",
    "volume_outside_spills",
    "clock_doubt_seconds",
    "flags",
    "flag_volumes",
)
_SPILL_FIELDS = (
    "duration",
    "volume",
    "low",
    "high",
    "at_least",
    "peak",
    "cut_short",
    "lost_seconds",
    "began_before_period",
    "ended_after_period",
    "seconds_in_period",
    "dry_day",
    "flags",
)


def _cell(value: float | dict[str, float] | None) -> str:
    if isinstance(value, dict):
        return "|".join(f"{name}={own:.10g}" for name, own in value.items())
    return "" if value is None else f"{value:.10g}"


def spill_csv_lines(figures: Figures) -> Iterator[str]:
    """One line for each spill. Times are UTC."""
    yield ",".join(("point", "start", "end", *_SPILL_FIELDS))
    for name, point in figures["points"].items():
        for spill in point["spills"]:
            cells = (_cell(spill.get(field)) for field in _SPILL_FIELDS)
            yield ",".join((text_cell(name), spill["start"], spill["end"] or "", *cells))


def csv_lines(figures: Figures, hourly: bool) -> Iterator[str]:
    """One line for each day, or hour, of each point, well and rain gauge."""
    when = "start" if hourly else "date"
    fields = [*_POINT_FIELDS]
    if not hourly:
        fields += _DAY_FIELDS
        fields += _WELL_FIELDS if figures["wells"] else ()
    fields += _QUALITY_FIELDS
    if not hourly:
        fields.append("spill_lost_seconds")
    fields += ("depth", "unplaced_depth") if figures["rain"] else ()
    if figures["wells"]:
        fields += _WELL_FIELDS if hourly else ()
        fields += ("inflow_at_least", "run_coverage")
    yield ",".join((when, "point", *fields))
    for name, own in (figures["points"] | figures["wells"] | figures["rain"]).items():
        for period in own.get("hours" if hourly else "days", ()):
            cells = (_cell(period.get(field)) for field in fields)
            yield ",".join((period[when], text_cell(name), *cells))
