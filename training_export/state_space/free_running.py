"""A net that runs on its own output, and its gradient through time.

Newton's method solves for all steps at once, which costs a few passes over arrays in place of a loop over time.
"""

import numpy as np

from training_export.state_space.ascent import Ascent
from training_export.state_space.dynamics import HIGHEST_MGDL, LOWEST_MGDL, Dynamics
from training_export.state_space.fitted import Filter, Fitted
from training_export.state_space.paths import recursion_bands, solve_lower
from training_export.state_space.series import LAGS, Array, Series

STEPS = 100
RATE = 0.1
_MAX_PASSES, _TOLERANCE_MGDL = 100, 1e-3


class FreeRun:
    """With `teacher_forced`, a reading replaces the output before it is fed back."""

    def __init__(self, dynamics: Dynamics, series: Series, *, teacher_forced: bool = False) -> None:
        self._dynamics, self._series = dynamics, series
        self._forced = series.measured & teacher_forced
        self._ascent = Ascent(dynamics.weights, dynamics.start, dynamics.prior_sd)
        self.output = np.full(len(series), series.mean_mgdl)
        self.solve()

    def solve(self) -> None:
        """Bring `output` up to date with the weights."""
        transition, output = self._dynamics.transition(self._series), self.output
        for _ in range(_MAX_PASSES):
            self._fed_back = np.where(self._forced, self._series.readings, output)
            expected, by_last, by_before = transition(slice(LAGS, None), self._fed_back[1:-1], self._fed_back[:-2])
            bounded = expected.clip(LOWEST_MGDL, HIGHEST_MGDL)
            self._is_free = bounded == expected
            self._bands = recursion_bands(by_last * self._is_free, by_before * self._is_free)
            self._bands[1:, self._forced] = 0
            misses = np.concatenate([np.zeros(LAGS), bounded - output[LAGS:]])
            if np.abs(misses).max() < _TOLERANCE_MGDL:
                break
            output[:] = np.nan_to_num(output + solve_lower(self._bands, misses)).clip(LOWEST_MGDL, HIGHEST_MGDL)

    def gradient(self, targets: Array, sd_mgdl: float) -> Array:
        """Of the targets' log-likelihood. Carried backwards in time, it equals real-time recurrent learning's."""
        by_output = np.where(self._series.measured, targets - self.output, 0) / sd_mgdl**2
        through_time = solve_lower(self._bands, by_output, transposed=True)
        return self._dynamics.gradient(self._series, self._fed_back[None], (through_time[LAGS:] * self._is_free)[None])

    def learn(self, targets: Array, sd_mgdl: float, rate: float) -> None:
        self._ascent.step(self.gradient(targets, sd_mgdl), rate)
        self._dynamics.drift.keep_stable(self._dynamics.drift_weights)
        self.solve()


def fit_free_running(dynamics: Dynamics, series: Series, *, teacher_forced: bool = False) -> Fitted:
    run = FreeRun(dynamics, series, teacher_forced=teacher_forced)
    for step in range(STEPS):
        miss_mgdl = max(float(np.sqrt(np.nanmean((series.readings - run.output) ** 2))), series.reading_sd_mgdl)
        run.learn(series.readings, miss_mgdl, RATE * (1 - step / STEPS))
    # What the net misses is taken as white noise, which gives it a band.
    noise_sd = float(np.sqrt(miss_mgdl**2 - series.reading_sd_mgdl**2))
    return Fitted(Filter.TEACHER_FORCED if teacher_forced else Filter.FREE_RUNNING, dynamics, series, noise_sd)
