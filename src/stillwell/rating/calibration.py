"""The roughness and slope of a two-level reach, from reference flows."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from stillwell.files.options import TableOptions, Wanted
from stillwell.files.sensor_columns import sensor_column
from stillwell.files.small_table import SmallTable
from stillwell.files.vocabulary import FLOW_NAMES
from stillwell.laws.two_level import SMALLEST_FALL, TwoLevel
from stillwell.rating.gaugings import (
    ACTIVE,
    MOST_GAUGINGS,
    check_nothing_dropped,
    flow_spread,
    standard_flow_uncertainty,
    switches,
)
from stillwell.record import Flag, Floats
from stillwell.sensors.settings import Sensor

_UNUSABLE = Flag.SMALL_FALL | Flag.NOT_SUBCRITICAL | Flag.BACKFLOW
_STRICKLER_RANGE = (5.0, 150.0)
_SLOPE_RANGE = (-0.2, 0.5)
# Steps for derivatives, large enough to be above the law's own interpolation error.
_NUDGE = 0.002  # of a level, in metres
_NUDGE_OF_STRICKLER = 0.01  # relative


class Level(NamedTuple):
    """One sensor's levels above the point's datum."""

    height: Floats
    u_random: Floats
    u_systematic: Floats


@dataclass(frozen=True)
class References:
    """The reference flows that a law is calibrated against."""

    line: NDArray[np.int64]
    head: Level
    tail: Level
    flow: Floats
    u_flow: Floats


def _level(table: SmallTable, role: str, name: str, sensor: Sensor, datum: float) -> Level:
    above_datum = Wanted(role, ("length",), "m")
    recorded = sensor_column(name, sensor)
    if (not table.is_named(name) or name == role) and (column := table.find(above_datum)):
        height = table.values(column, above_datum)
    else:
        reading = table.values(
            table.require(recorded.wanted),
            recorded.wanted,
            lambda values, unit: recorded.convert(values * unit.scale, unit.base)[0],
        )
        height = sensor.datum + sensor.sign * reading - datum
    return Level(height, *sensor.uncertainties(sensor.reading_at(height + datum)))


def read_references(
    path: Path,
    sensors: dict[str, Sensor],
    datum: float,
    u_flow: float,
    options: TableOptions | None = None,
) -> References:
    """Levels are `head` and `tail`, or else readings under the two sensors' names."""
    table = SmallTable(path, options, MOST_GAUGINGS)
    wanted = Wanted("flow", ("flow",), "m3/s", aliases=(*FLOW_NAMES, "reference"))
    flow = table.values(table.require(wanted, by_unit=True), wanted)
    stated = standard_flow_uncertainty(table, flow_spread(table, wanted), flow)
    head, tail = (
        _level(table, role, name, sensor, datum)
        for role, (name, sensor) in zip(("head", "tail"), sensors.items(), strict=True)
    )
    flow[~switches(table, table.find(ACTIVE))] = np.nan
    check_nothing_dropped(table, not np.isnan(stated).all())
    table.finish()
    lines = table.rows.lines
    return References(lines, head, tail, flow, np.where(stated > 0, stated, u_flow * flow))


def _with(law: TwoLevel, strickler: float, slope: float) -> TwoLevel:
    settings = {name: getattr(law, name) for name in TwoLevel.model_fields}
    return TwoLevel.model_construct(**settings | {"strickler": strickler, "slope": slope})


def _covariance(law: TwoLevel, references: References, used: NDArray[np.bool_]) -> Floats:
    """Of ln(flow). A sensor's systematic error is common to every reference."""
    head = references.head.height[used]
    tail = references.tail.height[used]
    covariance = np.diag((references.u_flow[used] / references.flow[used]) ** 2)
    for level, of_head, of_tail in ((references.head, _NUDGE, 0), (references.tail, 0, _NUDGE)):
        above = law.evaluate(head + of_head, tail + of_tail).flow
        below = law.evaluate(head - of_head, tail - of_tail).flow
        sensitivity = np.log(np.maximum(above, 1e-12) / np.maximum(below, 1e-12)) / (2 * _NUDGE)
        common = sensitivity * level.u_systematic[used]
        covariance += np.diag((sensitivity * level.u_random[used]) ** 2) + np.outer(common, common)
    return covariance


