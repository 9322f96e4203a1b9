"""Four accounts of a gauging's uncertainty. Every term is a relative standard uncertainty.

ISO 748, Q+ (Le Coz et al. 2012) and FLAURE (Despax et al. 2016) follow Fourquet 2019, chapter 4 and
annexes 4 and 5. IVE follows Cohn, Kiang and Mason 2013.
"""

import math
from collections.abc import Callable

import numpy as np

from stillwell.hydraulics.law import GRAVITY
from stillwell.rating.velocity_area import SURFACE, Gauging, Vertical
from stillwell.record import Floats

Budget = dict[str, float]

U_SYSTEMATIC = 0.01
# Of a velocity inferred on a vertical where only the depth was taken (our choice, with no source).
U_INFERRED_VELOCITY = 0.10
DEFAULT_EXPOSURE = 30.0
_ROOT_12 = math.sqrt(12)  # a range over this is the standard deviation of a uniform error

# ISO 748, in percent: the meter's group calibration, and exposure by velocity and time.
_METER_VELOCITIES = [0.03, 0.1, 0.12, 0.25, 0.5, 0.501]
_METER = [10, 5, 2.5, 2, 1.5, 1]
_EXPOSURE_VELOCITIES = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]
_EXPOSURE_SECONDS = [30, 60, 120, 180]
_EXPOSURE_UPPER = [
    [25, 14, 8, 5, 4, 4],
    [20, 11, 6, 4, 3, 3],
    [15, 8, 5, 3, 3, 3],
    [10, 7, 4, 3, 3, 2],
]
_EXPOSURE_LOWER = [
    [40, 17, 9, 5, 4, 4],
    [30, 14, 7, 4, 3, 3],
    [25, 10, 5, 3, 3, 3],
    [20, 8, 4, 3, 3, 2],
]


def _each(gauging: Gauging, term: Callable[[Vertical], float]) -> Floats:
    pairs = zip(gauging.verticals, gauging.measured, strict=True)
    return np.array([term(vertical) if measured else 0.0 for vertical, measured in pairs])


def _pooled(flows: Floats, uncertainty: Floats | float) -> float:
    """Of the whole flow, from an error that is independent from one vertical to the next."""
    return float(np.linalg.norm(flows * uncertainty) / abs(flows.sum()))


def _over(numerator: Floats | float, denominator: Floats) -> Floats:
    """Zero at a vertical with no depth or velocity, which has no flow to be unsure of."""
    return numerator / np.where(denominator == 0, np.inf, np.abs(denominator))


def _points(vertical: Vertical) -> dict[float, float]:
    """A vertical given by its mean alone counts as one point."""
    return vertical.points or {0.6: vertical.velocity or 0.0}


def _u_meter_and_exposure(vertical: Vertical) -> float:
    points = _points(vertical)
    if vertical.standard_error is not None and vertical.velocity:
        return vertical.standard_error / abs(vertical.velocity) / math.sqrt(len(points))
    variances = []
    for depth, velocity in points.items():
        table = _EXPOSURE_LOWER if depth > 0.7 else _EXPOSURE_UPPER
        by_time = [np.interp(abs(velocity), _EXPOSURE_VELOCITIES, row) for row in table]
        seconds = vertical.exposure or DEFAULT_EXPOSURE
        exposure = np.interp(seconds, _EXPOSURE_SECONDS, by_time)
        exposure *= math.sqrt(max(_EXPOSURE_SECONDS[0] / seconds, 1))  # shorter than the table
        meter = np.interp(abs(velocity), _METER_VELOCITIES, _METER)
        variances.append(exposure**2 + meter**2)
    return math.sqrt(np.mean(variances) / len(points)) / 100


def _u_method(vertical: Vertical) -> float:
    """ISO 748's table; a count of points that it lacks takes the next lower count's value."""
    points = _points(vertical)
    if len(points) == 1:
        return 0.15 if next(iter(points)) < SURFACE + 0.2 else 0.075
    if len(points) < 5:
        return 0.035
    return 0.025 if len(points) < 7 else 0.005


def _u_profile(vertical: Vertical) -> float:
    """Q+: bounds on the profile between, under and over the points (Fourquet 85 to 89)."""
    depths, velocities = np.array(sorted(_points(vertical).items())).T
    between = np.diff(velocities) * np.diff(depths)
    ranges = [*between, 0.5 * velocities[-1] * (1 - depths[-1]), 0.2 * velocities[0] * depths[0]]
    return math.hypot(*ranges) / _ROOT_12 / abs(vertical.velocity or math.inf)


def _inferred(gauging: Gauging, flows: Floats) -> Budget:
    inferred = ~gauging.measured
    inferred[[0, -1]] = False
    share = _pooled(flows, U_INFERRED_VELOCITY * inferred)
    return {"inferred velocities": share} if share else {}


