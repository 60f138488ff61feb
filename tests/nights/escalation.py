"""Who must be ringing and who must not, stated naively for a household of three routes."""

import math

from tests.nights.evidence import SLACK

#: Each route's `after_seconds`.
ROUTES = {"bedside": 0, "partner": 120, "carer": 420}


def trouble_of(kind):
    return "low" if kind in ("low_soon", "low", "urgent_low") else kind


class Household:
    def __init__(self):
        #: By trouble: the earliest time from which it may have gone unanswered, and the time from which it surely has.
        self.possibly_since, self.surely_since = {}, {}
        self.broken, self.missing_since = set(), {}
        #: When each route was last broken.
        self.broken_at = dict.fromkeys(ROUTES, -math.inf)
        #: The first moment after a restart repeats what is active, answered or not.
        self.has_restarted = False

    def answer(self, kinds):
        for kind in kinds:
            self.possibly_since.pop(trouble_of(kind), None)
            self.surely_since.pop(trouble_of(kind), None)

    def snooze(self, kind):
        self.surely_since.pop(trouble_of(kind), None) if kind else self.surely_since.clear()

    def restart(self, *, may_forget):
        self.has_restarted, self.broken = True, set()
        if may_forget:
            self.surely_since.clear()
            # It may go by an older journal, in which nobody had answered.
            self.possibly_since = dict.fromkeys(("low", "no_data", "sensor_fault", "high", "hub_fault"), -math.inf)

    def hear(self, facts, sounds):
        self.broken_at |= dict.fromkeys(self.broken, facts.now)
        for kind in sounds:
            self.possibly_since.setdefault(trouble_of(kind), facts.now)
            if not self.has_restarted:
                self.surely_since.setdefault(trouble_of(kind), facts.now)
        active = set(map(trouble_of, facts.active))
        for trouble, since in list(self.surely_since.items()):
            if trouble not in active or trouble in map(trouble_of, facts.snoozes) or facts.ended[trouble] >= since:
                del self.surely_since[trouble]
        if self.has_restarted:
            # What fell due while the hub was down rings now.
            for trouble in active:
                self.possibly_since.setdefault(trouble, facts.now)
        elif facts.now - facts.started > 600:
            self.possibly_since = {trouble: at for trouble, at in self.possibly_since.items() if trouble in active}
        self.has_restarted = False


def ringing(m):
    return {each["name"]: {trouble_of(c["kind"]) for c in each["calls"] if c["wakes"]} for each in m.status["routes"]}


def an_unanswered_alert_is_passed_on(m):
    home, calls = m.facts.household, ringing(m)
    for trouble, since in home.surely_since.items():
        is_showing = any(not m.seen.possibly_silent(low, "low") for low in m.seen.sure_lows["low"])
        if trouble == "hub_fault" or (trouble == "low" and not (is_showing and "low" in m.facts.active)):
            continue
        is_passed_on = False
        for name, after_s in ROUTES.items():
            is_due = not after_s or is_passed_on or m.facts.now - since >= after_s + SLACK
            if is_due and trouble not in calls[name]:
                yield f"{name} is not called for {trouble}, unanswered for {m.facts.now - since:.0f} s"
            is_passed_on = is_due and name in home.broken


def nobody_is_woken_early(m):
    home, earlier = m.facts.household, None
    low_ended = max(m.facts.ended["low"], m.facts.ended["urgent_low"])
    for name, troubles in ringing(m).items():
        for trouble in troubles:
            since = home.possibly_since.get(trouble)
            if trouble in ("no_data", "sensor_fault") and low_ended > m.facts.ended[trouble]:
                continue  # it may have taken over from an unanswered low
            if since is None:
                yield f"{name} is called for {trouble}, which is answered or has not sounded"
            elif m.facts.now - since < ROUTES[name] - SLACK and home.broken_at[earlier] < since:
                yield f"{name} is called for {trouble} after only {m.facts.now - since:.0f} s"
        earlier = name


def a_route_that_costs_an_alert_is_a_fault(m):
    home = m.facts.household
    for route in m.status["routes"]:
        name = route["name"]
        if name not in home.broken or not any(call["wakes"] and not call["delivered"] for call in route["calls"]):
            home.missing_since.pop(name, None)
            continue
        last_sound = max([*m.facts.sounded.values(), m.facts.now if m.sounds else 0])
        since = max(home.missing_since.setdefault(name, m.facts.now), last_sound)
        if m.facts.now - since > 2 + SLACK and "hub_fault" not in m.facts.active:
            yield f"{name} has missed an alert, and there is no hub_fault"


RULES = (an_unanswered_alert_is_passed_on, nobody_is_woken_early, a_route_that_costs_an_alert_is_a_fault)
