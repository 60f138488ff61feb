"""Sensors that overlap, freeze or lag, at every interval."""

import random
from itertools import pairwise

import pytest

from tests.scenario import START, Story, at, calm, snooze, steady, trace


def noisy(level, count, spread=2):
    noise = random.Random(level)
    return [level + noise.randint(-spread, spread) for _ in range(count)]


def late(values, lags, every=5):
    return [
        at(every * i, "cgm", v, arrived=every * i + lag) for i, (v, lag) in enumerate(zip(values, lags, strict=True))
    ]


@pytest.mark.parametrize(("old", "new"), [(15, 15), (15, 5), (5, 15), (5, 1), (1, 15)])
@pytest.mark.parametrize("offset", [0, 2, 4.6, 7, 11])
def test_unnamed_sensors_of_any_interval_overlap_in_silence(old, new, offset):
    events = [*trace(noisy(135, 360 // old), every=old), *trace(noisy(105, 280 // new), 120 + offset, new)]
    story = Story(events)
    assert story.sounded() == []
    assert sum(abs(a.expected_mgdl - b.expected_mgdl) > 15 for a, b in pairwise(story.forecasts)) <= 6


def test_two_slow_unnamed_sensors_make_no_trend_between_them():
    story = Story([*trace(steady(100, 4), every=15), *trace(steady(50, 3), start=7, every=15)])
    assert not [each for each in story.alerts if "falling" in each.message and each.time > START + 60 * 20]


def test_the_other_unnamed_sensor_does_not_take_back_a_jump():
    story = Story([*trace(steady(104, 4)), *trace([60, 61, 60], start=2.5)])
    assert story.of("low") == [(2.5, "snoozed"), (7.5, "raised")]


@pytest.mark.parametrize("every", [5, 15])
def test_an_unnamed_frozen_sensor_is_told_soon_after_the_one_beside_it_stops(every):
    story = Story([*trace([137] * (420 // every), every=every), *trace(noisy(110, 50), start=52)])
    assert 297 < story.sounded("sensor_fault")[0] <= 300 + 3 * every


def test_a_fall_is_foreseen_beside_an_unnamed_frozen_sensor():
    fall = [*noisy(130, 36), *range(124, 63, -6)]
    story = Story([*trace([137] * 72), *trace(fall, start=122)])
    assert story.sounded("low_soon")[0] <= story.sounded("low")[0] - 5


def test_a_gap_after_a_frozen_sensor_is_not_called_safe():
    assert Story(trace([137] * 26), until=150, quiet_gaps=True).sounded("no_data") == [145]


def test_a_gap_is_not_called_safe_on_a_reading_that_is_withdrawn():
    events = [*calm(80), at(0, "cgm", 200), at(5, "cgm", 200, withdrawn=30)]
    assert Story(events, until=40, quiet_gaps=True).sounded("no_data") == [30]


def test_a_frozen_sensor_s_second_route_is_no_sound_sensor():
    story = Story([*trace([137] * 27, source="a"), *trace([137] * 27, start=0.1, source="b")])
    assert ["only 137" in each.message for each in story.alerts] == [True]


def test_a_snooze_of_a_frozen_sensor_holds_across_a_gap():
    events = [*trace([137] * 27), snooze(131, "sensor_fault", 120), *trace([137] * 6, start=170)]
    assert Story(events).sounded("sensor_fault") == [125]


@pytest.mark.parametrize(("every", "lag", "wavers"), [(5, 14.8, 0.5), (5, 22, 2), (15, 45, 0), (5, 55, 0), (1, 19, 1)])
def test_a_lag_is_told_once(every, lag, wavers):
    noise, count = random.Random(1), 480 // every
    story = Story(late(noisy(120, count), [lag + noise.uniform(-wavers, wavers) for _ in range(count)], every))
    assert len(story.sounded()) == 1


def test_a_snoozed_low_stays_snoozed_between_readings_that_are_nearly_an_hour_late():
    story = Story([*late([90, 75, *steady(60, 6)], [50] * 8, every=15), snooze(81, "low", 60)])
    assert story.of("low")[:3] == [(80, "raised"), (81, "snoozed"), (141, "repeated")]


def test_a_new_fall_breaks_a_snooze_though_it_is_dated_before_it():
    story = Story([*late([64, 65, 64, 78, 79, 62], [30] * 6), snooze(36, "low", 60)])
    assert story.sounded("low") == [30, 55]


def test_every_other_reading_alike_is_no_frozen_sensor():
    events = [at(-5, "cgm", 150), *trace([120, 121] * 15 + [120]), at(160, "cgm", 120), at(220, "cgm", 120)]
    assert Story(events).of("sensor_fault") == []


def test_an_erratic_sensor_is_a_fault_though_each_reading_comes_twice():
    values = [170, 85, 150, 75, 185, 100, 165, 80, 145, 95]
    assert len(Story([*calm(120), *trace(values), *trace(values, start=0.1)]).sounded("sensor_fault")) == 1


@pytest.mark.parametrize(
    "glitch",
    [[(0, 120), (3, 62), (5, 121)], [(0, 120), (2, 62), (3, 119), (5, 121)], [(0, 62), (2, 118), (5, 121)]],
    ids=["a scan", "a scan and another", "a reading and a scan"],
)
def test_a_glitch_among_scans_rings_nothing(glitch):
    story = Story([*calm(120), *(at(minute, "cgm", mgdl) for minute, mgdl in glitch), *trace(steady(120, 6), 10)])
    assert story.sounded() == [] and story.active == []


def test_a_scan_does_not_hide_the_next_reading_from_the_forecast():
    story = Story([*calm(115, every=15), at(0, "cgm", 93), at(1, "cgm", 80), at(15, "cgm", 71)])
    assert story.sounded("low_soon") and story.pipeline.forecast.mean[5] < 75


def test_scans_that_run_ahead_of_a_fall_are_no_sensor_to_hand_over_to():
    fall = [(0, 121), (1.7, 112), (5, 105), (5.7, 84), (10, 91), (10.7, 75), (15, 80)]
    story = Story([*calm(140), *(at(minute, "cgm", mgdl) for minute, mgdl in fall)])
    assert story.forecasts[-1].expected_mgdl > 80 and story.sounded("low_soon")


def test_no_data_sounds_once_when_a_low_ends_unread_just_after_it():
    slow = late([72, 71, 72, 71], [21] * 4, every=15)
    on_time = trace(steady(90, 15), start=5, source="a")
    low = [at(5 * step, "cgm", 68 - step % 2, arrived=5 * step + 40.1, source="b") for step in range(8)]
    story = Story([*slow, *on_time, *low], until=90, no_data_minutes=10)
    assert story.of("low")[-1] == (pytest.approx(85.1), "cleared") and story.sounded("no_data") == [85]


def test_a_small_lag_leaves_a_safe_gap_quiet():
    story = Story(late(noisy(130, 24), [6] * 24), until=140, quiet_gaps=True)
    assert story.active == ["no_data"] and story.sounded() == []


@pytest.mark.parametrize("seed", range(4))
def test_a_fast_sensor_s_noise_is_no_new_fall_as_a_snoozed_low_recovers(seed):
    noise = random.Random(seed)
    rising = [60 + minute / 3 + noise.uniform(-4, 4) for minute in range(60)]
    story = Story([*calm(75, every=1), *trace([60] * 5 + rising, every=1), snooze(1, "low", 60)])
    assert [minute for minute in story.sounded("low_soon") if minute > 0] == []


def test_a_recovering_low_is_shown_with_its_own_sensor():
    story = Story([*trace([66, 64, 72], source="a"), *trace(steady(131, 3), start=1, source="b")])
    assert story.active == ["low"] and story.pipeline.verdict(START + 60 * 11).reading.mgdl == 72
