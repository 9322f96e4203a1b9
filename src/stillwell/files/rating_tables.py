"""Reads a rating given as points: a user's own table, a USGS RDB file, or a BaRatinAGE curve."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stillwell.errors import InputError
from stillwell.files.columns import Column, plain
from stillwell.files.options import TableOptions, Wanted
from stillwell.files.rating_grids import stack_repeats, turn_upright, unfold_grid
from stillwell.files.small_table import SmallTable
from stillwell.files.vocabulary import FLOW_NAMES, HEAD_NAMES, names_place
from stillwell.hydraulics.tabulated import Band, Points
from stillwell.record import COVERAGE_FACTOR, Floats
from stillwell.units import FOOT

MOST_ROWS = 100_000
_RATING = re.compile(r"(rating|curve|courbe|tarage)(id|no|number|name)?")
_SPREAD = ("ratio", "flow")
_NO_FLOW = -1


def _bounds(table: SmallTable, flow: Wanted, kind: str, prefix: str) -> list[Floats]:
    """The low and the high flows, if it has both. `kind` is BaRatinAGE's word for the pair."""
    sides = [
        table.like(flow, prefix + side, f"Q{side}_{kind}", f"Q_{kind}_{side}")
        for side in ("low", "high")
    ]
    if not all(table.has(own.name, *own.aliases) or table.is_named(own.name) for own in sides):
        return []
    return [table.values(table.find(own), own) for own in sides]


def _band(table: SmallTable, flow: Wanted, flows: Floats) -> Band | None:
    of_parameters = _bounds(table, flow, "param", "param_")
    expanded = Wanted("uncertainty", _SPREAD, aliases=("u95",))
    standard = Wanted("u_flow", _SPREAD, aliases=("u_q", "u", "u_model", "q_sigma"))
    below: Floats
    above: Floats
    if total := _bounds(table, flow, "total", "") or of_parameters:
        low, high = total
        below = flows - np.maximum(low, 0)
        above = high - flows
    elif not table.is_named("u_flow") and (column := table.find(expanded)):
        below = table.spread(column, expanded, flows)
        above = below
    elif column := table.find(standard):
        below = table.spread(column, standard, flows) * COVERAGE_FACTOR
        above = below
    else:
        return None
    if np.isnan(below).all():
        table.notes.append("its column of uncertainties is empty")
        return None
    parametric: Floats = np.zeros_like(flows)
    if of_parameters:
        low, high = of_parameters
        parametric = (high - low) / 2
    unusable = ~(below + above + parametric >= 0) & (flows > 0)
    table.refuse(unusable, "its uncertainty is missing or negative; correct it")
    return Band(*(np.fmax(part, 0) for part in (below, above, parametric)))


def _head_and_flow(table: SmallTable, head: Wanted, flow: Wanted) -> tuple[Column, Column, bool]:
    """The last says that nothing but their order tells the two apart."""
    found = {own: table.find(own) for own in (head, flow)}
    for own in (head, flow):
        found[own] = found[own] or table.infer(own, by_unit=True)
    is_guess = not any(found.values())
    for own in (head, flow):
        rest = [column for column in table.unused() if column.header]
        if not found[own] and len(rest) == list(found.values()).count(None):
            found[own] = table.take(rest[0], own.name, "by its place")
    return found[head] or table.require(head), found[flow] or table.require(flow), is_guess


def _check_order(table: SmallTable, heads: Floats, flows: Floats) -> None:
    """Over a weir or in a flume, the flow rises faster than the head."""
    head_shares, flow_shares = ((own - own[0]) / np.ptp(own) for own in (heads, flows))
    if np.mean(flow_shares - head_shares) > 0.01:
        table.file.doubt(
            "its first column is taken as the head, but its curve bends as if that were the "
            f"flow; name it with {table.options.how('column', 'head', 'HEADER')}"
        )


def _names_rating(header: str) -> bool:
    return names_place(header) or bool(_RATING.fullmatch(plain(header)))


def _usgs_values(table: SmallTable, key: str) -> list[float]:
    """In metres, from comments such as "# //RATING OFFSET1=2.0 OFFSET2=4.0"."""
    written = re.findall(rf"\b{key}\d=\"?(-?\d*\.?\d+(?:E[-+]?\d+)?)", table.file.preamble)
    return [float(feet) * FOOT for feet in written]


def _log_offsets(table: SmallTable, heads: Floats, given: float | None) -> Floats | None:
    """For each head, the one about which to interpolate in logarithms. None for straight lines."""
    # An expanded table already has its shifts applied, and a row every 0.01 ft.
    if 'EXPANSION="logarithmic"' in table.file.preamble and not table.has("SHIFT"):
        segments = np.searchsorted(_usgs_values(table, "BREAKPOINT"), heads + 1e-9)
        return np.array(_usgs_values(table, "OFFSET") or [0.0]).take(segments, mode="clip")
    return None if given is None else np.full(len(heads), given)


