"""A continuous piecewise polynomial through gaugings, by weighted least squares."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from stillwell.errors import InputError
from stillwell.rating.fit import Fit
from stillwell.rating.gaugings import Gaugings
from stillwell.rating.rating_file import RatingFile
from stillwell.record import Floats

_DRAWS = 4000


class _Solution(NamedTuple):
    coefficients: Floats
    inverse: Floats  # from errors in standard deviations to errors of the coefficients
    chi_square: float


def _basis(stages: Floats, starts: Floats, degree: int) -> Floats:
    """Powers of the rise above each piece's start, which join by construction."""
    rises = np.maximum(stages[:, None] - starts, 0.0)
    powers = rises[:, :, None] ** np.arange(1, degree + 1)
    return np.hstack([np.ones((len(stages), 1)), powers.reshape(len(stages), -1)])


def fit_polynomial(rating: RatingFile, gaugings: Gaugings) -> Fit:
    """The structural error is γ2 Q, sized so that χ² equals its degrees of freedom.

    A polynomial says nothing beyond its points, so the curve is null outside the gauged range.
    """
    used = gaugings.only(gaugings.active)
    degree = rating.degree
    lowest = used.stage.min()
    highest = used.stage.max()
    starts = np.array([lowest, *rating.breaks])
    design = _basis(used.stage, starts, degree)
    freedom = len(design) - design.shape[1]
    if freedom < 3 or np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            f"{rating.gaugings}: too few gaugings for these pieces, between {lowest:g} and "
            f"{highest:g} m; lower `degree`, or move or remove `breaks`"
        )
    size = np.maximum(used.flow, 1e-3 * used.flow.max())
    own_variance = np.maximum(used.u_flow, 1e-4 * size) ** 2

    def solve(variance: Floats) -> _Solution:
        inverse = np.linalg.pinv(design / np.sqrt(variance)[:, None])
        coefficients = inverse @ (used.flow / np.sqrt(variance))
        chi_square = ((used.flow - design @ coefficients) ** 2 / variance).sum()
        return _Solution(coefficients, inverse, chi_square)

    rise = _basis(used.stage + used.u_stage, starts, degree) - design
    own_variance = own_variance + (rise @ solve(own_variance).coefficients) ** 2

    def excess(gamma: float) -> float:
        return solve(own_variance + (gamma * size) ** 2).chi_square - freedom

    gamma = brentq(excess, 0, 1e3) if excess(0) > 0 else 0.0
    coefficients, inverse, _ = solve(own_variance + (gamma * size) ** 2)
    random = np.random.default_rng(rating.seed)
    # Student's widening, as γ2 is itself estimated; mirrored, so the median is the estimate.
    widening = np.sqrt(freedom / random.chisquare(freedom, (_DRAWS // 2, 1)))
    errors = widening * random.standard_normal((_DRAWS // 2, len(design))) @ inverse.T
    draws = coefficients + np.concatenate([errors, -errors])

    fine = np.linspace(lowest, highest, 2001)
    best = np.maximum(_basis(fine, starts, degree) @ coefficients, 0)
    if (falling := np.diff(best) < 0).any():
        raise InputError(
            f"{rating.gaugings}: the fitted flow falls as the stage rises past "
            f"{fine[np.argmax(falling)]:.3f} m; lower `degree`, or move `breaks`"
        )

    def flows(stages: Floats) -> Floats:
        inside = (stages > lowest - 1e-9) & (stages < highest + 1e-9)
        return np.where(inside, draws @ _basis(stages, starts, degree).T, np.nan)

    pieces = []
    total = Polynomial([coefficients[0]])
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], highest], strict=True)):
        added = coefficients[1 + number * degree :][:degree]
        total = total + Polynomial([0, *added])(Polynomial([-start, 1]))
        pieces.append({"from": start, "to": end, "coefficients": total.coef.tolist()})
    structural = np.hstack([np.zeros((_DRAWS, 1)), gamma * np.tile(widening, (2, 1))])
    return Fit(gaugings, flows, structural, (lowest, highest), pieces).with_residual_warnings()
