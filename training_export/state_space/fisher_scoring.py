"""The posterior's mode, by Fisher scoring: linearise along the whole path, solve, and repeat."""

from dataclasses import replace

import numpy as np

from training_export.state_space.paths import GaussianPath, StateSpace

_MAX_ITERATIONS, _MAX_HALVINGS = 20, 5


def fisher_scoring(model: StateSpace, previous: GaussianPath | None = None, tolerance: float = 0.05) -> GaussianPath:
    """The mode and the expected information there. It stops when the log density gains less than `tolerance`.

    The paper takes a fixed step of 0.07. Halving a full step until the density rises needs fewer solves.
    """
    path = np.full(len(model.readings), model.start) if previous is None else previous.mean
    density = model.log_density(path)
    for _ in range(_MAX_ITERATIONS):
        tangent = model.linearised_at(path[1:-1], path[:-2])
        step, gain = tangent.mean - path, 0.0
        for _ in range(_MAX_HALVINGS + 1):
            if (trial := model.log_density(path + step)) > density:
                path, density, gain = path + step, trial, trial - density
                break
            step /= 2
        if gain < tolerance:
            break
    return replace(tangent, mean=path)
