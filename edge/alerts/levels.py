"""The rules of urgent_low, low and high, for one sensor or for finger sticks. Pure, and they depend on no model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edge.alerts.board import Voice
from edge.alerts.readings import (
    COPY_WITHIN_S,
    LEAST_STEP_S,
    SETTLES_S,
    USUAL_INTERVAL_S,
    Reading,
    apart_s,
    between,
    could_follow,
)
from edge.alerts.sensor import USELESS_AFTER_S, Health
from edge.contracts.alerts import AlertKind, AlertSettings

#: Blood glucose cannot change this much between two readings this close; a sensor's glitch can.
JUMP_MGDL, JUMP_WITHIN_S = 25.0, 7 * 60.0
#: How long after its time a reading may come.
LATE_BY_S = 60.0
_SURPRISE_MGDL = 20.0
# An app that sends its backlog a reading at a time sends the next within this.
_NEXT_UPLOAD_S = 5.0
# These are 15 minutes, less and more clock jitter.
_TREATED_AFTER_S, _SLOWEST_SENSOR_S = 14 * 60.0, 16 * 60.0
# A sensor lags the blood, so a finger stick this much older than its reading is still news.
_SENSOR_LAG_S = 10 * 60.0
_STICK_HOLDS_S = 15 * 60.0


@dataclass(frozen=True, slots=True)
class Level:
    kind: AlertKind
    threshold_mgdl: float
    #: 1 if trouble lies above the threshold, and -1 if below.
    sign: int
    #: The alert ends this far inside the threshold, or after this long just inside it.
    margin_mgdl: float
    ends_after_s: float
    #: How long it outlasts the newest reading of all.
    lasts_s: float
    #: For this long a sensor cannot overrule a finger stick, which is more exact.
    stick_holds_s: float
    #: A lone jump waits for the next reading only if it lands at or above this.
    doubted_from_mgdl: float

    def excess_mgdl(self, reading: Reading) -> float:
        return self.sign * (reading.mgdl - self.threshold_mgdl)

    def places_past(self, readings: list[Reading]) -> list[int]:
        sign, edge = self.sign, self.sign * self.threshold_mgdl
        return [place for place, each in enumerate(readings) if sign * each.mgdl > edge]

    def is_ended(self, past: Reading, by: Reading, settles_s: float) -> bool:
        elapsed_s, inside_mgdl = apart_s(past, by), -self.excess_mgdl(by)
        is_over = inside_mgdl >= self.margin_mgdl or (inside_mgdl >= 0 and elapsed_s >= self.ends_after_s)
        return is_over and elapsed_s >= settles_s


def levels_of(settings: AlertSettings) -> tuple[Level, Level, Level]:
    urgent_mgdl, lasts_s = settings.urgent_low_mgdl, max(USELESS_AFTER_S, 60 * settings.no_data_minutes)
    lows = _TREATED_AFTER_S, lasts_s, _STICK_HOLDS_S, urgent_mgdl
    high_lasts_s = 60 * max(40, settings.no_data_minutes)
    return (
        Level(AlertKind.URGENT_LOW, urgent_mgdl, -1, 6, *lows),
        Level(AlertKind.LOW, settings.low_mgdl, -1, 10, *lows),
        Level(AlertKind.HIGH, settings.high_mgdl, 1, 20, math.inf, high_lasts_s, SETTLES_S, 0),
    )


class Finding(NamedTuple):
    """A reading past a threshold, which no later one has put an end to."""

    voice: Voice
    reading: Reading
    series: list[Reading]
    #: When it stops waiting, or may be too old.
    changes_at: float


def by_sensor(level: Level, sensor: Health, sensors: Sequence[Health], is_newest: bool, now: float) -> Finding | None:
    """`is_newest` says that no other of the `sensors`, nor a stick, has anything newer to tell."""
    readings = sensor.readings
    if not readings:
        return None
    too_old_at = readings[-1].time + level.lasts_s
    if not sensor.is_fresh and sensor.lag_s is None and not (is_newest and now < too_old_at):
        return None
    recent = between(readings, readings[-1].time - level.ends_after_s - _SLOWEST_SENSOR_S)
    for index in reversed(level.places_past(recent)):
        past = recent[index]
        later = _news_since(past, recent[index + 1 :], sensor)
        if _is_lone_jump(level, readings, past):
            # A reading that comes far too soon for its turn may be another sensor's, so the wait goes on.
            is_minutely = sensor.interval_s < 2 * COPY_WITHIN_S
            is_refuted = any(is_minutely or apart_s(past, each) >= LEAST_STEP_S for each in later)
            late_s = min(max(past.arrived - past.time, 0), SETTLES_S)
            doubted_until = past.time + late_s + (USUAL_INTERVAL_S if later else sensor.interval_s) + LATE_BY_S
            if now < doubted_until and not is_refuted:
                return Finding(Voice.WAITS, past, readings, doubted_until)
            if later:
                continue
        settles_s = _settles_s(level, readings, past)
        if any(level.is_ended(past, each, settles_s) for each in later):
            return None
        # A high is no emergency, so it is not repeated from an old reading.
        is_old_high = level.sign > 0 and now >= (past.arrived if sensor.lag_s else past.time) + sensor.patience_s
        is_copy = any(
            _has_shown_the_end(level, other.readings, readings, past) for other in sensors if other is not sensor
        )
        if is_old_high or is_copy or any(_answers(past, each) for each in later):
            return Finding(Voice.LINGERS, past, readings, too_old_at)
        if now < past.arrived + _NEXT_UPLOAD_S and _is_of_a_backlog(readings, past):
            return Finding(Voice.WAITS, past, readings, past.arrived + _NEXT_UPLOAD_S)
        return Finding(Voice.REPEATS, past, readings, too_old_at)
    return None


def by_stick(level: Level, sticks: list[Reading], sensors: Sequence[Health], now: float) -> Finding | None:
    if not (places := level.places_past(sticks)):
        return None
    past, later = sticks[places[-1]], sticks[places[-1] + 1 :]
    too_old_at, has_sensor = sticks[-1].time + level.lasts_s, any(each.works for each in sensors)
    if not has_sensor and (now >= too_old_at or any(level.is_ended(past, each, 0) for each in later)):
        return None
    held_until = min(past.time + level.stick_holds_s, later[0].time if later else math.inf)
    sensed = [each for sensor in sensors if not sensor.is_frozen for each in between(sensor.readings, past.time)]
    if any(each.time > past.time + _SENSOR_LAG_S and each.arrived <= past.arrived for each in sensed):
        return None
    free = [each for each in sensed if min(each.time, each.arrived) >= held_until]
    if any(level.is_ended(past, each, 0) for each in free):
        return None
    is_old_high = level.sign > 0 and now >= too_old_at
    return Finding(Voice.LINGERS if later or free or is_old_high else Voice.REPEATS, past, sticks, too_old_at)


def is_new_fall(level: Level, finding: Finding, snoozed_at: float) -> bool:
    """Whether glucose has been back in range since the snooze, and has fallen again by the level's margin."""
    series, fallen = finding.series, finding.reading
    if level.sign > 0 or finding.voice is not Voice.REPEATS or fallen.arrived <= snoozed_at:
        return False
    since = max((each.time for each in series if each.arrived <= snoozed_at), default=snoozed_at)
    settles_s = _settles_s(level, series, fallen)
    last_past = -math.inf
    for each in between(series, since - _SLOWEST_SENSOR_S, fallen.time):
        if level.excess_mgdl(each) > 0:
            last_past = each.time
        elif each.time >= max(since, last_past + settles_s) and each.mgdl - fallen.mgdl >= level.margin_mgdl:
            return True
    return False