def _solve(
    law: TwoLevel, references: References, used: NDArray[np.bool_], with_slope: bool
) -> tuple[TwoLevel, Floats, float]:
    """Generalised least squares on ln(flow): the law, u of ln K (and of slope), and χ² per dof."""
    head = references.head.height[used]
    tail = references.tail.height[used]
    whiten = np.linalg.inv(np.linalg.cholesky(_covariance(law, references, used)))
    unknowns = 2 if with_slope else 1
    steps = np.array([_NUDGE_OF_STRICKLER, _NUDGE / law.length])[:unknowns]

    def candidate(values: Floats) -> TwoLevel:
        return _with(law, math.exp(values[0]), values[1] if with_slope else law.slope)

    def misfit(values: Floats) -> Floats:
        flow = np.maximum(candidate(values).evaluate(head, tail).flow, 1e-9)
        return whiten @ np.log(flow / references.flow[used])

    def jacobian(values: Floats) -> Floats:
        changes = [misfit(values + step) - misfit(values - step) for step in np.diag(steps)]
        return np.array(changes).T / (2 * steps)

    bounds = np.array([np.log(_STRICKLER_RANGE), _SLOPE_RANGE])[:unknowns].T
    start = np.array([math.log(law.strickler), law.slope])[:unknowns]
    found = least_squares(misfit, start, jacobian, bounds, x_scale=steps, ftol=1e-4, max_nfev=15)
    if (np.abs(found.x - bounds).min(axis=0) < steps).any():
        raise ValueError("no roughness from 5 to 150 gives these flows; check units and datums")
    freedom = used.sum() - unknowns
    ratio = 2 * found.cost / freedom if freedom else 1.0
    information = found.jac.T @ found.jac + np.diag(1e-12 / steps**2)
    return candidate(found.x), np.sqrt(np.diag(np.linalg.inv(information)) * max(ratio, 1)), ratio


def calibrate(law: TwoLevel, references: References, with_slope: bool) -> dict[str, Any]:
    """Raises ValueError with the fix."""
    head = references.head.height
    tail = references.tail.height
    usable = np.isfinite(head + tail) & (references.flow > 0) & (head <= law.last_head)
    usable &= (head > law.first_head) & (tail < head)

    def holds(law: TwoLevel) -> NDArray[np.bool_]:
        mask = usable.copy()
        mask[usable] = (law.evaluate(head[usable], tail[usable]).flags & _UNUSABLE) == 0
        return mask

    # Whether the flow is subcritical depends on the answer, so the choice is made again after it.
    used = usable & (head - tail >= SMALLEST_FALL)
    fewest = 3 if with_slope else 1
    for _ in range(3):
        if used.sum() < fewest:
            raise ValueError(
                f"only {used.sum()} of {len(used)} rows have a subcritical flow and a fall of 5 cm "
                f"or more; it takes {fewest}"
            )
        law, spread, ratio = _solve(law, references, used, with_slope)
        fitted_on = used
        used = holds(law)
        if (used == fitted_on).all():
            break
    used = fitted_on
    flows = law.evaluate(head[used], tail[used]).flow
    warnings = []
    if ratio > 4:
        warnings.append(
            f"The flows scatter {math.sqrt(ratio):.1f} times more than their uncertainty, and the "
            "result's is widened by as much. Check the datums, the slope and the references."
        )
    if spread[0] > 0.25:
        warnings.append("These references hardly fix the roughness; add some at other depths.")
    return {
        "strickler": law.strickler,
        "u_strickler": spread[0],
        "slope": law.slope,
        "u_slope": spread[1] if with_slope else None,
        "references": [
            {"line": int(line), "reference": reference, "flow": flow}
            for line, reference, flow in zip(
                references.line[used], references.flow[used], flows, strict=True
            )
        ],
        "lines_left_out": references.line[~used].tolist(),
        "warnings": warnings,
    }
