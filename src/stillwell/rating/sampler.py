"""Runs the chains: finds the posterior, learns its shape, then samples until it has converged."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.special import softmax

from stillwell.errors import InputError
from stillwell.rating.convergence import effective_size, r_hat
from stillwell.rating.posterior import (
    ACTIVATION,
    COEFFICIENT,
    EXPONENT,
    PER_CONTROL,
    Mixture,
    Model,
    advance,
)
from stillwell.record import Floats

WALKERS = 100
MIXTURE_PARTS = 12
DRAWS = 4000
MOST_STEPS_PER_DRAW = 150
WANTED_R_HAT = 1.01


def _no_mixture() -> Mixture:
    return Mixture(*(np.empty((0,) * dimensions) for dimensions in (1, 1, 2, 3, 3)))


def _from_prior(model: Model, random: np.random.Generator) -> Floats:
    controls = random.normal(model.prior_mean, model.prior_sd, (20_000, len(model.prior_mean)))
    activations = controls[:, ACTIVATION::PER_CONTROL]
    coefficients = controls[:, COEFFICIENT::PER_CONTROL]
    exponents = controls[:, EXPONENT::PER_CONTROL]
    activations.sort(axis=1)
    coefficients[:] = np.log(np.abs(coefficients))
    controls = controls[(exponents > 0).all(axis=1)][:WALKERS]
    # A structural error larger than every flow explains nothing more, so none starts there.
    highest = np.minimum(model.highest_gamma, [model.flow.max(), 1.0][: len(model.highest_gamma)])
    gammas = highest * random.random((len(controls), len(highest)))
    return np.hstack([controls, np.sqrt(gammas)])


def _anneal(model: Model, random: np.random.Generator) -> Floats:
    """Walkers taken from the prior to the posterior by tempering, so that no mode is favoured."""
    walkers = _from_prior(model, random)
    heat = 0.0
    while True:
        _, likelihoods = advance(model, walkers, walkers.copy(), _no_mixture(), heat, 1, 20, random)
        if not np.isfinite(likelihoods).any():
            raise InputError("no curve agrees with these priors; check each k, a and c")
        if heat >= 1:
            return walkers
        # The longest step that leaves half of the walkers in effect; then they are drawn again.
        step = 1 - heat
        while step > 1e-9 and (softmax(step * likelihoods) ** 2).sum() > 2 / len(walkers):
            step *= 0.7
        places = (random.random() + np.arange(len(walkers))) / len(walkers)
        chosen = np.searchsorted(np.cumsum(softmax(step * likelihoods)), places)
        walkers = walkers[np.minimum(chosen, len(walkers) - 1)]
        heat = min(max(heat + step, 1.1 * heat), 1.0)


def _fit_mixture(points: Floats, random: np.random.Generator) -> Mixture:
    """By expectation-maximisation, from groups of nearest points."""
    size = points.shape[1]
    scaled = (points - points.mean(axis=0)) / points.std(axis=0)
    seeds = scaled[random.choice(len(points), MIXTURE_PARTS, replace=False)]
    shares = softmax(-((scaled - seeds[:, None]) ** 2).sum(axis=2), axis=0)
    floor = 0.02 * np.cov(points.T) + 1e-9 * np.diag(points.var(axis=0))
    for _ in range(12):
        counts = shares.sum(axis=1) + 1e-9
        centre = shares @ points / counts[:, None]
        apart = points - centre[:, None]
        scatter = (apart * shares[:, :, None]).transpose(0, 2, 1) @ apart
        root = np.linalg.cholesky((scatter + size * floor) / (counts + size)[:, None, None])
        inverse = np.linalg.inv(root)
        log_volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        whitened = apart @ inverse.transpose(0, 2, 1)
        distance = np.einsum("pnd,pnd->pn", whitened, whitened)
        shares = softmax((np.log(counts) - log_volume)[:, None] - distance / 2, axis=0)
    # Rare corners of the posterior are proposed more than their due, so chains leave them sooner.
    weights = np.sqrt(counts) / np.sqrt(counts).sum()
    return Mixture(np.cumsum(weights), np.log(weights) - log_volume, centre, root, inverse)


def _parameters(model: Model, positions: Floats) -> Floats:
    """From the sampler's coordinates."""
    count = len(model.prior_mean)
    coefficients = slice(COEFFICIENT, count, PER_CONTROL)
    parameters = positions.copy()
    parameters[..., coefficients] = np.exp(positions[..., coefficients])
    parameters[..., count:] **= 2
    return parameters


def sample_posterior(
    model: Model, chains: int, wanted_size: int, seed: int, progress: Callable[[float], None]
) -> Floats:
    """Parameter sets by chain and draw. A seed gives the same ones on any number of cores."""
    own, *randoms = np.random.default_rng(seed).spawn(chains + 1)
    with ThreadPoolExecutor(min(chains, os.cpu_count() or 1)) as pool:
        groups = list(pool.map(partial(_anneal, model), randoms))

        def run(archive: Floats, mixture: Mixture, draws: int, steps: int) -> Floats:
            def one(walkers: Floats, random: np.random.Generator) -> Floats:
                return advance(model, walkers, archive, mixture, 1.0, draws, steps, random)[0]

            return np.array(list(pool.map(one, groups, randoms)))

        size = groups[0].shape[1]
        archive = np.concatenate(groups)
        mixture = _no_mixture()
        for _ in range(3):
            archive = run(archive, mixture, 10, 12)
            archive = archive.reshape(-1, size)
            mixture = _fit_mixture(archive, own)

        # Each chain goes on from its own annealing, so R-hat compares independent searches.
        groups = [walkers[:1] for walkers in groups]
        draws = max(DRAWS, wanted_size)
        steps = 6
        while True:
            kept = run(archive, mixture, draws, steps)[:, 0]
            by_parameter = kept.transpose(2, 0, 1)
            reached = min(map(effective_size, by_parameter)) / wanted_size
            mixed = max(map(r_hat, by_parameter)) < WANTED_R_HAT
            if (reached >= 1 and mixed) or steps >= MOST_STEPS_PER_DRAW:
                progress(1.0)
                return _parameters(model, kept)
            progress(min(reached, 0.99))
            steps = min(round(steps * np.clip(1.3 / reached, 1.6, 3)), MOST_STEPS_PER_DRAW)
            archive = np.concatenate([archive[::2], kept.reshape(-1, size)[::4]])
            mixture = _fit_mixture(archive, own)
