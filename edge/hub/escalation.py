"""One trouble's way from route to route, and the form in which it is kept across a restart."""

from dataclasses import dataclass, field, replace

from edge.contracts.alerts import Alert, AlertKind, AlertState, Urgency
from edge.contracts.hub import Json
from edge.contracts.notifier import Call


def faults_in(alert: Alert) -> str:
    return alert.message if alert.kind is AlertKind.HUB_FAULT else ""


@dataclass(frozen=True, slots=True)
class Answer:
    time: float
    kind: AlertKind
    by: str
    #: For hub_fault, which faults were answered.
    faults: str = ""


@dataclass(slots=True)
class Attempt:
    call: Call
    time: float
    is_delivered: bool = False


@dataclass(slots=True)
class Escalation:
    call: Call
    #: When the trouble first sounded with no answer since. Repeats do not move this.
    since: float
    sounded_at: float
    attempts: dict[str, Attempt] = field(default_factory=dict)
    #: Every route that has been called, and those of them that have answered a test.
    reached: set[str] = field(default_factory=set)
    tested: set[str] = field(default_factory=set)
    #: Routes that were called for a low whose readings then stopped. They get this, whichever alerts they take.
    heirs: set[str] = field(default_factory=set)
    #: The routes that have delivered a call, and who has answered, in order.
    delivered: list[str] = field(default_factory=list)
    answered_by: list[str] = field(default_factory=list)
    #: The call is not of a new sounding, but takes over from a worse alert that has ended unanswered.
    is_successor: bool = False

    def saved(self) -> Json:
        alert = self.call.alert
        return {
            "kind": alert.kind,
            "time": alert.time,
            "token": self.call.token,
            "wakes": alert.sounds,
            "faults": faults_in(alert),
            "heirs": sorted(self.heirs),
            "since": self.since,
            "sounded_at": self.sounded_at,
            "reached": sorted(self.reached),
            "delivered": [name for name, a in self.attempts.items() if a.is_delivered and a.call.id == self.call.id],
        }

    @classmethod
    def restored(cls, saved: Json, alert: Alert, now: float, *, is_recovering: bool = False) -> "Escalation":
        """A low that is recovering does not ring again where it has been heard."""
        urgency = Urgency.WAKE if saved["wakes"] else Urgency.NOTICE
        call = Call(replace(alert, time=saved["time"], state=AlertState.RAISED, urgency=urgency), saved["token"])
        heard = replace(call, alert=replace(call.alert, urgency=Urgency.NOTICE)) if is_recovering else call
        attempts = {name: Attempt(heard, now, is_delivered=True) for name in saved["delivered"]}
        return cls(
            call, saved["since"], saved["sounded_at"], attempts, set(saved["reached"]), heirs=set(saved["heirs"])
        )
