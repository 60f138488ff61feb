"""Whether a sensor can be relied on: the rules of no_data and sensor_fault. Pure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from edge.alerts import messages
from edge.alerts.board import Trouble, Voice
from edge.alerts.readings import (
    COPY_WITHIN_S,
    LEAST_STEP_S,
    NOISE_MGDL,
    Reading,
    Readings,
    Sensor,
    between,
    is_measured,
    spacings_s,
    takes_turns,
)
from edge.contracts.alerts import AlertSettings
from edge.contracts.events import CODE_WARMING_UP

#: A reading this old says nothing of the present.
USELESS_AFTER_S = 3600.0
_SLOW_INTERVAL_S = 330.0
# Whoever has not acted on a day of no_data is not wearing a sensor.
_STOP_REPEATING_AFTER_S = 24 * 3600.0
# The slowest sensors take two hours.
_LONGEST_WARM_UP_S = 150 * 60.0
_ERRATIC_OUTLIERS, _ERRATIC_WITHIN_S, _CALM_AFTER_S = 5, 40 * 60.0, 20 * 60.0
# Healthy sensors have been seen to hold one value for 95 minutes.
_FROZEN_AFTER_S, _FROZEN_READINGS, _RUN_ENDS_AFTER_S = 121 * 60.0, 5, 65 * 60.0
#: So many equal readings show one sensor's pace; fewer never count as frozen.
ALIKE_IN_A_ROW = 3
_LEAST_LAG_S, _STEADY_WITHIN_S, _LAG_MATTERS_FOR_S = 240.0, 300.0, 2 * 3600.0
_JITTER_S, _WAVERS_BY_S = 30.0, 90.0


class Run(NamedTuple):
    """A sensor's newest value, and for how long it has given it."""

    mgdl: float = math.nan
    since: float = -math.inf
    until: float = -math.inf
    length: int = 0

    def extended(self, time: float, mgdl: float) -> "Run":
        if mgdl == self.mgdl and time - self.until <= _RUN_ENDS_AFTER_S:
            return Run(mgdl, self.since, time, self.length + 1)
        return Run(mgdl, time, time, 1)

    @property
    def is_slow(self) -> bool:
        """Whether it is surely of a sensor that does not read every minute or two."""
        return self.length >= ALIKE_IN_A_ROW and self.until - self.since >= LEAST_STEP_S * (self.length - 1)

    @property
    def is_frozen(self) -> bool:
        return self.length >= _FROZEN_READINGS and self.until - self.since >= _FROZEN_AFTER_S and is_measured(self.mgdl)


@dataclass(frozen=True, slots=True)
class Health:
    """One sensor at one moment."""

    readings: list[Reading]
    interval_s: float
    #: How old a reading of it may be and still count as fresh.
    patience_s: float
    last_heard: float
    #: Its newest reading is recent enough, whether or not it can be trusted.
    is_fresh: bool
    is_frozen: bool
    #: How late its readings come, while each goes stale before the next arrives.
    lag_s: float | None
    fault: Trouble | None
    #: When any of this can change without a new reading.
    changes_at: tuple[float, ...]

    @property
    def works(self) -> bool:
        return self.is_fresh and not self.is_frozen


def patience_for(interval_s: float, settings: AlertSettings) -> float:
    """A slow sensor may always miss one reading."""
    return max(60 * settings.no_data_minutes, 2 * interval_s + 300 if interval_s > _SLOW_INTERVAL_S else 0)


