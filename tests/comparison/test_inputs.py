import numpy as np
from numpy import nan
from numpy.testing import assert_allclose

from tests.comparison.people import DAY, every_row, life, person_of, seconds
from tests.scenario import at, trace
from training_export.comparison import features
from training_export.comparison.method import Training
from training_export.comparison.small_lstm import history


def test_an_extended_bolus_is_spread_over_its_duration():
    person = person_of([at(10, "bolus", 2), at(20, "bolus", 6, 60)])
    assert_allclose(person.bolus.between(seconds(0, 10, 20, 30, 80, 200)), [2, 0, 1, 5, 0])


def test_a_temporary_rate_overrides_the_basal_until_it_ends_or_is_replaced():
    rates = [(10, 1, None), (20, 0, 30), (100, 3, 60), (110, 2, 10)]
    person = person_of([at(minute, "basal_rate", rate, minutes) for minute, rate, minutes in rates])
    assert_allclose(person.basal_u_per_h(seconds(0, 15, 25, 55, 105, 115, 125, 170)), [nan, 1, 0, 1, 3, 2, 1, 1])


def test_delivered_basal_is_known_only_once_its_interval_has_ended():
    person = person_of([at(60, "basal_delivered", 0.4, 30), at(1000, "long_insulin", 12)])
    assert_allclose(person.basal_u_per_h(seconds(59, 61, 200, 1001, 1001 + DAY)), [nan, 0.8, nan, 0.5, nan])


def test_copies_codes_and_withdrawn_events_are_left_out_and_a_late_meal_counts_from_its_arrival():
    readings = [at(0, "cgm", 100), at(0.1, "cgm", 101), at(5, "cgm", 5), at(10, "cgm", 120, arrived=30)]
    person = person_of([*readings, at(15, "cgm", 300, withdrawn=16), at(0, "carbs", 40, arrived=20)])
    assert person.glucose.tolist() == [100, 120]
    assert_allclose(person.carbs.between(seconds(-1, 19, 21)), [0, 40])


def test_the_trees_see_a_gap_as_missing_and_a_slow_sensor_as_whole():
    person = person_of(trace([90]) + trace([100, 130], start=60, every=15))
    (row,) = features.table(person, np.array([2]), ["glucose"])
    assert row[0] == 130
    assert_allclose(row[1:25], [*[nan] * 9, 40, *[nan] * 11, 30, 20, 10])


def test_the_trees_see_the_hour_the_weekday_and_the_last_meal():
    person = person_of([at(-30, "carbs", 25), at(50, "carbs", 40), at(90, "cgm", 100)])
    (row,) = features.table(person, every_row(person), ["clock", "reports"])
    # 01:30 on a Monday.
    assert_allclose(row[:4], [1.5, 0, 40, 40])


def test_the_small_networks_see_twelve_hours_with_glucose_scaled():
    person = person_of([*trace([100, 110, 120]), at(4, "bolus", 3), at(9, "carbs", 50), at(0, "basal_rate", 0.7)])
    (steps,) = history(person, np.array([2]))
    assert steps.shape == (144, 4)
    assert_allclose(steps[-3:], [[1, 0, 0.7, 0], [1.1, 3, 0.7, 0], [1.2, 0, 0.7, 5]], rtol=1e-6)


def test_no_target_is_interpolated_and_people_weigh_the_same():
    steady, gappy = person_of(trace([100] * 900)), person_of(life(1, 2, skipped=[(300, 400)]))
    examples = Training([steady, gappy]).examples(lambda person, rows: rows, 600)
    assert (examples.now[:300] == 100).all()
    rows = examples.inputs[300:].astype(int)
    assert len(rows) == 300
    for column, minutes in enumerate([30, 60, 120]):
        apart_s = np.abs(gappy.times[rows, None] + 60 * minutes - gappy.times)
        assert apart_s.min(axis=1).max() <= 150
        assert_allclose(examples.truth[300:, column], gappy.glucose[apart_s.argmin(axis=1)])


def test_people_held_out_are_not_fitted_on():
    for count in (2, 7, 39):
        fitted, held_out = Training(range(count)).split()
        assert fitted.people and held_out.people
        assert sorted([*fitted.people, *held_out.people]) == list(range(count))
