"""The rules at their edges, with answers worked out on paper."""

import numpy as np
import pytest

from edge import scoring
from edge.scoring import baselines
from edge.scoring.comparison import share_of


def trace(*glucose, step_minutes=5):
    return np.arange(len(glucose)) * step_minutes * 60.0, np.array(glucose, dtype=float)


@pytest.mark.parametrize(
    ("glucose", "onsets_minutes"),
    [
        ((90, 69, 69, 90, 90), []),
        ((90, 70, 70, 70, 70), []),
        ((90, 69, 69, 69, 90), [5]),
        ((60, 60, 60, 70, 70, 60, 60, 60), [0]),
        ((60, 60, 60, 70, 70, 70, 60, 60, 60), [0, 30]),
        ((60,), []),
        ((), []),
    ],
)
def test_a_low_takes_15_minutes_to_start_and_to_end(glucose, onsets_minutes):
    assert (scoring.low_onsets(*trace(*glucose)) / 60).tolist() == onsets_minutes


def test_a_low_runs_through_a_short_recovery():
    assert scoring.find_lows(*trace(90, 65, 60, 65, 72, 50, 80, 90, 99)) == [scoring.Low(300, 1800, 50)]


def test_a_long_gap_ends_a_low_and_is_not_sensor_time():
    times = np.array([0, 5, 10, 56, 61, 66]) * 60.0
    assert scoring.low_onsets(times, np.full(6, 60.0)).tolist() == [0, 56 * 60]
    assert scoring.sensor_days(times) == pytest.approx(20 / 1440)


def test_the_risk_label_covers_the_30_minutes_before_an_onset():
    times = np.array([29, 30, 59, 60]) * 60.0
    assert scoring.low_starts_within(times, np.array([3600.0])).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("lead", "warned", "early"), [(3, 0, 0), (4, 1, 0), (13, 1, 0), (14, 1, 1), (60, 1, 1), (61, 0, 0)]
)
def test_a_warning_counts_from_4_to_60_minutes_ahead(lead, warned, early):
    times, glucose = trace(*[100] * 20, 60, 60, 60)
    score = scoring.score_alerts(times, glucose, [(100 - lead) * 60])
    assert (score.lows, score.lows_warned, score.lows_warned_15) == (1, warned, early)
    assert score.false_alerts == (lead > 60)


def test_with_no_lows_no_share_is_claimed():
    score = scoring.score_alerts(*trace(100, 100), [])
    assert (score.warned, score.median_lead_minutes, score.false_per_day) == (None, None, 0)


def test_a_missing_forecast_counts_as_the_reading_held():
    times, glucose = trace(100, 103, 107, step_minutes=30)
    score = scoring.score_forecast(times, glucose, 30, np.array([103, np.nan, 0]))
    assert (score.count, score.mae_mgdl, score.rmse_mgdl) == (2, 2, pytest.approx(8**0.5))
    assert scoring.score_forecast(times, glucose, 120, glucose) is None


def test_explained_variance_is_scored_on_the_last_third():
    glucose = np.array([90.0, 110, 90, 110, 120, 80])
    assert scoring.explained_variance(glucose, np.array([0.0, 0, 0, 0, 110, 90])) == 0.75
    assert scoring.explained_variance(np.full(6, 100.0), glucose) is None


def test_the_straight_line_extends_15_minutes_and_stays_in_the_sensor_range():
    times, glucose = trace(200, 130, 120, 110, 100)
    line = baselines.straight_line(times, glucose, 15)
    assert (line[0], line[1], line[4]) == (200, 39, 70)


def test_baselines_warn_once_on_the_way_down_and_not_on_the_way_up():
    times, glucose = trace(120, 110, 100, 90, 79, 72, *[60] * 12, 72, 78, 90)
    assert baselines.last_value_warnings(times, glucose) == [20 * 60]
    assert baselines.straight_line_warnings(times, glucose) == [15 * 60]


def test_one_missed_low_is_never_rounded_away():
    assert [share_of(510, 511), share_of(511, 511), share_of(0, 0)] == ["510 (99%)", "511 (100%)", "-"]
