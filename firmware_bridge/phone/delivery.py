"""Which alerts still need a person's answer, when to send them again, and when to stop relying on phones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from edge.alerts.types import Alert, AlertKind, AlertState
from firmware_bridge.phone.protocol import NumberedAlert

RESEND_INTERVAL_S = 15.0


@dataclass(slots=True)
class _Unanswered:
    #: An answer to the number before the newest counts too: it may have crossed a repeat on the air.
    sequences: tuple[int, ...]
    resend_at: float
    #: None once the alert has been reported overdue, until it repeats.
    overdue_at: float | None


class AlertDelivery:
    """Has no clock: `elapsed_s` is monotonic time, and methods return what must be indicated."""

    def __init__(self, first_sequence: int, answer_within_s: float) -> None:
        self.sequence = first_sequence
        self._answer_within_s = answer_within_s
        self._active: dict[AlertKind, NumberedAlert] = {}
        self._unanswered: dict[AlertKind, _Unanswered] = {}

    @property
    def active(self) -> list[NumberedAlert]:
        return list(self._active.values())

    @property
    def next_deadline_s(self) -> float | None:
        times = (time for wait in self._unanswered.values() for time in (wait.resend_at, wait.overdue_at))
        return min((time for time in times if time is not None), default=None)

    def update(self, active: Sequence[Alert], now: float, elapsed_s: float) -> list[NumberedAlert]:
        """Take the alerts that are active now, worst first, and return the changes."""
        before, self._active = self._active, {}
        changes = []
        for alert in active:
            numbered = before.pop(alert.kind, None)
            if numbered is None or _occasion(numbered.alert) != _occasion(alert):
                numbered = self._number(alert, sounding=alert.state.sounds)
                self._await_answer(numbered, elapsed_s)
                changes.append(numbered)
            self._active[alert.kind] = replace(numbered, alert=alert)
        for kind in before:
            self._unanswered.pop(kind, None)
            changes.append(self._number(Alert(now, kind, AlertState.CLEARED, ""), sounding=False))
        return changes

    def acknowledge(self, sequence: int) -> list[NumberedAlert]:
        """An answer to an alert that is over, or that has sounded anew since an earlier answer, changes nothing."""
        for kind, wait in self._unanswered.items():
            if sequence in wait.sequences:
                del self._unanswered[kind]
                self._active[kind] = self._number(self._active[kind].alert, sounding=False)
                return [self._active[kind]]
        return []

    def take_resends(self, elapsed_s: float) -> list[NumberedAlert]:
        due = [kind for kind, wait in self._unanswered.items() if wait.resend_at <= elapsed_s]
        for kind in due:
            self._unanswered[kind].resend_at = elapsed_s + RESEND_INTERVAL_S
        return [self._active[kind] for kind in due]

    def take_overdue(self, elapsed_s: float) -> list[Alert]:
        """The alerts that nobody answered in time: once for each time that they are raised or repeated."""
        overdue = []
        for kind, wait in self._unanswered.items():
            if wait.overdue_at is not None and wait.overdue_at <= elapsed_s:
                wait.overdue_at = None
                overdue.append(self._active[kind].alert)
        return overdue

    def _number(self, alert: Alert, *, sounding: bool) -> NumberedAlert:
        self.sequence = (self.sequence + 1) & 0xFFFF_FFFF
        return NumberedAlert(self.sequence, alert, sounding)

    def _await_answer(self, numbered: NumberedAlert, elapsed_s: float) -> None:
        kind = numbered.alert.kind
        if not numbered.sounding:
            self._unanswered.pop(kind, None)
        elif kind not in self._unanswered:
            self._unanswered[kind] = _Unanswered(
                (numbered.sequence,), elapsed_s + RESEND_INTERVAL_S, elapsed_s + self._answer_within_s
            )
        else:
            wait = self._unanswered[kind]
            wait.sequences = (wait.sequences[-1], numbered.sequence)
            if wait.overdue_at is None:
                wait.overdue_at = elapsed_s  # The phones have had their chance.


def _occasion(alert: Alert) -> tuple[float, AlertState, float | None]:
    return alert.time, alert.state, alert.snoozed_until
