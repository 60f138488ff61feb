"""Which alerts are active, and when each one sounds. The rules that raise them are elsewhere."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from edge.alerts.types import MAX_SNOOZE_MINUTES, Alert, AlertKind, AlertState

WORST_FIRST = (
    AlertKind.URGENT_LOW,
    AlertKind.LOW,
    AlertKind.LOW_SOON,
    AlertKind.NO_DATA,
    AlertKind.SENSOR_FAULT,
    AlertKind.HUB_FAULT,
    AlertKind.HIGH,
    AlertKind.TEST,
)
REPEAT_MINUTES = {
    AlertKind.URGENT_LOW: 5,
    AlertKind.LOW: 15,
    AlertKind.HIGH: 120,
    AlertKind.NO_DATA: 30,
    AlertKind.SENSOR_FAULT: 30,
    AlertKind.HUB_FAULT: 240,
}
# One trouble makes one noise: the first does not repeat while the second does.
_COVERED_BY = {AlertKind.LOW: AlertKind.URGENT_LOW, AlertKind.SENSOR_FAULT: AlertKind.NO_DATA}
# These sound no more often for coming and going than for staying.
_KEEP_THEIR_PACE = (AlertKind.HIGH, AlertKind.NO_DATA, AlertKind.SENSOR_FAULT)
# A snooze of these ends with the alert, so that the next low rings.
_NEVER_SNOOZED_AHEAD = (AlertKind.LOW, AlertKind.URGENT_LOW)
# A repeat waits this long for the reading that is due at the same moment, which may end the alert.
_GRACE_S = 30.0


@dataclass(slots=True)
class _Active:
    message: str
    glucose_mgdl: float | None
    estimated: bool
    changed_at: float
    state: str = AlertState.RAISED
    #: When it sounds next.
    due: float = math.inf
    #: It came up during a snooze, so its next sound is its first.
    unheard: bool = False
    hushed: bool = False


class AlertBoard:
    def __init__(self) -> None:
        self._active: dict[AlertKind, _Active] = {}
        self._snoozed_until: dict[AlertKind, float] = {}

    def __contains__(self, kind: AlertKind) -> bool:
        return kind in self._active

    def activate(
        self, kind: AlertKind, now: float, message: str, glucose_mgdl: float | None = None, *, estimated: bool = False
    ) -> list[Alert]:
        """Raise an alert. If it is active already, bring its message up to date and repeat it if that is due."""
        alert = self._active.get(kind)
        if alert is None:
            return self.raise_again(kind, now, message, glucose_mgdl, estimated=estimated)
        alert.message, alert.glucose_mgdl, alert.estimated, alert.hushed = message, glucose_mgdl, estimated, False
        return [self._sound(kind, now)] if alert.due <= now and not self._is_covered(kind) else []

    def raise_again(
        self, kind: AlertKind, now: float, message: str, glucose_mgdl: float | None = None, *, estimated: bool = False
    ) -> list[Alert]:
        """Raise an alert as new, whether or not it is active. During a snooze it shows, and sounds afterwards."""
        alert = self._active[kind] = _Active(message, glucose_mgdl, estimated, now, unheard=True)
        if self._snoozed_until.get(kind, -math.inf) <= now:
            return [self._sound(kind, now)]
        alert.state, alert.due = AlertState.SNOOZED, self._snoozed_until[kind]
        return [self._shown(kind)]

    def reword(self, kind: AlertKind, message: str) -> None:
        if kind in self._active:
            self._active[kind].message = message

    def hush(self, kind: AlertKind, now: float) -> None:
        """Keep an alert active, but stop its repeats until it is next activated."""
        alert = self._active.get(kind)
        if alert and not alert.hushed:
            alert.hushed = True
            self._uncover(kind, alert, now)

    def was_heard(self, kind: AlertKind) -> bool:
        return kind in self._active and not self._active[kind].unheard

    def clear(self, kind: AlertKind, now: float, message: str, glucose_mgdl: float | None = None) -> list[Alert]:
        alert = self._active.pop(kind, None)
        if alert is None:
            return []
        if kind in _NEVER_SNOOZED_AHEAD:
            self._snoozed_until.pop(kind, None)
        elif kind in _KEEP_THEIR_PACE:
            self._snoozed_until[kind] = alert.due
        if not alert.hushed:
            self._uncover(kind, alert, now)
        return [Alert(now, kind, AlertState.CLEARED, message, glucose_mgdl)]

    def snooze(self, kind: AlertKind, now: float, minutes: float) -> list[Alert]:
        """Silence one kind, for no longer than its limit. Zero minutes end a snooze."""
        alert = self._active.get(kind)
        if alert is None and kind in _NEVER_SNOOZED_AHEAD:
            return []
        until = self._snoozed_until[kind] = now + 60 * min(max(minutes, 0), MAX_SNOOZE_MINUTES[kind])
        if alert is None:
            return []
        alert.state, alert.changed_at = AlertState.SNOOZED, now
        alert.due = until if kind in REPEAT_MINUTES or alert.unheard else math.inf
        return [self._shown(kind)]

    def advance(self, now: float) -> list[Alert]:
        alerts = []
        while (deadline := self.next_deadline) is not None and deadline <= now:
            due = [kind for kind in WORST_FIRST if kind in self._active and self._deadline_of(kind) == deadline]
            alerts += [self._sound(kind, deadline) for kind in due]
        return alerts

    @property
    def next_deadline(self) -> float | None:
        deadline = min(map(self._deadline_of, self._active)) if self._active else math.inf
        return None if deadline == math.inf else deadline

    @property
    def active(self) -> list[Alert]:
        return [self._shown(kind) for kind in WORST_FIRST if kind in self._active]

    def save(self) -> dict[str, Any]:
        return {"active": {k: asdict(each) for k, each in self._active.items()}, "snoozed": dict(self._snoozed_until)}

    def restore(self, saved: dict[str, Any]) -> None:
        self._active = {AlertKind(kind): _Active(**each) for kind, each in saved["active"].items()}
        self._snoozed_until = {AlertKind(kind): until for kind, until in saved["snoozed"].items()}

    def _is_covered(self, kind: AlertKind) -> bool:
        cover = self._active.get(_COVERED_BY[kind]) if kind in _COVERED_BY else None
        return cover is not None and not cover.hushed

    def _uncover(self, kind: AlertKind, alert: _Active, now: float) -> None:
        """What `alert` spoke for repeats in its own time from the last sound, or from now after a snooze."""
        heeded_at = now if alert.state == AlertState.SNOOZED else alert.changed_at
        for covered, cover in _COVERED_BY.items():
            if cover is kind and (other := self._active.get(covered)):
                other.due = max(other.due, heeded_at + 60 * REPEAT_MINUTES[covered], now)

    def _deadline_of(self, kind: AlertKind) -> float:
        alert = self._active[kind]
        if alert.hushed or self._is_covered(kind):
            return math.inf
        return alert.due if alert.state == AlertState.SNOOZED else alert.due + _GRACE_S

    def _sound(self, kind: AlertKind, now: float) -> Alert:
        alert = self._active[kind]
        alert.state = AlertState.RAISED if alert.unheard else AlertState.REPEATED
        alert.changed_at, alert.unheard = now, False
        alert.due = now + 60 * REPEAT_MINUTES.get(kind, math.inf)
        return self._shown(kind)

    def _shown(self, kind: AlertKind) -> Alert:
        alert = self._active[kind]
        state = AlertState(alert.state)
        until = self._snoozed_until[kind] if state is AlertState.SNOOZED else None
        return Alert(alert.changed_at, kind, state, alert.message, alert.glucose_mgdl, alert.estimated, until)