def health_of(sensor: Sensor, settings: AlertSettings, now: float) -> Health:
    readings, interval_s, last_heard = sensor.readings, sensor.interval_s, sensor.last_heard
    patience_s = patience_for(interval_s, settings)
    last_read = readings[-1].time if readings else -math.inf
    lag_s = _steady_lag_s(readings, patience_s - interval_s)
    lag_ends = -math.inf if lag_s is None else readings[-1].arrived + patience_s
    is_frozen = _is_frozen(readings)
    return Health(
        readings,
        interval_s,
        patience_s,
        last_heard,
        is_fresh=now < last_read + patience_s,
        is_frozen=is_frozen,
        lag_s=lag_s if now < lag_ends else None,
        fault=_fault(sensor, is_frozen, settings),
        changes_at=(last_read + patience_s, last_heard + patience_s, last_heard + _STOP_REPEATING_AFTER_S, lag_ends),
    )


def no_data(sensors: Sequence[Health], known: Readings, settings: AlertSettings, now: float) -> Trouble | None:
    if not sensors:
        return _never_heard(known, settings, now)
    heard = [each for each in sensors if now < each.last_heard + each.patience_s]
    if any(each.lag_s is None for each in heard):
        return None
    sensor = max(sensors, key=lambda each: (each.lag_s is not None, each.last_heard))
    last = max((each.readings[-1] for each in sensors if each.readings), default=None, key=lambda each: each.time)
    last_mgdl = last and last.mgdl
    if sensor.lag_s is not None:
        message = messages.lagging(sensor.lag_s, last_mgdl, settings.units)
        return Trouble(message, voice=Voice.LINGERS if heard else Voice.ONCE, cause="late")
    late_s = last.arrived - last.time if last else 0
    came_late = last is not None and late_s >= _LEAST_LAG_S and now < last.arrived + sensor.patience_s
    message = messages.no_data(sensor.patience_s, last_mgdl, settings.units, late_s if came_late else None)
    if now >= sensor.last_heard + _STOP_REPEATING_AFTER_S and last:
        return Trouble(message, voice=Voice.ONCE)
    is_for_the_lag = came_late and late_s >= sensor.patience_s - sensor.interval_s - _WAVERS_BY_S
    return Trouble(message, cause="late" if is_for_the_lag else "")


def _never_heard(known: Readings, settings: AlertSettings, now: float) -> Trouble | None:
    patience_s = 60 * settings.no_data_minutes
    if known.expected_since is None or now < known.expected_since + patience_s:
        return None
    message = messages.no_data(patience_s, None, settings.units)
    # Whoever has finger sticks and never had a sensor reading most likely has no sensor.
    is_enough = now >= known.expected_since + _STOP_REPEATING_AFTER_S or (known.sticks and not known.has_had_sensor)
    return Trouble(
        message if known.has_had_sensor else f"{message} {messages.NO_SENSOR_HINT}",
        voice=Voice.ONCE if is_enough else Voice.REPEATS,
    )


def sensor_fault(sensors: Sequence[Health], now: float) -> Trouble | None:
    heard = [each for each in sensors if now < each.last_heard + each.patience_s or each.lag_s is not None]
    if not heard:
        fault = max(sensors, key=lambda each: each.last_heard).fault if sensors else None
        return fault and Trouble(fault.message, voice=Voice.LINGERS)
    faults = sorted((each.fault for each in heard if each.fault), key=lambda fault: fault.voice)
    # A frozen sensor may also come by a second route, a moment later.
    frozen = [{each.readings[-1].mgdl} for each in heard if each.is_frozen]
    sound = (each.readings[-_FROZEN_READINGS:] for each in heard if each.works and not each.fault)
    if all(len(last) == _FROZEN_READINGS and {each.mgdl for each in last} in frozen for last in sound):
        return faults[0] if faults else None
    # Beside a sound sensor, a new one's warm-up is no news, and an old one's end is told once.
    if any(fault.cause != "warm-up" for fault in faults):
        return Trouble(messages.ONE_SENSOR_FAILS, voice=Voice.ONCE)
    return None


