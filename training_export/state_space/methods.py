"""The rows of the two papers' tables."""

from collections.abc import Callable
from dataclasses import dataclass

from training_export.state_space.compartment import compartment_dynamics
from training_export.state_space.dynamics import Dynamics
from training_export.state_space.extended_kalman import extended_smoother
from training_export.state_space.fisher_scoring import fisher_scoring
from training_export.state_space.fitted import Fitted
from training_export.state_space.free_running import fit_free_running
from training_export.state_space.monte_carlo_em import Smoother, fit_by_monte_carlo_em
from training_export.state_space.net import linear_dynamics, net_dynamics
from training_export.state_space.rnn_lem import fit_rnn_lem
from training_export.state_space.series import Series

Trainer = Callable[[Dynamics, Series, int], Fitted]


@dataclass(frozen=True, slots=True)
class Method:
    dynamics: Callable[[Series, int], Dynamics]
    trainer: Trainer

    def fit(self, series: Series, seed: int) -> Fitted:
        return self.trainer(self.dynamics(series, seed), series, seed)


def _alone(*, teacher_forced: bool = False) -> Trainer:
    return lambda dynamics, series, _: fit_free_running(dynamics, series, teacher_forced=teacher_forced)


def _with_error_model(order: int, *, fit_net: bool = True) -> Trainer:
    return lambda dynamics, series, _: fit_rnn_lem(dynamics, series, order, fit_net=fit_net)


def _by_em(smoother: Smoother) -> Trainer:
    return lambda dynamics, series, seed: fit_by_monte_carlo_em(dynamics, series, smoother, seed)


METHODS = {
    "linear": Method(linear_dynamics, _alone()),
    "error-model": Method(linear_dynamics, _with_error_model(2, fit_net=False)),
    "free-running": Method(net_dynamics, _alone()),
    "teacher-forced": Method(net_dynamics, _alone(teacher_forced=True)),
    "linear-lem": Method(linear_dynamics, _with_error_model(2)),
    "rnn-lem-1": Method(net_dynamics, _with_error_model(1)),
    "rnn-lem-2": Method(net_dynamics, _with_error_model(2)),
    # For a linear model both smoothers are exact, and Fisher scoring is the quicker.
    "linear-kalman": Method(linear_dynamics, _by_em(fisher_scoring)),
    "compartment-smoother": Method(compartment_dynamics, _by_em(extended_smoother)),
    "compartment-fisher": Method(compartment_dynamics, _by_em(fisher_scoring)),
    "neuro-smoother": Method(net_dynamics, _by_em(extended_smoother)),
    "neuro-fisher": Method(net_dynamics, _by_em(fisher_scoring)),
}
