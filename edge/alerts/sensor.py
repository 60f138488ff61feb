"""no_data and sensor_fault: whether the sensor can be relied on."""

import math
from dataclasses import dataclass, field

from edge.alerts import messages
from edge.alerts.board import AlertBoard
from edge.alerts.types import Alert, AlertKind, AlertSettings
from edge.events import CODE_WARMING_UP
from edge.forecast import Forecast

_USUAL_INTERVAL_S = 300.0
_INTERVAL_RANGE_S = (45.0, 20 * 60.0)
_INTERVALS_KEPT = 5
# Whoever has not acted on a day of no_data is not wearing a sensor.
_STOP_REPEATING_AFTER_S = 24 * 3600.0
# The slowest sensors take two hours.
_LONGEST_WARM_UP_S = 150 * 60.0
_ERRATIC_OUTLIERS, _ERRATIC_WITHIN_S = 5, 40 * 60.0


@dataclass(slots=True)
class SensorState:
    #: When the sensor last gave a reading or a code; None for someone with no sensor.
    last_heard: float | None = None
    last_reading: float = -math.inf
    last_mgdl: float | None = None
    interval_s: float = _USUAL_INTERVAL_S
    intervals_s: list[float] = field(default_factory=list)
    outlier_times: list[float] = field(default_factory=list)
    given_up: bool = False
    has_sticks: bool = False
    has_had_sensor: bool = False
    warming_since: float = math.inf


class SensorRules:
    def __init__(self, board: AlertBoard, settings: AlertSettings) -> None:
        self._board, self._settings = board, settings
        self.state = SensorState()

    @property
    def patience_s(self) -> float:
        """How old the newest reading may be. A slow sensor may always miss one."""
        return max(self._settings.no_data_minutes * 60, 2 * self.state.interval_s + 300)

    def expect_readings(self, now: float, has_had_sensor: bool) -> None:
        self.state.has_had_sensor |= has_had_sensor
        if self.state.last_heard is None:
            self.state.last_heard = now

    def on_stick(self, now: float) -> None:
        self.state.has_sticks = True
        self._rest_if_only_sticks(now)

    def on_reading(self, forecast: Forecast, now: float) -> list[Alert]:
        state, time = self.state, forecast.time
        if _INTERVAL_RANGE_S[0] <= time - state.last_reading <= _INTERVAL_RANGE_S[1]:
            state.intervals_s = intervals = [*state.intervals_s[1 - _INTERVALS_KEPT :], time - state.last_reading]
            state.interval_s = sorted(intervals)[(len(intervals) - 1) // 2]
            if forecast.outlier:
                state.outlier_times = [*state.outlier_times[1 - _ERRATIC_OUTLIERS :], time]
        state.last_reading, state.last_mgdl, state.warming_since = time, forecast.glucose_mgdl, math.inf
        alerts = self._hear(time, now)
        if now - time >= self.patience_s:
            self._board.reword(AlertKind.NO_DATA, self._no_data_message())
            return alerts
        if forecast.outlier and self._outliers_since(time - _ERRATIC_WITHIN_S) >= _ERRATIC_OUTLIERS:
            return alerts + self._board.activate(AlertKind.SENSOR_FAULT, now, messages.ERRATIC)
        # Erratic readings must have been calm for half the time that it took to notice them.
        if AlertKind.SENSOR_FAULT in self._board and not self._outliers_since(time - _ERRATIC_WITHIN_S / 2):
            alerts += self._board.clear(AlertKind.SENSOR_FAULT, now, "The sensor gives sound readings again.")
        return alerts

    def on_code(self, code: float, time: float, now: float) -> list[Alert]:
        if time < self.state.last_reading or now - time >= self.patience_s:
            return []
        self.state.outlier_times = []
        alerts = self._hear(time, now)
        # A warm-up is planned and ends by itself, so it sounds once, unless it began during a low or goes on too long.
        was_low = self.state.last_mgdl is not None and self.state.last_mgdl < self._settings.low_mgdl
        if code == CODE_WARMING_UP:
            self.state.warming_since = min(self.state.warming_since, time)
        is_routine = code == CODE_WARMING_UP and not was_low and time - self.state.warming_since < _LONGEST_WARM_UP_S
        if not (is_routine and AlertKind.SENSOR_FAULT in self._board):
            alerts += self._board.activate(AlertKind.SENSOR_FAULT, now, messages.sensor_code(code))
        if is_routine and self._board.was_heard(AlertKind.SENSOR_FAULT):
            self._board.hush(AlertKind.SENSOR_FAULT, now)
        return alerts

    @property
    def deadline(self) -> float:
        state = self.state
        if state.last_heard is None or state.given_up:
            return math.inf
        if AlertKind.NO_DATA in self._board:
            return state.last_heard + _STOP_REPEATING_AFTER_S
        return state.last_heard + self.patience_s

    def on_deadline(self, now: float) -> list[Alert]:
        if AlertKind.NO_DATA in self._board:
            self._give_up(now)
            return []
        # A high is no emergency, so it is not repeated from an old reading.
        self._board.hush(AlertKind.HIGH, now)
        alerts = self._board.activate(AlertKind.NO_DATA, now, self._no_data_message())
        self._rest_if_only_sticks(now)
        return alerts

    def _no_data_message(self) -> str:
        message = messages.no_data(self.patience_s / 60, self.state.last_mgdl, self._settings.units)
        return f"{message} {messages.NO_SENSOR_HINT}" if self._may_have_no_sensor else message

    @property
    def _may_have_no_sensor(self) -> bool:
        return self.state.last_mgdl is None and not self.state.has_had_sensor

    def _rest_if_only_sticks(self, now: float) -> None:
        """Whoever has finger sticks and never had a sensor reading most likely has no sensor, and is told once."""
        if self.state.has_sticks and self._may_have_no_sensor and AlertKind.NO_DATA in self._board:
            self._give_up(now)

    def _give_up(self, now: float) -> None:
        self.state.given_up = True
        self._board.hush(AlertKind.NO_DATA, now)
        self._board.hush(AlertKind.SENSOR_FAULT, now)

    def _outliers_since(self, time: float) -> int:
        return sum(each > time for each in self.state.outlier_times)

    def _hear(self, time: float, now: float) -> list[Alert]:
        state = self.state
        if state.last_heard is None or time > state.last_heard:
            state.last_heard = time
        if AlertKind.NO_DATA not in self._board or now - time >= self.patience_s:
            return []
        state.given_up = False
        return self._board.clear(AlertKind.NO_DATA, now, "The sensor is back.")
