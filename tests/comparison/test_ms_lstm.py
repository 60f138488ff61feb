import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from tests.comparison.people import DAY, every_row, person_of, seconds
from tests.scenario import at, trace
from training_export.comparison import gaps
from training_export.comparison.ms_lstm import MsLstm, MultiScale, scaled_history
from training_export.comparison.outliers import OutlierRule


@pytest.mark.parametrize("sign", [1, -1])
def test_a_spike_is_clipped_to_where_scikit_learns_gaussian_process_allows(sign):
    minutes = np.array([0, 5, 10, 20, 25, 30, 35.0])
    glucose = np.array([200, 204, 209, 215, 216, 220, 220 + sign * 120.0])
    kernel = 50**2 * Matern(60, nu=1.5) + WhiteKernel(3**2)
    centre = glucose[:6].mean()
    process = GaussianProcessRegressor(kernel, optimizer=None).fit(minutes[:6, None], glucose[:6] - centre)
    (mean,), (sd,) = process.predict([[35]], return_std=True)
    assert_allclose(OutlierRule().clipped(60 * minutes, glucose), [*glucose[:6], centre + mean + sign * 4.5 * sd])


def test_a_fast_but_smooth_rise_is_not_clipped():
    minutes = np.arange(0.0, 300, 5)
    glucose = 200 + 100 * np.sin(minutes / 30)
    assert_allclose(OutlierRule().clipped(60 * minutes, glucose), glucose)


def test_a_short_gap_blends_the_line_with_the_mean_and_ignores_what_follows():
    person = person_of(trace([100, 110]) + trace([300], start=30))
    expected = [(68 * (110 + 10 * missing) + missing * 105) / (68 + missing) for missing in (1, 2, 3, 4)]
    assert_allclose(gaps.filled_history(person, np.array([2]), 7)[0], [100, 110, *expected, 300])


def test_a_long_gap_blends_the_last_reading_with_yesterday():
    yesterday = trace([170, 180, 220], start=335)
    person = person_of(yesterday + trace([90, 100], start=DAY - 5) + trace([50], start=2 * DAY))
    # 68 readings are missing, so each counts half.
    assert_allclose(gaps.estimate_in_gap(person, np.array([4]), seconds(DAY + 340)), (100 + 190) / 2)


def test_from_the_second_reading_after_a_long_gap_history_is_extrapolated_backwards():
    person = person_of(trace([300, 300]) + trace([150, 154, 100], start=200))
    first, second = gaps.filled_history(person, np.array([2, 3]), 5)
    assert_allclose(first, 150)
    assert_allclose(second, [138, 142, 146, 150, 154])


def test_missing_basal_is_yesterdays():
    person = person_of([at(0, "basal_rate", 1.2, 60), at(DAY, "basal_rate", 0.5, 10)])
    assert_allclose(gaps.filled_basal(person, seconds(DAY + 5, DAY + 30, DAY + 90)), [0.5, 1.2, 0])


def test_inputs_are_scaled_and_strided_as_in_the_paper():
    doses = [at(0, "basal_rate", 1.2), at(199, "bolus", 4), at(199, "carbs", 50)]
    inputs = scaled_history(person_of(trace(range(100, 141)) + doses), np.array([40]))
    assert_allclose(inputs[0, -1], [1.4, 0.4, 0.1, 4, 5], rtol=1e-6)
    scales = MultiScale(slice(0, 1), 7, (8, 16, 24), (8, 16, 24)).glucose_scales(torch.tensor(inputs))
    assert_allclose(100 * torch.cat(scales), [range(134, 141), range(128, 141, 2), range(122, 141, 3)], rtol=1e-6)


def test_the_first_reading_after_a_long_gap_is_held_and_forecasts_are_clipped(training):
    method = MsLstm()
    method.fit(training)
    for network in method._networks:
        network.head[-1].bias.data += 100
    # 11 readings are missing, and then 12.
    person = person_of(trace([39, 100]) + trace([110], start=65) + trace([120, 125], start=130))
    assert_allclose(method.forecast(person, every_row(person)).T, [[40, 400, 400, 120, 400]] * 3)
