"""low_soon: the one alert that rests on a model's risk."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from edge.alerts import messages
from edge.alerts.board import AlertBoard, Trouble
from edge.contracts.alerts import Alert, AlertKind, AlertSettings, Preset
from edge.contracts.forecast import Forecast
from edge.core import low_risk

#: The model's risk is of a low as the consensus defines it.
RISK_IS_OF_MGDL = 70.0
# 55 minutes, less clock jitter: a warning is good for an hour.
_SOUNDS_AGAIN_AFTER_S = 54 * 60.0
# Sooner, if the risk has passed and come back.
_RETURNS_AFTER_S = 29 * 60.0
# The risk has passed when it has stayed under this share of the threshold for this long.
_CALM_SHARE, _CALM_FOR_S = 0.5, 14 * 60.0
# After a snoozed low, a warning waits until the snooze and this time are over, unless glucose falls by this much.
_RECOVERS_FOR_S, _NEW_FALL_MGDL = 30 * 60.0, 6.0
_SMOOTHS_OVER_S = 240.0
_LOW_SOON = AlertKind.LOW_SOON

# The threshold leans to the person's record: up after a false warning, down after a low with a late warning or none.
# Steps and bounds are logarithms of a factor. A lean fades in about two weeks.
_LEAN_AFTER_FALSE, _LEAN_AFTER_LATE = 0.01, -0.02
LEAST_LEAN, MOST_LEAN = -0.35, 0.2
_LEAN_FADES_S = 14 * 86_400.0
_GOOD_FOR_S, _EARLY_BY_S, _JUDGED_WITHIN_S = 3600.0, 14 * 60.0, 20 * 60.0


def risk_of_going_under(forecast: Forecast, low_mgdl: float) -> float:
    """For a threshold of the user's own, it is read off the band 30 minutes ahead."""
    return forecast.p_low_30 if low_mgdl == RISK_IS_OF_MGDL else low_risk(forecast.mean[5], forecast.q05[5], low_mgdl)


def warning_score(forecast: Forecast, glucose_mgdl: float, risk: float, low_mgdl: float) -> float:
    """The risk, weighed by how near the band comes to a low in 20 minutes, and by how near the reading is already.

    The risk alone rings too soon on a slow drift, which often turns, and too late on a short dip.
    """
    near_edge_mgdl = 0.3 * forecast.mean[3] + 0.7 * forecast.q05[3]
    last_chance = 0.08 * (low_mgdl + 7 - glucose_mgdl) if glucose_mgdl < low_mgdl + 7 else 0
    return math.pow(risk, 0.3) * math.exp((low_mgdl - near_edge_mgdl) / 10 + last_chance)


@dataclass(slots=True)
class LowSoonState:
    last_sounded: float = -math.inf
    last_at_risk: float = -math.inf
    lean: float = 0.0
    leaned_at: float = -math.inf
    #: When each warning that has neither come true nor run out was given, and the carbs on board then.
    open_warnings: list[tuple[float, float]] = field(default_factory=list)
    in_low: bool = False
    recovering_until: float = -math.inf
    peak_mgdl: float = 0.0
    #: The time and the glucose of the recovery so far, without the noise of a fast sensor.
    level: tuple[float, float] = (-math.inf, 0.0)


