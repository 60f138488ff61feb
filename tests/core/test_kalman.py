import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter

from edge.core import Kalman
from edge.model import load_model

PARAMS = {"rate_fade_min": 25.0, "rate_sd_mgdl_per_min": 1.2, "reading_sd_mgdl": 3.0, "outlier_sds": 4.0}


def shipped(readings):
    """The level, rate and mark after each 5-minute reading, with the parameters that we ship."""
    kalman = Kalman(load_model().filters["kalman"])
    return [(kalman.step(5, reading), kalman.mean[1], kalman.outlier) for reading in readings]


def test_irregular_and_missing_readings_match_filterpy():
    random = np.random.default_rng(2)
    ours, peer = Kalman({**PARAMS, "outlier_sds": 1e6}), KalmanFilter(dim_x=2, dim_z=1)
    ours.step(0, 120)
    peer.x, peer.P, peer.H, peer.R = np.array([120.0, 0]), np.diag([9, 1.44]), np.array([[1.0, 0]]), np.array([[9.0]])
    drift, noise = np.array([[0, 1], [0, -1 / 25]]), np.array([[0], [1.2 * np.sqrt(2 / 25)]])
    for _ in range(300):
        minutes = random.choice([0.01, 1, 4.9, 5, 15, 95])
        peer.F, peer.Q = van_loan_discretization(drift, noise, minutes)
        peer.predict()
        if random.random() < 0.2:
            ours.predict(minutes)
        else:
            reading = peer.x[0] + random.normal(0, 8)
            peer.update(reading)
            ours.step(minutes, reading)
        assert ours.mean == pytest.approx(peer.x, abs=1e-7)
        assert np.array(ours.covariance) == pytest.approx(peer.P, rel=1e-7, abs=1e-9)


def test_the_covariance_stays_positive_under_extreme_steps():
    kalman = Kalman({**PARAMS, "reading_sd_mgdl": 1e-4})
    for minutes in np.random.default_rng(3).choice([0, 1e-9, 1e-3, 5, 1e6], 5000):
        kalman.step(minutes, 100)
        (level, shared), (_, rate) = kalman.covariance
        assert level > 0 and rate > 0 and shared**2 <= level * rate * (1 + 1e-9)


def test_a_lone_spike_is_marked_and_doubted():
    *calm, spike, back = shipped([100] * 10 + [170, 100])
    assert not any(outlier for _, _, outlier in calm)
    assert spike[2] and spike[0] < 135
    assert back[0] == pytest.approx(100, abs=3)


def test_a_real_fast_fall_is_not_filtered_away():
    fall = [180, 150, 120, 90, 60]
    for reading, (level, rate, _) in zip(fall, shipped([210] * 10 + fall)[10:], strict=True):
        assert level == pytest.approx(reading, abs=4)
        assert rate < -3


def test_a_lasting_jump_is_followed_from_its_second_reading():
    assert shipped([100] * 10 + [190, 190])[-1][0] == pytest.approx(190, abs=6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_input_is_refused_and_changes_nothing(bad):
    kalman = Kalman(PARAMS)
    kalman.step(0, 100)
    kalman.step(5, 110)
    before = kalman.mean, kalman.covariance
    for minutes, reading in ((bad, 100), (5, bad), (-1, 100)):
        with pytest.raises(ValueError, match="refused"):
            kalman.step(minutes, reading)
    assert (kalman.mean, kalman.covariance) == before
