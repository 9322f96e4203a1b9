"""The BaRatin method (Le Coz et al. 2014): a Bayesian rating from controls and gaugings.

    Q(h) = Σ M[r, j] a_j (h − b_j)^c_j  for k_r ≤ h < k_(r+1),  b_j from continuity at k_j

Each gauged flow is Gaussian about the curve, with variance u² + (γ1 + γ2 Q)².
"""

import pickle
import shutil
from collections.abc import Callable
from typing import Any

import numpy as np

from stillwell.rating.convergence import effective_size, r_hat
from stillwell.rating.fit import Fit
from stillwell.rating.gaugings import Gaugings
from stillwell.rating.posterior import ACTIVATION, COMPILED_FOLDER, Model, curves
from stillwell.rating.rating_file import RatingFile
from stillwell.rating.sampler import sample_posterior
from stillwell.record import Floats

HIGHEST_R_HAT = 1.05
LEAST_EFFECTIVE_SIZE = 100
# The upper ends of BaRatinAGE's uniform priors for γ1 (m³/s) and γ2.
_HIGHEST_GAMMA = (10_000.0, 1.0)


def _model(rating: RatingFile, used: Gaugings) -> Model:
    mean, sd = np.array([prior for control in rating.control for prior in control.priors()]).T
    return Model(
        rating.control_matrix,
        mean.copy(),
        np.maximum(sd, 1e-7 * np.maximum(np.abs(mean), 1e-2)),  # a fixed value barely moves
        np.array(_HIGHEST_GAMMA[: 2 if rating.structural_error == "linear" else 1]),
        used.stage,
        used.u_stage,
        used.flow,
        # A gauging with no uncertainty at all would let the likelihood grow without bound.
        np.maximum(used.u_flow, 1e-6 * used.flow.max()),
    )


def _summary(name: str, draws: Floats) -> dict[str, Any]:
    low, high = np.quantile(draws, [0.025, 0.975])
    figures = {"mean": draws.mean(), "sd": draws.std(ddof=1), "low": low, "high": high}
    return {"name": name, **figures, "r_hat": r_hat(draws), "ess": effective_size(draws)}


def _conflicts(parameters: list[dict[str, Any]]) -> list[str]:
    return [
        f"The prior of {found['name']} conflicts with the data: {found['prior_mean']:.4g} with sd "
        f"{found['prior_sd']:.2g}, but the fit gives {found['mean']:.4g}. Check it, or widen it."
        for found in parameters
        if "prior_sd" in found and abs(found["mean"] - found["prior_mean"]) > 3 * found["prior_sd"]
    ]


def fit_baratin(
    rating: RatingFile, gaugings: Gaugings, progress: Callable[[float], None] = lambda _: None
) -> Fit:
    try:
        return _fit(rating, gaugings, progress)
    except (EOFError, pickle.UnpicklingError):  # numba does not check its cache
        shutil.rmtree(COMPILED_FOLDER, ignore_errors=True)
        return _fit(rating, gaugings, progress)


def _fit(rating: RatingFile, gaugings: Gaugings, progress: Callable[[float], None]) -> Fit:
    used = gaugings.only(gaugings.active)
    model = _model(rating, used)
    chains = sample_posterior(model, rating.chains, rating.effective_samples, rating.seed, progress)
    draws = chains.reshape(-1, chains.shape[2])
    numbers = range(1, len(model.matrix) + 1)
    names = [*(f"{letter}{number}" for number in numbers for letter in "kac"), "gamma1", "gamma2"]
    traces = dict(zip(names, chains.transpose(2, 0, 1), strict=False))
    parameters = [_summary(*trace) for trace in traces.items()]
    for found, mean, sd in zip(parameters, model.prior_mean, model.prior_sd, strict=False):
        found.update(prior_mean=mean, prior_sd=sd)

    worst = max(found["r_hat"] for found in parameters)
    fewest = min(found["ess"] for found in parameters)
    converged = worst < HIGHEST_R_HAT and fewest >= LEAST_EFFECTIVE_SIZE
    warnings = _conflicts(parameters)
    if not converged or fewest < 0.4 * rating.effective_samples:
        verdict = "mixed slowly" if converged else "did not converge, so do not rely on the bands"
        warnings.append(
            f"The chains {verdict} (R-hat {worst:.2f}, {fewest:.0f} effective samples). "
            "Narrow the priors of the activation stages, or use fewer controls."
        )

    _, offsets = curves(model.matrix, draws, np.empty(0))
    offsets = offsets.T.reshape(-1, *chains.shape[:2])  # [control, chain, draw]
    parameters += [_summary(f"b{n}", values) for n, values in zip(numbers, offsets, strict=True)]
    structural = np.zeros((len(draws), 2))
    structural[:, : len(model.highest_gamma)] = draws[:, len(model.prior_mean) :]
    # Just under the median of k1, so that the median curve starts from no flow.
    start = float(np.median(draws[:, ACTIVATION])) - 1e-3
    top = max(used.stage.max(), start + 0.1)
    return Fit(
        gaugings,
        lambda stages: curves(model.matrix, draws, stages)[0],
        structural,
        (start, top + (top - start) / 2),
        parameters,
        traces,
        converged,
        tuple(warnings),
    ).with_residual_warnings()
