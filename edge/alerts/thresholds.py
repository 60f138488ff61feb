"""Keeps the board in step with the verdict. It needs no model, so it also runs alone when forecasting has failed."""

import math
from collections.abc import Container, Iterable, Sequence

from edge.alerts import messages
from edge.alerts.board import AlertBoard, Voice
from edge.alerts.readings import Readings
from edge.alerts.sensor import ALIKE_IN_A_ROW
from edge.alerts.verdict import Verdict, judge
from edge.contracts.alerts import (
    ALERT_NUMBERS,
    DEFAULT_SNOOZE_MINUTES,
    SNOOZE_ALL_ACTIVE,
    Alert,
    AlertKind,
    AlertSettings,
)
from edge.contracts.events import MAX_AHEAD_S, SENSOR_CODE_BELOW, Event, Kind

# In this order, so that a low knows whether an urgent low speaks for it.
_KINDS = (AlertKind.NO_DATA, AlertKind.SENSOR_FAULT, AlertKind.URGENT_LOW, AlertKind.LOW, AlertKind.HIGH)
_ALL_CLEAR = {
    AlertKind.NO_DATA: "The sensor is back.",
    AlertKind.SENSOR_FAULT: "The sensor gives sound readings again.",
}
# No zone is further ahead, so a later date is a bad record and not a wrong clock.
_WRONG_CLOCK_S = 15 * 3600.0
_CGM, _METER = Kind.CGM, Kind.METER
_LOW, _LOW_SOON = AlertKind.LOW, AlertKind.LOW_SOON


def apply_snooze(board: AlertBoard, snooze: Event, now: float, late_s: float = 0) -> list[Alert]:
    minutes = (DEFAULT_SNOOZE_MINUTES if snooze.minutes is None else snooze.minutes) - late_s / 60
    if snooze.value == SNOOZE_ALL_ACTIVE:
        kinds = [alert.kind for alert in board.active]
    else:
        kinds = [kind for kind, number in ALERT_NUMBERS.items() if number == snooze.value]
    return [alert for kind in kinds for alert in board.snooze(kind, now, minutes)] if minutes >= 0 else []


