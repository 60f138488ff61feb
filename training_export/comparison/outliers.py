"""MS-LSTM's outlier rule: a reading is clipped to what a Gaussian process expects from the six before it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from edge.scoring.arrays import Floats
from training_export.comparison.method import Training
from training_export.comparison.person import Person, Rows

_READINGS = 6
_ALLOWED_SDS = 4.5


def _windows(values: Floats, rows: Rows) -> Floats:
    """Each row's value, after the six before it."""
    windows: Floats = values[np.maximum(rows[:, None] + np.arange(-_READINGS, 1), 0)]
    return windows


@dataclass(frozen=True, slots=True)
class OutlierRule:
    """A Matern 3/2 kernel and white noise, about the mean of the six readings."""

    signal_mgdl: float = 50.0
    length_minutes: float = 60.0
    noise_mgdl: float = 3.0

    @classmethod
    def fitted(cls, training: Training) -> "OutlierRule":
        """The kernel under which the training people's readings are most likely, each given the six before."""

        def windows(person: Person, rows: Rows) -> Floats:
            minutes = (_windows(person.times, rows) - person.times[rows, None]) / 60
            return np.stack([minutes, _windows(person.glucose, rows)])[:, rows >= _READINGS].swapaxes(0, 1)

        minutes, glucose = training.examples(windows, 5000).inputs.astype(np.float64).swapaxes(0, 1)

        def cost(logs: Floats) -> float:
            weights, sd = cls(*np.exp(logs)).predictor(minutes)
            errors = glucose[:, -1] - (weights * glucose[:, :-1]).sum(axis=1)
            return float(np.mean(np.log(sd) + (errors / sd) ** 2 / 2))

        best = minimize(cost, np.log([50, 60, 3]), bounds=np.log([(5, 500), (5, 1000), (0.5, 30)]))
        return cls(*np.exp(best.x).tolist())

    def predictor(self, minutes: Floats) -> tuple[Floats, Floats]:
        """For windows of seven times: the weights of the first six readings in the last, and its uncertainty."""
        apart = np.sqrt(3) * np.abs(minutes[:, :, None] - minutes[:, None]) / self.length_minutes
        kernel = self.signal_mgdl**2 * (1 + apart) * np.exp(-apart) + self.noise_mgdl**2 * np.eye(_READINGS + 1)
        weights = np.linalg.solve(kernel[:, :-1, :-1], kernel[:, :-1, -1:])[..., 0]
        variance = kernel[:, -1, -1] - (weights * kernel[:, -1, :-1]).sum(axis=1)
        return weights + (1 - weights.sum(axis=1, keepdims=True)) / _READINGS, np.sqrt(variance)

    def clipped(self, times: Floats, glucose: Floats) -> Floats:
        """Each prediction is from readings already clipped, which limits how far a spike drags those after it."""
        rows = np.arange(_READINGS, len(times))
        weights, sds = self.predictor(_windows(times, rows) / 60)
        clipped = glucose.copy()
        for row, row_weights, allowed in zip(rows.tolist(), weights, (_ALLOWED_SDS * sds).tolist(), strict=True):
            expected = float(row_weights @ clipped[row - _READINGS : row])
            clipped[row] = min(max(clipped[row], expected - allowed), expected + allowed)
        return clipped
