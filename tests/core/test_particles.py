import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import stats

from edge.core import Particles
from edge.model import load_model

# change = -0.02 * (level - usual) + 0.6 * change - 3 * insulin + noise, seen through nearly Gaussian noise.
LINEAR = {
    "linear": [-0.02, 0.6, -3, 0, 0, 0.02, 0],
    "hidden": [[0] * 7] * 3,
    "output": [0] * 3,
    "noise_sd_mgdl": 3,
    "noise_sd_share": 0,
    "start_change_sd_mgdl": 4,
    "tail_order": 8,
}


def settled(params, seed=1):
    cloud = Particles(params, seed, 120, 3)
    for _ in range(10):
        cloud.step(0, 0, 0, 120)
        cloud.measure(120, 3)
    cloud.step(0, 0, 0, 120)
    return cloud


def test_a_linear_gaussian_model_gives_the_exact_posterior():
    random = np.random.default_rng(4)
    exact = KalmanFilter(dim_x=2, dim_z=1, dim_u=1)
    exact.F, exact.B, exact.Q = np.array([[0.98, 0.6], [-0.02, 0.6]]), np.ones((2, 1)), np.full((2, 2), 9.0)
    exact.x, exact.P, exact.H, exact.R = (
        np.array([250.0, 0]),
        np.diag([36.0, 16]),
        np.array([[1.0, 0]]),
        np.array([[36.0]]),
    )
    cloud, truth = Particles(LINEAR, 5, 250, 6), exact.x.copy()
    errors, spreads = [], []
    for step in range(600):
        insulin = 0.5 * (step % 50 < 10)
        push = 0.02 * 250 - 3 * insulin
        truth = exact.F @ truth + push + random.normal(0, 3)
        exact.predict(np.array([push]))
        cloud.step(insulin, 0, 0, 250)
        if step % 40 < 34:
            reading = truth[0] + random.normal(0, 6)
            exact.update(reading)
            cloud.measure(reading, 6)
        errors.append((cloud.mean_mgdl - exact.x[0]) / np.sqrt(exact.P[0, 0]))
        spreads.append(np.var(cloud.levels_mgdl) / exact.P[0, 0])
    # 500 independent draws would miss the mean by 0.045 standard deviations.
    assert np.sqrt(np.mean(np.square(errors))) < 0.12
    assert abs(np.mean(errors)) < 0.02
    assert np.mean(spreads) == pytest.approx(1, abs=0.03)


def test_the_noise_is_normal_and_independent_between_steps():
    cloud = Particles({**LINEAR, "linear": [0] * 7, "noise_sd_mgdl": 1}, 6, 300, 1)
    levels = []
    for _ in range(101):
        cloud.step(0, 0, 0, 0)
        levels.append(cloud.levels_mgdl)
    noise = np.diff(levels, axis=0)
    assert stats.kstest(noise.ravel(), "norm").statistic < 0.01
    assert abs(np.mean(noise[1:] * noise[:-1])) < 0.015 and abs(np.mean(noise[:, 1:] * noise[:, :-1])) < 0.015


def test_a_step_of_the_shipped_network_matches_numpy():
    params = {**load_model().filters["particles"], "noise_sd_mgdl": 0, "noise_sd_share": 0, "start_change_sd_mgdl": 0}
    cloud = Particles(params, 7, 200, 45)
    level, change, drivers = np.array(cloud.levels_mgdl), np.zeros(500), [0.4, 0.3, 1.0, 150.0]
    for _ in range(3):
        inputs = np.column_stack([level, change, np.tile([*drivers, 1], (500, 1))])
        change = inputs @ params["linear"] + np.tanh(inputs @ np.array(params["hidden"]).T) @ params["output"]
        level = level + change
        cloud.step(*drivers)
    assert cloud.levels_mgdl == pytest.approx(level, abs=0.03)


def test_a_seed_fixes_the_path():
    assert settled(LINEAR, 1).levels_mgdl == settled(LINEAR, 1).levels_mgdl != settled(LINEAR, 2).levels_mgdl


def test_heavy_tails_give_a_stray_reading_less_pull():
    pulls = []
    for tail_order in (1, 8):
        cloud = settled({**LINEAR, "tail_order": tail_order})
        cloud.measure(138, 4)
        pulls.append(cloud.mean_mgdl - 120)
    assert 0 < pulls[0] < 0.7 * pulls[1]


@pytest.mark.parametrize(("next_reading", "within"), [(120, 6), (300, 10)])
def test_it_recovers_when_every_particle_is_far_off(next_reading, within):
    """Whether the jump to 300 was a glitch or is here to stay."""
    cloud = settled(load_model().filters["particles"])
    cloud.measure(300, 3)
    for _ in range(2):
        cloud.step(0, 0, 0, 120)
        cloud.measure(next_reading, 3)
    assert cloud.mean_mgdl == pytest.approx(next_reading, abs=within)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_input_is_refused_and_changes_nothing(bad):
    cloud, untouched = settled(LINEAR), settled(LINEAR)
    for call in (lambda: cloud.step(bad, 0, 0, 120), lambda: cloud.measure(bad, 3), lambda: cloud.measure(120, bad)):
        with pytest.raises(ValueError, match="refused"):
            call()
    for each in (cloud, untouched):
        each.step(0, 0, 0, 120)
    assert cloud.levels_mgdl == untouched.levels_mgdl