class Thresholds:
    def __init__(self, settings: AlertSettings) -> None:
        self.board, self.readings = AlertBoard(), Readings()
        #: The settings of the whole day, and those that were in force at the last judgement.
        self._all_day = self.settings = settings
        self._utc_offset_s = 0
        self.safe_until = -math.inf
        #: For messages, if a forecast knows it.
        self.insulin_on_board_u = 0.0
        #: When `advance` next has something to do.
        self.next_deadline = math.inf
        self._judged_until = math.inf
        self._last: Event | None = None

    def verdict(self, now: float) -> Verdict:
        settings = self._all_day.at(now + self._utc_offset_s)
        safe_until = -math.inf if self.board.was_heard(AlertKind.NO_DATA) else self.safe_until
        return judge(self.readings, self.board.snoozed_at, settings, now, self.insulin_on_board_u, safe_until)

    def vouch_for_gap(self, until: float, now: float) -> list[Alert]:
        """Say for how long missing readings are no danger. That must be renewed, so that a failure ends in a sound."""
        self.safe_until = until
        return self._update(now, is_news=False) if AlertKind.NO_DATA in self.board else []

    @property
    def is_low(self) -> bool:
        trouble = self.board.trouble(_LOW)
        return trouble is not None and trouble.voice is not Voice.WAITS

    @property
    def doubts_a_low(self) -> bool:
        return _LOW in self.board and not self.is_low

    def expect_readings(self, now: float, has_had_sensor: bool = False) -> None:
        """Say that a sensor is configured, so that no_data is raised even if it never gives a reading."""
        self.readings.has_had_sensor |= has_had_sensor
        if self.readings.expected_since is None:
            self.readings.expected_since = now
            self._judged_until = min(self._judged_until, now + 60 * self.settings.no_data_minutes)
            self.plan(now)

    def take(
        self, events: Sequence[Event], now: float, withdrawn: Iterable[Event] = (), outliers: Container[Event] = ()
    ) -> list[Alert]:
        """Judge afresh after one batch of arrivals and withdrawals. Snoozes go to `snooze`."""
        if len(events) == 1 and not withdrawn and not outliers and self._is_uneventful(events[0], now):
            self._last = self.readings.add(events[0], now).event
            self.next_deadline = self._judged_until = events[0].time + 60 * self.settings.no_data_minutes
            if self.board:
                self.plan(now)
            return []
        is_news = False
        for event in withdrawn:
            if event.kind is _CGM or event.kind is _METER:
                self.readings.withdraw(event)
                is_news = True
        for event in events:
            if self._counts(event, now):
                self.readings.add(event, now, bool(outliers) and event in outliers)
                self._utc_offset_s = event.utc_offset_s if now - event.time < _WRONG_CLOCK_S else self._utc_offset_s
                is_news = True
        if not is_news:
            return []
        sensor = self.readings.sensors.get(events[-1].source) if events else None
        self._last = sensor.readings[-1].event if sensor and sensor.readings else None
        return self._update(now, is_news=True)

    def snooze(self, snooze: Event, now: float) -> list[Alert]:
        self._reword(now)
        # One that is heard of late has already run for a while.
        alerts = apply_snooze(self.board, snooze, now, max(now - snooze.time, 0))
        self.plan(now)
        return alerts

    def advance(self, now: float) -> list[Alert]:
        """Alerts bear the time at which they fell due, so calling this more often changes nothing."""
        alerts = []
        while (time := self.next_deadline) <= now:
            alerts += self._update(time, is_news=False)
        return alerts

    def active(self, now: float) -> list[Alert]:
        """With the ages in their messages as of `now`, up to which `advance` must have run."""
        self._reword(now)
        return self.board.active

    def _reword(self, now: float) -> None:
        for kind, trouble in self.verdict(now).troubles.items() if self.board else ():
            self.board.reword(kind, trouble.message)

    def plan(self, now: float) -> None:
        """Call this after changing the board."""
        self.next_deadline = max(min(self._judged_until, self.board.next_deadline or math.inf), now)

    def _is_uneventful(self, event: Event, now: float) -> bool:
        """A short cut for most readings: one in range, on time and not stuck raises nothing and ends nothing."""
        last, settings = self._last, self.settings
        return (
            event.kind is _CGM
            and settings.low_mgdl <= event.value <= settings.high_mgdl
            and (not self.board or (len(self.board) == 1 and _LOW_SOON in self.board))
            and not self._all_day.periods
            and last is not None
            and last.source == event.source
            and last.time < event.time
            and now - MAX_AHEAD_S < event.time <= now + MAX_AHEAD_S
            and (last.value != event.value or self._has_moved_lately(event))
        )

    def _has_moved_lately(self, event: Event) -> bool:
        """If so, too few readings are alike for the sensor to count as frozen."""
        sensor = self.readings.sensors.get(event.source)
        return sensor is not None and any(each.mgdl != event.value for each in sensor.readings[1 - ALIKE_IN_A_ROW :])

    def _counts(self, event: Event, now: float) -> bool:
        if event.kind is not _CGM and not (event.kind is _METER and event.value >= SENSOR_CODE_BELOW):
            return False
        if event.time <= now + MAX_AHEAD_S:
            return True
        # A wrong clock must not hide a low, nor may a stray date pass for the sensor's newest reading.
        is_low = SENSOR_CODE_BELOW <= event.value < self.settings.low_mgdl
        return event.time <= now + _WRONG_CLOCK_S and (event.kind is _METER or is_low or self._runs_ahead(event.source))

    def _runs_ahead(self, source: str) -> bool:
        sensor = self.readings.sensors.get(source)
        return bool(sensor and sensor.readings and sensor.readings[-1].time != sensor.readings[-1].event.time)

    def _update(self, now: float, *, is_news: bool) -> list[Alert]:
        verdict, board, local_time = self.verdict(now), self.board, now + self._utc_offset_s
        self.settings = self._all_day.at(local_time)
        alerts, ends_unread = list[Alert](), False
        for kind in _KINDS:
            if trouble := verdict.troubles.get(kind):
                alerts += board.show(kind, trouble, now, is_news=is_news)
            elif kind in board:
                message, glucose_mgdl, is_unread = self._ending(kind)
                alerts += board.clear(kind, now, message, glucose_mgdl)
                ends_unread |= is_unread and kind is AlertKind.LOW
        # A low ends for want of readings only when something sounds in its place.
        if ends_unread and (self.readings.sensors or self.readings.has_had_sensor) and not verdict.is_current:
            for kind in [each for each in _ALL_CLEAR if each in board][:1]:
                alerts += board.insist(kind, now)
        self._judged_until = min(verdict.until, now + max(self._all_day.seconds_to_change(local_time), 0.001))
        alerts += board.advance(now)
        self.plan(now)
        return alerts

    def _ending(self, kind: AlertKind) -> tuple[str, float | None, bool]:
        """What to say, the reading that ended the alert, and whether it ends for want of one."""
        trouble = self.board.trouble(kind)
        if trouble is None or trouble.reading is None:
            return _ALL_CLEAR[kind], None, False
        past, title = trouble.reading, messages.TITLES[kind]
        series = self.readings.series_of(past)
        if not series:
            what = "finger stick" if past.event.kind is _METER else "reading"
            return f"{title} is withdrawn with its {what}.", None, False
        others = [each.readings for each in self.readings.sensors.values()] if series is self.readings.sticks else []
        newest = max((each[-1] for each in (series, self.readings.sticks, *others) if each), key=lambda each: each.time)
        threshold_mgdl = getattr(self.settings, f"{kind}_mgdl")
        is_past = newest.mgdl > threshold_mgdl if kind is AlertKind.HIGH else newest.mgdl < threshold_mgdl
        if is_past:
            return f"{title} may not be over, but there is no newer reading.", None, True
        return f"{title} is over: {messages.level(newest.mgdl, self.settings.units)}.", newest.mgdl, False
