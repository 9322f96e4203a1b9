"""Reads a station's list of gaugings."""

import re
from dataclasses import dataclass, fields, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stillwell.errors import InputError
from stillwell.files.columns import Column, plain, words_of
from stillwell.files.options import TableOptions, Wanted
from stillwell.files.quality import ERROR_VALUES
from stillwell.files.small_table import SmallTable
from stillwell.files.time_column import TimeColumn
from stillwell.files.timestamps import DAY, DateOrder
from stillwell.files.unit_names import Unit
from stillwell.files.vocabulary import FLOW_NAMES, HEAD_NAMES, names_place
from stillwell.rating.usgs_visits import pair_visits
from stillwell.record import Floats

MOST_GAUGINGS = 20_000
# BaRatinAGE's, so that its files mean the same here.
GAUGING_COVERAGE = 2.0

_EXPANDED = (
    "dischargePercentUncertainty",
    "discharge_uncertainty",
    "flow_uncertainty",
    "Q_uncertainty",
    "incertitude",
    "Incertitude du débit",
    "expanded_uncertainty",
    "u95",
    "Unsicherheit",
    "incertidumbre",
    "incertezza",
)
_STANDARD = ("q_sigma", "u_discharge", "standard_uncertainty")
_OF_STAGE = ("h_uncertainty", "Incertitude de la hauteur d'eau", "Incertitude de la hauteur")
ACTIVE = Wanted("active", aliases=("actif", "valid", "use", "used", "q_meas_used_fg", "aktiv"))
# By a cell's plain text, in which 1.0 is "10" and 0.0 is "00".
_ON = ("1", "10", "true", "yes", "y", "oui", "vrai", "ja", "wahr", "si", "")
_OFF = ("0", "00", "false", "no", "n", "non", "faux", "nein", "falsch")
_SWITCH = dict.fromkeys(_ON, True) | dict.fromkeys(_OFF, False)
_OF_UNCERTAINTY = re.compile(r"uncert|incert|unsicher|\b(u\d*|err\w*|sigma|sd|ci\d*|accuracy)\b")
# The USGS grades a measurement as within so many percent. "Poor" has no limit, and so no figure.
_USGS_GRADES = {"excellent": 2.0, "good": 5.0, "fair": 8.0}

# The units of stages and of flows that a rating file sets, for where the list gives none.
Units = tuple[str | None, str | None]
# The first and the last, if there is one.
Days = tuple[date | None, date | None]


@dataclass(frozen=True)
class Gaugings:
    """In SI, with standard uncertainties; NaN where the file gives none."""

    line: NDArray[np.int64]
    stage: Floats
    u_stage: Floats
    flow: Floats
    u_flow: Floats
    active: NDArray[np.bool_]

    def only(self, mask: NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, field.name)[mask] for field in fields(self)))


class Spread(NamedTuple):
    """A column of uncertainties, and what it means."""

    column: Column
    wanted: Wanted
    coverage: float


def flow_spread(table: SmallTable, flow: Wanted) -> Spread | None:
    """Call it once the flows are read, since it may share their unit."""
    expanded = Wanted("uncertainty", ("ratio", "flow"), "%", aliases=_EXPANDED)
    standard = replace(table.like(flow, "u_flow", *_STANDARD), dimensions=("flow", "ratio"))
    if not table.is_named("u_flow") and (column := table.find(expanded)):
        return Spread(column, expanded, GAUGING_COVERAGE)
    if column := table.find(standard):
        return Spread(column, standard, 1.0)
    # uQ is expanded in BaRatinAGE, whose files have "Active", and standard in BaM.
    if not (found := [column for column in table.unused() if plain(column.name) == "uq"]):
        return None
    column = found[0]
    if table.has(ACTIVE.name, *ACTIVE.aliases) or column.unit == "%":
        return Spread(table.take(column, expanded.name), expanded, GAUGING_COVERAGE)
    if not (column.unit or table.has("bQ", "Period")):
        as_expanded, as_standard = (
            table.options.how("column", own.name, "uQ") for own in (expanded, standard)
        )
        raise InputError(
            f'{table.path}: "uQ" has two meanings; set {as_expanded} if it is the 95 % interval '
            f"in percent, or {as_standard} if it is a standard uncertainty in flow units"
        )
    return Spread(table.take(column, standard.name), standard, 1.0)


def standard_flow_uncertainty(table: SmallTable, spread: Spread | None, flow: Floats) -> Floats:
    if spread:
        return table.spread(spread.column, spread.wanted, flow) / spread.coverage
    if column := table.find(Wanted("grade", aliases=("measured_rating_diff",))):
        percent = np.array([_USGS_GRADES.get(plain(cell), np.nan) for cell in table.cells(column)])
        return percent / 100 * np.abs(flow) / GAUGING_COVERAGE
    return np.full(len(flow), np.nan)


def _stage_spread(table: SmallTable, stage: Wanted, of_flow: Spread | None) -> Spread | None:
    expanded = table.like(stage, "stage_uncertainty", *_OF_STAGE)
    standard = table.like(stage, "u_stage", "stage_sigma")
    # uH means what uQ does.
    if of_flow and plain(of_flow.column.name) == "uq" and of_flow.coverage == 1:
        standard = replace(standard, aliases=(*standard.aliases, "uH"))
    elif of_flow and plain(of_flow.column.name) == "uq":
        expanded = replace(expanded, aliases=(*expanded.aliases, "uH"))
    if not table.is_named("u_stage") and (column := table.find(expanded)):
        return Spread(column, expanded, GAUGING_COVERAGE)
    return Spread(column, standard, 1.0) if (column := table.find(standard)) else None