def _fault(sensor: Sensor, is_frozen: bool, settings: AlertSettings) -> Trouble | None:
    readings = sensor.readings
    if codes := between(sensor.codes, readings[-1].time if readings else -math.inf):
        message = messages.sensor_code(codes[-1].mgdl)
        if codes[-1].mgdl != CODE_WARMING_UP:
            return Trouble(message)
        # A warm-up is planned and ends by itself, unless it began during a low or goes on too long.
        began = next(code.time for code in codes if code.mgdl == CODE_WARMING_UP)
        was_low = bool(readings) and readings[-1].mgdl < settings.low_mgdl
        is_routine = not was_low and codes[-1].time - began < _LONGEST_WARM_UP_S
        return Trouble(message, voice=Voice.ONCE if is_routine else Voice.REPEATS, cause="warm-up")
    if is_frozen:
        return Trouble(messages.frozen(readings[-1].mgdl, settings.units))
    return Trouble(messages.ERRATIC) if _is_erratic(readings) else None


def _is_frozen(readings: list[Reading]) -> bool:
    alike = list(takewhile(lambda each: each.mgdl == readings[-1].mgdl, reversed(readings)))
    run = Run()
    for reading in reversed(alike + _alike_before(readings, alike)):
        run = run.extended(reading.time, reading.mgdl)
    return run.is_frozen


def _alike_before(readings: list[Reading], alike: list[Reading]) -> list[Reading]:
    """The same run, newest first, from while another sensor under this name still read in between."""
    gaps_s = spacings_s(alike[ALIKE_IN_A_ROW - 1 :: -1])
    if len(gaps_s) < ALIKE_IN_A_ROW - 1 or max(gaps_s) - min(gaps_s) > 2 * _JITTER_S:
        return []
    found = alike[-1:]
    for each in reversed(readings[: -len(alike)]):
        if found[-1].time - each.time > max(gaps_s) + _JITTER_S:
            break
        found += [each] if each.mgdl == found[0].mgdl else []
    has_other = any(abs(each.mgdl - found[0].mgdl) > NOISE_MGDL for each in between(readings, found[-1].time))
    return found[1:] if has_other else []


def _is_erratic(readings: list[Reading]) -> bool:
    """Whether outliers came thick at some time, and readings have not been calm since."""
    times = [each.time for each in readings if each.outlier and not _continues_another(readings, each)]
    calm_from = readings[-1].time - _CALM_AFTER_S if readings else 0
    while len(times) >= _ERRATIC_OUTLIERS and times[-1] > calm_from:
        if times[-1] - times[-_ERRATIC_OUTLIERS] < _ERRATIC_WITHIN_S:
            return True
        calm_from = times.pop() - _CALM_AFTER_S
    return False


def _continues_another(readings: list[Reading], outlier: Reading) -> bool:
    near = between(readings, outlier.time - COPY_WITHIN_S, outlier.time + COPY_WITHIN_S)
    is_crowded = any(each.time < outlier.time or abs(each.mgdl - outlier.mgdl) > NOISE_MGDL for each in near)
    return is_crowded or takes_turns(readings, outlier)


def _steady_lag_s(readings: list[Reading], matters_from_s: float) -> float | None:
    """A lag wavers, so it counts if it has lately been long enough to matter, and is still nearly so."""
    least_s = max(matters_from_s - _STEADY_WITHIN_S, _LEAST_LAG_S)
    lag_s = readings[-1].arrived - readings[-1].time if readings else 0
    if not least_s <= lag_s < USELESS_AFTER_S:
        return None
    lags_s, arrived = list[float](), math.inf
    for each in reversed(between(readings, readings[-1].time - _LAG_MATTERS_FOR_S)):
        # The rest of an upload is history.
        if each.arrived <= arrived - COPY_WITHIN_S:
            if each.arrived - each.time < least_s:
                break
            lags_s.append(each.arrived - each.time)
            arrived = each.arrived
    mattering = (each for each in lags_s if matters_from_s - _JITTER_S <= each <= lag_s + _STEADY_WITHIN_S)
    return lag_s if len(lags_s) > 1 and any(mattering) else None
