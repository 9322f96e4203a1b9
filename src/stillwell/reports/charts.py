"""The shapes of a report's charts, which templates/parts.html draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from stillwell.kernel.common import INTERVALS_OF_GRACE
from stillwell.record import Floats
from stillwell.reports import hydrograph as columns
from stillwell.reports.axes import LEFT, RIGHT, Scale, TimeAxis
from stillwell.totals.calendar import Calendar
from stillwell.totals.figures import Period

_TOP = 24
_PANEL = 150
_BETWEEN_PANELS = 36
_UNDER_PANELS = 26
_NARROWEST = 1.5


class Box(NamedTuple):
    """A rectangle, and its class in the style sheet."""

    kind: str
    x: float
    y: float
    width: float
    height: float


class Shape(NamedTuple):
    """An SVG path, and its class."""

    kind: str
    path: str


@dataclass
class Panel:
    """One quantity."""

    label: str
    scale: Scale
    boxes: list[Box] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)


@dataclass
class Chart:
    """Panels over one time axis."""

    caption: str
    axis: TimeAxis
    panels: list[Panel]

    @property
    def height(self) -> float:
        return self.panels[-1].scale.bottom + _UNDER_PANELS


def _shade(kind: str, axis: TimeAxis, scale: Scale, period: Period) -> Iterator[Box]:
    left = max(axis.x(period.start), LEFT)
    right = min(axis.x(period.end), RIGHT)
    if right > left:
        yield Box(kind, left, scale.top, max(right - left, _NARROWEST), scale.bottom - scale.top)


def _runs(series: Floats, column: int, width: float) -> list[Floats]:
    """The rows in which a column is known, cut where a line would cross unmeasured time."""
    places = np.flatnonzero(~np.isnan(series[:, column]))
    known = series[places]
    pauses = known[1:, columns.FIRST_TIME] - known[:-1, columns.LAST_TIME]
    steps = np.fmax(known[1:, columns.STEP], known[:-1, columns.STEP])
    if np.isnan(steps).all() and len(pauses):
        # Journal format 1 recorded no step.
        steps[:] = np.median(pauses)
    is_cut = (np.diff(places) > 1) | (pauses > np.fmax(INTERVALS_OF_GRACE * steps, width))
    return np.split(known, np.flatnonzero(is_cut) + 1) if len(known) else []


def _outline(x: Floats, lower: Floats, upper: Floats) -> str:
    corners = zip(np.append(x, x[::-1]), np.append(lower, upper[::-1]), strict=True)
    return "M" + " ".join(f"{across:.1f},{down:.1f}" for across, down in corners) + "Z"


def _panel(
    label: str,
    scale: Scale,
    axis: TimeAxis,
    runs: list[Floats],
    bands: dict[str, tuple[int, int, float]],
) -> Panel:
    """`bands` has, for each class, the columns of its two edges and what to multiply them by."""
    panel = Panel(label, scale)
    reached = axis.start
    for run in runs:
        first = run[0, columns.FIRST_TIME]
        if reached > axis.start or axis.x(first) - LEFT > _NARROWEST:
            panel.boxes += _shade("gap", axis, scale, Period(reached, first))
        reached = run[-1, columns.LAST_TIME]
        x = axis.x((run[:, columns.FIRST_TIME] + run[:, columns.LAST_TIME]) / 2)
        for kind, (lower, upper, factor) in bands.items():
            edges = (np.fmin(factor * run[:, own], scale.greatest) for own in (lower, upper))
            panel.shapes.append(Shape(kind, _outline(x, *map(scale.y, edges))))
    if RIGHT - axis.x(reached) > _NARROWEST:
        panel.boxes += _shade("gap", axis, scale, Period(reached, axis.end))
    return panel


def _head_panel(series: Floats, width: float, axis: TimeAxis, has_crest: bool) -> Panel:
    least = float(np.nanmin(series[:, columns.LEAST_HEAD]))
    greatest = float(np.nanmax(series[:, columns.GREATEST_HEAD]))
    if has_crest:
        least = min(least, 0.0)
        greatest = max(greatest, 0.0)
    scale = Scale.holding(least, greatest, _TOP, _TOP + _PANEL)
    bands = {"level": (columns.LEAST_HEAD, columns.GREATEST_HEAD, 1.0)}
    runs = _runs(series, columns.GREATEST_HEAD, width)
    panel = _panel("Level over the point's datum, m", scale, axis, runs, bands)
    if has_crest:
        panel.shapes.append(Shape("crest", f"M{LEFT} {scale.y(0):.1f}H{RIGHT}"))
    return panel


def _flow_panel(series: Floats, width: float, axis: TimeAxis, top: float) -> Panel:
    highs = series[:, columns.HIGH]
    # A bound has no upper end, so its band goes to the top of the chart.
    tops = np.where(np.isinf(highs), 1.2 * series[:, columns.GREATEST_FLOW], highs)
    greatest = float(np.nan_to_num(tops).max(initial=0.0))
    least = float(np.nan_to_num(series[:, columns.LOW]).min(initial=0.0))
    unit, factor = ("L/s", 1000.0) if greatest < 2 else ("m³/s", 1.0)
    scale = Scale.holding(factor * least, factor * greatest, top, top + _PANEL)
    bands = {
        "band": (columns.LOW, columns.HIGH, factor),
        "flow": (columns.LEAST_FLOW, columns.GREATEST_FLOW, factor),
    }
    return _panel(f"Flow, {unit}", scale, axis, _runs(series, columns.GREATEST_FLOW, width), bands)


def level_and_flow(
    graph: columns.Hydrograph,
    name: str,
    axis: TimeAxis,
    has_crest: bool,
    excluded: Sequence[Period],
) -> Chart | None:
    series = graph.series.get(name, columns.NO_ROWS)
    if np.isnan(series[:, [columns.GREATEST_HEAD, columns.GREATEST_FLOW]]).all():
        return None
    width = graph.widths[name]
    panels = []
    if not np.isnan(series[:, columns.GREATEST_HEAD]).all():
        panels.append(_head_panel(series, width, axis, has_crest))
    top = panels[0].scale.bottom + _BETWEEN_PANELS if panels else _TOP
    panels.append(_flow_panel(series, width, axis, top))
    for panel in panels:
        for period in excluded:
            panel.boxes += _shade("excluded", axis, panel.scale, period)
    caption = "Level and flow" if len(panels) > 1 else "Flow"
    caption += ", with the flow's 95 % interval. Grey: not measured."
    if has_crest and len(panels) > 1:
        caption += " Dashed: the datum."
    if any(box.kind == "excluded" for box in panels[0].boxes):
        caption += " Orange: excluded by the logbook."
    if np.isinf(series[:, columns.HIGH]).any():
        caption += " Where the band reaches the top, the flow was at least that shown."
    if graph.has_hourly_means:
        caption += " Where samples are gone or too many, flows are hourly means, with no level."
    return Chart(caption, axis, panels)


def daily_bars(
    days: Sequence[dict[str, Any]], what: str, unit: str, calendar: Calendar
) -> Chart | None:
    """Each day has a `volume`, its `low` and `high`, `at_least` and `coverage`."""
    if not days:
        return None
    bounds = [Period(*calendar.bounds(date.fromisoformat(day["date"]))) for day in days]
    axis = TimeAxis(bounds[0].start, bounds[-1].end, calendar.zone)
    least = min(0, *(day["low"] or 0 for day in days))
    greatest = max(0, *(day["high"] or 1.2 * (day["volume"] or 0) for day in days))
    scale = Scale.holding(least, greatest, _TOP, _TOP + 0.8 * _PANEL)
    panel = Panel(f"{what}, {unit}", scale)
    for day, period in zip(days, bounds, strict=True):
        left = axis.x(period.start)
        slot = axis.x(period.end) - left
        if day["coverage"] < 0.9995:
            height = max((1 - day["coverage"]) * (scale.bottom - scale.top), _NARROWEST)
            gap = Box("gap", left, scale.top, slot, height)
            last = panel.boxes[-1] if panel.boxes else None
            # Side by side, they would print with seams.
            if last and last.kind == "gap" and last.height == height and not day["coverage"]:
                gap = panel.boxes.pop()._replace(width=left + slot - last.x)
            panel.boxes.append(gap)
        if day["volume"] is None:
            continue
        width = min(0.75 * slot, 60)
        top, foot = sorted((scale.y(day["volume"]), scale.y(0)))
        panel.boxes.append(Box("bar", left + (slot - width) / 2, top, width, foot - top))
        if day["low"] is not None and (day["at_least"] or day["high"] != day["low"]):
            high = scale.top if day["at_least"] else scale.y(day["high"])
            path = f"M{left + slot / 2:.1f} {scale.y(day['low']):.1f}V{high:.1f}"
            panel.shapes.append(Shape("bound" if day["at_least"] else "whisker", path))
    caption = "Grey, from the top: the share of the day that was not measured."
    if any(shape.kind == "whisker" for shape in panel.shapes):
        caption = f"Each line is a 95 % interval. {caption}"
    if any(shape.kind == "bound" for shape in panel.shapes):
        caption += " Dashed: at least this much, with no upper end."
    return Chart(caption, axis, [panel])


def daily_rain(days: Sequence[dict[str, Any]], calendar: Calendar) -> Chart | None:
    bars = []
    for day in days:
        depth = None if day["depth"] is None else 1000 * day["depth"]
        bars.append(day | {"volume": depth, "low": depth, "high": depth, "at_least": False})
    return daily_bars(bars, "Daily rain", "mm", calendar)
