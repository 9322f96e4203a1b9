"""The daily table of French self-monitoring, for a spreadsheet set to French."""

from collections.abc import Iterator, Mapping
from typing import Any

from stillwell.formats.records_csv import text_cell

_HEADINGS = (
    "Date",
    "Point",
    "Volume (m³)",
    "Temps de déversement (min)",
    "Pluie (mm)",
    "Jour de déversement",
    "Volume bas, 95 % (m³)",
    "Volume haut, 95 % (m³)",
    "Temps mesuré (%)",
    "Remarques",
)
_ANSWERS = {True: "oui", False: "non", None: ""}


def _number(value: float | None, places: int, factor: float = 1.0) -> str:
    return "" if value is None else f"{factor * value:z.{places}f}".replace(".", ",")


def _remarks(day: Mapping[str, Any], rain: Mapping[str, Any]) -> Iterator[str]:
    if day["at_least"]:
        yield "volume minoré"
    if rain.get("at_least"):
        yield "pluie incomplète"
    yield from day["flags"]


def daily_lines(figures: Mapping[str, Any]) -> Iterator[str]:
    """An unknown figure is an empty cell."""
    # The mark tells Excel that this is UTF-8.
    yield "\ufeff" + ";".join(_HEADINGS)
    for name, point in figures["points"].items():
        gauges = [own for own in point["method"]["sensors"] if own in figures["rain"]]
        if not gauges and len(figures["rain"]) == 1:
            # A station's only gauge serves every point.
            gauges = list(figures["rain"])
        rains = {day["date"]: day for own in gauges for day in figures["rain"][own]["days"]}
        for day in point["days"]:
            rain = rains.get(day["date"], {})
            has_spills = point["has_spills"]
            cells = (
                day["date"],
                text_cell(point["outlet_id"] or name),
                _number(day["volume"], 3),
                _number(day["spill_seconds"], 1, 1 / 60) if has_spills else "",
                _number(rain.get("depth"), 1, 1000),
                _ANSWERS[day["spill_day"]] if has_spills else "",
                _number(day["low"], 3),
                _number(day["high"], 3),
                _number(int(1000 * day["coverage"] + 1e-6), 1, 0.1),
                text_cell(", ".join(_remarks(day, rain))),
            )
            yield ";".join(cells)
