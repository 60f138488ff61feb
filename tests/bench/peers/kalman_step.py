"""Kalman predict and update, one call from Python for each reading."""

import numpy as np
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter

from edge.core import Kalman
from tests.bench.peers import demo
from tests.bench.peers.race import Race, Rival, timed


def race():
    # filterpy has no outlier gate, so ours is opened wide. It still does the gate's arithmetic.
    params = {**demo.model().filters["kalman"], "outlier_sds": 1e6}
    first, *glucose = (reading.value for reading in demo.readings())
    fade, rate_sd, reading_sd = params["rate_fade_min"], params["rate_sd_mgdl_per_min"], params["reading_sd_mgdl"]
    # filterpy gets its matrices ready-made; ours works them out from the minutes at each call.
    drift, noise = np.array([[0, 1], [0, -1 / fade]]), np.array([[0], [rate_sd * np.sqrt(2 / fade)]])
    transition, step_noise = van_loan_discretization(drift, noise, 5)

    def ours():
        kalman = Kalman(params)
        kalman.step(0, first)
        return [kalman.step(5.0, reading) for reading in glucose]

    def in_filterpy():
        peer, levels = KalmanFilter(dim_x=2, dim_z=1), []
        peer.x, peer.P = np.array([first, 0]), np.diag([reading_sd**2, rate_sd**2])
        peer.F, peer.Q, peer.H, peer.R = transition, step_noise, np.array([[1.0, 0]]), np.array([[reading_sd**2]])
        for reading in glucose:
            peer.predict()
            peer.update(reading)
            levels.append(peer.x[0])
        return levels

    rivals = [Rival("filterpy", timed(in_filterpy), 50, 1e-7)]
    return Race("Kalman predict and update", "mg/dL", len(glucose), timed(ours), rivals)
