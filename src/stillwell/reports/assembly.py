"""Puts a report together: its figures, with and without the logbook, and its particulars."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from stillwell.computer.adjusting import corrected_cycles
from stillwell.computer.plan import Prepare
from stillwell.computer.replay import Shortfall
from stillwell.errors import InputError
from stillwell.journal.reader import Change, JournalReader
from stillwell.logbook.corrections import Corrections
from stillwell.logbook.entries import standing
from stillwell.logbook.store import Logbook, read_logbook
from stillwell.logbook.wording import local_minute
from stillwell.record import Cycle, iso_time
from stillwell.reports import particulars, sources
from stillwell.reports.figures import Scope, report_figures
from stillwell.reports.hydrograph import Hydrograph
from stillwell.reports.sources import Findings
from stillwell.station.model import StationFile
from stillwell.totals.booked import booked_in
from stillwell.totals.calendar import seconds_of
from stillwell.totals.figures import Period
from stillwell.version import __version__

_TOTALS = (
    "volume", "low", "high", "at_least", "coverage", "interpolated_seconds", "spill_count",
    "spill_seconds", "spill_days", "edm_count", "spill_coverage", "depth",
)  # fmt: skip
_KINDS = ("points", "wells", "rain")


@dataclass
class Assembly:
    """Give it one source, then ask for the figures. `station` may be `whole`, narrowed."""

    whole: StationFile
    station: StationFile
    period: Period
    prepare: Prepare
    applies_logbook: bool
    graph: Hydrograph | None = None

    source: str = ""
    findings: Findings = field(default_factory=lambda: Findings([], []))
    _corrections: Corrections = field(default_factory=Corrections)
    _changes: Sequence[Change] = ()
    _doubts: Sequence[Shortfall] = ()
    _file_name: str | None = None

    def __post_init__(self) -> None:
        try:
            self._logbook = read_logbook(self.whole.settings.state_folder)
        except InputError as error:
            if self.applies_logbook:
                raise InputError(f"{error}; or do without it, with --as-measured") from None
            self._logbook = Logbook(problems=[str(error)])

    def _watch(self, records: Cycle) -> None:
        if self.graph:
            self.graph.add_records(records)

    def _to_apply(self, reader: JournalReader | None) -> Corrections:
        self._corrections = sources.corrections_of(self._logbook, self.whole, reader)
        return self._corrections if self.applies_logbook else Corrections()

    def from_file(self, name: str, cycles: Iterable[Cycle], steps: Mapping[str, float]) -> None:
        self.source = "file"
        self._file_name = name
        measured = None
        if corrections := self._to_apply(None):
            measured = sources.FileTotals(self.station, steps)
            cycles = corrected_cycles(
                self.station, measured.adding(cycles), corrections, self.prepare
            )
        self.findings = sources.from_file(self.station, cycles, steps, self._watch)
        self.findings.as_measured = measured.findings() if measured else None

    def from_recomputation(self, reader: JournalReader) -> None:
        self.source = "recomputed"
        self._changes = reader.changes()
        corrections = self._to_apply(reader)
        recomputed = sources.Recomputed(self.station, reader, self.prepare, corrections)
        self.findings = recomputed.around(self.period, self._watch)
        if corrections.touches(*self.period):
            measured = sources.Recomputed(self.station, reader, self.prepare, Corrections())
            self.findings.as_measured = measured.around(self.period, lambda _: None)

    def from_books(self, reader: JournalReader) -> None:
        self.source = "journal"
        self._changes = reader.changes()
        corrections = self._to_apply(reader)
        arguments = (self.whole, reader, self.period, self.prepare)
        self.findings = sources.from_books(*arguments, corrections)
        if corrections.touches(*self.period):
            self.findings.as_measured = sources.from_books(*arguments, Corrections())
        self._doubts = [*self.findings.logbook_doubts, *self._out_of_reach(reader)]
        if self.graph:
            amending = sources.amending_for(self.whole, reader, corrections, self.prepare)
            self.graph.add_stored(reader, self.findings.hours, amending)

    def _out_of_reach(self, reader: JournalReader) -> list[Shortfall]:
        """Where only totals are left, the logbook can be neither applied nor taken away."""
        booked = booked_in(reader.store).corrections
        unapplied = [
            own for own in standing(self._logbook.entries) if own.unapplied_until is not None
        ]
        if not (booked or unapplied):
            return []
        until = sources.totals_only_until(reader, self.period)
        if until is None:
            return []
        start = min((hour.start for hour in self.findings.hours), default=until)
        reasons = []
        if booked.touches(start, until):
            reasons.append("the samples are gone, so the logbook cannot be taken out again")
        for entry in unapplied if self.applies_logbook else ():
            if (entry.unapplied_until or 0.0) > start:
                reasons.append(f"entry {entry.number} is not applied, since only totals were left")
        return [Shortfall(max(start, self.period.start), until, reason) for reason in reasons]

    def _days(self, figures: Mapping[str, Any], scope: Scope) -> dict[str, str] | None:
        parts = [own for kind in _KINDS for own in figures[kind].values()]
        dates = [day["date"] for own in parts for day in own["days"][:1] + own["days"][-1:]]
        if not dates:
            return None
        return {
            "first_day": min(dates),
            "last_day": max(dates),
            "start": iso_time(scope.calendar.start_of(date.fromisoformat(min(dates)))),
            "end": iso_time(scope.calendar.bounds(date.fromisoformat(max(dates)))[1]),
        }

    def _name_exclusions(self, name: str, gaps: list[dict[str, Any]], entries: list[Any]) -> None:
        """Give each gap that an exclusion made the numbers of the entries that bear on it."""
        renames = self._corrections.renames
        sensors = self.station.points[name].sensors
        exclusions = [
            entry
            for entry in entries
            if entry["end"]
            and not entry["undone_by"]
            and any(renames.get(own, own) in sensors for own in entry["sensors"])
        ]
        for gap in gaps:
            if "excluded" in gap["causes"]:
                gap["entries"] = [
                    entry["number"]
                    for entry in exclusions
                    if entry["start"] < gap["end"] and entry["end"] > gap["start"]
                ]

    def _logbook_part(self, scope: Scope, end: float) -> dict[str, Any]:
        end = min(end, time.time())
        part = particulars.logbook_of(
            self.whole, self._logbook, self._corrections, scope.period, end
        )
        for own in self._doubts:
            start, until = (local_minute(at, scope.calendar.zone) for at in (own.start, own.end))
            part["warnings"].append(f"from {start} to {until}, {own.reason}")
        return {"applied": self.applies_logbook, **part}

    def _add_as_measured(self, figures: Mapping[str, Any], scope: Scope) -> None:
        """To each point, well and gauge whose totals the logbook has changed."""
        if self.findings.as_measured is None:
            return
        measured = report_figures(self.station, self.findings.as_measured, scope)
        for kind in _KINDS:
            for name, own in figures[kind].items():
                totals = {key: measured[kind][name][key] for key in _TOTALS if key in own}
                if any(own[key] != total for key, total in totals.items()):
                    own["as_measured"] = totals

    def figures(self, scope: Scope) -> dict[str, Any]:
        figures = report_figures(self.station, self.findings, scope)
        days = self._days(figures, scope)
        period = scope.period
        if days:
            period = Period(seconds_of(days["start"]), seconds_of(days["end"]))
        logbook = self._logbook_part(scope, period.end)
        if self._corrections.touches(*period):
            self._add_as_measured(figures, scope)
        then = self.whole
        if self.source == "journal":
            then = particulars.station_at_end(self.whole, self._changes, period)
        settings = self.whole.settings
        for name, point in figures["points"].items():
            own = self.whole.points[name].settings
            point["permit"] = own.permit or settings.permit
            point["outlet_id"] = own.outlet_id
            point["method"] = particulars.method_of(
                then if name in then.points else self.whole, name, period
            )
            self._name_exclusions(name, point["gaps"], logbook["entries"])
        return figures | {
            "site": settings.site,
            "operator": settings.operator,
            "permit": settings.permit,
            "period": days,
            "source": self.source,
            "file": self._file_name,
            "version": __version__,
            "logbook": logbook,
            "settings_changes": particulars.settings_changes(self._changes, scope.period),
        }