def iso_748(gauging: Gauging) -> Budget:
    flows = gauging.panel_flow.copy()
    flows[[0, -1]] *= gauging.measured[[0, -1]]
    return {
        "systematic": U_SYSTEMATIC,
        "width": _pooled(flows, 0.005),
        "depth": _pooled(flows, np.where(gauging.depth > 0.3, 0.005, 0.015)),
        "velocity": _pooled(flows, _each(gauging, _u_meter_and_exposure)),
        "points on a vertical": _pooled(flows, _each(gauging, _u_method)),
        "number of verticals": 0.32 * gauging.measured.sum() ** -0.88,
        **_inferred(gauging, flows),
    }


def _measured_terms(gauging: Gauging) -> Budget:
    """What Q+ and FLAURE share, with the values that Fourquet revises for width and depth."""
    flows = gauging.panel_flow
    return {
        "systematic": U_SYSTEMATIC,
        "width": _pooled(flows, 0.025),
        "depth": _pooled(flows, np.maximum(0.02, _over(0.01, gauging.depth))),
        "velocity": _pooled(flows, _each(gauging, _u_meter_and_exposure)),
        "points on a vertical": _pooled(flows, _each(gauging, _u_profile)),
        **_inferred(gauging, flows),
    }


def bed_angle(gauging: Gauging) -> float:
    """The bed's slope across the section, in radians, weighted by flow."""
    sides = np.abs(np.arctan2(np.diff(gauging.depth), np.diff(gauging.position)))
    at_verticals = (np.append(sides[0], sides) + np.append(sides, sides[-1])) / 2
    return float(np.average(at_verticals, weights=np.abs(gauging.panel_flow)))


def q_plus(gauging: Gauging, angle: float | None = None) -> Budget:
    """`angle` is the steepest that the bed may be between verticals, in radians."""
    slope = math.tan(bed_angle(gauging) if angle is None else angle)
    before, after = gauging.gaps
    depth = gauging.depth
    flows = gauging.panel_flow
    by_depth = _over((before**2 + after**2) * slope, 2 * _ROOT_12 * (before + after) * depth)
    froude = _over(gauging.velocity, np.sqrt(GRAVITY * depth))
    extremes = [
        np.interp(gauging.position + gap / 2, gauging.position, froude)
        * np.sqrt(GRAVITY * np.maximum(depth + side * slope * gap / 2, 0))
        for gap in (-before, after)
        for side in (-1, 1)
    ]
    by_velocity = _over(np.ptp(extremes, axis=0), _ROOT_12 * gauging.velocity)
    return {
        **_measured_terms(gauging),
        "depth between verticals": _pooled(flows, by_depth),
        "velocity between verticals": _pooled(flows, by_velocity),
    }


def sampling_quality_index(gauging: Gauging) -> float:
    """FLAURE's SQI (Fourquet 32): 0 for a perfect sampling."""
    unit_flow = gauging.depth * gauging.velocity
    steps = np.abs(np.diff(unit_flow))
    roughness = steps.std(ddof=1) / max(unit_flow.std(ddof=1), 1e-12)
    return float(roughness * np.diff(gauging.position) @ steps / abs(gauging.panel_flow.sum()))


def flaure(gauging: Gauging) -> Budget:
    index = min(sampling_quality_index(gauging), 1.8)  # past its peak the parabola would fall
    sampling = (-5.94 * index**2 + 21.39 * index + 0.3) / 100
    return {**_measured_terms(gauging), "number of verticals": sampling}


def _scatter(position: Floats, values: Floats) -> float:
    """About the line through each vertical's two neighbours, banks left out."""
    x = position[1:-1]
    y = values[1:-1]
    weight = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    gaps = y[1:-1] - weight * y[:-2] - (1 - weight) * y[2:]
    return math.sqrt((gaps**2 / (2 * (1 - weight + weight**2))).sum() / (len(position) - 5))


def ive(gauging: Gauging) -> Budget | None:
    """None with fewer than four measured verticals between the banks."""
    known = gauging.measured.copy()
    known[[0, -1]] = True
    if known.sum() < 6:
        return None
    flows = gauging.panel_flow
    by_velocity = _scatter(gauging.position[known], gauging.velocity[known])
    return {
        "systematic": U_SYSTEMATIC,
        "width": _pooled(flows, 0.005),
        "depth": _pooled(flows, _over(_scatter(gauging.position, gauging.depth), gauging.depth)),
        "velocity": _pooled(flows, _over(by_velocity, gauging.velocity)),
    }


def u_stage_change(gauging: Gauging, rated_flow: Callable[[Floats], Floats] | None = None) -> float:
    """Fourquet 36. Without a rating, the flow is taken to go as the mean depth to the power 5/3."""
    stages = np.array([min(gauging.stages), max(gauging.stages)])
    if rated_flow:
        return float(np.ptp(rated_flow(stages)) / _ROOT_12 / abs(gauging.flow))
    mean_depth = gauging.area / np.ptp(gauging.position)
    return float(5 / 3 * np.ptp(stages) / mean_depth / _ROOT_12)
