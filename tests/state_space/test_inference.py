"""The smoothers and gradients, against filterpy, SciPy's optimiser and finite differences."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tests.state_space import simulated
from training_export.state_space.compartment import compartment_dynamics
from training_export.state_space.error_model import ErrorModel
from training_export.state_space.extended_kalman import extended_filter, extended_smoother
from training_export.state_space.fisher_scoring import fisher_scoring
from training_export.state_space.free_running import FreeRun
from training_export.state_space.monte_carlo_em import state_space
from training_export.state_space.net import net_dynamics
from training_export.state_space.responses import Responses
from training_export.state_space.series import Series


def sparse_errors(steps, measured):
    random = np.random.default_rng(0)
    errors = simulated.autoregression((1.4, -0.5), 9, steps, random) + random.normal(0, 10, steps)
    return np.where((random.random(steps) < measured) & (np.arange(steps) >= 2), errors, np.nan)


def by_filterpy(model, errors):
    """The log-likelihood; and from step 2 on, the filter with its predicted and updated states."""
    kalman = KalmanFilter(dim_x=2, dim_z=1)
    kalman.F, kalman.H = np.array([model.theta, (1, 0)]), np.array([[1.0, 0]])
    kalman.P, kalman.Q = model.start_sd**2 * np.eye(2), np.diag([model.noise_sd**2, 0])
    kalman.R *= model.reading_sd**2
    total, predicted, updated = 0.0, [], []
    for error in errors[2:]:
        kalman.predict()
        predicted.append((kalman.x[0, 0], kalman.P[0, 0]))
        if np.isfinite(error):
            kalman.update(error)
            total += kalman.log_likelihood
        updated.append((kalman.x.copy(), kalman.P.copy()))
    return total, kalman, np.array(predicted), [np.array(each) for each in zip(*updated, strict=True)]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("measured", [0.07, 0.6])
def test_exact_em_never_lowers_the_likelihood(order, measured):
    errors, model, likelihoods = sparse_errors(400, measured), ErrorModel(order, (0.3, 0.0), 15, 10, 30), []
    for _ in range(12):
        likelihoods.append(by_filterpy(model, errors)[0])
        assert model.log_likelihood(errors) == pytest.approx(likelihoods[-1], abs=1e-6)
        model = model.after_em_step(errors)
    likelihoods.append(by_filterpy(model.fitted_to(errors), errors)[0])
    assert (np.diff(likelihoods) > 0).all()


def test_em_ends_where_a_general_optimiser_does():
    errors = sparse_errors(2000, 0.2)
    found = minimize(
        lambda x: -ErrorModel(2, (x[0], x[1]), x[2], 10, 30).log_likelihood(errors),
        [1.4, -0.5, 9],
        method="Nelder-Mead",
    )
    fitted = ErrorModel(2, (0.5, 0.0), 20, 10, 30).fitted_to(errors)
    assert fitted.log_likelihood(errors) == pytest.approx(-found.fun, abs=0.1)


def test_the_filter_and_smoother_agree_with_filterpy():
    errors, model = sparse_errors(300, 0.1), ErrorModel(2, (1.4, -0.42), 5, 10, 30)
    _, kalman, predicted, updated = by_filterpy(model, errors)
    filtered = extended_filter(model.state_space(errors))
    assert_allclose(np.c_[filtered.predicted, filtered.predicted_variance][2:], predicted, atol=0.01, rtol=1e-4)
    means, covariances, *_ = kalman.rts_smoother(*updated)
    posterior = model.smooth(errors)
    variance, lag_one, _ = posterior.covariances()
    assert_allclose(posterior.mean[2:], means[:, 0, 0], atol=1e-6)
    assert_allclose(np.c_[variance[2:], lag_one[1:]], covariances[:, 0], rtol=1e-6)
    paths = posterior.draw(4000, np.random.default_rng(0))
    assert_allclose(paths.var(axis=0)[2:], covariances[:, 0, 0], rtol=0.15)


def bent(make, series, seed):
    """Weights well away from the start, where the model is nearly linear."""
    dynamics = make(series, seed)
    dynamics.weights += np.random.default_rng(seed).normal(0, dynamics.prior_sd / (1 if make is net_dynamics else 3))
    dynamics.drift.keep_stable(dynamics.drift_weights)
    return dynamics


@pytest.mark.parametrize("make", [net_dynamics, compartment_dynamics])
@pytest.mark.parametrize("seed", range(4))
def test_fisher_scoring_reaches_at_least_the_extended_smoothers_density(make, seed):
    series, _ = simulated.person(simulated.compartment, 5, measured=0.08, noise_sd=10, seed=seed)
    model = state_space(bent(make, series, seed), series, 10)
    assert model.log_density(fisher_scoring(model).mean) >= model.log_density(extended_smoother(model).mean)


def test_fisher_scoring_finds_the_mode_that_a_general_optimiser_does():
    series, _ = simulated.person(simulated.saturating, 1, noise_sd=10)
    model = state_space(bent(net_dynamics, series, 0), series, 10)
    found = minimize(lambda path: -model.log_density(path), np.full(len(series), 140.0), method="L-BFGS-B")
    assert_allclose(fisher_scoring(model, tolerance=1e-9).mean, found.x, atol=0.2)


@pytest.fixture
def every_input():
    random = np.random.default_rng(0)
    readings = np.where(random.random(150) < 0.2, random.uniform(80, 250, 150), np.nan)
    readings[:2] = np.nan
    return Series(readings, random.uniform(0, 20, (7, 150)) * (random.random((7, 150)) < 0.05))


def by_differences(function, weights, step=1e-5):
    slopes = []
    for index, kept in enumerate(weights.copy()):
        weights[index] = kept + step
        above = function()
        weights[index] = kept - step
        slopes.append((above - function()) / (2 * step))
        weights[index] = kept
    return np.array(slopes)


def test_the_responses_are_the_papers_kernel(every_input):
    responses, weights = Responses(every_input.amounts), np.linspace(-0.4, 0.4, 14)
    z, parts = 15.0 * np.arange(150), []
    for amounts, gain, peak in zip(every_input.amounts, *responses.gains_and_peaks(weights), strict=True):
        parts.append(np.convolve(amounts, gain * 4 / peak**3 * z**2 * np.exp(-2 * z / peak))[:150])
    sums = [sum(parts[:2]), sum(parts[2:5]), sum(parts[5:])]
    assert_allclose(responses.drivers(weights, every_input.amounts)[0], sums, atol=1e-9)


@pytest.mark.parametrize("make", [net_dynamics, compartment_dynamics])
def test_the_slopes_and_the_gradient_along_paths(make, every_input):
    random, dynamics = np.random.default_rng(1), bent(make, every_input, 1)
    paths, pull = random.uniform(40, 350, (3, 150)), random.normal(size=(3, 148))

    def step(path, last=0.0, before=0.0):
        return dynamics.transition(every_input)(slice(2, None), path[1:-1] + last, path[:-2] + before)

    wanted = by_differences(lambda: np.vdot(pull, [step(path)[0] for path in paths]), dynamics.weights)
    assert_allclose(dynamics.gradient(every_input, paths, pull), wanted, rtol=1e-4, atol=1e-5)
    shifts = np.zeros(2)
    assert_allclose(step(paths[0])[1:], by_differences(lambda: step(paths[0], *shifts)[0], shifts), atol=1e-6)


@pytest.mark.parametrize("teacher_forced", [False, True])
def test_the_gradient_through_time(teacher_forced, every_input):
    dynamics, readings = bent(net_dynamics, every_input, 2), every_input.readings

    def log_likelihood():
        """The net run one step after another."""
        transition, total = dynamics.transition(every_input), 0.0
        last = before = np.array([every_input.mean_mgdl])
        for step in range(2, len(readings)):
            last, before = transition([step], last, before)[0].clip(20, 600), last
            if np.isfinite(readings[step]):
                total -= (readings[step] - last[0]) ** 2 / (2 * 20**2)
                last = readings[[step]] if teacher_forced else last
        return total

    gradient = FreeRun(dynamics, every_input, teacher_forced=teacher_forced).gradient(readings, 20)
    assert_allclose(gradient, by_differences(log_likelihood, dynamics.weights), rtol=1e-3, atol=1e-3)


def test_the_net_pulls_back_in_every_state_once_it_is_kept_stable(every_input):
    random, dynamics = np.random.default_rng(0), net_dynamics(every_input, 0)
    for _ in range(20):
        dynamics.drift_weights[:] = random.normal(0, 1.5, len(dynamics.drift_weights))
        dynamics.drift.keep_stable(dynamics.drift_weights)
        states = random.uniform(20, 400, 500), random.normal(0, 5, 500), random.uniform(0, 2, (3, 500))
        _, by_level, by_change = dynamics.drift.with_slopes(dynamics.drift_weights, *states)
        assert by_level.max() < 0 and np.abs(by_change).max() < 1
