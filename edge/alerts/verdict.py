"""The threshold alerts, as a pure function of the readings that stand, the snoozes and the time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from edge.alerts import messages
from edge.alerts.board import Trouble, Voice
from edge.alerts.levels import Finding, by_sensor, by_stick, is_new_fall, levels_of
from edge.alerts.readings import SETTLES_S, Reading, Readings
from edge.alerts.sensor import Health, health_of, no_data, sensor_fault
from edge.contracts.alerts import AlertKind, AlertSettings, Urgency
from edge.contracts.events import Kind


@dataclass(frozen=True, slots=True)
class Verdict:
    troubles: dict[AlertKind, Trouble]
    #: The reading to show beside these alerts, and whether it can be taken for the present glucose.
    reading: Reading | None
    is_current: bool
    #: The course that led to it, if that is known.
    trend_mgdl_per_min: float | None
    #: Until then only an arrival, a withdrawal or a snooze can change this.
    until: float


def judge(
    known: Readings,
    snoozed_at: Mapping[AlertKind, float],
    settings: AlertSettings,
    now: float,
    insulin_on_board_u: float = 0.0,
    safe_until: float = -math.inf,
) -> Verdict:
    """`insulin_on_board_u` only goes into messages. A forecast may vouch for a gap, up to `safe_until`."""
    sensors = [health_of(each, settings, now) for each in known.sensors.values()]
    changes_at = [time for sensor in sensors for time in sensor.changes_at]
    troubles, shown, recovering = dict[AlertKind, Trouble](), list[Reading](), list[Reading]()
    urgent: list[Finding] = []
    for level in levels_of(settings):
        candidates = [by_sensor(level, each, sensors, _is_newest(each, sensors, known.sticks), now) for each in sensors]
        findings = [each for each in (*candidates, by_stick(level, known.sticks, sensors, now)) if each]
        # A low does not end before the urgent low within it.
        findings = findings or (urgent if level.kind is AlertKind.LOW else [])
        urgent = findings
        if not findings:
            continue
        changes_at += [each.changes_at for each in findings]
        worst = min(findings, key=lambda each: (each.voice, -level.excess_mgdl(each.reading)))
        since = snoozed_at.get(level.kind)
        is_pressing = since is not None and any(is_new_fall(level, each, since) for each in findings)
        troubles[level.kind] = _trouble(level.kind, worst, is_pressing, settings, now, insulin_on_board_u)
        if worst.voice is not Voice.LINGERS:
            shown.append(worst.reading)
        elif level.sign < 0 and worst.series is not known.sticks and worst.series[-1] is not worst.reading:
            recovering.append(worst.series[-1])

    trusted = [each.readings for each in sensors if not each.is_frozen]
    newest = _newest([each.readings for each in sensors if each.works and each.readings] or trusted, known.sticks)
    after_low = AlertKind.LOW in troubles or (newest is not None and newest.mgdl < settings.low_mgdl)
    for kind, trouble in (
        (AlertKind.NO_DATA, no_data(sensors, known, settings, now)),
        (AlertKind.SENSOR_FAULT, sensor_fault(sensors, now)),
    ):
        if trouble:
            troubles[kind] = replace(trouble, skips_wait=after_low)
    gap = troubles.get(AlertKind.NO_DATA)
    if gap and now < safe_until and not (after_low or gap.cause or AlertKind.SENSOR_FAULT in troubles):
        troubles[AlertKind.NO_DATA] = replace(gap, message=f"{gap.message} {messages.SAFE_GAP}", urgency=Urgency.NOTICE)
        changes_at.append(safe_until)
    if not sensors and known.expected_since is not None:
        changes_at += [known.expected_since + 60 * settings.no_data_minutes, known.expected_since + 86_400]

    shown += [each for each in recovering if newest is None or newest.event.kind is not Kind.METER]
    reading = shown[0] if shown else newest or _newest([each.readings for each in sensors], [])
    until = min((time for time in changes_at if time > now), default=math.inf)
    is_current = reading is not None and _is_current(reading, sensors, settings, now)
    trend = messages.trend_mgdl_per_min(known.series_of(reading), reading) if reading and is_current else None
    return Verdict(troubles, reading, is_current, trend, until)


def _trouble(
    kind: AlertKind, finding: Finding, is_pressing: bool, settings: AlertSettings, now: float, insulin_u: float
) -> Trouble:
    voice, reading, series, changes_at = finding
    trend = None if voice is not Voice.REPEATS else messages.trend_mgdl_per_min(series, reading)
    glucose = messages.level(reading.mgdl, settings.units)
    situation = messages.situation(glucose, now - reading.time, trend, insulin_u, settings.units)
    message = f"{messages.TITLES[kind]}: {situation}."
    if voice is Voice.WAITS:
        message += f" {messages.DOUBTED}"
    elif voice is Voice.LINGERS and series[-1] is not reading:
        message += f" The newest reading is {messages.level(series[-1].mgdl, settings.units)}."
    waits_until = changes_at if voice is Voice.WAITS else None
    return Trouble(message, reading.mgdl, voice, waits_until=waits_until, breaks_snooze=is_pressing, reading=reading)


def _newest(series: Sequence[list[Reading]], sticks: list[Reading]) -> Reading | None:
    return max((each[-1] for each in (*series, sticks) if each), key=lambda each: each.time, default=None)


def _is_newest(sensor: Health, sensors: Sequence[Health], sticks: list[Reading]) -> bool:
    time = sensor.readings[-1].time if sensor.readings else -math.inf
    newest = _newest([each.readings for each in sensors if not each.is_frozen], [])
    return not (newest and newest.time - time >= SETTLES_S) and not (sticks and sticks[-1].time > time)


def _is_current(reading: Reading, sensors: Sequence[Health], settings: AlertSettings, now: float) -> bool:
    sensor = next((each for each in sensors if reading in each.readings), None)
    if sensor is None:
        return now < reading.time + 60 * settings.no_data_minutes
    return sensor.works
