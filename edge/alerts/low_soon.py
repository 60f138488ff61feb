"""low_soon: the one alert that rests on a model's risk."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from edge.alerts import messages
from edge.alerts.board import AlertBoard
from edge.alerts.types import Alert, AlertKind, AlertSettings
from edge.forecast import Forecast

#: The risk is of a low as the consensus defines it, whatever threshold the user has set.
RISK_IS_OF_MGDL = 70.0
# 55 minutes, less clock jitter: a warning is good for an hour.
_SOUNDS_AGAIN_AFTER_S = 54 * 60.0
# Sooner, if the risk has passed and come back.
_RETURNS_AFTER_S = 29 * 60.0
# The risk has passed when it has stayed under this share of the threshold for this long.
_CALM_SHARE, _CALM_FOR_S = 0.5, 14 * 60.0
_LOW_SOON = AlertKind.LOW_SOON


@dataclass(slots=True)
class LowSoonState:
    last_sounded: float = -math.inf
    last_at_risk: float = -math.inf


class LowSoonRule:
    def __init__(
        self, board: AlertBoard, settings: AlertSettings, thresholds: Mapping[str, Mapping[str, float]]
    ) -> None:
        self._board, self._settings = board, settings
        self._thresholds = {source: by_preset[settings.preset] for source, by_preset in thresholds.items()}
        self.state = LowSoonState()

    def on_forecast(self, forecast: Forecast, now: float) -> list[Alert]:
        board, state, settings, time = self._board, self.state, self._settings, forecast.time
        if AlertKind.LOW in board:
            # This warning has come true, so the next one need not wait.
            state.last_sounded = -math.inf
            return self.end(now, "The low has begun.")
        estimated = forecast.glucose_mgdl is None
        urgency = forecast.p_low_30 / self._thresholds.get("estimate" if estimated else forecast.model, math.inf)
        if settings.low_mgdl > RISK_IS_OF_MGDL and not estimated and min(forecast.mean[:6]) < settings.low_mgdl:
            urgency = max(urgency, 1)
        if urgency < _CALM_SHARE:
            # An estimate cannot give the all-clear.
            if _LOW_SOON in board and not estimated and time - state.last_at_risk >= _CALM_FOR_S:
                return self.end(now, "A low is no longer expected.")
            return []
        state.last_at_risk = time
        if urgency < 1 or time - state.last_sounded < (
            _SOUNDS_AGAIN_AFTER_S if _LOW_SOON in board else _RETURNS_AFTER_S
        ):
            return []
        state.last_sounded = time
        message = messages.low_soon(forecast, now, settings.low_mgdl, settings.units)
        return board.raise_again(_LOW_SOON, now, message, forecast.glucose_mgdl, estimated=estimated)

    def end(self, now: float, message: str) -> list[Alert]:
        return self._board.clear(_LOW_SOON, now, message)
