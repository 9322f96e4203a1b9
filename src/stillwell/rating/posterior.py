"""The BaRatin model and a Metropolis sampler for it, compiled by numba.

A parameter set is k, a, c for each control, then γ1, γ2. The sampler moves in k, ln a, c, √γ1,
√γ2, where the posterior is much closer to a Gaussian.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar, cast

import numba
import numpy as np

from stillwell.cache import cache_folder
from stillwell.record import Floats

Function = TypeVar("Function", bound=Callable[..., object])

COMPILED_FOLDER = cache_folder() / "numba"
numba.config.CACHE_DIR = str(COMPILED_FOLDER)

# The places of a control's parameters within its share of a parameter set.
ACTIVATION = 0  # k
COEFFICIENT = 1  # a
EXPONENT = 2  # c
PER_CONTROL = 3

# Of the Student distributions in a mixture: tails heavier than the posterior's keep it mixing.
DEGREES_OF_FREEDOM = 8.0


def _compiled(function: Function) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder can be written to
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


class Model(NamedTuple):
    """A rating's gaugings and priors, as arrays for compiled code."""

    matrix: Floats
    prior_mean: Floats  # of each k, a and c
    prior_sd: Floats
    highest_gamma: Floats  # one entry for a constant structural error, two for a linear one
    stage: Floats
    u_stage: Floats
    flow: Floats
    u_flow: Floats


class Mixture(NamedTuple):
    """Student distributions that imitate the posterior. It may have none."""

    cumulative_weight: Floats
    log_scale: Floats  # ln(weight / det root)
    centre: Floats
    root: Floats  # lower Cholesky factors
    inverse_root: Floats


@_compiled
def _find_offsets(matrix: Floats, controls: Floats, offsets: Floats) -> bool:
    """Each control's b, from continuity at its activation stage. False if there is none."""
    offsets[0] = controls[ACTIVATION]
    for new in range(1, len(matrix)):
        own = PER_CONTROL * new
        activation = controls[own + ACTIVATION]
        if activation <= controls[own - PER_CONTROL + ACTIVATION]:
            return False
        handed_over = 0.0
        for old in range(new):
            if matrix[new - 1, old] > matrix[new, old]:
                other = PER_CONTROL * old
                rise = activation - offsets[old]
                handed_over += controls[other + COEFFICIENT] * rise ** controls[other + EXPONENT]
        depth = (handed_over / controls[own + COEFFICIENT]) ** (1 / controls[own + EXPONENT])
        offsets[new] = activation - depth
    return True


@_compiled
def _flow(matrix: Floats, controls: Floats, offsets: Floats, stage: float) -> float:
    segment = len(matrix) - 1
    while segment >= 0 and stage <= controls[PER_CONTROL * segment + ACTIVATION]:
        segment -= 1
    flow = 0.0
    for control in range(segment + 1):
        if matrix[segment, control]:
            own = PER_CONTROL * control
            power = controls[own + EXPONENT] * math.log(stage - offsets[control])
            flow += controls[own + COEFFICIENT] * math.exp(power)
    return flow


@_compiled
def curves(matrix: Floats, parameters: Floats, stages: Floats) -> tuple[Floats, Floats]:
    """The flow of each parameter set (rows) at each stage, and each set's offsets b."""
    flows = np.empty((len(parameters), len(stages)))
    offsets = np.empty((len(parameters), len(matrix)))
    for row in range(len(parameters)):
        controls = parameters[row]
        own = offsets[row]
        _find_offsets(matrix, controls, own)
        for column in range(len(stages)):
            flows[row, column] = _flow(matrix, controls, own, stages[column])
    return flows, offsets


