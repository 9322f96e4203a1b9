"""Current meters' own exports: OTT MF pro, the first SonTek FlowTracker, and AquaCalc."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stillwell.errors import InputError
from stillwell.files.account import ABOVE_HEADER
from stillwell.files.columns import plain
from stillwell.files.numbers import read_numbers
from stillwell.files.options import Wanted
from stillwell.files.small_table import SmallTable
from stillwell.files.unit_names import stated_unit
from stillwell.rating.section_tables import check_places, table_gauging, with_mean
from stillwell.rating.velocity_area import BED, SURFACE, Gauging, Method, Vertical
from stillwell.record import Floats

UNDER_ICE = "gaugings under ice are not supported; use the meter's result"


def _heading(table: SmallTable, key: str) -> str:
    """What follows `key` in the lines above the table."""
    found = re.search(rf'{key}"?[:,;\t "]*(.*)', table.file.preamble, re.IGNORECASE)
    return found[1].strip(' ,;\t"') if found else ""


def _quantity(written: str, unit: str = "") -> float | None:
    """In SI, from a number that is followed by its unit, or else is in `unit`."""
    if not (parts := re.match(r"(-?\d+(?:[.,]\d+)?)\s*(\S*)", written)):
        return None
    known = stated_unit(parts[2] or unit)
    return float(parts[1].replace(",", ".")) * known.factor if known else None


def _time(written: str, spelling: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(written, spelling)  # noqa: DTZ007 (the meter knows no zone)
    return None


def _method(table: SmallTable) -> Method:
    return "mean-section" if "meansection" in plain(table.file.preamble) else "mid-section"


def _used_points(points: dict[float, float], method: str) -> dict[float, float]:
    """The MF pro writes 0.000 both for a point not measured and for still water."""
    if not method.strip()[:1].isdigit():  # an edge
        return {}
    usual = {"1": [0.6], "2": [0.2, 0.8], "3": [0.2, 0.6, 0.8], "5": [SURFACE, 0.2, 0.6, 0.8, BED]}
    depths = usual.get(method.strip()[0], [SURFACE, 0.2, 0.4, 0.6, 0.8, BED])
    moving = {depth: velocity for depth, velocity in points.items() if velocity}
    return {d: points.get(d, 0.0) for d in depths} if moving.keys() <= set(depths) else moving


def _mf_pro(table: SmallTable) -> Gauging:
    named = [column for column in table.columns if column.name == "Method"]
    methods = table.cells(
        table.take(named[0] if named else table.require(Wanted("method")), "method")
    )
    gauging = table_gauging(table, lambda points, row: _used_points(points, methods[row]))
    seconds = _quantity(_heading(table, "Parameter:"))
    return replace(
        gauging,
        verticals=tuple(replace(vertical, exposure=seconds) for vertical in gauging.verticals),
        method=_method(table),
        instrument_flow=_quantity(_heading(table, "Total Discharge")),
    )


class _Observations(NamedTuple):
    """A row for each point, and one for each edge."""

    position: Floats
    depth: Floats
    ice: Floats
    point: Floats  # NaN where nothing was measured
    velocity: Floats
    mean: Floats  # the meter's own for the vertical, with its corrections
    edge_factor: Floats
    exposure: Floats


def _verticals(table: SmallTable, rows: _Observations) -> tuple[Vertical, ...]:
    if (rows.ice > 0).any():
        raise InputError(f"{table.path}: {UNDER_ICE}")
    check_places(table, rows.position, rows.depth)
    verticals = []
    for position, places in groupby(range(len(rows.position)), rows.position.__getitem__):
        own = list(places)
        vertical = Vertical(float(position), float(rows.depth[own[0]]))
        measured = [at for at in own if np.isfinite(rows.point[at] + rows.velocity[at])]
        points = {float(rows.point[at]): float(rows.velocity[at]) for at in measured}
        means = [float(mean) for mean in np.nan_to_num(rows.mean[own]) if mean]
        if points:
            exposure = float(np.nan_to_num(rows.exposure[measured].mean())) or None
            vertical = replace(vertical, points=points, exposure=exposure)
        elif not means and np.isfinite(factor := rows.edge_factor[own[0]]):
            vertical = replace(vertical, edge_factor=float(factor))
        verticals.append(
            replace(vertical, velocity=means[-1]) if means else with_mean(table, vertical)
        )
    return tuple(verticals)


def _column(table: SmallTable, role: str, header: str, unit: str | None = None) -> Floats:
    """`unit` is that of the heading, for a column that has none."""
    known = stated_unit(unit or "")
    dimensions = (known.dimension,) if known else ()
    wanted = Wanted(role, dimensions, unit, aliases=(header,), unit_origin=ABOVE_HEADER)
    return table.values(table.require(wanted), wanted)


def _flowtracker(table: SmallTable) -> Gauging:
    length = "ft" if "english" in _heading(table, "Unit_System").lower() else "m"
    samples = _column(table, "samples", "Npts")
    rows = _Observations(
        position=_column(table, "position", "Loc", length),
        depth=_column(table, "depth", "Depth", length),
        ice=_column(table, "ice", "IceD", length),
        point=np.where(samples > 0, _column(table, "point", "%Dep"), np.nan),
        velocity=_column(table, "velocity", "Vel", f"{length}/s"),
        mean=_column(table, "mean_velocity", "MeanV", f"{length}/s"),
        edge_factor=_column(table, "edge_factor", "CorrFact"),
        exposure=samples,  # one each second
    )
    return Gauging(
        _verticals(table, rows),
        time=_time(_heading(table, "Start_Date_and_Time"), "%Y/%m/%d %H:%M:%S"),
        method=_method(table),
        instrument_flow=_quantity(_heading(table, "Total_Discharge")),
    )


def _aquacalc(table: SmallTable) -> Gauging:
    standard = _heading(table, "Measure standard").lower()
    has_units = {"position", "depth"} <= table.options.units.keys()
    if standard not in ("sae", "metric") and not has_units:
        raise InputError(f'{table.path}: "Measure standard" must be SAE or Metric; export it again')
    length = "ft" if standard == "sae" else "m"
    # An observation is named for its tenths of the depth, as "o6"; an edge is "E".
    names = table.cells(table.require(Wanted("point", aliases=("OBS",))))
    tenths = read_numbers([name.lstrip("oO") for name in names], ".")[0]
    rows = _Observations(
        position=_column(table, "position", "DIST", length),
        depth=_column(table, "depth", "TDPTH", length),
        ice=_column(table, "ice", "IDRFT", length),
        point=tenths / 10,
        velocity=_column(table, "velocity", "OVEL", f"{length}/s"),
        mean=_column(table, "mean_velocity", "VVEL", f"{length}/s"),
        edge_factor=np.zeros(len(names)),  # it gives a wall's velocity as that vertical's own
        exposure=_column(table, "exposure", "TIME", "s"),
    )
    stages = (_quantity(_heading(table, f"{end} Gage height"), length) for end in ("Beg", "End"))
    return Gauging(
        _verticals(table, rows),
        time=_time(_heading(table, "Beg Time"), "%m/%d/%y %H:%M"),
        stages=tuple(stage for stage in stages if stage),  # it writes 0.00 for none
        instrument_flow=_quantity(_heading(table, "Section Q:"), f"{length}3/s"),
    )


def meter_gauging(table: SmallTable) -> Gauging | None:
    """None if the table is no meter's."""
    if "Measurement Results:" in table.file.preamble:
        return _mf_pro(table)
    if table.has("MeanV") and table.has("Npts"):
        return _flowtracker(table)
    return _aquacalc(table) if table.has("TDPTH") and table.has("VVEL") else None
