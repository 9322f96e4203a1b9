"""A velocity-area gauging from a table: a row for each vertical, or for each point."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stillwell.errors import InputError
from stillwell.files.column_contents import holds_numbers
from stillwell.files.columns import Column, listed, plain, words_of
from stillwell.files.numbers import read_numbers
from stillwell.files.options import Wanted
from stillwell.files.small_table import SmallTable
from stillwell.rating.gaugings import without_error_values
from stillwell.rating.velocity_area import BED, SURFACE, Gauging, Vertical, mean_velocity
from stillwell.record import Floats

_PLACES = ("location", "distance", "x", "abscisse", "tape", "dist", "chainage", "abstand")
_POSITION = Wanted("position", ("length",), "m", aliases=(*_PLACES, "distancia", "station"))
_DEPTHS = ("profondeur", "tiefe", "d", "water_depth", "total_depth", "profundidad")
_DEPTH = Wanted("depth", ("length",), "m", aliases=_DEPTHS)
_SPEEDS = ("v", "vitesse", "mean_velocity", "vel", "geschwindigkeit", "velocidad", "speed")
_VELOCITY = Wanted("velocity", ("speed",), "m/s", aliases=_SPEEDS)
_POINT = Wanted("point", ("ratio",), "m/m", aliases=("relative_depth",))
_EXPOSURE = Wanted("exposure", ("duration",), "s")
_EDGE_FACTOR = Wanted("edge_factor")
_STAGE = Wanted("stage", ("length",), "m", aliases=("stage_reference",))
_POINT_HEADER = re.compile(
    rf"(?P<speed>velocity|{'|'.join(_SPEEDS)})?[\s_@(]*(?:at\s)?"
    r"(?:(?P<share>0?[.,]\d+)|(?P<percent>[1-9][05]|62)\s?%?|0_?(?P<tenths>[1-9])"
    r"|(?P<surface>surface|surf)|(?P<bed>bed|bottom|fond))"
    r"[\s_]*(?:d|h|p|(?:of\s)?depth)?\)?(?:[\s_]+(?P<after>velocity|vel|v))?",
    re.IGNORECASE,
)
# What hydrographers write for a velocity at the water's edge.
_EDGE = re.compile(r"(?i)[lr]\.?e\.?w\.?|[lr]b|[lr]we|eow|r[gd]|(left|right)?\s?(bank|edge)|berge")
# Far beyond any gauging, so that only an error value or a wrong unit passes them.
_FASTEST = 20.0  # m/s
_GREATEST_EDGE_FACTOR = 2.0

Points = dict[float, float]


def _point_of(header: str) -> float | None:
    """The share of the depth in a header such as "v0.2", "V80" or "Vel 0.6 depth"."""
    if not (named := _POINT_HEADER.fullmatch(header.strip())):
        return None
    if named["share"]:
        return float(named["share"].replace(",", "."))
    if named["surface"] or named["bed"]:
        return SURFACE if named["surface"] else BED
    if not (named["speed"] or named["after"]):
        return None
    return int(named["percent"]) / 100 if named["percent"] else int(named["tenths"]) / 10


def _point_velocities(table: SmallTable) -> dict[float, Floats]:
    roles = {role: _point_of(role) for role in table.options.columns}
    found = {}
    for role, depth in roles.items():
        if depth is not None:
            found[depth] = _velocities(table, table.find(Wanted(role)), role)
    for column in table.unused():
        spellings = (column.header, re.sub(r"[(\[][^()]*[)\]]\s*$", "", column.header), column.name)
        depth = next((own for own in map(_point_of, spellings) if own is not None), None)
        if depth is None or table.dimension_of(column) == "length":
            continue
        role = {SURFACE: "surface", BED: "bed"}.get(depth, f"v{depth:g}")
        if depth in found:
            raise InputError(
                f'{table.path}: "{column.label}" and another column both hold {role}; keep one'
            )
        table.take(column, role)
        if table.dimension_of(column) == "ratio" or _point_of(column.header) is not None:
            # What looks like its unit is its point, as in "V 20 %".
            column = Column(column.index, role, column.stated_unit)
        found[depth] = _velocities(table, column, role)
    return found


def _velocities(table: SmallTable, column: Column | None, role: str) -> Floats:
    if column:
        table.blank(column, _EDGE)
    # One option gives the unit of every point.
    unit = table.options.units.get(_VELOCITY.name)
    wanted = Wanted(role, ("speed",), unit or "m/s", bool(unit), (_VELOCITY.name, "velocities"))
    velocities = table.values(column, wanted)
    table.refuse(
        np.abs(velocities) > _FASTEST,
        f"a velocity is over {_FASTEST:g} m/s; correct it, or give the unit with "
        + table.options.how("unit", _VELOCITY.name, "UNIT"),
    )
    return velocities


def _counts_rows(table: SmallTable, column: Column) -> bool:
    values = np.unique(read_numbers(table.cells(column), ".")[0])
    return not column.unit and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _position_column(table: SmallTable) -> Column:
    """A "station" is a distance to some, and a vertical's number to others."""
    stations = [column for column in table.unused() if plain(column.name) == "station"]
    if table.is_named(_POSITION.name) or not (stations and _counts_rows(table, stations[0])):
        return table.require(_POSITION)
    if column := table.infer(replace(_POSITION, aliases=_POSITION.aliases[:-1])):
        return column
    rivals = []
    for column in table.unused():
        steps = np.diff(read_numbers(table.cells(column), ",")[0])
        is_steady = (steps >= 0).all() or (steps <= 0).all()
        if is_steady and steps.any() and table.dimension_of(column) in (None, "length"):
            rivals.append(column.label)
    if len(rivals) > 1:
        how = table.options.how("column", _POSITION.name, "HEADER")
        raise InputError(
            f'{table.path}: "{stations[0].label}" may only number the verticals; name their '
            f"distances with {how}, from {listed(rivals)}"
        )
    return table.require(_POSITION)