@_compiled
def _log_densities(
    model: Model, position: Floats, controls: Floats, offsets: Floats
) -> tuple[float, float]:
    """The log prior, with the Jacobian of the sampler's coordinates, and the log likelihood."""
    matrix = model.matrix
    count = len(controls)
    prior = 0.0
    for index in range(count):
        value = position[index]
        if index % PER_CONTROL == COEFFICIENT:
            prior += value
            value = math.exp(value)
        elif index % PER_CONTROL == EXPONENT and value <= 0:
            return -np.inf, 0.0
        controls[index] = value
        prior -= 0.5 * ((value - model.prior_mean[index]) / model.prior_sd[index]) ** 2
    for index in range(count, len(position)):
        if position[index] <= 0 or position[index] ** 2 > model.highest_gamma[index - count]:
            return -np.inf, 0.0
        prior += math.log(position[index])
    if not _find_offsets(matrix, controls, offsets):
        return -np.inf, 0.0
    constant = position[count] ** 2
    proportional = position[count + 1] ** 2 if len(position) > count + 1 else 0.0
    stages = model.stage
    u_stages = model.u_stage
    flows = model.flow
    u_flows = model.u_flow
    misfit = 0.0
    variances = 1.0
    for index in range(len(stages)):
        flow = _flow(matrix, controls, offsets, stages[index])
        variance = u_flows[index] ** 2 + (constant + proportional * flow) ** 2
        if u_stages[index] > 0:
            # The unknown true stage, integrated out with the curve taken as straight around it.
            above = _flow(matrix, controls, offsets, stages[index] + u_stages[index])
            below = _flow(matrix, controls, offsets, stages[index] - u_stages[index])
            variance += (0.5 * (above - below)) ** 2
        misfit += (flows[index] - flow) ** 2 / variance
        # One logarithm for many gaugings.
        variances *= variance
        if not 1e-150 < variances < 1e150:
            misfit += math.log(variances)
            variances = 1.0
    misfit += math.log(variances)
    return (prior, -0.5 * misfit) if math.isfinite(misfit) else (-np.inf, 0.0)


@_compiled
def _log_mixture(mixture: Mixture, position: Floats) -> float:
    size = len(position)
    centres = mixture.centre
    inverse_roots = mixture.inverse_root
    total = -np.inf
    for part in range(len(centres)):
        distance = 0.0
        for row in range(size):
            whitened = 0.0
            for column in range(row + 1):
                whitened += inverse_roots[part, row, column] * (
                    position[column] - centres[part, column]
                )
            distance += whitened**2
        decay = 0.5 * (DEGREES_OF_FREEDOM + size) * math.log1p(distance / DEGREES_OF_FREEDOM)
        total = np.logaddexp(total, mixture.log_scale[part] - decay)
    return total


@_compiled
def _draw_from(mixture: Mixture, random: np.random.Generator, trial: Floats) -> None:
    part = 0
    chosen = random.random()
    while part < len(mixture.centre) - 1 and chosen > mixture.cumulative_weight[part]:
        part += 1
    spread = math.sqrt(DEGREES_OF_FREEDOM / 2 / random.standard_gamma(DEGREES_OF_FREEDOM / 2))
    for row in range(len(trial)):
        trial[row] = mixture.centre[part, row]
    for column in range(len(trial)):
        normal = spread * random.standard_normal()
        for row in range(column, len(trial)):
            trial[row] += mixture.root[part, row, column] * normal


@_compiled
def advance(  # noqa: PLR0913 (compiled code takes only flat arrays)
    model: Model,
    walkers: Floats,
    archive: Floats,
    mixture: Mixture,
    heat: float,
    draws: int,
    steps_per_draw: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Move each walker in place under prior × likelihood^heat: its draws, and last likelihood.

    A step is a fresh draw from the mixture, or the scaled difference of two points of the archive
    (ter Braak and Vrugt 2008). Both stay fixed here, so the chain is a plain Metropolis one.
    """
    size = walkers.shape[1]
    kept = np.empty((len(walkers), draws, size))
    likelihoods = np.empty(len(walkers))
    controls = np.empty(len(model.prior_mean))
    offsets = np.empty(len(model.matrix))
    trial = np.empty(size)
    for walker in range(len(walkers)):
        position = walkers[walker]
        prior, likelihood = _log_densities(model, position, controls, offsets)
        for step in range(draws * steps_per_draw):
            threshold = math.log(random.random())
            if len(mixture.centre) and step % 3:  # two steps in three
                _draw_from(mixture, random, trial)
                threshold += _log_mixture(mixture, trial) - _log_mixture(mixture, position)
            else:
                first = random.random() * len(archive)
                second = random.random() * len(archive)
                scale = 2.0 / math.sqrt(size) * 0.1 ** random.random()
                for axis in range(size):
                    difference = archive[int(first), axis] - archive[int(second), axis]
                    jitter = 1 + 0.01 * random.standard_normal()
                    trial[axis] = position[axis] + scale * jitter * difference
            new_prior, new_likelihood = _log_densities(model, trial, controls, offsets)
            if new_prior - prior + heat * (new_likelihood - likelihood) > threshold:
                prior = new_prior
                likelihood = new_likelihood
                for axis in range(size):
                    position[axis] = trial[axis]
            for axis in range(size):
                kept[walker, step // steps_per_draw, axis] = position[axis]
        likelihoods[walker] = likelihood if prior > -np.inf else -np.inf
    return kept, likelihoods
