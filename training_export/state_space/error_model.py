"""The linear error model, x[t] = theta[0] x[t-1] + theta[1] x[t-2] + noise, by exact EM (Shumway and Stoffer)."""

from dataclasses import dataclass, replace

import numpy as np

from training_export.state_space.paths import GaussianPath, StateSpace
from training_export.state_space.series import LAGS, Array, Series

_START_THETA = 0.9


@dataclass(frozen=True, slots=True)
class ErrorModel:
    """Its `errors` are the readings less the net's output, with NaN where nothing was measured."""

    order: int
    theta: tuple[float, float]
    noise_sd: float
    reading_sd: float
    start_sd: float

    def state_space(self, errors: Array) -> StateSpace:
        first, second = self.theta

        def transition(steps: object, last: Array, before: Array) -> tuple[Array, Array, Array]:
            return first * last + second * before, np.full_like(last, first), np.full_like(last, second)

        return StateSpace(transition, errors, self.noise_sd, self.reading_sd, 0.0, self.start_sd)

    def smooth(self, errors: Array) -> GaussianPath:
        anywhere = np.zeros(len(errors) - LAGS)
        return self.state_space(errors).linearised_at(anywhere, anywhere)

    def log_likelihood(self, errors: Array) -> float:
        """p(readings) = p(path, readings) / p(path | readings), at any path."""
        posterior = self.smooth(errors)
        at_its_mean = np.log(posterior.factor[0]).sum() - len(errors) * np.log(2 * np.pi) / 2
        return self.state_space(errors).log_density(posterior.mean) - float(at_its_mean)

    def after_em_step(self, errors: Array) -> "ErrorModel":
        posterior = self.smooth(errors)
        covariances, x, steps = posterior.covariances(), posterior.mean, len(errors)

        def moment(lag: int, other: int) -> float:
            """The sum of E(x[t - lag] x[t - other])."""
            rows, other_rows = (slice(LAGS - each, steps - each) for each in (lag, other))
            earlier = rows if lag > other else other_rows
            return float(x[rows] @ x[other_rows] + covariances[abs(lag - other)][earlier].sum())

        lags = range(1, self.order + 1)
        a = np.array([[moment(lag, other) for other in lags] for lag in lags])
        b = np.array([moment(0, lag) for lag in lags])
        theta, old = np.linalg.solve(a, b), np.array(self.theta[: self.order])
        # The objective is concave, so a shorter step, which keeps the model stable, still raises the likelihood.
        while not _is_stable(*theta):
            theta = (theta + old) / 2
        variance = (moment(0, 0) - 2 * theta @ b + theta @ a @ theta) / (steps - LAGS)
        first, second = [*theta.tolist(), 0.0][:2]
        return replace(self, theta=(first, second), noise_sd=float(np.sqrt(variance)))


def _is_stable(first: float, second: float = 0.0) -> bool:
    return not (abs(second) > 1 or abs(first) > 1 - second)


def starting_error_model(series: Series, order: int) -> ErrorModel:
    noise_sd = series.sd_mgdl * float(np.sqrt(1 - _START_THETA**2))
    return ErrorModel(order, (_START_THETA, 0.0), noise_sd, series.reading_sd_mgdl, series.sd_mgdl)
