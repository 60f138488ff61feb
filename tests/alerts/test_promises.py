"""The promises in docs/using/alerts.md, each as a night that once broke it."""

import pytest

from tests.scenario import START, Story, at, calm, snooze, steady, trace

NAMES = pytest.mark.parametrize(("a", "b"), [("a", "b"), ("", "")], ids=["named", "unnamed"])


def messages(story, kind):
    return [each.message for each in story.alerts if each.kind == kind and each.sounds]


@NAMES
@pytest.mark.parametrize("offset_s", [-140, -10, 0, 10, 140])
def test_one_sensor_s_low_rings_at_its_pace_beside_another_in_range(a, b, offset_s):
    low = [at(5 * step + offset_s / 60, "cgm", 45, arrived=5 * step + 2.5, source=b) for step in range(24)]
    story = Story([*trace(steady(100, 25), start=-5, source=a), *low])
    assert [state for _, state in story.of("urgent_low")] == ["raised"] + ["repeated"] * 23
    assert story.sounded("urgent_low")[0] == 2.5
    assert story.sounded("low") == story.sounded("sensor_fault") == []
    assert story.pipeline.verdict(START + 60 * 118).reading.mgdl == 45


@NAMES
@pytest.mark.parametrize("every", [5, 15])
@pytest.mark.parametrize("offset_s", [10, 30, 50])
def test_a_faster_sensor_does_not_wipe_a_slower_one_s_low(a, b, every, offset_s):
    low = trace(steady(58, 120 // every), offset_s / 60, every, source=b)
    story = Story([*trace(steady(100, 130), -10, every=1, source=a), *low])
    assert story.sounded("low")[0] <= 1.01
    assert "low" in story.active and len(story.sounded("low")) <= 9


@NAMES
def test_a_snooze_holds_though_the_other_sensor_is_in_range(a, b):
    events = [*trace(steady(100, 14), source=a), *trace(steady(62, 14), start=0.2, source=b), snooze(6, "low", 45)]
    assert [round(minute) for minute in Story(events).sounded()] == [0, 51]


def test_a_low_ends_when_its_sensor_goes_stale_beside_one_that_works():
    story = Story([*trace(steady(100, 10), source="new"), at(1, "cgm", 39, source="old")])
    assert story.of("urgent_low")[-1] == (21, "cleared") and story.active == []


@pytest.mark.parametrize("withdrawn", [0.5, None])
def test_a_reading_dated_ahead_hides_no_low(withdrawn):
    story = Story([at(280 / 60, "cgm", 110, arrived=0, withdrawn=withdrawn), at(1, "cgm", 45, arrived=1)])
    assert story.sounded("urgent_low") == [1]


@pytest.mark.parametrize("kind", ["meter", "cgm"])
def test_a_low_dated_far_ahead_counts_as_of_its_arrival(kind):
    story = Story([at(6, kind, 42, arrived=0), at(11, kind, 100, arrived=5)])
    assert story.of("urgent_low") == [(0, "raised"), (5, "cleared")]


@pytest.mark.parametrize("last", [100, 60])
def test_a_snooze_of_no_data_ends_with_its_outage(last):
    story = Story(
        [at(0, "cgm", 120), snooze(21, "no_data", 180), *trace([*steady(100, 10), last], start=25)], until=100
    )
    assert story.sounded("no_data") == [20, 95]


@pytest.mark.parametrize(("last", "rings_at"), [(100, 50), (45, 42)])
def test_no_data_keeps_its_pace_unless_the_last_reading_was_low(last, rings_at):
    assert Story([at(0, "cgm", 120), at(22, "cgm", last)], until=55).sounded("no_data") == [20, rings_at]


def test_a_low_lasts_until_no_data_sounds_in_its_place():
    story = Story(trace([45]), until=125, no_data_minutes=120)
    assert story.of("urgent_low")[-1] == (120, "cleared") and story.sounded("no_data") == [120]
    snoozed = Story([*trace([45]), snooze(21, None, 180)], until=65)
    assert snoozed.of("low")[-1] == (60, "cleared") and snoozed.sounded("no_data") == [20, 60]


def test_late_readings_ring_with_their_age_and_the_lag_is_told_once():
    values = [*steady(110, 24), 95, 80, 66, 50]
    story = Story([at(5 * step, "cgm", value, arrived=5 * step + 22) for step, value in enumerate(values)], until=190)
    assert messages(story, "urgent_low")[0] == "Urgent low: 50 mg/dL 22 min ago, falling 16 every 5 min."
    assert "22 min late" in messages(story, "no_data")[0]
    assert story.sounded("no_data") == [22, 177], "and again when the late readings stop"


def test_undoing_a_mistyped_stick_brings_back_the_low_that_it_ended():
    story = Story([at(-2, "meter", 45, arrived=0), at(1, "meter", 145, withdrawn=2)])
    assert story.of("urgent_low") == [(0, "raised"), (1, "cleared"), (2, "raised")]


def test_a_low_stands_while_one_of_its_sticks_does():
    story = Story([at(0, "meter", 45), at(1, "meter", 48, withdrawn=4), at(3, "cgm", 100)])
    assert story.active == ["urgent_low", "low"] and "45 mg/dL" in story.pipeline.active_alerts[0].message


def test_deleting_a_false_reading_ends_its_alert():
    story = Story([*calm(110), at(0, "cgm", 40, withdrawn=1)], until=14)
    assert story.of("urgent_low") == [(0, "raised"), (1, "cleared")]


@pytest.mark.parametrize(("setting", "rings_after"), [(20, 20), (10, 10)])
def test_a_patchy_link_does_not_slow_no_data(setting, rings_after):
    events = [*calm(120), *trace([121, 122, 121, 122], every=15)]
    assert (45 + rings_after) in [m for m, state in Story(events, 80, no_data_minutes=setting).of("no_data")]


def test_a_snoozed_low_recovers_in_silence_and_a_new_fall_breaks_through():
    night = [*calm(85), *trace([80, 76, 72, 68, 66, 69, 71, 72, 71, 72, 73, 72, 73]), snooze(16, None, 60)]
    assert [minute for minute in Story(night).sounded() if minute > 16] == []
    fall = Story([*night[:-4], *trace([84, 79, 73], start=50), night[-1]])
    assert [minute for minute in fall.sounded("low_soon") if minute > 16] == [60]
    assert Story([*calm(72), *trace([66, 70, 77, 72, 65]), snooze(1, "low", 60)]).sounded("low") == [0, 20]


def test_a_low_keeps_to_the_snooze_of_the_urgent_low_that_it_recovers_from():
    assert Story([*trace([50, 56, 61, 63, 64, 65, 66, 67]), snooze(1, "urgent_low", 30)]).sounded() == [0, 31.5]


def test_a_doubted_low_shows_at_once_and_cannot_be_snoozed_unheard():
    story = Story([*calm(105), *trace([62, 61]), snooze(1, None, 60)])
    assert story.of("low") == [(0, "snoozed"), (5, "raised")]


def test_a_jump_that_keeps_coming_back_is_not_lone():
    assert Story([*calm(95), *trace([65, 95, 65])]).sounded("low") == [10]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (trace([60, 39]), "Urgent low: under 40 mg/dL."),
        (trace([39, 45]), "Urgent low: 45 mg/dL."),
        (trace([50]), "Urgent low: 50 mg/dL."),
        ([*calm(110), at(0, "meter", 50)], "Urgent low: 50 mg/dL."),
        ([at(-5, "meter", 90), at(0, "cgm", 50)], "Urgent low: 50 mg/dL."),
        (trace([380, 401]), "High: over 400 mg/dL."),
        (trace([58, 50]), "Urgent low: 50 mg/dL, falling 8 every 5 min."),
    ],
)
def test_a_trend_is_given_only_where_one_is_known(events, message):
    assert Story(events).pipeline.active_alerts[0].message == message