def _news_since(past: Reading, later: list[Reading], sensor: Health) -> list[Reading]:
    """The later readings that may be news of `past`."""
    late_s = past.arrived - past.time
    if 0 < late_s < sensor.patience_s + _SENSOR_LAG_S and _is_crowded(sensor.readings, past):
        # It is of another sensor, which comes late: what came before it, or as soon after, is not that one's next.
        later = [
            each if each.arrived == past.arrived else each._replace(time=min(each.time, each.arrived - late_s))
            for each in later
        ]
    return [each for each in later if apart_s(past, each) >= COPY_WITHIN_S]


def _has_shown_the_end(level: Level, other: list[Reading], readings: list[Reading], past: Reading) -> bool:
    """Whether a quicker route carries the same sensor, and had brought its recovery before `past` arrived."""
    known = [each for each in between(other, past.time + SETTLES_S) if each.arrived <= past.arrived]
    if not known or level.excess_mgdl(known[-1]) > 0:
        return False
    last_two = [*between(readings, past.time - _SLOWEST_SENSOR_S, past.time)[-1:], past]
    twins = (between(other, each.time - COPY_WITHIN_S, each.time + COPY_WITHIN_S) for each in last_two)
    return all(any(abs(a.mgdl - b.mgdl) <= 1 for b in near) for a, near in zip(last_two, twins, strict=True))


