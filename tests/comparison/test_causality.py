from dataclasses import replace

import numpy as np
import pytest

from tests.comparison.people import DAY, life, person_of, seconds
from tests.scenario import at
from training_export.comparison.catalogue import METHODS, build
from training_export.comparison.contest import forecast_person
from training_export.comparison.method import Method

# Personal fitting happens at minute 2880, and the cuts fall on both sides of it and at the edges of gaps.
ADAPTS_EVERY_DAYS = 2
EVENTS = life(7, 2.3, skipped=[(200, 300), (2950, 2990), (3050, 3200)])
CUTS = [303, 2893, 2948, 3203]


def another_future(cut):
    """The same up to the cut. One meal is dated before it, and typed in after it."""
    (time,) = seconds(cut)
    late = at(cut - 20, "carbs", 90, arrived=cut + 1)
    return [e for e in EVENTS if e.time <= time] + [late] + life(8, 0.1, start=cut + 2)


def largest_leak_mgdl(method, training):
    person = person_of(EVENTS)
    whole = forecast_person(method, person, training).mgdl
    assert np.isfinite(whole).mean() > 0.99
    leaks = []
    for number, cut in enumerate(CUTS):
        (time,) = seconds(cut)
        events = [e for e in EVENTS if e.time <= time] if number == 1 else another_future(cut)
        count = person.row_at(time)
        earlier = forecast_person(method, person_of(events), training).mgdl[:count]
        leaks.append(np.abs(np.nan_to_num(earlier) - np.nan_to_num(whole[:count])).max())
    return max(leaks)


@pytest.mark.parametrize("name", METHODS)
def test_cutting_or_changing_the_future_changes_no_earlier_forecast(name, training):
    method = build(name)
    method.fit(training)
    if method.adapts_every_days:
        method.adapts_every_days = ADAPTS_EVERY_DAYS
        assert method.adapted(replace(training, people=[person_of(EVENTS).part(0, 2 * DAY // 5 - 20)])) is not method
    # A batch of another size rounds 32-bit floats differently.
    assert largest_leak_mgdl(method, training) < 1e-3


class Peeks(Method):
    def __init__(self, peek):
        self._peek = peek

    def forecast(self, person, rows):
        return np.repeat(self._peek(person, person.times[rows])[:, None], 3, axis=1)

    def size_bytes(self):
        return 0


@pytest.mark.parametrize(
    "peek",
    [
        lambda person, now: person.glucose_at(now + 60),
        lambda person, now: person.carbs.between(now[:, None] + [0, 300])[:, 0],
        lambda person, now: np.full(len(now), person.glucose.mean()),
    ],
)
def test_the_check_catches_a_method_that_peeks(peek, training):
    assert largest_leak_mgdl(Peeks(peek), training) > 0.1


def test_personal_fitting_sees_only_readings_before_the_forecasts_that_it_serves(training):
    class Remembers(Peeks):
        adapts_every_days = 0.5

        def adapted(self, past):
            (own,) = past.people
            return Peeks(lambda person, now: now - own.times[-1])

    seconds_since_fitted = forecast_person(Remembers(lambda _, now: now * np.nan), person_of(EVENTS), training).mgdl
    assert np.nanmin(seconds_since_fitted) > 0
    assert np.nanmax(seconds_since_fitted) == pytest.approx(12 * 3600, abs=330)