@pytest.mark.parametrize(("every", "told_at"), [(1, 121), (5, 125), (15, 135)])
def test_a_frozen_sensor_is_a_fault_and_is_not_forecast_from(every, told_at):
    story = Story([*calm(140, every=every), *trace([137] * (240 // every), every=every)])
    assert story.sounded("sensor_fault")[0] == told_at
    trusted, last = story.forecasts[120 // every + 2], story.forecasts[-1]
    assert (trusted.model, last.model) == ("lstm", "particle")
    assert last.q95[0] - last.q05[0] > 3 * (trusted.q95[0] - trusted.q05[0])
    assert not story.pipeline.verdict(last.time).is_current


@pytest.mark.parametrize("value", [39, 40, 400, 401])
def test_a_sensor_may_rest_at_its_limit(value):
    assert Story(trace([value] * 60)).of("sensor_fault") == []


@NAMES
@pytest.mark.parametrize("offset", [0.2, 2.3])
def test_the_forecast_follows_one_of_two_sensors_and_hands_over_without_a_swing(a, b, offset):
    old, new = trace(steady(118, 60), source=a), trace(steady(92, 60), start=120 + offset, source=b)
    story = Story([*old, *new])
    assert story.alerts == [] and len(story.notices) <= 1
    if a or offset > 1:
        assert max(abs(each.rate_mgdl_per_min) for each in story.forecasts) < 0.1
    assert story.forecasts[-1].mean[0] == pytest.approx(92, abs=3)


def test_the_forecast_leaves_a_frozen_sensor_for_a_sound_one():
    story = Story([*trace([137] * 60, source="old"), *trace(steady(100, 40), start=101, source="new")])
    assert story.sounded() == [125]
    assert story.pipeline.forecast.glucose_mgdl == 100 and story.pipeline.forecast.model == "lstm"


def test_a_new_sensor_s_warm_up_beside_the_old_one_is_no_alert():
    assert Story([*trace(steady(120, 30), source="old"), *trace([5] * 24, start=1, source="new")]).alerts == []


@NAMES
@pytest.mark.parametrize("late", [6, 8, 21])
def test_a_sensor_that_comes_late_rings_beside_one_that_is_on_time(a, b, late):
    low = [at(5 * step + 0.2, "cgm", 45, arrived=5 * step + late, source=b) for step in range(12)]
    story = Story([*trace(steady(100, 14), source=a), *low])
    assert story.sounded("urgent_low")[0] <= late + 5
    assert "cleared" not in [state for _, state in story.of("urgent_low")]


def test_a_slower_route_s_copy_of_a_low_that_is_over_rings_nothing():
    values = [*steady(82, 6), 74, 66, 84, 92, 99]
    slow = [at(5 * step, "cgm", value, arrived=5 * step + 6, source="b") for step, value in enumerate(values)]
    assert Story([*trace(values, source="a"), *slow, snooze(36, "low", 60)]).sounded("low") == [35]


def test_a_backlog_sent_a_reading_at_a_time_rings_only_for_how_it_ends():
    def sent(values):
        backlog = [at(5 * step, "cgm", value, arrived=50 + step / 100) for step, value in enumerate(values)]
        return Story(backlog, until=51).sounded("urgent_low")

    assert sent([90, 70, 50, 50, 70, 90, 95, 99, 101, 103]) == []
    assert sent([90, 70, 50]) == [pytest.approx(50.02 + 5 / 60)]


@pytest.mark.parametrize(
    ("events", "kind", "rings_at"),
    [
        ([*calm(120), *trace([5] * 6 + [10] * 6)], "sensor_fault", 30),
        ([at(5 * step - 22, "cgm", 120 + step % 2, arrived=5 * step) for step in range(8)], "no_data", 55),
    ],
    ids=["a warm-up fails", "late readings stop"],
)
def test_a_snooze_of_a_mild_trouble_does_not_cover_the_worse_one_after_it(events, kind, rings_at):
    assert Story([*events, snooze(11, kind, 180)], until=56).sounded(kind) == [0, rings_at]


def test_a_repeat_that_is_long_overdue_sounds_once_and_now():
    late = [at(minute - 40, "cgm", 120 + minute % 2, arrived=minute) for minute in (0, 5, 10, *range(45, 125, 5))]
    story = Story([*late, snooze(44, "no_data", 180)], until=141)
    assert [minute for minute in story.sounded("no_data") if minute > 44] == [140]


def test_a_high_that_is_old_is_not_raised_when_late_readings_catch_up_with_it():
    late = [at(minute - 40, "cgm", 100 + minute % 2, arrived=minute) for minute in range(60)]
    assert Story([*late, at(-15.1, "cgm", 401, arrived=-0.5)], no_data_minutes=10).sounded("high") == []


def test_a_high_stick_is_not_repeated_when_it_is_old():
    assert Story([at(0, "meter", 401), at(2, "cgm", 100)], until=121, no_data_minutes=120).sounded("high") == [0]


def test_a_low_is_active_with_every_urgent_low():
    on_time = trace([300, 300, 65, 300, 300, 300], start=-25)
    assert Story([*on_time, at(-19, "cgm", 45, arrived=1)]).active[:2] == ["urgent_low", "low"]


def test_a_low_whose_snooze_ran_out_under_an_urgent_one_is_no_longer_snoozed():
    story = Story([*trace([*steady(50, 8), 62]), snooze(1, "", 20)])
    assert [(each.kind, each.sounds, each.snoozed_until) for each in story.pipeline.active_alerts] == [
        ("low", True, None)
    ]


def test_noise_does_not_break_a_snooze():
    assert Story([*trace([66, 65, 71, 60, 67] * 10, every=1), snooze(0.5, "low", 60)]).sounded("low") == [0]


def test_low_soon_stays_quiet_as_a_low_recovers_that_has_outlasted_its_snooze():
    story = Story([*calm(75), *trace([66] * 8 + [69, 70, 71, 71, 72, 72]), snooze(1, "low", 30)])
    assert [minute for minute in story.sounded("low_soon") if minute > 0] == []


def test_a_lone_jump_waits_from_its_arrival():
    events = [at(5 * step, "cgm", value, arrived=5 * step + 1.5) for step, value in enumerate([110, 111, 110, 60, 111])]
    assert Story(events).sounded("low") == []


def test_two_unnamed_sensors_make_no_trend_between_them():
    story = Story([*trace(steady(100, 6)), *trace([45] * 6, start=-0.2)])
    assert not [message for message in messages(story, "urgent_low") if "falling" in message]


def test_low_soon_does_not_sound_for_a_jump_that_the_low_waits_on():
    story = Story([*calm(200), at(0, "cgm", 204, withdrawn=0.5), at(0, "cgm", 55, arrived=0.5)])
    assert story.active == ["low"] and story.sounded() == []
