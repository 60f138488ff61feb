"""Gradient steps up a posterior density."""

import numpy as np

from training_export.state_space.series import Array

_MOMENTUM, _MEMORY = 0.8, 0.98


class Ascent:
    """Adam under a Gaussian prior, with each weight's steps in units of its prior spread.

    The papers give no regulariser, but a few hundred readings cannot pin down forty weights.
    """

    def __init__(self, weights: Array, prior_mean: Array, prior_sd: Array) -> None:
        self._weights, self._prior_mean, self._prior_sd = weights, prior_mean, prior_sd
        self._mean, self._square = np.zeros_like(weights), np.zeros_like(weights)
        self._steps = 0

    def step(self, likelihood_gradient: Array, rate: float) -> None:
        """Move the weights in place."""
        gradient = likelihood_gradient * self._prior_sd - (self._weights - self._prior_mean) / self._prior_sd
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += (1 - _MEMORY) * (gradient**2 - self._square)
        size = np.sqrt(self._square / (1 - _MEMORY**self._steps)) + 1e-3
        self._weights += rate * self._prior_sd * self._mean / (1 - _MOMENTUM**self._steps) / size
