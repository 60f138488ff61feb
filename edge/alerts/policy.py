"""Adds low_soon and insulin_excess to the threshold alerts: which readings they may act on, and estimates in a gap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edge.alerts import messages
from edge.alerts.gaps import safe_until
from edge.alerts.insulin_excess import InsulinExcessRule
from edge.alerts.levels import JUMP_MGDL, JUMP_WITHIN_S, LATE_BY_S
from edge.alerts.low_soon import LowSoonRule
from edge.alerts.readings import COPY_WITHIN_S, SETTLES_S, USUAL_INTERVAL_S, spacings_s
from edge.alerts.sensor import Health, health_of
from edge.alerts.thresholds import Thresholds
from edge.contracts.alerts import Alert, AlertKind, AlertSettings
from edge.contracts.events import MAX_AHEAD_S, Event, Kind
from edge.contracts.forecast import Forecast
from edge.model.types import Model

_ESTIMATE_EVERY_S, _ESTIMATE_FOR_S = 300.0, 2 * 3600.0
_CGM, _SNOOZE = Kind.CGM, Kind.SNOOZE

Estimator = Callable[[float], Forecast | None]


class Foreseen(NamedTuple):
    reading: Event
    forecast: Forecast
    #: False for a frozen sensor's reading, and for one beside the sensor that the forecast follows.
    is_followed: bool


@dataclass(slots=True)
class _State:
    #: The time of the newest reading that low_soon has seen, and the newest from a sensor.
    newest: float = -math.inf
    sensed: Event | None = None
    next_estimate: float = math.inf
    #: The forecast from a lone jump, held until the next reading or `doubted_until`.
    doubted: Forecast | None = None
    doubted_until: float = math.inf
    after_jump: bool = False


class AlertPolicy:
    """Unlike forecasts, alerts are never rewound."""

    def __init__(self, model: Model, settings: AlertSettings) -> None:
        self.thresholds = Thresholds(settings)
        self._low_soon = LowSoonRule(self.thresholds.board, settings, model.thresholds)
        self._excess = InsulinExcessRule(self.thresholds)
        self._state = _State()

    @property
    def next_deadline(self) -> float:
        state = self._state
        return min(self.thresholds.next_deadline, state.doubted_until, state.next_estimate, self._excess.next_deadline)

    def take(
        self, events: Sequence[Event], foreseen: Sequence[Foreseen], withdrawn: Sequence[Event], now: float
    ) -> list[Alert]:
        """Act on one batch. Of its readings, only the newest can warn."""
        thresholds, followed, outliers = self.thresholds, [], []
        for each in foreseen:
            if each.is_followed:
                followed.append(each)
        if len(followed) > 1:
            newest = {each.reading.kind: each for each in sorted(followed, key=lambda each: each.reading.time)}
            followed = sorted(newest.values(), key=lambda each: (each.reading.time, each.reading.kind is not _CGM))
        for reading, forecast, _ in followed:
            if forecast.outlier:
                outliers.append(reading)
            if reading.time >= self._state.newest:
                thresholds.insulin_on_board_u = forecast.insulin_on_board_u
        if withdrawn and (sensed := self._state.sensed) and any(each.time == sensed.time for each in withdrawn):
            thresholds.safe_until = -math.inf
        alerts = thresholds.take(events, now, withdrawn, outliers)
        if withdrawn or len(events) > len(foreseen):
            alerts += self._excess.take(events, withdrawn, now)
        for reading, forecast, _ in followed:
            if self._may_warn(reading, forecast, now):
                alerts += self._warn(forecast, now, reading)
                if self._excess.looks_at <= now:
                    alerts += self._excess.on_reading(reading, now)
        for event in events:
            if event.kind is _SNOOZE and event.time <= now + MAX_AHEAD_S:
                alerts += thresholds.snooze(event, now)
        return alerts + self._give_way(now) if alerts else alerts

    def advance(self, now: float, estimate: Estimator) -> list[Alert]:
        alerts: list[Alert] = []
        state = self._state
        while (
            self.thresholds.next_deadline <= now
            or state.doubted_until <= now
            or state.next_estimate <= now
            or self._excess.next_deadline <= now
        ):
            time = self.next_deadline
            alerts += self._excess.advance(time) + self.thresholds.advance(time)
            if state.doubted is not None and state.doubted_until <= time:
                alerts += self._warn(state.doubted, time, state.sensed)
                state.doubted, state.doubted_until = None, math.inf
            if state.next_estimate <= time:
                alerts += self._warn_in_gap(time, estimate)
            alerts += self._give_way(time)
        return alerts

    def _may_warn(self, reading: Event, forecast: Forecast, now: float) -> bool:
        state, time, is_jump = self._state, reading.time, False
        is_recent = now - time < 60 * self.thresholds.settings.no_data_minutes
        if reading.kind is _CGM:
            if state.sensed and time < state.sensed.time and self._still_stands(state.sensed):
                return False
            is_jump, state.sensed = self._is_lone_jump(forecast), reading
            if not is_recent and not ((sensor := self._sensor(now)) and (sensor.is_fresh or sensor.lag_s)):
                return False
        elif time < state.newest or not is_recent:
            return False
        if time > state.newest:
            state.newest = time
        overdue_at = time + _ESTIMATE_EVERY_S + 2 * LATE_BY_S
        state.next_estimate = overdue_at if overdue_at > now else now
        self.thresholds.safe_until = -math.inf
        if reading.kind is not _CGM:
            # Beside a working sensor, the warning is left to the sensor.
            return not ((sensor := self._sensor(now)) and sensor.works)
        state.doubted = forecast if is_jump else None
        state.doubted_until = math.inf
        if is_jump:
            came_at = min(max(time, now), time + SETTLES_S)
            state.doubted_until = max(came_at + self._interval_s(now) + LATE_BY_S, now)
        return not is_jump

    def _is_lone_jump(self, forecast: Forecast) -> bool:
        """Whether to wait one reading before believing this forecast."""
        state, last, glucose = self._state, self._state.sensed, forecast.glucose_mgdl
        if last is not None and forecast.time - last.time < COPY_WITHIN_S:
            return state.doubted is not None and glucose == last.value
        if not forecast.outlier or glucose is None or last is None:
            state.after_jump = False
            return False
        is_first, state.after_jump = not state.after_jump, True
        is_jump = forecast.time - last.time <= JUMP_WITHIN_S and abs(glucose - last.value) >= JUMP_MGDL
        return is_first and is_jump and glucose >= self.thresholds.settings.urgent_low_mgdl

    def _warn(self, forecast: Forecast, now: float, reading: Event | None) -> list[Alert]:
        if self.thresholds.doubts_a_low:
            return []  # the next reading either rings the low or takes it back
        self._low_soon.settings = self.thresholds.settings
        alerts = self._low_soon.on_forecast(forecast, now, self.thresholds.is_low, lambda: self._trend(reading))
        if alerts:
            self.thresholds.plan(now)
        return alerts

    def _warn_in_gap(self, time: float, estimate: Estimator) -> list[Alert]:
        state, sensor = self._state, self._sensor(time)
        overdue_at = state.newest + self._interval_s(time) + 2 * LATE_BY_S + ((sensor and sensor.lag_s) or 0)
        if time < overdue_at:
            state.next_estimate = overdue_at
            return []
        forecast = estimate(time) if time - state.newest <= _ESTIMATE_FOR_S else None
        if forecast is None:
            state.next_estimate = math.inf
            self.thresholds.insulin_on_board_u = 0.0
            return self._low_soon.end(time, "There is no recent reading to forecast from.")
        state.next_estimate = time + _ESTIMATE_EVERY_S
        self.thresholds.insulin_on_board_u = forecast.insulin_on_board_u
        alerts = self._warn(forecast, time, None)
        until = -math.inf
        if (
            state.sensed is not None
            and self._still_stands(state.sensed)
            and AlertKind.LOW_SOON not in self.thresholds.board
        ):
            trend = self._trend(state.sensed) or 0.0
            until = safe_until(state.sensed, trend, forecast, self._excess.large_dose_u, self.thresholds.settings)
            until = min(until, state.next_estimate + 1)
        return alerts + self.thresholds.vouch_for_gap(until, time)

    def _give_way(self, now: float) -> list[Alert]:
        return self._low_soon.give_way(now) + self._excess.give_way(now) if self.thresholds.is_low else []

    def _sensor(self, now: float) -> Health | None:
        """The one that the forecast follows."""
        sensor = self.thresholds.readings.sensors.get(self._state.sensed.source) if self._state.sensed else None
        return health_of(sensor, self.thresholds.settings, now) if sensor else None

    def _interval_s(self, now: float) -> float:
        """When the next reading is to be expected, going by the last few."""
        gaps_s = spacings_s(sensor.readings[-12:])[-5:] if (sensor := self._sensor(now)) else []
        return sorted(gaps_s)[(len(gaps_s) - 1) // 2] if gaps_s else USUAL_INTERVAL_S

    def _still_stands(self, event: Event) -> bool:
        sensor = self.thresholds.readings.sensors.get(event.source)
        return bool(sensor and sensor.readings and sensor.readings[-1].time >= event.time)

    def _trend(self, event: Event | None) -> float | None:
        sensor = self.thresholds.readings.sensors.get(event.source) if event else None
        reading = next((each for each in reversed(sensor.readings) if each.event is event), None) if sensor else None
        return messages.trend_mgdl_per_min(sensor.readings, reading) if sensor and reading else None
