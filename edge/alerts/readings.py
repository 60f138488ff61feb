"""The recent readings that stand, sensor by sensor. The threshold rules see nothing else."""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter, sub
from typing import NamedTuple

from edge.contracts.events import MAX_AHEAD_S, SENSOR_CODE_BELOW, SENSOR_LOW_MGDL, Event, Kind

#: No sensor reads this often, so a closer reading is a copy or another sensor's.
COPY_WITHIN_S = 45.0
#: Readings closer than this may be of two sensors that share a name.
SETTLES_S = 270.0
USUAL_INTERVAL_S, LONGEST_INTERVAL_S = 300.0, 20 * 60.0
MAX_SENSORS = 32
#: Two readings of one sensor at one moment could differ by this much.
NOISE_MGDL = 10.0
#: Times rounded to the minute can bring two readings of a 5-minute sensor within 4.
LEAST_STEP_S = 210.0
# The intervals of sensors, and how many readings one faster sensor would give in between.
_TURNS, _TURN_WITHIN_S = ((300.0, (0,)), (900.0, (0, 2, 14))), 30.0
_KEPT_S, _MOST_KEPT, _TRIMMED_EVERY = 6 * 3600.0, 1024, 16
# Sensors give 40 and 400 for anything beyond, too, and so do 2.2 and 22.2 mmol/L.
_FLOOR_MGDL, _CEILING_MGDL = 40.0, 399.5
_time = attrgetter("time")


class Reading(NamedTuple):
    #: The event's time, or its arrival if it is dated further ahead than clocks differ.
    time: float
    #: Glucose, or a sensor's code.
    mgdl: float
    arrived: float
    #: It lay far from what the Kalman filter predicted.
    outlier: bool
    event: Event


def is_measured(mgdl: float) -> bool:
    """Whether a sensor's value is a measurement, and not its word for too low or too high."""
    return _FLOOR_MGDL < mgdl < _CEILING_MGDL


def apart_s(earlier: Reading, later: Reading) -> float:
    """A clock that runs ahead does not make a reading later than its arrival."""
    return min(later.time - earlier.time, min(later.time, later.arrived) - min(earlier.time, earlier.arrived))


def could_follow(mgdl: float, other_mgdl: float, seconds: float) -> bool:
    """Whether one sensor could go from one value to the other in this time."""
    return seconds >= LEAST_STEP_S or abs(mgdl - other_mgdl) <= NOISE_MGDL + seconds / 30


def are_of_two_sensors(readings: Sequence[Reading]) -> bool:
    return not all(could_follow(one.mgdl, after.mgdl, after.time - one.time) for one, after in pairwise(readings))


def others_in_turn(earlier: Sequence[tuple[float, float]], time: float, mgdl: float) -> list[float]:
    """Two steady sensors under one name zigzag, but each agrees with itself an interval before.

    If this reading does so with one of the `earlier` times and values, return the values in between.
    """
    for interval_s, counts_if_alone in _TURNS:
        since = [each for each in earlier if time - each[0] <= interval_s + _TURN_WITHIN_S]
        if since and len(since) - 1 not in counts_if_alone:
            own_time, own_mgdl = since[0]
            if time - own_time >= interval_s - _TURN_WITHIN_S and abs(own_mgdl - mgdl) <= NOISE_MGDL:
                return [value for _, value in since[1:]]
    return []


def takes_turns(readings: list[Reading], reading: Reading) -> bool:
    earlier = between(readings, reading.time - LONGEST_INTERVAL_S, reading.time)
    return bool(others_in_turn([(each.time, each.mgdl) for each in earlier], reading.time, reading.mgdl))


def spacings_s(readings: Sequence[Reading]) -> list[float]:
    """Those that could be a sensor's interval."""
    times = list(map(_time, readings))
    return [gap_s for gap_s in map(sub, times[1:], times) if COPY_WITHIN_S <= gap_s <= LONGEST_INTERVAL_S]


def between(readings: list[Reading], since: float, before: float = math.inf) -> list[Reading]:
    return readings[bisect_left(readings, since, key=_time) : bisect_left(readings, before, key=_time)]


@dataclass(slots=True)
class Sensor:
    """What came under one name, in order of time."""

    readings: list[Reading] = field(default_factory=list)
    codes: list[Reading] = field(default_factory=list)

    @property
    def last_heard(self) -> float:
        return max((each[-1].time for each in (self.readings, self.codes) if each), default=-math.inf)

    @property
    def interval_s(self) -> float:
        """The shortest usual spacing: neither gaps in a patchy link nor scans between readings change it."""
        gaps_s = sorted(spacings_s(self.readings))
        # It is usual if a quarter of all the gaps are alike.
        alike = -(-len(gaps_s) // 4)
        usual_s = (last for first, last in zip(gaps_s, gaps_s[alike - 1 :], strict=False) if last - first <= 60)
        return next(usual_s, gaps_s[len(gaps_s) // 2]) if gaps_s else USUAL_INTERVAL_S


@dataclass(slots=True)
class Readings:
    sensors: dict[str, Sensor] = field(default_factory=dict)
    sticks: list[Reading] = field(default_factory=list)
    #: Since when a sensor has been looked for, if one is configured.
    expected_since: float | None = None
    #: Also before the readings that are kept here.
    has_had_sensor: bool = False

    def add(self, event: Event, now: float, outlier: bool = False) -> Reading:
        mgdl, time = event.value, event.time if event.time <= now + MAX_AHEAD_S else now
        if event.kind is Kind.METER:
            series = self.sticks
        else:
            sensor = self.sensors.get(event.source) or self._new_sensor(event.source, now)
            series = sensor.codes if mgdl < SENSOR_CODE_BELOW else sensor.readings
            if SENSOR_CODE_BELOW <= mgdl < SENSOR_LOW_MGDL:
                mgdl = SENSOR_LOW_MGDL
        reading = Reading(time, mgdl, now, outlier, event)
        if series and time < series[-1].time:
            insort(series, reading, key=_time)
        else:
            series.append(reading)
        if len(series) % _TRIMMED_EVERY == 0:
            del series[: max(bisect_left(series, series[-1].time - _KEPT_S, key=_time), len(series) - _MOST_KEPT)]
        return reading

    def withdraw(self, event: Event) -> None:
        identity = event.time, event.kind, event.value, event.source
        for series in self.series():
            for index, (*_, kept) in enumerate(series):
                if (kept.time, kept.kind, kept.value, kept.source) == identity:
                    del series[index]
                    return

    def series(self) -> Iterator[list[Reading]]:
        yield self.sticks
        for sensor in self.sensors.values():
            yield from (sensor.readings, sensor.codes)

    def series_of(self, reading: Reading) -> list[Reading]:
        """Empty if the reading no longer stands."""
        return next((each for each in self.series() if reading in between(each, reading.time)), [])

    def _new_sensor(self, name: str, now: float) -> Sensor:
        """Past the limit, sensors go unnamed, and the rules still ring for each."""
        newest = max((each.last_heard for each in self.sensors.values()), default=now)
        self.sensors = {key: each for key, each in self.sensors.items() if each.last_heard >= newest - _KEPT_S / 2}
        return self.sensors.setdefault(name if len(self.sensors) < MAX_SENSORS else "", Sensor())