def _name_fixed_columns(table: SmallTable) -> None:
    """Two of BaRatin's layouts have no usable header."""
    if table.file.is_baratin and len(table.columns) == 4:
        table.assume(stage=0, u_stage=1, discharge=2, u_flow=3)
    elif len(table.columns) == 11 and all(own.header == own.numbered for own in table.columns):
        table.assume(stage=6, stage_uncertainty=7, discharge=8, uncertainty=9, active=10)


def _names_station(header: str) -> bool:
    """A "location" is as often the section where the gauging was made."""
    return names_place(header) and plain(header) != "location"


def _looks_like_switch(cells: list[str]) -> bool:
    """Whether it would leave some rows out, and is more than a column of zeros."""
    words = set(map(plain, cells))
    is_zeros = words <= {"0", "00", ""}
    return words <= _SWITCH.keys() and not words.isdisjoint(_OFF) and not is_zeros


def check_nothing_dropped(table: SmallTable, has_uncertainty: bool) -> None:
    """Point out an unused column that looks as if it should change the result."""
    for column in table.unused():
        if not has_uncertainty and _OF_UNCERTAINTY.search(" ".join(words_of(column.header))):
            role = "uncertainty"
        elif not table.is_taken("active") and _looks_like_switch(table.cells(column)):
            role = "active"
        else:
            continue
        how = table.options.how("column", role, column.label)
        table.notes.append(f'"{column.label}" is not used; if it should be, set {how}')


def switches(table: SmallTable, column: Column | None) -> NDArray[np.bool_]:
    """Which rows are active: all, if there is no such column."""
    cells = table.cells(column) if column else [""] * len(table.rows.lines)
    for line, cell in zip(table.rows.lines, cells, strict=True):
        if plain(cell) not in _SWITCH:
            raise InputError(f'{table.path}: line {line}: active is "{cell}"; write 1 or 0')
    return np.array([_SWITCH[plain(cell)] for cell in cells], bool)


class GaugingList:
    """An open list of gaugings: its columns, and what they hold."""

    def __init__(self, path: Path, units: Units, options: TableOptions | None) -> None:
        table = SmallTable(path, options, MOST_GAUGINGS)
        self.table = table
        pair_visits(table)
        _name_fixed_columns(table)
        stage_unit, flow_unit = units
        stage = Wanted(
            "stage", ("length",), stage_unit or "m", bool(stage_unit), (*HEAD_NAMES, "W")
        )
        flow = Wanted("discharge", ("flow",), flow_unit or "m3/s", bool(flow_unit), FLOW_NAMES)
        self.stage = table.require(stage)
        self.flow = table.require(flow, by_unit=True)
        stages = table.values(self.stage, stage, without_error_values)
        flows = table.values(self.flow, flow, without_error_values)
        self.u_flow = flow_spread(table, flow)
        u_flow = standard_flow_uncertainty(table, self.u_flow, flows)
        self.u_stage = _stage_spread(table, stage, self.u_flow)
        u_stage = np.full(len(stages), np.nan)
        if spread := self.u_stage:
            u_stage = table.values(spread.column, spread.wanted) / spread.coverage
        self.active = table.find(ACTIVE)
        active = switches(table, self.active)
        if table.has("gage_height_va"):
            lacking = active & np.isnan(stages + flows)
            reason = "measurements left out, with no gage height or no discharge"
            table.file.skipped.add_lines(reason, table.rows.lines[lacking])
            active &= ~lacking
        table.check_one_series(_names_station)
        check_nothing_dropped(table, not np.isnan(u_flow).all())
        self.gaugings = Gaugings(table.rows.lines, stages, u_stage, flows, u_flow, active)

    @property
    def time_headers(self) -> list[str]:
        """That of the column of times, if the user names one."""
        named = self.table.options.columns.get("time")
        return [named] if named else []

    def within(self, days: Days, order: DateOrder | None) -> NDArray[np.bool_]:
        """Which gaugings are dated from the first of `days` to the last."""
        column = TimeColumn(self.table.file, UTC, headers=self.time_headers)
        stamps = column.read(self.table.rows)
        self.table.refuse(
            np.isnan(stamps["seconds"]),
            "no readable date, which `from` and `to` need; write one such as 2026-03-01",
        )
        column.settle_dates(order)
        day = column.local_times(stamps) // DAY + date(1970, 1, 1).toordinal()
        first, last = days
        return (day >= (first or date.min).toordinal()) & (day <= (last or date.max).toordinal())


def without_error_values(values: Floats, unit: Unit) -> Floats:
    """In SI, with NaN for -9999 and its like."""
    return np.where((values < 0) & np.isin(values, ERROR_VALUES), np.nan, values * unit.factor)


def read_gaugings(
    path: Path,
    units: Units = (None, None),
    days: Days = (None, None),
    date_order: DateOrder | None = None,
    options: TableOptions | None = None,
) -> Gaugings:
    """Those outside `days`, whose ends are included, come back as inactive."""
    found = GaugingList(path, units, options or TableOptions(in_settings=True))
    read = found.gaugings
    if any(days):
        read = replace(read, active=read.active & found.within(days, date_order))
    found.table.finish("time")
    for wrong, problem in (
        (~np.isfinite(read.stage + read.flow), "the stage or the discharge is missing"),
        (read.flow < 0, "the discharge is negative"),
        ((read.u_flow < 0) | (read.u_stage < 0), "an uncertainty is negative"),
    ):
        found.table.refuse(wrong & read.active, f"{problem}; correct it, or remove the row")
    return read


def append_gauging(path: Path, time: datetime | None, stage: float, flow: float, u: float) -> None:
    """Add a gauging whose relative standard uncertainty is `u`."""
    from stillwell.rating.appending import Destination, NewGauging, append

    append(Destination(path), NewGauging(time, stage, flow, u))
