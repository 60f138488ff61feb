"""MS-LSTM's rules for missing data."""

import numpy as np

from edge.scoring.arrays import Flags, Floats
from training_export.comparison.person import GAP_S, STEP_S, Person, Rows
from training_export.comparison.streams import DAY_S

_LONG_GAP_READINGS = 12
#: With this many readings missing, the usual level counts as much as the last reading.
_EVEN_AT_READINGS = 68


def estimate_in_gap(person: Person, last: Rows, at: Floats) -> Floats:
    """Glucose at times in a gap, from the readings up to `last`, the one before it."""
    time, reading = person.times[last], person.glucose[last]
    missing = (at - time) / STEP_S
    rise = np.where(person.is_unread(time - STEP_S), 0, reading - person.glucose_at(time - STEP_S))
    around = at[:, None] - DAY_S + STEP_S * np.arange(-1, 2)
    known = (around[:, -1] <= time) & ~person.is_unread(np.minimum(around, time[:, None])).any(axis=1)
    yesterday = np.where(known, person.glucose_at(around).mean(axis=1), person.running_mean[last])
    is_short = np.round(missing) < _LONG_GAP_READINGS
    weight = missing / (missing + _EVEN_AT_READINGS)
    recent = np.where(is_short, reading + rise * missing, reading)
    estimate: Floats = (1 - weight) * recent + weight * np.where(is_short, person.running_mean[last], yesterday)
    return estimate


def ends_long_gap(person: Person, rows: Rows) -> Flags:
    """Whether each reading is the first of all, or the first after a long gap. Its forecast is the reading held."""
    missing = np.round((person.times[rows] - person.times[rows - 1]) / STEP_S) - 1
    ends: Flags = (rows == 0) | (missing >= _LONG_GAP_READINGS)
    return ends


def filled_history(person: Person, rows: Rows, steps: int) -> Floats:
    """Glucose at each 5-minute step up to each row. No gap is interpolated."""
    at = person.lag_times(rows, steps)
    values, unread = person.glucose_at(at), person.is_unread(at)
    times, newest = at[unread], rows[np.nonzero(unread)[0]]
    first = np.searchsorted(person.times, times)
    estimates = estimate_in_gap(person, np.maximum(first - 1, 0), times)

    # The end of a long gap is extrapolated backwards from the two readings after it, as far as a short gap is forwards.
    second = np.minimum(first + 1, newest)
    apart_s = person.times[second] - person.times[first]
    rise = np.where(apart_s <= GAP_S, person.glucose[second] - person.glucose[first], 0)
    back_s, reach_s = person.times[first] - times, (_LONG_GAP_READINGS - 1) * STEP_S
    backwards = person.glucose[first] - rise / np.maximum(apart_s, 1) * np.minimum(back_s, reach_s)
    use_backwards = (first == 0) | (ends_long_gap(person, first) & (back_s <= reach_s))
    values[unread] = np.clip(np.where(use_backwards, backwards, estimates), 40, 400)
    return values


def filled_basal(person: Person, at: Floats) -> Floats:
    """U/h. Where it is missing, yesterday's; failing that, 0."""
    basal = person.basal_u_per_h(at)
    return np.nan_to_num(np.where(np.isnan(basal), person.basal_u_per_h(at - DAY_S), basal))
