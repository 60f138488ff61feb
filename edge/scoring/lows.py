"""Lows by the international consensus: 15 minutes under 70 mg/dL start one, and 15 minutes back at 70 end it."""

from dataclasses import dataclass

import numpy as np

from edge.scoring.arrays import Flags, Floats

LOW_MGDL = 70.0
# 15 minutes, less one for a sensor whose clock runs a little fast.
_LASTING_S = 14 * 60
#: Nothing is known of a longer gap: it ends a low, and does not count as time with a sensor.
LONGEST_GAP_S = 45 * 60


@dataclass(frozen=True, slots=True)
class Low:
    #: The time of its first reading under 70.
    onset: float
    #: The time of its last reading under 70, plus the sensor's usual step.
    end: float
    lowest_mgdl: float


def usual_step_s(times: Floats) -> float:
    """How long one reading stands for."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def find_lows(times: Floats, glucose: Floats) -> list[Low]:
    if len(times) < 2:
        return []
    step_s = usual_step_s(times)
    under = glucose < LOW_MGDL
    after_gap = np.concatenate(([True], np.diff(times) > LONGEST_GAP_S))
    # A run is an unbroken stretch of readings on one side of 70.
    firsts = np.flatnonzero(after_gap | (under != np.roll(under, 1)))
    lasts = np.append(firsts[1:], len(times)) - 1
    lasting = times[lasts] - times[firsts] + step_s >= _LASTING_S

    spans: list[list[int]] = []
    in_low = False
    for first, last, lasts_long in zip(firsts.tolist(), lasts.tolist(), lasting.tolist(), strict=True):
        if after_gap[first] or (lasts_long and not under[first]):
            in_low = False
        if under[first] and in_low:
            spans[-1][1] = last
        elif under[first] and lasts_long:
            spans.append([first, last])
            in_low = True
    return [Low(float(times[a]), float(times[b]) + step_s, float(glucose[a : b + 1].min())) for a, b in spans]


def low_onsets(times: Floats, glucose: Floats) -> Floats:
    """The time of each low's first reading."""
    return np.array([low.onset for low in find_lows(times, glucose)], dtype=np.float64)


def low_starts_within(times: Floats, onsets: Floats, minutes: float = 30) -> Flags:
    """For each time, whether a low starts after it and at most `minutes` later: what `p_low_30` predicts."""
    starts: Flags = np.searchsorted(onsets, times + minutes * 60, "right") > np.searchsorted(onsets, times, "right")
    return starts


def sensor_days(times: Floats) -> float:
    """The time that readings cover, without the gaps."""
    steps = np.diff(times)
    return float(steps[steps <= LONGEST_GAP_S].sum()) / 86_400
