"""Plain threshold and no-data alerts, for when the pipeline itself has failed. They share none of its rules."""

from collections.abc import Sequence

from edge.alerts.board import AlertBoard
from edge.alerts.types import ALERT_NUMBERS, DEFAULT_SNOOZE_MINUTES, SNOOZE_ALL_ACTIVE, Alert, AlertKind, AlertSettings
from edge.daemon.clock import AGREES_WITHIN_S
from edge.events import Event, Kind
from edge.pipeline import Output

# Glucose must come back this far before an alert ends, so that noise does not ring it again and again.
CLEARS_BY_MGDL = 8.0


def apply_snooze(board: AlertBoard, event: Event, now: float) -> list[Alert]:
    minutes = DEFAULT_SNOOZE_MINUTES if event.minutes is None else event.minutes
    kinds = [alert.kind for alert in board.active if event.value in (SNOOZE_ALL_ACTIVE, ALERT_NUMBERS[alert.kind])]
    return [alert for kind in kinds for alert in board.snooze(kind, now, minutes)]


class ThresholdWatch:
    """Stands in for a Pipeline, and makes no forecasts."""

    def __init__(self, settings: AlertSettings) -> None:
        self._settings = settings
        self._board = AlertBoard()
        self._newest_time = -float("inf")
        self._has_sensor = False
        self._silent_at: float | None = None

    @property
    def active_alerts(self) -> list[Alert]:
        return self._board.active

    @property
    def next_deadline(self) -> float | None:
        return min((time for time in (self._silent_at, self._board.next_deadline) if time is not None), default=None)

    def expect_readings(self, now: float, has_had_sensor: bool = False) -> None:
        if not self._has_sensor:
            self._heard(now)

    def _heard(self, time: float) -> None:
        self._has_sensor, self._silent_at = True, time + self._settings.no_data_minutes * 60

    def advance(self, now: float) -> Output:
        alerts: list[Alert] = []
        if self._silent_at is not None and self._silent_at <= now:
            time, self._silent_at = self._silent_at, None
            alerts += self._board.advance(time)
            alerts += self._set(AlertKind.HIGH, False, time, "High: no recent reading")
            alerts += self._set(
                AlertKind.NO_DATA, True, time, f"No readings for {self._settings.no_data_minutes:g} min"
            )
        return Output(alerts=alerts + self._board.advance(now))

    def push(self, events: Sequence[Event], now: float, withdrawn: Sequence[Event] = ()) -> Output:
        alerts = self.advance(now).alerts
        oldest = max(self._newest_time, now - self._settings.no_data_minutes * 60)
        readings = [event for event in events if event.is_reading and oldest <= event.time <= now + AGREES_WITHIN_S]
        if readings:
            alerts += self._judge(max(readings, key=lambda event: event.time), now)
        for event in events:
            if event.kind is Kind.SNOOZE:
                alerts += apply_snooze(self._board, event, now)
        return Output(alerts=alerts)

    def _judge(self, reading: Event, now: float) -> list[Alert]:
        settings, glucose = self._settings, reading.value
        shown = settings.units.show(glucose)
        self._newest_time = reading.time
        alerts: list[Alert] = []
        if reading.kind is Kind.CGM:
            self._heard(reading.time)
            alerts += self._set(AlertKind.NO_DATA, False, now, "Readings are back")
        for kind, title, beyond_mgdl in (
            (AlertKind.URGENT_LOW, "Urgent low", settings.urgent_low_mgdl - glucose),
            (AlertKind.LOW, "Low", settings.low_mgdl - glucose),
            (AlertKind.HIGH, "High", glucose - settings.high_mgdl),
        ):
            if beyond_mgdl > 0:
                alerts += self._set(kind, True, now, f"{title}: {shown}")
            elif beyond_mgdl <= -CLEARS_BY_MGDL:
                alerts += self._set(kind, False, now, f"{title} is over: {shown}")
        return alerts

    def _set(self, kind: AlertKind, active: bool, now: float, message: str) -> list[Alert]:
        return self._board.activate(kind, now, message) if active else self._board.clear(kind, now, message)