def _check_no_velocity_dropped(table: SmallTable, lacking: np.ndarray) -> None:
    """A vertical's velocity is inferred only where the file holds none."""
    for column in table.unused():
        is_named = re.match(r"v(el\w*|itesse|\d+)?$", next(iter(words_of(column.name)), ""))
        is_velocity = is_named or table.dimension_of(column) == "speed"
        if is_velocity and holds_numbers(table.rows, column):
            values = np.nan_to_num(read_numbers(table.cells(column), ",")[0])
            table.refuse(
                lacking & (values != 0),
                f'its only velocity is under "{column.label}"; say what that is, as with '
                f"{table.options.how('column', 'velocity', column.label)} or "
                f"{table.options.how('column', 'v0.6', column.label)}",
            )


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def with_mean(table: SmallTable, vertical: Vertical) -> Vertical:
    if not vertical.points:
        return vertical
    try:
        return replace(vertical, velocity=mean_velocity(vertical.points))
    except ValueError as error:
        raise InputError(
            f"{table.path}: the vertical at {vertical.position:g} m: {error}"
        ) from None


def check_places(table: SmallTable, positions: Floats, depths: Floats) -> None:
    table.refuse(
        np.isnan(positions + depths) | (depths < 0),
        "it needs a position, and a depth of zero or more",
    )


def _relative_depths(table: SmallTable) -> Floats:
    column = table.find(_POINT)
    shares = table.values(column, _POINT)
    if column:
        table.check_percent(column, _POINT, least=1.0)
    return shares


def _edge_factors(table: SmallTable) -> Floats:
    factors = table.values(table.find(_EDGE_FACTOR), _EDGE_FACTOR)
    table.refuse(
        (factors < 0) | (factors > _GREATEST_EDGE_FACTOR),
        "`edge_factor` is a bank's velocity over its neighbour's; write one such as 0.67",
    )
    return factors


def table_gauging(
    table: SmallTable, used_points: Callable[[Points, int], Points] = lambda points, row: points
) -> Gauging:
    """`used_points` picks among a row's points, for a meter that writes them all."""
    by_point = _point_velocities(table)
    relative = _relative_depths(table)
    exposures = table.values(table.find(_EXPOSURE), _EXPOSURE)
    factors = _edge_factors(table)
    stages = table.values(table.find(_STAGE), _STAGE, without_error_values)
    column = table.find(_VELOCITY) if by_point else table.infer(_VELOCITY, by_unit=True)
    # A vertical's mean, unless its row gives a relative depth.
    single = _velocities(table, column, _VELOCITY.name)
    depths = table.values(table.require(_DEPTH), _DEPTH)
    positions = table.values(_position_column(table), _POSITION)
    lacking = np.isnan([single, *by_point.values()]).all(axis=0) & (depths > 0)
    _check_no_velocity_dropped(table, lacking)
    check_places(table, positions, depths)
    table.refuse(
        np.isfinite(single) & ((relative < 0) | (relative > 1)),
        "`point` is a share of the depth: 0 (surface) to 1 (bed)",
    )
    table.notes += [
        f'"{column.label}" is not applied; the velocities must be square to the section'
        for column in table.unused()
        if {"angle", "cos", "cosine"}.intersection(words_of(column.name))
    ]
    verticals: list[Vertical] = []
    for row, line in enumerate(table.rows.lines):
        points = {depth: own[row] for depth, own in by_point.items() if math.isfinite(own[row])}
        points = used_points(points, row)
        mean = None
        if math.isfinite(single[row]):
            if math.isnan(relative[row]):
                mean = single[row]
            else:
                points[relative[row]] = single[row]
        if verticals and verticals[-1].position == positions[row]:
            earlier = verticals.pop()
            if earlier.depth != depths[row] or not points or points.keys() & earlier.points.keys():
                raise InputError(
                    f"{table.path}: line {line}: this position comes twice; its rows need the same "
                    "depth and a different share of it each, in a column that you may name with "
                    + table.options.how("column", _POINT.name, "HEADER")
                )
            points |= earlier.points
        verticals.append(
            Vertical(
                positions[row],
                depths[row],
                mean,
                points,
                exposure=_known(exposures[row]),
                edge_factor=_known(factors[row]),
            )
        )
    return Gauging(
        tuple(with_mean(table, vertical) for vertical in verticals),
        stages=tuple(stages[np.isfinite(stages)]),
    )
