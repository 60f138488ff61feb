"""From events to scores: the grid, thinning, the baselines and the hub's estimates."""

import math
from dataclasses import replace

import numpy as np
import pytest

from edge import Kind
from tests.scenario import START, Story, at, shipped_model, trace
from training_export.state_space.hub import hub_estimates
from training_export.state_space.series import on_grid
from training_export.state_space.thinning import thin
from training_export.state_space.trial import Trial


def test_each_event_lands_on_its_input_and_step():
    series, sticks = on_grid(
        [
            *(at(0, "meter", 100), at(59, "meter", 150), at(62, "meter", 155), at(120, "meter", 90)),
            *(at(0, "long_insulin", 20), at(15, "bolus", 3, 45), at(30, "bolus", 9, withdrawn=31)),
            *(at(15, "carbs", 10, 30), at(15, "carbs", 20), at(15, "carbs", 30, 300)),
            *(at(30, "exercise", 4, 30), at(30, "exercise", 8, 15), at(30, "cgm", 300), at(30, "basal_rate", 1)),
        ]
    )
    assert [each.value for each in sticks] == series.readings[[2, 6, 10]].tolist() == [100, 150, 90]
    found = {(row, step): series.amounts[row, step] for row, step in np.argwhere(series.amounts)}
    insulin, carbs = {(0, 2): 20, (1, 3): 1, (1, 4): 1, (1, 5): 1}, {(2, 3): 10, (3, 3): 20, (4, 3): 30}
    assert found == insulin | carbs | {(5, 4): 60, (5, 5): 60, (6, 4): 120}


@pytest.mark.parametrize(("arrived", "step"), [(50, 3), (70, 6)])
def test_a_dose_logged_after_a_stick_acts_only_after_it(arrived, step):
    events = [at(0, "meter", 100), at(60, "meter", 150), at(120, "meter", 90), at(15, "bolus", 3, arrived=arrived)]
    assert np.argwhere(on_grid(events)[0].amounts).tolist() == [[1, step]]


def test_thinning_keeps_seven_real_readings_a_day_by_the_persons_clock_and_the_doses():
    sensed = [replace(each, utc_offset_s=7200) for each in trace(100 + np.arange(2880) % 211, start=-120)]
    dose = at(600, "bolus", 2)
    thinned = thin([*sensed, dose, at(700, "meter", 99)], 0)
    thinned.remove(dose)
    assert len(thinned) in (69, 70) and {each.kind for each in thinned} == {Kind.METER}
    assert {(each.time, each.value) for each in thinned} < {(each.time, each.value) for each in sensed}
    assert not any(0.1 < (each.time + 7200) / 3600 % 24 < 6 for each in thinned)


def test_the_baselines_by_hand():
    # Mornings at 100 and evenings at 200, and then all 10 higher.
    trial = Trial("a", [at(720 * i, "meter", 100 + 100 * (i % 2) + 10 * (i >= 60)) for i in range(90)])
    assert (trial.fitted_count, trial.scored_count, trial.earlier.mean_mgdl) == (60, 30, 150)
    assert (trial.of_mean().explained, trial.of_mean().rmse_mgdl) == pytest.approx((0, math.hypot(50, 10)))
    assert trial.of_time_of_day().explained == pytest.approx(1 - (100 + (50 / 31) ** 2) / 2600)
    assert trial.of_mean().covered == 1
    assert trial.of_time_of_day().rmse_mgdl == pytest.approx(math.hypot(10, 50 / 31))
    assert trial.of_time_of_day().covered == 0


def test_the_hubs_estimate_is_the_pipelines_and_its_band_does_not_see_the_stick():
    events = [at(0, "meter", 120), at(5, "carbs", 40), at(90, "meter", 200), at(2000, "meter", 100)]
    estimates = hub_estimates(shipped_model(), [*events, at(80, "cgm", 300)])
    assert [each[0] for each in estimates.values()] == [each.expected_mgdl for each in Story(events).forecasts]
    other = hub_estimates(shipped_model(), [*events[:2], at(90, "meter", 60)])
    mean, lower, upper = estimates[START + 5400]
    assert other[START + 5400] == (mean, lower, upper) and lower < mean < upper
    assert np.isnan(estimates[START + 120_000][1:]).all()