class LowSoonRule:
    def __init__(
        self, board: AlertBoard, settings: AlertSettings, thresholds: Mapping[str, Mapping[str, float]]
    ) -> None:
        self._board, self.settings = board, settings
        self._thresholds = {
            preset: {name: each.get(preset, math.inf) for name, each in thresholds.items()} for preset in Preset
        }
        self.state = LowSoonState()

    def on_forecast(
        self, forecast: Forecast, now: float, is_low: bool, trend: Callable[[], float | None] = lambda: None
    ) -> list[Alert]:
        board, state, settings, time = self._board, self.state, self.settings, forecast.time
        if state.open_warnings or is_low != state.in_low:
            self._keep_record(forecast, is_low)
        if is_low:
            # This warning has come true, so the next one need not wait.
            state.last_sounded = -math.inf
            return self.give_way(now)
        is_recovering = now < state.recovering_until and self._is_recovering(forecast)
        estimated, risk = forecast.glucose_mgdl is None, risk_of_going_under(forecast, settings.low_mgdl)
        if forecast.glucose_mgdl is None:
            # The band widens in a gap, and that alone is no reason to ring.
            urgency = risk / self._thresholds[settings.preset].get("estimate", math.inf)
        else:
            score = warning_score(forecast, forecast.glucose_mgdl, risk, settings.low_mgdl)
            urgency = (
                score / self._thresholds[settings.preset].get(forecast.model, math.inf) / math.exp(self._lean_at(time))
            )
        if urgency < _CALM_SHARE:
            # An estimate cannot give the all-clear.
            if _LOW_SOON in board and not estimated and time - state.last_at_risk >= _CALM_FOR_S:
                return self.end(now, "A low is no longer expected.")
            return []
        state.last_at_risk = time
        wait_s = _SOUNDS_AGAIN_AFTER_S if _LOW_SOON in board else _RETURNS_AFTER_S
        if urgency < 1 or is_recovering or time - state.last_sounded < wait_s:
            return []
        state.last_sounded = time
        state.open_warnings.append((time, forecast.carbs_on_board_g))
        message = messages.low_soon(forecast, now, settings.low_mgdl, risk, trend(), settings.units)
        return board.raise_again(_LOW_SOON, Trouble(message, forecast.glucose_mgdl, estimated=estimated), now)

    def give_way(self, now: float) -> list[Alert]:
        """Call this while a low is active."""
        until = self._board.low_snoozed_until
        if until is not None or now < self.state.recovering_until:
            self.state.recovering_until = max(until or now, now + _RECOVERS_FOR_S)
        self.state.peak_mgdl, self.state.level = 0.0, (-math.inf, 0.0)
        return self.end(now, "The low has begun.")

    def end(self, now: float, message: str) -> list[Alert]:
        return self._board.clear(_LOW_SOON, now, message)

    def _is_recovering(self, forecast: Forecast) -> bool:
        state, (time, before_mgdl) = self.state, self.state.level
        share = min(max(forecast.time - time, 0) / _SMOOTHS_OVER_S, 1)
        glucose_mgdl = before_mgdl + share * ((forecast.glucose_mgdl or forecast.expected_mgdl) - before_mgdl)
        state.level = forecast.time, glucose_mgdl
        state.peak_mgdl = max(state.peak_mgdl, glucose_mgdl)
        if state.peak_mgdl - glucose_mgdl >= _NEW_FALL_MGDL:
            state.recovering_until = -math.inf
        return state.recovering_until > -math.inf

    def _lean_at(self, time: float) -> float:
        lean, age_s = self.state.lean, time - self.state.leaned_at
        return lean * math.exp(-age_s / _LEAN_FADES_S) if age_s > 0 else lean

    def _lean(self, time: float, step: float) -> None:
        self.state.lean, self.state.leaned_at = min(max(self._lean_at(time) + step, LEAST_LEAN), MOST_LEAN), time

    def _keep_record(self, forecast: Forecast, is_low: bool) -> None:
        state, time = self.state, forecast.time
        if is_low and not state.in_low:
            if not any(_EARLY_BY_S <= time - warned <= _GOOD_FOR_S for warned, _ in state.open_warnings):
                self._lean(time, _LEAN_AFTER_LATE)
            state.open_warnings = []
        state.in_low = is_low
        still_open = []
        for warned, carbs_g in state.open_warnings:
            if time - warned <= _GOOD_FOR_S:
                # Someone who ate may have prevented the low, so that warning never counts as false.
                still_open.append((warned, -math.inf if forecast.carbs_on_board_g > carbs_g else carbs_g))
            elif carbs_g >= 0 and forecast.glucose_mgdl and time - warned <= _GOOD_FOR_S + _JUDGED_WITHIN_S:
                self._lean(time, _LEAN_AFTER_FALSE)
        state.open_warnings = still_open
