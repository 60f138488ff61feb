"""Insulin activity every 5 minutes for a year, from a pump that doses at every step and at meals."""

import numpy as np
from scipy import signal

from edge.core import Response
from tests.bench.peers import demo
from tests.bench.peers.race import Race, Rival, timed

STEPS, STEP_MIN = 365 * 288, 5.0
# Cutting the kernel off is what makes convolution quick. Eight hours lose under 0.01% of a dose.
KERNEL_MIN = 8 * 60


def race():
    random = np.random.default_rng(1)
    amounts = random.uniform(0, 0.15, STEPS) + (random.random(STEPS) < 4 / 288) * random.uniform(1, 9, STEPS)
    peak_min, minutes = demo.model().filters["peak_min"][0], np.full(STEPS, STEP_MIN)
    rate, ages = 2 / peak_min, np.arange(0, KERNEL_MIN, STEP_MIN)
    kernel = rate**3 * ages**2 * np.exp(-rate * ages) / 2
    # The kernel's z-transform: a triple pole.
    pole = np.exp(-rate * STEP_MIN)
    numerator, denominator = kernel[1] * np.array([0, 1, pole]), np.poly([pole] * 3)

    def ours():
        activity = np.empty(STEPS)
        Response(peak_min).series(minutes, amounts, activity)
        return activity

    rivals = [
        Rival("numpy.convolve, 8-hour kernel", timed(lambda: np.convolve(amounts, kernel)[:STEPS]), 10, 1e-5),
        Rival("scipy.signal.lfilter", timed(lambda: signal.lfilter(numerator, denominator, amounts)), 1, 1e-12),
    ]
    return Race("Responses over a year of doses", "U/min", 1, timed(ours), rivals)
