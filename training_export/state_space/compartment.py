"""The drift as a glucose balance: food and liver, less use with and without insulin, renal loss and exercise."""

from typing import Any

import numpy as np

from training_export.state_space.dynamics import LOWEST_MGDL, Dynamics, Gradients
from training_export.state_space.responses import Responses
from training_export.state_space.series import Array, Series

RENAL_THRESHOLD_MGDL = 180.0


class Compartment:
    """Its weights are the logarithms of c1 to c9 in csrc/sparse.h, so no term can take the wrong sign."""

    def __init__(self, mean_mgdl: float, mean_drivers: Array) -> None:
        insulin, food, exercise = mean_drivers
        c = np.array([2, mean_mgdl / 8, 0.1, 1 / (3 * mean_mgdl), 1.5 / (mean_mgdl + 50), 50, 0, 300.0**-3, 0.5])
        # c7 starts where it holds the person's mean level.
        surplus = c[0] * food + c[1] * (np.exp(-c[2] * insulin) - 1 / 3) - 1.5 * insulin - c[8] * exercise
        c[6] = max(surplus, 1) / np.sqrt(mean_mgdl)
        self.start = np.log(c)
        # Liver and use are large and nearly cancel, so small changes in them move the level far.
        self.prior_sd = np.array([1, 0.4, 1, 0.4, 1, 1, 0.4, 1, 1])

    def _terms(self, c: Array, level: Array, drivers: Array) -> tuple[Array, ...]:
        """The drift; then the level, the liver's gain where it is active, and the use and renal terms within it."""
        insulin, food, exercise = drivers
        level = np.maximum(level, LOWEST_MGDL)
        room = np.exp(-c[2] * insulin) - c[3] * level
        liver_gain = c[1] * (room > 0)
        liver, use = liver_gain * room, c[6] * np.sqrt(level)
        renal = c[7] * level * level * level * (level > RENAL_THRESHOLD_MGDL)
        drift = (c[0] * food - c[8] * exercise) + liver - c[4] * insulin * (level + c[5]) - use - renal
        return drift, level, liver_gain, liver, use, renal

    def with_slopes(self, weights: Array, level: Array, change: Array, drivers: Array) -> tuple[Array, Array, Array]:
        c = np.exp(weights)
        drift, held, liver_gain, _, use, renal = self._terms(c, level, drivers)
        by_level = -liver_gain * c[3] - c[4] * drivers[0] - (use / 2 + 3 * renal) / held
        return drift, by_level * (level > LOWEST_MGDL), np.zeros_like(drift)

    def gradient(self, weights: Array, level: Array, change: Array, drivers: Array, by_drift: Array) -> Gradients:
        c = np.exp(weights)
        insulin, food, exercise = drivers
        _, held, liver_gain, liver, use, renal = self._terms(c, level, drivers)
        total, by_room = by_drift.sum(axis=0), by_drift * liver_gain
        by_exponent = -c[2] * np.exp(-c[2] * insulin) * by_room.sum(axis=0)
        by_uptake = -c[4] * ((by_drift * held).sum(axis=0) + c[5] * total)
        by_weights = [
            c[0] * food @ total,
            np.vdot(by_drift, liver),
            insulin @ by_exponent,
            -c[3] * np.vdot(by_room, held),
            insulin @ by_uptake,
            -c[4] * c[5] * insulin @ total,
            -np.vdot(by_drift, use),
            -np.vdot(by_drift, renal),
            -c[8] * exercise @ total,
        ]
        return np.array(by_weights), np.array([by_exponent + by_uptake, c[0] * total, -c[8] * total])

    def keep_stable(self, weights: Array) -> None:
        """Every term already pulls a high level down."""

    def export(self, weights: Array) -> dict[str, Any]:
        return {"compartment": np.exp(weights).tolist()}


def compartment_dynamics(series: Series, seed: int) -> Dynamics:
    responses = Responses(series.amounts)
    drivers, _ = responses.drivers(responses.start, series.amounts)
    return Dynamics(responses, Compartment(series.mean_mgdl, drivers.mean(axis=1)))
