"""The drift as a small net: a linear part and three tanh units, as in csrc/particle.h. With no units it is linear."""

from typing import Any

import numpy as np

from training_export.state_space.dynamics import Dynamics, Gradients
from training_export.state_space.responses import Responses
from training_export.state_space.series import Array, Series

HIDDEN_UNITS = 3
_LEVEL_SCALE_MGDL, _CHANGE_SCALE_MGDL = 50.0, 10.0
# A row of weights reads level, change, insulin, food, exercise and 1.
_ROW = 6
_LINEAR_START, _LINEAR_SD = [-0.4, 0.0, 0.0, 0.0, 0.0, 0.0], [0.3, 0.3, 0.3, 0.3, 0.3, 0.3]
# Of the drift by level and by change, in the weights' units.
_STABLE_SLOPES = ((-3.0, -0.03), (-0.5, 0.9))
_HIDDEN_SD, _OUTPUT_START, _OUTPUT_SD = 0.7, 0.1, 0.3


class Net:
    """Its weights are the linear row, each unit's row, and the units' outputs."""

    def __init__(self, units: int, mean_mgdl: float, mean_drivers: Array, seed: int) -> None:
        self._units, self._mean_mgdl, self._mean_drivers = units, mean_mgdl, mean_drivers[:, None]
        hidden = np.random.default_rng(seed).normal(0, _HIDDEN_SD / 2, units * _ROW)
        self.start = np.r_[_LINEAR_START, hidden, np.full(units, _OUTPUT_START)]
        self.prior_sd = np.r_[_LINEAR_SD, np.full(units * _ROW, _HIDDEN_SD), np.full(units, _OUTPUT_SD)]

    def _split(self, weights: Array) -> tuple[Array, Array]:
        end = (1 + self._units) * _ROW
        return weights[:end].reshape(-1, _ROW), weights[end:]

    def _forward(self, weights: Array, level: Array, change: Array, drivers: Array) -> tuple[Array, Array, Array]:
        """The drift; and with the states flattened, the inputs and the hidden units."""
        rows, outputs = self._split(weights)
        inputs = np.empty((_ROW, *level.shape))
        inputs[0], inputs[1], inputs[5] = (level - self._mean_mgdl) / _LEVEL_SCALE_MGDL, change / _CHANGE_SCALE_MGDL, 1
        inputs[2:5] = (drivers - self._mean_drivers).reshape(len(drivers), *[1] * (level.ndim - 1), -1)
        flat = inputs.reshape(_ROW, -1)
        sums = rows @ flat
        hidden = np.tanh(sums[1:])
        return _CHANGE_SCALE_MGDL * (sums[0] + outputs @ hidden).reshape(level.shape), flat, hidden

    def with_slopes(self, weights: Array, level: Array, change: Array, drivers: Array) -> tuple[Array, Array, Array]:
        rows, outputs = self._split(weights)
        drift, _, hidden = self._forward(weights, level, change, drivers)
        by_level, by_change = rows[0, :2, None] + (outputs * rows[1:, :2].T) @ (1 - hidden**2)
        return drift, by_level * (_CHANGE_SCALE_MGDL / _LEVEL_SCALE_MGDL), by_change

    def gradient(self, weights: Array, level: Array, change: Array, drivers: Array, by_drift: Array) -> Gradients:
        rows, outputs = self._split(weights)
        _, inputs, hidden = self._forward(weights, level, change, drivers)
        by_linear = _CHANGE_SCALE_MGDL * by_drift.ravel()
        by_sums = np.vstack([by_linear, outputs[:, None] * (1 - hidden**2) * by_linear])
        by_drivers = rows[:, 2:5].T @ by_sums.reshape(len(rows), *level.shape).sum(axis=1)
        return np.concatenate([(by_sums @ inputs.T).ravel(), hidden @ by_linear]), by_drivers

    def keep_stable(self, weights: Array) -> None:
        """Make the drift pull back in every state. A tangent that pushes away explodes over a night with no reading."""
        rows, outputs = self._split(weights)
        for column, (least, most) in enumerate(_STABLE_SLOPES):
            rows[0, column] = linear = rows[0, column].clip(least, most)
            # A unit's slope lies between nothing and this.
            slopes = outputs * rows[1:, column]
            for side, room in ((slopes > 0, most - linear), (slopes < 0, linear - least)):
                if (total := np.abs(slopes[side]).sum()) > room:
                    rows[1:, column][side] *= room / total

    def export(self, weights: Array) -> dict[str, Any]:
        rows, outputs = self._split(weights)
        core = np.zeros((1 + HIDDEN_UNITS, _ROW + 1))
        core[: len(rows), :5] = rows[:, :5] / [_LEVEL_SCALE_MGDL, _CHANGE_SCALE_MGDL, 1, 1, 1]
        core[: len(rows), -1] = rows[:, -1]
        core[:, -1] -= core[:, :5] @ np.r_[self._mean_mgdl, 0, self._mean_drivers[:, 0]]
        net = {
            "linear": (_CHANGE_SCALE_MGDL * core[0]).tolist(),
            "hidden": core[1:].tolist(),
            "output": np.pad(_CHANGE_SCALE_MGDL * outputs, (0, HIDDEN_UNITS - self._units)).tolist(),
        }
        return {"net": net}


def net_dynamics(series: Series, seed: int, units: int = HIDDEN_UNITS) -> Dynamics:
    responses = Responses(series.amounts)
    drivers, _ = responses.drivers(responses.start, series.amounts)
    return Dynamics(responses, Net(units, series.mean_mgdl, drivers.mean(axis=1), seed))


def linear_dynamics(series: Series, seed: int) -> Dynamics:
    """Before any fitting, it stays at the person's mean."""
    return net_dynamics(series, seed, units=0)