def _is_of_a_backlog(readings: list[Reading], past: Reading) -> bool:
    before = between(readings, past.time - _SLOWEST_SENSOR_S, past.time - COPY_WITHIN_S)
    is_old = past.arrived - past.time >= _SENSOR_LAG_S
    return is_old and bool(before) and 0 < past.arrived - before[-1].arrived < _NEXT_UPLOAD_S / 2


def _answers(past: Reading, later: Reading) -> bool:
    """Whether `later` is surely news from the sensor that gave `past`."""
    elapsed_s = apart_s(past, later)
    return elapsed_s >= SETTLES_S or (later.arrived >= past.arrived and could_follow(past.mgdl, later.mgdl, elapsed_s))


def _is_crowded(readings: list[Reading], reading: Reading) -> bool:
    """Whether a reading close by cannot be of the same sensor."""
    near = between(readings, reading.time - SETTLES_S, reading.time + SETTLES_S)
    return not all(could_follow(reading.mgdl, each.mgdl, abs(each.time - reading.time)) for each in near)


def _settles_s(level: Level, readings: list[Reading], past: Reading) -> float:
    """How long to wait for the sensor that gave `past` to read again, if another shares its name."""
    if not _is_crowded(readings, past):
        return SETTLES_S
    earlier = between(readings, past.time - _SLOWEST_SENSOR_S, past.time - COPY_WITHIN_S)
    spacing_s = min((past.time - each.time for each in earlier if level.excess_mgdl(each) > 0), default=0)
    return max(spacing_s, SETTLES_S) + LATE_BY_S


def _is_lone_jump(level: Level, readings: list[Reading], past: Reading) -> bool:
    excess_mgdl, time = level.excess_mgdl(past), past.time
    before = between(readings, time - JUMP_WITHIN_S, time - COPY_WITHIN_S)
    if past.mgdl < level.doubted_from_mgdl or not before:
        return False
    if any(level.excess_mgdl(each) > min(excess_mgdl - JUMP_MGDL, 0) for each in before):
        return False
    # Among two sensors under one name, the next reading may well be the other's, so it cannot be waited for.
    if any(abs(each.mgdl - past.mgdl) >= JUMP_MGDL for each in between(readings, time - 45, time + 45)):
        return False
    earlier = between(readings, time - _SLOWEST_SENSOR_S, time - JUMP_WITHIN_S)
    if _is_crowded(readings, past) and any(level.excess_mgdl(each) > 0 for each in earlier):
        return False
    last, start = before[-1], between(readings, before[-1].time - JUMP_WITHIN_S)[0]
    step_before_mgdl = level.excess_mgdl(last) - level.excess_mgdl(start)
    surprise_mgdl = excess_mgdl - level.excess_mgdl(last) - max(step_before_mgdl, 0)
    return abs(step_before_mgdl) < JUMP_MGDL and surprise_mgdl >= _SURPRISE_MGDL
