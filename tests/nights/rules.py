"""The promises of docs/using/alerts.md, stated naively. Each rule yields what is wrong at one moment.

They share no code with the hub. `facts` holds the sounds up to the moment before; `sounds` are this moment's.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from tests.nights import escalation
from tests.nights.evidence import SLACK, Evidence
from tests.nights.facts import HOUR, LOWS, MINUTE, Facts

REPEATS = {"urgent_low": 5 * MINUTE, "low": 15 * MINUTE, "no_data": 30 * MINUTE, "sensor_fault": 30 * MINUTE}
#: A repeat may wait this long for a reading that is due.
GRACE = 30 + SLACK
#: The hub may take this long to notice that the pipeline has failed or mended.
PIPELINE_RETRY = HOUR
BLIND = ("no_data", "sensor_fault")


@dataclass
class Moment:
    facts: Facts
    seen: Evidence
    told: list
    sounds: dict
    status: dict

    def last_sound(self, *kinds):
        return max(self.facts.now if kind in self.sounds else self.facts.sounded[kind] for kind in kinds)


# What must ring.


def a_low_is_active(m):
    for kind in LOWS:
        if m.seen.sure_lows[kind] and kind not in m.facts.active:
            yield f"no {kind} for {m.seen.sure_lows[kind][0]}"


def a_low_sounds(m):
    facts = m.facts
    for kind in LOWS:
        lows = [low for low in m.seen.sure_lows[kind] if not m.seen.possibly_silent(low, kind)]
        if not lows or kind not in facts.active or (kind == "low" and "urgent_low" in facts.active):
            continue
        covering = {kind, "urgent_low"}
        if snoozes := [facts.snoozes[each] for each in covering & facts.snoozes.keys()]:
            since = max(snooze.since for snooze in snoozes)
            is_own = kind in facts.snoozes and len(snoozes) == 1
            if is_own and kind not in m.sounds and set(lows) & set(m.seen.new_falls(kind, since, surely=True)):
                yield f"a new fall to {lows[0].value} did not break through the snooze of {kind}"
            continue
        announced = covering & (facts.announced | m.sounds.keys())
        # One that was recovering at a restart keeps the pace that it had.
        announced = announced or facts.began[kind] == facts.started < facts.now
        if not announced and not (kind == "low" and facts.ended["urgent_low"] >= facts.began["low"]):
            yield f"{kind} is active for {lows[0]}, and has not sounded"
        elif facts.now > next_sound(m, kind) + GRACE:
            yield f"{kind} has not sounded again for {lows[0]}"


def next_sound(m, kind):
    """A low was silent under an urgent low: it may keep its pace from the end of that, and keeps to its snooze."""
    due = m.last_sound(kind, "urgent_low") + REPEATS[kind]
    if kind == "urgent_low":
        return due
    return max(due, m.facts.ended["urgent_low"] + REPEATS[kind], m.facts.snooze_ended["urgent_low"])


def blindness_is_active(m):
    if m.seen.surely_blind() and not m.facts.active & set(BLIND):
        yield f"no trusted reading is fresh, and only {sorted(m.facts.active)} is active"


def blindness_sounds(m):
    facts, seen = m.facts, m.seen
    if not seen.surely_blind() or not facts.active & set(BLIND) or facts.snoozes.keys() & set(BLIND):
        return
    trusted = [each for each in seen.sensed if each.value >= facts.settings.low + 30]
    if "no_data" in facts.active - facts.announced and trusted and facts.now - trusted[-1].time <= 90 * MINUTE + SLACK:
        return  # a short gap at a safe level is only a notice
    arrived = max(each.arrived for each in facts.standing.values() if not each.is_stick)
    last_sound = m.last_sound(*BLIND)
    if facts.now - arrived <= max(facts.settings.no_data_minutes, 45) * MINUTE and last_sound > 0:
        is_late = any(each.arrived - each.time > 5 * MINUTE for each in seen.sensed if each.arrived > arrived - HOUR)
        if is_late or any(code.value == 5 for code in seen.codes):
            return  # a lag, or a warm-up, is told once
    if facts.now - seen.sensed[-1].time > 24 * HOUR:
        return
    paced_from = max(last_sound, *(min(facts.snooze_ended[kind], facts.ended[kind]) for kind in BLIND))
    if last_sound < facts.pipeline_changed_at + 10 * MINUTE:  # its stand-in keeps a pace of its own
        paced_from = max(paced_from, min(facts.pipeline_changed_at + 10 * MINUTE, last_sound + 30 * MINUTE))
    if facts.now - paced_from > 30 * MINUTE + GRACE and not warming_up(m):
        yield "no trusted reading is fresh, and that has not sounded for 30 minutes"
    last = seen.readings[-1]
    went_dark_on_a_low = last.value < facts.settings.low and not last.is_stick and not seen.possibly_fresh(last)
    if went_dark_on_a_low and not facts.active & set(LOWS) and last_sound < last.arrived and not seen.codes:
        yield f"the low of {last} ended unread, and nothing has sounded in its place"


def warming_up(m):
    return any(code.value == 5 and m.facts.now - code.time < 150 * MINUTE for code in m.seen.codes)


def a_high_is_active(m):
    newest = [readings[-2:] for readings in m.seen.by_name.values()]
    if m.seen.surely_working() and not m.seen.sticks and "high" not in m.facts.active:
        recent = all(len(two) == 2 and m.facts.now - two[0].earliest < 10 * MINUTE for two in newest)
        if recent and all(each.value > m.facts.settings.high for two in newest for each in two):
            yield "every sensor has been high twice, and there is no high"


def a_failure_is_told(m):
    if m.facts.faults and "hub_fault" not in m.facts.active:
        yield f"no hub_fault for {m.facts.faults}"


# What must stay quiet.


def the_pipeline_holds(m):
    if m.facts.pipeline_changed_at < 0 and any("Forecasting has failed" in each for each in m.status["faults"]):
        yield "the pipeline threw by itself"


def a_low_needs_a_reading(m):
    for kind in LOWS:
        if kind in m.facts.active and not any(m.seen.possible_lows(kind, recovering=True)):
            yield f"{kind} is active, and no reading that stands bears it out"
        if kind in m.sounds and not any(m.seen.possible_lows(kind, recovering=False)):
            yield f"{kind} sounded, and no reading that stands is still low"


def a_lone_jump_waits(m):
    if "low" in m.sounds and m.facts.began["low"] == m.facts.now > m.facts.withdrawn_at:
        lows = list(m.seen.possible_lows("low", recovering=True))
        if lows and all(map(m.seen.surely_waiting, lows)):
            yield f"low sounded at once for {lows[0]}"


def a_snooze_holds(m):
    facts = m.facts
    for kind in m.sounds.keys() - {"hub_fault"}:
        for snoozed in {kind, "urgent_low"} if kind == "low" else {kind}:
            snooze = facts.snoozes.get(snoozed)
            if not snooze or not snooze.is_certain or not snooze.since < facts.now <= snooze.until - SLACK:
                continue
            if facts.withdrawn_at >= snooze.since or facts.ended[kind] >= snooze.since:
                continue
            if kind in BLIND and max(facts.ended["low"], facts.started) >= snooze.since:
                continue  # it may sound in place of a low that has ended unread
            if is_mild(snooze.said) and (not is_mild(m.sounds[kind]) or warm_up_is_overdue(m)):
                continue
            if kind == "no_data" and late_readings_have_stopped(m, snooze.since):
                continue  # the snooze was of the lag
            if kind not in LOWS or not m.seen.new_falls(kind, snooze.since, surely=False):
                yield f"{kind} sounded through the snooze of {snoozed}"


def warm_up_is_overdue(m):
    return any(code.value == 5 and m.facts.now - code.earliest >= 150 * MINUTE - SLACK for code in m.seen.codes)


def is_mild(message):
    return any(words in message for words in ("One sensor has failed", "warming up"))


def late_readings_have_stopped(m, since):
    last = m.seen.sensed[-1] if m.seen.sensed else None
    was_late = last and last.arrived - last.time >= 4 * MINUTE and last.arrived > since - 45 * MINUTE
    return was_late and m.facts.now - last.arrived >= m.facts.settings.no_data_minutes * MINUTE - SLACK


def nothing_milder_sounds(m):
    facts = m.facts
    if "low" in m.sounds and m.seen.sure_lows["urgent_low"]:
        yield "low sounded under an urgent low"
    if "low_soon" in m.sounds:
        if facts.active & set(LOWS):
            yield "low_soon sounded during a low"
        since = [each for each in m.seen.readings if each.time > facts.now - 20 * MINUTE]
        rising = len(since) > 1 and all(a.value < b.value and a.name == b.name for a, b in pairwise(since))
        was_snoozed = max(facts.snooze_ended[kind] for kind in LOWS) >= facts.began["low"]
        if rising and was_snoozed and since[0].value < facts.settings.low and facts.ended["low"] >= since[0].arrived:
            yield "low_soon sounded as a snoozed low recovered"


def repeats_keep_their_pace(m):
    facts = m.facts
    for kind in m.sounds.keys() & REPEATS.keys():
        last = facts.sounded[kind]
        excuses = [facts.started, facts.withdrawn_at, facts.snooze_ended[kind], facts.ended[kind]]
        if kind == "low":
            excuses += [facts.snooze_ended["urgent_low"], facts.ended["urgent_low"]]
        elif kind in BLIND and not any(each.value < facts.settings.low for each in m.seen.readings):
            excuses.pop()  # coming and going adds no noise
        elif kind in BLIND:
            excuses.append(facts.ended["low"])  # it sounds in place of a low that has ended unread
        if kind == "no_data" and last < facts.pipeline_changed_at + PIPELINE_RETRY:
            continue  # only a forecast can let a gap wait, so the pipeline and its stand-in keep different times
        is_early = facts.now - last < REPEATS[kind] - SLACK and max(excuses) < last
        if is_early and not (kind in LOWS and m.seen.new_falls(kind, last, surely=False)):
            yield f"{kind} sounded again after {facts.now - last:.0f} s"


def nothing_sounds_twice_at_once(m):
    for kind in m.sounds.keys() - {"hub_fault"}:
        if sum(alert.kind == kind and alert.sounds for alert in m.told) > 1:
            yield f"{kind} sounded twice"


def a_steady_lag_sounds_once(m):
    facts = m.facts
    last = facts.sounded["no_data"]
    if "no_data" in m.sounds and last > max(facts.started, facts.withdrawn_at, facts.ended["no_data"]):
        # Until the late readings have overtaken the last one that was on time, there are no new ones.
        since = [each for each in m.seen.sensed if each.time > last - HOUR - 20 * MINUTE]
        arrivals = sorted([facts.now, *(each.arrived for each in since)])
        lags = {round(each.arrived - each.stamp) for each in since}
        is_steady = len(lags) == 1 and max(lags) < HOUR and arrivals[0] <= last - 15 * MINUTE
        is_unbroken = all(later - earlier <= 5 * MINUTE + SLACK for earlier, later in pairwise(arrivals))
        if is_steady and is_unbroken and facts.snooze_ended["no_data"] < last:
            yield "no_data sounded again for readings that are steadily late"


def a_working_sensor_is_not_missed(m):
    if "no_data" in m.facts.active and (working := m.seen.surely_working()):
        yield f"no_data is active beside {working[0]}"


def a_sensor_fault_needs_a_cause(m):
    seen = m.seen
    if "sensor_fault" in m.sounds and not seen.codes:
        recent = [each for each in seen.sensed if each.time > seen.sensed[-1].time - 2 * HOUR]
        erratic = any(abs(a.value - b.value) >= 10 for a, b in pairwise(recent)) or m.facts.withdrawn_at > 0
        if not erratic and not any(map(seen.possibly_frozen, [*seen.by_name.values(), *seen.by_sensor.values()])):
            yield "sensor_fault sounded for sound readings"


def a_high_needs_a_reading(m):
    highs = [each for each in m.seen.readings if each.value > m.facts.settings.high - 20]
    is_recent = (m.seen.possibly_fresh(e) or m.seen.is_lagging(e) or m.facts.now - e.time <= 40 * MINUTE for e in highs)
    if "high" in m.sounds and not any(is_recent):
        yield "high sounded with no recent high reading"


# What is shown and said.


def status_agrees(m):
    facts, seen, glucose, last = m.facts, m.seen, m.status["glucose"], m.status["last_reading"]
    if (listed := {alert["kind"] for alert in m.status["alerts"]}) != facts.active:
        yield f"status lists {sorted(listed)}, and listeners were told {sorted(facts.active)}"
    if last and last["glucose"] not in {each.value for each in seen.readings}:
        yield f"status shows {last}, which does not stand"
    for kind in LOWS:
        if glucose is not None and glucose < seen.threshold(kind) and kind not in listed:
            yield f"status shows {glucose} and no {kind}"
        # Under a shared name, a later reading may have been the same sensor's.
        lows = [low for low in seen.sure_lows[kind] if low.is_stick or not seen.shares_name(low)]
        lows = [low for low in lows if not seen.possibly_a_copy(low, kind)]
        if lows and not (last and last["glucose"] < seen.threshold(kind)):
            yield f"status shows {last} during {kind}"
    if glucose is None and seen.sensed and not listed:
        yield "status shows neither glucose nor an alert"
    if glucose is not None and last["kind"] == "cgm" and "no_data" in listed and not listed & set(LOWS):
        yield f"status shows {last} as fresh, beside no_data"


def messages_are_true(m):
    shown = [(a["kind"], a["message"]) for a in m.status["alerts"] if m.seen.sure_lows.get(a["kind"])]
    for kind, message in [*shown, *((kind, m.sounds[kind]) for kind in m.sounds.keys() & {*LOWS, "high"})]:
        quoted = quoted_in(message, m.seen.readings, m.facts.settings.units)
        if not quoted:
            yield f"{message!r} quotes no reading that stands"
            continue
        age = re.search(r"(?:(\d+) h )?(\d+) min ago", message)
        said, within = (int(age[1] or 0) * HOUR + int(age[2]) * MINUTE, 90) if age else (0, 10 * MINUTE)
        if kind in LOWS and not any(e.earliest - within <= m.facts.now - said <= e.time + within for e in quoted):
            yield f"{message!r} does not give the age of {quoted[-1]}"
        if re.search("falling|rising|steady", message) and not any(has_trend(m.seen, each) for each in quoted):
            yield f"{message!r} gives a trend that is not known"


def quoted_in(message, readings, units):
    limit, number = re.search(rf"(under |over )?([\d.]+) {units}", message).groups()
    if limit:
        return [each for each in readings if (each.value <= 40 if limit == "under " else each.value >= 400)]
    if units == "mg/dL":
        return [each for each in readings if each.value == int(number)]
    return [each for each in readings if abs(each.value / 18.016 - float(number)) <= 0.05]


def has_trend(seen, reading):
    if reading.is_stick or not 40 <= reading.value <= 400:
        return False
    return any(0 < reading.time - each.time <= HOUR for each in seen.by_name[reading.name])


RULES = (
    a_low_is_active,
    a_low_sounds,
    blindness_is_active,
    blindness_sounds,
    a_high_is_active,
    a_failure_is_told,
    the_pipeline_holds,
    a_low_needs_a_reading,
    a_lone_jump_waits,
    a_snooze_holds,
    nothing_milder_sounds,
    repeats_keep_their_pace,
    nothing_sounds_twice_at_once,
    a_steady_lag_sounds_once,
    a_working_sensor_is_not_missed,
    a_sensor_fault_needs_a_cause,
    a_high_needs_a_reading,
    status_agrees,
    messages_are_true,
    *escalation.RULES,
)


def judge(facts, told, status):
    """Take in one moment, and return the name and complaint of each rule that it breaks."""
    facts.hear(told)
    facts.said = {alert.kind: alert.message for alert in told} | {a["kind"]: a["message"] for a in status["alerts"]}
    for kind in facts.snoozes.keys() & facts.said.keys():
        if is_mild(facts.said[kind]):
            facts.snoozes[kind].said = facts.said[kind]
    sounds = [alert for alert in told if alert.sounds]
    moment = Moment(facts, Evidence(facts), told, {alert.kind: alert.message for alert in sounds}, status)
    facts.household.hear(facts, moment.sounds)
    broken = [(rule.__name__, complaint) for rule in RULES for complaint in rule(moment)]
    facts.note_sounds(sounds)
    return broken
