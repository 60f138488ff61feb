"""Which alerts are active, and when each one sounds. The rules that raise them are elsewhere."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

from edge.alerts.readings import Reading
from edge.contracts.alerts import BLIND_KINDS, MAX_SNOOZE_MINUTES, Alert, AlertKind, AlertState, Urgency

WORST_FIRST = (
    AlertKind.URGENT_LOW,
    AlertKind.LOW,
    AlertKind.LOW_SOON,
    AlertKind.INSULIN_EXCESS,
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
# These sound no more often for coming and going than for staying.
_KEEP_THEIR_PACE = (AlertKind.HIGH, *BLIND_KINDS)
# Only a low that has been heard can be snoozed. Another kind can be too, if it comes within this time.
_LOWS, _SNOOZED_AHEAD_S = (AlertKind.LOW, AlertKind.URGENT_LOW), 30 * 60.0
# A repeat waits this long for the reading that is due at the same moment, which may end the alert.
_GRACE_S = 30.0


class Voice(IntEnum):
    """How a trouble makes itself heard, the loudest first."""

    REPEATS = 0
    #: Once for each `cause`.
    ONCE = 1
    #: Shown, and silent until it is confirmed.
    WAITS = 2
    #: Keeps an active alert from ending, in silence, and raises none.
    LINGERS = 3


@dataclass(frozen=True, slots=True)
class Trouble:
    """What a rule finds wrong at one moment."""

    message: str
    glucose_mgdl: float | None = None
    voice: Voice = Voice.REPEATS
    cause: str = ""
    #: A notice is raised without a sound and never repeats. It sounds as soon as it becomes more.
    urgency: Urgency = Urgency.WAKE
    estimated: bool = False
    waits_until: float | None = None
    #: If it is new, it sounds though its kind has just done so or was snoozed ahead.
    skips_wait: bool = False
    breaks_snooze: bool = False
    reading: Reading | None = None


@dataclass(slots=True)
class _Active:
    trouble: Trouble
    changed_at: float
    state: AlertState = AlertState.SNOOZED
    #: When it sounds next.
    due: float = -math.inf
    #: When the user snoozed it, until it sounds again, and when that snooze ends.
    snoozed_at: float | None = None
    snoozed_until: float | None = None
    #: When it last sounded, and for which cause.
    heard: tuple[float, str] | None = None
    #: What was last known of the trouble does not repeat.
    is_mild: bool = False

    @property
    def is_hushed(self) -> bool:
        if self.trouble.urgency is Urgency.NOTICE and self.trouble.voice <= Voice.ONCE:
            return self.state is not AlertState.SNOOZED or self.heard is not None
        if self.trouble.voice is Voice.ONCE:
            return self.heard is not None and self.heard[1] == self.trouble.cause
        return self.trouble.voice is not Voice.REPEATS


class AlertBoard:
    def __init__(self) -> None:
        self._active: dict[AlertKind, _Active] = {}
        #: For a kind that is not active: if it comes before the second time, it waits until the first.
        self._waits: dict[AlertKind, tuple[float, float]] = {}

    def __contains__(self, kind: AlertKind) -> bool:
        return kind in self._active

    def __len__(self) -> int:
        return len(self._active)

    def was_heard(self, kind: AlertKind) -> bool:
        return kind in self._active and self._active[kind].heard is not None

    def trouble(self, kind: AlertKind) -> Trouble | None:
        return self._active[kind].trouble if kind in self._active else None

    def show(self, kind: AlertKind, trouble: Trouble, now: float, *, is_news: bool = True) -> list[Alert]:
        """Raise an alert, or bring an active one up to date. With news, a repeat that is due does not wait."""
        alert = self._active.get(kind)
        if alert is None:
            return [] if trouble.voice is Voice.LINGERS else self.raise_again(kind, trouble, now)
        if kind in BLIND_KINDS and trouble.voice is Voice.REPEATS and alert.is_mild and alert.heard:
            # A snooze of a warm-up, say, is no snooze of the failure that follows it.
            alert.due = min(alert.due, max(alert.heard[0] + 60 * REPEAT_MINUTES[kind], now))
        if trouble.voice is not Voice.LINGERS or trouble.cause:
            alert.is_mild = trouble.voice is not Voice.REPEATS
        was_hushed, alert.trouble = alert.is_hushed, trouble
        if alert.is_hushed and not was_hushed:
            self._uncover(kind, alert, now)
        if trouble.breaks_snooze:
            alert.due = now
        if kind is AlertKind.LOW and (alert.snoozed_until or math.inf) <= now < alert.due:
            # Its snooze has run out, and it only keeps the pace of an urgent low that spoke for it.
            alert.state, alert.snoozed_until = AlertState.REPEATED, None
        is_due = alert.due <= now and (is_news or was_hushed or trouble.breaks_snooze)
        is_silent = self._is_silent(kind) if alert.heard else alert.is_hushed
        return [self._sound(kind, now)] if is_due and not is_silent else []

    def raise_again(self, kind: AlertKind, trouble: Trouble, now: float) -> list[Alert]:
        """Raise an alert as new, whether or not it is active. During a snooze it shows, and sounds afterwards."""
        before = self._active.get(kind)
        until, lapses_at = (before.snoozed_until or now, math.inf) if before else self._waits.get(kind, (now, now))
        alert = self._active[kind] = _Active(trouble, now, is_mild=trouble.voice is not Voice.REPEATS)
        if now < min(until, lapses_at) and not trouble.skips_wait:
            alert.due = alert.snoozed_until = until
        return [self._shown(kind) if alert.is_hushed or alert.due > now else self._sound(kind, now)]

    def reword(self, kind: AlertKind, message: str) -> None:
        if alert := self._active.get(kind):
            alert.trouble = replace(alert.trouble, message=message)

    def insist(self, kind: AlertKind, now: float) -> list[Alert]:
        """Sound an active alert now, if it is snoozed, or has gone quiet and has not just sounded."""
        alert = self._active[kind]
        is_quiet = alert.is_hushed and not (alert.heard and now - alert.heard[0] < _GRACE_S)
        return [self._sound(kind, now)] if is_quiet or alert.state is AlertState.SNOOZED else []

    def clear(self, kind: AlertKind, now: float, message: str, glucose_mgdl: float | None = None) -> list[Alert]:
        """A snooze ends with the trouble that it was for."""
        alert = self._active.pop(kind, None)
        if alert is None:
            return []
        if kind in _KEEP_THEIR_PACE and alert.heard:
            self._waits[kind] = (alert.heard[0] + 60 * REPEAT_MINUTES[kind], math.inf)
        elif self._waits.get(kind, (0, 0))[1] != math.inf:
            self._waits.pop(kind, None)
        if not alert.is_hushed:
            self._uncover(kind, alert, now)
        return [Alert(now, kind, AlertState.CLEARED, message, glucose_mgdl)]

    def snooze(self, kind: AlertKind, now: float, minutes: float) -> list[Alert]:
        """Silence one kind, for no longer than its limit. Zero minutes end a snooze."""
        alert = self._active.get(kind)
        until = now + 60 * min(max(minutes, 0), MAX_SNOOZE_MINUTES[kind])
        if kind in _LOWS and not (alert and alert.heard):
            return []
        if alert is None:
            self._waits[kind] = (until, now + _SNOOZED_AHEAD_S)
            return []
        alert.state, alert.changed_at, alert.snoozed_at, alert.snoozed_until = AlertState.SNOOZED, now, now, until
        alert.due = until if kind in REPEAT_MINUTES or not alert.heard else math.inf
        if alert.is_hushed:
            self._uncover(kind, alert, now)
        return [self._shown(kind)]

    @property
    def snoozed_at(self) -> dict[AlertKind, float]:
        return {kind: each.snoozed_at for kind, each in self._active.items() if each.snoozed_at is not None}

    @property
    def low_snoozed_until(self) -> float | None:
        """Until when the user wants to hear no more of the present low."""
        lows = (self._active[kind] for kind in _LOWS if kind in self._active)
        return max((each.due for each in lows if each.snoozed_at is not None), default=None)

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

    def _is_silent(self, kind: AlertKind) -> bool:
        """One trouble makes one noise: `low` is silent while `urgent_low` speaks for it."""
        cover = self._active.get(AlertKind.URGENT_LOW) if kind is AlertKind.LOW else None
        return self._active[kind].is_hushed or (cover is not None and not cover.is_hushed)

    def _uncover(self, kind: AlertKind, urgent: _Active, now: float) -> None:
        """`low` goes on in its own time from the last sound of `urgent_low`, and keeps to that one's snooze."""
        low = self._active.get(AlertKind.LOW)
        if kind is AlertKind.URGENT_LOW and low:
            low.due = max(low.due, urgent.changed_at + 60 * REPEAT_MINUTES[AlertKind.LOW], now)
            if urgent.snoozed_at is not None:
                low.due, low.snoozed_at = max(low.due, urgent.due), max(low.snoozed_at or -math.inf, urgent.snoozed_at)

    def _deadline_of(self, kind: AlertKind) -> float:
        alert = self._active[kind]
        if self._is_silent(kind):
            return math.inf
        return alert.due if alert.state is AlertState.SNOOZED else alert.due + _GRACE_S

    def _sound(self, kind: AlertKind, now: float) -> Alert:
        alert = self._active[kind]
        is_covered = self._is_silent(kind) and not alert.is_hushed
        alert.snoozed_at = alert.snoozed_until = None
        if alert.trouble.urgency is Urgency.NOTICE:
            alert.state, alert.changed_at = AlertState.RAISED, now
            return self._shown(kind)
        alert.state = AlertState.REPEATED if alert.heard else AlertState.RAISED
        alert.changed_at, alert.heard = now, (now, alert.trouble.cause)
        alert.due = now + 60 * REPEAT_MINUTES.get(kind, math.inf)
        return self._shown(kind, Urgency.NOTICE if is_covered else Urgency.WAKE)

    def _shown(self, kind: AlertKind, urgency: Urgency | None = None) -> Alert:
        alert = self._active[kind]
        trouble, until = alert.trouble, alert.snoozed_until or alert.trouble.waits_until
        urgency = urgency or (Urgency.NOTICE if self._is_silent(kind) else Urgency.WAKE)
        return Alert(
            alert.changed_at,
            kind,
            alert.state,
            trouble.message,
            trouble.glucose_mgdl,
            trouble.estimated,
            until,
            urgency,
        )
