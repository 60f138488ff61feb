"""The step that all the models share: level[t] = level[t-1] + f(level[t-1], its last change, drivers[t])."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from training_export.state_space.responses import DRIVERS, Responses
from training_export.state_space.series import INPUTS, LAGS, Array, Series

#: As csrc/particle.h.
LOWEST_MGDL, HIGHEST_MGDL = 20.0, 600.0
#: From a gradient by the drift to those by the weights and by the drivers.
PullBack = Callable[[Array], tuple[Array, Array]]
#: From the steps and the two levels before each, the level expected and its slopes by those two.
Transition = Callable[[Any, Array, Array], tuple[Array, Array, Array]]


class Drift(Protocol):
    """The function f. Drivers are (3, steps)."""

    start: Array
    prior_sd: Array

    def with_slopes(self, weights: Array, level: Array, change: Array, drivers: Array) -> tuple[Array, Array, Array]:
        """For (steps,) states: f, and its slopes by level and by change."""

    def with_gradient(self, weights: Array, level: Array, change: Array, drivers: Array) -> tuple[Array, PullBack]:
        """For (paths, steps) states."""

    def keep_stable(self, weights: Array) -> None: ...

    def export(self, weights: Array) -> dict[str, Any]:
        """The fields of ge_sparse_params that describe f."""


class Dynamics:
    """Responses and a drift, with their weights in one vector."""

    def __init__(self, responses: Responses, drift: Drift) -> None:
        self.responses, self.drift = responses, drift
        self.start = np.r_[responses.start, drift.start]
        self.prior_sd = np.r_[responses.prior_sd, drift.prior_sd]
        self.weights = self.start.copy()
        self.response_weights, self.drift_weights = np.split(self.weights, [2 * INPUTS])

    def transition(self, series: Series) -> Transition:
        """Under the weights as they are now."""
        drivers, _ = self.responses.drivers(self.response_weights, series.amounts)
        weights = self.drift_weights.copy()

        def expect(steps: Any, last: Array, before: Array) -> tuple[Array, Array, Array]:
            drift, by_level, by_change = self.drift.with_slopes(weights, last, last - before, drivers[:, steps])
            return last + drift, 1 + by_level + by_change, -by_change

        return expect

    def along(self, series: Series, paths: Array) -> tuple[Array, Callable[[Array], Array]]:
        """What each step of the paths expects from LAGS on, and a function from a gradient by that to the weights'."""
        drivers, through_responses = self.responses.drivers(self.response_weights, series.amounts)
        last, before = paths[:, 1:-1], paths[:, :-2]
        drift, through_drift = self.drift.with_gradient(self.drift_weights, last, last - before, drivers[:, LAGS:])

        def pull_back(by_expected: Array) -> Array:
            by_weights, by_drivers = through_drift(by_expected)
            return np.concatenate([through_responses(np.hstack([np.zeros((DRIVERS, LAGS)), by_drivers])), by_weights])

        return last + drift, pull_back

    @property
    def log_prior(self) -> float:
        return -float(np.sum(((self.weights - self.start) / self.prior_sd) ** 2)) / 2