def _check_rows(
    table: SmallTable, known: np.ndarray, heads: Floats, tails: Floats | None, flows: Floats
) -> None:
    lacks_level = np.isnan(heads) if tails is None else np.isnan(heads + tails)
    table.refuse(known & lacks_level, "a level is missing; add it")
    table.refuse(flows < 0, "a flow cannot be negative; correct it")
    if np.count_nonzero(known) < 2 or np.ptp(heads[known]) < 0.01 or np.ptp(flows[known]) == 0:
        raise InputError(
            f"{table.path}: a rating needs rows over 1 cm of head or more, with rising flows"
        )
    if tails is None:
        lacking = table.rows.lines[np.isnan(flows) & ~np.isnan(heads)]
        table.file.skipped.add_lines("rows left out, with no flow", lacking)


class _Grid(NamedTuple):
    """A rating's distinct heads and tails."""

    heads: Floats
    tails: Floats
    rows: np.ndarray  # [head, tail]: the table's row for each pair, or _NO_FLOW

    def of(self, values: Floats) -> Floats:
        """One of the table's columns, by head and tail."""
        return np.where(self.rows == _NO_FLOW, 0.0, values[self.rows])


def _grid(
    table: SmallTable, known: np.ndarray, heads: Floats, tails: Floats | None, flows: Floats
) -> _Grid:
    kept = np.flatnonzero(known)
    grid_heads, at_head = np.unique(heads[kept].round(9), return_inverse=True)
    grid_tails = np.empty(0)
    at_tail = np.zeros_like(at_head)
    if tails is not None:
        grid_tails, at_tail = np.unique(tails[kept].round(9), return_inverse=True)
        if len(grid_tails) < 2 or len(grid_heads) * len(grid_tails) > 10 * MOST_ROWS:
            raise InputError(f"{table.path}: list the same two or more tails for each head")
    rows = np.full((len(grid_heads), max(len(grid_tails), 1)), _NO_FLOW)
    rows[at_head, at_tail] = kept
    table.refuse(
        kept[flows[kept] != flows[rows[at_head, at_tail]]],
        "another row has the same levels and a different flow; remove one",
    )
    if tails is not None:
        table.refuse(
            (tails >= heads) & (flows > 0),
            "nothing flows unless the head is above the tail; correct it",
        )
        holes = np.argwhere((rows == _NO_FLOW) & (grid_heads[:, None] > grid_tails))
        if len(holes):
            head, tail = holes[0]
            raise InputError(
                f"{table.path}: there is no flow for a head of {grid_heads[head]:g} m with a tail "
                f"of {grid_tails[tail]:g} m; list every tail that is below each head"
            )
    return _Grid(grid_heads, grid_tails, rows)


def read_rating_points(
    path: Path,
    head_unit: str | None = None,
    flow_unit: str | None = None,
    options: TableOptions | None = None,
    log_offset: float | None = None,
) -> Points:
    """The points in SI. `log_offset` asks for logarithmic interpolation about that head."""
    table = SmallTable(path, options, MOST_ROWS)
    turn_upright(table)
    stack_repeats(table)
    unfold_grid(table)
    head = Wanted("head", ("length",), head_unit or "m", bool(head_unit), HEAD_NAMES)
    flow = Wanted("flow", ("flow",), flow_unit or "m3/s", bool(flow_unit), FLOW_NAMES)
    head_column, flow_column, is_guess = _head_and_flow(table, head, flow)
    heads = table.values(head_column, head)
    flows = table.values(flow_column, flow)
    tail = table.like(head, "tail", "downstream", "aval")
    tails = table.values(column, tail) if (column := table.find(tail)) else None
    band = _band(table, flow, flows)
    table.check_one_series(_names_rating)
    usgs_offsets = _usgs_values(table, "OFFSET")
    # USGS files may open with a row of zeros that is no point of the curve.
    known = ~np.isnan(flows) & ~((flows == 0) & (heads < min(usgs_offsets, default=-np.inf)))
    _check_rows(table, known, heads, tails, flows)

    grid = _grid(table, known, heads, tails, flows)
    grid_flows = grid.of(flows)
    table.refuse(
        grid.rows[1:][np.diff(grid_flows, axis=0) < 0],
        "the flow falls as the head rises; correct this row or the one below it in head",
    )
    table.refuse(
        grid.rows[:, 1:][np.diff(grid_flows, axis=1) > 0],
        "the flow rises with the tail; correct this row or the one below it in tail",
    )
    if is_guess:
        _check_order(table, grid.heads, grid_flows[:, 0])
    table.finish()
    return Points(
        grid.heads,
        grid_flows,
        grid.tails,
        Band(*map(grid.of, band)) if band else None,
        _log_offsets(table, grid.heads, log_offset),
        zero_head=usgs_offsets[0] if usgs_offsets else log_offset or 0.0,
    )
