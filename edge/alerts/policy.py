"""Decides which reading the rules may act on, and runs their timers. Unlike forecasts, alerts are never rewound."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from edge.alerts.board import AlertBoard
from edge.alerts.levels import LevelRules, LevelState
from edge.alerts.low_soon import LowSoonRule, LowSoonState
from edge.alerts.sensor import SensorRules, SensorState
from edge.alerts.types import (
    ALERT_NUMBERS,
    DEFAULT_SNOOZE_MINUTES,
    SNOOZE_ALL_ACTIVE,
    Alert,
    AlertSettings,
)
from edge.events import Event, Kind
from edge.forecast import Forecast
from edge.model.types import Model

# Blood glucose cannot change this much between two readings this close; a sensor's glitch can.
_JUMP_MGDL, _JUMP_WITHIN_S = 25.0, 7 * 60.0
_COPY_WITHIN_S = 45.0
_LATE_BY_S = 60.0
# A sensor lags the blood, so a finger stick this much older than its reading is still news.
_SENSOR_LAG_S = 10 * 60.0
_ESTIMATE_EVERY_S, _ESTIMATE_FOR_S = 300.0, 2 * 3600.0
_KINDS_BY_NUMBER = {number: kind for kind, number in ALERT_NUMBERS.items()}
_CGM = Kind.CGM


@dataclass(slots=True)
class _State:
    #: The time of the newest reading that the rules have seen.
    newest: float = -math.inf
    newest_stick: float = -math.inf
    next_estimate: float = math.inf
    #: A lone jump, held until the next reading or `doubted_until`.
    doubted: Forecast | None = None
    doubted_until: float = math.inf
    after_jump: bool = False


class AlertPolicy:
    def __init__(self, model: Model, settings: AlertSettings, estimate: Callable[[float], Forecast | None]) -> None:
        self.board = AlertBoard()
        self._settings, self._estimate = settings, estimate
        self._levels = LevelRules(self.board, settings)
        self._sensor = SensorRules(self.board, settings)
        self._low_soon = LowSoonRule(self.board, settings, model.thresholds)
        self._state = _State()
        self.next_deadline = math.inf

    def take(self, readings: Sequence[tuple[Event, Forecast]], signals: Sequence[Event], now: float) -> list[Alert]:
        """Act on one batch: its readings with their forecasts, and its sensor codes and snoozes."""
        alerts = []
        for reading, forecast in readings if len(readings) < 2 else _newest_of_each_kind(readings):
            alerts += self.on_reading(forecast, now, from_sensor=reading.kind is _CGM)
        if signals:
            codes = [each for each in signals if each.kind is _CGM]
            if codes:
                code = max(codes, key=lambda each: each.time)
                alerts += self._sensor.on_code(code.value, code.time, now)
            for snooze in (each for each in signals if each.kind is Kind.SNOOZE):
                alerts += self._snooze(snooze, now)
        self._plan(now)
        return alerts + self.advance(now) if self.next_deadline <= now else alerts

    def on_reading(self, forecast: Forecast, now: float, *, from_sensor: bool) -> list[Alert]:
        state, sensor, time = self._state, self._sensor, forecast.time
        alerts = []
        is_jump = False
        if from_sensor:
            if time < sensor.state.last_reading:
                return []
            is_jump = self._is_lone_jump(forecast)
            alerts = sensor.on_reading(forecast, now)
        elif time < max(state.newest_stick, state.newest - _SENSOR_LAG_S):
            return []
        else:
            state.newest_stick = time
            sensor.on_stick(now)
        # What is over rings no alarm: no_data speaks for a newest reading that is too old.
        if now - time >= sensor.patience_s:
            return alerts
        if time < state.newest and not from_sensor:
            return self._judge(forecast, now, leads=False, is_stick=True)
        state.newest = max(state.newest, time)
        state.next_estimate = max(time + max(sensor.state.interval_s, _ESTIMATE_EVERY_S) + 2 * _LATE_BY_S, now)
        if is_jump:
            state.doubted, state.doubted_until = forecast, max(time + sensor.state.interval_s + _LATE_BY_S, now)
            return alerts
        if from_sensor:
            state.doubted, state.doubted_until = None, math.inf
        # Beside a working sensor, a finger stick can raise an alert but leaves the rest to the sensor.
        leads = from_sensor or now - sensor.state.last_reading >= sensor.patience_s
        return alerts + self._judge(forecast, now, leads=leads, is_stick=not from_sensor)

    def advance(self, now: float) -> list[Alert]:
        alerts: list[Alert] = []
        while (time := self.next_deadline) <= now:
            state = self._state
            if state.doubted is not None and state.doubted_until <= time:
                alerts += self._judge(state.doubted, time, leads=True)
                state.doubted, state.doubted_until = None, math.inf
            if self._sensor.deadline <= time:
                alerts += self._sensor.on_deadline(time)
            if self._levels.deadline <= time:
                alerts += self._levels.on_deadline(time)
            if state.next_estimate <= time:
                alerts += self._judge_estimate(time)
            alerts += self.board.advance(time)
            self._plan(time)
        return alerts

    def withdraw(self, events: Sequence[Event], standing: Forecast | None, now: float) -> list[Alert]:
        """A mistyped finger stick takes its alert with it. `standing` is of the newest reading that is left."""
        state = self._state
        if not any(each.kind is Kind.METER and each.time == state.newest_stick for each in events):
            return []
        state.newest_stick, state.newest = -math.inf, min(state.newest, standing.time if standing else -math.inf)
        alerts = self._levels.on_withdrawn_stick(standing, now)
        self._plan(now)
        return alerts

    def expect_readings(self, now: float, has_had_sensor: bool) -> None:
        self._sensor.expect_readings(now, has_had_sensor)
        self._plan(now)

    def save(self) -> dict[str, Any]:
        return {
            "board": self.board.save(),
            "levels": asdict(self._levels.state),
            "sensor": asdict(self._sensor.state),
            "low_soon": asdict(self._low_soon.state),
            "own": asdict(self._state),
            "next_deadline": self.next_deadline,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.board.restore(saved["board"])
        self._levels.state = LevelState(**saved["levels"])
        self._sensor.state = SensorState(**saved["sensor"])
        self._low_soon.state = LowSoonState(**saved["low_soon"])
        doubted = saved["own"]["doubted"]
        self._state = _State(**{**saved["own"], "doubted": doubted and Forecast(**doubted)})
        self.next_deadline = saved["next_deadline"]

    def _plan(self, now: float) -> None:
        state = self._state
        board = self.board.next_deadline
        earliest = min(state.doubted_until, state.next_estimate, self._sensor.deadline, self._levels.deadline)
        self.next_deadline = max(earliest if board is None else min(earliest, board), now)

    def _is_lone_jump(self, forecast: Forecast) -> bool:
        """Whether to wait one reading before believing this one. An urgent low never waits."""
        state, last, glucose = self._state, self._sensor.state, forecast.glucose_mgdl
        apart_s = forecast.time - last.last_reading
        if apart_s < _COPY_WITHIN_S:
            return state.doubted is not None and glucose == last.last_mgdl
        if not forecast.outlier or glucose is None or last.last_mgdl is None:
            state.after_jump = False
            return False
        is_first, state.after_jump = not state.after_jump, True
        is_jump = apart_s <= _JUMP_WITHIN_S and abs(glucose - last.last_mgdl) >= _JUMP_MGDL
        return is_first and is_jump and glucose >= self._settings.urgent_low_mgdl

    def _judge(self, forecast: Forecast, now: float, *, leads: bool, is_stick: bool = False) -> list[Alert]:
        assert forecast.glucose_mgdl is not None
        alerts = self._levels.on_reading(forecast, forecast.glucose_mgdl, now, may_clear=leads, is_stick=is_stick)
        return alerts + self._low_soon.on_forecast(forecast, now) if leads else alerts

    def _judge_estimate(self, time: float) -> list[Alert]:
        estimate = self._estimate(time) if time - self._state.newest <= _ESTIMATE_FOR_S else None
        if estimate is None:
            self._state.next_estimate = math.inf
            return self._low_soon.end(time, "There is no recent reading to forecast from.")
        self._state.next_estimate = time + _ESTIMATE_EVERY_S
        return self._low_soon.on_forecast(estimate, time)

    def _snooze(self, snooze: Event, now: float) -> list[Alert]:
        minutes = DEFAULT_SNOOZE_MINUTES if snooze.minutes is None else snooze.minutes
        if snooze.value == SNOOZE_ALL_ACTIVE:
            kinds = [alert.kind for alert in self.board.active]
        else:
            kinds = [kind for number, kind in _KINDS_BY_NUMBER.items() if number == snooze.value]
        # One that is heard of late has already run for a while.
        left = minutes - max(now - snooze.time, 0) / 60
        return [alert for kind in kinds for alert in self.board.snooze(kind, now, left)] if left >= 0 else []


def _newest_of_each_kind(readings: Sequence[tuple[Event, Forecast]]) -> list[tuple[Event, Forecast]]:
    newest = {pair[0].kind: pair for pair in sorted(readings, key=lambda pair: pair[0].time)}
    return sorted(newest.values(), key=lambda pair: (pair[0].time, pair[0].kind is not _CGM))
