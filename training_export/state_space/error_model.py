"""The linear error model, x[t] = theta[0] x[t-1] + theta[1] x[t-2] + noise, by exact EM (Shumway and Stoffer)."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from training_export.state_space.paths import GaussianPath, StateSpace
from training_export.state_space.series import LAGS, Array

_SLOW_ROOTS, _QUICK_ROOTS = (0.5, 0.7, 0.8, 0.87, 0.92, 0.96, 0.99), (0.0, 0.4, 0.6, 0.8)
_MAX_CYCLES, _MAX_REACH, _LEAST_GAIN = 100, 1000.0, 0.002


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

    def fitted_to(self, errors: Array) -> "ErrorModel":
        """EM to convergence.

        With most steps missing it crawls, so two steps are extrapolated (SQUAREM) where that raises the likelihood.
        """
        model, likelihood = self, self.log_likelihood(errors)
        for _ in range(_MAX_CYCLES):
            once = model.after_em_step(errors)
            best = once.after_em_step(errors)
            start, first, second = (np.array([*each.theta, np.log(each.noise_sd)]) for each in (model, once, best))
            step, bend = first - start, second - 2 * first + start
            reached = best.log_likelihood(errors)
            reach = min(float(np.linalg.norm(step) / (np.linalg.norm(bend) + 1e-15)), _MAX_REACH)
            while reach > 1:
                theta_1, theta_2, log_noise = (start + 2 * reach * step + reach**2 * bend).tolist()
                if _is_stable(theta_1, theta_2) and abs(log_noise - start[2]) < 1:
                    trial = replace(model, theta=(theta_1, theta_2), noise_sd=math.exp(log_noise))
                    if (leapt := trial.log_likelihood(errors)) > reached:
                        best, reached = trial, leapt
                        break
                reach /= 3
            model, gain, likelihood = best, reached - likelihood, reached
            if gain < _LEAST_GAIN:
                break
        return model


def _is_stable(first: float, second: float = 0.0) -> bool:
    return not (abs(second) > 1 or abs(first) > 1 - second)


def starting_error_model(errors: Array, order: int, reading_sd: float, start_sd: float) -> ErrorModel:
    """The likeliest of a few models, from quick to slow, that all have the errors' variance."""
    variance = max(float(np.nanmean(errors**2)) - reading_sd**2, reading_sd**2 / 10)
    candidates = []
    for slow, quick in product(_SLOW_ROOTS, _QUICK_ROOTS if order == 2 else (0.0,)):
        first, second = slow + quick, -slow * quick
        share = (1 + second) * ((1 - second) ** 2 - first**2) / (1 - second)
        candidates.append(ErrorModel(order, (first, second), math.sqrt(share * variance), reading_sd, start_sd))
    return max(candidates, key=lambda each: each.log_likelihood(errors))
