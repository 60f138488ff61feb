"""The Kalman filter's parameters, by maximum likelihood on the C filter itself."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edge.core import Kalman
from training_export.people import Person

_STEPS_PER_PERSON = 1500
_FITTED = ("rate_fade_min", "rate_sd_mgdl_per_min", "reading_sd_mgdl")
# Sensors round to whole numbers and smooth their output; less noise than this would only fit those habits.
_LEAST = {"rate_fade_min": 5.0, "rate_sd_mgdl_per_min": 0.1, "reading_sd_mgdl": 1.0}


def _cost(params: Mapping[str, float], traces: Sequence[Sequence[tuple[float, float]]]) -> float:
    total = 0.0
    for trace in traces:
        kalman = Kalman(params)
        kalman.step(0, trace[0][1])
        for minutes, glucose in trace[1:]:
            kalman.predict(minutes)
            variance = kalman.covariance[0][0] + params["reading_sd_mgdl"] ** 2
            total += math.log(variance) + (glucose - kalman.mean[0]) ** 2 / variance
            kalman.step(0, glucose)
    return total


def fit_kalman(people: Sequence[Person], start: Mapping[str, float]) -> dict[str, float]:
    traces = []
    for person in people:
        steps = slice(max(len(person) - _STEPS_PER_PERSON, 0) // 2, (len(person) + _STEPS_PER_PERSON) // 2)
        minutes = np.diff(person.times[steps], prepend=person.times[steps][0]) / 60
        traces.append(list(zip(minutes.tolist(), person.column("glucose")[steps].tolist(), strict=True)))
    best, least = dict(start), _cost(start, traces)
    for factor in (1.5, 1.2, 1.07):
        improved = True
        while improved:
            improved = False
            for name, change in ((name, change) for name in _FITTED for change in (factor, 1 / factor)):
                trial = {**best, name: max(best[name] * change, _LEAST[name])}
                if (cost := _cost(trial, traces)) < least:
                    best, least, improved = trial, cost, True
    return best
