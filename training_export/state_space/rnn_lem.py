"""RNN-LEM (Tresp and Briegel, 1997): a free-running net and a linear model of its error, trained in turns."""

import math

from training_export.state_space.dynamics import Dynamics
from training_export.state_space.error_model import starting_error_model
from training_export.state_space.extended_kalman import extended_filter
from training_export.state_space.fitted import Filter, Fitted
from training_export.state_space.free_running import RATE, FreeRun, fit_free_running
from training_export.state_space.series import Series

_MAX_ROUNDS, _NET_STEPS = 15, 10
# In log posterior density.
_LEAST_GAIN = 0.05


def fit_rnn_lem(dynamics: Dynamics, series: Series, order: int, *, fit_net: bool = True) -> Fitted:
    """Without `fit_net` the dynamics stay as given, and only the error model is fitted."""
    if fit_net:
        fit_free_running(dynamics, series)
    run = FreeRun(dynamics, series)
    error = starting_error_model(series.readings - run.output, order, series.reading_sd_mgdl, series.sd_mgdl)
    best = -math.inf
    for _ in range(_MAX_ROUNDS):
        if fit_net:
            targets = series.readings - extended_filter(error.state_space(series.readings - run.output)).level
            for step in range(_NET_STEPS):
                run.learn(targets, error.reading_sd, RATE / 2 * (1 - step / _NET_STEPS))
        errors = series.readings - run.output
        error = error.fitted_to(errors)
        density = error.log_likelihood(errors) + dynamics.log_prior
        if density < best + _LEAST_GAIN:
            break
        best = density
    return Fitted(Filter.FREE_RUNNING, dynamics, series, error.noise_sd, error.theta)
