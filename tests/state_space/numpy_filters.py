"""The trainer's own filters, in NumPy. They state what the C core must compute."""

import numpy as np

from training_export.state_space.dynamics import HIGHEST_MGDL, LOWEST_MGDL
from training_export.state_space.error_model import ErrorModel
from training_export.state_space.extended_kalman import extended_filter
from training_export.state_space.fitted import Filter, Fitted
from training_export.state_space.free_running import FreeRun
from training_export.state_space.series import LAGS, Array, Series

PARTICLES = 500


def predict(fitted: Fitted, series: Series, seed: int) -> tuple[Array, Array]:
    """The mean and spread of glucose just before each reading."""
    if fitted.filter >= Filter.NET_PARTICLES:
        return _by_particles(fitted, series, np.random.default_rng(seed))
    run = FreeRun(fitted.dynamics, series, teacher_forced=fitted.filter is Filter.TEACHER_FORCED)
    run.output[:LAGS] = fitted.series.mean_mgdl
    run.solve()
    error = ErrorModel(LAGS, fitted.theta, fitted.noise_sd_mgdl, fitted.series.reading_sd_mgdl, fitted.series.sd_mgdl)
    filtered = extended_filter(error.state_space(series.readings - run.output))
    return (run.output + filtered.predicted)[series.measured], np.sqrt(filtered.predicted_variance[series.measured])


def _by_particles(fitted: Fitted, series: Series, random: np.random.Generator) -> tuple[Array, Array]:
    """A bootstrap filter that resamples when half of its particles no longer count."""
    transition, noise_sd = fitted.dynamics.transition(series), fitted.noise_sd_mgdl
    level = random.normal(fitted.series.mean_mgdl, fitted.series.sd_mgdl, PARTICLES)
    before, weight = level - random.normal(0, noise_sd, PARTICLES), np.full(PARTICLES, 1 / PARTICLES)
    means, spreads = [], []
    for step in range(LAGS, len(series)):
        expected, _, _ = transition([step], level, before)
        level, before = (expected + random.normal(0, noise_sd, PARTICLES)).clip(LOWEST_MGDL, HIGHEST_MGDL), level
        if np.isnan(series.readings[step]):
            continue
        means.append(weight @ level)
        spreads.append(np.sqrt(weight @ (level - means[-1]) ** 2))
        squared = ((series.readings[step] - level) / fitted.series.reading_sd_mgdl) ** 2
        weight = weight * np.exp((squared.min() - squared) / 2) + 1e-300
        weight /= weight.sum()
        if 1 / (weight @ weight) < PARTICLES / 2:
            comb = (np.arange(PARTICLES) + random.random()) / PARTICLES
            parents = np.searchsorted(np.cumsum(weight), comb).clip(max=PARTICLES - 1)
            level, before, weight = level[parents], before[parents], np.full(PARTICLES, 1 / PARTICLES)
    return np.array(means), np.array(spreads)
