"""England's annual-return row and start/stop file, under the headings of the 2024 returns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean

from stillwell.formats.records_csv import text_cell
from stillwell.reports.tables import Figures, duration

_ANNUAL_HEADINGS = (
    "Unique ID",
    "Site Name",
    "Permit Reference",
    "Total Duration (hh:mm:ss) all spills prior to processing through 12-24h count method",
    "Counted spills using 12-24h count method",
    "Long-term average spill count",
    "Data start - calendar year",
    "EDM Operation - % of reporting period EDM operational",
    "EDM Operation - Reporting % - Primary Reason <90%",
)
# Under this share, a year needs a reason.
_ENOUGH = 0.9


def _overflows(figures: Figures) -> Iterator[tuple[str, Figures, list[str]]]:
    """Each with the cells that name it."""
    for name, point in figures["points"].items():
        if point["has_spills"]:
            names = (point["outlet_id"] or name, figures["site"] or figures["station"])
            yield name, point, list(map(text_cell, names))


def _primary_reason(figures: Figures, point: Figures) -> str:
    causes: Counter[str] = Counter()
    for gap in point["gaps"]:
        causes.update(gap["causes"])
    if not causes:
        return ""
    ((cause, _),) = causes.most_common(1)
    if cause == "excluded":
        longest = max(point["gaps"], key=lambda gap: gap["causes"].get(cause, 0))
        entries = figures["logbook"]["entries"]
        whys = [own["why"] for own in entries if own["number"] in longest["entries"]]
        return "; ".join(dict.fromkeys(whys)) or cause
    return cause


def annual_lines(years: Sequence[Figures]) -> Iterator[str]:
    """The row of the last of these years' reports. The others give the long-term average."""
    figures = years[-1]
    yield ",".join(_ANNUAL_HEADINGS)
    for name, point, names in _overflows(figures):
        known = [year for year in years if year["points"][name]["edm_count"] is not None]
        each_year = (year["points"][name] for year in known)
        whole = [own for own in each_year if own["spill_coverage"] >= _ENOUGH]
        is_known = point["edm_count"] is not None
        cells = (
            *names,
            text_cell(point["permit"] or ""),
            duration(point["spill_seconds"]).zfill(8) if is_known else "",
            str(point["edm_count"]) if is_known else "",
            f"{fmean(own['edm_count'] for own in whole):.1f}" if whole else "",
            known[0]["period"]["first_day"][:4] if known else "",
            f"{int(10_000 * point['spill_coverage'] + 1e-6) / 100:.2f}",
            text_cell(_primary_reason(figures, point)) if point["spill_coverage"] < _ENOUGH else "",
        )
        yield ",".join(cells)


def start_stop_lines(figures: Figures) -> Iterator[str]:
    """A spill is cut at the period's edges. One that is still running has no stop."""
    yield "Unique ID,Site Name,Discharge Start (GMT),Discharge Stop (GMT)"
    for _, point, names in _overflows(figures):
        for spill in point["spills"]:
            start = figures["period"]["start"] if spill["began_before_period"] else spill["start"]
            stop = figures["period"]["end"] if spill["ended_after_period"] else spill["end"]
            yield ",".join((*names, start, stop or ""))
