from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from edge import Kind
from tests.comparison.people import every_row, life, person_of
from tests.scenario import at, trace
from training_export.comparison import networks
from training_export.comparison.ar2 import Ar2, curve
from training_export.comparison.arima import Arima, five_minute_series
from training_export.comparison.catalogue import build
from training_export.comparison.contest import evaluate
from training_export.comparison.method import Examples, Training
from training_export.comparison.physiology import Physiology


@pytest.mark.parametrize(
    ("before", "now", "points"), [(100, 90, [84, 80, 77, 76, 75, 75]), (120, 110, [103, 99, 96, 95, 94, 93])]
)
def test_ar2_gives_the_points_that_nightscout_gives(before, now, points):
    assert curve(np.array([before]), np.array([now]))[0, :6].tolist() == points


def test_ar2_clamps_scales_a_slow_sensors_rise_and_has_no_forecast_after_a_gap():
    person = person_of(trace([120, 90, 40], every=15) + trace([200], start=100))
    assert_allclose(Ar2().forecast(person, every_row(person))[:, 0], [np.nan, 75, 36, np.nan])


def test_arima_recovers_a_known_process():
    noises = np.random.default_rng(0).normal(0, 2, (3, 600))
    people = [person_of(trace((150 + lfilter([1], [1, -1.5, 0.6], noise)).tolist())) for noise in noises]
    method = Arima([(1, 0, 0), (2, 0, 0)])
    method.fit(Training(people))
    assert method.order == (2, 0, 0)
    assert_allclose(method.coefficients, [1.5, -0.6], atol=0.06)


@pytest.mark.parametrize("order", [(2, 0, 1), (2, 1, 1)])
def test_arima_forecasts_as_statsmodels_does_from_the_series_so_far(order):
    person = person_of(life(3, 0.5, skipped=[(480, 500)]))
    method = Arima([order])
    method.coefficients = np.array([1.2, -0.4, 0.3])
    series, places = five_minute_series(person)
    assert np.isnan(series[places[0] :]).sum() == 4
    expected = ARIMA(series[: places[97] + 1], order=order, trend="n").filter([1.2, -0.4, 0.3, 1]).forecast(24)
    assert_allclose(method.forecast(person, np.array([97]))[0], expected[[5, 11, 23]] + person.running_mean[97])


@pytest.mark.parametrize("name", ["ridge", "xgboost", "forest", "epm-svr", "loss-squared"])
def test_a_learner_beats_the_last_value_on_waves(name):
    def waves(phase):
        return person_of(trace((150 + 60 * np.sin(np.arange(300) / 9 + phase)).tolist()))

    training = Training([waves(0), waves(2), waves(4)], effort=0.03)
    held, learned = (evaluate(build(each), training, [waves(1)]).rmse_mgdl["60"] for each in ("last-value", name))
    assert learned < 0.7 * held


@pytest.mark.parametrize(
    ("name", "ignored"),
    [
        ("only-glucose", set(Kind) - {Kind.CGM}),
        ("no-wristband", {Kind.STEPS, Kind.HEART_RATE}),
        ("no-glucose", {Kind.CGM}),
    ],
)
def test_an_ablated_model_is_blind_to_what_was_taken_away(name, ignored, training):
    events = life(5, 1)
    changed = [replace(e, value=e.value * 1.5) if e.kind in ignored else e for e in events]

    def is_blind(method):
        method.least_in_leaf = 2
        method.fit(training)
        first, second = (method.forecast(each, every_row(each)) for each in map(person_of, (events, changed)))
        return np.array_equal(first, second)

    assert is_blind(build(name))
    assert not is_blind(build("xgboost"))


@pytest.mark.parametrize(
    ("loss", "value"), [("squared", 76.5), ("root", 76.5**0.5), ("absolute", 7.5), ("epsilon", 3.5)]
)
def test_losses(loss, value):
    assert float(networks.LOSSES[loss](torch.tensor([3.0, -12.0]), torch.ones(2))) == pytest.approx(value)


def test_early_stopping_keeps_the_weights_that_were_best_on_other_people():
    class Constant(networks.Network):
        def __init__(self):
            super().__init__()
            self.value = torch.nn.Parameter(torch.zeros(3))

        def forward(self, inputs):
            return self.value.expand(len(inputs), 3)

    def towards(value):
        return Examples(np.zeros((1, 1)), value * networks.USUAL_CHANGE_MGDL.numpy()[None], np.zeros((1, 1)))

    network = Constant()
    optimiser = torch.optim.Adam(network.parameters())
    networks.descend(network, optimiser, "absolute", towards(9), np.full(12, 0.1), 1, held_out=towards(0.3))
    assert_allclose(network.value.detach(), 0.3, atol=1e-3)


@pytest.mark.parametrize(("name", "weights"), [("lstm-5", 4 * 5 * (4 + 5 + 2) + 18), ("rnn-5", 5 * (4 + 5 + 2) + 18)])
def test_fine_tuning_changes_a_copy_by_the_last_two_weeks_alone(name, weights, training):
    def flat(method):
        return torch.nn.utils.parameters_to_vector(method.network.parameters())

    method = build(name)
    method.fit(training)
    before = deepcopy(method)
    recent = life(4, 0.6, start=15 * 1440)
    own, other = (method.adapted(replace(training, people=[person_of(life(n, 0.5) + recent)])) for n in (1, 3))
    assert len(flat(method)) == weights
    assert torch.equal(flat(method), flat(before))
    assert torch.equal(flat(own), flat(other)) and not torch.equal(flat(own), flat(method))


def test_the_glucose_balance_by_hand():
    model = Physiology()
    absorbed, liver = 2 * 0.04 * 10, 1.5 * np.exp(-1 / 2) - 0.003 * 225
    used, renal = 0.001 * (225 + 90) + 0.04 * 15, 0.002 * (225 - 115)
    assert_allclose(model.step(20, 10, 2, 1, 225), [19, 10.6, 1.96, 1.01, 225 + absorbed + liver - used - renal])
    assert replace(model, renal_loss=0.5).step(0, 0, 0, 1, 114) == model.step(0, 0, 0, 1, 114)


def test_the_filter_agrees_with_filterpy_given_numerical_jacobians():
    from filterpy.kalman import predict, update

    model, readings = Physiology(), [100, 104, 112, 125, 133, 138, 139]
    ours = model.filtered(person_of([*trace(readings), at(7, "carbs", 30), at(12, "bolus", 3)]))

    def step(state):
        return np.array(model.step(*state))

    noise = np.diag([1, 1, 0.001, 0, 2])
    state, covariance, minute = np.array([0, 0, 1 / 60 / 0.02, 1 / 60 / 0.03, 100]), noise, -360
    for number, reading in enumerate(readings):
        while minute < 5 * number:
            minute += 1
            jacobian = np.column_stack([(step(state + nudge) - step(state)) / 1e-6 for nudge in 1e-6 * np.eye(5)])
            covariance = predict(state, covariance, jacobian, noise)[1]
            state = step(state) + np.array([30 * (minute == 7), 0, 1 / 60 + 3 * (minute == 12), 0, 0])
        state, covariance = update(state, covariance, reading, 9, np.eye(5)[4:])
        assert_allclose(ours[number], state, atol=1e-3)


def test_in_the_physiological_model_carbs_raise_the_forecast_and_insulin_lowers_it():
    def ahead(*events):
        return build("epm").forecast(person_of([*trace([150] * 20), *events]), np.array([19]))[0]

    assert (ahead(at(94, "bolus", 4)) < ahead() - 1).all()
    assert (ahead(at(94, "carbs", 40)) > ahead() + 1).all()
