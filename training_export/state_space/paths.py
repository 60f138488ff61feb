"""A state-space model's posterior over whole paths. Each step depends on two others, so its precision is banded."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from training_export.state_space.dynamics import Transition
from training_export.state_space.series import LAGS, Array


def solve_lower(bands: Array, right: Array, *, transposed: bool = False) -> Array:
    """Run a linear recursion forwards, or if `transposed` backwards. `bands[k, t]` is row t + k of column t."""
    solution: Array = dtbtrs(bands, right, uplo="L", trans="T" if transposed else "N")[0]
    return solution


def recursion_bands(by_last: Array, by_before: Array) -> Array:
    """Of x[t] - by_last x[t-1] - by_before x[t-2], for t from LAGS on."""
    bands = np.zeros((3, len(by_last) + LAGS))
    bands[0], bands[1, 1:-1], bands[2, :-2] = 1, -by_last, -by_before
    return bands


@dataclass(frozen=True, slots=True)
class GaussianPath:
    mean: Array
    #: The precision's lower Cholesky factor, in bands.
    factor: Array
    #: From LAGS on, the linear model that it is exact for: a constant, and the slopes by the two levels before.
    tangent: tuple[Array, Array, Array]

    def step_noise(self, paths: Array) -> Array:
        """What the tangent leaves unexplained in each step of (count, steps) paths."""
        constant, by_last, by_before = self.tangent
        return paths[:, LAGS:] - (constant + by_last * paths[:, 1:-1] + by_before * paths[:, :-2])

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """(count, steps) paths, each state given its neighbours. Mirrored pairs cancel much of the sampling error."""
        normal = random.standard_normal((count // 2, len(self.mean)))
        offsets = solve_lower(self.factor, normal.T, transposed=True).T
        return np.concatenate([self.mean + offsets, self.mean - offsets])

    def covariances(self) -> tuple[Array, Array, Array]:
        """Of each step with itself, the next step, and the one after: the smoother's backward pass."""
        diagonal, steps = self.factor[0], len(self.mean)
        a, b = -self.factor[1:] / diagonal
        # x[t] = a x[t+1] + b x[t+2] + noise gives one recursion over variances and lag-one covariances in turn.
        bands, right = np.zeros((5, 2 * steps + 4)), np.zeros(2 * steps + 4)
        variance, lag_one = slice(0, -4, 2), slice(1, -4, 2)
        bands[0], right[variance] = 1, diagonal**-2
        bands[2, variance], bands[3, variance], bands[4, variance] = -a * a, -2 * a * b, -b * b
        bands[1, lag_one], bands[2, lag_one] = -a, -b
        both = solve_lower(bands, right, transposed=True)
        return both[variance], both[lag_one][:-1], (a * both[3:-2:2] + b * both[4::2])[:-2]


@dataclass(frozen=True, slots=True)
class StateSpace:
    """x[t] = transition(x[t-1], x[t-2]) + noise, of which `readings` are measurements; NaN where there is none."""

    transition: Transition
    readings: Array
    noise_sd: float
    reading_sd: float
    start: float
    start_sd: float

    def log_density(self, path: Array) -> float:
        """Of a path and the readings together."""
        expected, _, _ = self.transition(slice(LAGS, None), path[1:-1], path[:-2])
        measured = np.isfinite(self.readings)
        parts = (
            (path[:LAGS] - self.start, self.start_sd),
            (path[LAGS:] - expected, self.noise_sd),
            (self.readings[measured] - path[measured], self.reading_sd),
        )
        return -sum(float(miss @ miss / sd**2 + len(miss) * np.log(2 * np.pi * sd**2)) for miss, sd in parts) / 2

    def linearised_at(self, last: Array, before: Array) -> GaussianPath:
        """The exact posterior, if each step from LAGS on is replaced by its tangent at these two earlier levels."""
        expected, by_last, by_before = self.transition(slice(LAGS, None), last, before)
        _, one, two = recursion_bands(by_last, by_before)
        steps, measured = len(self.readings), np.isfinite(self.readings)
        weight, pull = np.full(steps + 2, self.noise_sd**-2), np.zeros(steps + 2)
        weight[:LAGS], pull[:LAGS] = self.start_sd**-2, self.start
        pull[LAGS:steps] = constant = expected - by_last * last - by_before * before
        pull *= weight
        # With D the recursion and W the weights, the precision is D' W D plus that of the readings.
        precision = np.empty((3, steps))
        precision[0] = weight[:-2] + weight[1:-1] * one**2 + weight[2:] * two**2 + measured / self.reading_sd**2
        precision[1] = weight[1:-1] * one + weight[2:] * two * np.append(one[1:], 0)
        precision[2] = weight[2:] * two
        right = (
            pull[:-2] + one * pull[1:-1] + two * pull[2:] + np.where(measured, self.readings, 0) / self.reading_sd**2
        )
        factor = cholesky_banded(precision, lower=True, check_finite=False)
        mean = cho_solve_banded((factor, True), right, check_finite=False)
        return GaussianPath(mean, factor, (constant, by_last, by_before))
