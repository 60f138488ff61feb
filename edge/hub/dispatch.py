"""Whom to tell, and whom to hush. Pure: alerts, answers and the time go in, and each route's calls come out."""

import hmac
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import groupby

from edge.alerts.board import WORST_FIRST
from edge.contracts.alerts import BLIND_KINDS, FALL_KINDS, Alert, AlertKind, AlertState, Urgency, trouble_of
from edge.contracts.hub import Json
from edge.contracts.notifier import Call, RouteSettings
from edge.hub.escalation import Answer, Attempt, Escalation, faults_in

#: A route that has not delivered a call by then is taken to have failed.
DELIVERY_S = 10.0
#: A test gives each stage this long at most.
TEST_STAGE_S = 30.0
SAVED_VERSION = 1
# An alert that was unanswered at a restart goes on where it was if it is back within this time.
_CARRIED_S, _FORGOTTEN_S = 600.0, 3600.0
_ENDINGS_KEPT = 64


class Dispatch:
    def __init__(self, routes: Sequence[RouteSettings], new_token: Callable[[], str]) -> None:
        self.routes = sorted((route for route in routes if route.takes_alerts), key=lambda route: route.after_seconds)
        #: The routes that have failed or reach nobody.
        self.down: set[str] = set()
        #: By trouble: those that wait for an answer, and the answers to the others.
        self.open: dict[AlertKind, Escalation] = {}
        self.answers: dict[AlertKind, Answer] = {}
        self.last_test: Escalation | None = None
        #: When `settle` next has something to do.
        self.next_deadline = math.inf
        self._new_token = new_token
        self._endings: dict[str, str] = {}
        self._old_fault: tuple[Answer | Json | None, float] = None, 0.0
        self._carried: dict[AlertKind, tuple[float, float]] = {}

    def calls(self, route: str) -> list[Call]:
        calls = (each.attempts[route].call for each in self.open.values() if route in each.attempts)
        return sorted(calls, key=lambda call: WORST_FIRST.index(call.alert.kind))

    def attempt(self, route: str, call: Call) -> Attempt | None:
        escalation = self.open.get(trouble_of(call.alert.kind))
        attempt = escalation.attempts.get(route) if escalation else None
        return attempt if attempt and attempt.call.id == call.id else None

    def deliver(self, route: str, call: Call) -> bool:
        """Return whether that is news."""
        attempt = self.attempt(route, call)
        if attempt is None or attempt.is_delivered:
            return False
        attempt.is_delivered, delivered = True, self.open[trouble_of(call.alert.kind)].delivered
        delivered += [] if route in delivered else [route]
        return True

    def has_missed(self, route: str, called_by: float) -> bool:
        attempts = (each.attempts[route] for each in self.open.values() if route in each.attempts)
        return any(each.call.alert.sounds and not each.is_delivered and each.time <= called_by for each in attempts)

    def ending(self, token: str) -> str:
        return self._endings.get(token, "No longer active")

    def kind_of(self, token: str) -> AlertKind | None:
        """The alert that `token` can still answer."""
        given = token.encode(errors="replace")
        calls = (each.call for each in self.open.values())
        return next((call.alert.kind for call in calls if hmac.compare_digest(call.token.encode(), given)), None)

    def hear(self, changes: Sequence[Alert], active: Sequence[Alert], now: float) -> None:
        """Take changes in the alerts, after which `active` are the active ones. Then call `settle`."""
        for alert in changes:
            if alert.state.sounds:
                # A low that is only a notice is spoken for by an urgent one.
                if (alert.sounds or alert.kind is not AlertKind.LOW) and not self._resumes_fault(alert, now):
                    self._sound(alert, now)
            else:
                self._silence(alert, active, now)

    def answer(self, kind: AlertKind, by: str, now: float) -> Answer | None:
        """None if `kind` is not what waits for an answer. A test goes on to the routes that it has not tried."""
        trouble = trouble_of(kind)
        escalation = self.open.get(trouble)
        if escalation is None or escalation.call.alert.kind is not kind:
            return None
        answer = self.answers[trouble] = Answer(now, kind, by, faults_in(escalation.call.alert))
        escalation.answered_by.append(by)
        self._hush(escalation, f"Answered on {by}")
        if kind is AlertKind.TEST and any(each.name not in escalation.reached for each in self.routes):
            escalation.tested |= escalation.reached
            escalation.call = replace(escalation.call, token=self._new_token())
        else:
            del self.open[trouble]
        return answer

    def settle(self, active: Sequence[Alert], now: float, minute_of_day: int | None) -> None:
        """Call whoever is due."""
        self.next_deadline = math.inf
        for trouble, escalation in self.open.items():
            if _is_recovering(trouble, active):
                continue  # nobody else is woken for it
            call = escalation.call
            if present := next((alert for alert in active if alert.kind is call.alert.kind), None):
                call = replace(call, alert=replace(call.alert, message=present.message))
            routes = self._routes_for(escalation, minute_of_day)
            passes_on_at = now if call.alert.kind is AlertKind.TEST else math.inf
            for _, stage in groupby(routes, key=lambda route: route.after_seconds):
                passes_on_at = min([self._call(route, escalation, call, passes_on_at, now) for route in stage])

    def _routes_for(self, escalation: Escalation, minute_of_day: int | None) -> list[RouteSettings]:
        """Someone who has been called stays with the trouble past their hours, and a low seeks any route that works."""
        alert = escalation.call.alert
        taking = [route for route in self.routes if route.name in escalation.heirs or _takes(route, alert)]
        on_duty = [route for route in taking if route.name in escalation.reached or route.is_on_duty(minute_of_day)]
        all_failed = alert.kind in FALL_KINDS and on_duty and all(route.name in self.down for route in on_duty)
        if all_failed and (spare := next((route for route in taking if route not in on_duty), None)):
            escalation.reached.add(spare.name)
            return self._routes_for(escalation, minute_of_day)
        return taking if alert.kind is AlertKind.TEST else on_duty

    def _call(self, route: RouteSettings, escalation: Escalation, call: Call, passed_at: float, now: float) -> float:
        """Call the route if it is due, and return when it passes the alert on to the next stage."""
        name, is_test = route.name, call.alert.kind is AlertKind.TEST
        if name in escalation.tested:
            return now
        attempt = escalation.attempts.get(name)
        if attempt is None or attempt.call.id != call.id:
            due = min(self._due(route, escalation), passed_at)
            if route.is_short_form and escalation.is_successor:
                return math.inf
            if due > now:
                self.next_deadline = min(self.next_deadline, due)
                return math.inf
            attempt = escalation.attempts[name] = Attempt(call, now)
            escalation.reached.add(name)
        elif call.alert.sounds and not attempt.call.alert.sounds:
            attempt.call = call  # a low that seemed to be recovering at a restart goes on
        if name in self.down:
            return now
        return attempt.time + (DELIVERY_S if not attempt.is_delivered else TEST_STAGE_S if is_test else math.inf)

    def _due(self, route: RouteSettings, escalation: Escalation) -> float:
        alert = escalation.call.alert
        if not route.is_short_form:
            return -math.inf if route.name in escalation.reached else escalation.since + route.after_seconds
        has_no_phone = any(each.is_short_form and each.name in self.down for each in self.routes)
        if has_no_phone or not route.after_seconds or alert.kind is AlertKind.TEST:
            return -math.inf
        return escalation.sounded_at + route.after_seconds

    def _sound(self, alert: Alert, now: float) -> None:
        trouble = trouble_of(alert.kind)
        escalation = self.open.get(trouble)
        if escalation and escalation.call.alert.sounds and alert.kind is not AlertKind.TEST:
            if not alert.sounds:
                return
            if escalation.call.alert.kind is AlertKind.LOW_SOON and self._skips_first_stage(escalation, alert):
                escalation.since = now
            is_repeat = escalation.call.alert.kind is alert.kind
            escalation.call = Call(alert, escalation.call.token if is_repeat else self._new_token())
            escalation.sounded_at, escalation.is_successor = now, False
            return
        since, carried_until = self._carried.pop(trouble, (now, now))
        self.open[trouble] = Escalation(Call(alert, self._new_token()), since if now < carried_until else now, now)
        self.answers.pop(trouble, None)
        if trouble is AlertKind.TEST:
            self.last_test = self.open[trouble]

    def _skips_first_stage(self, escalation: Escalation, alert: Alert) -> bool:
        """Whether those who are first to hear of `alert` do not take the one before, and so could not answer it."""
        taking = [route for route in self.routes if _takes(route, alert)]
        first = [route for route in taking if route.after_seconds == taking[0].after_seconds]
        return not any(_takes(route, escalation.call.alert) for route in first)

    def _silence(self, alert: Alert, active: Sequence[Alert], now: float) -> None:
        trouble, is_over = trouble_of(alert.kind), alert.state is AlertState.CLEARED
        remaining = {each.kind: each for each in active if trouble_of(each.kind) is trouble}
        if not remaining:
            self.answers.pop(trouble, None)
        if (escalation := self.open.get(trouble)) is None:
            return
        # A low keeps to the snooze of an urgent one.
        kinds = FALL_KINDS if alert.kind is AlertKind.URGENT_LOW and not is_over else (alert.kind,)
        # An alert that ends with no reading says why in words that hold no value.
        why = alert.message if alert.glucose_mgdl is None else "It is no longer urgent" if remaining else "It is over"
        self._hush(escalation, why if is_over else "Snoozed", kinds)
        if escalation.call.alert.kind not in kinds:
            return
        low = remaining.get(AlertKind.LOW) if is_over else None
        if low and (low.state.sounds or (low.snoozed_until or now) <= now):
            escalation.call = Call(
                replace(low, time=now, state=AlertState.REPEATED, urgency=Urgency.WAKE), self._new_token()
            )
            escalation.is_successor = True
            return
        del self.open[trouble]
        blind = next((each for each in active if each.kind in BLIND_KINDS), None)
        if blind and is_over and alert.glucose_mgdl is None and alert.kind in FALL_KINDS[:2]:
            if blind.kind not in self.open:
                self._sound(replace(blind, time=now, state=AlertState.REPEATED, urgency=Urgency.WAKE), now)
            heir = self.open[blind.kind]
            heir.heirs |= {each.name for each in self.routes if not each.is_short_form} & escalation.reached
            heir.reached |= heir.heirs

    def _hush(self, escalation: Escalation, why: str, kinds: Collection[AlertKind] = tuple(AlertKind)) -> None:
        for name, attempt in list(escalation.attempts.items()):
            if attempt.call.alert.kind in kinds:
                self._endings[attempt.call.token] = why
                del escalation.attempts[name]
        self._endings = dict(list(self._endings.items())[-_ENDINGS_KEPT:])

    def shift(self, seconds: float) -> None:
        """The hub's clock has been moved. A call keeps its time, which is part of its identity."""
        for escalation in self.open.values():
            escalation.since += seconds
            escalation.sounded_at += seconds
            for attempt in escalation.attempts.values():
                attempt.time += seconds
        self.answers = {trouble: replace(each, time=each.time + seconds) for trouble, each in self.answers.items()}
        self._carried = {trouble: (since + seconds, end + seconds) for trouble, (since, end) in self._carried.items()}

    def save(self) -> Json:
        return {
            "version": SAVED_VERSION,
            "answers": [[each.time, each.kind, each.by, each.faults] for each in self.answers.values()],
            "open": [each.saved() for each in self.open.values()],
        }

    def resume(self, saved: Json, active: Sequence[Alert], unheard: Collection[AlertKind], now: float) -> None:
        """Go on after a restart. `unheard` are the alerts that fell due while the daemon was down."""
        is_readable = saved.get("version") == SAVED_VERSION
        answers = (
            [Answer(time, AlertKind(kind), *rest) for time, kind, *rest in saved["answers"]] if is_readable else []
        )
        waiting = {AlertKind(each["kind"]): each for each in saved["open"]} if is_readable else {}
        # The hub finds its faults again only after it has started.
        answered = next((each for each in answers if each.faults), None)
        self._old_fault = answered or waiting.get(AlertKind.HUB_FAULT), now + _CARRIED_S
        for kind, each in waiting.items():
            if each["wakes"] and (now - each["sounded_at"] < _FORGOTTEN_S or kind in unheard):
                self._carried[trouble_of(kind)] = each["since"], now + _CARRIED_S
        for alert in reversed([each for each in active if each.state.sounds]):
            trouble, before = trouble_of(alert.kind), waiting.get(alert.kind)
            answer = next((each for each in answers if trouble_of(each.kind) is trouble), None)
            if answer and alert.kind not in unheard and answer.time >= alert.time - 1:
                self.answers[trouble] = answer
            elif before and alert.kind not in unheard:
                is_recovering = _is_recovering(trouble, active)
                self.open[trouble] = Escalation.restored(before, alert, now, is_recovering=is_recovering)
                self._carried.pop(trouble, None)
            elif alert.sounds or (alert.kind in unheard and trouble is not AlertKind.LOW):
                self._sound(replace(alert, time=now, state=AlertState.RAISED, urgency=Urgency.WAKE), now)

    def _resumes_fault(self, alert: Alert, now: float) -> bool:
        old, until = self._old_fault
        if old is None or now >= until or alert.kind is not AlertKind.HUB_FAULT:
            return False
        faults = old.faults if isinstance(old, Answer) else old["faults"]
        if not set(alert.message.split(". ")) <= set(faults.split(". ")):
            self._old_fault = None, 0.0
        elif isinstance(old, Answer):
            self.answers[alert.kind] = old
        elif alert.kind not in self.open and alert.kind not in self.answers:
            self.open[alert.kind] = Escalation.restored(old, alert, now)
            self._carried.pop(alert.kind, None)
        return self._old_fault[0] is not None


def _is_recovering(trouble: AlertKind, active: Sequence[Alert]) -> bool:
    return trouble is AlertKind.LOW and not any(a.kind in FALL_KINDS and a.urgency is Urgency.WAKE for a in active)


def _takes(route: RouteSettings, alert: Alert) -> bool:
    takes_notices = not route.after_seconds and not route.is_short_form
    return (route.alerts is None or alert.kind in route.alerts) and (alert.sounds or takes_notices)
