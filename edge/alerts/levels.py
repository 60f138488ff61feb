"""low, urgent_low and high: plain thresholds with hysteresis, which depend on no model."""

import math
from dataclasses import dataclass

from edge.alerts import messages
from edge.alerts.board import AlertBoard
from edge.alerts.types import Alert, AlertKind, AlertSettings
from edge.forecast import Forecast

# An alert ends this far inside its threshold, or after 15 minutes (less clock jitter) just inside it.
_CLEAR_MARGIN_MGDL = {AlertKind.URGENT_LOW: 6.0, AlertKind.LOW: 10.0, AlertKind.HIGH: 20.0}
_CLEAR_AFTER_S = {AlertKind.URGENT_LOW: 14 * 60.0, AlertKind.LOW: 14 * 60.0, AlertKind.HIGH: math.inf}
_TITLES = {AlertKind.URGENT_LOW: "Urgent low", AlertKind.LOW: "Low", AlertKind.HIGH: "High"}
# With no newer reading these end. no_data or sensor_fault then carries on, if there is a sensor.
_STALE_AFTER_S = {AlertKind.URGENT_LOW: 3600.0, AlertKind.LOW: 3600.0, AlertKind.HIGH: 2400.0}
# Readings closer than this are noise or two sources, and one of them does not overrule the other.
_SETTLES_S = 270.0
# A finger stick is more exact than a sensor, and treating a low takes this long.
_STICK_HOLDS_S = 14 * 60.0


@dataclass(slots=True)
class LevelState:
    last_reading: float
    #: For each active alert, when glucose was last past its threshold.
    last_past: dict[str, float]
    #: Until then the sensor cannot end a low that a finger stick showed.
    held_until: float = -math.inf


class LevelRules:
    def __init__(self, board: AlertBoard, settings: AlertSettings) -> None:
        self._board, self._settings = board, settings
        self.state = LevelState(-math.inf, {})

    def on_reading(
        self, forecast: Forecast, glucose: float, now: float, *, may_clear: bool, is_stick: bool = False
    ) -> list[Alert]:
        settings, state, time = self._settings, self.state, forecast.time
        if time > state.last_reading:
            state.last_reading = time
        if is_stick:
            state.held_until = time + _STICK_HOLDS_S if glucose < settings.low_mgdl else -math.inf
        if not state.last_past and settings.low_mgdl <= glucose <= settings.high_mgdl:
            return []
        alerts = []
        for kind, excess in self._excesses_mgdl(glucose).items():
            if excess > 0:
                state.last_past[kind] = state.last_reading
                message = f"{_TITLES[kind]}: {messages.situation(forecast, now, settings.units)}."
                alerts += self._board.activate(kind, now, message, glucose)
            elif kind in state.last_past and may_clear and (is_stick or time >= state.held_until):
                inside_for_s = time - state.last_past[kind]
                is_well_inside = -excess >= _CLEAR_MARGIN_MGDL[kind] and (is_stick or inside_for_s >= _SETTLES_S)
                if is_well_inside or inside_for_s >= _CLEAR_AFTER_S[kind]:
                    alerts += self._clear(kind, now, f"is over: {messages.level(glucose, settings.units)}", glucose)
                else:
                    self._board.hush(kind, now)
        return alerts

    def on_withdrawn_stick(self, standing: Forecast | None, now: float) -> list[Alert]:
        """End what the newest reading that still stands does not bear out."""
        self.state.held_until = -math.inf
        alerts = []
        for kind in [AlertKind(each) for each in self.state.last_past]:
            is_recent = standing is not None and now - standing.time < _STALE_AFTER_S[kind]
            glucose = standing.glucose_mgdl if standing and is_recent else None
            if glucose is None or self._excesses_mgdl(glucose)[kind] <= -_CLEAR_MARGIN_MGDL[kind]:
                alerts += self._clear(kind, now, "is withdrawn with its finger stick", None)
        return alerts

    @property
    def deadline(self) -> float:
        active = self.state.last_past
        return self.state.last_reading + min(_STALE_AFTER_S[AlertKind(k)] for k in active) if active else math.inf

    def on_deadline(self, now: float) -> list[Alert]:
        alerts = []
        for kind in [AlertKind(each) for each in self.state.last_past]:
            if self.state.last_reading + _STALE_AFTER_S[kind] <= now:
                alerts += self._clear(kind, now, "may not be over, but there is no newer reading", None)
        return alerts

    def _excesses_mgdl(self, glucose: float) -> dict[AlertKind, float]:
        settings = self._settings
        return {
            AlertKind.URGENT_LOW: settings.urgent_low_mgdl - glucose,
            AlertKind.LOW: settings.low_mgdl - glucose,
            AlertKind.HIGH: glucose - settings.high_mgdl,
        }

    def _clear(self, kind: AlertKind, now: float, why: str, glucose: float | None) -> list[Alert]:
        del self.state.last_past[kind]
        return self._board.clear(kind, now, f"{_TITLES[kind]} {why}.", glucose)
