"""Made-up people."""

import numpy as np

from edge import Kind
from tests.scenario import START, at
from training_export.comparison.person import Person

DAY = 1440


def person_of(events, name="someone"):
    return Person.from_events(name, lambda: events)


def seconds(*minutes):
    return START + 60 * np.array(minutes, float)


def every_row(person):
    return np.arange(len(person))


def life(seed, days, every=5, skipped=(), start=0):
    """A wandering trace that meals raise, with every other stream. `skipped` holds (from, to) minutes left unread."""
    random = np.random.default_rng(seed)
    events, level, rate = [], 140.0, 0.0
    for minute in range(start, start + int(days * DAY), 5):
        if random.random() < 0.02:
            grams = random.uniform(20, 80)
            rate += grams / 10
            events += [at(minute + 1, "carbs", grams), at(minute + 2, "bolus", grams / 10, random.choice([None, 40]))]
        if minute % 60 == 0:
            basal = at(minute, "basal_delivered", random.uniform(0.5, 1.5), 60)
            events.append(basal if seed % 2 else at(minute, "basal_rate", basal.value, random.choice([None, 90])))
            events += [
                at(minute, "steps", random.uniform(0, 2000), 60),
                at(minute, "heart_rate", 60 + 20 * basal.value),
            ]
        if minute % DAY == 600:
            events += [at(minute, "long_insulin", 10), at(minute, "exercise", 5, 30)]
        rate = 0.85 * rate + 0.01 * (140 - level) + random.normal(0, 1.5)
        level = float(np.clip(level + rate, 40, 400))
        if minute % every == 0 and not any(first <= minute < last for first, last in skipped):
            events.append(at(minute + random.integers(-9, 9) / 60, Kind.CGM, round(level)))
    return sorted(events, key=lambda event: event.time)
