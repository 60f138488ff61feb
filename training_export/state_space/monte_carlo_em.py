"""Monte-Carlo generalised EM (Briegel and Tresp, 2002): draw paths, step up their log-likelihood, and repeat."""

from collections.abc import Callable

import numpy as np

from training_export.state_space.ascent import Ascent
from training_export.state_space.compartment import Compartment
from training_export.state_space.dynamics import Dynamics
from training_export.state_space.fitted import Filter, Fitted
from training_export.state_space.paths import GaussianPath, StateSpace
from training_export.state_space.series import Series

#: The Gaussian that paths are drawn from. It may start from the last iteration's.
Smoother = Callable[[StateSpace, GaussianPath | None], GaussianPath]

ITERATIONS = 160
# The paper draws 50, and 250 near convergence. Momentum averages over iterations, so fewer do here.
_PATHS, _FINAL_PATHS, _FINAL_SHARE = 10, 50, 0.1
_RATE = 0.15
_START_NOISE_SHARE = 0.35


def state_space(dynamics: Dynamics, series: Series, noise_sd_mgdl: float) -> StateSpace:
    spreads = noise_sd_mgdl, series.reading_sd_mgdl
    return StateSpace(dynamics.transition(series), series.readings, *spreads, series.mean_mgdl, series.sd_mgdl)


def fit_by_monte_carlo_em(
    dynamics: Dynamics, series: Series, smoother: Smoother, seed: int, iterations: int = ITERATIONS
) -> Fitted:
    random = np.random.default_rng(seed)
    log_noise = np.log([_START_NOISE_SHARE * series.sd_mgdl])
    weights_ascent = Ascent(dynamics.weights, dynamics.start, dynamics.prior_sd)
    noise_ascent = Ascent(log_noise, log_noise.copy(), np.array([0.5]))
    posterior = None
    for done in np.arange(iterations) / iterations:
        noise_sd = float(np.exp(log_noise[0]))
        posterior = smoother(state_space(dynamics, series, noise_sd), posterior)
        paths = posterior.draw(_FINAL_PATHS if done >= 1 - _FINAL_SHARE else _PATHS, random)
        # Taken against f itself, as in the paper, the misses would include the tangent's error. Summed over
        # thousands of unmeasured steps, that outweighs the readings, and the noise grows without bound.
        misses = posterior.step_noise(paths) / noise_sd
        rate = _RATE * (1 - done)
        weights_ascent.step(dynamics.gradient(series, paths, misses) / (noise_sd * len(paths)), rate)
        noise_ascent.step(np.array([np.vdot(misses, misses) - misses.size]) / len(paths), rate)
        dynamics.drift.keep_stable(dynamics.drift_weights)
    kind = Filter.COMPARTMENT_PARTICLES if isinstance(dynamics.drift, Compartment) else Filter.NET_PARTICLES
    return Fitted(kind, dynamics, series, float(np.exp(log_noise[0])))
