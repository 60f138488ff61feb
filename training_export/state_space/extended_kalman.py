"""The extended Kalman filter and smoother. For a linear model they are the plain ones."""

from dataclasses import dataclass

import numpy as np

from training_export.state_space.paths import GaussianPath, StateSpace
from training_export.state_space.series import LAGS, Array

_LANE_STEPS = 48
_TOLERANCE = 1e-3


@dataclass(frozen=True, slots=True)
class Filtered:
    """At each step."""

    #: Before the step's reading.
    predicted: Array
    predicted_variance: Array
    #: After it: this step's level and the previous step's.
    level: Array
    before: Array


def extended_filter(model: StateSpace) -> Filtered:
    """Stretches of half a day run side by side, again and again, until each starts where the one before it ends.

    A filter forgets its start, so that takes a few passes.
    """
    count = len(model.readings)
    lanes = -(-(count - LAGS) // _LANE_STEPS)
    steps = (LAGS + np.arange(lanes * _LANE_STEPS)).reshape(lanes, -1).T.clip(max=count - 1)
    measured, readings = np.isfinite(model.readings[steps]), np.nan_to_num(model.readings[steps])
    prior = np.array([model.start, model.start, model.start_sd**2, 0, model.start_sd**2])
    starts = np.tile(prior[:, None], lanes)
    record = np.empty((_LANE_STEPS, 4, lanes))
    for _ in range(lanes):
        level, before, variance, covariance, before_variance = starts
        for row in range(_LANE_STEPS):
            predicted, a, b = model.transition(steps[row], level, before)
            carried = a * variance + b * covariance
            spread = a * carried + b * (a * covariance + b * before_variance) + model.noise_sd**2
            trust = measured[row] / (spread + model.reading_sd**2)
            surprise, kept = trust * (readings[row] - predicted), 1 - trust * spread
            level, before = predicted + spread * surprise, level + carried * surprise
            variance, covariance, before_variance = kept * spread, kept * carried, variance - trust * carried**2
            record[row] = predicted, spread, level, before
        ends = np.array([level, before, variance, covariance, before_variance])[:, :-1]
        if np.allclose(ends, starts[:, 1:], rtol=_TOLERANCE / 100, atol=_TOLERANCE):
            break
        starts[:, 1:] = ends
    in_order = record.transpose(1, 2, 0).reshape(4, -1)[:, : count - LAGS]
    return Filtered(*np.hstack([np.tile(prior[[0, 2, 0, 0], None], LAGS), in_order]))


def extended_smoother(model: StateSpace, previous: GaussianPath | None = None) -> GaussianPath:
    """Each step is linearised where the filter stood, so later readings cannot correct a poor tangent."""
    filtered = extended_filter(model)
    return model.linearised_at(filtered.level[1:-1], filtered.before[1:-1])
